"""What expires at the depot has no cost, but is counted and shown."""

from pathlib import Path

import pandas as pd
import pytest

from carechain import blood_routing, uncertain_demand
from carechain.blood_routing import plots

CASE = blood_routing.load(Path(__file__).parents[1] / "cases" / "rules" / "depot-waste")
SAID = "12 units at the depot (15.0% of its supply, not in the cost) and 0 at the sites"


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_it_is_in_the_plan_and_its_summary_but_not_in_the_cost(method):
    result = blood_routing.solve(CASE, method)
    assert (result.status, result.objective, result.costs["waste"]) == ("optimal", pytest.approx(199), 0)
    wasted = result.tables["stock"].groupby("site")["wasted"].sum()
    assert wasted.to_dict() == {"Centre": 12, "North": 0, "South": 0}
    assert SAID in result.summary() and SAID in " ".join(result.to_dict()["notes"])
    assert not result.doubts


def test_the_verifier_counts_it_in_a_saved_plan(tmp_path):
    check = blood_routing.verify(CASE, blood_routing.solve(CASE).save(tmp_path / "plan"))
    assert check.ok and SAID in repr(check) and SAID in check._repr_html_()


def test_a_plan_that_ships_nothing_loses_all_but_the_last_supply():
    case = CASE.replace(stock=pd.DataFrame({"site": ["Centre", "North"], "age": 1, "units": [20, 9]}))
    nothing = {name: table.head(0) for name, table in blood_routing.solve(CASE).tables.items()}
    check = blood_routing.verify(case, nothing)
    assert (
        "80 units at the depot (80.0% of its supply and opening stock, not in the cost) and 3 at"
        in check.notes[0]
    )
    assert check.costs["waste"] == 3 * 200


def test_a_sweep_lists_it_beside_the_sites_waste():
    table = blood_routing.sweep(CASE, {"max_age": [1, 9]}, jobs=1)
    assert table[["wasted", "wasted_at_depot"]].to_numpy().tolist() == [[0, 12], [0, 0]]
    assert table["note"].str.contains("Expired").tolist() == [True, False]


def test_the_picture_has_both():
    (ax,) = plots.waste(CASE, blood_routing.solve(CASE)).axes
    assert [sum(bar.get_height() for bar in bars) for bars in ax.containers] == [0, 12]


def test_a_backtest_counts_what_the_verifier_does(tmp_path):
    history = uncertain_demand.generate(days=22).replace(max_age=2)
    history = history.replace(supply=history.supply.assign(units=200))
    test = blood_routing.backtest(history, 15, 3, policies=["planned", "rule"])
    for name, run in test.runs.items():
        depot = run.depot
        assert (
            depot["opening"] + depot["arrived"] == depot[["shipped", "wasted", "closing"]].sum(axis=1)
        ).all()
        days = {"demand": history.demand, "supply": history.supply} | run.plan
        days = {
            n: rows[rows["day"] >= 15].assign(day=lambda rows: rows["day"] - 14) for n, rows in days.items()
        }
        replayed = history.replace(demand=days.pop("demand"), supply=days.pop("supply"))
        stock = blood_routing.verify(replayed, days).tables["stock"]
        wasted = stock["wasted"][stock["site"] == history.depot].sum()
        assert depot["wasted"].sum() == wasted > 0
        assert test.to_dict()["policies"][name]["depot_waste_share"] == pytest.approx(wasted / (8 * 200))
    assert "depot_waste_share" in repr(test)
    saved = pd.read_csv(test.save(tmp_path / "done") / "depot_stock.csv")
    assert saved["wasted"].sum() == test.runs["planned"].depot["wasted"].sum()
