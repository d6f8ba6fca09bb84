"""The optimum of a tiny case with one large vehicle and ample supply, by trying everything."""

import itertools
import math
from collections import Counter
from fractions import Fraction


def brute_force(case):
    best = math.inf
    for choice in itertools.product(*(_site_costs(case, site).items() for site in case.places[1:])):
        cost = sum(cost for _, cost in choice)
        for day in range(case.days):
            stops = [at for at, (visits, _) in enumerate(choice, 1) if visits[day]]
            cost += case.cost_per_km * min(
                case.km[[0, *order], [*order, 0]].sum() for order in itertools.permutations(stops)
            )
        best = min(best, cost)
    return best


def _site_costs(case, site):
    """For each pattern of visits, a site's least cost, by trying every delivery of every age."""
    at, best = case.places.index(site), {}
    target, demand, rates = case.target[at - 1], case.daily_demand[at - 1], case.holding_rate[at]

    def live(day, shelf, coming, visits, cost, supplied):
        if day == case.days:
            best[visits] = min(best.get(visits, math.inf), cost)
            return
        back = coming.get(day, Counter())
        cost += case.waste_cost * sum(units for age, units in back.items() if age > case.max_age)
        ages = range(min(day, case.max_age) + 1)
        for drop in [None, *itertools.product(range(target + 1), repeat=len(ages))]:
            units = [*(shelf + back + Counter(dict(enumerate(drop or ())))).elements()]
            units = sorted((age for age in units if age <= case.max_age), reverse=True)
            full = drop is None or case.policy == "max_level" or len(units) >= target
            ever_supplied = supplied or any(drop or ())
            if full and demand[day] <= len(units) and (len(units) <= target or not ever_supplied):
                used, left = Counter(units[: demand[day]]), units[demand[day] :]
                share = 1 - Fraction(str(case.transfusion_ratio))
                later = Counter({age + case.release_days: int(share * n) for age, n in used.items()})
                live(
                    day + 1,
                    Counter(age + 1 for age in left if age < case.max_age),
                    coming | {day + case.release_days: later},
                    (*visits, drop is not None),
                    cost + rates[left].sum() + case.waste_cost * left.count(case.max_age),
                    ever_supplied,
                )

    opening = Counter({age: units for place, age, units in case.stock.to_numpy() if place == site})
    live(0, opening, {}, (), 0, False)
    return best
