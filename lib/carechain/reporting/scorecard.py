"""The pages that sum up every report in a folder: README.md for a git host, and index.html for a browser."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from carechain.core.claims import KINDS, VERDICTS
from carechain.core.display.markup import escape_markdown
from carechain.core.display.remarks import doubts_markdown
from carechain.core.verdicts import CAVEAT, MEANINGS, headlines, tally, tolerance_rule
from carechain.reporting.folder import summary_of
from carechain.reporting.page import INDEX_MARK, index_page
from carechain.workspace import REPORTS

# Version 0.1 had no comment, and went on with its introduction or its first report.
_OWN_PAGE = re.compile(
    r"# Scorecard\n\n(<!-- carechain |A claim is one figure |## \[.*\]\([a-z-]+/README\.md\))"
    rf"|<!doctype html>\n{INDEX_MARK}"
)
_STAND_IN = "A claim tried only on made-up data is not checkable, and says whether it holds on that stand-in."
_INTRODUCTION = (
    "A claim is one figure or statement in a paper, and its verdict is computed from a run. Results are optima and "
    "plans. Trends, and checks of a paper's own arithmetic, weigh less and are counted apart."
)


def scorecard(folder: Path) -> str:
    return f"# Scorecard\n\n{INDEX_MARK}\n\n{_overview(folder, 'README.md')}\n"


def index(folder: Path) -> str:
    return index_page("carechain reports", _overview(folder, "report.html"))


def _overview(folder: Path, page: str) -> str:
    parts, runs = [], []
    for study in _reported(folder):
        summary = summary_of(folder / study)
        parts.append(f"## {_link(folder, study, page, summary['title'])}")
        parts.append(doubts_markdown(summary.get("doubts", [])))
        parts += [escape_markdown(text, starts_line=True) for text in summary["finding"]]
        if not (folder / study / page).is_file():
            parts.append(f"Run `carechain report {study}` to write this report's page.")
        if summary.get("ran"):
            runs.append(f"- **{study}.** {escape_markdown(summary['ran'])}")
    if by_study := _claims(folder, page):
        rule = tolerance_rule(pd.concat(by_study.values()))
        parts += ["## The papers' results beside ours", headline_table(folder, page)]
        parts += ["## All claims", _INTRODUCTION, verdict_table(folder, page)]
        if runs:
            parts += ["## What was run", "\n".join(runs)]
        meanings = _table(["Verdict", "Meaning"], list(MEANINGS.items()))
        parts += ["## The verdicts", meanings, _STAND_IN, rule, CAVEAT]
    return "\n\n".join(filter(None, parts))


def _link(folder: Path, study: str, page: str, words: str) -> str:
    """A fresh clone has each report's README.md, but not its HTML."""
    return f"[{words}]({study}/{page})" if (folder / study / page).is_file() else words


def headline_table(folder: Path, page: str = "README.md") -> str:
    """Each paper's headline results beside ours, as Markdown. Empty where no report has any."""
    lines = []
    for link, claims in _claims(folder, page).items():
        for at, claim in enumerate(headlines(claims).to_dict("records")):
            lines.append(["" if at else link, *map(escape_markdown, claim.values())])
    return _table(["Study", "Headline result", "Published", "Ours", "Verdict", "Note"], lines, (2, 3))


def verdict_table(folder: Path, page: str = "README.md") -> str:
    """The count of verdicts per study and kind, as Markdown. Empty where no report has claims."""
    by_study, lines = _claims(folder, page), []
    if len(by_study) > 1:
        by_study["All"] = pd.concat(by_study.values())
    for link, claims in by_study.items():
        results, trends, arithmetic = (claims[claims["kind"] == kind] for kind in KINDS)
        counts = [len(results), *(sum(results["verdict"] == verdict) for verdict in VERDICTS)]
        lines.append([link, *map(str, counts), tally(trends), tally(arithmetic)])
    return _table(
        ["Study", "Results", *map(str.capitalize, VERDICTS), "Trends", "Arithmetic"], lines, range(1, 7)
    )


def _table(titles: Sequence[str], lines: Sequence[Sequence[str]], numeric: Collection[int] = ()) -> str:
    rule = "|" + "|".join("--:" if at in numeric else "---" for at in range(len(titles))) + "|"
    header, *body = (f"| {' | '.join(cells)} |" for cells in (titles, *lines))
    return "\n".join([header, rule, *body]) if body else ""


def _claims(folder: Path, page: str) -> dict[str, pd.DataFrame]:
    """The claims of each report that has any, by a link to it. Earlier versions wrote fewer columns."""
    found = {}
    for study in _reported(folder):
        with suppress(ValueError):  # a damaged file must not cost the other reports their page
            claims = pd.read_csv(
                folder / study / "claims.csv", encoding="utf-8-sig", dtype=str, na_filter=False
            )
            if len(claims) and "verdict" in claims:
                claims = claims.map(lambda cell: re.sub(r"^'(?='*[=+\-@])", "", cell))
                usual = {"kind": "result", "fitted": "", "headline": "no", "stand_in": ""}
                claims = claims.assign(**{name: usual[name] for name in usual if name not in claims})
                found[_link(folder, study, page, study)] = claims.assign(headline=claims["headline"] == "yes")
    return found


def is_own_page(page: Path) -> bool:
    return page.is_file() and bool(_OWN_PAGE.match(page.read_text(encoding="utf-8-sig", errors="replace")))


def _reported(folder: Path) -> list[str]:
    return [s for s in REPORTS if summary_of(folder / s) and (folder / s / "claims.csv").is_file()]
