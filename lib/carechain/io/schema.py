"""How a study declares its tables and parameters. Reading, errors, workbooks and docs follow from it."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from carechain.io.names import fold_keyword, words

Kind = Literal[
    "name", "text", "whole", "number", "flag", "choice", "clock_h", "clock_min", "degrees", "weekdays"
]

EXPIRY = "expiry_date"
EXPIRES = "expires"


@dataclass(frozen=True)
class Field:
    """A column of a table, or a parameter.

    Parameters
    ----------
    name : str
        The column's title, or the parameter's name. A `whole` column called `day`, `week` or `period` takes dates too.
    kind : {"name", "text", "whole", "number", "flag", "choice", "clock_h", "clock_min", "weekdays"}
        A `flag` is yes or no. The clocks are hours or minutes from midnight, and may be typed as 06:30.
        `weekdays` may be typed as `Mon-Wed` or `Sunday`, read as `Mon Tue Wed` or `Sun`, and need a calendar. In a
        table by day, they may also be typed in the column `day`.
    meaning : str
        A sentence for the user, which saved cases and error messages repeat.
    unit : str
        Such as `km` or `money per unit`. A column whose title states another unit is converted to it.
    optional : bool
        It may be left out altogether, or blank.
    blank : bool
        It must be there, but may be blank.
    default : object
        What a blank reads as. Without one, that is NaN in a column and None in a parameter.
    minimum, maximum : float or None
        The range of a number. By default it may not be negative.
    choices : tuple of str
        The values that a `choice` may have, in lower case.
    defines : str
        The kind of thing that a `name` introduces, such as `site`.
    refers : tuple of str
        The kinds of thing that a `name` must be one of. It is respelled as where it was defined.
    aliases : tuple of str
        Other titles that its column may have.
    grouped : bool
        The `name` is a blood product's, whose group may be spelt in any way, or stand in a column of its own.
        A row that defines a product without a group serves for each group of it that the other tables name.
    by_unit : bool
        In `units`: an export may leave the column out, and have a row for each numbered unit.
    """

    name: str
    kind: Kind
    meaning: str
    unit: str = ""
    optional: bool = False
    blank: bool = False
    default: Any = None
    minimum: float | None = 0
    above: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    defines: str = ""
    refers: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    grouped: bool = False
    by_unit: bool = False
    from_depot: bool = False
    """It is the leg from the parameter `depot` to its row's place, which coordinates can estimate."""
    rounds: Literal["", "up", "down"] = ""
    """Which way is safe, where a whole number is given in a finer unit, as 3 days for weeks."""
    lenient: bool = False
    """A column that only resembles it is no fault, since files had such columns before the study read this one."""

    def __post_init__(self) -> None:
        if self.kind == "number" and self.default is not None:
            # Or a case that leaves it out would differ from its saved copy, which reads 96.0 for 96.
            object.__setattr__(self, "default", float(self.default))

    @property
    def may_be_blank(self) -> bool:
        return self.optional or self.blank

    @property
    def numeric(self) -> bool:
        return self.kind in ("whole", "number", "clock_h", "clock_min", "degrees")

    @property
    def period(self) -> str:
        """`day`, `week` or `period` if the field counts these, as `week` and `arrival_week` do. Else empty."""
        last = self.name.rpartition("_")[2]
        if self.kind == "whole" and last in ("day", "week", "period") and "per_" not in self.name:
            return last
        return ""

    @property
    def date_name(self) -> str:
        """The column of dates that may stand for a field that counts periods."""
        return self.name.removesuffix(self.period) + "date"


@dataclass(frozen=True)
class Table:
    """A CSV file or a sheet.

    Parameters
    ----------
    name : str
        The name of the file, of the sheet, and of the case's attribute.
    meaning : str
        A sentence for the user, which saved cases and error messages repeat.
    columns : tuple of Field
        In the order in which the frame has them.
    key : tuple of str
        The columns whose values no two rows may share.
    optional : bool
        It may be left out, and then has no rows.
    may_be_empty : bool
        It must be there, but needs no rows.
    matrix : bool
        It is read into a square frame, labelled by place both ways. It declares two columns: `from`, which
        describes the labels, and one that describes every cell.
    aliases : tuple of str
        Other names that its file or sheet may have.
    lots : {"", "expires"}
        Its rows are lots or single units, as a stock system exports them. Its optional column `expires`, a lot's last
        day, takes dates too. What has expired or is unfit by its status is left out. A column `unit` gets the units'
        own numbers, under whatever title they come.
    drawn_as : {"", "tours", "links", "trips"}
        In a plan, its lines on a map: tours by `stop`, links by `from` and `to`, or trips from the depot.
    saved_with : tuple of (str, str)
        In a plan, the tables that are saved with it but never read: each one's name, and any titles by which a copy
        from version 0.1 is known.
    """

    name: str
    meaning: str
    columns: tuple[Field, ...]
    key: tuple[str, ...] = ()
    optional: bool = False
    may_be_empty: bool = False
    matrix: bool = False
    aliases: tuple[str, ...] = ()
    lots: str = ""
    """The column that an expiry date may stand for. Besides `expires`, that may be `age` or a life in weeks."""
    fresh: bool = False
    """Its units arrive at age 0, so an export that says otherwise is refused."""
    saved_with: tuple[tuple[str, str], ...] = ()
    never_beside: str = ""
    """In a plan, a table that marks a case's folder, where something saved with this one would be read as input."""
    drawn_as: Literal["", "tours", "links", "trips"] = ""
    lenient: bool = False
    """A file of its name and another shape raises a doubt, and is not refused."""
    claim: Callable[..., None] | None = None
    """Gives the fields their columns, from the layout, the table, the names so far and the tables that are there."""
    read: Callable[..., Any] | None = None
    """Types a table whose dates are no part of the calendar, from the reader, the table and the order of dates."""
    sets_out: tuple[str, str] | None = None
    """For tours, the case's table of vehicles and its column of the places where they start, if not at the depot."""

    @property
    def titled(self) -> tuple[Field, ...]:
        """The columns that a header names."""
        return self.columns[:1] if self.matrix else self.columns

    @cached_property
    def titles(self) -> list[set[str]]:
        """For each of those, the folded titles that name it."""
        titles = []
        for column in self.titled:
            spellings = [column.name, *column.aliases]
            if column.period:
                spellings.append(column.date_name)
            titles.append(set(map(fold_keyword, spellings)))
        return titles

    @cached_property
    def period(self) -> Field | None:
        """The column that counts days, weeks or periods."""
        if self.read:
            return None
        return next((column for column in self.columns if column.period), None)

    @property
    def amount(self) -> Field | None:
        """In a table by period, the column that a wide form spreads out, and that a log adds up."""
        by_period = self.period is not None and self.period.name in self.key
        return next((column for column in self.columns if by_period and column.name == "units"), None)

    @property
    def on_order(self) -> bool:
        """Whether its lots are still on their way, unlike those of a stock or of a log."""
        return bool(self.lots and self.period and not self.amount)

    @property
    def grouped(self) -> list[Field]:
        """The columns that name blood products."""
        return [column for column in self.columns if column.grouped]

    @property
    def item(self) -> str:
        """The column that says what its units are of."""
        return (self.grouped or self.columns)[0].name

    @property
    def as_list(self) -> "Table":
        """A matrix with a row per leg."""
        start, cell = self.columns
        end = replace(start, name="to", meaning="Where it ends.")
        amount = replace(
            cell, name=cell.unit, meaning="Its length. One direction serves for both.", blank=True
        )
        return replace(self, columns=(start, end, amount), key=("from", "to"), matrix=False)


@dataclass(frozen=True)
class Lack:
    """A rule that a study does not have, and whose neglect could harm a patient. Input that states it is refused."""

    table: str
    """Where its columns would be. Empty if it would be a table of its own."""
    titles: str
    """A pattern for the words of their titles."""
    cause: str
    """What would go wrong, and what to do instead."""


@dataclass(frozen=True)
class Template:
    """A simpler form of a study's input, which the parameter `template` asks for. It is read into a whole case."""

    name: str
    schema: Callable[["Schema", Collection[str]], "Schema"]
    """What to read in place of the study's own schema, given the tables that have rows."""
    complete: Callable[..., None]
    """Fills in the typed tables and the parameters, which it is given after the reader."""


@dataclass(frozen=True)
class Schema:
    """A study's input, and the plan tables that its verifier reads.

    It gains the reader's own parameters, such as `encoding` and `ignore`, and with a matrix the table `places`.

    Parameters
    ----------
    study : str
        The study's name, such as `blood-routing`.
    tables : tuple of Table
        The input. A table that defines names comes before those that refer to them.
    parameters : tuple of Field
        The settings that hold for the whole case.
    plan : tuple of Table
        The decisions: what a plan must give for the verifier to replay it.
    advice : tuple of (str, str)
        For tables and columns that the study does not read: a pattern for the words of their names, and a sentence
        on where they belong, which the doubt about them gives.
    """

    study: str
    tables: tuple[Table, ...]
    parameters: tuple[Field, ...]
    plan: tuple[Table, ...]
    mapped: tuple[str, ...] = ()
    """The kinds of thing that may have coordinates. By default, those that label a matrix."""
    lacks: tuple[Lack, ...] = ()
    advice: tuple[tuple[str, str], ...] = ()
    blood: bool = False
    """Its units are blood, of which a case may hold one group and one component."""
    always_hashed: str = ""
    """The optional parameters, tables and `table.column`s that count in a fingerprint even where they are unused.

    Version 0.1 hashed these, and reports hold its hashes. Never add to them.
    """
    template: Template | None = None
    taken: frozenset[str] = frozenset()
    """The `lenient` tables and `table.column`s that were dropped, since a user's own rule has their name."""

    def __post_init__(self) -> None:
        self._give_way()
        # Coordinates can stand for a matrix.
        tables = [replace(table, optional=True) if table.matrix else table for table in self.tables]
        labels = [table.columns[0] for table in tables if table.matrix]
        mapped = self.mapped or tuple(kind for label in labels for kind in label.refers or [label.defines])
        if mapped:
            tables.append(PLACES)
        parameters = [*self.parameters, *self._readers_parameters()]
        object.__setattr__(self, "mapped", mapped)
        object.__setattr__(self, "tables", tuple(dict.fromkeys(tables)))
        object.__setattr__(self, "parameters", tuple(dict.fromkeys(parameters)))

    def _give_way(self) -> None:
        """A program that extends a study keeps its own meaning of a name that the study has gained since."""
        parameters = [field for field in self.parameters if field not in (TEMPLATE, HOLDING_RATE)]
        own = {field.name for field in parameters} | {t.name for t in self.tables if not t.lenient}
        taken = own & {TEMPLATE.name, HOLDING_RATE.name} if self.template else set()
        tables = []
        for table in self.tables:
            if table.lenient and table.name in own:
                taken.add(table.name)
                continue
            own_columns = {field.name for field in table.columns if not field.lenient}
            if lost := [field for field in table.columns if field.lenient and field.name in own_columns]:
                taken |= {f"{table.name}.{field.name}" for field in lost}
                table = replace(table, columns=tuple(f for f in table.columns if f not in lost))
            tables.append(table)
        if taken:
            # The template and the advice speak of the study's own meanings.
            changes = {"tables": tables, "parameters": parameters, "template": None, "advice": ()}
            for name, value in (changes | {"taken": self.taken | taken}).items():
                object.__setattr__(self, name, value)

    def _readers_parameters(self) -> list[Field]:
        legs = [f for t in self.tables for f in t.columns if f.from_depot or (t.matrix and f.numeric)]
        needed = []
        if self.period:
            needed += [DATE_ORDER, START_DATE]
        if self.period == "period":
            needed.append(PERIOD_LENGTH)
        if any(leg.from_depot for leg in legs):
            needed.append(DEPOT)
        if legs:
            needed.append(ROAD_FACTOR)
        if any(leg.unit != "km" for leg in legs):
            needed.append(SPEED)
        if self.grouped:
            needed.append(ANY_GROUP)
        if self.template:
            needed += [TEMPLATE, HOLDING_RATE]
        return [*needed, ENCODING, IGNORE, KEEP, NOTE]

    @property
    def grouped(self) -> bool:
        """Whether it tells blood groups apart."""
        return any(table.grouped for table in self.tables)

    def advice_on(self, name: str) -> str:
        """The sentence on a table or column that is not read, with a space before it. Empty if there is none."""
        said = " ".join(words(name))
        return next((f" {sentence}" for pattern, sentence in self.advice if re.search(pattern, said)), "")

    @property
    def period(self) -> str:
        """What the study counts time in: `day`, `week` or `period`. Empty if it plans a single day."""
        return next((table.period.period for table in self.tables if table.period), "")


def _setting(name: str, meaning: str) -> Field:
    return Field(name, "text", meaning, optional=True)


ENCODING = _setting("encoding", "The code page of CSV files that are not Unicode, such as windows-1251.")
DATE_ORDER = _setting(
    "date_order", "How to read 01/02/2024 if no date shows it: day_first, month_first or year_first."
)
START_DATE = _setting(
    "start_date", "When the plan starts, if not at the first date. Earlier rows are left out."
)
PERIOD_LENGTH = _setting(
    "period_length", "Such as day, week, month or 10 days. By default, as the dates are spaced."
)
NOTE = _setting("note", "A remark that every plan and report repeats, such as where the demand comes from.")
IGNORE = _setting("ignore", "Tables, columns and doubts to pass over, such as `closed_days; sites.opens`.")
KEEP = _setting("keep", "The rows to read, such as `status=Issued|Transfused; region!=Country`.")
ANY_GROUP = _setting(
    "any_group", "Products of which any blood group may meet any demand, such as `platelets; cryo`."
)
TEMPLATE = _setting("template", "`purchasing` reads a stock system's exports, and fills in what they lack.")
HOLDING_RATE = Field(
    "holding_rate",
    "number",
    "With a template: what a year in stock costs, as a share of the price.",
    optional=True,
    above=0,
    maximum=2,
)
ON_FORM = (
    ENCODING, DATE_ORDER, START_DATE, PERIOD_LENGTH, ANY_GROUP, TEMPLATE, HOLDING_RATE, IGNORE, KEEP, NOTE,
)  # fmt: skip
"""The parameters that say how to read the tables, and are not values of the case."""
DEPOT = Field(
    "depot",
    "name",
    "Where trips start. By default, the one row of `places` that is no destination.",
    optional=True,
)
ROAD_FACTOR = Field(
    "road_factor",
    "number",
    "Road distance over great-circle distance, for legs that are estimated from `places`.",
    optional=True,
    default=1.3,  # a usual figure for built-up regions
    minimum=1,
    maximum=10,
)
SPEED = Field(
    "speed_kmh",
    "number",
    "The mean speed on empty roads, for times that are estimated from `places`.",
    "km per hour",
    optional=True,
    minimum=1,
)
READING = (*ON_FORM, DEPOT, ROAD_FACTOR, SPEED)
"""The reader's own parameters, which every schema gains as it needs them. None is a rule of a study."""

PLACES = Table(
    "places",
    "Where the places are. They make maps true to scale, and any leg that is not given is estimated from them.",
    (
        Field("place", "name", "The place's name.", aliases=("name", "site", "hospital", "location")),
        Field(
            "latitude",
            "degrees",
            "North of the equator; south is negative.",
            "degrees",
            minimum=None,
            aliases=("lat",),
        ),
        Field(
            "longitude",
            "degrees",
            "East of Greenwich; west is negative.",
            "degrees",
            minimum=None,
            aliases=("lon", "lng", "long"),
        ),
    ),
    key=("place",),
    optional=True,
)

HOLIDAYS = "holidays"


def holidays_table(period: str, *names: Field) -> Table:
    """A study's table `holidays`, which forecasts allow for.

    Parameters
    ----------
    period : {"day", "week"}
        What the study counts time in.
    *names : Field
        The columns that limit a row to some of the series, such as a site.
    """
    return Table(
        HOLIDAYS,
        "Public holidays and closed days, past and to come. Forecasts allow for them, but they bar no delivery.",
        (
            Field("date", "text", f"The date, or the {period}'s number.", aliases=(period, "from", "start")),
            Field(
                "until", "text", "The last one, if there are several.", optional=True, aliases=("to", "end")
            ),
            *(replace(name, meaning=f"{name.meaning} Blank for all.", optional=True) for name in names),
            Field(
                "closed",
                "flag",
                "There is no demand at all. Otherwise, earlier holidays show how much there is.",
                optional=True,
                default=False,
            ),
        ),
        optional=True,
    )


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
