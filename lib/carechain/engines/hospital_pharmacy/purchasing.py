"""A first plan and a bound under budgets, shared storage and suppliers' minimums, for the general search.

The engine only puts a price on these rules, as it does on the staff's hours. So it may end without a plan that keeps
them all, and then hands on the nearest.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from carechain.core.result import Draft
from carechain.core.solvers.options import Options, relative_gap
from carechain.engines.hospital_pharmacy import master
from carechain.engines.hospital_pharmacy.branch_and_cut import ROOT_ROUNDS, Tree
from carechain.engines.hospital_pharmacy.drug import Drug, Flags, Floats, dot, drugs_of
from carechain.engines.hospital_pharmacy.hospital import Hospital, Plan, tables
from carechain.engines.hospital_pharmacy.objective import COST, SHORTAGE, Objective
from carechain.engines.hospital_pharmacy.order_weeks import Needs, open_weeks
from carechain.engines.hospital_pharmacy.pricing import Column, Prices, Relaxation
from carechain.engines.hospital_pharmacy.shared_limits import FORBIDDING, MENDING, Aim, Blend, SharedLimits
from carechain.engines.hospital_pharmacy.start import (
    SHORTFALL_UNPROVEN,
    Infeasible,
    Shortfall,
    least_shortfall,
    rationed_alone,
)
from carechain.engines.threads import Stop, each
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.plans import TIE_GAP
from carechain.hospital_pharmacy.purchasing import conflicts

T = TypeVar("T")

_ROUNDS = 12  # of prices, at most, before the calendar and with each
_SETTLED = 0.001  # of the objective: prices that could gain no more are good enough
# What passing a limit costs at first, and its rise in each round. A high price at once would give only extreme plans.
_FIRST_STRICTNESS, _STRICTER = 0.05, 3.0
_CALENDARS = 2
_SMALL = 200  # possible orders
_EFFORT = 30  # LPs for each drug beyond its first dive, where that is not enough
_POOR_DIVE, _FIRST_EFFORT = 0.03, 150  # a first plan that far from its bound gets so many LPs more
# What missing safety stock costs, in multiples of a price: a whole pack may go on one unit.
_SAFETY_FIRST = 10
_MOST_SURCHARGE = 1e5  # of a drug's weekly cost: its LP cannot take more


class _Outcome(NamedTuple):
    misses: Floats
    rank: float
    """Its value to the master."""
    value: float
    plan: Plan

    @property
    def keeps_limits(self) -> bool:
        return not self.misses.any()


class _OutOfTime(Exception):
    pass


def solve(case: Case, objective: Objective, options: Options) -> Draft:
    """A draft with the status `no_solution` may have tables: those of the nearest plan."""
    solver, drugs, is_rationed = options.solver or "highs", drugs_of(case), case.objective == "ration"
    has_floors = any(drug.targets.any() for drug in drugs)
    try:
        # First each drug gets what it would have alone: its safety stock, and if rationed its least shortage.
        held = each(rationed_alone if is_rationed else _safest, drugs, lambda: not options.remaining)
        if is_rationed:
            cheapest = options.step(gap=max(options.gap, TIE_GAP), quiet=True)
            market = _Market(case, [part.drug for part in held], COST, cheapest)
        else:
            market = _Market(case, [part.drug for part in held], objective, options)
        market.is_safest = all(part.proven for part in held)
        market.negotiate(gives_up=has_floors or is_rationed)
        if is_rationed and market.has_plan:
            return market.draft_of_least_shortage(solver)
        if is_rationed or (has_floors and not market.has_plan and options.remaining):
            market = _Market(case, drugs, objective, options, prices_shortfall=has_floors)
            market.negotiate()
    except Infeasible:
        return Draft("infeasible", solver)
    return market.draft(solver)


def _safest(drug: Drug, stop: Stop) -> Shortfall:
    return least_shortfall(drug, stop, stop)


class _Market:
    """Each drug's LP and plans so far, and the best plan of all drugs."""

    def __init__(
        self,
        case: Case,
        drugs: list[Drug],
        objective: Objective,
        options: Options,
        prices_shortfall: bool = False,
    ) -> None:
        self._hospital, self._objective, self._options = Hospital(case, drugs), objective, options
        self._aim = _aim(self._hospital, objective, prices_shortfall)
        self.is_safest = not prices_shortfall or case.objective == "ration"
        self._columns: list[list[Column]] = [[] for _ in drugs]
        self._trees: list[Tree | None] = [None] * len(drugs)
        self._lines: list[master.Line] = []
        self._least_rank = 0.0
        self._best: _Outcome | None = None
        self._unavoidable: Floats | None = None

    @property
    def has_plan(self) -> bool:
        return self._best is not None and self._best.keeps_limits

    def negotiate(self, gives_up: bool = False) -> None:
        """First without the suppliers' terms, which gives the bound. If it `gives_up`, it ends where that fails."""
        case = self._hospital.case
        with suppress(_OutOfTime):
            self._lps = self._each(lambda at, stop: Relaxation(self._hospital.drugs[at]))
            self._limits = SharedLimits(self._hospital, [lp.model for lp in self._lps])
            cost, shortage, _ = np.max(self._aim.objective.pieces, axis=0)
            first = Prices(cost, shortage, np.zeros(case.weeks))
            self._add_line(first, self._search(first, np.zeros(len(self._limits.most)))[1])
            free = self._settle(None)
            if not free.keeps_limits:
                if gives_up:
                    return
                if self._cannot_keep(free):
                    self._unavoidable = free.excess
                    return
            if case.purchasing.has_supplier_terms:
                self._try_calendars(free)
            if self._objective == SHORTAGE and not self._is_proven():
                self._raise_bound(Prices(0, free.prices.shortage, 0 * free.prices.hours), free)
            elif self.is_safest and not self._is_final():
                self._raise_bound(free.prices, free)

    def _try_calendars(self, free: Blend) -> None:
        """Where a calendar fails, the next keeps further from the limits that were missed."""
        limits, needs = self._limits, Needs(self._limits, free.leading)
        margins, must_open = np.zeros(len(limits.most)), np.zeros(limits.orders.shape, bool)
        for _ in range(_CALENDARS):
            calendar = open_weeks(limits, needs, margins, must_open)
            blend = self._settle(calendar)
            if self.has_plan:
                return
            load = limits.load_of(blend.leading)
            must_open |= ~calendar & (load[limits.orders] > 0)
            under = (limits.least - load)[limits.orders] * calendar
            margins[limits.orders] += under.max(axis=1, keepdims=True, initial=0)
            margins += (load - limits.most).clip(min=0)

    def _settle(self, calendar: Flags | None) -> Blend:
        """Plan the drugs at the master's prices, until a plan is proven or their new plans would gain little."""
        is_whole_problem = calendar is not None or not self._hospital.case.purchasing.has_supplier_terms
        strictness = _FIRST_STRICTNESS
        blend = self._limits.blend(self._aim, self._columns, calendar, strictness)
        for _ in range(_ROUNDS):
            is_hard = strictness > 1 and not blend.keeps_limits
            gain, least = self._search(blend.prices, blend.duals, _EFFORT if is_hard else 0)
            if calendar is None:
                self._add_line(blend.prices, least - self._limits.worth(blend.prices, blend.duals))
            has_final_prices = blend.keeps_limits or strictness == FORBIDDING
            is_settled = has_final_prices and gain <= _SETTLED * abs(blend.value)
            strictness = min(_STRICTER * strictness, FORBIDDING)
            blend = self._limits.blend(self._aim, self._columns, calendar, strictness)
            if is_whole_problem and (blend.keeps_limits or is_settled):
                self._choose(blend)
            if is_settled or self._is_final():
                return blend
        if is_whole_problem:
            self._choose(blend)
        return blend

    def _search(
        self, prices: Prices, duals: Floats, effort: int = 0, fees: list[Floats] | None = None
    ) -> tuple[float, float]:
        """Add each drug's best plan at these prices. Gives their gain on those known, and the sum of their bounds."""

        def search(at: int, stop: Stop) -> tuple[float, float]:
            surcharge = self._limits.rows[at].T @ duals + (prices.cost * fees[at] if fees else 0)
            lp, columns, tree = self._lps[at], self._columns[at], self._trees[at]
            weekly = (
                prices.cost * lp.model.drug.weekly_spend + prices.shortage * lp.model.drug.unit / FORBIDDING
            )
            own = replace(
                prices,
                shortfall=prices.cost * self._aim.shortfall[at],
                surcharge=surcharge.clip(max=_MOST_SURCHARGE * weekly or np.inf),
            )
            if tree is None or not tree.prices.equals(own):
                lp.price(own)
                floor = lp.solve(lp.model.bounds(), rounds=1 if columns else ROOT_ROUNDS)[0]
                self._trees[at] = tree = Tree(lp, own, columns, floor)
            elif not effort:
                return 0.0, tree.bound
            known = tree.best
            if not columns:
                tree.search(stop, 0, 0)
                tree.search(stop, _POOR_DIVE * tree.bound, _FIRST_EFFORT)
            elif tree.slack > _SETTLED * tree.bound:
                tree.search(stop, _SETTLED * tree.bound, effort)
            if tree.bound == math.inf:
                raise Infeasible
            columns += [column for column in tree.found[-1:] if column not in columns]
            return known - tree.best, tree.bound

        gain, least = np.sum(self._each(search), axis=0)
        return gain, least

    def _each(self, work: Callable[[int, Stop], T]) -> list[T]:
        def in_time(at: int, stop: Stop) -> T:
            done = work(at, stop)
            if stop():
                raise _OutOfTime
            return done

        return each(in_time, range(len(self._columns)), lambda: not self._options.remaining)

    def _add_line(self, prices: Prices, least: float) -> None:
        if prices.cost == 1:
            self._least_rank = max(self._least_rank, least)
        if not (prices.cost * self._aim.shortfall).any():
            self._lines.append((prices.cost, prices.shortage, least))

    def _cannot_keep(self, free: Blend) -> bool:
        """It is proven if, at some prices, the least that the drugs can use is worth more than the limits."""
        nothing = Prices(0, 0, 0 * free.prices.hours)
        _, least = self._search(nothing, free.duals, _EFFORT)
        return least > (1 + 1e-6) * self._limits.worth(nothing, free.duals)

    def _raise_bound(self, prices: Prices, free: Blend) -> None:
        _, least = self._search(prices, free.duals, _EFFORT, self._limits.shares_of_fees(free.leading))
        self._add_line(prices, least - self._limits.worth(prices, free.duals))

    def _choose(self, blend: Blend) -> None:
        limits, sign = self._limits, self._objective.sign
        chosen = limits.choose(self._aim, self._columns, blend)
        plan, load = self._hospital.plan(chosen), limits.load_of(chosen)
        cost = plan.cost + limits.fee[load > 0].sum()
        penalty = self._aim.penalties([[column] for column in chosen]).sum()
        rank = self._aim.objective.value(cost + penalty, plan.shortage)
        misses = limits.misses(load)
        rank += MENDING * self._aim.money_at_stake * dot(misses, limits.in_money)
        found = _Outcome(misses, rank, self._objective.value(cost, plan.shortage), plan)
        if self._best is None or (found.keeps_limits, -rank) > (self._best.keeps_limits, -self._best.rank):
            self._best = found
        if self.has_plan and self.is_safest:
            self._options.progress.report(sign * self._best.value, sign * self._bound())

    def _bound(self) -> float:
        return master.bound(self._objective, self._lines, self._hospital.scale)

    def _is_proven(self) -> bool:
        if self._best is None or not self.has_plan or not self.is_safest:
            return False
        gap = relative_gap(self._best.value, self._bound(), self._objective.unit(self._hospital.scale))
        return gap is not None and gap <= self._options.gap

    def _is_final(self) -> bool:
        """A plan of least shortage must also keep its safety stock, and be near the least cost."""
        if self._best is None or not self._is_proven():
            return False
        if self._objective != SHORTAGE:
            return True
        plan = self._best.plan
        if self._aim.shortfall.any() and any(column.shortfall for column in plan.columns):
            return False
        return self._best.rank - self._least_rank <= max(self._options.gap, TIE_GAP) * plan.cost

    def draft(self, solver: str) -> Draft:
        case, sign, best = self._hospital.case, self._objective.sign, self._best
        if self._unavoidable is not None:
            if len(case.offers) * case.weeks <= _SMALL:  # the model will then give the least amounts
                return Draft("infeasible", solver)
            nearest = (
                f"At best, and before any supplier's minimum, {self._limits.in_words(self._unavoidable)}."
            )
            return Draft(
                "infeasible", solver, notes=[conflicts.CANNOT_HOLD, nearest, *conflicts.way_out(case)]
            )
        draft = Draft("no_solution", solver, bound=sign * self._bound() if self.is_safest else None)
        if best is None:
            return draft
        draft.tables = tables(case, best.plan)
        if not best.keeps_limits:
            nearest = (
                f"In the nearest plan found, {self._limits.in_words(best.misses)}. There may be a better one."
            )
            return replace(draft, notes=[nearest, *conflicts.way_out(case)])
        draft.status, draft.objective = "optimal" if self._is_proven() else "feasible", sign * best.value
        draft.cut_short = not self._is_final()
        return draft if self.is_safest else replace(draft, notes=[SHORTFALL_UNPROVEN], provisional=True)

    def draft_of_least_shortage(self, solver: str) -> Draft:
        """For drugs that were held to theirs, so that the cost only breaks ties."""
        assert self._best
        cheapest, short = self.draft(solver), self._best.plan.shortage
        if not self.is_safest:
            return Draft("feasible", solver, cheapest.tables, short, cut_short=True)
        return replace(cheapest, status="optimal", objective=short, bound=short)


def _aim(hospital: Hospital, objective: Objective, prices_shortfall: bool) -> Aim:
    """Goals that come before the cost get prices far above it: a unit short first, and then the safety stock."""
    prices = np.array([drug.orders.price.max(initial=0) / drug.unit for drug in hospital.drugs])
    cheapest, usual, dearest = np.quantile(prices[prices > 0] if prices.any() else [1], [0, 0.5, 1])
    weight = _SAFETY_FIRST if prices_shortfall else 0
    if objective == SHORTAGE:
        # With the dearest price on all safety stock, a unit short would need one too high for an LP.
        unit_short = FORBIDDING * _SAFETY_FIRST * dearest * usual / cheapest
        return Aim(Objective(((1, unit_short, 0),)), unit_short / cheapest, weight * prices.clip(min=usual))
    cost, shortage, _ = np.max(objective.pieces, axis=0)
    at_stake = max(cost, (cost * weight * dearest + shortage) / cheapest)
    return Aim(objective, at_stake, np.full(len(prices), weight * dearest))
