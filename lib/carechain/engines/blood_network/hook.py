"""What this engine offers its study, and the rules that it knows."""

from carechain.core.engine import Engine
from carechain.engines.blood_network.engine import formulate, solve

_RULES = """
    min_donation whole_units objective=shortage objective=coverage objective=cost max_shortage min_coverage
    backup_max_cost mobile_sites centres.stock hospitals.stock demand.holding_cost links.source moves
"""

ENGINE = Engine(solve, frozenset(_RULES.split()), steps={"formulate": formulate})
