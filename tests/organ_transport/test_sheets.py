"""The crews' sheets, and the pictures and sentences of a day that has begun."""

import openpyxl
import pandas as pd
import pytest
from matplotlib.text import Text
from organ_transport.running_days import running_day

from carechain import InputError, organ_transport
from carechain.core.display import style
from carechain.organ_transport import crew_sheets, exercises, plots, replan, wording
from carechain.organ_transport.dispatch.as_driven import joined

DAY = running_day()


@pytest.fixture(scope="module")
def plan():
    return organ_transport.solve(DAY)


def pages(sheets):
    """Each page's text by its ambulance, with single spaces."""
    found = {"": sheets._own_page} | sheets._crews_pages
    return {name: " ".join(page.text(100).split()) for name, page in found.items()}


def test_every_margin_counts_from_the_clamp_or_else_the_pickup(plan):
    sheets = crew_sheets(DAY, plan)
    margins = sheets.margins.set_index("order")
    assert list(margins["runs_from"].items()) == [
        ("H1", "clamp"),
        ("L3", "clamp"),
        ("K2", "pickup"),
        ("P4", ""),
    ]
    assert list(margins["expires_h"][:3]) == pytest.approx([11, 15.5, 19])
    assert list(margins["margin_h"][:3]) == pytest.approx([0.4, 4.4, 8.4])
    out, parked = pages(sheets)["Out"], pages(sheets)["Parked"]
    assert "H1 (heart) 4 h clamp 07:00 11:00 10:36 24 min" in out
    assert "no clamp time was given" in out and "no clamp time was given" not in parked
    assert "P4 (patient) none given" in parked


def test_a_sheet_has_its_own_crews_work(plan):
    text = pages(crew_sheets(DAY, plan))
    assert list(text) == ["", "Out", "Home", "Parked"]
    assert "Aboard at the start: order deliver to H1 (heart) East" in text["Out"]
    assert "Deliver H1 (heart) 10:00 to 10:30: 6 min LATE" in text["Out"] and "Pick up H1" not in text["Out"]
    assert "Set out from South at 10:00, for Depot. You are back at Depot at 10:30." in text["Home"]
    assert (
        "2 West 11:06 11:06 11:18 Deliver L3 (liver) 10:00 to 14:00 Pick up P4 (patient), for North"
        in text["Parked"]
    )
    assert "L3" not in text["Out"]
    assert text[""].startswith("The dispatcher's page NOT served") and "no sheet: Spare." in text[""]
    assert all("U5 (lung)" in page for page in text.values())


def test_a_margin_is_rounded_down_and_tomorrow_is_named():
    day = running_day(
        orders=DAY.orders.head(1).assign(clamp_h=-1, max_transit_h=26 + 0.9 / 60), fleet=DAY.fleet.head(1)
    )
    text = pages(crew_sheets(day, organ_transport.solve(day)))["Out"]
    assert "clamp 23:00 day before 01:01 next day 10:30 14 h 30 min" in text


def test_with_revisits_each_task_is_listed_once_whatever_its_name():
    day = DAY.replace(revisits=True, orders=DAY.orders.assign(order=["a", "a, b", "b", "c", "d"]))
    text = " ".join(
        page for name, page in pages(crew_sheets(day, organ_transport.solve(day))).items() if name
    )
    assert (text.count("Deliver "), text.count("Pick up ")) == (4, 3)


def test_no_sheet_is_made_of_a_broken_or_missing_plan(plan):
    with pytest.raises(InputError, match="ischaemia"):
        crew_sheets(DAY.replace(orders=DAY.orders.assign(max_transit_h=[3, 9, 6, None, 3])), plan)
    impossible = DAY.replace(orders=DAY.orders.drop(columns="unserved_cost"))
    with pytest.raises(InputError, match="infeasible"):
        crew_sheets(impossible, organ_transport.solve(impossible))
    with pytest.raises(InputError, match="a case and its plan"):
        crew_sheets(DAY)


def test_a_new_sheet_says_what_to_finish_and_remembers_where_a_limit_began(plan):
    first = replan(DAY, plan, 10.05, time_limit=None)
    assert (
        "Finish the stop at North, from 10:00 to 10:06: pick up order K2." in pages(crew_sheets(first))["Out"]
    )
    still_there = pages(crew_sheets(replan(first.case, first.result, 10.08, time_limit=None)))["Out"]
    assert "You are free at North from 10:06. Finish any earlier work first." in still_there
    second = crew_sheets(replan(first.case, first.result, 10.3, time_limit=None))
    text = pages(second)["Out"]
    assert "planned again at 10:18 What changed for you Nothing" in text and "First drive on to East." in text
    assert "K2 (kidney) 9 h pickup 10:00 19:00" in text and "H1 (heart) 4 h clamp 07:00" in text


def test_a_crew_that_is_stood_down_is_told_and_old_sheets_go(plan, tmp_path):
    crew_sheets(DAY, plan).save(tmp_path)
    again = replan(DAY, plan, 9, cancelled=["L3", "P4"], time_limit=None)
    assert "What changed for you Stand down" in pages(crew_sheets(again))["Parked"]
    crew_sheets(replan(again.case, again.result, 20, cancelled=["U5"], time_limit=None)).save(tmp_path)
    assert not list((tmp_path / "to-send").iterdir())
    assert "No order is open." in (tmp_path / "sheets.html").read_text(encoding="utf-8")


def test_a_delivery_that_is_past_changing_but_still_ahead_keeps_its_margin():
    # The delivery starts in a break between the bands, so it is kept once the ambulance is on its way.
    traffic = pd.DataFrame({"from_h": [6, 10.55], "to_h": [10.2, 24], "delay": 0})
    day = running_day(orders=DAY.orders.head(1), fleet=DAY.fleet.head(1), traffic=traffic)
    again = replan(day, organ_transport.solve(day), 10.3, time_limit=None)
    assert list(again.delivered["order"]) == ["H1"]
    text = pages(crew_sheets(again))["Out"]
    assert "deliver order H1" in text and "expires at 11:00, with 30 min to spare" in text
    tighter = day.replace(orders=day.orders.assign(max_transit_h=3.4))
    text = pages(crew_sheets(replan(tighter, organ_transport.solve(day), 10.3, time_limit=None)))["Out"]
    assert "expires at 10:24, BEFORE it is delivered" in text and "to spare" not in text


def test_doubts_and_awkward_names_reach_every_file(tmp_path):
    orders = DAY.orders.assign(order=["<b>x</b>", "=1+1", "c", "d", "e"], clamp_h=[7, None, 9.5, 9, 7.25])
    day = DAY.replace(orders=orders)
    crew_sheets(day, organ_transport.solve(day)).save(tmp_path)
    page = (tmp_path / "to-send" / "Out.html").read_text(encoding="utf-8")
    assert "clamp_h limits nothing" in page and "&lt;b&gt;x" in page and "<b>x" not in page
    cells = [
        cell for sheet in openpyxl.load_workbook(tmp_path / "sheets.xlsx") for row in sheet for cell in row
    ]
    assert "=1+1 (kidney)" in [cell.value for cell in cells]
    assert not [cell for cell in cells if cell.data_type == "f"]


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_pictures_and_sentences_say_first_what_is_not_served(plan):
    for plot in (plots.timelines, plots.routes, plots.ischaemia):
        assert "NOT served: U5 (lung)" in texts(plot(DAY, plan))
    said = [
        wording.answer(DAY, plan, "EUR")[0],
        wording.timelines(plan),
        wording.routes(plan),
        wording.ischaemia(plan),
    ]
    assert all(words.startswith("NOT served: 1 order, U5 (lung).") for words in said)
    assert "216 minutes since 07:00" in wording.ischaemia(plan, DAY)
    assert {"Start, 1. North", "Start. South", "Home: 0 stops, 30 min"} <= set(texts(plots.routes(DAY, plan)))


def test_a_ride_is_drawn_from_boarding_and_not_from_the_clamp(plan):
    out, _, parked = plots.timelines(DAY, plan).axes

    def ride(ax):
        (bar,) = (bar for bar in ax.patches if bar.get_y() == pytest.approx(1 - 0.18))
        return bar.get_x(), bar.get_x() + bar.get_width()

    assert ride(out)[0] < 10 and ride(out)[1] == pytest.approx(10.6)
    assert ride(parked) == pytest.approx((10.5, 11.1))


@pytest.mark.parametrize("fleet", [["Home"], ["Spare"]], ids=["only the drive home", "no tour"])
def test_a_plan_that_carries_nothing(fleet):
    day = DAY.replace(orders=DAY.orders.tail(1), fleet=DAY.fleet[DAY.fleet["ambulance"].isin(fleet)])
    result = organ_transport.solve(day)
    assert all(
        style.png_bytes(plot(day, result)) for plot in (plots.timelines, plots.routes, plots.ischaemia)
    )
    assert wording.answer(day, result, "EUR")[1] == "No order is carried."
    assert "work" not in wording.routes(result) and "Every delivery" not in wording.timelines(result)
    assert crew_sheets(day, result).unserved == ["U5"]


def test_the_day_as_driven_costs_what_was_spent(plan):
    offered = DAY.orders.iloc[[1]].assign(order="K6", ready_h=13, earliest_h=13, latest_h=15)
    case, result, replans = DAY, plan, []
    for now, news in ((10.05, None), (10.7, None), (13, offered)):
        replans.append(again := replan(case, result, now, news, time_limit=None))
        case, result = again.case, again.result
    whole = DAY.replace(orders=pd.concat([DAY.orders, offered]))
    tables = joined(whole, replans)
    others = 100 + 5000 + tables["deliveries"][["early_cost", "late_cost"]].sum(axis=None)
    spent = sum(again.spent for again in replans)
    assert tables["tours"]["drive_min"].sum() + others == pytest.approx(spent + result.objective)
    picked_up = tables["deliveries"].set_index("order")["picked_up_h"]
    assert picked_up.dropna().to_dict() == pytest.approx({"K2": 10, "L3": 10.5, "P4": 11.1, "K6": 13.5})
    assert "4 tours by 3 ambulances" in wording.as_driven(whole, replans)
    assert "Planned again" in texts(plots.as_driven(whole, replans))


def test_the_price_of_notice_is_said_with_its_sign(plan):
    costs = pd.DataFrame({"Rule": {0: plan.objective - 537, 2: plan.objective + 1074}})
    words = wording.notice(costs, {"Rule": plan}, "EUR")
    assert "1,074 EUR (20.0%) more with 2 h" in words and "537 EUR (10.0%) less with 0 h" in words
    assert "not always cheaper" in words
    assert "not always" not in wording.notice(costs.set_axis([2, 0]), {"Rule": plan}, "EUR")


def test_the_exercises_take_a_running_day(plan):
    assert exercises.check_margin(plan, 0.4)
    day = DAY.replace(fleet=DAY.fleet[::-1])
    assert exercises.check_product(day, lambda u, p, t, m: [u <= t, u <= m * p, u >= t - m * (1 - p)])
