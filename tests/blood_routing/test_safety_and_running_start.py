import numpy as np
import pandas as pd
import pytest
from blood_routing.random_weeks import mid_operation
from tiers import mostly_slow

from carechain import InputError, blood_routing
from carechain.blood_routing.plans import Plan

METHODS = ["fast", "paper"]


def one_site(**changes):
    """Three days of 4 units, at 10 a trip and 1 a night."""
    parameters = {
        "depot": "Bank", "vehicles": 1, "vehicle_capacity": 50, "cost_per_km": 1, "waste_cost": 100,
        "max_age": 5, "release_days": 2, "transfusion_ratio": 1, "policy": "max_level",
    }  # fmt: skip
    tables = {
        "parameters": parameters,
        "sites": pd.DataFrame({"site": ["A"], "target_level": 20}),
        "distances": pd.DataFrame([[0, 5], [5, 0]], ["Bank", "A"], ["Bank", "A"]),
        "demand": pd.DataFrame({"site": "A", "day": [1, 2, 3], "units": 4}),
        "supply": pd.DataFrame({"day": [1, 2, 3], "units": 30}),
        "holding": pd.DataFrame({"site": ["A"], "cost": 1}),
    }
    return blood_routing.load(tables).replace(**changes)


def safety(units, day=None):
    return pd.DataFrame({"site": "A", "day": day, "units": np.atleast_1d(units)})


def out(days_ago, age, units):
    return pd.DataFrame({"site": "A", "days_ago": days_ago, "age": age, "units": np.atleast_1d(units)})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("changes", "cost", "short"),
    [
        ({"safety_stock": safety(3)}, 10 + 11 + 7 + 3, 0),
        ({"safety_stock": safety([3, 0], [None, 3])}, 10 + 8 + 4, 0),
        ({"safety_stock": safety(5, 2)}, 10 + 9 + 5 + 1, 0),
        # The shelf has room for 16 after the day's demand, whatever it costs to keep it full.
        ({"safety_stock": safety(18)}, 30 + 3 * 16, 3 * 2),
        ({"safety_stock": safety(999_999_999, 1)}, 10 + 16 + 12 + 8, 999_999_999 - 16),
        # Units that expire that night are no safety.
        ({"safety_stock": safety(2), "max_age": 0}, 30, 3 * 2),
        ({"safety_stock": safety(6, 2), "max_age": 1}, 20 + 6 + 2 + 2 * 100, 0),
    ],
)
def test_least_shortfall_comes_first_and_then_least_cost(method, changes, cost, short):
    result = blood_routing.solve(one_site(**changes), method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost))
    assert result.tables["safety_shortfall"]["units"].sum() == short
    assert any("safety stock" in note for note in result.notes) == bool(short)


def test_a_shortfall_must_be_declared_and_survives_saving(tmp_path):
    case = one_site(safety_stock=safety(18))
    result = blood_routing.solve(case, "paper")
    assert blood_routing.verify(case, result.save(tmp_path / "plan.xlsx")).ok
    silent = {name: result.tables[name] for name in ("routes", "deliveries")}
    understated = silent | {"safety_shortfall": result.tables["safety_shortfall"].assign(units=[2, 1, 2])}
    assert len(blood_routing.verify(case, silent).violations) == 3
    (violation,) = blood_routing.verify(case, understated).violations
    assert str(violation).startswith("safety stock: day 2: A ends with 16 usable units, below")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("crossmatched", "cost", "returned"),
    [
        (out([2, 1], 0, [9, 8]), 10, [4, 4, 2]),
        (out(2, 4, 7), 10 + 6 + 2 + 3 * 100, [3, 0, 2]),
        (out(3, 0, 50), 10 + 6 + 2, [0, 0, 2]),
    ],
)
def test_units_out_on_day_one_come_back_by_the_usual_rule(method, crossmatched, cost, returned):
    result = blood_routing.solve(one_site(crossmatched=crossmatched, transfusion_ratio=0.5), method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost))
    assert result.tables["stock"].groupby("day")["returned"].sum().tolist() == returned


def test_rows_that_cannot_count_are_named():
    notes = " ".join(one_site(crossmatched=out(3, 0, 5), safety_stock=safety(1, 9)).notes)
    assert "1 row of crossmatched" in notes and "1 row of safety_stock" in notes
    with pytest.raises(InputError, match="column age: '6' is past max_age"):
        one_site(crossmatched=out(1, 6, 5))


def test_returns_that_overfill_a_site_leave_no_room_for_a_delivery():
    result = blood_routing.solve(one_site(crossmatched=out(2, 0, 44), transfusion_ratio=0.5))
    assert result.status == "optimal" and 1 not in set(result.tables["deliveries"]["day"])
    assert "A holds up to 22 units, above its target level of 20" in " ".join(result.notes)


def test_safety_stock_is_no_part_of_why_a_case_is_infeasible():
    case = one_site(max_age=0, supply=pd.DataFrame({"day": [1, 3], "units": 30}), safety_stock=safety(9))
    assert "Bank gets 4 units more on day 2" in " ".join(blood_routing.solve(case, "paper").notes)


@pytest.mark.parametrize("seed", mostly_slow(range(30), 6))
def test_a_plan_declares_just_what_the_verifier_finds(seed):
    case, rng = mid_operation(seed, days=5), np.random.default_rng(seed)
    possible = np.arange(case.ages)[:, None] <= np.arange(5)
    plan = Plan({}, rng.integers(0, 7, (4, case.ages, 5)) * possible)
    stock = blood_routing.verify(case, plan.tables(case)).tables["stock"]
    usable = (stock["left"] - stock["wasted"]).clip(lower=0).groupby([stock["site"], stock["day"]]).sum()
    usable = usable.unstack().reindex(index=case.places[1:], columns=range(1, 6)).fillna(0).to_numpy()
    assert case.safety.any()
    assert (plan.shortfall(case) == np.maximum(case.safety - usable, 0)).all()


@pytest.mark.parametrize("seed", mostly_slow(range(8), 2))
def test_the_methods_agree_in_mid_operation(seed):
    fast, paper = (blood_routing.solve(mid_operation(seed, sites=3), method) for method in METHODS)
    assert (fast.status, paper.status) == ("optimal", "optimal")
    assert fast.objective == pytest.approx(paper.objective, rel=1e-5)
    assert len({run.tables["safety_shortfall"]["units"].sum() for run in (fast, paper)}) == 1
