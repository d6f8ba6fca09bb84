"""How a node of a drug's search is split in two."""

import math

import numpy as np

from carechain.engines.hospital_pharmacy.drug import Flags, Floats, Ints, Orders, dot
from carechain.engines.hospital_pharmacy.lot_sizing import LotSizing

_WHOLE = 1e-9  # a looser test would let a switch that is off pass real units
_MIXED = 0.3  # weeks of demand from other suppliers than the main one, from which that choice comes first
_LIKELY = 0.3  # a switch is tried on first from here, as lot-sizing LPs switch on too little


def children(model: LotSizing, bounds: Ints, point: Floats) -> tuple[Ints, Ints] | None:
    """Two parts that hold all of a node's plans, the likelier first. None if `point` is a plan.

    Span by span from the start, it settles what moves the bound: whom to order from, the week of a
    short-dated order, and the transfers that empty it. Other weeks move only the holding cost.
    """
    drug, orders, chosen = model.drug, model.drug.orders, point[model.integers]
    fractional = (np.abs(chosen - chosen.round()) > _WHOLE) & (bounds[0] < bounds[1])
    if not fractional.any():
        return None
    if orders.least.any() and fractional[model.y].any():
        # Ruling out slight orders first would pass their need on, until it forces some large least quantity.
        fullest = int(np.argmax(chosen[model.y] * fractional[model.y]))
        return _split(model, bounds, fullest, chosen[fullest], likely=0)
    on = np.flatnonzero((chosen[model.y] > _WHOLE) & (bounds[1, model.y] > 0))
    inside = drug.order_spans[:, orders.placed[on]]
    short_dated = orders.last_week[on] < np.minimum(
        orders.arrives[on] + drug.order_spans.sum(axis=1).max(), drug.weeks
    )
    minor = None  # a branch to take if no later span has one that moves the bound
    for span in np.flatnonzero((inside & (fractional[on] | short_dated)).any(axis=1)):
        used, dated = on[inside[span]], short_dated[inside[span]].any()
        if len(used) > 1:
            share = chosen[used] + point[model.q[used]]
            mixed = share.sum() - np.bincount(orders.offer[used], share).max() > _MIXED
            if minor and not (mixed or dated):
                continue
            side = _likelier_side(orders, used, share, prefer_weeks=dated and not mixed)
            members = drug.order_spans[span, orders.placed]
            minor = _one_of(bounds, members & side, members & ~side)
            if mixed or dated:
                return minor
        elif dated:
            for at in (used[0], model.x[orders.last_week[used[0]]], model.x[orders.arrives[used[0]]]):
                if fractional[at]:
                    return _split(model, bounds, at, chosen[at], likely=0)
        else:
            minor = minor or _split(model, bounds, used[0], chosen[used[0]], _LIKELY)
    first = int(fractional.argmax())
    return minor or _split(model, bounds, first, chosen[first], _LIKELY)


def _likelier_side(orders: Orders, used: Ints, share: Floats, prefer_weeks: bool) -> Flags:
    """Split the orders by offer or by week, and give the side with the larger share of those that are used."""
    offers, weeks = orders.offer[used], orders.placed[used]
    if np.ptp(offers) == 0 or (prefer_weeks and np.ptp(weeks) > 0):
        side = orders.placed <= min(dot(share, weeks) / share.sum() + 1e-9, weeks.max() - 1)
    else:
        side = orders.offer == np.bincount(offers, share).argmax()
    return ~side if dot(share, side[used]) < share.sum() / 2 else side


def _one_of(bounds: Ints, these: Flags, those: Flags) -> tuple[Ints, Ints]:
    """A span has one order at most, so it has none of those, or none of these."""
    first, second = bounds.copy(), bounds.copy()
    first[1, np.flatnonzero(those)] = second[1, np.flatnonzero(these)] = 0
    return first, second


def _split(model: LotSizing, bounds: Ints, at: int, value: float, likely: float) -> tuple[Ints, Ints]:
    """Round one integer up or down: up first, if its fraction is at least `likely`."""
    up, down = bounds.copy(), bounds.copy()
    below = min(max(math.floor(value), bounds[0, at]), bounds[1, at] - 1)
    up[0, at], down[1, at] = below + 1, below
    # An order that is placed is at least one pack, since a plan does as well without an order of nothing.
    packs = model.packs[model.y[model.in_packs] == at]
    up[0, packs] = np.maximum(up[0, packs], np.minimum(up[1, packs], 1))
    return (up, down) if value - below >= likely else (down, up)
