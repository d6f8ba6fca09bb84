"""What this engine offers its study, and the rules that it knows."""

from carechain.core.engine import Engine
from carechain.engines.blood_routing.engine import search_alone, solve

_RULES = """
    policy=order_up_to policy=max_level route_limit_km sites.x sites.y holding.age stock crossmatched
    safety_stock safety_stock.day
"""

ENGINE = Engine(solve, frozenset(_RULES.split()), steps={"search": search_alone})
