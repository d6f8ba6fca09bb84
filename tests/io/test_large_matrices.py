"""Bare numbers are read all at once, which must change neither a value nor an error."""

import math
from fractions import Fraction

import pytest

from carechain import InputError, organ_transport
from carechain.io.schema import Field
from carechain.io.values import decimal_marks, plain_numbers, read_cell

MINUTES = Field("minutes", "number", "", "minutes")
CELLS = ["12", "007", "1.5", "1,5", "1.000", "1,000", "5.", ",5", "1.000.000", "1e3", "۱۲", "²", "1_0", " 3"]
CELLS += ["", ".", "nan", "12%", "0:30", 3, 2.5, -0.0, True, None, math.nan, 10**400]


@pytest.mark.parametrize("decimal", [".", ",", None])
@pytest.mark.parametrize("scale", [1, Fraction(1, 60)])
def test_numbers_read_at_once_are_those_read_one_by_one(decimal, scale):
    values = plain_numbers(CELLS, MINUTES, decimal, scale).tolist()
    read = [(cell, value) for cell, value in zip(CELLS, values, strict=True) if not math.isnan(value)]
    assert len(read) >= 5
    for cell, value in read:
        assert repr(value) == repr(read_cell(cell, MINUTES, decimal, scale=scale))


@pytest.mark.parametrize("other", ["2,5", "1.000.000"])
def test_a_second_decimal_mark_is_seen_after_many_of_the_first(other):
    assert decimal_marks(["1.5", "2.25", "1.000", other]) == {".", ","}


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("-4", "is negative"), ("9" * 30, "is past the limit"), ("soon", "is not a number"), ("", "is blank")],
)
def test_a_bad_leg_among_good_ones_is_named(tmp_path, cell, cause):
    matrix = organ_transport.generate().save(tmp_path) / "travel_minutes.csv"
    rows = [line.split(",") for line in matrix.read_text(encoding="utf-8").splitlines()]
    rows[3][5] = cell
    matrix.write_text("\n".join(map(",".join, rows)), encoding="utf-8")
    with pytest.raises(InputError) as error:
        organ_transport.load(tmp_path)
    (problem,) = error.value.problems
    assert (problem.row, problem.column) == (4, "Hospital 4") and cause in problem.cause
