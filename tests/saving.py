"""Helpers that save a case as people do."""

import csv
import io
import shutil

import pandas as pd
import pytest

from carechain import InputError
from carechain.core.resources import shipped

AWKWARD_NAMES = [
    "=1+1",
    "<b>x</b>",
    "a|b",
    "$5 or $6",
    "بیمارستان شهید یکتا",
    "NA",
    "007",
    "*_[x](y)_*",
    "'=2",
    "_z",
]


def copy_case(tmp_path, study="blood-routing"):
    folder = tmp_path / "case"
    folder.mkdir()
    for path in shipped("data", study).glob("*.csv"):
        shutil.copyfile(path, folder / path.name)
    return folder


def read_rows(path):
    return list(csv.reader(io.StringIO(path.read_text(encoding="utf-8-sig"))))


def write_rows(path, rows, delimiter=",", encoding="utf-8"):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows(rows)
    path.write_bytes(buffer.getvalue().encode(encoding))


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def renamed(case, names=AWKWARD_NAMES):
    """The case with the things that it defines renamed, taking turns between their kinds."""
    kinds = list(case.names.values())
    in_turn = [kind[at] for at in range(max(map(len, kinds))) for kind in kinds if at < len(kind)]
    new = dict(zip(dict.fromkeys(in_turn), names, strict=False))

    def rename(cell):
        return new.get(cell, cell) if isinstance(cell, str) else cell

    frames = case.to_frames()
    for table in case.schema.tables:
        named = [field.name for field in table.columns if field.defines or field.refers]
        named = [name for name in named if name in frames[table.name]]
        frame = frames[table.name].assign(**{name: frames[table.name][name].map(rename) for name in named})
        frames[table.name] = frame.rename(columns=rename) if table.matrix else frame
    values = frames["parameters"]["value"]
    frames["parameters"]["value"] = pd.Series([rename(value) for value in values], dtype=object)
    return type(case)(frames)


def with_files(tmp_path, case, **texts):
    """The case as a folder, with these tables as CSV text. None removes a table."""
    folder = case.save(tmp_path / "case", overwrite=True)
    for table, text in texts.items():
        (folder / f"{table}.csv").unlink(missing_ok=True)
        if text is not None:
            (folder / f"{table}.csv").write_text(text.replace(" | ", "\n") + "\n", encoding="utf-8")
    return folder


def refusal(study, source, **parameters):
    with pytest.raises(InputError) as caught:
        study.load(source, **parameters)
    return str(caught.value)
