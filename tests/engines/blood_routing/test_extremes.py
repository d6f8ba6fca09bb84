"""Neither the currency nor a huge number for "no limit" changes a plan."""

import pytest

from carechain import blood_routing

NINES = 999_999_999


@pytest.mark.parametrize("solver", ["scip", "highs"])
@pytest.mark.parametrize("rules", [{}, {"max_age": None, "transfusion_ratio": 1}])
def test_nines_mean_no_limit(solver, rules):
    case = blood_routing.generate(1, sites=4, **rules)
    if rules:
        case = case.replace(holding=case.holding.query("age == 0"))

    def within(limit):
        roomy = case.replace(
            sites=case.sites.assign(target_level=limit),
            supply=case.supply.assign(units=limit),
            vehicle_capacity=limit,
            route_limit_km=limit,
        )
        return blood_routing.solve(roomy, solver=solver)

    ample, nines = within(1000), within(NINES)
    assert (nines.status, nines.objective) == ("optimal", pytest.approx(ample.objective))
