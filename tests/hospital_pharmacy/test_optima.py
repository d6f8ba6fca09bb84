import itertools

import numpy as np
import pytest
from hospital_pharmacy.small_hospitals import PAPERS_RULES, awkward, plain
from scipy.optimize import linprog
from tiers import mostly_slow

from carechain import hospital_pharmacy
from carechain.core import resources
from carechain.hospital_pharmacy import plans as goals

EXAMPLE = hospital_pharmacy.load(resources.shipped("data", "hospital-pharmacy", "example"), objective="cost")
REFERENCES = [
    ({}, 46_123.46),
    ({"order_window_weeks": 0}, 44_677.30),
    ({"pharmacy_expiry": False}, 38_373.03),
    (PAPERS_RULES, 38_502.41),
]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize(("settings", "optimum"), REFERENCES)
def test_each_method_reaches_the_references(settings, optimum, method):
    result = hospital_pharmacy.solve(EXAMPLE.replace(**settings), method, gap=1e-7)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, abs=0.01)


@pytest.mark.parametrize(("settings", "optimum"), REFERENCES)
def test_fast_brackets_the_references(settings, optimum):
    result = hospital_pharmacy.solve(EXAMPLE.replace(**settings), gap=0.03)
    assert result.status == "optimal" and result.bound <= optimum <= result.objective + 0.01


@pytest.mark.parametrize("method", mostly_slow(["fast", "paper"], 1))
def test_the_cover_rule_leaves_the_example_no_plan_in_date(method):
    result = hospital_pharmacy.solve(EXAMPLE.replace(cover_rule=True), method)
    assert result.status == "infeasible" and "It has one with cover_rule=no." in result.notes


def assert_brackets(result, exact, gap):
    sign, noise = 1 if exact.sense == "min" else -1, 1e-5 * max(1, abs(exact.objective))
    assert result.status == exact.status == "optimal"
    assert sign * result.bound <= sign * exact.objective + noise
    assert -noise <= sign * (result.objective - exact.objective) <= gap * abs(result.objective) + noise


@pytest.mark.parametrize(("seed", "rules"), mostly_slow([(0, {}), (3, {}), (15, PAPERS_RULES), (27, {})], 2))
def test_fast_is_within_its_gap_of_the_least_cost(seed, rules):
    case = awkward(seed, objective="cost", **rules)
    exact = hospital_pharmacy.solve(case, "paper", gap=1e-7)
    assert exact.costs["overtime"] > 0 and exact.costs["orders"] + exact.costs["expiry"] > 0
    assert_brackets(hospital_pharmacy.solve(case), exact, 0.01)


@pytest.mark.parametrize(
    ("seed", "rules", "solver"), mostly_slow([(34, PAPERS_RULES, "highs"), (28, {}, "scip")], 1)
)
def test_both_methods_find_the_same_goals_and_compromise(seed, rules, solver):
    case = awkward(seed, **rules)
    exact, result = (
        hospital_pharmacy.solve(case, "paper", gap=1e-7),
        hospital_pharmacy.solve(case, solver=solver),
    )
    assert_brackets(result, exact, 0.01)
    found = (run.tables["goals"][["aspiration", "tolerance"]].to_numpy() for run in (result, exact))
    assert next(found) == pytest.approx(next(found), rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("seed", [2])
def test_a_shortage_that_cannot_be_avoided_is_least(seed):
    case = awkward(seed, objective="shortage")
    drugs = case.drugs.assign(max_shortage_share=1, opening_warehouse=120)
    case = case.replace(drugs=drugs, offers=case.offers.assign(capacity=90))
    exact = hospital_pharmacy.solve(case, "paper", solver="scip", gap=1e-7)
    assert exact.objective > 1
    assert_brackets(hospital_pharmacy.solve(case), exact, 0.01)


def cheapest_with(orders, transfers):
    """`plain` under the paper's rules, with no shortage and these weeks, as an LP.

    Columns: orders, draws by batch, deliveries, overtime.
    """
    weeks, batches = np.arange(6), [(0, 9), *((week + 2, week + 5) for week in orders)]
    draws = [(b, t) for b, (first, last) in enumerate(batches) for t in transfers if first <= t <= last]
    columns = np.eye(len(orders) + len(draws) + 13)
    bought, drawn, issued, extra, (one,) = np.split(columns, np.cumsum([len(orders), len(draws), 6, 6]))
    moved, warehouse, received = np.zeros((3, 6, len(one)))
    rows, cost = [], 6 * bought.sum(axis=0) + 7 * len(orders) * one + 10 * extra.sum(axis=0)
    for b, ((first, last), size) in enumerate(zip(batches, [20 * one, *bought], strict=True)):
        out = np.zeros_like(moved)
        for (batch, week), column in zip(draws, drawn, strict=True):
            out[week] += column * (batch == b)
        left = size - out.cumsum(axis=0)
        moved += out
        warehouse += left * ((weeks >= first) & (weeks < last))[:, None]
        received[first] += size * (b > 0)
        rows.append(-left[-1])
        cost = cost + 3 * left[-1] * (last < 6)
    pharmacy = 10 * one + (moved - issued).cumsum(axis=0)
    hours = 0.1 * received + 0.05 * moved + np.outer(1.4 + 0.5 * np.isin(weeks, transfers), one)
    rows += [
        *-pharmacy,
        *pharmacy - 25 * one,
        *moved - 25 * one,
        *warehouse - 50 * one,
        *hours - extra - 3 * one,
    ]
    rows += [moved[week : week + 3].sum(axis=0) - warehouse[week] - pharmacy[week] for week in orders]
    bounds = [(0, 40)] * len(orders) + [(0, None)] * len(draws) + [(10, 10)] * 6 + [(0, None)] * 6 + [(1, 1)]
    found = linprog(
        cost + (0.1 * warehouse + 0.2 * pharmacy).sum(axis=0), rows, np.zeros(len(rows)), bounds=bounds
    )
    return found.fun if found.success else np.inf


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_the_optimum_is_the_best_of_all_patterns(method):
    spaced = [p for n in range(4) for p in itertools.combinations(range(6), n) if (np.diff(p) > 1).all()]
    best = min(
        cheapest_with(orders, transfers) for orders in [(), (0,), (1,), (2,), (3,)] for transfers in spaced
    )
    case = plain(**PAPERS_RULES).replace(drugs=plain().drugs.assign(max_shortage_share=0))
    assert hospital_pharmacy.solve(case, method, gap=1e-7).objective == pytest.approx(best)


@pytest.mark.parametrize(
    "change",
    mostly_slow(
        [
            lambda case: {"offers": case.offers[:0], "drugs": case.drugs.assign(opening_warehouse=45)},
            lambda case: {"demand": case.demand.assign(units=0)},
            lambda case: {"demand": case.demand[:1]},
            lambda case: {"drugs": case.drugs.assign(warehouse_capacity=1e12, pharmacy_capacity=1e12)},
            lambda case: {"drugs": case.drugs.assign(max_shortage_share=1), "review_gap_weeks": 50},
            lambda case: {"drugs": case.drugs.assign(max_shortage_share=0), "cost_tolerance_ratio": 2},
        ],
        3,
    ),
)
def test_the_methods_agree_at_the_edges(change):
    case = plain(objective="compromise")
    case = case.replace(**change(case))
    assert_brackets(hospital_pharmacy.solve(case), hospital_pharmacy.solve(case, "paper", gap=1e-7), 0.01)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_no_time_gives_no_plan(method):
    assert hospital_pharmacy.solve(awkward(40), method, time_limit=1e-6).status == "no_solution"


def test_provisional_goals_claim_no_bound(monkeypatch):
    monkeypatch.setattr("carechain.hospital_pharmacy.plans.PAYOFF_SHARE", 1e-9)
    result = hospital_pharmacy.solve(awkward(3, order_cost=81), time_limit=1000)
    assert (result.status, result.bound, result.verified) == ("feasible", 1, True)
    assert "provisional" in result.notes[0]


def in_currency(case, rate):
    drugs, offers = case.drugs, case.offers
    drugs[["warehouse_holding", "pharmacy_holding", "expiry_cost"]] *= rate
    offers[["price", "transport_cost"]] *= rate
    fees = {name: rate * case.parameters[name] for name in ("order_cost", "overtime_cost")}
    return case.replace(drugs=drugs, offers=offers, **fees)


@pytest.mark.parametrize(
    ("rate", "solver"), mostly_slow([(1e-8, "highs"), (1e6, "scip"), (1e10, "highs")], 1)
)
def test_the_currency_changes_no_compromise(rate, solver):
    case = plain(objective="compromise", pessimistic=0.8, optimistic=1.1)
    usual = hospital_pharmacy.solve(case, "paper", gap=1e-6)
    result = hospital_pharmacy.solve(in_currency(case, rate), "paper", solver=solver, gap=1e-6)
    assert result.status == "optimal" and result.objective == pytest.approx(usual.objective, abs=1e-5)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_nines_are_no_limit(method):
    def least_cost(limit):
        drugs = plain().drugs.assign(
            warehouse_capacity=limit, pharmacy_capacity=limit, shelf_life_weeks=limit
        )
        offers = plain().offers.assign(capacity=limit, life_weeks=limit)
        case = plain(regular_h=limit).replace(drugs=drugs, offers=offers)
        return hospital_pharmacy.solve(case, method, gap=1e-7).objective

    assert least_cost(999_999_999) == pytest.approx(least_cost(200))


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_no_ward_goes_short_where_stock_is_free(method):
    drugs = plain().drugs.assign(opening_warehouse=50, warehouse_holding=0, pharmacy_holding=0)
    result = hospital_pharmacy.solve(plain(overtime_cost=0, review_gap_weeks=0).replace(drugs=drugs), method)
    assert (result.objective, result.tables["stock"]["short"].sum()) == (0, 0)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_the_least_shortage_comes_at_the_least_cost(method):
    full = hospital_pharmacy.solve(
        plain().replace(drugs=plain().drugs.assign(max_shortage_share=0)), gap=1e-7
    )
    result = hospital_pharmacy.solve(plain(objective="shortage"), method)
    assert result.costs.sum() == pytest.approx(full.objective, rel=0.01)


def test_goals_that_do_not_conflict_take_no_tolerance_from_the_gap():
    payoff = goals.payoff_frame([(1000.0, 0.0), (1002.0, 0.0)], [995.0, 0.0])
    assert goals.goals_from(plain(), payoff, "optimal").by_name["cost"].tolerance == 1000
    case = plain(objective="compromise", pessimistic=0.8, optimistic=1.1)
    result = hospital_pharmacy.solve(case.replace(drugs=case.drugs.assign(max_shortage_share=0)))
    assert 0.8 < result.objective < 1 and "do not conflict" in result.notes[0]
