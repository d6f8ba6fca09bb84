"""Purchase orders from plans that are written by hand, so that every figure can be checked by eye."""

import re
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from browsing import assert_readable
from hospital_pharmacy.small_purchases import small_case, table
from processes import files
from saving import AWKWARD_NAMES, renamed

from carechain import InputError, Result, hospital_pharmacy
from carechain.hospital_pharmacy import case_to_order, purchase_orders

ORDERS = "drug,supplier,week,units | Insulin,North,1,20 | Saline,North,1,40 | Heparin,South,1,30"


def planned(case, orders=ORDERS, short=()):
    """A result that meets all demand, but for these drugs and weeks."""
    met = case.demand[[(row.drug, row.week) not in short for row in case.demand.itertuples()]]
    tables = {"orders": table(orders), "deliveries": met, "transfers": met.drop(columns="ward")}
    return Result("hospital-pharmacy", "feasible", objective=1.0, tables=tables)


def orders_of(case, *plan, **settings):
    return purchase_orders(case, planned(case, *plan), **settings)


def test_an_order_has_packs_prices_totals_and_each_offers_own_day():
    orders = orders_of(small_case(start_date="2027-03-01"))
    north = orders.suppliers["North"]
    assert north.lines[["drug", "packs", "units", "price", "value", "due"]].to_numpy().tolist() == [
        ["Insulin", 2, 20, 12.5, 250, "2027-03-15"],
        ["Saline", 2, 40, 0.0125, 0.5, "2027-03-08"],
    ]
    assert (north.ordered, north.value, north.transport, north.total) == ("2027-03-01", 250.5, 10, 275.5)
    assert orders.spending.to_numpy().tolist() == [
        ["Spring", "2027-03-01", "2027-03-28", 777, 350.5, 350.5, 426.5]
    ]
    assert orders.storage.to_numpy().tolist() == [["fridge", 30, 20, "2027-03-07", 40]]
    assert "may not fit: fridge" in repr(orders)
    assert orders.short_before_arrival.empty and orders.other_shortage.empty and not orders.doubts


def test_a_week_without_orders_names_the_next():
    case = small_case(
        on_order=table("drug,supplier,arrival_week,units | Insulin,North,2,20 | Saline,North,2,30")
    )
    case = case.replace(
        storage=case.storage.assign(capacity=99), stock=table("drug,life_weeks,units | Heparin,9,10")
    )
    later = "drug,supplier,week,units | Heparin,South,2,20"
    assert (
        orders_of(case, later).headline()
        == "There is nothing to order for week 1. The next order is for week 2."
    )
    assert orders_of(case, later, week=2).suppliers["South"].lines["due"].tolist() == ["week 3"]


def test_lots_that_expire_are_told_apart():
    case = small_case(stock=table("drug,life_weeks,units | Heparin,1,25 | Saline,4,5"))
    assert orders_of(case).expiring.filter(
        ["drug", "source", "use_by", "unused", "value"]
    ).to_numpy().tolist() == [
        ["Heparin", "in stock", "week 1", 15, 45],
        ["Saline", "to order from North, week 1", "week 4", 10, 0.125],
    ]


def test_a_lot_that_no_plan_can_use_is_named_with_those_that_expire():
    stock = table("drug,expiry_date,units | Heparin,2027-03-03,77")
    case = hospital_pharmacy.load(small_case(start_date="2027-03-01").to_frames() | {"stock": stock})
    orders = purchase_orders(case, replace(planned(case), notes=case.notes))
    assert "77 units" in repr(orders).partition("expire unused")[2].partition("Notes")[0]


def test_shortage_that_no_order_can_prevent_is_apart_from_the_plans_own():
    case = small_case(objective="ration", left_out=table("drug,week,units | Insulin,2,4 | Saline,3,1"))
    case = case.replace(drugs=case.drugs.assign(opening_warehouse=[10, 10, 10]))
    fewer = ORDERS.replace("South,1,30", "South,1,20")
    orders = orders_of(case, fewer, [("Insulin", 2), ("Heparin", 4)])
    assert orders.short_before_arrival[["drug", "from", "short", "first_arrival"]].to_numpy().tolist() == [
        ["Insulin", "week 2", 14, "week 3"]
    ]
    assert orders.other_shortage[["drug", "from", "short"]].to_numpy().tolist() == [
        ["Saline", "week 3", 1],
        ["Heparin", "week 4", 10],
    ]
    assert orders.headline().startswith("RATIONED")


def test_a_drug_without_an_offer_is_short_from_when_its_lots_expire():
    case = small_case(objective="ration", stock=table("drug,life_weeks,units | Heparin,1,500"))
    case = case.replace(offers=case.offers[:2])
    orders = orders_of(case, ORDERS.rpartition(" | ")[0], [("Heparin", 3), ("Heparin", 4)])
    assert orders.short_before_arrival[["from", "to", "short", "first_arrival"]].to_numpy().tolist() == [
        ["week 3", "week 4", 20, "none possible"]
    ]
    assert orders.other_shortage.empty


def test_part_of_a_unit_is_rounded_up_aloud_and_never_past_a_limit():
    case, odd = small_case(), ORDERS.replace("South,1,30", "South,1,30.317612")
    orders = orders_of(case, odd)
    assert orders.suppliers["South"].lines["units"].tolist() == [31]
    assert "1 line, which adds 2.05" in orders.notes[0]
    with pytest.raises(InputError, match=r"whole units it would break a rule \(budget.*case_to_order"):
        orders_of(case.replace(budget=case.budget.assign(amount=352)), odd)


def test_a_plan_that_is_not_verified_gives_no_order():
    case = small_case()
    with pytest.raises(InputError, match=r"no order to send \(least order value"):
        orders_of(case.replace(suppliers=case.suppliers.assign(min_order_value=300)))
    with pytest.raises(InputError, match="no plan to order from"):
        purchase_orders(case, Result("hospital-pharmacy", "infeasible"))
    for week in (0, 5, 1.5, "1"):
        with pytest.raises(InputError, match="from 1 to 4"):
            orders_of(case, week=week)


def test_only_a_history_is_forecast():
    def dated(start):
        days = pd.date_range(start, periods=14, freq="7D").astype(str)
        demand = pd.DataFrame({"drug": "Heparin", "ward": "All", "date": days, "units": 5})
        return hospital_pharmacy.load(small_case().to_frames() | {"demand": demand})

    upcoming = case_to_order(dated("2020-01-06"))
    assert (upcoming.calendar.label(1), upcoming.weeks) == ("2020-04-13", 13)
    assert upcoming.offers["pack_units"].tolist() == [10, 20, 1]
    assert case_to_order(upcoming) == upcoming
    for case in (case_to_order(dated("2020-01-06"), ahead=0), case_to_order(dated("2090-01-02"))):
        assert case.weeks == 14 and "taken as that of the 14 weeks ahead" in case.note


def cells(path):
    return {sheet.title: [cell for row in sheet for cell in row] for sheet in openpyxl.load_workbook(path)}


def test_a_supplier_sees_only_its_own_order_and_the_pharmacist_the_doubts_first(tmp_path):
    case = small_case(objective="ration")
    purchase_orders(case, replace(planned(case), doubts=["Check the log."]), currency="EUR").save(tmp_path)
    own, north, _ = re.findall(
        r"<section.*?</section>", (tmp_path / "orders.html").read_text(encoding="utf-8")
    )
    assert own.index("Check the log.") < own.index("RATIONED") < own.index("777.00")
    book = cells(tmp_path / "orders.xlsx")
    assert list(book) == ["Pharmacist", "North", "South"]
    assert book["Pharmacist"][0].value == "Doubt: Check the log."
    (alone,) = cells(tmp_path / "to-send" / "North.xlsx").values()
    assert 0.0125 in [cell.value for cell in alone]
    sheets = [" ".join(str(cell.value) for cell in sheet) for sheet in (book["North"], alone)]
    for page in (north, (tmp_path / "to-send" / "North.html").read_text(encoding="utf-8"), *sheets):
        assert "0.0125" in page and "275.5" in page and "minimum of 200.00" in page
        assert not re.search(r"(?i)South|Heparin|Spring|777|budget|\bration|Check the log|fridge", page)


@pytest.mark.parametrize(
    "names",
    [
        AWKWARD_NAMES,
        ["a", "../a:b*[c]?" + 40 * "x", "b", "c", "a/b\\c" + 40 * "x"],
        ["a", "pharmacist", "b", "c", "CON"],
    ],
)
def test_names_stay_text_and_make_distinct_sheets(names, tmp_path):
    case, plain = renamed(small_case(), names), small_case()
    new = {
        old: name
        for kind in plain.names
        for old, name in zip(plain.names[kind], case.names[kind], strict=True)
    }
    result = planned(plain)
    result = replace(result, tables={name: rows.replace(new) for name, rows in result.tables.items()})
    purchase_orders(case, result).save(tmp_path)
    book = cells(tmp_path / "orders.xlsx")
    assert len({name.lower() for name in book}) == 3 and max(map(len, book)) <= 31
    assert not [cell for sheet in book.values() for cell in sheet if cell.data_type == "f"]
    assert {*case.names["drug"], *case.names["supplier"]} <= {
        c.value for sheet in book.values() for c in sheet
    }
    assert len(files(tmp_path)) == 6
    assert "<b>" not in (tmp_path / "orders.html").read_text(encoding="utf-8")


def test_a_save_leaves_no_stale_order_and_loses_no_users_file(tmp_path):
    orders = orders_of(small_case())
    orders.save(tmp_path)
    (tmp_path / "to-send" / "letter.txt").write_text("mine", encoding="utf-8")
    fewer = replace(orders, suppliers={"South": orders.suppliers["South"]})
    fewer.save(tmp_path)
    assert {path.name for path in (tmp_path / "to-send").iterdir()} == {
        "South.html",
        "South.xlsx",
        "letter.txt",
    }
    book = openpyxl.load_workbook(tmp_path / "orders.xlsx")
    book["South"]["J1"] = "PO 4711"
    book.save(tmp_path / "orders.xlsx")
    before = files(tmp_path)
    with pytest.raises(InputError, match=r"orders\.xlsx.*--force"):
        orders.save(tmp_path)
    assert files(tmp_path) == before
    assert (orders.save(tmp_path, overwrite=True) / "to-send" / "North.html").is_file()


@pytest.mark.slow
def test_each_supplier_prints_on_a_page_of_its_own(tmp_path, browser):
    path = orders_of(small_case()).save(tmp_path) / "orders.html"
    assert_readable(browser, path)
    page = browser.new_page()
    page.goto(path.as_uri())
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 3
