"""The blood service's notebook on odd cases, its sentences, and its report on paper."""

import re
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from browsing import assert_readable, opened
from notebook_cells import Kernel, defined_in
from processes import carechain, in_process, rendered
from small_cases import SMALL
from tiers import mostly_slow

from carechain import Result, blood_service
from carechain import notebook as nb
from carechain.blood_service import plots, wording
from carechain.core.resources import shipped
from carechain.notebook import _results

CASE = SMALL["blood-service"]()
EXPORTS = shipped("data", "blood-service", "exports")
A4_TEXT = 700  # pixels between the margins
ODD = {
    "plain": lambda: CASE,
    "no couriers": lambda: CASE.replace(couriers=CASE.couriers[:0], substitutes=CASE.substitutes[:0]),
    "one of each": lambda: blood_service.generate(1, sites=1, products=1, days=1),
    "no vans": lambda: CASE.replace(fleet=CASE.fleet.assign(count=0)),
    "no units": lambda: CASE.replace(supply=CASE.supply[:0], stock=CASE.stock[:0]),
    "no demand": lambda: CASE.replace(demand=CASE.demand.assign(units=0)),
    "nothing expires": lambda: CASE.replace(
        products=CASE.products.assign(shelf_life_days=None), stock=CASE.stock.assign(expires=None)
    ),
    "fair": lambda: CASE.replace(fair=True, supply=CASE.supply[:0]),
    "infeasible": lambda: CASE.replace(products=CASE.products.assign(shortage_cost=None), stock=CASE.stock[:0],
                                       supply=CASE.supply[:0]),
}  # fmt: skip


def test_the_cells_build_the_librarys_model():
    names = defined_in("blood-service")
    library = names["library"]
    names["rest"] = [family for family in library.FAMILIES if family.__name__ not in names]
    for case in (blood_service.load(), blood_service.load(EXPORTS, fair=True)):
        assert not names["assemble"](case).changes()


@pytest.mark.parametrize("kind", mostly_slow(ODD, ["one of each"]))
def test_the_notebook_runs_to_its_end(kind, monkeypatch):
    monkeypatch.setenv("CARECHAIN_JOBS", "1")
    case = ODD[kind]()
    names = Kernel("blood-service", data=case.to_frames()).run("ruled")
    assert not names["edited"]
    assert names["result"].status == ("infeasible" if kind == "infeasible" else "optimal")
    if names["result"].has_plan:
        assert names["ruled"].verified and names["most_deliveries"](names["ruled"]) <= names["allowed"]
    for week in names["weeks"].values():
        assert week.costs["shortage"] > 0


@pytest.mark.slow
def test_a_deleted_constraint_is_gone(monkeypatch):
    monkeypatch.setattr(_results, "finding", (said := []).append)
    code = '        "van capacity": cp.sum(v.load, axis=0) <= cp.multiply(most, v.y[0]),\n'
    case = CASE.replace(fleet=CASE.fleet[:1].assign(count=1, capacity=5))
    kernel = Kernel("blood-service", data=case.to_frames())
    assert not kernel.run("edited")["edited"]
    names = kernel.run("edited", (code, ""))
    assert names["edited"] and names["built"].objective < names["result"].objective
    assert {broken.rule for broken in names["built"].waived} == {"van capacity"}
    assert "drops “van capacity”" in said[0] and "claims" not in said[0]


def test_a_cut_keeps_its_share_of_a_row_per_unit():
    rows = pd.DataFrame({"product": ["a", "b"] * 10, "units": 1})
    kept = defined_in("blood-service")["cut"](rows, 0.8)
    assert kept.groupby("product")["units"].sum().tolist() == [8, 8]


def test_a_sunday_van_opens_sunday_alone():
    names = defined_in("blood-service")
    names["case"] = case = blood_service.load(EXPORTS)
    wanted = case.is_open | ~case.is_open.any(axis=0)
    assert (wanted != case.is_open).any() and not wanted.all()
    assert (names["open_on"](wanted).is_open == wanted).all()


def priced(objective, bound):
    return Result("blood-service", "optimal" if objective == bound else "feasible", objective, bound)


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        ((100, 100), (80, 80), "saves 20 EUR, or 20.0%."),
        ((100, 100), (130, 130), "costs 30 EUR, or 30.0%."),
        ((100, 100), (100, 100), "makes no difference to the cost."),
        ((100, 95), (80, 70), "saves at least 15 EUR. The plan found is 20 EUR cheaper."),
        ((100, 90), (130, 110), "costs at least 10 EUR. The plan found is 30 EUR dearer."),
        (
            (100, 75),
            (80, 70),
            "gives a plan that is 20 EUR cheaper, but the unproven gaps could explain that.",
        ),
        (
            (100, 100),
            (130, None),
            "gives a plan that is 30 EUR dearer, but the unproven gaps could explain that.",
        ),
        ((0, 0), (5, 5), "costs 5 EUR."),
    ],
)
def test_only_a_proven_difference_is_a_saving(before, after, said):
    assert wording.difference("It", priced(*before), priced(*after), "EUR") == f"It {said}"


def test_a_change_without_a_plan_has_no_price():
    infeasible = Result("blood-service", "infeasible")
    assert "no plan that keeps" in wording.difference("It", priced(1, 1), infeasible, "EUR")
    assert "cannot be priced" in wording.difference("It", infeasible, priced(1, 1), "EUR")


def test_the_map_draws_each_van_and_courier():
    result = blood_service.solve(CASE)
    booked = pd.DataFrame({"day": [1], "from": ["H01"], "to": ["H02"]})
    figure = plots.routes(CASE, replace(result, tables=result.tables | {"courier_bookings": booked}))
    trips = result.tables["trips"]
    assert sum(len(ax.lines) for ax in figure.axes) == len(trips) > 0
    named = {text.get_text() for text in figure.legends[0].get_texts()}
    assert {"Courier", *(trips["vehicle"] + " " + trips["van"].astype(str))} <= named


def test_a_long_sheet_prints_whole_on_its_own_pages(tmp_path, browser):
    rows = pd.DataFrame(
        {"unit": range(200), "to": "<b>a hospital</b>", "products": "9 × platelets; " * 20, "blank": ""}
    )
    page_file = tmp_path / "page.html"
    page_file.write_bytes(
        rendered(tmp_path, lambda: nb.sheet(rows, "<i>Van</i> 1", note="Mind"))["report.html"]
    )
    with opened(browser, page_file, A4_TEXT) as page:
        page.emulate_media(media="print")
        sheet = page.locator(".sheet")
        assert sheet.locator("thead th").all_inner_texts() == ["<i>Van</i> 1\nMind", "unit", "to", "products"]
        assert sheet.locator("tbody tr").count() == 200
        assert sheet.evaluate("e => e.scrollHeight <= e.clientHeight && e.scrollWidth <= e.clientWidth")
        assert sheet.evaluate("e => getComputedStyle(e).breakBefore") == "page"


@pytest.mark.slow
def test_a_report_from_exports_has_every_sheet_and_the_users_log(tmp_path, browser):
    (tmp_path / "sent.csv").write_text(
        "date,site,product,units\n2027-03-12,Brackenholt,Red cells O+,2\n", "utf-8"
    )
    settings = ["--set", "log=sent.csv", "--set", "experiment_time_limit=2", "--jobs", "1"]
    done = carechain("report", "blood-service", "--data", EXPORTS, *settings, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "reports" / "blood-service"
    text = (folder / "README.md").read_text(encoding="utf-8")
    assert "the log costs" in text and "This log is synthetic" not in text
    assert re.search(r"Pick list: Aldermoor Centre, Fri\w* 2027-03-12", text)
    book = openpyxl.load_workbook(folder / "tables.xlsx")
    with opened(browser, folder / "report.html", A4_TEXT) as page:
        shown = page.locator(".sheet tbody tr").count()
    assert shown == sum(book[name].max_row - 1 for name in ("driver_sheets", "pick_list")) > 0
    assert_readable(browser, folder / "report.html")


def test_a_log_that_is_not_there_stops_the_report_before_it_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, _, errors = in_process("report", "blood-service", "--set", "log=sent.csv")
    assert code == 2 and "sent.csv: no such file or folder" in errors


@pytest.mark.parametrize("command", ["exercises", "mark"])
def test_it_has_no_exercises(command, tmp_path):
    code, _, errors = in_process(command, tmp_path, "blood-service")
    assert code == 2 and "blood-service has no exercises" in errors
    assert not list(tmp_path.iterdir())
