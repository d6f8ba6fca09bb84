import numpy as np
import pytest
from engines.hospital_pharmacy.rules_in_play import running, short_lived
from hospital_pharmacy.by_lot import issued_past_date
from hospital_pharmacy.small_hospitals import PAPERS_RULES, awkward, plain
from tiers import mostly_slow

from carechain import hospital_pharmacy
from carechain.core.solvers.options import Options
from carechain.engines.hospital_pharmacy import decomposition, engine
from carechain.engines.hospital_pharmacy.drug import drugs_of
from carechain.engines.hospital_pharmacy.pricing import Prices, Relaxation
from carechain.hospital_pharmacy import claims
from carechain.hospital_pharmacy import plans as goals


def shortfall(result):
    missed = result.tables.get("safety_shortfall")
    return 0 if missed is None else missed[["units", "in_pharmacy"]].to_numpy().sum()


@pytest.mark.parametrize(
    ("make", "seed", "rules"),
    mostly_slow(
        [
            (running, 1, {"cover_rule": True}),
            (running, 58, PAPERS_RULES),
            (running, 64, {}),
            (short_lived, 3, {}),
        ],
        2,
    ),
)
def test_the_search_alone_proves_the_optimum_with_every_rule_in_play(make, seed, rules, monkeypatch):
    case = make(seed, regular_h=100, **rules)
    exact = hospital_pharmacy.solve(case, "paper", gap=1e-7)
    monkeypatch.setattr(decomposition.Pool, "solve_whole", None)
    draft = engine.solve(case, Options(gap=1e-6))
    check = hospital_pharmacy.verify(case, draft.tables)
    assert draft.status == exact.status == "optimal" and not check.violations
    assert draft.objective == pytest.approx(check.objective, rel=1e-8)
    assert draft.objective == pytest.approx(exact.objective, rel=1e-5)
    assert shortfall(draft) == pytest.approx(shortfall(exact), abs=1e-3)


@pytest.mark.parametrize(("seed", "rules"), [(0, {}), (15, PAPERS_RULES)])
def test_prices_alone_bound_the_least_cost(seed, rules, monkeypatch):
    case = awkward(seed, objective="cost", **rules)
    exact = hospital_pharmacy.solve(case, "paper", gap=1e-7)
    assert exact.costs["overtime"] > 0
    monkeypatch.setattr(decomposition.Pool, "solve_whole", lambda pool, aim, options: pool.answer(aim, 0))
    assert (
        0.9 * exact.objective <= engine.solve(case, Options(gap=1e-3)).bound <= exact.objective * (1 + 1e-7)
    )


def test_the_first_bound_buys_whole_packs_in_place_of_stock_that_expires():
    # Of the 30 in stock only 20 can be used in their two weeks, so the other 40 take two packs and not one.
    case = plain(order_window_weeks=0, review_gap_weeks=0)
    drugs = case.drugs.assign(shelf_life_weeks=2, max_shortage_share=0)
    (drug,) = drugs_of(case.replace(drugs=drugs, offers=case.offers.assign(pack_units=30, capacity=90)))
    assert drug.too_old(drug.need) * drug.unit == pytest.approx([0, 10, 10, 10, 10, 10])
    lp = Relaxation(drug)
    lp.price(Prices(1, 0, np.zeros(drug.weeks)))
    _, point = lp.solve(lp.model.bounds(), rounds=4)
    assert point[lp.model.packs].sum() == pytest.approx(2)


def test_stock_that_is_free_to_use_leaves_nobody_short():
    case = plain(regular_h=100)
    drugs = case.drugs.assign(opening_warehouse=50, warehouse_holding=0, pharmacy_holding=0)
    result = hospital_pharmacy.solve(case.replace(drugs=drugs))
    assert result.objective == 0 and result.tables["stock"]["short"].sum() == 0


def test_the_least_shortage_is_met_at_the_least_cost():
    case = plain(objective="shortage")
    cheapest = case.replace(objective="cost", drugs=case.drugs.assign(max_shortage_share=0))
    result, least = (hospital_pharmacy.solve(each) for each in (case, cheapest))
    assert result.objective == 0 and result.costs.sum() == pytest.approx(least.objective, rel=0.01)


def test_a_sweep_has_no_dominated_row(monkeypatch, tmp_path):
    monkeypatch.setenv("CARECHAIN_CACHE", str(tmp_path))
    case = hospital_pharmacy.generate(2, drugs=4, wards=3, weeks=12)
    grid = {"gamma": [0.1, 0.9], "theta_cost": [0.3, 0.7], "alpha": [0.2, 0.8]}
    rows = hospital_pharmacy.sweep(case, grid, jobs=1, gap=0.02)
    assert (rows["status"] == "optimal").all() and (rows["gap"] <= 0.02).all()
    assert rows["shortage"].nunique() > 2 and not claims.dominated(rows).any()
    monkeypatch.setattr(decomposition.Pool, "solve", None)  # the second time, all comes from the cache
    assert hospital_pharmacy.sweep(case, grid, jobs=1, gap=0.02).equals(rows)


def test_the_plan_does_not_depend_on_the_cores(monkeypatch):
    case, plans = hospital_pharmacy.generate(drugs=3, wards=2, weeks=16, objective="cost"), []
    for jobs in "12":
        monkeypatch.setenv("CARECHAIN_JOBS", jobs)
        plans.append(hospital_pharmacy.solve(case).tables["transfers"])
    assert plans[0].equals(plans[1])


@pytest.mark.slow
def test_the_shipped_case_is_proven_at_full_size(monkeypatch):
    monkeypatch.setenv("CARECHAIN_JOBS", "1")
    result = hospital_pharmacy.solve(hospital_pharmacy.load(objective="cost"))
    assert result.status == "optimal" and result.gap <= 0.01
    assert result.costs["overtime"] > 0 and result.costs["purchase"] > 0.985 * result.objective
    assert issued_past_date(hospital_pharmacy.load(), result.tables) == pytest.approx(0, abs=1e-3)


def test_a_payoff_table_without_time_for_a_plan_leaves_the_case_its_own(monkeypatch):
    monkeypatch.setattr(engine, "goals_of", lambda *_: goals.Goals("no_solution"))
    result = hospital_pharmacy.solve(awkward(3))
    assert (result.status, result.bound, result.verified) == ("feasible", 1, True)
    assert "provisional" in result.notes[0] and "payoff" not in result.details
    assert result.tables["goals"].set_index("goal").loc["shortage", "aspiration"] == 0


def test_a_plan_that_meets_provisional_goals_is_not_optimal(monkeypatch):
    monkeypatch.setattr(goals, "PAYOFF_SHARE", 1e-9)
    case = plain(objective="compromise", order_cost=13)
    case = case.replace(drugs=case.drugs.assign(max_shortage_share=0))
    result = hospital_pharmacy.solve(case, time_limit=1000)
    assert (result.status, result.objective) == ("feasible", pytest.approx(1))


def test_an_unproven_shortfall_of_safety_stock_is_not_optimal(monkeypatch):
    found = engine.least_shortfall
    monkeypatch.setattr(engine, "least_shortfall", lambda *given: found(*given)._replace(proven=False))
    result = hospital_pharmacy.solve(running(1))
    assert (result.status, result.gap <= 0.01) == ("feasible", True)
    assert "not proven least" in result.notes[0]
