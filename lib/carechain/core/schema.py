"""How a study declares its tables and parameters. Reading, errors, workbooks and docs follow from it."""

from dataclasses import dataclass
from typing import Any, Literal

Kind = Literal["name", "text", "whole", "number", "flag", "choice", "clock_h", "clock_min"]


@dataclass(frozen=True)
class Field:
    """A column of a table, or a parameter.

    `clock_h` and `clock_min` are numbers (hours or minutes from midnight) that may be typed as 06:30.
    A blank reads as `default`; without one, as NaN in a column and None in a parameter.
    """

    name: str
    kind: Kind
    meaning: str
    unit: str = ""
    optional: bool = False
    """It may be left out altogether, or blank."""
    blank: bool = False
    """It must be there, but may be blank."""
    default: Any = None
    minimum: float | None = 0
    above: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    defines: str = ""
    """The kind of thing that this field names, such as "site"."""
    refers: tuple[str, ...] = ()
    """The kinds of thing that a value must be one of. It is respelled as where it was defined."""

    @property
    def may_be_blank(self) -> bool:
        return self.optional or self.blank


@dataclass(frozen=True)
class Table:
    """A CSV file or a sheet.

    A matrix declares two columns: `from`, which describes the labels, and one that describes every cell.
    It is read into a square frame labelled by place both ways.
    """

    name: str
    meaning: str
    columns: tuple[Field, ...]
    key: tuple[str, ...] = ()
    optional: bool = False
    may_be_empty: bool = False
    matrix: bool = False


@dataclass(frozen=True)
class Schema:
    """A study's input, and the plan tables that its verifier reads."""

    study: str
    tables: tuple[Table, ...]
    parameters: tuple[Field, ...]
    plan: tuple[Table, ...]


PARAMETERS = Table(
    "parameters",
    "Settings that hold for the whole case.",
    (
        Field("name", "text", "The parameter."),
        Field("value", "text", "Its value.", blank=True),
        Field("source", "text", "Its origin: published, assumed, calibrated, synthetic.", optional=True),
    ),
    optional=True,
)
