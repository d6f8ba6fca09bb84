"""From a case to the one that can be ordered for, and from its plan to one week's purchase orders."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import pandas as pd

from carechain.core.display.markup import count, number
from carechain.core.errors import InputError
from carechain.core.result import Result
from carechain.core.verification import Verification
from carechain.hospital_pharmacy.analysis import forecast
from carechain.hospital_pharmacy.case import FORECAST_NOTE, Case
from carechain.hospital_pharmacy.purchasing import outlook
from carechain.hospital_pharmacy.purchasing.orders import PurchaseOrders, SupplierOrder
from carechain.hospital_pharmacy.study import STUDY
from carechain.io.names import quoted
from carechain.operations.planning import operations_of

_YEAR = 52  # weeks
_LINE = [
    "drug", "description", "code", "packs", "pack_units", "units", "price", "value", "transport", "due_week", "due",
    "life_weeks",
]  # fmt: skip


def case_to_order(case: Case, ahead: int | None = None, service: float = 0.99) -> Case:
    """The case to solve for `purchase_orders`: of the weeks ahead, and in whole units.

    A history is forecast first. An offer without `pack_units` gets packs of 1. The case's notes say what was done.

    Parameters
    ----------
    ahead : int, optional
        The weeks to forecast, or 0 if the demand is already that of the weeks ahead. By default the demand is a
        history if it is the template's dated log of issues, if it has dates and its last week has begun, or if it
        has none and runs for over a year. A case that `forecast` made is never one. A history is then forecast for
        13 weeks, or more if one order must last longer.
    service : float
        As for `forecast`.
    """
    if ahead is None and _is_history(case):
        ahead = operations_of(STUDY, case).horizon
    if ahead:
        case = forecast(case, ahead, service, replanned=True)
    notes = []
    if FORECAST_NOTE not in (case.note or ""):
        notes.append(
            f"The demand was taken as that of the {count(case.weeks, 'week')} ahead. If it is a history, give "
            "--ahead 13 (in Python, ahead=13)."
        )
    offers = case.offers
    if loose := int(offers["pack_units"].isna().sum()):
        case = case.replace(offers=offers.fillna({"pack_units": 1}))
        notes.append(f"Orders are in whole units for the {count(loose, 'offer')} without a pack size.")
    return case.replace(note=" ".join(filter(None, [case.note, *notes]))) if notes else case


def _is_history(case: Case) -> bool:
    if FORECAST_NOTE in (case.note or ""):
        return False
    if case.calendar and "demand" in case._dated_tables:
        return case._is_log_of_issues or case.calendar.date(case.weeks) <= dt.date.today()
    return case.weeks > _YEAR


def purchase_orders(
    case: Case, result: Result, week: int = 1, *, currency: str = "", instead_of: Result | None = None
) -> PurchaseOrders:
    """One week's order for each supplier, with the spending, storage, expiry and shortage of the whole plan.

    A line for part of a unit is rounded up, with a note, if the verifier accepts the plan with it. The plans of a
    `case_to_order` have no such line.

    Parameters
    ----------
    case, result : Case, Result
        The case that was solved, and its plan. The plan is verified again.
    week : int
        The plan's week in which the orders are placed.
    currency : str
        The word for money on the pages, such as `EUR`.
    instead_of : Result, optional
        For a rationed plan, the infeasible result that it stands in for. The pharmacist's page gives its reasons.

    Returns
    -------
    PurchaseOrders
        To read, or to `save` as a workbook and as pages to print.

    Raises
    ------
    InputError
        If there is no plan, if it breaks a rule of the case, or if it would in whole units.
    """
    STUDY.require_case(case)
    if isinstance(week, bool) or week not in range(1, case.weeks + 1):
        raise InputError(f"week is a whole number from 1 to {case.weeks}, not {quoted(week)}")
    week = int(week)
    planned, check, rounding = _in_whole_units(case, result, week)
    case = case._usual
    lines, stock = _priced(case, planned), check.tables["stock"]
    urgent, other = outlook.shortages(case, stock)
    why = [note for note in instead_of.notes if note not in result.notes] if instead_of else []
    return PurchaseOrders(
        week=week,
        ordered=outlook.first_day(case, week),
        suppliers={order.supplier: order for order in _orders_of(case, lines, week)},
        rationed=case.objective == "ration",
        short_before_arrival=urgent,
        other_shortage=other,
        below_safety_stock=outlook.below_safety_stock(case, check.tables),
        expiring=outlook.expiring(case, lines, stock),
        spending=outlook.spending(case, lines, week),
        storage=outlook.storage(case, stock),
        later=_later(case, lines, week),
        doubts=list(dict.fromkeys([*result.doubts, *check.doubts])),
        notes=[*rounding, result.headline(), *result._main_notes],
        why_rationed=why,
        currency=currency,
    )


def _in_whole_units(case: Case, result: Result, week: int) -> tuple[pd.DataFrame, Verification, list[str]]:
    """The plan's orders with this week's rounded up, the verifier's word on that plan, and a note on any rounding."""
    if not result.has_plan:
        raise InputError(f"there is no plan to order from: the status is {result.status}")
    check = STUDY.verify(case, result)
    if broken := [*result.violations, *check.violations]:
        raise InputError(
            f"the plan breaks a rule, so it gives no order to send ({broken[0]}). Give the case that was solved"
        )
    orders = case.read_plan(result.tables)["orders"]
    packs = orders.merge(case.offers, "left", on=["drug", "supplier"])["pack_units"].to_numpy(float)
    whole = orders["units"].mask(
        (orders["week"] == week) & np.isnan(packs), np.ceil(orders["units"].round(6))
    )
    added, orders = whole - orders["units"], orders.assign(units=whole)
    if not (rounded := int((added > 1e-6).sum())):
        return orders, check, []
    after = STUDY.verify(case, result.tables | {"orders": orders})
    if not after.ok:
        raise InputError(
            f"the plan orders parts of a unit, and in whole units it would break a rule ({after.violations[0]}). "
            "Solve case_to_order(case), which plans whole units"
        )
    note = (
        f"Rounded up to whole units: {count(rounded, 'line')}, which adds "
        f"{number(after.costs.sum() - check.costs.sum(), 2)} to the plan's cost. Every rule still holds."
    )
    return orders, after, [note]


def _priced(case: Case, orders: pd.DataFrame) -> pd.DataFrame:
    """Every week's lines, in the order of the table `drugs`."""
    lines = orders[orders["units"] > 0].merge(case.offer_terms, on=["drug", "supplier"])
    lines = lines.merge(case.drugs[["drug", "description"]]).sort_values(["week", "at"])
    due = lines["week"] + lines["lead"]
    return lines.assign(
        packs=(lines["units"] / lines["pack_units"]).round(),
        value=lines["units"] * lines["price"],
        transport=lines["units"] * lines["transport_cost"],
        due_week=due,
        due=[outlook.first_day(case, week) for week in due],
    )


def _orders_of(case: Case, lines: pd.DataFrame, week: int) -> Iterator[SupplierOrder]:
    lines, day = lines[lines["week"] == week], outlook.first_day(case, week)
    for terms in case.suppliers[case.suppliers["supplier"].isin(lines["supplier"])].itertuples():
        own = lines[lines["supplier"] == terms.supplier].reindex(columns=_LINE).reset_index(drop=True)
        # To the cent, so that a page adds up as it is printed.
        own = own.round({"value": 2, "transport": 2})
        yield SupplierOrder(terms.supplier, day, own, terms.order_cost, terms.min_order_value)


def _later(case: Case, lines: pd.DataFrame, week: int) -> pd.DataFrame:
    by_week = lines[lines["week"] > week].groupby("week", as_index=False)
    rows = by_week.agg(suppliers=("supplier", "nunique"), lines=("drug", "size"), value=("value", "sum"))
    rows.insert(0, "ordered", [outlook.first_day(case, week) for week in rows.pop("week")])
    return rows
