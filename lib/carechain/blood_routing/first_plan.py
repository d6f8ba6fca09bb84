"""A good plan without a proof, to start the search from, and to stand if the search finds none in time."""

from carechain.blood_routing.case import Case
from carechain.blood_routing.detours import plan_by_detours
from carechain.blood_routing.modelling import Plan
from carechain.blood_routing.rule_of_thumb import rules_of_thumb
from carechain.blood_routing.site_search import improved
from carechain.blood_routing.stock_rows import ages_change_nothing
from carechain.blood_routing.verify import replay
from carechain.core.options import Options

_ROUNDS_PER_SITE_DAY = 2
_MOST_ROUNDS = 1000


def first_plan(case: Case, options: Options) -> Plan | None:
    plans = _priced(case, rules_of_thumb(case, options.step(options.remaining / 2)))
    # The MILP is quick without ages. With them, it is worth its time only where the rules find nothing.
    if not plans or ages_change_nothing(case):
        plan = plan_by_detours(case, options.step(options.remaining / (2 if plans else 1)))
        plans += _priced(case, [plan] if plan else [])
    if not plans:
        return None
    rounds = min(_ROUNDS_PER_SITE_DAY * case._demand.size, _MOST_ROUNDS)
    return improved(case, min(plans, key=lambda pair: pair[0])[1], rounds, options)


def _priced(case: Case, plans: list[Plan]) -> list[tuple[float, Plan]]:
    """Those that keep every rule, with their costs."""
    return [(check.objective, plan) for plan in plans if (check := replay(case, plan.tables(case)))]
