"""The parameters `ignore` and `keep`, by which a user says what a case is to leave out."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from carechain.io.blood import blood_group
from carechain.io.doubts import REPEATS, TOPICS, Doubt, subject
from carechain.io.errors import InputError, Problem
from carechain.io.names import fold, fold_keyword, listed, quoted, suggest
from carechain.io.schema import IGNORE, KEEP, Schema

_CONDITION = re.compile(r"([^=]+?)\s*(!=|<>|==?)\s*(.*)", re.S)


def as_setting(value: Any) -> Any:
    """A list of entries, or a dict of each column's values, as the text that a file would hold."""
    if isinstance(value, Mapping):
        value = [f"{title}={'|'.join(_several(values))}" for title, values in value.items()]
    if isinstance(value, list | tuple | set):
        return "; ".join(_several(value))
    return value


def _several(values: Any) -> list[str]:
    if isinstance(values, set):
        return sorted(map(str, values))
    return [str(value) for value in values] if isinstance(values, list | tuple) else [str(values)]


def _key(name: str) -> str:
    return fold_keyword(subject(name))


def _value_key(text: str) -> str:
    return blood_group(text, alone=True) or fold(text).rstrip(".:")


def _names(entry: str, table: str, column: str) -> bool:
    return _key(entry) in (_key(column), _key(subject(table, column)))


@dataclass(frozen=True)
class Condition:
    """An entry of `keep`, such as `status=Issued|Verified` or `demand.region!=Country`."""

    text: str
    column: str
    values: tuple[str, ...]
    negated: bool

    @classmethod
    def read(cls, text: str) -> "Condition":
        if not (found := _CONDITION.fullmatch(text)):
            cause = f"{quoted(text)} is no condition; write it as status=Issued, or as status!=Cancelled|Void"
            raise InputError([Problem(KEEP.name, cause)])
        values = tuple(value.strip() for value in found[3].split("|"))
        return cls(text, found[1], values, negated=found[2] in ("!=", "<>"))

    def names(self, cell: str) -> bool:
        """Whether the cell has one of its values. A comma may also part them."""
        wanted = [*self.values, *(part for value in self.values for part in value.split(","))]
        return _value_key(cell) in map(_value_key, wanted)

    def holds(self, cell: str) -> bool:
        return self.names(cell) != self.negated


@dataclass
class Selection:
    """What to leave out. It records what it meets, so that an entry which names nothing can be reported."""

    ignored: list[str] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    again: bool = False
    """It acts on a case's typed tables, whose rows are already added up."""
    applied: frozenset[str] = frozenset()
    """The conditions that acted on an earlier reading, whose columns may be gone."""
    _met: set[str] = field(default_factory=set)
    _seen: dict[str, None] = field(default_factory=dict)
    _values: dict[Condition, dict[str, None]] = field(default_factory=dict)

    @classmethod
    def read(cls, *settings: Mapping[str, Any]) -> "Selection":
        """From the entries of all these sets of parameters together. Raises InputError."""
        ignored = [entry for values in settings for entry in _entries(values.get(IGNORE.name), "[;,\n]")]
        kept = [entry for values in settings for entry in _entries(values.get(KEEP.name), "[;\n]")]
        return cls(list(dict.fromkeys(ignored)), [Condition.read(entry) for entry in dict.fromkeys(kept)])

    @property
    def settings(self) -> dict[str, str | None]:
        """The two parameters' values."""
        kept = [condition.text for condition in self.conditions]
        return {IGNORE.name: "; ".join(self.ignored) or None, KEEP.name: "; ".join(kept) or None}

    def ignores_table(self, *names: str) -> bool:
        """Whether it names a file, sheet or frame that goes by one of these names."""
        self._seen.update(dict.fromkeys(filter(None, names)))
        return self._meet([entry for entry in self.ignored if _key(entry) in map(_key, names)])

    def ignores_column(self, table: str, title: str) -> bool:
        self._seen.update(dict.fromkeys([title, subject(table, title)]))
        return self._meet([entry for entry in self.ignored if _names(entry, table, title)])

    def settles(self, doubt: Doubt) -> bool:
        if doubt.column:
            return self.ignores_column(doubt.table, doubt.column)
        return self.ignores_table(doubt.table)

    def _meet(self, entries: list[str]) -> bool:
        self._met.update(entries)
        return bool(entries)

    def conditions_on(self, table: str, title: str, cells: Iterable[str]) -> list[Condition]:
        """The conditions on a column, which holds these different `cells`."""
        found = [condition for condition in self.conditions if _names(condition.column, table, title)]
        values = dict.fromkeys(cells) if found else {}
        for condition in found:
            self._values.setdefault(condition, {}).update(values)
        return found

    def drops_repeats(self, table: str) -> bool:
        return any(condition.holds("first") for condition in self.conditions_on(table, REPEATS, ["first"]))

    def unmatched(self, given: "Selection", doubts: Iterable[Doubt]) -> Iterator[Problem]:
        """The conditions, and the `given` entries of `ignore`, that named nothing once every table was read.

        An entry of `ignore` in a file may wait for a column that this export lacks.
        """
        for doubt in doubts:
            self.settles(doubt)
        for entry in given.ignored:
            if entry not in self._met and _key(entry.rpartition(".")[2]) not in map(_key, TOPICS):
                cause = f"{quoted(entry)} is no table, file or column of the case{suggest(entry, self._seen)}"
                yield Problem(IGNORE.name, cause)
        for condition in self.conditions:
            values = self._values.get(condition)
            if condition.text in self.applied:
                continue
            if self.again and (values is None or _key(condition.column.rpartition(".")[2]) == REPEATS):
                yield Problem(
                    KEEP.name, f"{quoted(condition.text)} acts as the files are read: give it to load"
                )
            elif values is None:
                hint = suggest(condition.column, self._seen)
                yield Problem(KEEP.name, f"no table has the column {quoted(condition.column)}{hint}")
            elif values and not condition.negated and not any(map(condition.names, values)):
                cause = f"no row has {quoted(condition.text)}; the values are {listed(values, most=10)}"
                yield Problem(KEEP.name, cause)

    def standing(self, schema: Schema) -> "Selection":
        """The entries that may act again on the tables once they are typed: those on what a study does not read."""
        own = {_key(table.name) for table in schema.tables}
        for table in schema.tables:
            for column in table.columns:
                for title in (column.name, column.date_name):
                    own |= {_key(title), _key(subject(table.name, title))}
        return Selection(
            [entry for entry in self.ignored if _key(entry) not in own],
            [condition for condition in self.conditions if _may_stand(condition, own)],
        )


def _may_stand(condition: Condition, own: set[str]) -> bool:
    return _key(condition.column) not in own and _key(condition.column.rpartition(".")[2]) != REPEATS


def _entries(setting: Any, separators: str) -> list[str]:
    parts = re.split(separators, setting) if isinstance(setting, str) else []
    return [part.strip() for part in parts if part.strip()]
