"""Pricing a log of past deliveries, against prices worked out by hand."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from carechain import InputError, blood_service, cli
from carechain.core.resources import shipped

EXPORTS = shipped("data", "blood-service") / "exports"
O_NEG, A_POS = "red cells O-", "red cells A+"


def frame(titles, *rows):
    return pd.DataFrame(list(rows), columns=titles.split())


def log_of(*rows):
    return frame("day site product units", *rows)


def small(**changes):
    """North is 10 km away and South 20, and they are 25 apart. The week starts on a Monday."""
    places = ["Centre", "North", "South"]
    tables = {
        "parameters": {"depot": "Centre", "start_date": "2027-03-01"},
        "products": frame("product shelf_life_days waste_cost shortage_cost", ("red cells", 35, 100, 500)),
        "substitutes": frame("needed given cost", (A_POS, O_NEG, 7)),
        "sites": frame("site capacity", ("North", 30), ("South", 30)),
        "distances": pd.DataFrame([[0, 10, 20], [10, 0, 25], [20, 25, 0]], places, places),
        "fleet": frame("vehicle capacity fixed_cost cost_per_km", ("van", 10, 50, 1)),
        "couriers": frame("from to cost capacity", ("Centre", "South", 200, 6)),
        "demand": log_of((1, "North", A_POS, 3), (2, "South", O_NEG, 2), (3, "North", A_POS, 0)),
        "supply": frame("day product units"),
        "stock": frame(
            "site product expires units",
            ("Centre", A_POS, 1, 2),
            ("Centre", A_POS, 30, 20),
            ("Centre", O_NEG, 30, 9),
        ),
    }
    return blood_service.load(tables | changes)


ENOUGH = log_of((1, "North", A_POS, 3), (1, "South", O_NEG, 2))


def test_the_stops_share_the_best_route_and_the_oldest_units_go_first():
    done = blood_service.price_log(small(), ENOUGH)
    assert (done.ok, done.doubts, done.objective) == (True, [], 50 + 55)
    assert blood_service.verify(small(), done.tables).objective == done.objective
    assert all(word in " ".join(done.notes) for word in ("oldest", "best routes", "substitute", "transfer"))


def test_units_for_a_later_day_are_taken_to_have_lasted_until_then():
    case = small(demand=log_of((2, "North", A_POS, 3)))
    done = blood_service.price_log(case, log_of((1, "North", A_POS, 3)))
    assert done.costs[["shortage", "waste"]].tolist() == [0, 200]
    assert "last until" in done.notes[0]


def test_wards_substitute_and_then_go_short():
    done = blood_service.price_log(
        small(), log_of((1, "North", A_POS, 2), (1, "North", O_NEG, 1), (3, "North", A_POS, 0))
    )
    assert done.costs[["vans", "substitution", "shortage"]].tolist() == [70, 7, 1000]
    assert not done.doubts


def test_a_dated_export_with_a_row_per_unit_and_groups_apart(tmp_path):
    rows = [f"0004120{n};01.03.2027;north;Red cells;A pos" for n in range(3)]
    rows += [f"0004130{n};01.03.2027;South;Red cells;0 Rh-" for n in range(2)]
    path = tmp_path / "sent last week.csv"
    path.write_text("\n".join(["Unit no;Dispatched;Hospital;Component;Blood group", *rows]))
    assert blood_service.price_log(small().replace(date_order="day_first"), path).objective == 105
    with pytest.raises(InputError, match="ambiguous"):
        blood_service.price_log(small(), path)


def test_a_workbook_of_any_name_with_two_rows_for_one_delivery(tmp_path):
    log_of((1, "North", A_POS, 1), (1, "North", A_POS, 2), (1, "South", O_NEG, 2)).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    assert blood_service.price_log(small(), tmp_path / "a.xlsx").objective == 105


def test_an_error_names_the_file_the_row_and_the_column(tmp_path):
    log_of((1, "North", A_POS, 3), (1, "Suoth", O_NEG, 2)).to_csv(tmp_path / "sent.csv", index=False)
    with pytest.raises(InputError, match=r"sent\.csv, row 3, column site: 'Suoth' is not a known site"):
        blood_service.price_log(small(), tmp_path / "sent.csv")
    assert blood_service.price_log(small(), tmp_path / "sent.csv", keep="site=North").costs["vans"] == 70
    with pytest.raises(InputError, match="no such file"):
        blood_service.price_log(small(), tmp_path / "other.csv")


def test_dates_need_a_case_with_dates():
    dated = ENOUGH.assign(day="2027-03-01").rename(columns={"day": "date"})
    with pytest.raises(InputError, match="start_date"):
        blood_service.price_log(small(parameters={"depot": "Centre"}), dated)


def test_a_delivery_on_a_closed_day_went_by_courier():
    done = blood_service.price_log(small(closed=frame("site day", ("South", "Monday"))), ENOUGH)
    assert (done.costs["vans"], done.costs["couriers"], done.ok, done.doubts) == (70, 200, True, [])
    assert any("2 units: South on day 1" in note for note in done.notes)


def test_without_a_courier_a_van_came_on_the_closed_day():
    done = blood_service.price_log(small(closed=frame("site day", ("North", 1))), ENOUGH)
    assert (done.objective, done.rules) == (105, {"closed"})
    assert "closed day" in done.doubts[0]


def test_the_stop_that_has_a_courier_gives_way_in_a_full_fleet():
    done = blood_service.price_log(small(), log_of((1, "North", A_POS, 8), (1, "South", O_NEG, 5)))
    assert (done.costs["vans"], done.costs["couriers"], done.ok) == (70, 200, True)


def test_what_fits_no_van_still_arrives_with_a_doubt():
    done = blood_service.price_log(small(), log_of((1, "North", A_POS, 14), (2, "South", O_NEG, 2)))
    assert done.tables["deliveries"]["units"].sum() == 16
    (doubt,) = done.doubts
    assert "4 units: North on day 1" in doubt and "too low" in doubt


def test_units_that_the_depot_cannot_have_had_raise_a_doubt():
    done = blood_service.price_log(small(), log_of((1, "North", A_POS, 3), (2, "South", O_NEG, 10)))
    (doubt,) = done.doubts
    assert "1 unit of the log: red cells O- for South on day 2" in doubt and "too high" in doubt


def test_a_site_over_its_capacity_raises_a_doubt():
    done = blood_service.price_log(small(sites=frame("site capacity", ("North", 2), ("South", 30))), ENOUGH)
    assert done.objective == 105
    assert "North receives units and then holds 3 units" in done.doubts[0]


def test_a_log_that_ends_early_raises_a_doubt():
    (doubt,) = blood_service.price_log(small(), ENOUGH[:1]).doubts
    assert "2 delivery days fewer" in doubt


def test_rows_outside_the_days_are_counted():
    done = blood_service.price_log(
        small(), pd.concat([ENOUGH, log_of((0, "North", A_POS, 4), (9, "North", A_POS, 1))])
    )
    assert done.objective == 105
    assert any("leaves out 5 units" in note for note in done.notes)
    with pytest.raises(InputError, match="no row from day 1"):
        blood_service.price_log(small(), log_of((9, "North", A_POS, 1)))


@pytest.mark.slow
def test_our_own_plans_deliveries_price_near_it():
    case = blood_service.load(EXPORTS)
    result = blood_service.solve(case)
    done = blood_service.price_log(case, result.tables["deliveries"])
    assert result.objective <= done.objective <= 1.02 * result.objective
    assert done.costs["vans"] == pytest.approx(result.costs["vans"])


@pytest.mark.slow
def test_the_command_prints_the_log_beside_our_plan(tmp_path):
    small().save(tmp_path / "case")
    log_of((1, "North", A_POS, 3), (2, "South", O_NEG, 2)).to_csv(tmp_path / "sent.csv", index=False)
    command = ["price", "blood-service", str(tmp_path / "case"), str(tmp_path / "sent.csv")]
    assert ["total", "160", "105", "55"] in [
        line.split() for line in CliRunner().invoke(cli.app, command).stdout.splitlines()
    ]
    assert (
        json.loads(CliRunner().invoke(cli.app, [*command, "--json"]).stdout)["costs"]["saving"]["vans"] == 55
    )
