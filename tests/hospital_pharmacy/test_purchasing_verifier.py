import pandas as pd
import pytest
from hospital_pharmacy.tiny_formularies import LINE_COST, budgets, storages, tables

from carechain import hospital_pharmacy

DEMAND = {"Insulin": [10, 10, 10], "Vaccine": [0, 4, 4], "Saline": [0, 0, 20]}
ORDERS = [("Insulin", "S", 1, 30), ("Vaccine", "S", 1, 8), ("Saline", "T", 2, 20)]
TRANSFERS = [("Insulin", 1, 15), ("Insulin", 2, 15), ("Vaccine", 2, 8), ("Saline", 3, 20)]


def at_every_limit(scale=1):
    """S's order is worth 120 + 80 and spends 230, and T's 20 and 30. The fridge holds 40, 20 + 2 and nothing."""
    offers = [
        {"drug": "Insulin", "price": 4 * scale, "transport_cost": scale, "min_units": 30},
        {"drug": "Vaccine", "price": 10 * scale, "min_units": 8, "lead_weeks": 1},
        {"drug": "Saline", "supplier": "T", "price": scale, "transport_cost": scale / 2, "lead_weeks": 1},
    ]
    suppliers = [
        {"order_cost": 15, "min_order_value": 200 * scale},
        {"supplier": "T", "lead_weeks": 2, "order_cost": 7, "min_order_value": 20 * scale},
        {"supplier": "Unused", "order_cost": 1000, "min_order_value": 1000},
    ]
    return tables(
        DEMAND,
        offers,
        suppliers,
        {"Insulin": {"storage": "fridge", "volume": 2}, "Vaccine": {"storage": "Fridge", "volume": 0.5}},
        budget=budgets((1, 1, 230 * scale), (2, 9, 30 * scale), (1, 2, 260 * scale)),
        storage=storages(fridge=40),
    )


def plan(orders=ORDERS, transfers=TRANSFERS):
    return {
        "orders": pd.DataFrame(orders, columns=["drug", "supplier", "week", "units"]),
        "transfers": pd.DataFrame(transfers, columns=["drug", "week", "units"]),
        "deliveries": at_every_limit()["demand"],
    }


def verified(given, **changes):
    return hospital_pharmacy.verify(hospital_pharmacy.load(given), plan(**changes))


def test_a_plan_exactly_at_every_limit_passes_and_is_priced_as_on_paper():
    check = verified(at_every_limit())
    assert check.ok
    assert check.costs["orders"] == 3 * LINE_COST + 15 + 7
    assert check.objective == 260 + check.costs["orders"]
    orders = check.tables["supplier_orders"][["week", "supplier", "lines", "value"]]
    assert orders.to_numpy().tolist() == [[1, "S", 2, 200], [2, "T", 1, 20]]
    assert check.tables["spending"][["spent", "left"]].to_numpy().tolist() == [[230, 0], [30, 0], [260, 0]]
    assert check.tables["storage_use"]["volume"].tolist() == [40, 22, 0]


@pytest.mark.parametrize(
    ("cell", "value", "rule", "said"),
    [
        (("offers", 1, "min_units"), 9, "least quantity", ["week 1", "Vaccine", "8 units", "of 9"]),
        (("suppliers", 0, "min_order_value"), 201, "least order value", ["week 1", "to S", "200", "201"]),
        (("suppliers", 1, "min_order_value"), 25, "least order value", ["week 2", "to T", "20", "25"]),
        (("budget", 0, "amount"), 218, "budget", ["week 1", "is 12", "230", "218"]),
        (("budget", 1, "amount"), 0, "budget", ["weeks 2 to", "is 30"]),
        (("budget", 2, "amount"), 259, "budget", ["weeks 1 to 2", "is 1", "260", "259"]),
        (("storage", 0, "capacity"), 39, "shared storage", ["week 1", "fridge", "40", "39"]),
        (("drugs", 1, "volume"), 6, "shared storage", ["week 2", "fridge", "44", "40"]),
        (("offers", 1, "lead_weeks"), 2, "warehouse stock", ["week 2", "Vaccine", "8 units"]),
    ],
)
def test_a_broken_rule_is_named_with_its_amounts(cell, value, rule, said):
    given, (table, row, column) = at_every_limit(), cell
    given[table].loc[row, column] = value
    (violation,) = verified(given).violations
    assert violation.rule == rule
    assert [part for part in said if part not in violation.message] == []


def test_without_its_own_lead_an_offer_takes_the_suppliers():
    given = at_every_limit()
    given["offers"].loc[2, "lead_weeks"] = None
    assert verified(given).rules == {"horizon", "warehouse stock"}


def test_each_weeks_order_pays_the_supplier_and_must_reach_its_least_value():
    given = at_every_limit()
    given["offers"].loc[1, "lead_weeks"] = 0
    given["budget"]["amount"] = 1000
    check = verified(given, orders=[ORDERS[0], ("Vaccine", "S", 2, 8), ORDERS[2]])
    assert [violation.rule for violation in check.violations] == ["least order value"] * 2
    assert check.costs["orders"] == 3 * LINE_COST + 2 * 15 + 7


def test_a_line_of_no_units_is_no_order():
    check = verified(at_every_limit(), orders=[*ORDERS, ("Insulin", "S", 3, 0)])
    assert check.ok and check.costs["orders"] == 3 * LINE_COST + 15 + 7


def test_what_is_on_order_takes_room_but_no_money():
    given = at_every_limit()
    given["on_order"] = pd.DataFrame([{"drug": "Insulin", "supplier": "S", "arrival_week": 2, "units": 10}])
    check = verified(given)
    assert check.rules == {"shared storage"} and check.tables["storage_use"]["volume"].tolist() == [
        40,
        42,
        20,
    ]


def test_a_lot_takes_no_room_at_the_end_of_its_last_week():
    given = at_every_limit()
    given["stock"] = pd.DataFrame([{"drug": "Vaccine", "life_weeks": 1, "units": 50}])
    assert verified(given).ok


@pytest.mark.parametrize("scale", [1e6, 1e-3])
@pytest.mark.parametrize(
    ("table", "column", "factor", "rule"),
    [("budget", "amount", 0.999, "budget"), ("suppliers", "min_order_value", 1.001, "least order value")],
)
def test_a_thousandth_is_seen_in_any_currency(scale, table, column, factor, rule):
    given = at_every_limit(scale)
    assert verified(given).ok
    given[table][column] = given[table][column] * factor
    assert verified(given).rules == {rule}


def test_rationing_lifts_the_shortage_cap_of_all_but_vital_drugs():
    given, nothing = at_every_limit(), {name: rows.iloc[:0] for name, rows in plan().items()}
    check = hospital_pharmacy.verify(hospital_pharmacy.load(given, objective="ration"), nothing)
    assert check.ok and check.objective == 58 and check.costs.sum() == 0
    given["drugs"]["vital"] = [False, False, True]
    (violation,) = hospital_pharmacy.verify(
        hospital_pharmacy.load(given, objective="ration"), nothing
    ).violations
    assert violation.rule == "shortage cap" and "Saline is 20 units short" in violation.message


@pytest.mark.parametrize("suffix", ["", ".xlsx"])
def test_a_case_and_its_plan_with_the_new_tables_save_and_load(suffix, tmp_path):
    case = hospital_pharmacy.load(at_every_limit())
    result = hospital_pharmacy.solve(case)
    again = hospital_pharmacy.load(case.save(tmp_path / f"case{suffix}"))
    check = hospital_pharmacy.verify(again, result.save(tmp_path / f"plan{suffix}"))
    assert check.ok and not check.doubts and check.objective == pytest.approx(result.objective)
    for name in ("supplier_orders", "spending", "storage_use"):
        pd.testing.assert_frame_equal(check.tables[name], result.tables[name])
