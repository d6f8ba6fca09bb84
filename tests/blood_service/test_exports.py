"""A blood centre's exports, as they come."""

import datetime as dt
import shutil
from pathlib import Path

import pandas as pd
import pytest
from exports import load as load_in_routing

from carechain import InputError
from carechain.blood_service.case import Case

CASES = Path(__file__).parent / "cases"
EXPORTS = Path(__file__).parents[2] / "data" / "blood-service" / "exports"
PRODUCTS = (
    "product,shelf_life_days,waste_cost,shortage_cost | RBC,35,200,500 | Platelets,5,200,500 | FFP,,50,500"
)
DEMAND = "date,site,product,units | 2027-01-08,North,RBC O-,1 | 2027-01-11,South,RBC A+,2"
NUMBERED = "day,site,product,units | 1,North,RBC O-,1 | 4,South,RBC A+,2"


@pytest.fixture
def case_with(tmp_path):
    """North and South from Friday 2027-01-08 to Monday. Tables are CSV text, with ` | ` between rows."""

    def load(settings=None, **tables):
        folder = tmp_path / "case"
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(CASES / "blood-group", folder)
        tables = {"products": PRODUCTS, "demand": DEMAND, "supply": "day,product,units"} | tables
        for name, text in tables.items():
            (folder / f"{name}.csv").write_text(text.replace(" | ", "\n") + "\n", encoding="utf-8")
        case = Case(folder, **settings or {})
        assert Case(case.save(tmp_path / "saved", overwrite=True)) == case == case.replace(demand=case.demand)
        return case

    return load


def rows(frame, columns):
    return frame[columns.split()].fillna(-1 if "expires" in columns else "").to_numpy().tolist()


def said(case, words):
    return any(words in note for note in case.notes if note not in case._routine_notes)


# Units and lots


def test_the_shipped_exports_are_clean():
    case = Case(EXPORTS)
    assert not case.doubts and case.days == 4
    assert list(case.products["product"]) == ["Red cells O-", "Red cells O+", "Red cells A+", "Platelets"]
    assert said(case, "'Quarantined'") and said(case, "what expires before day 1 was left out (1 row")


@pytest.mark.parametrize("name", ["saved", "saved.xlsx"])
def test_unit_numbers_keep_their_zeros(tmp_path, name):
    case = Case(EXPORTS)
    again = Case(case.save(tmp_path / name))
    assert again == case and again.stock["unit"][0] == "00041207"
    assert again.entering["unit"].str.fullmatch(r"000\d{5}").all()


def test_a_row_per_unit_at_the_depot_alone(case_with):
    case = case_with(
        stock="Inventory,,,,,, | DIN,Held at,Type,ABO,Rh,Use by,Volume (ml) | "
        "W0001 27 000011,Centre,RBC,O,neg,20/01/2027 23:59,280 | W0001 27 000011,Centre,FFP,O,neg,20/01/2029,250"
    )
    assert rows(case.stock, "site product expires units unit") == [
        ["Centre", "RBC O-", 13, 1, "W0001 27 000011"],
        ["Centre", "FFP O-", 744, 1, "W0001 27 000011"],
    ]
    assert case.days == 4 and not case.doubts


def test_a_unit_listed_twice_is_a_doubt(case_with):
    stock = "unit,site,product,expires,status | 011,North,RBC O-,9,available | 011,South,RBC O-,9,recalled"
    assert "'011' in row 3 is listed earlier" in case_with(stock=stock).doubts[0]
    assert not case_with({"ignore": "stock.repeats"}, stock=stock).doubts
    tables = {
        "stock": "unit,site,product,expires | 011,North,RBC O-,9",
        "supply": "day,unit,product | 1,011,RBC O-",
    }
    assert "both in stock and in supply" in case_with(**tables).doubts[0]
    assert not case_with({"ignore": "supply.repeats"}, **tables).doubts


def test_supply_by_unit(case_with):
    case = case_with(
        supply="Received,Bag no,Product,Expiry,Status | 2027-01-07,001,RBC O-,2027-02-01,released | "
        "2027-01-09,002,RBC O-,2027-02-01,released | 2027-01-09,003,RBC O-,2027-02-01,quarantined | "
        "2027-01-10,004,RBC O-,2027-01-09,released | 2027-01-10,005,RBC O-,,released",
        settings={"start_date": "2027-01-08"},
    )
    assert rows(case.entering, "day expires unit") == [[2, 25, "002"], [3, 37, "005"]]
    assert said(case, "before the start") and said(case, "quarantined") and said(case, "before it arrives")


def test_lots_add_up_only_with_their_like(case_with):
    supply = "day,product,units,expires | 1,RBC O-,2,9 | 1,RBC O-,3,9 | 1,RBC O-,4,2027-01-20"
    assert rows(case_with(supply=supply).supply, "day expires units") == [[1, 9, 5], [1, 13, 4]]
    dated = "date,product,units | 2027-01-08,RBC O-,2 | 2027-01-08,RBC O-,3 | 2027-01-09,RBC O-,-1"
    assert list(case_with(supply=dated).supply["units"]) == [4, 0]


@pytest.mark.parametrize("expiry", ["13", "2027-01-20", "20/01/2027", "20 Jan 2027", "20270120", "46407"])
def test_a_last_day_in_any_form(case_with, expiry):
    case = case_with(stock=f"site,product,expires,units | North,RBC O-,{expiry},3")
    assert rows(case.stock, "expires units") == [[13, 3]]


def test_dated_lots_move_with_the_start_and_numbered_ones_stay(case_with):
    case = case_with(
        stock="site,product,expires,units | North,RBC O-,2027-01-09,1 | North,RBC O-,2027-01-20,2 | North,RBC O-,2,3",
        supply="date,product,units,expires | 2027-01-11,RBC O-,4,2027-01-20 | 2027-01-11,RBC O-,5,9",
    )
    aged, later = case._aged_to(3), case.replace(start_date="2027-01-10")
    assert rows(aged.stock, "expires units") == rows(later.stock, "expires units") == [[11, 2], [2, 3]]
    assert rows(aged.supply, "day expires") == [[4, 13], [4, 9]]
    for moved in (later, aged.replace(start_date="2027-01-10")):
        assert rows(moved.supply, "day expires") == [[2, 11], [2, 7]]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"stock": "site,product,expires,units | North,RBC O-,soon,3"},
            "row 2, column expires: 'soon' is not a date",
        ),
        (
            {"stock": "site,product,Expiry,units | North,RBC O-,2027-02-30,3"},
            "row 2, column Expiry.*not a day",
        ),
        (
            {"stock": "site,product,expires,units | North,RBC O-,2027-01-20,3", "demand": NUMBERED},
            "start_date",
        ),
        ({"stock": "site,product,expires,use by,units | North,RBC O-,4,2027-01-20,3"}, "both say when"),
        ({"supply": "day,product,units,age | 1,RBC O-,3,34"}, "column age: seems to say how old"),
        ({"supply": "date,product,units,days to expiry | 2027-01-08,RBC O-,3,2"}, "seems to say how old"),
        ({"demand": "date,site,product,unit no,bags | 2027-01-08,North,RBC O-,0011,3"}, "units: is missing"),
    ],
)
def test_lots_that_cannot_be_read(case_with, tables, message):
    with pytest.raises(InputError, match=message):
        case_with(**tables)


@pytest.mark.parametrize(("title", "first", "last"), [("Issued", "2027-01-08", "2027-01-11"), ("day", 1, 4)])
def test_demand_with_a_row_per_issued_unit(case_with, title, first, last):
    case = case_with(
        demand=f"{title},Unit number,Hospital,Component,Unit group,Patient id | {first},0011,North,RBC,O neg,77 | "
        f"{first},0012,North,RBC,0 Rh-,77 | {last},0013,South,RBC,A POS,78"
    )
    assert rows(case.demand, "site product day units") == [
        ["North", "RBC O-", 1, 2],
        ["South", "RBC A+", 4, 1],
    ]
    assert not case.doubts


def test_an_export_without_rows(case_with):
    case = case_with(
        supply="Released,Donation no,Product,Group,Expiry", stock="Unit no,Location,Component,Expiry"
    )
    assert case.entering.empty and said(case, "In supply, there are no rows")


def test_a_long_history(case_with):
    days = [dt.date(2026, 1, 1) + dt.timedelta(n // 10) for n in range(3650)]
    log = [f"{day},{n:07},North,RBC,{('O-', 'A pos')[n % 2]}" for n, day in enumerate(days)]
    supply = [f"{day},{n:07},RBC,O-,{day + dt.timedelta(30)}" for n, day in enumerate(days)]
    case = case_with(
        demand=" | ".join(["date,DIN,site,product,group", *log]),
        supply=" | ".join(["date,DIN,product,group,expiry", *supply]),
    )
    assert case.days == 365 and (case.daily_demand[0, :2] == 5).all() and not case.doubts
    assert (case.supply["expires"] - case.supply["day"] == 30).all() and len(case.supply) == 3650


# Products and groups


@pytest.mark.parametrize(
    "demand",
    [
        "date,site,product,units | 2027-01-08,North,rbc o neg,1 | 2027-01-11,South,A Rh+ RBC,2",
        "date,site,product,blood_group,units | 2027-01-08,North,RBC,0 Rh-,1 | 2027-01-11,South,RBC A+,A pos,2",
        "date,site,product,O neg,A pos,Total | 2027-01-08,North,RBC,1,,1 | 2027-01-11,South,RBC,,2,2",
        "date,site,RBC O neg,RBC A+ | 2027-01-08,North,1,0 | 2027-01-11,South,0,2",
        "date,site,group,RBC,FFP | 2027-01-08,North,O-,1, | 2027-01-11,South,A+,2,",
        "date,Component,Group,North,South | 2027-01-08,RBC,O-,1, | 2027-01-11,RBC,A+,,2",
        "site,product,blood_group,2027-01-08,2027-01-11 | North,RBC,O-,1, | South,RBC,A+,,2",
        "date,site,product,group,units | 2027-01-08,North,RBC,O-,1 | 2027-01-11,South,RBC,A+,2 | Total,,,,3",
    ],
)
def test_groups_in_any_form(case_with, demand):
    case = case_with(demand=demand)
    needed = case.demand[case.demand["units"] > 0]
    assert rows(needed, "site product day units") == [["North", "RBC O-", 1, 1], ["South", "RBC A+", 4, 2]]
    assert list(case.products["product"]) == ["RBC O-", "RBC A+", "Platelets", "FFP"] and not case.doubts


def test_a_row_with_its_group_overrides_the_one_without(case_with):
    case = case_with(
        products="product,group,shelf_life_days,waste_cost,shortage_cost | RBC,,35,2,5 | RBC,O neg,35,9,5"
    )
    assert rows(case.products, "product waste_cost") == [["RBC A+", 2], ["RBC O-", 9]]


def test_one_component_needs_no_column(case_with):
    products = "product,shelf_life_days,waste_cost,shortage_cost | RBC,35,200,500"
    case = case_with(products=products, demand="date,site,blood type,units | 2027-01-08,North,B-,1")
    assert list(case.demand["product"]) == ["RBC B-"]
    with pytest.raises(InputError, match="column kind: 'Platelets B-' is not a known product"):
        case_with(products=products, demand="date,site,kind,group,units | 2027-01-08,North,Platelets,B-,1")
    with pytest.raises(InputError, match="column product: is missing"):
        case_with(demand="date,site,blood type,units | 2027-01-08,North,B-,1")


def test_groups_are_pooled_only_on_request(case_with):
    tables = {
        "demand": f"{DEMAND} | 2027-01-09,North,Platelets,1",
        "supply": "date,product,group,units | 2027-01-08,Platelets,A+,2 | 2027-01-08,Platelets,O+,3",
    }
    with pytest.raises(
        InputError, match=r"demand.csv, row 4, column product.*any_group to 'Platelets'"
    ) as error:
        case_with(**tables)
    assert len(error.value.problems) == 1
    case = case_with({"any_group": "platelets"}, **tables)
    assert rows(case.supply, "product units") == [["Platelets", 5]]
    assert said(Case(case.to_frames()), "any blood group of 'platelets' meets any demand")
    with pytest.raises(InputError, match="any_group: 'Platelet' is not a product"):
        case_with({"any_group": "Platelet"})


def test_plasma_is_matched_by_abo_alone(case_with):
    case = case_with(
        demand=f"{DEMAND} | 2027-01-09,North,FFP AB,1",
        stock="site,product,group,units | Centre,FFP,AB pos,2 | Centre,FFP,AB neg,1",
    )
    assert list(case.stock["product"]) == ["FFP AB", "FFP AB"] and said(case, "its RhD was passed over")


@pytest.mark.parametrize(
    ("stock", "message"),
    [
        ("North,RBC,O?,9,1", "row 2, column Group: 'O\\?' is not a blood group"),
        ("North,RBC A+,O-,9,1", "row 2, column Group: 'O-' is not the group of 'RBC A\\+'"),
        ("North,RBC,O,9,1", "row 2, column product: 'RBC O' has no RhD type"),
        ("North,RBC,,9,1", "row 2, column product: 'RBC' has no blood group here"),
        ("North,RCB,O-,9,1", "row 2, column product: 'RCB O-' is not a known product"),
    ],
)
def test_groups_that_cannot_be_read(case_with, stock, message):
    with pytest.raises(InputError, match=message):
        case_with(stock=f"site,product,Group,expires,units | {stock} | South,RBC,O-,9,1 | South,RBC,A+,9,1")


def test_groups_in_an_unknown_notation_are_not_pooled(case_with):
    with pytest.raises(InputError, match="row 2, column Group: 'II' is not a blood group"):
        case_with(demand="date,site,product,Group,units | 2027-01-08,North,RBC,II,1")


def test_the_offer_to_leave_out_a_component_works(case_with):
    demand = "date,site,Component,Group,units | 2027-01-08,North,RBC,O-,1 | 2027-01-08,North,Cryo,A+,1"
    with pytest.raises(InputError, match="set keep to 'Component!=Cryo'"):
        case_with(demand=demand)
    assert list(case_with({"keep": "Component!=Cryo"}, demand=demand).demand["product"]) == ["RBC O-"]


def test_a_product_that_is_listed_beside_its_group_stays_apart(case_with):
    case = case_with(
        products=f"{PRODUCTS} | FFP AB,,50,500", supply="day,product,units | 1,FFP,1 | 1,FFP AB,1"
    )
    assert list(case.supply["product"]) == ["FFP", "FFP AB"] and said(case, "a product apart from its groups")


def test_two_columns_of_groups_are_not_guessed_between(case_with):
    demand = "date,site,product,{},patient group,units | 2027-01-08,North,RBC,O-,A+,1"
    with pytest.raises(InputError, match="call the one that counts blood_group"):
        case_with(demand=demand.format("unit group"))
    assert list(case_with(demand=demand.format("blood_group")).demand["product"]) == ["RBC O-"]


def test_a_safety_stock_must_say_that_it_is_for_each_group(case_with):
    with pytest.raises(InputError, match="write each in a column blood_group"):
        case_with(safety_stock="site,product,units | North,RBC,2")
    levels = "site,product,blood_group,units | North,RBC,each,2 | North,RBC,O neg,5 | South,RBC,each,1"
    assert case_with(safety_stock=levels).safety[1:, :2, 0].tolist() == [[5, 2], [1, 1]]


def test_a_plan_may_spell_its_groups_in_any_way(case_with):
    plan = {table.name: pd.DataFrame(columns=[f.name for f in table.columns]) for table in Case.schema.plan}
    plan["deliveries"] = pd.DataFrame(
        {"day": [1], "site": "North", "product": "rbc", "blood_group": "0 neg", "units": 2}
    )
    assert list(case_with().read_plan(plan)["deliveries"]["product"]) == ["RBC O-"]


# Substitutes


def test_no_substitute_is_assumed(case_with):
    case = case_with()
    assert case.allowed_substitutes.empty
    with pytest.raises(InputError, match="needs the parameter substitution_cost"):
        case.replace(standard_substitutes="red cells")
    chosen = case.replace(standard_substitutes="both", substitution_cost=7)
    assert rows(chosen.allowed_substitutes, "needed given cost") == [["RBC A+", "RBC O-", 7]]
    assert said(chosen, "red cells allows 1 substitution") and said(chosen, "plasma matched no product")


@pytest.mark.parametrize(
    "substitutes",
    [
        "needed,given,cost | RBC A pos,RBC O neg,3",
        "product,needed,given,cost | RBC,A+,O-,3",
        "needed,given,cost | RBC,RBC O-,3",
    ],
)
def test_typed_substitutes_override_the_standard(case_with, substitutes):
    case = case_with({"standard_substitutes": "red_cells", "substitution_cost": 7}, substitutes=substitutes)
    assert (
        rows(case.allowed_substitutes, "needed given cost") == [["RBC A+", "RBC O-", 3]] and not case.doubts
    )


def test_one_product_stands_in_for_another_group_by_group(case_with):
    case = case_with(
        products=f"{PRODUCTS} | RBC irradiated,14,200,500",
        supply="day,product,units | 1,RBC irradiated A+,2",
        substitutes="needed,given,cost | RBC,RBC irradiated,3",
    )
    assert rows(case.substitutes, "needed given") == [["RBC A+", "RBC irradiated A+"]]


def test_unsafe_substitutes(case_with):
    with pytest.raises(InputError, match=r"substitutes.csv, row 2, column given.*ABO-incompatible red cells"):
        case_with(substitutes="needed,given,cost | RBC O-,RBC A+,3")
    positive = "needed,given,cost | RBC O-,RBC O+,3"
    assert "RhD-positive" in case_with(substitutes=positive).doubts[0]
    assert not case_with({"ignore": "substitutes.match"}, substitutes=positive).doubts


# Delivery days


@pytest.mark.parametrize(
    ("delivery_days", "closed_on", "days"),
    [
        ("Mon Fri Sat", "", [1, 1, 0, 1]), ("Mon-Fri", "", [1, 0, 0, 1]), ("Sat to Mon", "Sundays", [0, 1, 0, 1]),
        ("Mon-Wed-Sat", "", [0, 1, 0, 1]), ("", "weekends", [1, 0, 0, 1]), ("daily", "none", [1, 1, 1, 1]),
        ("none", "", [0, 0, 0, 0]), ("Fr/So", "", [1, 0, 1, 0]), ("lundi", "", [0, 0, 0, 1]),
    ],
)  # fmt: skip
def test_delivery_days(case_with, delivery_days, closed_on, days):
    case = case_with(
        sites=f"site,capacity,delivery_days,closed_on | North,9,{delivery_days},{closed_on} | South,9,,"
    )
    assert case.is_open.tolist() == [days, [1, 1, 1, 1]] and not case.doubts


@pytest.mark.parametrize(
    "closed",
    [
        "site,day | North,2 | ,Sunday | ,40",
        "site,day | North,2027-01-09 | ,Sun",
        "hospital,date | North,2027-01-09 | ,2027-01-10 | ,2026-12-25 | ,2027-12-25",
        "site,date,weekday | North,2027-01-09,Saturday | ,,Sunday",
        "site,weekday | North,Sat | Centre,Sun",
    ],
)
def test_closed_days(case_with, closed):
    case = case_with(closed=closed)
    assert case.is_open.tolist() == [[1, 0, 0, 1], [1, 1, 0, 1]]
    assert case.calendar.label(1) == "2027-01-08" and not case.doubts


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"closed": "day | Sunday", "demand": NUMBERED},
            "closed.csv, row 2, column day: 'Sunday' needs a calendar",
        ),
        ({"closed": "date | 2027-01-09", "demand": NUMBERED}, "start_date"),
        (
            {"sites": "site,capacity,closed_on | North,9,Sun | South,9,", "demand": NUMBERED},
            "needs a calendar",
        ),
        (
            {"sites": "site,capacity,closed_on | North,9,Sun am | South,9,"},
            "row 2, column closed_on: 'Sun am' is not",
        ),
        ({"closed": "day | Sundy"}, "row 2, column day: 'Sundy' is not a list of weekdays"),
        ({"closed": "site,day | North,"}, "row 2, column day: is blank"),
    ],
)
def test_days_that_cannot_be_placed(case_with, tables, message):
    with pytest.raises(InputError, match=message):
        case_with(**tables)


# From blood routing


@pytest.mark.parametrize("name", ["blood-group", "stock-by-unit"])
def test_routing_points_here_when_it_stops_on_groups(name):
    with pytest.raises(InputError, match="The study blood-service plans all groups"):
        load_in_routing(name)


@pytest.mark.parametrize(("name", "pointed"), [("closed-days", 3), ("two-vans", 1)])
def test_routings_doubts_point_here(name, pointed):
    assert sum("blood-service" in doubt for doubt in load_in_routing(name).doubts) == pointed


def test_what_this_study_lacks_stays_a_doubt(case_with):
    opens, closes = Case(CASES / "closed-days").doubts
    assert "'opens' holds times of day" in opens and "'closes' holds times of day" in closes
    fleet = "vehicle,capacity,cost_per_km,carries | Van,9,1,RBC"
    assert "'carries' ties each row to a component" in case_with(fleet=fleet).doubts[0]
    assert "holding_cost in sites" in case_with(holding="site,cost | North,0.5").doubts[0]
