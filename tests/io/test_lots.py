"""Stock as it is exported: a row per unit or lot, with an expiry date and a status."""

import pytest
from exports import blood, daily, drugs, load, subjects, variant

from carechain import InputError, blood_routing, hospital_pharmacy


def rows(frame):
    return frame.to_numpy().tolist()


def lives(case):
    return rows(case.stock[["life_weeks", "units"]])


def said(case, words):
    return any(words in note for note in case.notes if note not in case._routine_notes)


def test_lots_by_date():
    # The plan starts on 4 January. What expires on the 20th is in date for two whole weeks.
    assert lives(load("lots-by-date")) == [[2, 100], [34, 10]]


@pytest.mark.parametrize(
    ("expiry", "weeks"),
    [("2027-01-10", 1), ("2027-01-16", 1), ("17/01/2027", 2), ("02/2027", 8), ("Feb-27", 8), ("46404", 2)],
)
def test_a_week_counts_only_if_the_lot_outlasts_it(tmp_path, expiry, weeks):
    stock = f"Item,Batch,Exp. date,Qty on hand | Insulin,L1,{expiry},5"
    assert lives(load(variant(tmp_path, "lots-by-date", stock=stock))) == [[weeks, 5]]


def test_what_cannot_be_used_is_left_out_and_said(tmp_path):
    recalled, spoilt = load("recalled-lot"), load("stock-status")
    assert lives(recalled) == [[30, 10]] and said(
        recalled, "'recalled' by its 'status', 100 units, was left out"
    )
    assert spoilt.stock.empty and said(spoilt, "'expired' and 'quarantine'")
    stock = (
        "drug,expiry_date,life_weeks,units | Insulin,2027-01-09,30,7 | Insulin,2028-01-01,3,5 | Insulin,,4,1"
    )
    case = load(variant(tmp_path, "lots-by-date", stock=stock))
    assert lives(case) == [[3, 5], [4, 1]] and said(
        case, "before week 1 is over was left out (1 row, 7 units)"
    )


def test_an_unknown_status_is_the_users_to_judge(tmp_path):
    stock = "drug,life_weeks,units,status | Insulin,9,7,frei | Insulin,9,5,in Prüfung"
    folder = variant(tmp_path, "lots-by-date", stock=stock)
    with pytest.raises(InputError, match=r"column status.*set keep to"):
        load(folder)
    assert lives(load(folder, keep="status=frei")) == [[9, 7]]


def test_stores(tmp_path):
    stock = "drug,lot,life_weeks,units,{} | Insulin,L1,9,7,{} | Insulin,L2,9,5,Warehouse"
    case = load(variant(tmp_path, "lots-by-date", stock=stock.format("location", "Pharmacy")))
    assert (case.stock["store"].tolist(), subjects(case)) == (["pharmacy", "warehouse"], [])
    on_a_ward = load(variant(tmp_path, "lots-by-date", stock=stock.format("location", "Ward 7")))
    assert subjects(on_a_ward) == ["stock.location"]


def test_a_row_per_unit():
    with pytest.raises(InputError, match="another blood group"):
        load("stock-by-unit")
    case = load("stock-by-unit", ignore="blood_group")
    assert rows(case.stock) == [["North", 35, 1], ["North", 23, 1], ["South", 23, 1]]
    assert rows(case.replace(max_age=42).stock["age"]) == [42, 30, 30]
    assert rows(case.replace(start_date="2027-01-09").stock) == [["North", 24, 1], ["South", 24, 1]]


def test_units_add_up_by_age(tmp_path):
    units = " | ".join(f"G10{n},Centre,20/01/2027" for n in range(3))
    case = load(blood(tmp_path, stock=f"DIN,Location,Expires | {units} | G200,North,07/01/2027 | Total,,"))
    assert rows(case.stock) == [["Centre", 23, 3]] and said(case, "before day 1 was left out")


def test_a_unit_in_two_places(tmp_path):
    stock = "DIN,site,expiry | W1,North,2027-01-20 | W2,North,2027-01-21 | W{},South,2027-01-20"
    assert subjects(load(blood(tmp_path, stock=stock.format(1)))) == ["stock.repeats"]
    assert subjects(load(blood(tmp_path, stock=stock.format(3)))) == []


def test_a_quantity_under_another_title_is_not_taken_for_one_unit(tmp_path):
    with pytest.raises(InputError, match="column units: is missing"):
        load(blood(tmp_path, stock="unit_no,site,expiry,Bestand | G001,North,2027-01-20,8"))


def test_expiry_dates_need_a_calendar(tmp_path):
    stock = "drug,expiry_date,units | Heparin,2027-01-20,5"
    with pytest.raises(InputError, match=r"column expiry_date.*set the parameter start_date"):
        load(drugs(tmp_path, "week,drug,units | 1,Heparin,5", stock=stock))
    stock = "drug,expiry_date,life_weeks,units | Heparin,2027-01-20,9,5"
    assert subjects(load(drugs(tmp_path, "week,drug,units | 1,Heparin,5", stock=stock))) == [
        "stock.expiry_date"
    ]
    with pytest.raises(InputError, match="row 3, column expiry_date: is blank"):
        load(
            variant(
                tmp_path, "lots-by-date", stock="drug,expiry_date,units | Insulin,2027-03-20,5 | Insulin,,5"
            )
        )


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_a_saved_case_keeps_the_dates(tmp_path, name):
    case = load("lots-by-date")
    again = hospital_pharmacy.load(case.save(tmp_path / name))
    assert again == case == hospital_pharmacy.load(case.to_frames())
    assert lives(again.replace(start_date="2027-01-11")) == [[1, 100], [33, 10]]


def test_a_forecast_counts_life_from_the_end_of_the_history(tmp_path):
    history = daily("date,qty", "{date},3", "2026-09-14", 16 * 7)  # until 3 January
    stock = "drug,lot,expiry,units | Heparin,L1,2027-01-20,100 | Heparin,L2,2026-12-01,50"
    order = "drug,supplier,arrival_date,expiry,units | Heparin,Acme,2027-01-12,2027-02-07,9"
    ahead = hospital_pharmacy.forecast(load(drugs(tmp_path, history, stock=stock, on_order=order)), 6)
    assert lives(ahead) == [[2, 100]] and said(ahead, "(1 row, 50 units)")
    assert rows(ahead.on_order[["arrival_week", "life_weeks"]]) == [[2, 4]]
    log = daily("date,site,units", "{date},North,2", "2026-11-01", 61)
    supply = daily("date,units", "{date},5", "2026-11-01", 61)
    case = load(blood(tmp_path, log, supply=supply, stock="site,expiry,units | North,2027-01-03,4"))
    assert rows(blood_routing.forecast(case, 3).stock) == [["North", 33, 4]]


def test_supply_that_is_not_fresh(tmp_path):
    with pytest.raises(InputError, match="row 2, column age: these units are 34 days old"):
        load("supply-expiry")
    with pytest.raises(InputError, match="row 3, column expires: these units are 30 days old"):
        load(blood(tmp_path, supply="date,units,expires | 2027-01-08,9,2027-02-12 | 2027-01-09,9,2027-01-14"))
    fresh = "date,units,expires,age | 2027-01-08,9,2027-02-12,0"
    assert load(blood(tmp_path, supply=fresh)).doubts == []


def test_an_overdue_order_arrives_in_week_1(tmp_path):
    case = load("overdue-order")
    assert (rows(case.on_order[["arrival_week", "units"]]), subjects(case)) == (
        [[1, 80]],
        ["on_order.overdue"],
    )
    orders = "drug,supplier,arrival_date,units,status | Heparin,Acme,2025-02-20,8,open"
    orders += " | Heparin,Acme,2025-02-01,9,received"
    dated = load(drugs(tmp_path, "date,qty | 2025-03-03,10 | 2025-03-09,5", on_order=orders))
    assert (dated.calendar.label(1), dated.on_order["units"].tolist()) == ("2025-03-03", [8])


def test_lead_days_and_packs():
    case = load("lead-days")
    assert case.suppliers["lead_weeks"].tolist() == [1] and any("rounded up" in note for note in case.notes)
    ordered = hospital_pharmacy.solve(load("pack-size")).tables["orders"]["units"]
    assert len(ordered) and (ordered / 28).tolist() == pytest.approx((ordered / 28).round().tolist())


@pytest.mark.parametrize(
    ("title", "sound", "marked"), [("comment", "", "RECALLED - do not use this"), ("qty blocked", "0", "40")]
)
def test_a_mark_on_a_lot_raises_a_doubt(tmp_path, title, sound, marked):
    stock = f"drug,life_weeks,units,{title} | Insulin,9,30,{sound} | Insulin,20,40,{marked}"
    assert subjects(load(variant(tmp_path, "lots-by-date", stock=stock))) == [f"stock.{title}"]
