"""What Radmehr, Abdollahzadeh Sangroudi and Sahebjamnia (2020) report, beside our runs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from carechain import radiopharmacy
from carechain.core import resources
from carechain.core.claims import Claim, agrees
from carechain.core.display.markup import count, number, percent
from carechain.core.result import Result
from carechain.radiopharmacy.case import Case, Floats
from carechain.radiopharmacy.verifier import measures

__all__ = ["claims", "cost_range", "published", "summary"]

_FITTED = "the cost of a bombardment minute"
# The ranges of Figs. 5 to 12 are lost, so one range serves for all: it cannot be picked to suit a trend.
_FAIR, _FAIR_IN_WORDS = 2, "from half to double"
_NOISE = 1e-5  # as a share of a measure's largest value
# What the text reads off Fig. 2, by its name in `published`: our words for it, and the decimals printed.
_READINGS = {
    "setup starts": ("Setup starts for Parsa's second patient", 2),
    "release": ("That batch is released", 2),
    "dispatch": ("The doses leave for Parsa", 2),
    "first injection": ("Parsa's first patient is injected", 2),
    "second injection": ("Parsa's second patient is injected", 2),
    "bombardment, first patient": ("Bombardment for the first patient", 1),
    "bombardment, second patient": ("Bombardment for the second patient", 1),
    "lag, second patient": ("From release to injection, second patient", 2),
    "release, first patient": ("The first patient's batch is released", 2),
    "lag, first patient": ("From release to injection, first patient", 2),
}
_AT_ODDS = ["release, first patient", "lag, first patient"]  # with the other readings, so judged apart


def published() -> pd.Series:
    """The paper's results, by name."""
    return resources.published("radiopharmacy", "results").set_index("figure")["value"]


def summary(case: Case, results: Mapping[str, Result]) -> pd.DataFrame:
    """One row per named result, with the measures of the paper's Table 5."""
    rows = [
        {"setting": name, "status": run.status, "objective": run.objective, "gap": run.gap}
        | (measures(case, run) if run.has_plan else {})
        for name, run in results.items()
    ]
    columns = ["setting", "status", "objective", "gap"]
    columns += ["bombardment_min", "runs", "patients", "patient_share"]
    return pd.DataFrame(rows).reindex(columns=columns).astype({"objective": float, "gap": float})


def cost_range(case: Case, best: Result) -> tuple[float, float]:
    """The costs of a bombardment minute between which this optimal plan stays optimal.

    A plan's profit is a line in that cost. From each extreme, go to where the best plan there crosses
    this one, until no plan beats it.
    """

    def line(result: Result) -> tuple[float, float]:
        return result.costs.drop("bombardment").sum(), measures(case, result)["bombardment_min"]

    income, minutes = line(best)

    def limit(cost: float) -> float:
        while True:
            rival_income, rival_minutes = line(
                radiopharmacy.solve(case.replace(bombardment_cost_per_min=cost))
            )
            if rival_income - income - cost * (rival_minutes - minutes) <= 1e-6 * income:
                return cost
            cost = (rival_income - income) / (rival_minutes - minutes)

    return limit(0), limit(income / minutes) if minutes else math.inf


def claims(
    case: Case,
    base: Result,
    one_cyclotron: Result,
    two_batches: Result,
    sweeps: Mapping[str, pd.DataFrame],
    *,
    on_chords: Result | None = None,
    costs: tuple[float, float] | None = None,
) -> list[Claim]:
    """The paper's results and trends, each beside ours, from runs at its three settings.

    Parameters
    ----------
    sweeps : mapping of str to DataFrame
        A sweep of `price` and of each of the three factors, in rising order.
    on_chords : Result, optional
        The day solved on the unrounded pieces of the curve. Without it, Fig. 2 is judged on Table 1 as printed.
    costs : (float, float), optional
        The `cost_range` of `base`, if it is known already.
    """
    return [
        *_two_cyclotrons(case, base, costs or cost_range(case, base)),
        *_one_cyclotron(case, one_cyclotron),
        _figure_two(case, base, on_chords),
        _first_lag(case, base),
        *_two_batches(case, base, two_batches),
        *_sensitivity(case, sweeps),
    ]


def readings(case: Case, result: Result) -> pd.DataFrame:
    """The hours at which the text follows the first hospital's first two patients through Fig. 2, and ours."""
    tables = result.tables
    given = tables["lags"].merge(tables["batches"]).merge(tables["runs"]).merge(tables["deliveries"])
    first, second = given.iloc[0], given.iloc[1]
    minutes = {
        "setup starts": second["start_min"],
        "release": second["release_min"],
        "release, first patient": first["release_min"],
        "dispatch": first["delivery_min"] - case.by_name[first["hospital"]].travel,
    }
    for who, patient in {"first": first, "second": second}.items():
        minutes[f"{who} injection"] = patient["release_min"] + patient["lag_min"]
        minutes[f"bombardment, {who} patient"] = patient["received_min"]
        minutes[f"lag, {who} patient"] = patient["lag_min"]
    table = pd.DataFrame(_READINGS.values(), list(_READINGS), ["what", "decimals"])
    table = table.assign(published=published(), ours=pd.Series(minutes) / 60)
    return table.assign(agrees=list(map(agrees, table["published"], table["ours"], table["decimals"])))


def minutes_earlier(before: Result, after: Result) -> float:
    """By how much the average injection comes earlier."""
    starts = [run.tables["injections"]["start_min"].mean() for run in (before, after)]
    return starts[0] - starts[1]


def _schedule_marks(case: Case, costs: tuple[float, float]) -> dict[str, Any]:
    """A schedule rests on the fit unless it stays the best from half to double of the fitted cost."""
    (low, high), fitted = costs, case.bombardment_cost_per_min
    note = f"Our plan is the best at any cost of a bombardment minute from {number(low, 0)} to {number(high, 0)}."
    if low <= fitted / _FAIR and high >= fitted * _FAIR:
        return {"note": note}
    return {"note": note, "fitted": _FITTED}


def _two_cyclotrons(case: Case, base: Result, costs: tuple[float, float]) -> list[Claim]:
    paper, ours, marks = published(), measures(case, base), _schedule_marks(case, costs)
    return [
        Claim.printed(
            "Table 5", "The day's profit with two cyclotrons, in currency units", paper["profit"], base.objective,
            decimals=0, fitted=_FITTED, target=True, headline=True,
        ),
        Claim.printed(
            "Table 5", "The day's bombardment with two cyclotrons", paper["bombardment"],
            ours["bombardment_min"] / 60, decimals=2, unit="hours", headline=True, **marks,
        ),
        Claim.printed(
            "Table 5", "Patients served with two cyclotrons", 100 * paper["patients served"],
            100 * ours["patient_share"], decimals=0, unit="%", fitted=marks.get("fitted", False),
        ),
    ]  # fmt: skip


def _one_cyclotron(case: Case, run: Result) -> list[Claim]:
    paper, ours, where = published(), measures(case, run), "Table 5; Fig. 4"
    marks = _schedule_marks(case, cost_range(case.replace(cyclotrons=1), run))
    profit, hours = paper["profit, one cyclotron"], paper["bombardment, one cyclotron"]
    fitted, doses = marks.get("fitted", False), run.tables["doses"]["doses"].sum()
    off = run.costs.sum() / profit - 1
    apart = f"{percent(abs(off))} {'higher' if off > 0 else 'lower'}"
    return [
        Claim.printed(
            where, "The day's profit with one cyclotron, in currency units", profit, run.objective,
            decimals=0, fitted=_FITTED, headline=True,
            note=f"Ours is {apart}, sells {count(doses, 'dose')} and keeps "
            "every rule. The paper does not say which patients it serves, or how near to the optimum "
            "its solver had to come.",
        ),
        Claim.printed(
            where, "Patients served with one cyclotron", 100 * paper["patients served, one cyclotron"],
            100 * ours["patient_share"], decimals=0, unit="%", headline=True, **marks,
        ),
        Claim.printed(
            where, "The day's bombardment with one cyclotron", hours, ours["bombardment_min"] / 60,
            decimals=2, unit="hours", fitted=fitted,
            note=f"They are {number(abs(ours['bombardment_min'] - 60 * hours), 1)} minutes apart.",
        ),
    ]  # fmt: skip


def _figure_two(case: Case, base: Result, on_chords: Result | None) -> Claim:
    as_printed = readings(case, base).drop(_AT_ODDS)
    furthest = 60 * (as_printed["ours"] - as_printed["published"]).abs().max()
    note = (
        f"On Table 1's rounded pieces {as_printed['agrees'].sum()} agree, and the furthest is {number(furthest, 1)} "
        "minutes off. Of the plans that earn as much, ours injects earliest."
    )
    judged, fitted = as_printed, ""
    if on_chords is not None:
        judged, fitted = readings(case, on_chords).drop(_AT_ODDS), "the smooth curve behind Table 1"
    return Claim.statement(
        "Fig. 2; Section 5.1", "The schedule of Parsa's first two patients", f"{len(judged)} times and durations",
        f"{judged['agrees'].sum()} of them agree", holds=judged["agrees"].all(), test="each as printed",
        fitted=fitted, plan_specific=True, note=note,
    )  # fmt: skip


def _first_lag(case: Case, base: Result) -> Claim:
    paper, ours = published(), readings(case, base)["ours"]
    hours, lag = paper["bombardment, first patient"], paper["lag, first patient"]
    needed = case.curve(60 * lag) / 60
    soonest = paper["release"] + case.setup_min / 60 + hours
    return Claim.printed(
        "Section 5.1", "From release to injection for Parsa's first patient", lag, ours["lag, first patient"],
        decimals=2, unit="hours", kind="arithmetic", plan_specific=True, ruled_out=not agrees(hours, needed, 1),
        note=f"By Table 1 that lag needs {number(needed, 2)} hours of bombardment, and the text gives {hours:g}. "
        f"The text's other times put the batch's release at hour {soonest:g}, "
        f"and not {paper['release, first patient']:g}.",
    )  # fmt: skip


def _two_batches(case: Case, base: Result, two_batches: Result) -> list[Claim]:
    paper, before, after = published(), measures(case, base), measures(case, two_batches)
    doses = case.patients["doses"].sum()
    ceiling, profit = case.margin * doses, paper["profit, two batches"]
    said, earlier = paper["injections earlier, two batches"], minutes_earlier(base, two_batches)
    both_fall = all(after[name] < before[name] for name in ("runs", "bombardment_min"))
    return [
        Claim.statement(
            "Fig. 3; Section 5.1", "What a second batch in each run changes",
            f"fewer setups, less bombardment, injections about {said:g} minutes earlier",
            f"{before['runs']} to {after['runs']} setups, {number(before['bombardment_min'] / 60, 2)} to "
            f"{number(after['bombardment_min'] / 60, 2)} hours, {number(earlier, 0)} minutes earlier",
            holds=both_fall and agrees(said, earlier, -1), test="both fall, and the minutes round to ten",
            kind="trend", plan_specific=True,
            note="The minutes are weak evidence: other plans of the same profit have other injection times.",
        ),
        Claim.printed(
            "Fig. 3; Section 5.1", "The day's profit with two batches a run, in currency units", profit,
            two_batches.objective, decimals=0, kind="arithmetic", fitted=_FITTED, ruled_out=profit > ceiling,
            note=f"All {doses} doses bring {number(ceiling)} net of material, so the figure is likely a misprint.",
        ),
    ]  # fmt: skip


def _sensitivity(case: Case, sweeps: Mapping[str, pd.DataFrame]) -> list[Claim]:
    """The paper reads each parameter's two figures together, so they are one claim."""
    price, cost, travel, injection = (
        sweeps[name].set_index(sweeps[name][name] / case.parameters[name])
        for name in ("price", "travel_cost_factor", "travel_time_factor", "injection_time_factor")
    )
    swings = [np.ptp(_fair(table)["bombardment_min"]) / 60 for table in (travel, injection)]
    return [
        _lower_price(price[::-1]),
        _dearer_travel(cost),
        _longer_wait("Figs. 9 and 10", "As travel takes longer", travel),
        _longer_wait("Figs. 11 and 12", "As each injection takes longer", injection),
        Claim.statement(
            "Figs. 10 and 12", "How much injection time matters", "less than travel time",
            f"bombardment moves by {number(swings[1], 2)} hours, against {number(swings[0], 2)} for travel",
            holds=swings[1] < swings[0], test=_FAIR_IN_WORDS, kind="trend",
        ),
    ]  # fmt: skip


def _lower_price(sweep: pd.DataFrame) -> Claim:
    """That profit falls with the price is true of any such model, so only the plan can decide this."""
    where, what, said = "Figs. 5 and 6", "As the price falls", "profit, bombardment and demand met fall"
    steps = np.concatenate([_steps(sweep, "bombardment_min"), _steps(sweep, "dose_share")])
    if not steps.any():
        needs = f"It needs the figures' range, which our copy lacks. {_gives_way(sweep)}"
        ours = f"only profit changes at prices {_FAIR_IN_WORDS}"
        return Claim.unchecked(where, what, said, ours=ours, needs=needs, kind="trend")
    return Claim.statement(
        where, what, said, _course(sweep), holds=all(steps <= 0), test=_FAIR_IN_WORDS, kind="trend",
        fitted=_FITTED,
    )  # fmt: skip


def _dearer_travel(sweep: pd.DataFrame) -> Claim:
    steady = not _steps(sweep, "bombardment_min").any() and not _steps(sweep, "dose_share").any()
    return Claim.statement(
        "Figs. 7 and 8", "As travel costs more", "profit falls; bombardment and demand met hardly change",
        _course(sweep), holds=steady and all(_steps(sweep, "objective") < 0), test=_FAIR_IN_WORDS,
        kind="trend", note=_gives_way(sweep),
    )  # fmt: skip


def _longer_wait(where: str, what: str, sweep: pd.DataFrame) -> Claim:
    profit, beam, demand = (_steps(sweep, name) for name in ("objective", "bombardment_min", "dose_share"))
    note = _gives_way(sweep)
    if not demand.any():
        note = f"The paper also says that less demand is met, which needs its figures' range to judge. {note}"
    return Claim.statement(
        where, what, "profit falls and bombardment rises", _course(sweep),
        holds=all(profit < 0) and all(beam > 0) and all(demand <= 0), test=_FAIR_IN_WORDS,
        kind="trend", note=note,
    )  # fmt: skip


def _fair(sweep: pd.DataFrame) -> pd.DataFrame:
    return sweep[(sweep.index >= 1 / _FAIR) & (sweep.index <= _FAIR)]


def _steps(sweep: pd.DataFrame, measure: str) -> Floats:
    """From each point of the fair range to the next: 1 for a rise, -1 for a fall and 0 for neither."""
    steps = np.diff(_fair(sweep)[measure])
    return np.sign(steps) * (np.abs(steps) > _NOISE * sweep[measure].abs().max())


def _course(sweep: pd.DataFrame) -> str:
    ends = _fair(sweep).iloc[[0, -1]]
    measured = {
        "profit {}": [number(profit, 0) for profit in ends["objective"]],
        "bombardment {} hours": [number(minutes / 60, 2) for minutes in ends["bombardment_min"]],
        "demand met {}": [percent(share, 0) for share in ends["dose_share"]],
    }
    return "; ".join(
        words.format(f"stays at {first}" if first == last else f"{first} to {last}")
        for words, (first, last) in measured.items()
    )


def _gives_way(sweep: pd.DataFrame) -> str:
    lower = sweep.index[sweep["dose_share"] < sweep["dose_share"].iloc[0] - _NOISE]
    if lower.empty:
        return "Demand met does not fall in our sweep."
    return f"In our sweep, demand met first falls at {lower[0]:.3g} times the paper's value."
