"""Who is in a class, with which seed and notebooks. None of it is taken from what a student hands in."""

import json
import os
import re
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import nbformat

from carechain import studies
from carechain.core.errors import InputError, Problem
from carechain.coursework.copies import exercise
from carechain.coursework.finding import studies_in
from carechain.io.files.encoding import decode
from carechain.io.files.sources import check_file
from carechain.io.names import fold, quoted
from carechain.io.writing.ownership import write_files

RECORD = ".carechain-class.json"
_MOST_STUDENTS = 10_000


def class_seeds(students: str) -> dict[str, int]:
    """A folder name and a seed for each student, from a count or from a file with one name a line."""
    if students.isdecimal():
        if not 1 <= int(students) <= _MOST_STUDENTS:
            raise InputError(f"--students must be from 1 to {_MOST_STUDENTS:,}, not {students}")
        return {f"student-{seed:0{len(students)}d}": seed for seed in range(1, int(students) + 1)}
    try:
        check_file(path := Path(students).expanduser())
        lines = decode(path.read_bytes()).splitlines()
    except (OSError, ValueError) as error:
        raise InputError([Problem(students, str(error))]) from None
    seeds: dict[str, int] = {}
    first: dict[str, int] = {}
    problems = []
    for row, line in enumerate(lines, 1):
        if folder := re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", line.strip()).strip(". ")[:100]:
            if (earlier := first.setdefault(fold(folder), row)) != row:
                problems.append(Problem(students, f"{quoted(line.strip())} repeats row {earlier}", row))
            seeds[folder] = _seed_of(folder)
    if problems or not seeds:
        raise InputError(problems or [Problem(students, "has no names")])
    return seeds


def _seed_of(name: str) -> int:
    """From the name, so that a late addition to the list changes nobody else's instance."""
    return zlib.crc32(fold(name).encode(errors="replace"))


def notebook_name(study: str, *, solved: bool) -> str:
    return f"{study}-solution.ipynb" if solved else f"{study}.ipynb"


def write_class(folder: Path, studies: Sequence[str], seeds: Mapping[str, int], *, solved: bool) -> int:
    """Write each student's notebooks, and return how many. One that is there already is left alone."""
    names = {study: notebook_name(study, solved=solved) for study in studies}
    _record(folder, seeds, list(names.values()))
    written = 0
    for student, seed in seeds.items():
        copies = {}
        for study, name in names.items():
            if not os.path.lexists(path := folder / student / name):
                notebook = exercise(study, seed, solved=solved)
                notebook.metadata["carechain"] = {"handed_out_with_seed": seed}
                copies[path] = nbformat.writes(notebook).encode()
        write_files(copies)
        written += len(copies)
    return written


def _record(folder: Path, seeds: Mapping[str, int], notebooks: Sequence[str]) -> None:
    """Add to the folder's record of what was handed out, so that marking notices what has not come back."""
    known, names = _recorded(folder)
    content = {"seeds": dict(seeds) | known, "notebooks": sorted({*names, *notebooks})}
    write_files({folder / RECORD: json.dumps(content, indent=1).encode()})


def _recorded(folder: Path) -> tuple[dict[str, int], list[str]]:
    try:
        content = json.loads((folder / RECORD).read_bytes())
        return {name: int(seed) for name, seed in content["seeds"].items()}, list(content["notebooks"])
    except (FileNotFoundError, NotADirectoryError):
        return {}, []
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError([Problem(str(folder / RECORD), "is not the record of a class: delete it")]) from None


def read_class(
    folder: Path, chosen: Sequence[str] = (), students: str | None = None
) -> tuple[dict[str, int], dict[tuple[str, str], Path]]:
    """Each student's seed, and where each of their notebooks was handed out, by student and study.

    Without a record, as in a class that version 0.1 wrote, a seed follows from the folder's name as it did then,
    and the studies are those that anyone has handed in.
    """
    if not folder.is_dir():
        raise InputError([Problem(str(folder), "no such folder")])
    seeds, handed_out = _recorded(folder)
    present = [
        path
        for study in studies.PAPERS
        for solved in (False, True)
        for path in folder.glob(f"[!.]*/{notebook_name(study, solved=solved)}")
    ]
    for student in {path.name for path in folder.glob("[!._]*") if path.is_dir()} | {
        p.parent.name for p in present
    }:
        counted = re.fullmatch(r"student-([0-9]+)", student)
        if fold(student) not in map(fold, seeds):
            seeds[student] = int(counted[1]) if counted else _seed_of(student)
    seeds = dict(sorted(seeds.items())) if students is None else class_seeds(students)
    names = {*handed_out, *(path.name for path in present)}
    homes = {fold(path.name): path for path in folder.iterdir()}
    if not chosen:
        known = {s for s in studies.PAPERS if any(notebook_name(s, solved=x) in names for x in (False, True))}
        if not handed_out:
            known.update(*(studies_in(homes[name]) for name in map(fold, seeds) if name in homes))
        chosen = [study for study in studies.PAPERS if study in known]
    if not seeds or not chosen:
        raise InputError(
            [Problem(str(folder), "has no exercises in a folder per student, as `exercises` writes them")]
        )

    def place(student: str, study: str) -> Path:
        """A worked copy stands in for a student's own only where no blank one was handed out."""
        home = homes.get(fold(student), folder / student)
        own, worked = (home / notebook_name(study, solved=solved) for solved in (False, True))
        if own.exists() or own.name in handed_out:
            return own
        return worked if worked.exists() or worked.name in handed_out else own

    return seeds, {(student, study): place(student, study) for student in seeds for study in chosen}
