"""The cases that went wrong, and variants of them."""

import datetime as dt
import shutil
from pathlib import Path

from carechain import blood_routing, hospital_pharmacy, organ_transport, radiopharmacy

CASES = Path(__file__).parent / "cases"
_STUDIES = {"drugs.csv": hospital_pharmacy, "orders.csv": organ_transport, "patients.csv": radiopharmacy}


def folder_of(name):
    (folder,) = CASES.glob(f"*/{name}")
    return folder


def study_of(folder):
    return next((study for file, study in _STUDIES.items() if (folder / file).exists()), blood_routing)


def load(case, **parameters):
    """By a case's name, or its folder."""
    folder = folder_of(case) if isinstance(case, str) else case
    return study_of(folder).load(folder, **parameters)


def variant(tmp_path, name, **texts):
    """A copy of a case with these tables, as CSV text with ` | ` between rows. None removes a table."""
    folder = tmp_path / name
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(folder_of(name), folder)
    for table, text in texts.items():
        for old in folder.glob(f"{table}.*"):
            old.unlink()
        if text is not None:
            (folder / f"{table}.csv").write_text(text.replace(" | ", "\n") + "\n", encoding="utf-8")
    return folder


def blood(tmp_path, demand=None, **texts):
    """Blood routing for North and South, from 2027-01-08, with a max_age of 35."""
    return variant(
        tmp_path, "over-target", **{"stock": None} | ({"demand": demand} if demand else {}) | texts
    )


def drugs(tmp_path, demand, **texts):
    """A pharmacy with one drug, Heparin, and one ward."""
    return variant(tmp_path, "returns", demand=demand, **texts)


def daily(header, row, first, days):
    """A log with `row` for each day. It may hold {date} and {n}."""
    start = dt.date.fromisoformat(first)
    return " | ".join([header, *(row.format(date=start + dt.timedelta(n), n=n) for n in range(days))])


def units(case, table="demand"):
    return case.tables[table]["units"].tolist()


def subjects(case):
    """What the reader doubted, without a study's own doubts."""
    return [doubt.subject for doubt in case._reading_doubts]
