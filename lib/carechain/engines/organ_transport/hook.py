"""What this engine offers its study, and the rules that it knows."""

from carechain.core.engine import Engine
from carechain.engines.organ_transport.engine import conflicting_orders, has_plan, solve
from carechain.engines.organ_transport.replanning import plan_again
from carechain.engines.organ_transport.timetable import cheapest_times

_RULES = """
    fixed_cost_factor service_factor delay_factor revisits orders.ready_h orders.pickup_by_h fleet.back_by_h
    fleet.max_shift_h fleet.start_place fleet.available_h fleet.must_return orders.aboard orders.ambulance
    orders.clamp_h orders.unserved_cost
"""

ENGINE = Engine(
    solve,
    frozenset(_RULES.split()),
    steps={
        "has plan": has_plan,
        "conflicting orders": conflicting_orders,
        "cheapest times": cheapest_times,
        "plan again": plan_again,
    },
)
