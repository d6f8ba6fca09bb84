"""The paper's tables and figures, with ours beside them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MultipleLocator

from carechain.core import resources
from carechain.core.display import style
from carechain.core.display.markup import number
from carechain.core.result import Result
from carechain.methods.piecewise import Curve
from carechain.radiopharmacy.case import Case, Floats
from carechain.radiopharmacy.claims import minutes_earlier, published, readings
from carechain.radiopharmacy.verifier import measures

__all__ = [
    "caption", "contents", "cost_fits", "hospital_tables", "profit_figure", "schedule_figure", "section_5_1",
    "service_figure", "smooth_figure", "table_1", "table_5",
]  # fmt: skip

_BAR = 0.42
_PUBLISHED: dict[str, Any] = {"marker": "D", "ls": "", "color": style.ORANGE, "mec": style.BLACK, "ms": 8.5}
_BARS: dict[str, dict[str, Any]] = {
    "setup": {"facecolor": "white", "edgecolor": style.GREY, "hatch": "////"},
    "bombardment, with its doses": {"facecolor": style.SKY, "edgecolor": style.BLACK},
    "trip": {"facecolor": style.LIGHT, "edgecolor": style.GREY},
    "injection, with its batch": {"facecolor": "white", "edgecolor": style.BLACK},
}
_SETUP, _BEAM, _TRIP, _INJECTION = _BARS.values()
_ABOVE, _BELOW = (str.maketrans("0123456789", digits) for digits in ("⁰¹²³⁴⁵⁶⁷⁸⁹", "₀₁₂₃₄₅₆₇₈₉"))
_SETTINGS = {2: "profit", 3: "profit, two batches", 4: "profit, one cyclotron"}  # by figure
_PROFIT = "The day's best profit (calibrated) against"
_SERVICE = "The best plan's bombardment and share of demand met, against"
_CAPTIONS = {
    "Fig. 1a": "The bombardment that a dose needs, against its lag from release to injection: a smooth curve that we "
    "infer from Table 1.",
    "Fig. 1b": "The bombardment curve in Table 1's straight pieces, which the model uses, and the jumps that their "
    "rounded coefficients leave.",
    "Table 1": "The bombardment curve's pieces, as published and as exact chords of the smooth curve. Minutes of "
    "bombardment are the slope times the lag, plus the intercept.",
    "Table 2": "The time and cost of a delivery to each hospital, as published.",
    "Table 3": "The delivery window of each hospital, as published.",
    "Table 4": "The doses ordered for each patient, as published.",
    "Fig. 2": "The runs, trips and injections of the best day with two cyclotrons and one batch a run.",
    "Fig. 3": "The runs, trips and injections of the best day with two cyclotrons and up to two batches a run.",
    "Section 5.1": "The numbers that the text gives for the plans of Figs. 2 and 3, beside ours.",
    "Fig. 4": "The runs, trips and injections of the best day with one cyclotron and one batch a run.",
    "Table 5": "Two cyclotrons against one. Profits are in {currency}, and ours are calibrated. The paper labels the "
    "second row Fig. 3, but its text gives that profit to Fig. 4.",
    "Fig. 5": f"{_PROFIT} the price of a dose.",
    "Fig. 6": f"{_SERVICE} the price of a dose.",
    "Fig. 7": f"{_PROFIT} the cost of the trips to the hospitals.",
    "Fig. 8": f"{_SERVICE} the cost of the trips to the hospitals.",
    "Fig. 9": f"{_PROFIT} the travel time to the hospitals.",
    "Fig. 10": f"{_SERVICE} the travel time to the hospitals.",
    "Fig. 11": f"{_PROFIT} the time that an injection takes.",
    "Fig. 12": f"{_SERVICE} the time that an injection takes.",
}


def contents() -> pd.DataFrame:
    """Every table and figure of the paper, in its order, for `notebook.contents`."""
    return resources.published("radiopharmacy", "contents")


def caption(item: str, currency: str) -> str:
    """Our caption for one of the paper's items, such as `Table 5` or `Fig. 1a`, starting with its number."""
    words = f"{item}. {_CAPTIONS[item].format(currency=currency)}"
    if item.startswith("Fig."):
        words += " The original is not in our copy."
    return words


def table_1(case: Case, chords: Curve) -> pd.DataFrame:
    """The curve's pieces as printed, beside the `chords` of a smooth curve between the same lags."""
    printed = case.curve
    return pd.DataFrame(
        {
            "piece": range(1, len(printed) + 1),
            "ends at a lag of (min)": printed.ends,
            "slope, published": printed.slopes,
            "slope, our chord": chords.slopes,
            "intercept (min), published": printed.intercepts,
            "intercept (min), our chord": chords.intercepts,
        }
    )


def hospital_tables(case: Case, currency: str) -> dict[int, pd.DataFrame]:
    """Tables 2, 3 and 4 by their numbers, laid out as in the paper."""
    names = {name: f"{at}: {name}" for at, name in enumerate(case.by_name, 1)}
    rows = {
        "travel_min": "travel time (min)",
        "travel_cost": f"travel cost ({currency})",
        "opens_min": "earliest delivery (min from midnight)",
        "closes_min": "latest delivery (min from midnight)",
    }
    across = case.hospitals.set_index("hospital")[list(rows)].rename(index=names, columns=rows).T
    across = across.rename_axis(index="hospital", columns=None)
    orders = case.patients.pivot(index="hospital", columns="patient", values="doses").loc[list(names)]
    return {2: across.iloc[:2], 3: across.iloc[2:], 4: orders.rename(index=names).add_prefix("patient ")}


def cost_fits(fits: Mapping[str, tuple[Result, Result]]) -> pd.DataFrame:
    """Table 5's two profits, above those of each named fit's runs with two cyclotrons and with one."""
    paper = published()[["profit", "profit, one cyclotron"]].to_numpy()
    rows = {"Published": [paper[0], np.nan, paper[1], np.nan]}
    for name, runs in fits.items():
        two, one = (run.costs.sum() for run in runs)
        rows[name] = [two, two - paper[0], one, one - paper[1]]
    titles = ["two cyclotrons", "above published, two", "one cyclotron", "above published, one"]
    return pd.DataFrame(rows, titles).T.round().rename_axis("costs")


def section_5_1(
    case: Case, base: Result, on_chords: Result, two_batches: Result, currency: str
) -> pd.DataFrame:
    """The numbers that the text gives for Figs. 2 and 3, beside ours. Their units differ, so they are text."""
    paper, exact = published(), readings(case, on_chords)["ours"]
    rows = [
        (
            "Fig. 2",
            row["what"],
            "hours",
            f"{row['published']:g}",
            number(row["ours"], 3),
            number(exact[name], 3),
        )
        for name, row in readings(case, base).to_dict("index").items()
    ]
    for what, unit, theirs, ours in [
        ("Profit", currency, paper["profit, two batches"], two_batches.objective),
        ("Injections come earlier, on average", "minutes", paper["injections earlier, two batches"],
         minutes_earlier(base, two_batches)),
    ]:  # fmt: skip
        rows.append(("Fig. 3", what, unit, number(theirs, 0), number(ours, 0), ""))
    return pd.DataFrame(rows, columns=["plan", "what", "unit", "published", "ours", "ours, on exact chords"])


def table_5(case: Case, base: Result, one_cyclotron: Result) -> pd.DataFrame:
    """Profit, hours of bombardment and the percentage of patients served, published and ours."""
    paper, rows = published(), []
    for plan, run, suffix in [
        ("Fig. 2: two cyclotrons", base, ""),
        ("Fig. 4: one cyclotron", one_cyclotron, ", one cyclotron"),
    ]:
        ours = measures(case, run)
        rows.append(
            {
                "plan": plan,
                "profit, published": paper[f"profit{suffix}"],
                "profit, ours": round(run.costs.sum()),
                "bombardment (h), published": paper[f"bombardment{suffix}"],
                "bombardment (h), ours": round(ours["bombardment_min"] / 60, 2),
                "patients served (%), published": 100 * paper[f"patients served{suffix}"],
                "patients served (%), ours": 100 * ours["patient_share"],
            }
        )
    return pd.DataFrame(rows)


@style.styled
def smooth_figure(case: Case, smooth: Callable[[Floats], Floats]) -> Figure:
    """Fig. 1a: a `smooth` curve of bombardment against lag, with the ends of Table 1's pieces."""
    ax, pieces = style.axes(None, height=3.2), case.curve
    lags = np.linspace(0, pieces.ends[-1], 200)
    ax.plot(lags, smooth(lags), color=style.BLUE, label="Ours, inferred from Table 1")
    ends = [pieces.start_values[0], *pieces.end_values]
    ax.plot(pieces.breaks, ends, label="Published: where each piece of Table 1 ends", **_PUBLISHED)
    ax.set(xlabel="Lag from release to injection (min)", ylabel="Bombardment (min)", xticks=pieces.breaks)
    ax.set_ylim(bottom=0)
    ax.legend(loc="upper left")
    return style.figure_of(ax)


@style.styled
def schedule_figure(case: Case, result: Result, item: int, currency: str) -> Figure:
    """Fig. 2, 3 or 4, as `item` says: a plan in the paper's layout, with the values that its text gives."""
    tables, cyclotrons = result.tables, case.cyclotrons
    names = [f"S{at}: cyclotron {at}" for at in range(1, cyclotrons + 1)]
    names += [f"H{at}: {name}" for at, name in enumerate(case.by_name, 1)]
    rows = {name: row for row, name in enumerate(case.by_name, cyclotrons)}
    figure, (ax,) = style.panels(height=1.3 + 0.55 * len(names))

    def bar(row: int, start: float, minutes: float, look: dict[str, Any], label: str = "") -> None:
        ax.barh(row, minutes / 60, _BAR, start / 60, **look)
        middle = (
            start + minutes / 2 if minutes >= 12 else start + minutes + 9
        )  # beside a bar that is too thin
        ax.text(middle / 60, row, label, ha="center", va="center", fontsize=12 if look is _INJECTION else 10)

    for cyclotron, _, start in tables["runs"].itertuples(index=False):
        bar(cyclotron - 1, start, case.setup_min, _SETUP)
    loads = tables["doses"].groupby(["cyclotron", "run", "batch"])["doses"].sum().to_dict()
    for cyclotron, run, batch, minutes, release in tables["batches"].itertuples(index=False):
        bar(cyclotron - 1, release - minutes, minutes, _BEAM, number(loads[cyclotron, run, batch]))
    for name, arrival in tables["deliveries"].itertuples(index=False):
        bar(rows[name], arrival - case.by_name[name].travel, case.by_name[name].travel, _TRIP)
    for dose in tables["doses"].merge(tables["injections"]).to_dict("records"):
        label = (
            "S"
            + f"{dose['cyclotron']},{dose['run']}".translate(_BELOW)
            + str(dose["batch"]).translate(_ABOVE)
        )
        bar(
            rows[dose["hospital"]],
            dose["start_min"],
            case.by_name[dose["hospital"]].spacing,
            _INJECTION,
            label,
        )

    handles: dict[str, Any] = {name: Patch(**look) for name, look in _BARS.items()}
    if item == 2:
        _mark_readings(ax, cyclotrons)
        handles["published"] = Line2D([], [], **_PUBLISHED)
    profits = f"published {number(published()[_SETTINGS[item]], 0)}, ours {number(result.objective, 0)}"
    ax.set_title(f"Profit in {currency}: {profits} (calibrated)", fontweight="normal")
    ax.set_yticks(range(len(names)), names)
    ax.use_sticky_edges = False
    ax.margins(x=0.04)
    ax.set(xlabel="Time (hours from midnight)", ylim=(len(names) - 0.5, -0.8))
    ax.xaxis.set_major_locator(MultipleLocator(1))
    ax.grid(False, axis="y")
    style.legend_below(figure, list(handles.values()), list(handles))
    return figure


def _mark_readings(ax: Axes, first_hospital: int) -> None:
    paper, edge = published(), _BAR / 2
    rows = dict.fromkeys(["setup starts", "release", "release, first patient"], 0)
    rows |= dict.fromkeys(["dispatch", "first injection", "second injection"], first_hospital)
    for name, row in rows.items():
        at = (paper[name], row - edge)
        ax.plot(*at, **_PUBLISHED)
        ax.annotate(f"{paper[name]:g}", at, (0, 9), textcoords="offset points", ha="center", fontsize=10)
    for name, end in {"second": paper["release"], "first": paper["dispatch"]}.items():
        hours = paper[f"bombardment, {name} patient"]
        ax.text(end - hours / 2, edge + 0.06, f"published {hours:g} h", ha="center", va="top", fontsize=9)


@style.styled
def profit_figure(case: Case, sweep: pd.DataFrame, parameter: str, currency: str) -> Figure:
    """Fig. 5, 7, 9 or 11: profit along a sweep of `parameter`, with Table 5's at the paper's own setting."""
    ax = style.axes(None, height=3.0)
    _draw_sweep(ax, case, sweep[parameter], sweep["objective"], published()["profit"], currency)
    ax.set_ylabel(f"Profit ({currency})")
    style.thousands(ax.yaxis)
    style.legend_below(style.figure_of(ax), *ax.get_legend_handles_labels())
    return style.figure_of(ax)


@style.styled
def service_figure(case: Case, sweep: pd.DataFrame, parameter: str, currency: str) -> Figure:
    """Fig. 6, 8, 10 or 12: bombardment and demand met along a sweep of `parameter`, with Table 5's."""
    figure, (beam, demand) = style.panels(1, 2, height=3.2, gridspec_kw={"wspace": 0.1})
    paper = published()
    hours = paper["bombardment"]
    _draw_sweep(beam, case, sweep[parameter], sweep["bombardment_min"] / 60, hours, currency)
    _draw_sweep(
        demand, case, sweep[parameter], 100 * sweep["dose_share"], 100 * paper["patients served"], currency
    )
    beam.set_ylabel("Bombardment (hours)")
    ratio = beam.secondary_yaxis("right", functions=(lambda h: h / hours, lambda times: times * hours))
    ratio.set_ylabel(f"Ratio to {hours:g} hours")
    demand.set(ylabel="Demand met (% of doses)", ylim=(-4, 108))
    style.legend_below(figure, *beam.get_legend_handles_labels())
    return figure


def _draw_sweep(ax: Axes, case: Case, x: pd.Series, y: pd.Series, theirs: float, currency: str) -> None:
    label = {
        "price": f"Price ({currency} a dose)",
        "travel_cost_factor": "Travel cost (times Table 2's, log scale)",
        "travel_time_factor": "Travel time (times Table 2's)",
        "injection_time_factor": f"Injection time (times the paper's {case.spacing[0]:g} min)",
    }[str(x.name)]
    ax.plot(case.parameters[str(x.name)], theirs, label="Published, in Table 5", **_PUBLISHED)
    ax.plot(x, y, marker="o", color=style.BLUE, label="Ours")
    ax.locator_params(nbins=6, steps=[1, 2, 5, 10])
    ax.set(xlabel=label, ylim=(-0.04 * y.max(), 1.1 * y.max()))
    if x.name == "travel_cost_factor":  # it runs to hundreds, and the verdict rests on half to double
        ax.set_xscale("log")
    style.thousands(ax.xaxis)
