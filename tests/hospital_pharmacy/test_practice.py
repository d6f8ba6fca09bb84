"""Whole packs, a safety stock and a running start."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hospital_pharmacy.small_hospitals import plain

from carechain import hospital_pharmacy

FULL = plain().replace(drugs=plain().drugs.assign(max_shortage_share=0))


def rows(**columns):
    return pd.DataFrame({"drug": "Aspirin"} | {name: np.atleast_1d(v) for name, v in columns.items()})


def solve(case, method="paper"):
    return hospital_pharmacy.solve(case, method, gap=1e-7)


def broken(case, result, **tables):
    return hospital_pharmacy.verify(case, result.tables | tables).rules


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_orders_are_whole_packs(method):
    case = FULL.replace(offers=FULL.offers.assign(pack_units=12))
    loose, packed = solve(FULL), solve(case, method)
    assert [run.tables["orders"]["units"].tolist() for run in (loose, packed)] == [pytest.approx([30]), [36]]
    assert broken(case, loose) == {"whole packs"}


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_pack_larger_than_all_demand_is_bought(method):
    offers = FULL.offers.assign(pack_units=500, capacity=1000)
    case = FULL.replace(offers=offers, drugs=FULL.drugs.assign(warehouse_capacity=1000))
    assert solve(case, method).tables["orders"]["units"].tolist() == [500]


def test_a_pack_that_no_order_can_hold_is_named():
    result = solve(FULL.replace(offers=FULL.offers.assign(pack_units=41)))
    assert result.status == "infeasible" and "one pack is more" in result.notes[-1]


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_safety_stock_that_can_be_kept_is(method):
    case = FULL.replace(safety_stock=rows(week=[5, 6], units=[0, 4], in_pharmacy=[3, 0]))
    result = solve(case, method)
    stock = result.tables["stock"].set_index("week")
    assert stock.at[5, "pharmacy"] >= 3 and stock.loc[6, ["warehouse", "pharmacy"]].sum() == pytest.approx(4)
    assert result.tables["safety_shortfall"].empty and not result.notes
    assert broken(case, solve(FULL)) == {"safety shortfall"}


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_safety_stock_out_of_reach_is_neared_and_declared(method):
    # Nothing arrives before week 3, so weeks 1 and 2 end with 20 and 10. One order of 40 leaves 10 at the end.
    case = FULL.replace(safety_stock=rows(week=[np.nan, 1], units=[15, 21]))
    result = solve(case, method)
    missed = result.tables["safety_shortfall"]
    assert result.status == "optimal" and "safety stock of Aspirin is not kept in 3 weeks" in result.notes[0]
    assert dict(zip(missed["week"], missed["units"], strict=True)) == pytest.approx({1: 1, 2: 5, 6: 5})
    assert broken(case, result, safety_shortfall=missed.assign(units=1)) == {"safety shortfall"}


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_stock_in_hand_and_on_its_way_is_free_but_ages(method):
    case = FULL.replace(
        drugs=FULL.drugs.assign(opening_warehouse=0),
        pharmacy_expiry=False,
        stock=rows(life_weeks=[1, 9], units=[30, 5]),
        on_order=rows(supplier=["South", "North"], arrival_week=[3, 9], units=[20, 7]),
    )
    result = solve(case, method)
    stock = result.tables["stock"]
    assert result.tables["orders"].empty and "on_order, 1 row past the last week" in result.notes[-1]
    assert stock["received"].tolist() == [0, 0, 20, 0, 0, 0]
    assert stock["expired"].tolist() == pytest.approx([5, 0, 0, 0, 0, 0])  # a transfer is 25 at most
    # In date, only week 1 can use the old batch. The 10 in the pharmacy, 5 and 20 leave 15 to buy.
    dated = solve(case.replace(pharmacy_expiry=True), method)
    assert dated.tables["stock"]["expired"].tolist() == pytest.approx([20, 0, 0, 0, 0, 0])
    assert dated.tables["orders"]["units"].sum() == pytest.approx(15)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_the_last_order_and_transfer_hold_the_next_back(method):
    drugs = FULL.drugs.assign(weeks_since_order=1, weeks_since_transfer=1)
    case = FULL.replace(drugs=drugs, suppliers=FULL.suppliers.assign(lead_weeks=0), weeks_elapsed=1)
    result = solve(case, method)
    assert result.tables["orders"]["week"].min() == 4 and result.tables["transfers"]["week"].min() == 2
    early = {
        name: result.tables[name].assign(week=lambda t: t["week"] - 1) for name in ("orders", "transfers")
    }
    assert {"order window", "review gap"} <= broken(case, result, **early)


def test_the_windows_of_a_running_start_are_those_of_the_whole_history():
    for elapsed, since, week in itertools.product(range(5), (1, 2, 4), range(5)):
        case = FULL.replace(drugs=FULL.drugs.assign(weeks_since_order=since), weeks_elapsed=elapsed)
        shared = any(start <= elapsed - since and elapsed + week <= start + 3 for start in range(-6, 12, 3))
        assert case.may_order[0, week] == (not shared)
        together = (case.order_spans[:, 0] & case.order_spans[:, week]).any()
        assert together == any(start <= elapsed and elapsed + week <= start + 3 for start in range(0, 12, 3))


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_the_safety_stock_comes_before_the_least_shortage(method):
    # The 30 units in stock would meet all demand, and no more can be bought.
    case = plain(objective="shortage")
    case = case.replace(
        demand=case.demand.head(3),
        offers=case.offers.assign(capacity=0),
        safety_stock=rows(units=5),
        review_gap_weeks=0,
    )
    result = solve(case, method)
    assert (result.objective, len(result.tables["safety_shortfall"])) == (pytest.approx(5, abs=1e-4), 0)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_solvers_slack_is_no_shortfall(solver):
    # Week 1 misses by so much that even a tiny share of it would show in week 6, which can be kept.
    case = FULL.replace(safety_stock=rows(week=[1, 6], units=[140_020, 4]))
    missed = hospital_pharmacy.solve(case, "paper", solver=solver).tables["safety_shortfall"]
    assert dict(zip(missed["week"], missed["units"], strict=True)) == pytest.approx({1: 140_000})
