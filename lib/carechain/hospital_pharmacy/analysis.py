"""The pharmacy when demand is not known: a forecast, a backtest, and a plan replayed against sampled demand."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.errors import InputError
from carechain.core.result import Result
from carechain.hospital_pharmacy.case import Case, dated_transfers
from carechain.hospital_pharmacy.study import STUDY
from carechain.io import limits
from carechain.operations.backtest import POLICIES, Backtest, run
from carechain.operations.forecast import Forecaster, predict
from carechain.operations.planning import operations_of


def forecast(
    case: Case,
    ahead: int,
    service: float = 0.99,
    *,
    forecaster: Forecaster = predict,
    replanned: bool = False,
) -> Case:
    """Read the case's demand as history, and make the case of the weeks that follow.

    The forecast's errors take the place of the fuzzy spread, and `service` that of the shortage goal. So the
    new case has `pessimistic` and `optimistic` at 1, allows no shortage, and asks for the least cost. A history
    with `objective=ration` stays rationed. The purchasing rules are kept, with the budgets in the new case's weeks.

    Parameters
    ----------
    case : Case
        At least 12 weeks of demand. Its opening stock and orders on their way are taken to be today's.
    service : float
        The share of demanded units to be met.
    forecaster : callable
        Your own, in place of `carechain.methods.forecast.predict`.
    replanned : bool
        You will forecast and plan again every week, as `backtest` does. The safety stock then covers only the
        wait for the next delivery, and does not grow over the weeks.

    Returns
    -------
    Case
        Ready to solve, with weeks from 1 and a `safety_stock` for that service. Demand that no order can reach in
        time is in the table `left_out`.
    """
    history = operations_of(STUDY, case)
    if replanned:
        history = history._replanned()
    return history.next_case(ahead, service, forecaster)


def backtest(
    case: Case,
    start: Any,
    horizon: int | None = None,
    service: float = 0.99,
    *,
    policies: Iterable[str] = POLICIES,
    forecaster: Forecaster = predict,
) -> Backtest:
    """Replay the case's demand: each week forecast, plan, order and transfer, and meet the true demand.

    Parameters
    ----------
    case : Case
        The history. Its opening stock and orders on their way are those at the beginning of `start`.
    start : int or date
        The first week to replay, after at least 12 weeks of history.
    horizon : int, optional
        The weeks that each plan looks ahead: by default 13, or more if one order must last longer.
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
    STUDY.require_case(case)
    return run(operations_of(STUDY, case._usual), start, horizon, service, policies, forecaster)


def simulate(case: Case, result: Result, *, samples: int = 500, seed: int = 0) -> pd.DataFrame:
    """Replay a plan's transfers against sampled demand: one row per sample and drug.

    Each drug's demand in each week is drawn on its own, from the triangle read as a probability density.
    Orders and transfers stay as planned. The pharmacy issues what expires first, and keeps the rest until
    its date, regardless of its capacity; demand that it cannot meet is lost.

    The columns are `sample`, `drug`, and over the horizon its `demand`, the units `unmet`, `weeks_out` of stock, and
    the units `expired` in the pharmacy.
    """
    if not result.has_plan:
        raise InputError(f"there is no plan to replay: the status is {result.status}")
    if samples < 1:
        raise InputError(f"samples must be at least 1, not {samples}")
    drugs, likely = case.drugs["drug"], case.demand_units.sum(axis=1)
    limits.check_model_size(samples * len(drugs), f"{samples:,} samples of {len(drugs):,} drugs")
    moved = result.tables["stock"].pivot(index="drug", columns="week", values="transferred")
    if set(moved.index) != set(drugs) or moved.shape != likely.shape:
        raise InputError("the plan is for other drugs or weeks than the case has")
    rng, shape = np.random.default_rng(seed), (samples, len(drugs))
    arriving, last = _into_pharmacy(case, result)
    stock = np.zeros((last.shape[1], *shape))
    demand, unmet, expired = np.zeros((3, *shape))
    weeks_out = np.zeros(shape, int)
    spread = case.pessimistic < case.optimistic
    for week, expected in enumerate(likely.T):
        wanted = expected * (rng.triangular(case.pessimistic, 1, case.optimistic, shape) if spread else 1)
        demand += wanted
        for lot, units, ends in zip(stock, arriving[week].T, week == last.T, strict=True):
            lot += units
            issued = np.minimum(lot, wanted)
            lot -= issued
            wanted = wanted - issued
            expired[:, ends] += lot[:, ends]
            lot[:, ends] = 0
        unmet += wanted
        weeks_out += wanted > 1e-6 * expected
    index = pd.MultiIndex.from_product([range(1, samples + 1), drugs], names=["sample", "drug"])
    columns = {"demand": demand.ravel(), "unmet": unmet.ravel(), "weeks_out": weeks_out.ravel()}
    return pd.DataFrame(columns | {"expired": expired.ravel()}, index).reset_index()


def _into_pharmacy(case: Case, result: Result) -> tuple[Any, Any]:
    """The units that enter by week, drug and lot, and each lot's last week. A drug's lots are in order of date."""
    transfers = dated_transfers(case, result.tables)
    if len(transfers) != len(result.tables["transfers"]):
        raise InputError("the plan transfers batches that the case does not have")
    at, opening = np.nonzero(case._in_pharmacy)
    rows = pd.DataFrame(
        {
            "at": np.append(at, transfers["at"]),
            "week": np.append(0 * at, transfers["week"] - 1).astype(int),
            "last": np.append(opening, case._last_in_pharmacy(transfers["last_week"] - 1)),
            "units": np.append(case._in_pharmacy[at, opening], transfers["units"]),
        }
    )
    lot = rows.groupby("at")["last"].rank("dense").to_numpy(int) - 1
    arriving = np.zeros((case.weeks, len(case.drugs), lot.max(initial=0) + 1))
    last = np.full(arriving.shape[1:], case.weeks)
    np.add.at(arriving, (rows["week"], rows["at"], lot), rows["units"])
    last[rows["at"], lot] = rows["last"]
    return arriving, last
