"""Pictures of radiopharmacy plans. Each function but `sweep_panels` returns a matplotlib figure."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MultipleLocator

from carechain.core.display import style
from carechain.core.display.markup import clock, count, number
from carechain.core.result import Result
from carechain.radiopharmacy.case import Case, Floats
from carechain.radiopharmacy.schema import WEEK

__all__ = ["curve", "gantt", "relaxations", "sweep_panels"]

_BAR = 0.56
_MOST_IN_LEGEND = 16
_COLOURS = [colour for colour in style.COLOURS if colour != style.BLACK]
_SETUP: dict[str, Any] = {"facecolor": "white", "edgecolor": style.GREY, "hatch": "////"}
_WINDOW: dict[str, Any] = {"facecolor": "#F0F0F0", "edgecolor": "none"}
_OUTAGE: dict[str, Any] = {"facecolor": style.RED, "alpha": 0.18, "edgecolor": "none"}
_BOOKING: dict[str, Any] = {"color": style.BLACK, "marker": "|", "ms": 5, "lw": 1}
_MISSED: dict[str, Any] = {"color": style.RED, "marker": "x", "ms": 6, "ls": ""}
_NOW: dict[str, Any] = {"color": style.BLACK, "ls": "--", "lw": 1}

Batch = tuple[int, int, int]


@style.styled
def curve(
    case: Case, result: Result | None = None, *, smooth: Callable[[Floats], Floats] | None = None
) -> Figure:
    """Bombardment against lag, beside the size of any jumps.

    A result's patients are added as points, and a `smooth` function that the pieces stand for as a dashed line.
    """
    jumps = case.curve.jumps()
    ratios = [2, 1] if len(jumps) else [1]
    figure, grid = style.panels(1, len(ratios), height=3.6, width_ratios=ratios)
    pieces = case.curve
    x, y = np.array([pieces.starts, pieces.ends]), np.array([pieces.start_values, pieces.end_values])
    grid[0].plot(x, y, color=style.BLUE, marker="o" if len(pieces) <= 40 else "", ms=3)
    handles: dict[str, Any] = {"needed, piece by piece": Line2D([], [], color=style.BLUE, marker="o", ms=3)}
    if smooth is not None:
        every_lag = np.linspace(0, pieces.ends[-1], 200)
        (handles["the smooth curve"],) = grid[0].plot(
            every_lag, smooth(every_lag), "--", color=style.BLACK, lw=1
        )
    if result is not None and result.has_plan and len(lags := result.tables["lags"]):
        (handles["received by a patient in the plan"],) = grid[0].plot(
            lags["lag_min"], lags["received_min"], "D", color=style.ORANGE, mec=style.BLACK, mew=0.5
        )
    grid[0].set(xlabel="Lag from release to injection (min)", ylabel="Bombardment (min)", title="The curve")
    grid[0].set_ylim(bottom=0)
    if len(jumps):
        shown = jumps.loc[sorted(jumps["step"].abs().nlargest(8).index)]
        colours = np.where(shown["step"] < 0, style.RED, style.GREY)
        bars = grid[1].bar(range(len(shown)), shown["step"], color=colours)
        grid[1].bar_label(bars, [f"{step:+.3g}" for step in shown["step"]], padding=2, fontsize=9)
        grid[1].set_xticks(range(len(shown)), [f"{lag:.0f}" for lag in shown["at"]])
        title = "Its jumps" if len(shown) == len(jumps) else "Its largest jumps"
        grid[1].set(xlabel="Lag (min)", ylabel="Jump (min)", title=title)
        grid[1].use_sticky_edges = False
        grid[1].margins(y=0.15)
        grid[1].grid(False, axis="x")
    style.legend_below(figure, list(handles.values()), list(handles))
    return figure


@style.styled
def relaxations(case: Case, floors: pd.DataFrame) -> Figure:
    """The curve, above the least bombardment that each linear form of it allows once its binaries are fractions.

    `floors` has those minutes, with lags as the index and a column for each form.
    """
    ax, pieces = style.axes(None, height=3.2), case.curve
    x = np.ravel([pieces.starts, pieces.ends], "F")
    y = np.ravel([pieces.start_values, pieces.end_values], "F")
    ax.plot(x, y, color=style.BLUE, label="The curve")
    for (name, least), marker in zip(floors.items(), "soD^", strict=False):
        ax.plot(least, marker, color=style.colour(len(ax.lines)), mec=style.BLACK, mew=0.5, label=str(name))
    ax.set(xlabel="Lag from release to injection (min)", ylabel="Bombardment (min)")
    ax.legend(loc="upper left")
    return style.figure_of(ax)


@style.styled
def gantt(case: Case, result: Result, most_hospitals: int = 30, *, now: float | None = None) -> Figure:
    """Cyclotrons, with minutes of bombardment, above the first hospitals, with patients in their batches' colours.

    A booked day has its outages and bookings too. `now` is a minute to mark, such as that of a failure.
    """
    tables = result.tables
    cyclotrons = sorted({*tables["runs"]["cyclotron"], *(outage.cyclotron for outage in case.down_times)})
    hospitals = list(case.by_name.values())[:most_hospitals]
    names = [f"Cyclotron {at}" for at in cyclotrons] + [style.shortened(h.name) for h in hospitals]
    loads = tables["doses"].groupby(["cyclotron", "run", "batch"])["doses"].sum().to_dict()
    colours = {batch: _COLOURS[at % len(_COLOURS)] for at, batch in enumerate(loads)}
    handles: dict[str, Any] = {
        "setup": Patch(**_SETUP),
        "release": Line2D([], [], color=style.BLACK, marker="v", ls=""),
        "trip": Line2D([], [], color=style.GREY, marker=">", ms=4),
        "hospital open": Patch(**_WINDOW),
    }
    if case.batches_per_run > 1 and case.idle_in_run:
        handles["beam off"] = Line2D([], [], color=style.GREY, ls=":")
    handles |= _booking_handles(case, now)
    if len(loads) <= _MOST_IN_LEGEND:
        handles |= {
            f"{_batch_name(case, batch)}: {count(loads[batch], 'dose')}": Patch(color=colour)
            for batch, colour in colours.items()
        }
    figure, (ax,) = style.panels(height=0.8 + 0.42 * len(names) + 0.22 * len(handles) / 3)

    first = min([*tables["runs"]["start_min"], *(h.opens for h in hospitals)])
    # A hospital that never closes must not stretch the axis.
    ends = [
        *tables["injections"]["start_min"],
        *case.booked_to[case.booked_to <= case.closes[case.hospital_of]],
        *(h.closes if h.closes <= WEEK else h.opens for h in hospitals),
    ]
    last = max(ends) + case.spacing.max()
    span = max(last - first, 60)
    for row, cyclotron in enumerate(cyclotrons):
        _draw_cyclotron(ax, row, case, result, cyclotron, colours, span)
    for cyclotron, down, up in case.down_times:
        ax.barh(cyclotrons.index(cyclotron), min(up, last + span) - down, 0.86, down, zorder=0, **_OUTAGE)
    if now is not None:
        ax.axvline(now, **_NOW)
    delivered = dict(tables["deliveries"].itertuples(index=False))
    for row, hospital in enumerate(hospitals, len(cyclotrons)):
        ax.barh(row, hospital.closes - hospital.opens, 0.86, hospital.opens, zorder=0, **_WINDOW)
        _draw_bookings(ax, row, case, result, hospital.name)
        if (arrival := delivered.get(hospital.name)) is None:
            middle = (hospital.opens + min(hospital.closes, last)) / 2
            ax.text(middle, row, "not served", ha="center", va="center", color=style.RED, fontsize=8)
            continue
        ax.plot(
            [arrival - hospital.travel, arrival], [row, row], color=style.GREY, marker=">", ms=4, zorder=1
        )
        _draw_injections(ax, row, result, hospital.name, max(hospital.spacing, span / 200), colours, span)
    ax.set_yticks(range(len(names)), names)
    ax.set(
        xlim=(first - 0.02 * span, first + 1.02 * span), ylim=(len(names) - 0.4, -0.7), xlabel="Time of day"
    )
    ax.xaxis.set_major_locator(MultipleLocator(60 * np.ceil(span / 60 / 14)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda minutes, _: clock(minutes / 60)))
    ax.grid(False, axis="y")
    style.legend_below(figure, list(handles.values()), list(handles), columns=3)
    return figure


def sweep_panels(sweeps: Mapping[str, pd.DataFrame], currency: str) -> list[tuple[pd.DataFrame, str, str]]:
    """Sweeps of `price` or of a factor, by name, as `notebook.sweeps` takes them.

    Each table gains `hours`, of bombardment, and `met`, the percentage of the ordered doses that is sold.
    """
    labels = {
        "price": f"Price ({currency} a dose)",
        "travel_cost_factor": "Travel cost (factor)",
        "travel_time_factor": "Travel time (factor)",
        "injection_time_factor": "Injection time (factor)",
    }
    panels = []
    for name, table in sweeps.items():
        found = table.reindex(columns=["bombardment_min", "dose_share"])  # a sweep with no plan has neither
        table = table.assign(hours=found["bombardment_min"] / 60, met=100 * found["dose_share"])
        panels.append((table, name, labels[name]))
    return panels


def _batch_name(case: Case, batch: Batch) -> str:
    return f"cyclotron {batch[0]}, run {batch[1]}" + (
        f", batch {batch[2]}" if case.batches_per_run > 1 else ""
    )


def _booking_handles(case: Case, now: float | None) -> dict[str, Any]:
    handles: dict[str, Any] = {}
    if case.down_times:
        handles["outage"] = Patch(**_OUTAGE)
    if np.isfinite(case.booked_to).any():
        handles |= {"booking": Line2D([], [], **_BOOKING), "booked, not served": Line2D([], [], **_MISSED)}
    if now is not None:
        handles[clock(now / 60)] = Line2D([], [], **_NOW)
    return handles


def _draw_bookings(ax: Axes, row: int, case: Case, result: Result, hospital: str) -> None:
    """Under the hospital's bars, when each injection may start."""
    service = result.tables["service"]
    booked = (service["hospital"] == hospital) & (service["ordered"] > 0) & np.isfinite(case.booked_to)
    for at in np.flatnonzero(booked):
        ends = [max(case.booked_from[at], case.by_name[hospital].opens), case.booked_to[at]]
        ax.plot(ends, [row + 0.38] * 2, **_BOOKING)
        if not service["doses"].iloc[at]:
            ax.plot(np.mean(ends), row + 0.2, zorder=4, **_MISSED)


def _draw_cyclotron(
    ax: Axes, row: int, case: Case, result: Result, cyclotron: int, colours: Mapping[Batch, str], span: float
) -> None:
    runs, batches = result.tables["runs"], result.tables["batches"]
    for _, run, start in runs[runs["cyclotron"] == cyclotron].itertuples(index=False):
        ax.barh(row, case.setup_min, _BAR, start, zorder=1.1, **_SETUP)
        own = batches[(batches["cyclotron"] == cyclotron) & (batches["run"] == run)]
        ax.plot(
            [start + case.setup_min, own["release_min"].max()], [row, row], ":", color=style.GREY, zorder=0.9
        )
        for _, _, batch, minutes, release in own.itertuples(index=False):
            colour = colours.get((cyclotron, run, batch), style.GREY)
            ax.barh(row, minutes, _BAR, release - minutes, color=colour)
            _label(ax, number(minutes, 0), release - minutes, minutes, row, span, colour)
            ax.plot(release, row - _BAR / 2 - 0.08, "v", color=colour, mec=style.BLACK, mew=0.6, ms=6)


def _draw_injections(
    ax: Axes, row: int, result: Result, hospital: str, width: float, colours: Mapping[Batch, str], span: float
) -> None:
    injections, doses = result.tables["injections"], result.tables["doses"]
    for _, patient, start in injections[injections["hospital"] == hospital].itertuples(index=False):
        own = doses[(doses["hospital"] == hospital) & (doses["patient"] == patient)]
        top, colour = row - _BAR / 2, style.GREY
        for *batch, amount in own[["cyclotron", "run", "batch", "doses"]].itertuples(index=False):
            height, colour = _BAR * amount / own["doses"].sum(), colours[batch[0], batch[1], batch[2]]
            ax.barh(top, width, height, start, align="edge", color=colour, zorder=2)
            top += height
        _label(ax, patient, start, width, row, span, colour)


def _label(ax: Axes, text: str, left: float, width: float, row: int, span: float, on: str) -> None:
    """Inside a bar, if it fits."""
    if len(text) <= 100 * width / span:
        ink = "white" if on in (style.BLUE, style.GREEN, style.RED) else style.BLACK
        ax.text(left + width / 2, row, text, ha="center", va="center", color=ink, fontsize=8.5, zorder=3)
