"""What a solve minimises, as a convex function of the two totals: cost and shortage."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from carechain.core.solvers.program import Outcome, ProgramBuilder
from carechain.engines.hospital_pharmacy.drug import dot
from carechain.engines.hospital_pharmacy.pricing import Prices
from carechain.methods.fuzzy import Goal


@dataclass(frozen=True)
class Objective:
    """The largest of `a * cost + b * shortage + c` over its pieces (a, b, c)."""

    pieces: tuple[tuple[float, float, float], ...]
    most_cost: float = math.inf
    sign: int = 1
    """-1 where the user's objective is minus this one."""

    def value(self, cost: float, shortage: float) -> float:
        return max(a * cost + b * shortage + c for a, b, c in self.pieces)

    def unit(self, scale: "Scale") -> float:
        """How much of the objective counts as 1 in a program."""
        return max(max(a * scale.cost, b * scale.shortage) for a, b, _ in self.pieces)


COST = Objective(((1, 0, 0),))
SHORTAGE = Objective(((0, 1, 0),))


def compromise(goals: Mapping[str, Goal], gamma: float, theta_cost: float) -> Objective:
    """Minus lambda: a piece for each choice of which goals are missed, and which by more."""
    slopes = np.array([1 / goals[name].tolerance for name in ("cost", "shortage")])
    aspirations = np.array([goals[name].aspiration for name in ("cost", "shortage")])
    pieces = set()
    for missed, worse in itertools.product(itertools.product((0, 1), repeat=2), np.eye(2)):
        rates = slopes * missed * (gamma * worse + (1 - gamma) * np.array([theta_cost, 1 - theta_cost]))
        pieces.add((float(rates[0]), float(rates[1]), float(-1 - dot(rates, aspirations))))
    return Objective(tuple(sorted(pieces)), sign=-1)


@dataclass(frozen=True)
class Scale:
    """The money and the units that count as 1 in a program, so that no coefficient is tiny or huge."""

    cost: float
    shortage: float


class Totals:
    """The columns of cost, shortage and the objective, in a program that minimises the last."""

    def __init__(self, builder: ProgramBuilder, objective: Objective, scale: Scale) -> None:
        self._builder, self.scale = builder, scale
        rates = np.array(objective.pieces, float) * [scale.cost, scale.shortage, 1]
        self.unit = objective.unit(scale)
        rates /= self.unit
        self.cost = builder.variables(upper=objective.most_cost / scale.cost)
        self.shortage = builder.variables()
        self.value = builder.variables(cost=1, lower=-math.inf)
        both = np.array([self.cost, self.shortage])
        builder.rows(len(rates), (-rates[:, :2], both), (np.ones(len(rates)), self.value), lower=rates[:, 2])

    def define(
        self, cost: list[Any], shortage: list[Any], hours: list[Any], spare_h: Any, overtime_cost: float
    ) -> None:
        """Tie the totals to these terms, in money, units and weekly hours. Hours past `spare_h` are paid."""
        builder, scale, weeks = self._builder, self.scale, len(spare_h)
        self.overtime, self._overtime_cost = builder.variables(weeks), overtime_cost
        cost = [*cost, (overtime_cost, self.overtime)]
        self._rows = [
            builder.row((1, total), *((-rate / size, at) for rate, at in terms), lower=0)
            for total, terms, size in (
                (self.cost, cost, scale.cost),
                (self.shortage, shortage, scale.shortage),
            )
        ]
        self._hour_rows = builder.rows(weeks, *hours, (-1, self.overtime), upper=spare_h)

    def prices(self, solved: Outcome) -> Prices:
        """An LP's duals. An hour is never worth more than overtime, which keeps any bound from them valid."""
        assert solved.duals is not None
        duals = solved.duals * self.unit
        cost, shortage = np.maximum(duals[self._rows], 0) / [self.scale.cost, self.scale.shortage]
        return Prices(cost, shortage, np.clip(-duals[self._hour_rows], 0, cost * self._overtime_cost))
