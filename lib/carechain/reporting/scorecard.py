"""The page that sums up every report in a folder."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from carechain.core.claims import KINDS, VERDICTS
from carechain.core.display.markup import escape_markdown
from carechain.core.display.remarks import doubts_markdown
from carechain.core.verdicts import CAVEAT, tally
from carechain.reporting.folder import summary_of
from carechain.workspace import REPORTS

_HEADING = "# Scorecard\n\n<!-- carechain report writes this page. -->"
# Version 0.1 had no such comment, and went on with its introduction or its first report.
_OWN_PAGE = re.compile(
    r"# Scorecard\n\n(<!-- carechain |A claim is one figure |## \[.*\]\([a-z-]+/README\.md\))"
)
_MEANINGS = (
    "We get it, and it rests on no fitted input.",
    "We get it, with inputs fitted to the paper's results. The claim names them.",
    "We get something else, and an input that the paper leaves out, or another fair reading, could explain it.",
    "The paper's own figures rule it out under every fair reading. The report shows the arithmetic.",
    "It needs data that the paper does not give.",
)
_INTRODUCTION = (
    "A claim is one figure or statement in a paper, and its verdict is computed from a run of the model as printed. "
    "Results are optima and plans. Trends, and checks of a paper's own arithmetic, weigh less and are counted apart."
)


def headline_table(folder: Path) -> str:
    """Each paper's headline results beside ours, as Markdown. Empty where no report has any."""
    lines = []
    for link, claims in _claims(folder).items():
        for at, claim in enumerate(claims[claims["headline"] == "yes"].to_dict("records")):
            cells = [
                escape_markdown(claim[title]) for title in ("claim", "published", "ours", "verdict", "fitted")
            ]
            lines.append(["" if at else link, *cells])
    return _table(
        ["Study", "Headline result", "Published", "Ours", "Verdict", "Fitted inputs"], lines, (2, 3)
    )


def verdict_table(folder: Path) -> str:
    """The count of verdicts per study and kind, as Markdown. Empty where no report has claims."""
    by_study, lines = _claims(folder), []
    if len(by_study) > 1:
        by_study["All"] = pd.concat(by_study.values())
    for link, claims in by_study.items():
        results, trends, arithmetic = (claims[claims["kind"] == kind] for kind in KINDS)
        counts = [len(results), *(sum(results["verdict"] == verdict) for verdict in VERDICTS)]
        lines.append([link, *map(str, counts), tally(trends), tally(arithmetic)])
    return _table(
        ["Study", "Results", *map(str.capitalize, VERDICTS), "Trends", "Arithmetic"], lines, range(1, 7)
    )


def scorecard(folder: Path) -> str:
    counts = verdict_table(folder)
    parts = [_HEADING, headline_table(folder), counts and _INTRODUCTION, counts]
    for study in _reported(folder):
        summary = summary_of(folder / study)
        parts.append(f"## [{summary['title']}]({study}/README.md)")
        parts.append(doubts_markdown(summary.get("doubts", [])))
        parts += [escape_markdown(text, starts_line=True) for text in summary["finding"]]
    if counts:
        meanings = _table(["Verdict", "Meaning"], list(zip(VERDICTS, _MEANINGS, strict=True)))
        parts += ["## The verdicts", meanings, CAVEAT]
    return "\n\n".join(filter(None, parts)) + "\n"


def _table(titles: Sequence[str], lines: Sequence[Sequence[str]], numeric: Collection[int] = ()) -> str:
    rule = "|" + "|".join("--:" if at in numeric else "---" for at in range(len(titles))) + "|"
    header, *body = (f"| {' | '.join(cells)} |" for cells in (titles, *lines))
    return "\n".join([header, rule, *body]) if body else ""


def _claims(folder: Path) -> dict[str, pd.DataFrame]:
    """The claims of each report that has any, by a link to it. Version 0.1 told no kinds apart."""
    found = {}
    for study in _reported(folder):
        with suppress(ValueError):  # a damaged file must not cost the other reports their page
            claims = pd.read_csv(
                folder / study / "claims.csv", encoding="utf-8-sig", dtype=str, na_filter=False
            )
            if len(claims) and "verdict" in claims:
                claims = claims.map(lambda cell: re.sub(r"^'(?='*[=+\-@])", "", cell))
                missing = {} if "kind" in claims else {"kind": "result", "fitted": "", "headline": "no"}
                found[f"[{study}]({study}/README.md)"] = claims.assign(
                    **missing, stand_in=claims.get("stand_in", "")
                )
    return found


def is_scorecard(page: Path) -> bool:
    return page.is_file() and bool(_OWN_PAGE.match(page.read_text(encoding="utf-8-sig", errors="replace")))


def _reported(folder: Path) -> list[str]:
    return [s for s in REPORTS if summary_of(folder / s) and (folder / s / "claims.csv").is_file()]
