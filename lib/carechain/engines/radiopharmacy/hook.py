"""What this engine offers its study, and the rules that it knows."""

from carechain.core.engine import Engine
from carechain.engines.radiopharmacy.engine import solve

_RULES = """
    dose_rule=equal dose_rule=at_least idle_in_run travel_cost_factor travel_time_factor
    injection_time_factor patients.appointment appointment_slack_min patients.earliest_min patients.latest_min
    patients.required outages
"""

ENGINE = Engine(solve, frozenset(_RULES.split()))
