"""Replays a history under several policies, each deciding from earlier periods only, and compares them."""

import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.case import Case
from carechain.core.display.markup import (
    NO_MATH,
    count,
    escape_html,
    listing,
    percent,
    table_html,
    table_text,
)
from carechain.core.display.remarks import doubt_lines, doubts_html
from carechain.core.errors import InputError
from carechain.core.jobs import cache, parallel
from carechain.core.result import save_plan
from carechain.core.study import study_of
from carechain.io.names import quoted, suggest
from carechain.operations.forecast import Forecast, Forecaster, check_service, predict
from carechain.operations.planning import LEDGER, Operations, Replay, Tables, shifted

__all__ = ["POLICIES", "Backtest", "PolicyRun", "run"]

POLICIES = ("planned", "mean", "rule", "hindsight")
_DEPOT_LEDGER = ("opening", "arrived", "shipped", "wasted", "closing")
_LOG_LINES = 10  # of progress, where there is no terminal to draw a bar on


@dataclass(frozen=True, eq=False)
class PolicyRun:
    """What one policy did.

    Attributes
    ----------
    plan : dict of str to DataFrame
        The study's plan tables, in the case's own periods.
    stock : DataFrame
        By period and item: `opening` + `arrived` + `returned` = `met` + `wasted` + `closing`, beside `demand`
        and the units `at_hand` to meet it. In the blood service, `arrived` is net of transfers, and `returned` is
        what other products gave as substitutes, less what this one gave.
    costs : Series
        The money spent, by item of cost.
    stock_gain : float
        What the closing stock is worth beyond the opening stock, at purchase prices.
    fallbacks : list of int
        The periods in which there was no plan, so that the rule decided.
    breaches : dict of str to int
        How often the verifier finds each rule broken, since demand was not as expected.
    depot : DataFrame or None
        By period, in a study with a depot: its `opening` + `arrived` = `shipped` + `wasted` + `closing`.
    cut_short : list of int
        The periods whose solve was stopped by a time limit, so that another run may differ.
    rationed : list of int
        The periods whose plan could not meet all of the forecast, and had the least shortage instead.
    """

    plan: Tables
    stock: pd.DataFrame
    costs: pd.Series
    stock_gain: float
    fallbacks: list[int]
    breaches: dict[str, int]
    depot: pd.DataFrame | None = None
    cut_short: list[int] = field(default_factory=list)
    rationed: list[int] = field(default_factory=list)

    @property
    def figures(self) -> dict[str, Any]:
        """This policy's row of `Backtest.policies`."""
        stock, cost = self.stock, float(self.costs.sum())
        demand, met = float(stock["demand"].sum()), float(stock["met"].sum())
        opening = stock["opening"][stock.iloc[:, 0] == stock.iloc[0, 0]].sum()
        supplied = float(opening + stock["arrived"].sum())
        return {
            "cost": cost,
            "unmet_share": round(1 - met / demand, 12) if demand else 0.0,
            "waste_share": float(stock["wasted"].sum()) / supplied if supplied else 0.0,
            **self._at_depot(),
            "cost_per_unit": (cost - self.stock_gain) / met if met else None,
            "fallbacks": len(self.fallbacks),
            "breaches": sum(self.breaches.values()),
        }

    def _at_depot(self) -> dict[str, float]:
        if self.depot is None:
            return {}
        supplied = float(self.depot["opening"].iloc[0] + self.depot["arrived"].sum())
        return {"depot_waste_share": float(self.depot["wasted"].sum()) / supplied if supplied else 0.0}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Policies replayed on one history.

    Attributes
    ----------
    case : Case
        The history.
    start, end, horizon : int
        The first and the last period replayed, and the periods that each plan looked ahead.
    service : float
        The share of demanded units that `planned` and `rule` were to meet.
    period : str
        `day` or `week`.
    runs : dict of str to PolicyRun
        Each policy's plan, stock and costs.
    notes : list of str
        The case's notes, each fallback and each broken rule.
    doubts : list of str
        Why the figures may be wrong for you, each with the way to settle it. Empty for a clean history.
    """

    case: Case
    start: int
    end: int
    horizon: int
    service: float
    period: str
    runs: dict[str, PolicyRun]
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def policies(self) -> pd.DataFrame:
        """A row for each policy.

        `cost` is the money spent. `unmet_share` is of the units demanded, and `waste_share` of the opening
        stock and arrivals. `cost_per_unit` is the fair comparison: the cost, less the gain in stock, for each
        unit of demand met. `fallbacks` counts periods without a plan, and `breaches` broken rules.
        With a depot, `waste_share` is the sites', and `depot_waste_share` is of the depot's stock and supply.
        """
        rows = pd.DataFrame([done.figures for done in self.runs.values()], pd.Index(self.runs, name="policy"))
        return rows.astype({"cost_per_unit": float})

    def headline(self) -> str:
        """What was replayed."""
        return (
            f"Replayed {self.period}s {self.start} to {self.end} for a service of {100 * self.service:g}%, "
            f"planning {count(self.horizon, self.period)} ahead."
        )

    def to_dict(self) -> dict[str, Any]:
        """What `carechain backtest --json` prints. `policies` holds each policy's figures, and its `costs` by item."""
        asked = {name: getattr(self, name) for name in ("start", "end", "horizon", "service")}
        policies = {name: done.figures | {"costs": done.costs.to_dict()} for name, done in self.runs.items()}
        words = {"doubts": self.doubts, "notes": self.notes}
        return {"study": self.case.schema.study, **asked, "policies": policies, **words}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write what `planned` did: the study's plan tables, and the stock in each period. Any doubts come first.

        Parameters
        ----------
        path : path
            A folder, for a CSV file per table, or a name that ends in .xlsx.
        overwrite : bool
            Replace files that carechain did not write as a plan.
        """
        if "planned" not in self.runs:
            raise InputError("there is nothing to save: this backtest left out the policy planned")
        done = self.runs["planned"]
        tables = self.case.with_dates(done.plan | {"stock": done.stock})
        if done.depot is not None:
            tables |= self.case.with_dates({"depot_stock": done.depot})
        return save_plan(tables, self.case.schema.plan, self.doubts, path, overwrite=overwrite)

    def _shown(self) -> pd.DataFrame:
        table = self.policies
        return table.assign(
            **{name: table[name].map(lambda s: percent(s, 2)) for name in table.filter(like="_share")}
        )

    def __repr__(self) -> str:
        return "\n".join([*doubt_lines(self.doubts), self.headline(), table_text(self._shown()), *self.notes])

    def _repr_html_(self) -> str:
        doubts = f'<div class="{NO_MATH}">{doubts_html(self.doubts)}</div>'
        words = [f'<p class="{NO_MATH}">{escape_html(text)}</p>' for text in (self.headline(), *self.notes)]
        return "".join([doubts, words[0], table_html(self._shown()), *words[1:]])


def run(
    operations: Operations[Any],
    start: Any,
    horizon: int | None,
    service: float,
    policies: Iterable[str] = POLICIES,
    forecaster: Forecaster = predict,
) -> Backtest:
    """Backtest some policies on a history. Each study's `backtest` calls this, and describes the arguments.

    The same input gives the same result, unless a note says that a time limit stopped a solve.
    """
    start, chosen = operations.first_period(start), _chosen(policies)
    operations = operations._starting_in(start)._replanned()
    case, end = operations.case, operations.demand.shape[1]
    horizon = operations.horizon if horizon is None else operations._periods("horizon", horizon)
    warnings = list(operations._check_horizon(horizon))
    check_service(service)

    def compute() -> dict[str, Any]:
        return _replay_all(operations, start, horizon, service, chosen, forecaster)

    request = [
        "backtest",
        start,
        horizon,
        service,
        chosen,
        sorted(case._dated_tables),
        sorted(operations._as_given._unfinished_logs),
    ]
    found = cache.remember(case, request, compute) if forecaster is predict else compute()
    runs = {name: PolicyRun(**parts) for name, parts in found.items()}
    given = operations._as_given
    remarks, doubts = operations._on_the_start(start)
    notes = [*given.notes, *operations._on_the_end(), *remarks, *warnings, *_notes(operations, runs)]
    # The study's own doubts are those on the case as it is replayed, which has no fuzzy demand, for one.
    replayed = case.replace(**operations._known(start, None))
    doubts = replayed._made_from(given, [*doubts, *operations._doubts()]).doubts
    return Backtest(given, start, end, horizon, float(service), operations.period, runs, notes, doubts)


def _chosen(policies: Iterable[str]) -> list[str]:
    asked = [policies] if isinstance(policies, str) else list(policies)
    for name in asked:
        if name not in POLICIES:
            raise InputError(f"{quoted(name)} is not a policy{suggest(str(name), POLICIES)}")
    if not asked:
        raise InputError(f"give at least one of the policies {listing(POLICIES)}")
    return [name for name in POLICIES if name in asked]


def _replay_all(
    operations: Operations[Any],
    start: int,
    horizon: int,
    service: float,
    policies: Sequence[str],
    forecaster: Forecaster,
) -> dict[str, Any]:
    case, demand = operations.case, operations.demand
    replays = {name: operations._replay(start) for name in policies}
    opening_value = operations._replay(start).stock_value()
    fallbacks: dict[str, list[int]] = {name: [] for name in policies}
    foreseen = None
    if "hindsight" in policies:
        foreseen = operations._with_hindsight(case.replace(**operations._known(start, None)))
    for now in _with_progress(range(start, demand.shape[1] + 1), operations.period):
        expected = operations._forecast(now - 1, horizon, forecaster)
        for name, replay in replays.items():
            if name == "rule":
                decision = operations._by_rule(replay, expected, service)
            elif name == "hindsight" and foreseen:
                decision = foreseen[now - start]
            else:
                # Where no one plan meets all of the true demand, hindsight plans period by period too.
                forecast = _true_demand(demand, now, expected) if name == "hindsight" else expected
                aim = service if name == "planned" else None
                window = case.replace(
                    **operations._outlook(replay, now - 1, horizon, forecast, aim) | replay.state()
                )
                decision, fell_back = operations._by_plan(replay, window, forecast, aim)
                if fell_back:
                    fallbacks[name].append(now)
            replay.step(decision)
    return {
        name: _record(operations, start, replay)
        | {"stock_gain": replay.stock_value() - opening_value, "fallbacks": fallbacks[name]}
        for name, replay in replays.items()
    }


def _true_demand(demand: Any, now: int, like: Forecast) -> Forecast:
    ahead = like.mean.shape[1]
    return Forecast.certain(np.pad(demand, ((0, 0), (0, ahead)))[:, now - 1 : now - 1 + ahead])


def _record(operations: Operations[Any], start: int, replay: Replay) -> dict[str, Any]:
    """A finished replay as tables, with the verifier's word on it."""
    period, plan = operations.period, replay.plan()
    stock = pd.DataFrame(replay.ledger, columns=[period, operations.item, *LEDGER])
    met = stock["met"].to_numpy().reshape(-1, len(operations.names)).T
    from_one = {name: shifted(table, period, 1 - start) for name, table in plan.items()}
    served = operations.case.replace(**operations._known(start, met))
    breaches = Counter(broken.rule for broken in study_of(served).verify(served, from_one).violations)
    depot = pd.DataFrame(replay.depot_ledger, columns=[period, *_DEPOT_LEDGER])
    return {
        "plan": plan,
        "depot": depot if len(depot) else None,
        "stock": stock,
        "costs": pd.Series(replay.costs, dtype=float),
        "breaches": dict(breaches - replay.excused()),
        "cut_short": replay.cut_short,
        "rationed": replay.rationed,
    }


def _notes(operations: Operations[Any], runs: dict[str, PolicyRun]) -> Iterator[str]:
    if len(operations.case.safety_stock):
        yield "The case's own safety stock was not used: each policy sets its own."
    for name, done in runs.items():
        if done.fallbacks:
            yield f"{name} had no plan in {count(len(done.fallbacks), operations.period)} ({listing(done.fallbacks)})."
        if done.rationed:
            yield (
                f"{name} rationed in {count(len(done.rationed), operations.period)} ({listing(done.rationed)}): "
                "the rules let no plan meet all of the forecast, so it took the least shortage."
            )
    if stopped := sum(len(done.cut_short) for done in runs.values()):
        yield f"A time limit stopped {count(stopped, 'solve')}, so another run may give other figures."
    if any(done.fallbacks for done in runs.values()):
        yield f"Without a plan, a policy follows the rule, which {operations.fallback}."
    for name, done in runs.items():
        words = {rule: operations.rule_words.get(rule, quoted(rule)) for rule in done.breaches}
        if broken := [f"{words[rule]} {count(times, 'time')}" for rule, times in done.breaches.items()]:
            yield f"Against the true demand, {name} broke {listing(broken)}."
    for rule, cause in operations.causes.items():
        if any(rule in done.breaches for done in runs.values()):
            yield cause


def _with_progress(periods: range, period: str) -> Iterator[int]:
    """A bar in a terminal or a notebook, and a few lines in a log."""
    from tqdm.auto import tqdm

    if os.environ.get(parallel.QUIET):
        yield from periods
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        yield from tqdm(periods, "backtest", unit=period, leave=False, file=sys.stderr)
    else:
        for done, now in enumerate(periods, 1):
            yield now
            if done * _LOG_LINES % len(periods) < _LOG_LINES:
                print(f"backtest: {done} of {count(len(periods), period)}", file=sys.stderr, flush=True)
