"""Rewrites the committed files that follow from others: `make generated`.

They are the input and API references, the picture of the architecture, the students' exercise notebooks, and the
README's tables of claims.
"""

import re
from pathlib import Path

import nbformat
from api_reference import reference
from architecture_picture import picture

from carechain import coursework, studies
from carechain.io.writing.writer import describe_field, table_guide_markdown
from carechain.reporting.scorecard import headline_table, verdict_table

ROOT = Path(__file__).resolve().parents[1]

_INTRODUCTION = """\
# Input reference

Every table, column and parameter of every study, generated from their schemas.
[Your own data](own-data.md) describes the forms that files may take.

Each case has a `parameters` table with the columns `name`, `value` and, if you like, `source`.
"""


def input_reference() -> str:
    parts = [_INTRODUCTION]
    for study in map(studies.get, studies.NAMES):
        schema = study.case_type.schema
        parts += [f"## {study.name}\n", "### parameters\n", "| Name | Unit | Meaning |\n|---|---|---|"]
        parts[-1] += (
            "".join(f"\n| `{f.name}` | {f.unit} | {describe_field(f)} |" for f in schema.parameters) + "\n"
        )
        parts += [table_guide_markdown(table, "###") for table in schema.tables]
        parts += [table_guide_markdown(table, "### Plan:") for table in schema.plan]
    return "\n".join(parts)


def readme() -> str:
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    for make in (headline_table, verdict_table):
        table = make(ROOT / "reports").replace("](", "](reports/")
        first_columns = re.escape("|".join(table.split("|")[:3]))
        text = re.sub(rf"(?m)^{first_columns}.*(\n\|.*)*", table.replace("\\", r"\\"), text)
    return text


def generated() -> dict[Path, str]:
    exercises = ROOT / "notebooks" / "exercises"
    return {
        ROOT / "docs" / "input-reference.md": input_reference(),
        ROOT / "docs" / "architecture.svg": picture(),
        ROOT / "README.md": readme(),
        **{ROOT / "docs" / "api" / name: text for name, text in reference().items()},
        **{
            exercises / f"{name}.ipynb": nbformat.writes(coursework.exercise(name)) + "\n"
            for name in studies.PAPERS
        },
    }


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content, encoding="utf-8", newline="\n")
