"""Why a hospital-pharmacy case has no plan, in the planner's terms. The cause always lies in one drug."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from carechain.core.markup import count, number
from carechain.core.options import Options
from carechain.hospital_pharmacy.case import Case

_SLACK = 1e-6  # weeks of demand
_MOST_EXPLAINED = 3


def obstacles(case: Case) -> Iterator[str]:
    from carechain.hospital_pharmacy.drug import drugs_of

    for name, drug in zip(case.drugs["drug"], drugs_of(case), strict=True):
        if cause := next(_causes(drug), None):
            yield f"{name} {cause}."


def _causes(drug: Any) -> Iterator[str]:
    def units(amount: float) -> str:
        return count(round(amount * drug.unit, 2) or amount * drug.unit, "unit")

    def shortfall(needed: Any, possible: Any, limit: str) -> Iterator[str]:
        for week in np.flatnonzero(needed > possible + _SLACK)[:1]:
            yield (
                f"needs at least {units(needed[week])} by week {week + 1}, but {limit} "
                f"{number(round(possible[week] * drug.unit, 2))}: {units(needed[week] - possible[week])} short"
            )

    week, certain = np.arange(drug.weeks), drug.need - drug.may_lack
    needed, opening = certain.cumsum(), drug.opening_warehouse + drug.opening_pharmacy
    first = drug.arrives.min(initial=drug.weeks)
    when = (
        f"the first delivery cannot come before week {first + 1}"
        if first < drug.weeks
        else "no order can arrive"
    )
    yield from shortfall(needed[:first], np.full(first, opening), f"{when}, and its opening stock is")
    if drug.shelf_life < first:
        kept = drug.pharmacy_capacity + certain[: drug.shelf_life].sum()
        limit = (
            f"{when}, its warehouse stock expires in week {drug.shelf_life}, and the pharmacy can save only"
        )
        yield from shortfall(needed[:first], np.full(first, kept), limit)

    transfers = week // (drug.review_gap + 1) + 1
    through = drug.opening_pharmacy + transfers * drug.pharmacy_capacity
    yield from shortfall(needed, through, "the pharmacy's opening stock and transfers come to at most")
    # Each span has one order at most, and no larger than the largest that can have arrived.
    largest = np.zeros((len(drug.order_spans), drug.weeks))
    for span, row in zip(drug.order_spans[:, drug.placed], largest, strict=True):
        np.maximum.at(row, drug.arrives[span], drug.capacity[span])
    supply = opening + np.maximum.accumulate(largest, axis=1).sum(axis=0)
    yield from shortfall(needed, supply, "its opening stock and one order in each window come to at most")

    if (extra := drug.opening_pharmacy - drug.most[0] - drug.pharmacy_capacity) > _SLACK:
        yield f"ends week 1 with at least {units(extra)} more in the pharmacy than its firm capacity"
    leaves = min(drug.pharmacy_capacity, drug.pharmacy_capacity + drug.most[0] - drug.opening_pharmacy)
    if drug.shelf_life > 1 and (extra := drug.opening_warehouse - leaves - drug.warehouse_capacity) > _SLACK:
        yield f"ends week 1 with at least {units(extra)} more in the warehouse than its firm capacity"


def explain(case: Case, options: Options) -> list[str]:
    """Find the drugs that have no plan, and loosen the rules for each alone."""
    from carechain.core.relaxation import relax_families
    from carechain.hospital_pharmacy import paper
    from carechain.hospital_pharmacy.drug import drugs_of
    from carechain.hospital_pharmacy.drug_search import Job, Prices, search

    prices, deadline = Prices(1, 0, np.zeros(case.weeks)), time.time() + options.remaining / 2
    stuck = [
        name
        for name, drug in zip(case.drugs["drug"], drugs_of(case), strict=True)
        if search(Job(drug, math.inf, prices, [], None, 0, 0, deadline)).bound == math.inf
    ]
    notes = []
    for at, name in enumerate(stuck):
        notes.append(f"{name} has no plan that keeps every rule.")
        if at < _MOST_EXPLAINED:
            own = {table: (rows := case.tables[table])[rows["drug"] == name] for table in ("drugs", "offers")}
            # The other drugs' rows stay as zeros, which keeps the horizon.
            demand = case.demand.assign(
                drug=name, units=case.demand["units"].where(case.demand["drug"] == name, 0)
            )
            demand = demand.groupby(["drug", "ward", "week"], as_index=False).sum()
            alone = case.replace(objective="cost", demand=demand, **own)
            share = options.step(options.remaining / (min(len(stuck), _MOST_EXPLAINED) - at), gap=0.05)
            notes += relax_families(paper.build(alone, options), share)
    return notes
