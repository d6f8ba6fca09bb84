"""Blood routing when demand is not known: a forecast with safety stock, and a backtest on a history."""

from collections.abc import Iterable
from typing import Any

from carechain.blood_routing.case import Case
from carechain.blood_routing.study import STUDY
from carechain.operations.backtest import POLICIES, Backtest, run
from carechain.operations.forecast import Forecaster, predict
from carechain.operations.planning import operations_of


def forecast(case: Case, ahead: int, service: float = 0.99, *, forecaster: Forecaster = predict) -> Case:
    """Read the case's demand as history, and make the case of the days that follow.

    Parameters
    ----------
    case : Case
        At least 14 days of demand. Its `stock` and `crossmatched` are taken to be today's. Supply after the
        last day of demand is taken as known, and further supply is forecast.
    service : float
        The share of demanded units to be met.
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
    forecaster: Forecaster = predict,
) -> Backtest:
    """Replay the case's demand: each day forecast, plan, drive that day's routes, and meet the true demand.

    Parameters
    ----------
    case : Case
        The history. Its `stock` and `crossmatched` are those on the morning of `start`.
    start : int or date
        The first day to replay, after at least 14 days of history.
    horizon : int, optional
        The days that each plan looks ahead: 7 by default.
    service : float
        The share of demanded units to be met.
    policies : iterable of str
        Some of `planned`, `mean`, `rule` and `hindsight`.
    forecaster : callable
        Your own, in place of `carechain.methods.forecast.predict`.

    Returns
    -------
    Backtest
        Each policy's cost, unmet share and waste share, and all that it did.
    """
    return run(operations_of(STUDY, case), start, horizon, service, policies, forecaster)
