"""Plans from exports, among them four cases that blood routing cannot plan. The values are worked out by hand.

In those four, North and South need 6 units a day from Friday to Monday, and hold 12 at 0.50 a night. A tour of both
is 75 km, North alone 40 and South alone 60. The depot gets 20 units a day.
"""

from pathlib import Path

import pandas as pd
import pytest
from processes import in_process

from carechain import blood_service

CASES = Path(__file__).parent / "cases"
EXPORTS = Path(__file__).parents[2] / "data" / "blood-service" / "exports"


def solved(name, **changes):
    result = blood_service.solve(blood_service.load(CASES / name).replace(**changes))
    assert result.status == "optimal"
    return result


def test_ab_positive_red_cells_meet_no_other_demand():
    result = solved("blood-group", standard_substitutes="both", substitution_cost=0)
    assert result.tables["issues"].empty and result.tables["deliveries"].empty
    assert result.objective == pytest.approx(48 * 500)


def test_no_van_drives_on_sunday():
    # A site holds two days' demand, so Saturday must cover Sunday, and Friday and Monday need tours of their own.
    result = solved("closed-days")
    assert set(result.tables["routes"]["day"]) == {1, 2, 4}
    assert result.objective == pytest.approx(3 * 75 + 12 * 0.5)


def test_each_van_keeps_to_its_own_capacity():
    # The big van takes 12 to North twice, and the small one 8 to South three times.
    result = solved("two-vans")
    stops = result.tables["routes"].merge(result.tables["deliveries"], on=["day", "site"])
    loads = stops.groupby(["vehicle", "day"])["units"].sum()
    assert list(loads["Big"]) == [12, 12] and list(loads["Small"]) == [8, 8, 8]
    assert result.objective == pytest.approx(2 * 40 * 1.5 + 3 * 60 * 0.8 + 24 * 0.5)


def test_stock_by_unit():
    # Filling both sites on Friday takes 21 units, one more than there are. So North needs a third visit.
    result = solved("stock-by-unit")
    assert result.tables["expiring"].empty
    assert result.objective == pytest.approx(2 * 75 + 40 + 18 * 0.5)


@pytest.mark.parametrize(("expiry", "cost"), [("2027-01-07", 199), ("2027-01-09", 2 * 75 + 24 * 0.5)])
def test_the_missing_unit_is_picked_by_its_number_unless_it_has_expired(expiry, cost):
    stock = pd.read_csv(CASES / "stock-by-unit" / "stock.csv")
    stock.loc[len(stock)] = ["000417", "Centre", "O neg", expiry]
    result = solved("stock-by-unit", stock=stock)
    assert result.objective == pytest.approx(cost)
    assert ("000417" in set(result.tables["pick_list"]["unit"])) == (cost < 199)


def test_from_exports_to_a_drivers_sheet(tmp_path):
    assert in_process("check", "blood-service", EXPORTS, "--strict")[0] == 0
    code, _, errors = in_process("solve", "blood-service", EXPORTS, "--out", tmp_path / "week.xlsx")
    assert code == 0, errors
    sheets = pd.read_excel(tmp_path / "week.xlsx", sheet_name=None, dtype=str, engine="openpyxl")
    assert len(sheets["driver_sheets"]) and "3" not in set(sheets["driver_sheets"]["day"])
    picked = sheets["pick_list"]
    assert picked["unit"].str.fullmatch(r"000\d{5}").all()
    stock = pd.read_csv(EXPORTS / "stock.csv", dtype=str)
    assert set(stock.loc[stock["Status"] == "Quarantined", "Unit no"]).isdisjoint(picked["unit"])
