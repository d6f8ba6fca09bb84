"""Yesterday and tomorrow: the price of what was really delivered, a forecast, and a backtest on a history."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from carechain import Field, InputError, Table, Verification
from carechain.blood_service.case import Case
from carechain.blood_service.study import STUDY
from carechain.methods.backtest import POLICIES, Backtest, run
from carechain.methods.forecast import Forecast, predict
from carechain.methods.operations import operations_of
from carechain.words import count

_LOG = Table(
    "log",
    "What the depot delivered.",
    (
        Field("site", "name", "A hospital from `sites`.", refers=("site",)),
        Field("product", "name", "A product from `products`.", refers=("product",), grouped=True),
        Field("day", "whole", "The day, counted from 1.", minimum=None),
        Field("units", "whole", "How many. Not needed with a row per numbered unit.", "units", by_unit=True),
    ),
    key=("site", "product", "day"),
)


def price_log(case: Case, log: Any, **settings: Any) -> Verification:
    """Price what was really delivered on the case's days, from a log without routes or expiry dates.

    Parameters
    ----------
    case : Case
        The stock, supply and demand of those days.
    log : path or DataFrame
        A CSV file or a workbook with the date or day, the site, the product and the units, in any form that
        `demand` may have.
    **settings
        `ignore` and `keep`, for the log.

    Returns
    -------
    Verification
        `objective` and `costs` compare with those of `solve`, and `tables` has the plan that was assumed.
        `notes` say what was assumed, and `doubts` why the price may be too low or too high.
    """
    from carechain.blood_service.deliveries import Deliveries

    STUDY.require_case(case)
    rows, notes, doubts = case.read_log(log, _LOG, **settings)
    inside = rows["day"].between(1, case.days)
    span = case.with_dates_in(f"day 1 to day {case.days}")
    if not inside.any():
        raise InputError(f"the log has no row from {span}, which are the case's days")
    if outside := rows.loc[~inside, "units"].sum():
        notes.insert(0, f"Only {span} are priced, which leaves out {count(outside, 'unit')} of the log.")
    open_days = case.is_open.max(axis=0)
    missing = open_days[: max(rows["day"].min() - 1, 0)].sum() + open_days[rows["day"].max() :].sum()
    done = min((Deliveries(case, rows[inside], careful) for careful in (False, True)), key=Deliveries.rank)
    check = done.check
    if missing > 1 and len(check.tables["shortages"]):
        doubts.append(
            f"The log covers {count(missing, 'delivery day')} fewer than the case, and some demand goes unmet. "
            f"If the export is cut off, the price is too high: export {span}."
        )
    short, expired = check.tables["shortages"]["short"].sum(), check.tables["expiring"]["units"].sum()
    outcome = f"So {count(short, 'unit')} went short, and {count(expired, 'unit')} expired."
    return replace(
        check,
        tables=case.with_dates(done.plan) | check.tables,
        notes=[*done.notes(), outcome, *notes],
        doubts=[*check.doubts, *doubts, *done.doubts()],
    )


def forecast(
    case: Case, ahead: int, service: float = 0.99, *, forecaster: Callable[..., Forecast] = predict
) -> Case:
    """Read the case's demand as history, and make the case of the days that follow.

    Parameters
    ----------
    case : Case
        At least 14 days of demand. Its `stock` is taken to be today's. Supply after the last day of demand is
        taken as known, and further supply is forecast.
    service : float
        The share of demanded units to be met, for each site and product.
    forecaster : callable
        Your own, in place of `carechain.methods.forecast.predict`.

    Returns
    -------
    Case
        Ready to solve, with days from 1 and a `safety_stock` for that service.
    """
    return operations_of(STUDY, case).next_case(ahead, service, forecaster)


def backtest(
    case: Case,
    start: Any,
    horizon: int | None = None,
    service: float = 0.99,
    *,
    policies: Iterable[str] = POLICIES,
    forecaster: Callable[..., Forecast] = predict,
) -> Backtest:
    """Replay the case's demand: each day forecast, plan, send that day's vans and couriers, and meet the true demand.

    Parameters
    ----------
    case : Case
        The history. Its `stock` is that on the morning of `start`.
    start : int or date
        The first day to replay, after at least 14 days of history.
    horizon : int, optional
        The days that each plan looks ahead: 7 by default.
    service, forecaster
        As for `forecast`.
    policies : iterable of str
        Some of `planned`, `mean`, `rule` and `hindsight`.

    Returns
    -------
    Backtest
        Each policy's cost, unmet share and waste share, and all that it did.
    """
    return run(operations_of(STUDY, case), start, horizon, service, policies, forecaster)
