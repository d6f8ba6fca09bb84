"""Saving a command's output without losing its input or its work."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from carechain.core.display.markup import table_text
from carechain.core.errors import InputError, Problem
from carechain.core.jobs.stopping import spare_folder
from carechain.core.resources import shipped
from carechain.io.names import fold_keyword
from carechain.io.schema import PARAMETERS, Schema
from carechain.io.writing.ownership import destination


def spare_the_case(out: Path, source: Path | None, schema: Schema) -> None:
    """Not even --force writes over the input of the command itself, or adds a table to it."""
    target, case = destination(out), destination(source or shipped("data", schema.study))
    tables = {fold_keyword(table.name) for table in (PARAMETERS, *schema.tables)}
    is_table = target.suffix.lower() == ".csv" or (target.suffix and fold_keyword(target.stem) in tables)
    holder = target.parent if is_table and case.is_dir() else target
    if holder.exists() and holder.samefile(case):
        raise InputError([Problem(str(holder), "holds the case itself: choose another place")])


def save(
    noun: str, write: Callable[[Path], Path], out: Path, tables: dict[str, Any], *, stopped: bool = False
) -> None:
    """Save what took time to find. Failing that, save it in the temporary folder, or else print `tables`."""
    opening = f"Stopped. The best {noun} so far" if stopped else f"The {noun}"
    try:
        print(f"{opening} is in {write(out)}", file=sys.stderr)
    except InputError:
        try:
            rescue = f"The {noun} is in {write(spare_folder() / (out.name or noun))}"
        except InputError:
            rescue = tables_text(tables)
        print(f"{out} could not take the {noun}.\n{rescue}", file=sys.stderr)
        raise


def tables_text(tables: dict[str, Any], most_rows: int | None = None) -> str:
    return "\n".join(f"\n{name}\n{table_text(table, most_rows)}" for name, table in tables.items())
