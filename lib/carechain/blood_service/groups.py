"""What a step of the general search frees together."""

import numpy as np
from numpy.typing import NDArray

from carechain import Grouping
from carechain.blood_service import plans
from carechain.blood_service.case import Case
from carechain.blood_service.lots import Lots

_BRIEF_DAYS = 7
_MOST_BRIEF = 700  # lot-days at sites
_BULK_SITES, _BULK_PRODUCTS = 5, 2


def groups(case: Case, lots: Lots) -> dict[str, Grouping]:
    """Only moves have a day, since a stop that shifts changes what its site needs on the other days."""
    site_of = np.arange(len(case.places)) - 1
    starts, ends = plans.legs(case)
    is_free = _always_free(case, lots)
    is_product_free = np.array(
        [is_free[:, lots.product == p].all(axis=1) for p in range(len(case.products))]
    ).T
    by_lot = np.where(is_free, -1, site_of[:, None])
    by_kind = np.where(is_product_free, -1, site_of[:, None])[:, :, None]
    by_site = {
        "x": (0, site_of[starts], site_of[ends]),
        "y": (0, site_of),
        "load": (0, np.where(is_free.any(axis=1), -1, site_of)[1:]),
        **dict.fromkeys(("trip", "carried"), (0, site_of[case.place_numbers(case.links["to"])])),
        **dict.fromkeys(("receives", "substituted"), 0),
        **dict.fromkeys(("delivered", "issued"), by_lot[1:]),
        **dict.fromkeys(("short", "is_short"), by_kind[1:]),
        "left": by_lot,
        "missing": by_kind,
    }
    by_product = {
        **dict.fromkeys(("delivered", "carried", "issued", "left"), (1, lots.product)),
        **dict.fromkeys(("short", "is_short", "missing"), 1),
    }
    return {
        "day": Grouping({"x": 2, "y": 2, "flow": 2, "trip": 1, "carried": (1, lots.day)}, in_order=True),
        "site": Grouping(by_site, distance=case.km[1:, 1:]),
        "product": Grouping(by_product),
    }


def _always_free(case: Case, lots: Lots) -> NDArray[np.bool_]:
    """By place and lot-day, the units that must give way to any site's change, at the busiest sites.

    A site can take fresher platelets only if another takes the old ones. And a full van has room for a new stop only
    if some of its bulk, the commonest products' long-lasting units, goes on another day.
    """
    demand = case.daily_demand
    busiest = 1 + np.argsort(-demand.sum(axis=(1, 2)), kind="stable")
    commonest = np.argsort(-demand.sum(axis=(0, 2)), kind="stable")[:_BULK_PRODUCTS]
    is_brief = (case.products["shelf_life_days"] <= _BRIEF_DAYS).to_numpy()[lots.product]
    is_free = np.zeros(lots.entering.shape, bool)
    is_free[busiest[: _MOST_BRIEF // max(is_brief.sum(), 1)]] |= is_brief
    is_free[busiest[:_BULK_SITES]] |= np.isin(lots.product, commonest) & lots.outlasts
    return is_free
