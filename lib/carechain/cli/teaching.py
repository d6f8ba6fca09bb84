"""The commands for a class."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Exit, Option

from carechain import studies
from carechain.cli.options import CHECK_FAILED, Force, Jobs, StudyNames, end_tidily_on_sigterm
from carechain.cli.saving import save
from carechain.core.display.markup import count, listing, table_text
from carechain.core.errors import InputError
from carechain.core.jobs import parallel
from carechain.io.writing.ownership import destination
from carechain.io.writing.writer import check_table, write_table

app = typer.Typer()


def _with_exercises(names: list[str]) -> list[str]:
    chosen = list(dict.fromkeys(studies.get(name).name for name in names))
    for name in chosen:
        if name not in studies.PAPERS:
            raise InputError(f"{name} has no exercises. The studies that do are {listing(studies.PAPERS)}")
    return chosen


@app.command()
def exercises(
    folder: Annotated[Path, Argument(metavar="DIR", help="Gets one folder per student.")],
    names: StudyNames = None,
    students: Annotated[str, Option(metavar="N|FILE", help="A count, or a file with one name a line.")] = "1",
    solutions: Annotated[bool, Option("--solutions", help="Write the teacher's worked copies.")] = False,
) -> None:
    """Write a class's exercise notebooks. Each has its own instance, and no solutions."""
    from carechain.coursework.roster import class_seeds, write_class

    chosen = _with_exercises(names) if names else studies.PAPERS
    seeds = class_seeds(students)
    written = write_class(destination(folder), chosen, seeds, solved=solutions)
    print(f"Wrote {count(written, 'notebook')} for {count(len(seeds), 'student')} in {folder}.")


@app.command()
def mark(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Has one folder per student.")],
    names: Annotated[
        list[str] | None, Argument(metavar="[STUDY]...", help="By default, all that were set.")
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="Save the marks as .csv or .xlsx.")] = Path("marks.csv"),
    students: Annotated[
        str | None, Option(metavar="N|FILE", help="As for exercises. By default, the whole class.")
    ] = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", min=1, help="For each notebook; half of it for a cell.")
    ] = 60,
    jobs: Jobs = None,
    force: Force = False,
) -> None:
    """Mark a class's exercise notebooks. It runs the students' code with your rights."""
    from carechain.coursework.finding import RIVAL, strays
    from carechain.coursework.marking import FAILED, mark_class
    from carechain.coursework.roster import read_class

    chosen = _with_exercises(names or [])
    seeds, notebooks = read_class(destination(folder), chosen, students)
    check_table(out, kind="table of marks", overwrite=force)
    end_tidily_on_sigterm()
    marks = mark_class(seeds, notebooks, time_limit=time_limit, cores=parallel.usable_cores(jobs))
    totals = marks.groupby("student", sort=False)["mark"].agg(marks="sum", **{"out of": "size"})
    print(table_text(totals))
    save("table", partial(write_table, marks, kind="table of marks", overwrite=force), out, {"marks": marks})
    noted = marks.loc[marks["note"] != "", ["student", "study", "note"]].drop_duplicates()
    if len(noted):
        print(f"The column `note` has something to read for {listing(noted['student'].unique().tolist())}.")
    for student, study, note in noted.itertuples(index=False):
        if RIVAL in note:
            print(f"carechain: {student} has several notebooks for {study}. {note}", file=sys.stderr)
    if loose := strays(destination(folder)):
        print(f"carechain: in no student's folder, so not marked: {listing(loose)}", file=sys.stderr)
    if failed := marks.loc[marks["note"].str.startswith(FAILED), "student"].unique().tolist():
        print(f"carechain: the marking failed for {listing(failed)}: see their rows", file=sys.stderr)
        raise Exit(CHECK_FAILED)
