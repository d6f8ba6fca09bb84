"""Budgets by weeks, dates and months."""

import datetime as dt

import pandas as pd
import pytest

from carechain import InputError, hospital_pharmacy
from carechain.hospital_pharmacy.purchasing import budgets

UNDATED = hospital_pharmacy.generate(drugs=2, weeks=13, pessimistic=1, optimistic=1, objective="shortage")
CASE = UNDATED.replace(start_date="2027-01-04")


def with_budget(case=CASE, **columns):
    return case.replace(budget=pd.DataFrame([{"amount": 100} | columns]))


def rows(case):
    return budgets.in_weeks(case).to_numpy().tolist()


@pytest.mark.parametrize(
    "month",
    [
        "2027-03", "March 2027", "Mar-27", "03/2027", "März 2027", 202703, "01/03/2027", "3/1/2027", "2027-03-31",
        dt.datetime(2027, 3, 1), pd.Period("2027-03"), 46447,
    ],
)  # fmt: skip
def test_a_month_holds_the_weeks_that_begin_in_it(month):
    assert rows(with_budget(month=month)) == [["March 2027", 9, 13, 100]]


def test_a_solar_hijri_month():
    # Bahman 1405 runs from 21 January to 19 February 2027.
    assert rows(with_budget(month="1405/11")) == [["1405/11", 4, 7, 100]]


@pytest.mark.parametrize("titles", [("from", "to"), ("Start date", "End date"), ("from_date", "to_date")])
def test_an_order_counts_on_the_first_day_of_its_week(titles):
    case = with_budget(**dict(zip(titles, ["05/01/2027", "25/01/2027"], strict=True)))
    assert rows(case) == [["2027-01-05 to 2027-01-25", 2, 4, 100]]


def test_a_column_called_budget_holds_the_amounts_or_the_names():
    amounts = pd.DataFrame({"Month": ["2027-02"], "Budget (EUR)": [7]})
    assert rows(CASE.replace(budget=amounts)) == [["February 2027", 5, 8, 7]]
    case = with_budget(month="2027-02")
    assert rows(case.replace(budget=budgets.in_weeks(case))) == rows(case)


def test_dates_move_no_calendar_and_outlast_every_copy(tmp_path):
    mixed = [
        {"from": "2020-01-01", "to": "2040-12-31", "amount": 900, "spent": 200},
        {"month": "Feb 2027", "amount": 50, "spent": 80},
        {"name": "first", "from_week": 1, "to_week": 2, "amount": 5},
    ]
    case = CASE.replace(budget=pd.DataFrame(mixed))
    assert (case.calendar, case.weeks) == (CASE.calendar, 13)
    assert case.purchasing.budgets.to_numpy()[:, 1:].tolist() == [[1, 13, 700], [5, 8, 0], [1, 2, 5]]
    for copy in (case.save(tmp_path / "case"), case.save(tmp_path / "case.xlsx"), case.to_frames()):
        assert hospital_pharmacy.load(copy) == case
    assert case.replace(budget=case.budget, demand=case.demand) == case
    assert rows(case.replace(start_date="2027-01-27"))[1:] == [["February 2027", 2, 5, 0], ["first", 1, 2, 5]]


def test_a_month_that_has_passed_is_not_spent_again_in_a_forecast():
    assert hospital_pharmacy.forecast(with_budget(month="2027-01"), 6).purchasing.budgets.empty


@pytest.mark.parametrize(
    ("case", "columns", "error"),
    [
        (UNDATED, {"month": "2027-03"}, "month: is a date, but nothing says when week 1 is"),
        (CASE, {"from_week": 4, "to_week": 2}, "to_week: week 2 is before"),
        (CASE, {"from": "2027-02-01", "to": "2027-01-01"}, "to_date: '2027-01-01' is before"),
        (CASE, {"from": "2027-01-05", "to": "2027-01-10"}, "from_date: .* holds no week's first day"),
        (CASE, {"from": "01/02/2027", "to": "2027-12-31"}, "from: .* is ambiguous"),
        (CASE, {"from_week": 1, "to_week": None}, "to_week: is blank"),
        (CASE, {"from_week": 1, "to_week": 2, "month": "2027-03"}, "month: stands beside from_week"),
        (CASE, {"month": "March"}, "month: 'March' is not a month and its year"),
        (CASE, {"month": dt.date(2026, 3, 27)}, "month: '2026-03-27' is not a month"),
    ],
)
def test_errors_name_the_row_and_column(case, columns, error):
    with pytest.raises(InputError, match=f"row 2, column {error}"):
        with_budget(case, **columns)


def test_a_budget_that_has_begun_must_say_what_is_spent():
    year = {"from": "2026-04-01", "to": "2027-03-31"}
    (doubt,) = with_budget(**year).doubts
    assert "column spent" in doubt
    assert not with_budget(**year, spent=0).doubts
    february = with_budget(month="2027-02")
    assert not february.doubts
    assert [bool(list(budgets.doubts(february, week))) for week in (5, 6, 8, 9)] == [False, True, True, False]


def test_what_could_overstate_or_understate_the_money_is_doubted():
    (doubt,) = with_budget(month="2027-02", Spent=1, Committed=50).doubts
    assert "'Committed' was not taken off" in doubt
    parts = CASE.replace(budget=pd.DataFrame({"month": "2027-02", "amount": [1, 2]}))
    assert "same weeks" in parts.doubts[0]
    assert not parts.replace(ignore="budget.repeats").doubts


@pytest.mark.parametrize(
    ("weeks", "note"),
    [
        ((1, 20), "runs past"),
        ((14, 20), "begins after"),
        ((-3, 0), "ended before"),
        ((1, 9), "4 weeks, the first"),
    ],
)
def test_notes_on_budgets_that_do_not_fit_the_horizon(weeks, note):
    (added,) = set(with_budget(from_week=weeks[0], to_week=weeks[1]).notes) - set(CASE.notes)
    assert note in added
