"""Figures that more than one study draws. Each draws in `ax` if it takes one, or else in a new figure."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

from carechain.core.case import Case
from carechain.core.display.markup import number
from carechain.core.display.style import (
    GREY,
    RED,
    axes,
    colour,
    figure_of,
    legend_below,
    panels,
    styled,
    thousands,
    whole_ticks,
)
from carechain.core.result import Result
from carechain.core.verification import Verification

_DATE_INCHES = 0.95  # a date as a tick's label, with a gap


@styled
def cost_split(
    plans: Mapping[str, Result | Verification], ax: Axes | None = None, *, currency: str = "money"
) -> Figure:
    """A bar for each named plan, split by what it pays for."""
    ax = axes(ax, height=1.3 + 0.45 * len(plans))
    rows, ends = np.arange(len(plans)), np.zeros(len(plans))
    items = list(dict.fromkeys(item for plan in plans.values() for item in plan.costs.index))
    for position, item in enumerate(items):
        amounts = [plan.costs.get(item, 0) for plan in plans.values()]
        ax.barh(rows, amounts, 0.6, ends, color=colour(position), label=item.capitalize())
        ends += amounts
    for row, plan in enumerate(plans.values()):
        if isinstance(plan, Result) and not plan.has_plan:
            total = plan.status.replace("_", " ")
        else:
            total = number(plan.objective, 0)
        ax.annotate(total, (ends[row], row), (4, 0), textcoords="offset points", va="center")
    ax.set_yticks(rows, list(plans))
    ax.set(xlabel=f"Cost ({currency})", xlim=(0, max(ends.max(), 1) * 1.12), ylim=(len(plans) - 0.5, -0.5))
    ax.grid(False, axis="y")
    if items:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=len(items) if len(items) <= 6 else 4)
    thousands(ax.xaxis)
    return figure_of(ax)


@styled
def sensitivity(
    sweeps: Sequence[tuple[pd.DataFrame, str, str]], measures: dict[str, str], *, same_scale: bool = True
) -> Figure:
    """A column of panels per sweep, and a row per measure.

    A point without a plan is marked on the axis, and one that is not proven is hollow.

    Parameters
    ----------
    sweeps : list of (DataFrame, str, str)
        Each sweep's table, the column that it varies, and that axis's name.
    measures : dict of str
        Axis names, by the column to draw.
    same_scale : bool
        Whether the panels of a row share their scale.
    """
    figure, grid = panels(
        len(measures),
        len(sweeps),
        height=0.8 + 1.9 * len(measures),
        sharex="col",
        sharey="row" if same_scale else False,
    )
    marks: dict[str, Any] = {}
    for row, (measure, measure_name) in enumerate(measures.items()):
        for column, (table, varied, varied_name) in enumerate(sweeps):
            ax = grid[row * len(sweeps) + column]
            x, y = table[varied], table.reindex(columns=[measure])[measure]
            ax.plot(x, y, marker="o", color=colour(row))
            if (unproven := table["status"] == "feasible").any():
                (marks["not proven optimal"],) = ax.plot(
                    x[unproven], y[unproven], "o", color=GREY, mfc="white"
                )
            for status, marker in (("infeasible", "x"), ("no_solution", "+"), ("error", "1")):
                if len(none := x[table["status"] == status]):
                    at_foot = {"transform": ax.get_xaxis_transform(), "color": RED, "ms": 7, "mew": 1.6}
                    (marks[status.replace("_", " ")],) = ax.plot(none, [0.06] * len(none), marker, **at_foot)
            thousands(ax.yaxis)
            if pd.api.types.is_numeric_dtype(x):
                ax.xaxis.set_major_locator(MaxNLocator(5, integer=bool((x % 1 == 0).all()), min_n_ticks=1))
                thousands(ax.xaxis)
            if y.notna().any() and (y.dropna() % 1 == 0).all():
                whole_ticks(ax.yaxis)
            ax.set_xlabel(varied_name if row == len(measures) - 1 else "")
            ax.set_ylabel(measure_name if column == 0 else "")
    legend_below(figure, list(marks.values()), list(marks))
    return figure


def period_axis(ax: Axes, case: Case) -> None:
    """Name and mark an x axis of days, weeks or periods from 1: with dates, if the case has a calendar."""
    name = case.schema.period.capitalize()
    if (calendar := case.calendar) is None:
        ax.set_xlabel(name)
        whole_ticks(ax.xaxis)
        return
    ax.set_xlabel("Date" if calendar.days == 1 else f"{name} starting")
    ax.xaxis.set_major_locator(_PeriodLocator(daily=calendar.days == 1))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda period, _: calendar.label(round(period))))


class _PeriodLocator(Locator):
    """Ticks from period 1 on, as close as their dates have room for, and whole weeks apart if they are days."""

    def __init__(self, daily: bool) -> None:
        self._steps = (1, 2, 3, 7, 14, 28, 56, 91, 182, 364) if daily else (1, 2, 3, 4, 6, 8, 13, 26, 52)

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        room = max(axis.axes.bbox.width / axis.axes.figure.dpi / _DATE_INCHES, 1)
        needed = (high - low) / room
        step = next((step for step in self._steps if step >= needed), math.ceil(needed))
        return [period for period in range(1, math.floor(high) + 1, step) if period >= low]


def period_name(case: Case, period: int) -> str:
    """A day, week or period for a title: `Day 3`, or with a calendar `Day 3, 2024-03-05`."""
    name = case.schema.period.capitalize()
    return f"{name} {period}" + (f", {case.calendar.label(period)}" if case.calendar else "")
