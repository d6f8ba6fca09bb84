"""The purchasing columns in cases old and new, and the template for a stock system's exports."""

import runpy

import pandas as pd
import pytest
from processes import in_process

from carechain import InputError, hospital_pharmacy
from carechain.core.resources import shipped
from carechain.hospital_pharmacy import load
from carechain.hospital_pharmacy.study import STUDY
from carechain.workspace import initialise

SHIPPED = shipped("data", "hospital-pharmacy", "purchasing")
WHOLE = hospital_pharmacy.generate(drugs=2, weeks=4, pessimistic=1, optimistic=1, objective="shortage")
ADDED = {
    "drugs": ["storage", "volume", "vital", "description"],
    "suppliers": ["order_cost", "min_order_value"],
    "offers": ["min_units", "code"],
}


def released(table=None, **columns):
    """A case's frames as the release had them, with these columns in one table."""
    frames = {name: rows.drop(columns=ADDED.get(name, [])) for name, rows in WHOLE.to_frames().items()}
    frames = {name: rows for name, rows in frames.items() if len(rows)}
    return frames | ({table: frames[table].assign(**columns)} if table else {})


def table(text):
    header, *rows = (line.split(",") for line in text.split(";"))
    return pd.DataFrame(rows, columns=header)


def exports(**changes):
    """The least that the template needs. None removes a table."""
    texts = {
        "items": "Item code,Description;007,Aspirin;012,Heparin",
        "prices": "Item code,Supplier,Unit price,Lead time (days);007,A,0.52,3;012,B,10.4,8",
        "stock": "Item code,Lot,Expiry date,Qty;7,X1,2027-01-20,30;12,X2,2028-01-01,9",
        "issues": "Issue date,Item code,Qty issued;2027-01-04,007,10;2027-01-12,012,4;2027-01-24,012,8",
    }
    return {name: table(text) for name, text in (texts | changes).items() if text}


def from_exports(settings=(), **changes):
    return load(exports(**changes), template="purchasing", **dict(settings))


@pytest.mark.parametrize(
    ("name", "title", "cell", "doubted"),
    [
        ("drugs", "volume", "5 mL", False),
        ("drugs", "Volume (mL)", 5, False),
        ("drugs", "annual volume", 900, False),
        ("drugs", "vial", "glass", False),
        ("drugs", "vital", "E", True),
        ("suppliers", "order_cost", "free over 200", True),
        ("suppliers", "order cost centre", 4711, True),
        ("offers", "Lead time", 3, True),
        ("offers", "MOQ", "1 box", True),
        ("offers", "MOQ (packs)", 2, True),
    ],
)
def test_a_released_case_with_another_use_of_a_title_keeps_its_meaning(name, title, cell, doubted):
    frames = released(name, **{title: cell})
    frames["offers"] = frames["offers"].drop(columns="pack_units")
    case = load(frames)
    assert case == WHOLE
    assert [f"{name}.{title}" in doubt for doubt in case.doubts] == ([True] if doubted else [])
    assert not load(frames, ignore=f"{name}.{title}").doubts


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("budget", "department,annual budget;ICU,900"),
        ("budget", "name,amount;ICU,900"),
        ("budget", "drug,month,amount;x,2027-01,900"),
        ("budgets", "month,amount;2027-01,900"),
        ("budget 2027", "month,amount;2027-01,900"),
        ("storage", "room,temperature;B2,4"),
    ],
)
def test_a_released_case_with_another_table_of_that_name_has_a_doubt(name, rows, tmp_path):
    frames = released() | {name: table(rows)}
    case = load(frames)
    assert case == WHOLE
    (doubt,) = load(case.save(tmp_path / "case")).doubts
    assert f"set ignore to '{name}'" in doubt
    assert not load(frames, ignore=name).doubts


@pytest.mark.parametrize("cell", ["1O", -5])
def test_a_slip_among_a_rules_numbers_is_refused(cell):
    costs = [cell, *[10] * (len(WHOLE.suppliers) - 1)]
    with pytest.raises(InputError, match="row 2, column order_cost"):
        load(released("suppliers", order_cost=costs))


def test_a_storage_that_names_no_row_is_doubted():
    frames = released("drugs", storage=["Fridge", "frige"])
    assert "'Fridge' and 'frige'" in load(frames).doubts[0]
    frames["storage"] = table("storage,capacity;fridge,10")
    assert "is 'fridge' meant" in load(frames).doubts[0]
    settled = load(frames, ignore="storage.match")
    assert not settled.doubts
    assert settled.purchasing.volumes.toarray().tolist() == [[1, 0]]
    assert not load(frames | {"storage": table("storage,capacity;fridge,10;frige,")}).doubts


def test_room_in_another_unit_is_not_counted_as_litres():
    case = load(
        released("drugs", storage="F", **{"Volume (mL)": 5}) | {"storage": table("name,Capacity (L);F,9")}
    )
    assert "'Volume (mL)' was not read" in case.doubts[0]


def test_a_least_quantity_past_the_capacity_is_noted():
    for least, notes in ((90, 0), (91, len(WHOLE.offers))):
        case = load(released("offers", capacity=95, pack_units=30, MOQ=least))
        assert sum("its least quantity" in note for note in case.notes) == notes


def test_the_template_gives_a_whole_case_for_the_engine(tmp_path):
    case = from_exports()
    assert not case.doubts
    assert case.names == {"drug": ["007", "012"], "supplier": ["A", "B"], "ward": ["Hospital"]}
    assert case.offer_terms["lead"].tolist() == [1, 2]
    assert case.drugs["warehouse_holding"].tolist() == [0.0025, 0.05]
    for path in (tmp_path / "case", tmp_path / "case.xlsx"):
        saved = load(case.save(path))
        assert saved == case
        assert "assumed to cost 25%" in saved.note and "assumed to keep 52 weeks" in saved.note
    assert not STUDY.rules_beyond_engine(case)
    result = hospital_pharmacy.solve(case)
    assert result.tables["orders"][["drug", "week", "units"]].to_numpy().tolist() == [
        ["012", 1, pytest.approx(3)]
    ]


def test_what_is_stated_outranks_the_template():
    items = "Item code,Shelf life (months),max_shortage_share;007,6,0.1;012,,"
    case = from_exports({"holding_rate": "50%", "order_window_weeks": 2}, items=items)
    found = case.drugs[["shelf_life_weeks", "max_shortage_share", "pharmacy_holding"]]
    assert found.to_numpy().tolist() == [[26, 0.1, 0.005], [52, 0, 0.1]]
    assert case.order_window_weeks == 2


def test_the_templates_parameters_never_pass_without_effect():
    with pytest.raises(InputError, match="give it to load"):
        from_exports().replace(holding_rate=0.1)
    with pytest.raises(InputError, match="does nothing without a template"):
        load(released(), holding_rate=0.1)
    with pytest.raises(InputError, match="there is purchasing"):
        load(exports(), template="buying")


def test_exports_without_the_template_point_to_it():
    renamed = released() | {"drugs": table("drug;007")}
    for frames in (exports(), renamed):
        with pytest.raises(InputError, match="set the parameter template to purchasing"):
            load(frames)
    with pytest.raises(InputError) as slip:
        load(released() | {"drugs": WHOLE.drugs.drop(columns="receive_h")})
    assert "template" not in str(slip.value)


@pytest.mark.parametrize(
    "issues",
    [
        "Date,Item code,Ward,Qty;2027-01-04,007,ICU,10;2027-01-05,007,A&E,5;2027-01-10,007,,1",
        "Date,Item code,Ward,Qty;2027-01-04,007,ICU,20;2027-01-10,007,A&E,-4",
        "Date,Item code,Ward,Qty;2027-01-04,007,ICU,10;2027-01-04,007,A&E,5;2027-01-04,007,Total,15;"
        "2027-01-10,007,ICU,1;2027-01-10,007,Total,1",
        "Item code,Ward,2027-01-04,2027-01-11;007,ICU,10,1;007,A&E,6,1;012,ICU,,1",
        "Date,Drug,Item code,Department,Qty;2027-01-04,Aspirin,007,ICU,10;2027-01-10,Aspirin,007,A&E,6",
        "week,drug,ward,units;1,007,ICU,10;1,007,A&E,6",
    ],
)
def test_wards_are_added_up(issues):
    case = from_exports({"start_date": "2027-01-04"}, issues=issues)
    assert case.demand.query("week == 1 and units > 0").to_numpy().tolist() == [["007", "Hospital", 1, 16]]


@pytest.mark.parametrize("title", ["pack_price", "Price per pack", "Price (per pack)", "Cost/box (EUR)"])
def test_packs_are_converted(title):
    case = from_exports(
        prices=f"Item code,Supplier,Pack size,{title},Min order (packs),lead_weeks;007,A,20,5,3,1;012,A,5,8,,1",
        open_orders="Item code,Supplier,Order date,Due date,Packs,Pack size;007,A,2026-12-01,2027-01-13,2,20",
    )
    assert case.offers[["price", "min_units"]].to_numpy().tolist() == [[0.25, 60], [1.6, 0]]
    assert case.on_order[["arrival_week", "units"]].to_numpy().tolist() == [[2, 40]]
    assert not case.doubts


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"prices": "Item code,Supplier,Price per pack;007,A,5"}, "Price per pack: is in packs"),
        ({"prices": "Item code,Supplier,Pack price,Pack size;007,A,5,"}, "row 2, column Pack size: is blank"),
        ({"prices": "Item code,Supplier,Price,Price unit;007,A,5,box of 20"}, "Price unit: counts in packs"),
        ({"stock": "Item code,Expiry date,Qty (packs);007,2028-01-01,3"}, r"Qty \(packs\): is in packs"),
        ({"stock": "Item code,Expiry date,Qty,Unit;007,2028-01-01,3,Box"}, "Unit: counts in packs"),
        ({"stock": "Item code,Expiry date,Units,UOM;007,2028-01-01,3,Box"}, "UOM: counts in packs"),
        ({"prices": "Item code,Supplier,Price;Aspirin,A,5"}, "'Aspirin' is not a known drug"),
        ({"issues": "Date,Item code,Qty;2027-01-04,007,1;2027-01-10,099,1"}, "'099' is not a known drug"),
        ({"prices": "Item code,Supplier,Price,Per;007,A,5,100"}, "Per: counts in packs"),
        ({"prices": "Item code,Supplier,Price,Lead time;007,A,5,10"}, "Lead time: is not a known column"),
        ({"budget": "department,amount;ICU,5"}, "needs the columns from_week"),
    ],
)
def test_what_would_be_a_guess_is_refused(change, error):
    with pytest.raises(InputError, match=error):
        from_exports(**change)


@pytest.mark.parametrize(
    ("change", "doubt", "subject"),
    [
        (
            {"prices": "Item,Supplier,Price,lead_weeks;007,A,1,1;012,A,,1"},
            "no price for '012'",
            "offers.match",
        ),
        ({"prices": "Item,Supplier,Price,lead_weeks;007,A,1,1;012,A,0,1"}, "price of 0", "offers.free"),
        ({"prices": "Item,Supplier,Price;007,A,1;012,A,2"}, "without a lead time", "suppliers.lead"),
        (
            {"prices": "Item,Supplier,Price,Pack size,lead_weeks;007,A,1,9,1;012,A,2,5,1"},
            "single unit",
            "offers.packs",
        ),
        ({"stock": "Item,Expiry,Qty,Pack size;007,2028-01-01,5,28"}, "single unit", "stock.packs"),
        ({"stock": None}, "empty shelves", "stock.empty"),
        ({"stock": "Item,Qty;007,5"}, "taken as fresh", "stock.undated"),
        ({"stock": "Item,Expiry,Qty;007,,5;012,2028-01-01,1"}, "taken as fresh", "stock.undated"),
    ],
)
def test_what_the_exports_leave_open_is_doubted(change, doubt, subject, tmp_path):
    case = from_exports(**change)
    saved = load(case.save(tmp_path / "case"))
    (found,) = saved.doubts
    assert doubt in found and saved == case
    assert not from_exports({"ignore": subject}, **change).doubts


def test_the_coming_weeks_start_the_day_after_the_log():
    days = pd.date_range("2026-09-30", "2027-01-03")
    issues = "Date,Item,Qty;" + ";".join(f"{day:%Y-%m-%d},007,1" for day in days)
    assert hospital_pharmacy.forecast(from_exports(issues=issues), 4).calendar.label(1) == "2027-01-04"


def test_a_packs_price_outranks_a_rounded_unit_price():
    prices = "Item,Supplier,Unit price,Pack price,Pack size,lead_weeks;007,A,0.03,0.5,20,1;012,A,2,10,5,1"
    case = from_exports(prices=prices)
    assert (case.offers["price"].tolist(), case.doubts) == ([0.025, 2], [])


def test_what_is_outstanding_of_an_order_counts():
    case = from_exports(
        open_orders="Item,Supplier,Due,Qty ordered,Qty received,Outstanding;007,A,2027-01-13,5,2,3"
    )
    assert (case.on_order["units"].tolist(), case.doubts) == ([3], [])


def test_rows_of_totals_are_no_items_and_no_budgets():
    case = from_exports(items="Item code;007;012;Total", budget="Month,Amount;Jan-27,5;Feb-27,6;Total,11")
    assert (len(case.drugs), len(case.budget)) == (2, 2)


def test_a_blank_volume_in_a_limited_storage_is_noted():
    items = "Item,Storage,Volume\uff08L\uff09;007,Fridge,;012,Fridge,0.1"
    case = from_exports(items=items, storage="Storage,Capacity;Fridge,40")
    assert case.purchasing.volumes.toarray().tolist() == [[1, 0.1]]
    assert any("no volume for '007'" in note for note in case.notes)


def test_a_cell_may_repeat_the_litres_of_its_title():
    items = "Item,Storage,Volume (L);007,Fridge,0.08 L;012,Fridge,0.1"
    case = from_exports(items=items, storage="Storage,Capacity (L);Fridge,27 litres")
    assert (case.drugs["volume"].tolist(), case.storage["capacity"].item(), case.doubts) == (
        [0.08, 0.1],
        27,
        [],
    )
    with pytest.raises(InputError, match="'100 mL' is not a number"):
        from_exports(items=items.replace("0.1", "100 mL"), storage="Storage,Capacity (L);Fridge,27")


def test_the_price_of_an_unknown_item_is_left_out_with_a_note():
    case = from_exports(prices="Item,Supplier,Price,lead_weeks;007,A,1,1;012,A,2,1;999,Z,POA,1")
    assert case.names["supplier"] == ["A"]
    assert any("'999', was left out (1 row, such as row 4)" in note for note in case.notes)


def test_the_shipped_exports_are_the_scripts():
    for name, rows in runpy.run_path(str(shipped("scripts", "purchasing_exports.py")))["exports"]().items():
        assert (SHIPPED / f"{name}.csv").read_text("utf-8") == rows.to_csv(index=False, lineterminator="\n")


@pytest.mark.parametrize("name", ["purchasing", "purchasing.xlsx"])
def test_init_offers_the_exports(name, tmp_path):
    initialise(tmp_path, xlsx=name.endswith(".xlsx"))
    case = load(tmp_path / "data" / name)
    assert case == load(SHIPPED)
    assert not case.doubts
    assert (case.drugs["drug"][0], case.weeks) == ("001010", 26)


def test_init_brings_back_no_export_that_was_deleted(tmp_path):
    initialise(tmp_path, xlsx=False)
    (tmp_path / "data" / "purchasing" / "budget.csv").unlink()
    assert initialise(tmp_path, xlsx=True)[0] == []


def test_check_and_solve_point_from_the_exports_to_the_orders(tmp_path):
    code, output, _ = in_process("check", "hospital-pharmacy", str(SHIPPED))
    assert code == 0 and "24 drugs" in output and "carechain orders" in output
    assert "Infeasible" not in output and "had no effect" not in output
    code, _, errors = in_process("solve", "hospital-pharmacy", str(SHIPPED))
    assert code == 3 and "carechain orders" in errors
    # The coming weeks are judged like any case.
    coming = hospital_pharmacy.forecast(load(SHIPPED), ahead=4)
    coming.replace(stock=coming.stock[:0]).save(tmp_path / "coming")
    code, output, _ = in_process("check", "hospital-pharmacy", str(tmp_path / "coming"))
    assert code == 3 and "carechain orders" not in output
