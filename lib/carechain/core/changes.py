"""How one model differs from another, whatever the names and the grouping of their constraints.

Two linear rows are the same if they have the same value at a random point, so nothing need be compiled.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from carechain.core.display.markup import listing

_SAME = 1e-11  # relative: sums in another order differ by far less
# An objective may be flat at one size of plan, and not at another.
_SIZES = 10.0 ** np.arange(-2, 10, 2)

Point = dict[Any, NDArray[np.float64]]


@dataclass(frozen=True)
class Changes:
    """How a model differs from its study's own. It is true if there is any difference.

    Attributes
    ----------
    added : tuple of str
        The model's families that have a row which the study's model lacks.
    dropped : tuple of str
        The study's families that have a row which the model lacks. A family that was edited is in both.
    objective : bool
        The objective is another.
    """

    added: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    objective: bool = False

    def __bool__(self) -> bool:
        return bool(self.added or self.dropped or self.objective)

    @property
    def only_restrict(self) -> bool:
        """Rules were added at most, so a bound on the study's model holds for this one."""
        return not self.dropped and not self.objective

    def __str__(self) -> str:
        by_verb = {
            "drops": [name for name in self.dropped if name not in self.added],
            "changes": [name for name in self.dropped if name in self.added],
            "adds": [name for name in self.added if name not in self.dropped],
        }
        parts = [f"{verb} {named(names)}" for verb, names in by_verb.items() if names]
        if self.objective:
            parts.append("has another objective")
        return f"This model {', and '.join(parts)}." if parts else "This model is the study's own."


def named(families: Sequence[str], most: int = 8) -> str:
    """Names of constraint families for a sentence. They have commas of their own, so each is in quotes."""
    return listing([f"“{name}”" for name in families], most)


class RowValues(NamedTuple):
    """A family's rows at a point. One that is not linear reads as NaN, which is like no other."""

    equalities: NDArray[np.float64]
    inequalities: NDArray[np.float64]

    def is_like(self, other: "RowValues") -> bool:
        return all(
            len(one) == len(two) and _close(np.sort(one), np.sort(two)).all()
            for one, two in zip(self, other, strict=True)
        )

    def is_among(self, families: Iterable["RowValues"]) -> bool:
        pools = zip(RowValues(np.array([np.nan]), np.array([np.nan])), *families, strict=True)
        return all(_found(values, np.concatenate(pool)) for values, pool in zip(self, pools, strict=True))


class Imprint(NamedTuple):
    """All that is needed of a model to compare it."""

    families: dict[str, RowValues]
    objective: NDArray[np.float64]
    lazy: dict[str, Any]


def imprint(model: Any) -> Imprint:
    lazy = {name: getattr(find, "func", find) for name, find in model._separators.items()}
    written = {name: family for name, family in model.constraints.items() if name not in lazy}
    point = random_point(model)
    objective = []
    for size in _SIZES:
        with holding({variable: size * point[variable] for variable in model.objective.variables()}):
            objective.append(model._sign * model.objective.value)
    return Imprint(row_values(written, point), np.array(objective, float), lazy)


def changes_between(usual: Imprint, edited: Imprint) -> Changes:
    alike = {name for name, rows in edited.families.items() if _has(usual, name, rows)}

    def lacking(one: Imprint, other: Imprint) -> tuple[str, ...]:
        pool = [rows for name, rows in other.families.items() if name not in alike]
        names = [name for name, rows in one.families.items() if name not in alike and not rows.is_among(pool)]
        return *names, *(name for name, find in one.lazy.items() if other.lazy.get(name) is not find)

    is_same_objective = np.allclose(usual.objective, edited.objective, rtol=_SAME, atol=0)
    return Changes(lacking(edited, usual), lacking(usual, edited), not is_same_objective)


def random_point(model: Any) -> Point:
    """A value for each variable. Those of one name, shape and range get the same in every model."""
    names = {variable: name for name, variable in model._plain_variables.items()}
    point = {}
    for variable in {*names, *model.problem().variables()}:
        kinds = [variable.attributes[kind] for kind in ("boolean", "integer", "nonneg", "nonpos")]
        seed = zlib.crc32(repr((names.get(variable, variable.id), variable.shape, kinds)).encode())
        for end in variable.attributes["bounds"] or ():
            seed = zlib.crc32(np.asarray(getattr(end, "value", end), float).tobytes(), seed)
        point[variable] = np.random.default_rng(seed).uniform(1, 9, variable.shape)
    return point


def row_values(families: Mapping[str, Any], point: Point) -> dict[str, RowValues]:
    with holding(point):
        return {name: _values_of(flatten({name: family})) for name, family in families.items()}


def flatten(constraints: Mapping[str, Any]) -> list[Any]:
    flat: list[Any] = []
    for family in constraints.values():
        flat += family if isinstance(family, list | tuple) else [family]
    return flat


@contextmanager
def holding(point: Point) -> Iterator[None]:
    """The variables have these values within the block, and their own again after it."""
    before = {variable: variable.value for variable in point}
    try:
        assign(point)
        yield
    finally:
        assign(before)


def assign(point: Point) -> None:
    for variable, value in point.items():
        variable.save_value(value)


def _values_of(constraints: list[Any]) -> RowValues:
    import cvxpy as cp

    equalities, inequalities = [np.zeros(0)], [np.zeros(0)]
    for constraint in constraints:
        if isinstance(constraint, cp.constraints.Equality):
            equalities.append(np.abs(np.ravel(constraint.expr.value)))
        elif isinstance(constraint, cp.constraints.Inequality) and constraint.expr.is_affine():
            values = np.ravel(constraint.expr.value)
            inequalities.append(values[values != -np.inf])  # an infinite limit is none
        else:
            inequalities.append(np.array([np.nan]))
    return RowValues(np.concatenate(equalities), np.concatenate(inequalities))


def _has(model: Imprint, name: str, rows: RowValues) -> bool:
    return name in model.families and model.families[name].is_like(rows)


def _close(one: NDArray[np.float64], other: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.isclose(one, other, rtol=_SAME, atol=10 * _SAME)


def _found(values: NDArray[np.float64], pool: NDArray[np.float64]) -> bool:
    pool = np.sort(pool)
    above = np.searchsorted(pool, values).clip(max=len(pool) - 1)
    return bool((_close(values, pool[above]) | _close(values, pool[above - 1])).all())
