"""The page that sums up every report in a folder."""

import json
from pathlib import Path

import pandas as pd

from carechain import studies
from carechain.core.claims import VERDICTS
from carechain.core.markup import escape_markdown
from carechain.reporting.render import SUMMARY

HEADING = "# Scorecard"
_MEANINGS = (
    "We get it, and no input was fitted to it.",
    "We get it, with an input that was fitted to the paper's results.",
    "We get something else, and an input that the paper leaves out could explain it.",
    "The paper's own figures rule it out. The report shows the arithmetic.",
    "It needs data that the paper does not give.",
)
_INTRODUCTION = (
    "A claim is one figure or statement in a paper, and its verdict is computed from a run. Claims differ in "
    "weight: some are optima, some only the direction of a trend, and some a check of the paper's own arithmetic."
)
_CAVEAT = (
    "We worked from machine transcriptions of the papers, without their figures, so a slip may be our "
    "copy's and not the authors'."
)


def verdict_table(folder: Path) -> str:
    """The count of verdicts per study, as Markdown. Empty where no report has claims."""
    counts = {
        study: pd.read_csv(folder / study / "claims.csv", encoding="utf-8-sig")["verdict"].value_counts()
        for study in _reported(folder)
    }
    rows = {f"[{study}]({study}/README.md)": tally for study, tally in counts.items() if len(tally)}
    if not rows:
        return ""
    if len(rows) > 1:
        rows["All"] = pd.DataFrame(rows).sum(axis="columns")
    lines = [f"| Study | Claims | {' | '.join(v.capitalize() for v in VERDICTS)} |", "|---|" + "--:|" * 6]
    for name, tally in rows.items():
        cells = [tally.sum(), *(tally.get(verdict, 0) for verdict in VERDICTS)]
        lines.append(f"| {name} | {' | '.join(str(int(cell)) for cell in cells)} |")
    return "\n".join(lines)


def scorecard(folder: Path) -> str:
    parts = [HEADING]
    if table := verdict_table(folder):
        parts += [
            _INTRODUCTION,
            table,
        ]
    for study in _reported(folder):
        summary = json.loads((folder / study / SUMMARY).read_text(encoding="utf-8"))
        parts.append(f"## [{summary['title']}]({study}/README.md)")
        parts += [escape_markdown(text, starts_line=True) for text in summary["finding"]]
    if table:
        meanings = [f"| {verdict} | {text} |" for verdict, text in zip(VERDICTS, _MEANINGS, strict=True)]
        parts += ["## The verdicts", "\n".join(["| Verdict | Meaning |", "|---|---|", *meanings]), _CAVEAT]
    return "\n\n".join(parts) + "\n"


def _reported(folder: Path) -> list[str]:
    return [
        s for s in studies.NAMES if all((folder / s / name).is_file() for name in (SUMMARY, "claims.csv"))
    ]
