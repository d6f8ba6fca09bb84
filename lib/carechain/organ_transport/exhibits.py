"""The paper's tables and figures, with ours beside them. Each function is for the shipped case alone."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from carechain.core import resources
from carechain.core.claims import agrees
from carechain.core.display import style
from carechain.core.display.markup import clock, count, listing, number
from carechain.core.result import Result
from carechain.core.verification import Verification
from carechain.organ_transport import claims, plots
from carechain.organ_transport.case import Case

__all__ = [
    "case_study", "contents", "fixed_cost_cases", "peak_and_service", "peak_readings", "printed_routes",
    "solver_statistics", "whole_day_readings",
]  # fmt: skip

_STUDY = "organ-transport"
_FITTED = {"objective": "ours, depot fitted"}
_LEAST = {"objective": "least cost"}
_ORDER_TITLES = {
    "order": "order", "origin": "origin", "destination": "destination", "cargo": "cargo",
    "earliest_h": "a: window opens (h)", "latest_h": "b: window closes (h)", "late_cost_per_h": "Dp: late penalty",
    "early_cost_per_h": "Ep: early penalty", "max_transit_h": "AT: longest transit (h)",
}  # fmt: skip


class Exhibit(NamedTuple):
    """A table or a figure, with the other arguments of `notebook.table` or `notebook.figure`."""

    content: pd.DataFrame | Figure
    name: str
    caption: str
    keywords: Mapping[str, Any]


def _exhibit(content: pd.DataFrame | Figure, name: str, caption: str, **keywords: Any) -> Exhibit:
    return Exhibit(content, name, caption, keywords)


def contents() -> pd.DataFrame:
    """Every table and figure of the paper, in its order, for `notebook.contents`."""
    return resources.published(_STUDY, "contents")


def case_study(case: Case, currency: str) -> list[Exhibit]:
    """Table 1, Fig. 1 and Tables 2 to 4, without what the shipped case assumes."""
    hospitals = resources.published(_STUDY, "hospitals")
    for title, end in {"orders sent": "origin", "orders received": "destination"}.items():
        hospitals[title] = [(case.orders[end] == name).sum() for name in hospitals["hospital"]]
    minutes = case.travel_minutes.drop(index=case.depot, columns=case.depot)
    start, longest = minutes.max(axis="columns").idxmax(), minutes.to_numpy().max()
    bands = [f"{clock(band.from_h)} to {clock(band.to_h)}" for band in case.traffic.itertuples()]
    return [
        _exhibit(
            hospitals, "table-1",
            "Table 1. The ten hospitals and the organs that each transplants. We add its orders from Table 2.",
        ),
        _exhibit(
            _hospital_map(case, hospitals), "fig-1",
            "Fig. 1. The ten hospitals. The paper's street map is not in our copy, so we sketch one from Table 3: "
            "distances are roughly driving times, and up is not north. The paper marks a depot too, but Table 3 has "
            "no times to it.",
            shows=f"The longest drive, from {start} to {minutes.loc[start].idxmax()}, takes {longest:g} minutes "
            "on empty roads.",
        ),
        _exhibit(
            _orders_table(case), "table-2",
            f"Table 2. The day's twelve orders. We read the penalties as {currency} an hour. The paper's text calls "
            "order 12 a liver.",
        ),
        _exhibit(
            minutes, "table-3",
            "Table 3. Minutes of driving on empty roads, from the hospital of the row to that of the column.",
        ),
        _exhibit(
            pd.DataFrame({"drive starts": bands, "θ: extra driving time (share)": case.traffic["delay"]}), "table-4",
            "Table 4. Traffic by time of day: a θ of 0.52 makes a drive 52% longer. The table is garbled in our "
            "copy, so these values are from equation (38), which repeats it.",
        ),
    ]  # fmt: skip


def _orders_table(case: Case) -> pd.DataFrame:
    return case.orders[list(_ORDER_TITLES)].rename(columns=_ORDER_TITLES)


@style.styled
def _hospital_map(case: Case, hospitals: pd.DataFrame) -> Figure:
    sketch, ax = plots.Sketch(case), style.axes(None, height=4.4)
    is_centre = hospitals.set_index("hospital")["transplants"][sketch.places[1:]].notna().to_numpy()
    marks = {"Transplant centre and supplier": ("o", style.BLUE), "Supplier only": ("^", style.ORANGE)}
    for (shape, fill), chosen in zip(marks.values(), (is_centre, ~is_centre), strict=True):
        x, y = sketch.points[1:][chosen].T
        ax.scatter(x, y, s=50, marker=shape, c=fill, ec=style.BLACK, zorder=4)
    sketch.frame(ax, dict(enumerate(sketch.places)) | {0: f"{case.depot} (assumed)"})
    return sketch.finish(style.figure_of(ax), marks)


def solver_statistics(best: Result, size: pd.Series, currency: str) -> Exhibit:
    """Fig. 2, beside our least cost and the `claims.model_size` of our linear model."""
    paper, ours = claims.published(), pd.Series({"objective": best.objective, **size}, dtype=float)
    names, share = [*ours.index, "nodes", "iterations"], ours / paper
    table = pd.DataFrame({"published": paper, "ours": ours.round()}).loc[names]
    return _exhibit(
        table.rename(index=str.capitalize).rename_axis("statistic"), "fig-2",
        f"Fig. 2. The solver's main statistics for the twelve orders. The objective is the least cost, in {currency}.",
        shows=f"Our linear model has {number(share['variables'], 2)} times the paper's variables, and "
        f"{number(share['constraints'], 2)} times its constraints. We do not solve that model at this size, "
        "so we have no nodes or iterations to compare.",
    )  # fmt: skip


@style.styled
def printed_routes(case: Case, day: Case, plan: Result) -> list[Exhibit]:
    """Figs. 3 to 5: each printed route, beside the route of our plan that is most like it.

    Parameters
    ----------
    case : Case
        The shipped case, which gives the map.
    day : Case
        The calibrated version of it that `plan` solves, on which the printed routes are timed too.
    """
    printed, figures = claims.printed_routes(day), []
    takes_patients = day.fleet.set_index("ambulance")["carries_patients"]
    for at, (theirs, ours) in enumerate(claims.paired_tours(day, printed, plan).values(), 1):
        sketch, (figure, (left, right)) = plots.Sketch(case), style.panels(1, 2, height=4.3)
        sketch.tour(left, printed, theirs.ambulance, "The paper's", color=style.RED, linestyle="--")
        sketch.tour(right, plan, ours.ambulance, "Ours, calibrated", color=style.BLUE)
        cargo = "patients and organs" if takes_patients[theirs.ambulance] else "organs only"
        caption = (
            f"Fig. {at + 2}. The route of ambulance {at} ({cargo}), beside the most similar of ours, with stops "
            "numbered. The original is not in our copy, so it is drawn from the text. The minutes of driving are ours "
            "on both sides."
        )
        shows = f"At its best times, the paper's route {_work(theirs, printed)}. Ours {_work(ours, plan)}."
        if theirs.same_as(ours):
            shows = f"The two have the same stops in the same order. Each {_work(ours, plan)}."
        figures.append(_exhibit(sketch.finish(figure), f"fig-{at + 2}", caption, shows=shows))
    return figures


def _work(tour: claims.Tour, plan: Result | Verification) -> str:
    missed = [order for order in plots.missed_windows(plan)["order"] if order in tour.orders]
    windows = f"delivers {listing(missed)} early or late" if missed else "misses no window"
    return f"carries orders {listing(tour.orders)}, and {windows}"


def whole_day_readings(days: Mapping[str, Case], runs: Iterable[Result], currency: str) -> Exhibit:
    """Named readings of the twelve orders, each with its run: the least cost, and that of the printed routes."""
    table = _outcomes(runs)[["objective", "status"]].set_axis(pd.Index(list(days), name="reading"))
    printed = [claims.printed_routes(day) for day in days.values()]
    table.insert(1, "the paper's routes", [plan.objective for plan in printed])
    table.insert(2, "of which penalties", [claims.penalties(plan) for plan in printed])
    extra = (table["the paper's routes"] - table["objective"]).min()
    return _exhibit(
        table, "readings",
        f"The twelve orders under other readings: our least cost, and the cost of the paper's routes ({currency}).",
        headers=_LEAST,
        shows=f"The paper reports {number(claims.published()['objective'])}. In every reading its routes cost at "
        f"least {number(extra, 0)} more than our cheapest.",
    )  # fmt: skip


def _outcomes(runs: Iterable[Result]) -> pd.DataFrame:
    rows = []
    for run in runs:
        row: dict[str, object] = {"objective": run.objective}
        if run.has_plan:
            row |= {"ambulances": len(run.tables["tours"]), **run.costs[["fixed", "driving"]]}
            row["penalties"] = claims.penalties(run)
        rows.append(row | {"status": run.status})
    return pd.DataFrame(rows).astype({"objective": float})


def fixed_cost_cases(
    case: Case, fitted: Sequence[Result], unfitted: Sequence[Result], unequipped: Result, currency: str
) -> list[Exhibit]:
    """Tables 5 to 7, Fig. 6, and the result without a patient ambulance that Section 4 gives in words.

    Parameters
    ----------
    fitted, unfitted : sequence of Result
        The five problems of Table 5, with the fitted depot and with the assumed one.
    unequipped : Result
        Orders 1 to 5 with no ambulance for patients.
    """
    levels = claims.published_fixed_costs().set_index("problem")
    table = _outcomes(fitted)[["objective", "status"]].set_axis(levels.index)
    table.insert(0, "published", levels["objective"])
    table.insert(2, "ours, depot assumed", [run.objective for run in unfitted])
    lines = table.drop(columns="status").rename(columns=_FITTED).set_axis(pd.Index(levels["whole_fleet"]))
    _, with_fit, without = (costs.sub(lines["published"]).abs().max() for _, costs in lines.items())
    slopes = 100 * (lines.iloc[-1] - lines.iloc[0]) / (lines.index[-1] - lines.index[0])
    paper_slope, fitted_slope, assumed_slope = (number(slope, 0) for slope in slopes)
    outcome = {"fleet": "No ambulance of type 1", "published": "infeasible", "ours": unequipped.status}
    return [
        _exhibit(
            _problems(case, levels), "table-5",
            f"Table 5. Five problems that differ only in their fixed costs ({currency}).",
        ),
        _exhibit(
            _orders_table(case).head(5), "table-6",
            "Table 6. The orders of the small cases, which are the first five of Table 2.",
        ),
        _exhibit(
            table, "table-7", f"Table 7. The least cost of the five orders in each problem of Table 5 ({currency}).",
            headers=_FITTED,
            shows=f"With the fitted depot, ours are within {number(with_fit, 2)} of the paper's. With the assumed "
            f"one they are off by up to {number(without, 0)}.",
        ),
        _exhibit(
            plots.fixed_costs(lines, currency=currency), "fig-6",
            "Fig. 6. The least cost of the five orders against the whole fleet's fixed cost. The original is not in "
            "our copy, so its points are those of Tables 5 and 7.",
            shows=f"Each 100 more in fixed cost adds on average {paper_slope} to the paper's cost, {fitted_slope} to "
            f"ours with the fitted depot and {assumed_slope} with the assumed one. An ambulance that stays at the "
            "depot is not paid for.",
        ),
        _exhibit(
            pd.DataFrame([outcome]), "section-4",
            "Section 4. Whether the five orders have a plan if no ambulance carries patients.",
            shows=" ".join(unequipped.notes),
        ),
    ]  # fmt: skip


def _problems(case: Case, levels: pd.DataFrame) -> pd.DataFrame:
    with_patients = case.fleet["carries_patients"]
    rows = {
        "Hospitals": len(case.places) - 1,
        "Orders": 5,
        "Kinds of order": case.orders["cargo"].nunique(),
        "Ambulances of type 1": with_patients.sum(),
        "Ambulances of type 2": (~with_patients).sum(),
        "Fixed cost of a type 1": levels["patient_ambulance"],
        "Fixed cost of a type 2": levels["organ_ambulance"],
        "Fixed cost of the whole fleet": levels["whole_fleet"],
    }
    return pd.DataFrame(rows).rename(index="problem {}".format).rename_axis(None).T.rename_axis("parameter")


def peak_and_service(
    case: Case, usual: Result, peak: Result, doubled: Result, elsewhere: Mapping[str, Result], currency: str
) -> list[Exhibit]:
    """Tables 8 and 9.

    Parameters
    ----------
    usual, peak, doubled : Result
        Orders 1 to 5 with the fitted depot: as given, as in Table 8, and as in Table 9.
    elsewhere : mapping of str to Result
        As `doubled`, by the hospital at which the depot is instead.
    """
    paper = claims.published()
    traffic = _outcomes([usual, peak]).drop(columns="ambulances")
    traffic.insert(0, "published", paper[["five orders", "peak traffic"]].to_numpy())
    before, after = (len(run.tables["tours"]) for run in (usual, peak))
    service = _outcomes([usual, doubled])[["objective"]]
    service.insert(0, "published", paper[["five orders", "doubled service"]].to_numpy())
    for at, order in enumerate(case.orders.head(5).itertuples()):
        times = [f"{factor * order.pickup_h:g} / {factor * order.dropoff_h:g}" for factor in (1, 2)]
        service.insert(at, f"order {order.order}", times)
    others = [
        f" With the depot at {at}, ours would be {number(run.objective, 2)}." for at, run in elsewhere.items()
    ]

    def change(table: pd.DataFrame) -> str:
        theirs, ours = table[["published", "objective"]].pct_change().iloc[-1]
        return f"changes the cost by {theirs:+.2%} in the paper, and by {ours:+.2%} here"

    return [
        _exhibit(
            traffic.set_axis(pd.Index(["Usual", "Peak"], name="traffic")), "table-8",
            f"Table 8. The least cost of the five orders ({currency}) with their usual windows, and with every "
            "window from 16:00 to 20:00. We add that no order is then ready before 16:00, and split up our cost.",
            headers=_FITTED,
            shows=f"The peak {change(traffic)}. Our plan then uses "
            f"{count(after, 'ambulance')} against the usual {before}, and pays {number(claims.penalties(peak), 0)} "
            "for missed windows.",
        ),
        _exhibit(
            service.set_axis(pd.Index(["Base", "Doubled"], name="service times")), "table-9",
            f"Table 9. The least cost of the five orders ({currency}) before and after service times double. Under "
            "each order are its hours to load (SP) and to unload (SD).",
            headers=_FITTED, shows=f"Doubling them {change(service)}.{''.join(others)}",
        ),
    ]  # fmt: skip


def peak_readings(runs: Mapping[str, Result], currency: str) -> Exhibit:
    """Named readings of Table 8's peak, each with its distance from the published cost."""
    table = _outcomes(runs.values()).drop(columns=["fixed", "driving"])
    table.index = pd.Index(list(runs), name="reading")
    costs, target = table["objective"], claims.published()["peak traffic"]
    off = costs / target - 1
    matching = [f"“{name}”" for name, cost in costs.items() if agrees(target, cost, 2)]
    table.insert(1, "from the paper's", [f"{share:+.2%}" for share in off])
    return _exhibit(
        table, "peak",
        f"The five orders at the peak ({currency}). Each reading after the first changes only what it names.",
        headers=_LEAST,
        shows=f"These choices move the least cost between {number(costs.min(), 0)} and {number(costs.max(), 0)}. "
        f"The paper's {number(target, 2)} is matched by {len(matching)} of the {len(costs)}"
        + (f": {listing(matching)}." if matching else "."),
    )  # fmt: skip
