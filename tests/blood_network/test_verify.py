import numpy as np
import pandas as pd
import pytest

from carechain import blood_network
from carechain.blood_network import objectives

COLUMNS = {table.name: [column.name for column in table.columns] for table in blood_network.Case.schema.plan}
LINKS = [("a", "s1", 1), ("a", "s2", 1), ("a", "old", 9), ("b", "new", 2), ("s1", "old", 3), ("s2", "old", 3)]
CASE = blood_network.load(
    {
        "parameters": {"mobile_units": 1, "centres_per_hospital": 1, "min_donation": 2},
        "donors": pd.DataFrame({"donor": ["a", "b"], "importance": [5, 7]}),
        "mobile_sites": pd.DataFrame({"site": ["s1", "s2"], "capacity": [8, 8]}),
        "centres": pd.DataFrame(
            {"centre": ["old", "new"], "capacity": [1, None], "opening_cost": [None, 100]}
        ),
        "hospitals": pd.DataFrame({"hospital": ["h", "k"], "capacity": [2, None]}),
        "supply": pd.DataFrame({"donor": ["a", "a", "b"], "period": [1, 2, 1], "units": [10, 10, 4]}),
        "demand": pd.DataFrame(
            {"hospital": ["h", "h", "k"], "period": [1, 2, 1], "units": [4, 10, 5], "holding_cost": 6}
        ),
        "links": pd.DataFrame([*LINKS, ("old", "h", 4), ("new", "k", 5)], columns=["from", "to", "cost"]),
        "moves": pd.DataFrame({"from": ["s1", "s2"], "to": ["s2", "s1"], "cost": [20, 30]}),
    }
)
PLAN = {
    "openings": [("new",)],
    "placements": [(1, 1, "s1"), (2, 1, "s2")],
    "assignments": [(1, "a", "s1"), (2, "a", "s2"), (1, "b", "new")],
    "flows": [
        (1, "a", "s1", 8), (1, "s1", "old", 8), (1, "old", "h", 5), (1, "b", "new", 4), (1, "new", "k", 4),
        (2, "a", "s2", 3), (2, "s2", "old", 3), (2, "old", "h", 4),
    ],
    "reserves": [],
}  # fmt: skip


def check(case=CASE, **changes):
    return blood_network.verify(
        case, {n: pd.DataFrame(rows, columns=COLUMNS[n]) for n, rows in (PLAN | changes).items()}
    )


def flows(*changed):
    return {"flows": list(({row[:3]: row for row in [*PLAN["flows"], *changed]}).values())}


def test_a_plan_priced_on_paper():
    found = check()
    assert found.ok
    costs = {"collection": 19, "transfer": 33, "delivery": 56, "holding": 6, "opening": 100, "moves": 20}
    assert found.costs.to_dict() == costs
    assert objectives(found) == pytest.approx({"shortage": 1 / 5 + 5 / 10, "coverage": 17, "cost": 234})
    old = found.tables["throughput"].query("place == 'old'")
    assert old[["stock", "discarded"]].to_numpy().tolist() == [[1, 2], [0, 0]]


OVERFULL = CASE.replace(hospitals=CASE.hospitals.assign(stock=[9, 0]))  # h needs 4, and has room for 2


def test_a_hospital_may_keep_its_opening_stock_but_add_nothing():
    assert check(OVERFULL, **flows((1, "old", "h", 0))).ok
    assert check(OVERFULL, **flows((1, "old", "h", 1))).rules == {"hospital capacity"}
    assert check(OVERFULL, **flows((1, "old", "h", 0)), reserves=[(1, "h", 6)]).rules == {"hospital capacity"}


@pytest.mark.parametrize("whole_units", [False, True])
@pytest.mark.parametrize("method", ["fast", "paper"])
def test_an_overfull_hospital_gets_nothing_until_there_is_room(method, whole_units):
    result = blood_network.solve(OVERFULL.replace(whole_units=whole_units), method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1 / 5))
    to_h = result.tables["flows"].query("to == 'h'")
    assert to_h[["period", "units"]].to_numpy().tolist() == [[2, pytest.approx(5)]]
    assert "leaves h above capacity" in " ".join(result.notes)


def test_a_reserve_moves_shortage_between_periods():
    assert check(reserves=[(1, "h", 2)]).objective == pytest.approx(1 / 4 + 4 / 10)


@pytest.mark.parametrize(
    ("rule", "changes"),
    [
        ("horizon", flows((3, "old", "h", 1))),
        ("link", flows((1, "old", "k", 1))),
        ("link", {"assignments": [*PLAN["assignments"], (2, "b", "h")]}),
        ("negative units", flows((2, "new", "k", -1))),
        ("negative units", {"reserves": [(1, "h", -1)]}),
        ("mobile units", {"placements": [*PLAN["placements"], (1, 2, "s2")]}),
        ("mobile units", {"placements": [(1, 1, "s1"), (2, 2, "s2")]}),
        ("one unit per site", {"placements": [*PLAN["placements"], (1, 2, "s1")]}),
        ("occupied site", {"placements": [(1, 1, "s1"), (2, 1, "s1")]}),
        ("open centre", {"openings": []}),
        ("backup", {"openings": []}),
        ("one destination", {"assignments": [*PLAN["assignments"], (1, "a", "old")]}),
        ("donation needs an assignment", {"assignments": PLAN["assignments"][1:]}),
        ("min donation", flows((1, "b", "new", 1), (1, "new", "k", 1))),
        ("supply", flows((1, "b", "new", 5))),
        ("site capacity", flows((1, "a", "s1", 9))),
        ("site balance", flows((2, "s2", "old", 4))),
        ("centre stock", flows((2, "old", "h", 5))),
        ("hospital capacity", flows((1, "old", "h", 7))),
        ("reserve", {"reserves": [(1, "k", 5)]}),
    ],
)
def test_each_broken_rule_is_named(rule, changes):
    assert rule in check(**changes).rules


@pytest.mark.parametrize(
    ("rule", "setting"),
    [
        ("max shortage", {"max_shortage": 0.69}),
        ("min coverage", {"min_coverage": 18}),
        ("backup", {"backup_max_cost": 4}),
    ],
)
def test_each_parameter_is_enforced(rule, setting):
    assert check(CASE.replace(**setting)).rules == {rule}


def test_fractions_break_only_whole_units():
    for changes in (flows((1, "new", "k", 3.5)), {"reserves": [(1, "k", 0.5)]}):
        assert check(**changes).ok
        assert check(CASE.replace(whole_units=True), **changes).rules == {"whole units"}


def test_random_plans_never_crash():
    rng = np.random.default_rng(0)
    places = ["a", "b", "s1", "s2", "old", "new", "h", "k"]

    def rows(key, *columns):
        drawn = [tuple(rng.choice(column).item() for column in columns) for _ in range(rng.integers(6))]
        return list({row[:key]: row for row in drawn}.values())

    periods, units = [-1, 1, 2, 10**9], [-3, 0, 0.5, 7, 1e12]
    for _ in range(25):
        found = check(
            openings=rows(1, ["old", "new"]),
            placements=rows(2, periods, [0, 1, 2], ["s1", "s2"]),
            assignments=rows(3, periods, ["a", "b"], places),
            flows=rows(3, periods, places, places, units),
            reserves=rows(2, periods, ["h", "k"], units),
        )
        assert not found.ok and np.isfinite([found.objective, *found.costs]).all()


@pytest.mark.parametrize("name", ["plan", "plan.xlsx"])
def test_a_saved_plan_reads_back(tmp_path, name):
    result = blood_network.solve(CASE)
    found = blood_network.verify(CASE, result.save(tmp_path / name))
    assert found.ok and objectives(found) == pytest.approx(objectives(result))
