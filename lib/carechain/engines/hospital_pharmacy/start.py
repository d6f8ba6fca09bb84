"""Where a drug's search starts: any plan at all, and the least shortfall of its safety stock."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from carechain.engines.hospital_pharmacy.branch_and_cut import ROOT_ROUNDS, Tree
from carechain.engines.hospital_pharmacy.drug import NOTHING, Drug, Floats
from carechain.engines.hospital_pharmacy.lot_sizing import Pattern
from carechain.engines.hospital_pharmacy.pricing import Prices, Relaxation
from carechain.engines.threads import Stop

SHORTFALL_UNPROVEN = "The shortfall of safety stock is the least found, but not proven least."
_SHORTFALL_SOLVES = 3000  # LPs, some seconds: past that, the least shortfall is left unproven
_SHORTAGE_GAP = 0.005
_SHORTAGE_EFFORT = 150_000  # LPs times weeks squared, which is about how their time grows: under a second


class Infeasible(Exception):
    """Some drug has no plan, even alone."""


def first_plan(drug: Drug, start: Pattern | None, stop: Stop, prices: Prices | None = None) -> Tree | None:
    """A tree with any plan, from the pattern to `start` with or the routine; without one only if told to stop."""
    if stop():
        return None
    tree = Tree(Relaxation(drug), prices or Prices(1, 0, np.zeros(drug.weeks)))
    tree.try_patterns([start or routine(drug)], stop)
    if not tree.found:
        tree.lp.solve(tree.lp.model.bounds(), rounds=ROOT_ROUNDS)
        tree.search(stop, 0, 0)
    if tree.bound == math.inf:
        raise Infeasible
    return tree


class Shortfall(NamedTuple):
    drug: Drug
    """Held to the least shortfall that was found."""
    pattern: Pattern | None
    proven: bool


def least_shortfall(drug: Drug, stop: Stop, hurry: Stop) -> Shortfall:
    """Safety stock comes before the objective, and ties no drugs together. In a `hurry`, any plan will do."""
    if not drug.targets.any():
        return Shortfall(drug, None, True)
    tree = first_plan(drug, None, stop, Prices(0, 0, np.zeros(drug.weeks), shortfall=1 / drug.unit))
    if tree is None or not tree.found:
        return Shortfall(drug, None, False)
    if tree.slack:
        tree.search(lambda: stop() or hurry(), 0, _SHORTFALL_SOLVES)
    best = tree.found[-1]
    return Shortfall(
        replace(drug, most_shortfall=best.model.missed(best.values)), best.pattern, not tree.slack
    )


def rationed_alone(drug: Drug, stop: Stop) -> Shortfall:
    """The drug held to its least shortage, and then to its least shortfall of safety stock."""
    plain, none = replace(drug, safety_stock=0 * drug.safety_stock), 0 * drug.may_lack
    with suppress(Infeasible):
        first_plan(replace(plain, may_lack=none), None, stop)
        return least_shortfall(replace(drug, may_lack=none), stop, stop)
    tree = first_plan(plain, None, stop, Prices(0, 1, np.zeros(drug.weeks)))
    if tree is None or not tree.found:
        return Shortfall(drug, None, False)
    tree.search(stop, 0, _SHORTFALL_SOLVES)
    most_short = tree.found[-1].shortage / drug.unit * (1 + NOTHING)
    held = least_shortfall(replace(drug, most_short=most_short), stop, stop)
    return held._replace(proven=held.proven and not tree.slack)


def out_of_reach(drug: Drug, stop: Stop) -> Floats:
    """By week, the share of the need left unmet by the plan with the least shortage found. Safety stock has no say."""
    drug = replace(drug, safety_stock=0 * drug.safety_stock)
    with suppress(Infeasible):
        first_plan(drug, None, stop)
        return np.zeros(drug.weeks)
    lp = Relaxation(replace(drug, may_lack=drug.need), serve_early=True)
    prices = Prices(0, 1, np.zeros(drug.weeks))
    lp.price(prices)
    least = lp.solve(lp.model.bounds())[0]
    tree = Tree(lp, prices, floor=least)
    # Mostly the drug has only run low, and one of the first orders is all that it takes.
    _, earliest = np.unique(drug.orders.offer, return_index=True)
    for first in [*sorted(earliest.tolist()), None]:
        if tree.best > (1 + _SHORTAGE_GAP) * least:
            tree.try_patterns([routine(drug, first)], stop)
    if tree.best > (1 + _SHORTAGE_GAP) * least:
        tree.search(stop, _SHORTAGE_GAP * least, _SHORTAGE_EFFORT / drug.weeks**2)
    if not tree.found:  # no shortage helps, and the solve will say why
        return np.zeros(drug.weeks)
    short = drug.need - tree.found[-1].values[lp.model.delivered]
    return np.where(short > NOTHING, short / np.maximum(drug.need, NOTHING), 0).clip(0, 1)


def routine(drug: Drug, first: int | None = None) -> Pattern:
    """Order and transfer as often as the rules allow, from the offer that can bring the most. Mostly a plan.

    A `first` order is placed whatever it can bring, and transferred as soon as it arrives.
    """
    orders, week = drug.orders, np.arange(drug.weeks)
    usable = np.minimum(orders.capacity, orders.last_week - orders.arrives + 1)
    chosen: list[int] = []
    closed = np.zeros(drug.weeks, bool)
    transfers = week[drug.may_transfer][:: drug.review_gap + 1]
    if first is not None:
        chosen.append(first)
        closed |= drug.order_spans[drug.order_spans[:, orders.placed[first]]].any(axis=0)
        later = week[drug.may_transfer & (week >= orders.arrives[first])][:: drug.review_gap + 1]
        transfers = np.append(transfers[transfers < orders.arrives[first] - drug.review_gap], later)
    for order in np.lexsort((orders.price, -usable, orders.placed)).tolist():
        if not closed[orders.placed[order]] and usable[order] >= usable.max():
            chosen.append(order)
            closed |= drug.order_spans[drug.order_spans[:, orders.placed[order]]].any(axis=0)
    return Pattern(tuple(chosen), tuple(transfers.tolist()))
