"""Pictures of forecasts and backtests. Each function returns a matplotlib figure."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from carechain.core.case import Case
from carechain.core.charts import period_axis
from carechain.core.display import style
from carechain.operations.backtest import POLICIES, Backtest
from carechain.operations.forecast import Forecast
from carechain.uncertain_demand import operations

__all__ = ["cost_against_service", "forecast_band", "stock_against_demand"]

_PAST_SHOWN = 5  # times the periods forecast: enough to see the pattern, without squeezing the band


def _busiest(demand: Any, most: int) -> list[int]:
    return sorted(np.argsort(-demand.sum(axis=1), kind="stable")[:most].tolist())


@style.styled
def forecast_band(case: Case, forecast: Forecast, seen: int, *, share: float = 0.9, most: int = 6) -> Figure:
    """A forecast and its band, over the demand that came before it and any that came after.

    The forecast knew the first `seen` periods, and its band should hold a `share` of periods. There is a panel for
    each of the `most` sites or drugs with the most demand.
    """
    history, ahead = operations(case), forecast.mean.shape[1]
    shown, (low, high) = _busiest(history.demand, most), forecast.band(share)
    columns = 1 if len(shown) <= 3 else 2
    rows = math.ceil(len(shown) / columns)
    figure, grid = style.panels(rows, columns, height=0.6 + 1.9 * rows)
    past = np.arange(max(seen - _PAST_SHOWN * ahead, 0), min(seen + ahead, history.demand.shape[1]))
    future = np.arange(seen, seen + ahead) + 1
    for at, ax in zip(shown, grid, strict=False):
        band = {"color": style.SKY, "alpha": 0.35, "linewidth": 0, "label": f"{100 * share:g}% band"}
        ax.fill_between(future, low[at], high[at], **band)
        ax.plot(past + 1, history.demand[at, past], ".-", color=style.BLACK, linewidth=0.9, label="Demand")
        ax.plot(future, forecast.mean[at], color=style.BLUE, label="Forecast")
        ax.axvline(seen + 0.5, color=style.GREY, linestyle=":", label="Forecast made here")
        ax.set(title=style.shortened(history.names[at], 40), ylabel="Demand (units)", ylim=(0, None))
        period_axis(ax, case)
    for ax in grid[len(shown) :]:
        ax.set_axis_off()
    style.legend_below(figure, *grid[0].get_legend_handles_labels())
    return figure


@style.styled
def stock_against_demand(
    test: Backtest, policies: Sequence[str] = ("mean", "planned"), *, most: int = 4
) -> Figure:
    """The units at hand in each period, against the demand that came.

    There is a column for each policy, and a row for each of the `most` sites or drugs with the most demand.
    """
    history = operations(test.case)
    shown = [history.names[at] for at in _busiest(history.demand, most)]
    figure, grid = style.panels(len(shown), len(policies), height=0.6 + 1.9 * len(shown), sharey="row")
    for ax, (name, policy) in zip(grid, ((n, p) for n in shown for p in policies), strict=True):
        stock = test.runs[policy].stock
        own = stock[stock[history.item] == name]
        when, short = own[test.period], own["met"] < own["demand"]
        ax.bar(when, own["at_hand"], 0.85, color=style.SKY, linewidth=0, label="At hand")
        ax.plot(when, own["demand"], ".-", color=style.BLACK, linewidth=0.9, label="Demand")
        ax.plot(when[short], own["demand"][short], "X", color=style.RED, markersize=7, label="Ran short")
        ax.set(title=f"{style.shortened(name, 30)}: {policy}", ylabel="Units")
        period_axis(ax, test.case)
    style.legend_below(figure, *grid[0].get_legend_handles_labels())
    return figure


@style.styled
def cost_against_service(tests: Sequence[Backtest], *, currency: str = "money") -> Figure:
    """What each policy paid for each unit of demand met, against the share that it met.

    `tests` are of one history, at several services. `planned` and `rule` get a line, marked with the service asked
    for, and the others a point.
    """
    ax = style.axes(None, height=4)
    for at, policy in enumerate(POLICIES):
        points = sorted(
            (1 - row["unmet_share"], row["cost_per_unit"], test.service)
            for test in tests
            if policy in test.runs and (row := test.runs[policy].figures)["cost_per_unit"] is not None
        )
        follows = policy in ("planned", "rule")
        if points := points if follows else points[:1]:
            met, cost, _ = zip(*points, strict=True)
            look: Any = {
                "marker": style.MARKERS[at],
                "markersize": 7,
                "color": style.colour(at),
                "clip_on": False,
            }
            ax.plot(met, cost, linestyle="-" if follows else "", label=policy, **look)
        if not follows:
            continue
        for turn, (x, y, service) in enumerate(points):
            # High services lie close together, so each label points away from its neighbours.
            inner = ((6, -14), "left") if turn else ((0, -16), "center")
            offset, side = ((0, 8), "center") if turn == len(points) - 1 else inner
            ax.annotate(f"{100 * service:g}%", (x, y), offset, textcoords="offset points", ha=side)
    ax.set(xlabel="Demand met (%)", ylabel=f"Cost per unit met ({currency})")
    ax.margins(0.08, 0.15)
    ax.xaxis.set_major_formatter(PercentFormatter(1, symbol=None))
    style.legend_below(style.figure_of(ax), *ax.get_legend_handles_labels())
    return style.figure_of(ax)
