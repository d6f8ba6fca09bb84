"""A storekeeper's rule, which takes no solver: order and transfer as often as allowed, up to a level."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from carechain.hospital_pharmacy.case import Case
from carechain.operations.forecast import Floats, Forecast
from carechain.operations.hospital_pharmacy.replay import NOTHING, Batch, Move, Store, by_date, usable


@dataclass(frozen=True)
class Line:
    """An order of one drug, on the terms of a row of `offer_terms`."""

    offer: Any
    units: float
    needed: float
    """The units that reach its level."""
    in_time: float
    """The units that could be used before they expire, if the supplier's order must be larger."""
    most: float
    """The units that the supplier and the warehouse allow."""
    lacking: float
    """The units that it leaves short of its level."""


def safety(forecast: Forecast, service: float | None, lead: Any = 0) -> Floats:
    """By drug and weeks to last. Either store can cause a shortage, so each is allowed half of it."""
    return 0 * forecast.mean if service is None else forecast.safety_stock((1 + service) / 2, lead)


def top_up(case: Case, store: Store, week: int, forecast: Forecast, service: float | None) -> Move:
    """One drug's transfer to the pharmacy, from a forecast of that drug alone."""
    if store.last_transfer is not None and week - store.last_transfer <= case.review_gap_weeks:
        return Move()
    mean, gap, room = forecast.mean[0], case.review_gap_weeks, store.terms.pharmacy_capacity
    level = min(mean[: gap + 1].sum() + safety(forecast, service)[0, gap], room + mean[0])
    if case.pharmacy_expiry:
        most = min(room, room + mean[0] - store.pharmacy)
        taken = _in_time(store, week, mean[: gap + 1].cumsum(), level, most)
        by_life = tuple((int(batch.last_week) - week + 1, batch.units) for batch in taken)
        return Move(sum(batch.units for batch in taken), by_life=by_life)
    # Where the pharmacy keeps no dates, what would expire before the next transfer goes now, as it does in a plan.
    expiring = sum(
        batch.units for batch in store.batches if batch.arrives <= week and batch.last_week <= week + gap
    )
    level = max(level, min(store.pharmacy + expiring, room))
    return Move(min(max(level - store.pharmacy, 0), room))


def _in_time(store: Store, week: int, total: Floats, level: float, most: float) -> list[Batch]:
    """What to take from each batch, so that stock in date reaches `level` and lasts to the next transfer.

    `total` is the running demand until then. A batch that expires sooner gives all that can be issued in time.
    """
    at_hand = by_date(batch for batch in store.batches if batch.arrives <= week)
    taken: list[Batch] = []
    for batch in at_hand:
        has = usable([*store.shelf, *taken], week, total)
        units = usable([*store.shelf, *taken, batch], week, total) - has
        if batch.last_week - week >= len(total):
            units = min(units, level - has)
        taken.append(replace(batch, units=max(min(units, most), 0)))
        most -= taken[-1].units
    # If nothing keeps longer, the safety stock comes from the latest of the batches that expire sooner.
    lacking = min(level - usable([*store.shelf, *taken], week, total), most)
    for batch, part in zip(reversed(at_hand), reversed(taken), strict=True):
        more = max(min(lacking, batch.units - part.units), 0)
        part.units += more
        lacking -= more
    return [part for part in taken if part.units > NOTHING]


def _next_order(case: Case, ordered: int) -> int:
    """The first week after the last span that holds this one."""
    if case.order_window_weeks == 0:
        return ordered + 1
    into_span = (case.weeks_elapsed + ordered - 1) % case.order_window_weeks
    return ordered - into_span + case.order_window_weeks + 1


def lines(case: Case, store: Store, week: int, forecast: Forecast, service: float | None) -> list[Line]:
    """What one drug would order from each supplier, from a forecast of that drug alone.

    The first is from the cheapest who is in time, whose batch keeps, and who has enough; else the nearest.
    """
    if store.last_order is not None and week < _next_order(case, store.last_order):
        return []
    total, gap = forecast.mean[0].cumsum(), case.review_gap_weeks
    interval, choices = _next_order(case, week) - week, []
    for offer in store.offers.values():
        # It must last until the next order has come and can be transferred.
        weeks = interval + offer.lead + gap
        reserve = safety(forecast, service, offer.lead + gap)[0, weeks - 1]
        level = total[weeks - 1] + reserve
        if case.cover_rule:
            # At the end of that next order's week, the transfers until it arrives are in stock.
            level = max(level, total[interval + math.ceil((offer.lead + 1) / (gap + 1)) * (gap + 1)])
        has = usable([*store.shelf, *store.batches], week, total[:weeks])
        before = total[offer.lead] - forecast.mean[0, offer.lead]
        late = max(before - has, 0)  # this demand is lost, so nothing is bought for it
        wanted = max(level - has - late, 0)
        stored = sum(batch.units for batch in store.batches)
        most = max(min(offer.capacity, store.terms.warehouse_capacity - max(stored - before, 0)), 0)
        of_use = wanted
        if case.pharmacy_expiry and offer.life < interval + gap:
            of_use = min(wanted, total[offer.lead + offer.life - 1] - before + reserve)
        least = least_order(offer)
        in_life = offer.life * forecast.mean[0].mean() - max(has - before, 0)
        if least > most + NOTHING:
            most = 0
        units = in_packs(of_use, most, offer.pack_units)
        price = offer.price + offer.transport_cost
        if NOTHING < units < least:
            # What a least quantity forces beyond the batch's life is money lost.
            price *= least / min(max(in_life, units), least)
            units = least
        keeps = min(units, wanted * min(offer.life / (interval + gap), 1))
        lacking = round(late + wanted - keeps, 6)
        most = in_packs(most, most, offer.pack_units)
        early = in_packs(most, min(most, in_life), offer.pack_units)
        if early < least:
            early = 0
        line = Line(offer, units, units, early, most, lacking)
        choices.append((lacking, price, offer.supplier, line))
    return [line for *_, line in sorted(choices)]


def least_order(offer: Any) -> float:
    return in_packs(offer.min_units, math.inf, offer.pack_units)


def in_packs(wanted: float, most: float, pack: float) -> float:
    """Rounded up to whole packs, but down where that would be more than `most`."""
    if pd.isna(pack):
        return min(wanted, most)
    return float(pack * min(math.ceil(wanted / pack - NOTHING), np.floor(most / pack + NOTHING)))
