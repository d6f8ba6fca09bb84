"""Rows that must not simply be added up: totals, kinds, repeats and returns."""

import numpy as np
import pandas as pd
import pytest
from exports import blood, daily, drugs, load, subjects, units, variant

from carechain import InputError, blood_network

D1, D2 = "2027-01-08", "2027-01-09"


@pytest.mark.parametrize(
    ("name", "table", "right"),
    [
        ("subtotal-label", "demand", [7]),
        ("aggregate-row", "supply", [30, 21]),
        ("group-total", "demand", [4, 3]),
        ("total-is-a-value", "demand", [4, 2, 8]),
        ("returns", "demand", [12]),
        ("item-code", "demand", [10, 5]),
        ("stripped-zeros", "demand", [10, 11, 5, 6]),
        ("hyphen-headers", "supply", [10]),
    ],
)
def test_the_right_units(name, table, right):
    assert units(load(name), table) == right


@pytest.mark.parametrize(
    ("name", "words", "settings", "right"),
    [
        ("cancelled-rows", "row 3, column status: 'Cancelled'", {"keep": "status=Verified"}, [15]),
        ("unit-column", "row 3, column unit: 'box of 50' is another unit", {"ignore": "unit"}, [17]),
        ("sole-drug-other-codes", "'00456' is not a known drug", {"keep": "Item code!=00456"}, [10]),
    ],
)
def test_a_stop_and_its_way_out(name, words, settings, right):
    with pytest.raises(InputError, match=words) as caught:
        load(name)
    assert f"set {next(iter(settings))} to" in str(caught.value)
    assert units(load(name, **settings)) == right


@pytest.mark.parametrize("label", ["All", "Summe", "England", "", "TOTAL:", "All sources total"])
def test_a_total_under_any_label(tmp_path, label):
    rows = [
        f"{D1},Coast,18",
        f"{D1},Hills,22",
        f"{D1},{label},40",
        f"{D2},{label},21",
        f"{D2},Coast,12",
        f"{D2},Hills,9",
    ]
    case = load(blood(tmp_path, supply=" | ".join(["date,region,units", *rows])))
    assert (units(case, "supply"), case.doubts) == ([40, 21], [])


def test_a_total_as_people_type_it(tmp_path):
    rows = f"{D1};Country;1.030 | {D2}; country.;21 | {D1};Coast;1.018 | {D2};Coast;12 | {D1};Hills;12 | {D2};Hills;9"
    assert units(load(blood(tmp_path, supply=f"date;region;units | {rows}")), "supply") == [1030, 21]
    unlabelled = f"date,units | {D1},30 | {D2},21 | {D1},18 | {D2},12 | {D1},12 | {D2},9"
    assert subjects(load(blood(tmp_path, supply=unlabelled))) == ["supply.totals"]


@pytest.mark.parametrize("label", ["All", "Summe", ""])
def test_one_small_sum_may_be_chance(tmp_path, label):
    folder = blood(
        tmp_path, f"date,site,clerk,units | {D1},North,AK,4 | {D1},North,JM,3 | {D1},North,{label},7"
    )
    assert (units(load(folder)), subjects(load(folder))) == ([14], ["demand.clerk"])
    assert f"set keep to 'clerk!={label}'" in load(folder).doubts[0]
    assert (units(settled := load(folder, keep=f"clerk!={label}")), settled.doubts) == ([7], [])


@pytest.mark.parametrize(
    "totals",
    [
        ",North Total,7 | ,South Total,11 | ,Grand Total,18",
        ",Summe North,7 | ,Summe South,11",
        "Gesamt,,18",
        ",North,7 | ,South,11",
    ],
)
def test_totals_without_a_date(tmp_path, totals):
    log = f"date,site,units | {D1},North,4 | {D1},South,5 | {D2},North,3 | {D2},South,6 | {totals}"
    assert units(load(blood(tmp_path, log))) == [4, 5, 3, 6]


@pytest.mark.parametrize("row", [f"{D1},Nrth,9", f"{D1},East,9", ",North,4", f"{D1},Total Care Clinic,2"])
def test_a_slip_does_not_pass_for_a_total(tmp_path, row):
    with pytest.raises(InputError, match="row 4"):
        load(blood(tmp_path, f"date,site,units | {D1},North,4 | {D1},South,5 | {row}"))


def test_totals_in_wide_tables(tmp_path):
    by_day = f"site,{D1},{D2} | North,4,3 | South,5,6 | Alle,9,9"
    by_site = f"date,North,South | {D1},4,5 | {D2},3,6 | Summe,7,11"
    assert units(load(blood(tmp_path, by_day))) == units(load(blood(tmp_path, by_site))) == [4, 3, 5, 6]


@pytest.mark.parametrize("seed", range(12))
def test_a_clean_log_is_read_whole_and_without_a_doubt(tmp_path, seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([60, 200, 2000]))
    times = pd.Timestamp(D1) + pd.to_timedelta(np.sort(rng.integers(0, 14 * 86400, size)), "s")
    log = pd.DataFrame(
        {
            "Issue no": 7000 + np.arange(size),
            "Issued at": times,
            "Hospital": rng.choice(["North", "South"], size),
            "Qty": rng.integers(1, 4, size),
            "Clerk": rng.choice(["A Khan", "J Mills"], size),
            "Ward": rng.choice(["ICU", "Theatre", ""], size),
            "Status": rng.choice(["Issued", "Transfused"], size),
            "Product": "RBC",
            "Price": rng.choice([120.5, 130], size),
            "Expiry": (times + pd.Timedelta(days=9)).date,
        }
    )
    case = load(blood(tmp_path, log.to_csv(index=False), supply="day,units | 1,500"))
    assert (sum(units(case)), case.doubts) == (log["Qty"].sum(), [])


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [
        ("Status", "Ausgegeben", "Storniert"),
        ("estado", "Entregado", "Anulado"),
        ("txn_type", "Issue", "Return"),
        ("cancelled", "N", "Y"),
        ("IsVoid", "0", "1"),
        ("status", "1", "9"),
    ],
)
def test_rows_that_may_not_count(tmp_path, title, good, bad):
    folder = drugs(
        tmp_path, f"date,{title},qty | 2025-03-03,{good},10 | 2025-03-04,{bad},30 | 2025-03-09,{good},5"
    )
    with pytest.raises(InputError, match=f"column {title}.*set keep to"):
        load(folder)
    assert units(load(folder, keep={title: good})) == units(load(folder, keep=f"{title}!={bad}")) == [15]
    assert units(load(folder, ignore=title)) == [45]


@pytest.mark.parametrize(
    ("title", "first", "second"),
    [("Buchungsart", "Abgang", "Zugang"), ("movement type", "201", "101"), ("series", "Plan", "Actual")],
)
def test_an_unknown_kind_raises_a_doubt(tmp_path, title, first, second):
    folder = drugs(tmp_path, f"date,{title},qty | 2025-03-03,{first},10 | 2025-03-09,{second},30")
    assert subjects(load(folder)) == [f"demand.{title}"]
    assert subjects(load(folder, ignore=f"demand.{title}")) == []


def test_units_of_measure_may_differ_between_drugs_but_not_between_tables(tmp_path):
    folder = drugs(tmp_path, "date,qty,UoM | 2025-03-03,10,Vials | 2025-03-09,5,vial")
    assert (units(load(folder)), subjects(load(folder))) == ([15], [])
    (folder / "stock.csv").write_text("drug,life_weeks,units,unit\nHeparin,9,4,box\n")
    with pytest.raises(InputError, match="'box' is another unit of measure than 'Vials' in demand"):
        load(folder)
    log = "date,drug,qty,unit | 2025-03-03,00123,10,vial | 2025-03-09,00456,5,tablet"
    assert subjects(load(variant(tmp_path, "item-code", demand=log))) == []


def test_codes_that_the_case_does_not_know(tmp_path):
    folder = drugs(tmp_path, "date,SKU,qty | 2025-03-03,A17,10 | 2025-03-04,B22,500 | 2025-03-09,A17,5")
    with pytest.raises(InputError, match=r"the case has one drug.*set keep to 'SKU=A17'"):
        load(folder)
    assert units(load(folder, keep="SKU=A17")) == [15]


def test_a_column_under_another_name_is_not_quietly_zero(tmp_path):
    case = load(blood(tmp_path, f"date,North,St Mary,Total | {D1},4,5,9 | {D2},3,6,9"))
    assert subjects(case) == ["demand.St Mary"]


@pytest.mark.parametrize(
    ("title", "first", "second"),
    [
        ("Gruppe", "0 Rh-", "A Rh+"),
        ("type", "O neg", "AB pos"),
        ("ABO", "O", "A"),
        ("Rh", "neg", "pos"),
        ("item", "RBC O-", "RBC A+"),
        ("what", "Red cells", "FFP"),
    ],
)
def test_blood_is_never_pooled_unasked(tmp_path, title, first, second):
    tables = {
        "demand": f"date,site,{title},units | {D1},North,{first},2",
        "supply": f"date,{title},units | {D1},{second},20 | {D1},{first},3",
    }
    with pytest.raises(InputError, match=r"supply.csv, row 2.* is another (blood group|component)"):
        load(blood(tmp_path, **tables))
    assert units(load(blood(tmp_path, **tables), keep={title: first}), "supply") == [3]


def test_blood_groups(tmp_path):
    with pytest.raises(InputError, match="another blood group"):
        load("blood-group")
    case = load("blood-group", keep="blood_group=O neg")
    assert (set(units(case)), units(case, "supply"), subjects(case)) == ({4}, [], ["supply.kept"])
    with pytest.raises(InputError, match="are blood groups"):
        load(blood(tmp_path, supply=f"date,O-,A+,units | {D1},4,6,10"))
    one_side = blood(tmp_path, f"date,site,group,units | {D1},North,O-,2 | {D1},North,A+,3")
    assert subjects(load(one_side, keep="group=O-")) == ["supply.kept"]
    frames = blood_network.load().to_frames()
    frames["demand"]["group"] = np.resize(["O-", "B+"], len(frames["demand"]))
    with pytest.raises(InputError, match="another blood group"):
        blood_network.load(frames)


def test_repeats(tmp_path):
    assert (units(load("duplicate-rows")), subjects(load("duplicate-rows"))) == ([8, 2], ["demand.repeats"])
    once = load("duplicate-rows", keep="demand.repeats=first")
    assert (units(once), once.doubts) == ([4, 2], [])
    assert load("duplicate-rows", ignore="demand.repeats").doubts == []
    two_exports = daily("date,site,units", "{date},North,{n}", D1, 9)
    overlap = " | ".join([two_exports, *two_exports.split(" | ")[-3:]])
    assert subjects(load(blood(tmp_path, overlap, supply="day,units | 1,9"))) == ["demand.repeats"]
    tagged = f"row,issue id,date,site,units,exported | 1,I1,{D1},North,4,May | 2,I1,{D1},North,4,June"
    assert units(load(blood(tmp_path, tagged), keep="repeats=first")) == [4]
    a_row_per_bag = f"date,site,units | {D1},North,1 | {D1},North,1 | {D1},North,1"
    assert load(blood(tmp_path, a_row_per_bag)).doubts == []


def test_returns(tmp_path):
    later = load(
        blood(tmp_path, f"date,site,units | {D1},North,9 | {D1},South,5 | {D2},North,-2 | {D2},South,1")
    )
    assert (units(later), later.doubts) == ([7, 5, 0, 1], [])
    typed = f"date,site,type,units | {D1},North,Issue,9 | {D1},North,Return,-2"
    assert (units(load(blood(tmp_path, typed))), load(blood(tmp_path, typed)).doubts) == ([7], [])
    assert units(
        load(blood(tmp_path, f"date,site,units | {D1},North,19 | {D1},North,2- | {D1},North,(3)"))
    ) == [14]
    many = load(blood(tmp_path, f"date,site,units | {D1},North,9 | {D1},North,-6"))
    assert subjects(many) == ["demand.returns"]
    with pytest.raises(InputError, match="row 2, column units: '-9' is negative, as most"):
        load(blood(tmp_path, f"date,site,units | {D1},North,-9 | {D2},North,-6"))
    with pytest.raises(InputError, match="is negative"):
        load(blood(tmp_path, "day,site,units | 1,North,9 | 2,North,-1"))


def four_weeks(tmp_path, title, rows):
    """Each day has these rows of a label and its units, for North."""
    days = [f"{{date}},North,{label},{amount}" for label, amount in rows]
    log = daily(f"date,site,{title},units", " | ".join(days), D1, 28)
    return blood(tmp_path, log, supply="day,units | 1,9")


def test_subtotals_of_part_of_a_day(tmp_path):
    wards = [("A", 1), ("B", 2), ("Medicine", 3), ("C", 5), ("D", 4), ("Surgery", 9)]
    folder = four_weeks(tmp_path, "ward", wards)
    assert "set keep to 'ward!=Medicine|Surgery'" in load(folder).doubts[0]
    settled = load(folder, keep="ward!=Medicine|Surgery")
    assert (set(units(settled)), settled.doubts) == ({12}, [])


def test_the_same_figures_each_day_prove_no_total(tmp_path):
    case = load(four_weeks(tmp_path, "ward", [("A", 2), ("B", 3), ("C", 5)]))
    assert (set(units(case)), subjects(case)) == ({10}, ["demand.ward"])


@pytest.mark.parametrize(
    ("rows", "doubted"),
    [
        ([("x", 2), ("y", 3), ("z", 2), ("x", 4)], False),
        ([("Stk", 40), ("Pckg", 2), ("Stk", 30)], True),
        ([("ok", 2)] * 5 + [("nok", 3)], True),
        ([("Ist", 4), ("Soll", 5)], True),
    ],
)
def test_a_column_under_an_unknown_title_matters_by_how_its_rows_differ(tmp_path, rows, doubted):
    assert bool(load(four_weeks(tmp_path, "Spalte", rows)).doubts) == doubted


@pytest.mark.parametrize(
    ("title", "usual", "odd"),
    [
        ("cancelled_at", "", D2),
        ("qty returned", "0", "3"),
        ("movement", "Out", "In"),
        ("Produit", "X1", "Y2"),
    ],
)
def test_a_kind_matters_on_another_day_too(tmp_path, title, usual, odd):
    folder = blood(
        tmp_path,
        f"date,site,units,{title} | {D1},North,4,{usual} | {D1},South,1,{usual} | {D2},South,7,{odd}",
    )
    assert f"set keep to '{title}={usual}'" in load(folder).doubts[0]
    assert (units(kept := load(folder, keep={title: usual})), kept.doubts) == ([4, 1], [])


def test_values_that_only_look_like_our_words(tmp_path):
    log = f"Issued,Hospital,Qty,Shift,state | {D1},North,3,Day,NSW | {D2},South,1,Night,VIC"
    assert (units(case := load(blood(tmp_path, log))), case.doubts) == ([3, 1], [])
