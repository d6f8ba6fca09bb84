"""One drug at given prices for money, shortage and hours: its LP with cuts, kept warm in HiGHS."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import highspy
import numpy as np
import scipy.sparse as sp

from carechain.core.errors import SolverError
from carechain.core.solvers.highs import Highs
from carechain.core.solvers.program import Program
from carechain.engines.hospital_pharmacy.cuts import Separator
from carechain.engines.hospital_pharmacy.drug import NOTHING, Drug, Floats, Ints, dot
from carechain.engines.hospital_pharmacy.lot_sizing import LotSizing, Pattern

_Status = highspy.HighsModelStatus
# The model is scaled already, and is solved again after small changes, so setting up is most of the work.
_SETTINGS = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}
_CUTS_PER_WEEK = 2  # past this many, the cuts that are far from binding go, since they are dense
_FAR = 0.3  # weeks of demand
_TYPICAL_COST = 100.0  # of a week's demand in the LP, whatever the currency
_TIE = 1e-6  # of that scale, just above HiGHS's tolerance: it steers only between plans of equal value


@dataclass(frozen=True, eq=False)
class Prices:
    """What the whole problem gives for money, a unit short, an hour in each week, and a unit of safety stock."""

    cost: float
    shortage: float
    hours: Floats
    shortfall: float = 0.0
    surcharge: Floats | float = 0.0
    """For one drug, by column of its LP: what its use of the other shared limits costs."""

    def equals(self, other: "Prices") -> bool:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(np.array_equal(mine, theirs) for mine, theirs in pairs)

    def towards(self, other: "Prices", share: float) -> "Prices":
        pairs = ((self.cost, other.cost), (self.shortage, other.shortage))
        cost, shortage = (mine + share * (theirs - mine) for mine, theirs in pairs)
        return Prices(cost, shortage, self.hours + share * (other.hours - self.hours))


@dataclass(frozen=True, eq=False)
class Column:
    """What one drug's plan adds to the totals. A point of the relaxation has no pattern."""

    model: LotSizing
    cost: float
    shortage: float
    hours: Floats
    shortfall: float
    values: Floats
    pattern: Pattern | None

    @classmethod
    def of(cls, model: LotSizing, values: Floats, whole: bool = True) -> Self:
        values, pattern = model.whole(values) if whole else (values, None)
        short = np.minimum(values[model.short], model.drug.need - values[model.delivered])
        shortage = short[short > NOTHING].sum() * model.drug.unit
        shortfall = model.missed(values) * model.drug.unit
        return cls(model, dot(model.cost, values), shortage, model.hours @ values, shortfall, values, pattern)

    def value(self, prices: Prices) -> float:
        totals = prices.cost * self.cost + prices.shortage * self.shortage + prices.shortfall * self.shortfall
        return float(totals + dot(prices.hours, self.hours) + dot(prices.surcharge, self.values))


class Basis(NamedTuple):
    """An optimal basis, which fits the LP until its cuts change."""

    cuts: object
    native: highspy.HighsBasis


class Relaxation:
    """A drug's LP. Its cuts hold at any prices, and at any node.

    Of equal shortages it takes the latest if it is to `serve_early`, and so keeps nothing back from a ward.
    """

    def __init__(self, drug: Drug, serve_early: bool = False) -> None:
        self.model = model = LotSizing(drug)
        linear = replace(model.program, integer=np.zeros_like(model.program.integer))
        self._lp = Highs(linear, **_SETTINGS).native
        self._separator: Separator | None = None
        self._cuts, self._cut_lower = sp.csr_array((0, len(model.cost))), np.zeros(0)
        self._bounds = model.bounds()
        self._scale = 1.0
        self._ties = np.zeros(len(model.cost))
        urgency = 2 + (np.arange(drug.weeks)[::-1] if serve_early else 0)
        self._ties[model.short], self._ties[model.delivered] = urgency * _TIE, _TIE
        self._most_of_ties = _TIE * (urgency * drug.may_lack + drug.most).sum()
        self.solves = 0

    @property
    def noise(self) -> float:
        """Values that differ by less are equal, as far as the LP can tell."""
        return (1e-7 + self._most_of_ties) * self._scale

    def price(self, prices: Prices) -> None:
        model, drug = self.model, self.model.drug
        rates = prices.cost * model.cost + model.hours.T @ prices.hours + prices.surcharge
        rates[model.short] = (prices.shortage + prices.shortfall * drug.urgency) * drug.unit
        rates[model.shortfall] = prices.shortfall * drug.unit
        typical = prices.cost * drug.weekly_spend or rates.max() or 1.0
        self._scale = max(typical, prices.shortage * drug.unit / 1e4) / _TYPICAL_COST
        self._lp.changeColsCost(
            len(rates), np.arange(len(rates), dtype=np.int32), rates / self._scale + self._ties
        )

    def solve(self, bounds: Ints, cutoff: float = math.inf, rounds: int = 0) -> tuple[float, Floats]:
        """A bound on all plans within these `bounds`, after rounds of cuts, and the LP's point.

        It is infinite where no plan has a value below `cutoff`.
        """
        lp = self._lp
        changed = np.flatnonzero((bounds != self._bounds).any(axis=0)).astype(np.int32)
        lp.changeColsBounds(len(changed), changed, *bounds[:, changed].astype(float))
        lp.setOptionValue("objective_bound", cutoff / self._scale + self._most_of_ties)
        self._bounds = bounds
        value, point = self._run()
        if rounds and value < math.inf and len(self._cut_lower) > _CUTS_PER_WEEK * self.model.drug.weeks:
            self._drop_cuts(point)
        for _ in range(rounds):
            if value == math.inf or not self._add_cuts(point):
                break
            value, point = self._run()
        return value, point

    def basis(self) -> Basis:
        return Basis(self._cut_lower, self._lp.getBasis())

    def restore(self, basis: Basis | None) -> None:
        """Start the next solve from here, and not from wherever in the tree the last one was."""
        if basis and basis.cuts is self._cut_lower:
            self._lp.setBasis(basis.native)

    def with_cuts(self) -> Program:
        program = self.model.program
        matrix = sp.csr_array(sp.vstack([program.matrix, self._cuts]))
        lower = np.append(program.row_lower, self._cut_lower)
        upper = np.append(program.row_upper, np.full(len(lower) - len(program.row_upper), np.inf))
        return replace(program, matrix=matrix, row_lower=lower, row_upper=upper)

    def _drop_cuts(self, point: Floats) -> None:
        slack = self._cuts @ point > self._cut_lower + _FAR
        rows = (len(self.model.program.row_lower) + np.flatnonzero(slack)).astype(np.int32)
        self._lp.deleteRows(len(rows), rows)
        self._cuts, self._cut_lower = self._cuts[~slack], self._cut_lower[~slack]

    def _add_cuts(self, point: Floats) -> bool:
        self._separator = self._separator or Separator(self.model)
        rows, lower = self._separator.violated(point)
        if len(lower):
            self._cuts, self._cut_lower = sp.vstack([self._cuts, rows]), np.append(self._cut_lower, lower)
            upper = np.full(len(lower), np.inf)
            self._lp.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
        return bool(len(lower))

    def _run(self) -> tuple[float, Floats]:
        lp = self._lp
        self.solves += 1
        for _ in range(2):
            lp.run()
            status = lp.getModelStatus()
            if status == _Status.kOptimal:
                value = max(lp.getObjectiveValue() - self._most_of_ties, 0) * self._scale
                return value, np.array(lp.getSolution().col_value)
            if status in (_Status.kInfeasible, _Status.kObjectiveBound):
                return math.inf, np.zeros(0)
            # A stale basis, or other code in this process started HiGHS's shared pool with more threads.
            lp.clearSolver()
            highspy.Highs.resetGlobalScheduler(True)
        raise SolverError(f"HiGHS stopped with: {lp.modelStatusToString(status)}")
