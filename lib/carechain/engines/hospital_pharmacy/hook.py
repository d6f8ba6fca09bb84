"""What this engine offers its study, and the rules that it knows."""

from collections.abc import Hashable

import pandas as pd

from carechain.core.engine import Engine
from carechain.engines.hospital_pharmacy.engine import (
    compromises,
    drugs_without_plan,
    goals_of,
    shares_out_of_reach,
    solve,
)
from carechain.hospital_pharmacy.case import Case

_RULES = """
    objective=compromise objective=cost objective=shortage alpha gamma theta_cost pessimistic optimistic
    review_gap_weeks order_window_weeks weeks_elapsed regular_h overtime_cost cost_tolerance_ratio
    pharmacy_expiry cover_rule drugs.weeks_since_order drugs.weeks_since_transfer offers.life_weeks
    offers.pack_units offers.min_units offers.lead_weeks offers.code drugs.storage drugs.volume drugs.vital
    drugs.description left_out
    safety_stock safety_stock.week safety_stock.in_pharmacy stock stock.store=warehouse
    stock.store=pharmacy on_order on_order.life_weeks goals goals.goal=cost goals.goal=shortage
"""
_PRICED = """
    objective=ration suppliers.order_cost suppliers.min_order_value storage budget budget.name budget.from_week
    budget.to_week budget.from_date budget.to_date budget.month budget.spent storage.on_delivery
"""


def _all_but_weights(case: Case) -> Hashable | None:
    """Compromises that differ only in their weights share their plans, so that none dominates another."""
    if case.objective != "compromise" or case.purchasing.ties_drugs:
        return None
    settings = tuple(value for name, value in case.parameters.items() if name not in ("gamma", "theta_cost"))
    rows = (pd.util.hash_pandas_object(table, index=False) for table in case.tables.values())
    return settings, *(hashes.to_numpy().tobytes() for hashes in rows)


ENGINE = Engine(
    solve,
    frozenset(_RULES.split()),
    steps={
        "goals": goals_of,
        "drugs without plan": drugs_without_plan,
        "shares out of reach": shares_out_of_reach,
    },
    family_of=_all_but_weights,
    solve_family=compromises,
    priced=frozenset(_PRICED.split()),
)
