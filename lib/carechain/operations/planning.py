"""What a study supplies so that it can be forecast and backtested, and the checks that all studies share."""

import copy
import datetime as dt
import numbers
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from importlib import import_module
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from carechain.core import solving
from carechain.core.case import Case
from carechain.core.display.markup import count, listing
from carechain.core.errors import InputError
from carechain.core.study import Study, study_of
from carechain.io.calendars import LENGTHS
from carechain.io.dates import readings
from carechain.io.doubts import FORECAST
from carechain.io.names import quoted
from carechain.io.reading.holidays import closures_after
from carechain.io.schema import EXPIRES, HOLIDAYS
from carechain.operations.forecast import Floats, Forecast, Forecaster, check_service, predict, starts
from carechain.operations.history import History

__all__ = ["LEDGER", "Operations", "Replay", "operations_of"]

C = TypeVar("C", bound=Case)
Tables = dict[str, pd.DataFrame]

LEDGER = ("opening", "arrived", "returned", "at_hand", "demand", "met", "wasted", "closing")
"""A replay's units by period and item. `at_hand` is what that period's demand could draw on."""


class Replay(ABC):
    """Stock as it meets the true demand, one period at a time. It knows the rules, and no model.

    Attributes
    ----------
    now : int
        The period to decide next, in the case's own numbers.
    costs : Counter
        The money spent so far, by item of cost.
    ledger : list of tuple
        The period, the item's name and its `LEDGER` figures.
    depot_ledger : list of tuple
        Where a depot supplies the items: the period, and its `opening`, `arrived`, `shipped`, `wasted` and `closing`.
    cut_short : list of int
        The periods whose solve was stopped by a time limit.
    rationed : list of int
        The periods whose plan could not meet all of the forecast, and had the least shortage instead.
    """

    def __init__(self, start: int) -> None:
        self.now = start
        self.costs: dict[str, float] = Counter()  # type: ignore[assignment]
        self.ledger: list[tuple[Any, ...]] = []
        self.depot_ledger: list[tuple[Any, ...]] = []
        self.cut_short: list[int] = []
        self.rationed: list[int] = []

    @abstractmethod
    def step(self, decision: Any) -> None:
        """Carry out one period's decision, meet that period's demand, and move on."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The running start of a case that begins now: tables and parameters, for `case.replace`."""

    @abstractmethod
    def plan(self) -> Tables:
        """All that has been done, as the study's plan tables in the case's own periods."""

    def stock_value(self) -> float:
        """What the stock in hand and on order would cost to buy: 0 where units are not bought."""
        return 0.0

    def excused(self) -> Counter[str]:
        """By rule, the breaches that the verifier finds in `plan` only because the history ends."""
        return Counter()


class Operations(ABC, Generic[C]):
    """A case whose demand is read as history. A study fills in how to look ahead, decide and replay.

    Parameters
    ----------
    case : Case
        Its opening stock is the stock at the moment of the forecast, or at the start of the backtest.

    Attributes
    ----------
    names : list of str
        The items that hold stock, such as sites or drugs.
    demand : array
        By item and period.
    horizon : int
        The periods to plan at a time, unless the user says otherwise.
    reach : int
        The periods of forecast that the stock levels need, however short the horizon.
    """

    period: ClassVar[str]
    item: ClassVar[str]
    season: ClassVar[int]
    shortest_history: ClassVar[int]
    fallback: ClassVar[str]
    """What `rule` does, in words that follow "the rule, which"."""
    rule_words: ClassVar[dict[str, str]] = {}
    """Other words for a rule whose name in the verifier would mislead here."""
    causes: ClassVar[dict[str, str]] = {}
    """For some of the verifier's rules, a sentence on how a policy comes to break it."""

    names: list[str]
    demand: Floats
    horizon: int
    reach: int
    _is_replanned = False
    """Only a plan's first period is carried out, and the next has a new forecast and plan."""

    def __init__(self, case: C) -> None:
        self._as_given, self.case = case, _finished(case)

    @property
    def keys(self) -> dict[str, list[str]]:
        """The columns that name an item in the case's tables, with their names. Each combination is an item."""
        return {self.item: self.names}

    @cached_property
    def _history(self) -> History:
        units, parts = self._by_part()
        return History(self.case, units, {self.item: self.names, **parts}, self.season, self.keys)

    def _starting_in(self, start: int) -> Self:
        """The same, with the ages that stock with expiry dates has at the start of this period."""
        aged = self._as_given._aged_to(start)
        if aged is self._as_given:
            return self
        later = type(self)(aged)
        later._is_replanned = self._is_replanned
        return later

    def _replanned(self) -> Self:
        other = copy.copy(self)
        other._is_replanned = True
        return other

    def _by_part(self) -> tuple[Floats, dict[str, list[str]]]:
        """The demand by item, part and period, and the parts' names by their kind if there is more than the whole."""
        return self.demand[:, None], {}

    def _doubts(self) -> list[str]:
        """Why a forecast or a backtest from this history may be wrong, beyond the case's own doubts."""
        if self.case.is_settled("demand", FORECAST):
            return []
        return [*self._history.doubts(), *self._other_doubts()]

    def _other_doubts(self) -> Iterable[str]:
        """On what else the study forecasts, besides the demand."""
        return ()

    def _on_the_start(self, start: int) -> tuple[Iterable[str], Iterable[str]]:
        """Notes and doubts on how the case's other tables are read, if this is the first period to be decided."""
        return (), ()

    def _on_the_end(self) -> Iterator[str]:
        if self.case is not self._as_given:
            last = self.case.with_dates_in(f"{self.period} {self.demand.shape[1] + 1}")
            yield f"The demand log was exported before the end of {last}, which is left out of the history."

    @abstractmethod
    def _replay(self, start: int) -> Replay:
        """A replay from this period, with the case's opening stock."""

    @abstractmethod
    def _outlook(
        self, replay: Any, seen: int, ahead: int, forecast: Forecast, service: float | None
    ) -> dict[str, Any]:
        """The changes that make a case of the `ahead` periods after the first `seen`."""

    @abstractmethod
    def _known(self, start: int, met: Floats | None) -> dict[str, Any]:
        """The changes that make a case of the periods from `start`: with the true demand, or what was met."""

    @abstractmethod
    def _by_plan(self, replay: Any, window: C, forecast: Forecast, service: float | None) -> tuple[Any, bool]:
        """The first period of a plan for the window, and whether the rule had to stand in."""

    @abstractmethod
    def _by_rule(self, replay: Any, forecast: Forecast, service: float | None) -> Any:
        """This period's decision without a model."""

    @abstractmethod
    def _with_hindsight(self, case: C) -> list[Any] | None:
        """A decision for each period of a case with known demand, or None without a plan."""

    def _check_horizon(self, horizon: int) -> Iterable[str]:
        """Refuse a horizon within which no plan could act. Returns any warning on it."""
        return ()

    def _within_supply(self, made: C) -> tuple[C, Iterable[str]]:
        """The forecast's case without demand that no plan can meet, and words on that."""
        return made, ()

    def _caveats(self, forecast: Forecast, ahead: int, service: float, made: C) -> Iterable[str]:
        """What a planner should know of the forecast's case."""
        return ()

    def _forecast(self, seen: int, ahead: int, forecaster: Forecaster) -> Forecast:
        """Far enough for the stock levels, too."""
        return self._history.forecast(seen, max(ahead, self.reach), forecaster)

    def expected(self, seen: int, ahead: int) -> Forecast:
        """The forecast that a plan would rest on, for the periods `ahead` of the first `seen`.

        Unlike `predict` on `demand`, it knows the case's holidays.
        """
        seen = min(self._periods("seen", seen), self.demand.shape[1])
        return self._history.forecast(seen, self._periods("ahead", ahead), predict)

    def _require_history(self, periods: int, where: str) -> None:
        if periods < self.shortest_history:
            needed, has = count(self.shortest_history, self.period), count(periods, self.period)
            raise InputError(
                f"the history is too short: a forecast needs {needed} of demand, but {where} {has}"
            )

    def _periods(self, name: str, value: Any) -> int:
        """A number of periods that a case of this study can hold."""
        demand = next(table for table in self.case.schema.tables if table.name == "demand")
        most: Any = next(field.maximum for field in demand.columns if field.name == self.period)
        number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else 0
        if number % 1 or not 1 <= number <= most:
            raise InputError(
                f"{name} is a whole number of {self.period}s from 1 to {most:,.0f}, not {quoted(value)}"
            )
        return int(number)

    def _table(self, **columns: Any) -> pd.DataFrame:
        """Arrays by item and period, as one long table."""
        periods = range(1, np.shape(next(iter(columns.values())))[1] + 1)
        index = pd.MultiIndex.from_product([*self.keys.values(), periods], names=[*self.keys, self.period])
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index).reset_index()

    def first_period(self, start: Any) -> int:
        """The number of a backtest's first period, from that number or a date. Enough history must precede it."""
        period, end, calendar = self.period, self.demand.shape[1], self.case.calendar
        if isinstance(start, str) and start.strip().lstrip("-").isdecimal():
            start = int(start)
        if isinstance(start, str | dt.date):
            if calendar is None:
                raise InputError(
                    f"the case has no dates, so the start is a {period}'s number, not {quoted(start)}"
                )
            start = calendar.number(self._date(start))
        if isinstance(start, numbers.Real) and not 1 <= float(start) <= end:
            span = f" ({calendar.label(1)} to {calendar.label(end)})" if calendar else ""
            raise InputError(
                f"the start, {period} {start}, is not within the history's {count(end, period)}{span}"
            )
        first = self._periods("the start", start)
        self._require_history(first - 1, f"a start in {period} {first} leaves")
        return first

    def _date(self, start: Any) -> dt.date:
        try:
            found = readings(start, self.period)
        except ValueError as error:
            raise InputError(f"the start {error}") from None
        days = {day.date for order, day in found.items() if order == self.case._date_order}
        days = days or {day.date for day in found.values()}
        if len(days) > 1:
            raise InputError(f"the start, {quoted(start)}, is ambiguous: write it as year-month-day")
        return days.pop()

    def next_case(self, ahead: int, service: float, forecaster: Forecaster) -> C:
        """The case of the periods after the history. Each study's `forecast` calls this, and describes the arguments.

        Its periods count from 1, its notes say what was estimated, and it keeps the doubts on the history.
        """
        seen, ahead = self.demand.shape[1], self._periods("ahead", ahead)
        check_service(service)
        if (today := self._starting_in(seen + 1)) is not self:
            return today.next_case(ahead, service, forecaster)
        is_cut = self.case is not self._as_given
        self._require_history(
            seen, f"without its unfinished last {self.period} the case has" if is_cut else "the case has"
        )
        forecast = self._forecast(seen, ahead, forecaster)
        dates = {"start_date": self.case.calendar.label(seen + 1)} if self.case.calendar else {}
        changes = self._outlook(self._replay(seen + 1), seen, ahead, forecast, service)
        if HOLIDAYS in self.case.tables:
            # Their demand is forecast now, but a plan should still know who is closed.
            length = LENGTHS[self.period][0]
            changes[HOLIDAYS] = closures_after(self.case.tables[HOLIDAYS], seen, self.case.calendar, length)
        case = self.case.replace(**changes | dates)
        case, unmet = self._within_supply(case)
        remarks, doubts = self._on_the_start(seen + 1)
        notes = [
            *self._on_the_forecast(seen, service),
            *self._on_the_end(),
            *remarks,
            *self._history.notes(ahead),
            *unmet,
            *self._caveats(forecast, ahead, service, case),
        ]
        case = case.replace(note=" ".join(notes))  # a parameter, so that the saved case still says so
        return case._made_from(self._as_given, [*unmet, *doubts, *self._doubts()])

    def _on_the_forecast(self, seen: int, service: float) -> Iterator[str]:
        if self.case.note:
            yield self.case.note
        yield (
            f"Demand is a forecast from {count(seen, self.period)} of history, with safety stock to meet "
            f"{100 * service:g}% of it. The opening stock is taken to be today's."
        )
        if len(self.case.safety_stock):
            yield "The history's own safety stock was replaced."
        if late := [name for name, first in zip(self.names, starts(self.demand), strict=True) if first]:
            yield f"The history of {listing(late)} counts from the first demand."


def _finished(case: C) -> C:
    """The case without a last period whose log had not ended. That period is today, and still to be planned."""
    rows, period = case.demand, case.schema.period
    last = rows[period].max()
    if "demand" not in case._unfinished_logs or last == 1:
        return case
    earlier = rows[rows[period] < last]
    if not (earlier[period] == last - 1).any():  # a row of zero keeps a quiet period in the history
        earlier = pd.concat([earlier, rows[:1].assign(**{period: last - 1, "units": 0})], ignore_index=True)
    return case.replace(demand=earlier)


def shifted(rows: pd.DataFrame, period: str, by: int) -> pd.DataFrame:
    """With the periods, and the last days of any lots, numbered higher by so much."""
    return rows.assign(**{name: rows[name] + by for name in (period, EXPIRES) if name in rows})


def operations_of(study: Study[C], case: C) -> Operations[C]:
    """A case of one of carechain's studies, read as history."""
    study.require_case(case)
    return import_module(f"carechain.operations.{study.name.replace('-', '_')}").OPERATIONS(case)


class Replanning(solving.Task):
    """One of a backtest's many solves. The backtest is cached whole, and has a rule to fall back on."""

    is_cached = False
    explains = False
    takes_any_plan = True

    def plan(self) -> Tables | None:
        """A verified plan's tables, or None."""
        result = solving.answer(self, self.start()).results[0]
        return result.tables if result.has_plan else None


def best_plan(case: Case, gap: float) -> Tables | None:
    """Within this gap, however long that takes: no clock may decide a backtest."""
    study = study_of(case)
    return Replanning(study, case, solving.request_of(study, gap=gap)).plan()
