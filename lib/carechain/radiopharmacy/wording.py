"""The sentences in which the notebook says what a run found."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from carechain.core.display.markup import clock, count, listing, money, number, percent
from carechain.core.result import Result
from carechain.methods.piecewise import Curve
from carechain.radiopharmacy.case import Case, Floats
from carechain.radiopharmacy.claims import published, readings
from carechain.radiopharmacy.verifier import measures

__all__ = [
    "against_paper", "answer", "bounds_met", "change", "chord_fit", "cost_fit", "curve", "day", "looser_rule",
    "profit_trend", "relaxations", "rival_fit", "schedule", "service_trend", "smooth_fit", "text_readings",
]  # fmt: skip

_SETTINGS = {
    "price": "a price of {}",
    "travel_cost_factor": "{} times the travel cost",
    "travel_time_factor": "{} times the travel time",
    "injection_time_factor": "{} times the injection time",
}
_WORTH_SAYING = 1.05  # a looser rule reaches the first screen if it multiplies the profit by this


def day(case: Case) -> str:
    """The orders and the plant."""
    return (
        f"The day has orders for {count(case.ordered.sum(), 'dose')}, for {count(len(case.patients), 'patient')} "
        f"at {count(len(case.hospitals), 'hospital')}. The plant has {count(case.cyclotrons, 'cyclotron')}."
    )


def answer(case: Case, result: Result, currency: str) -> list[str]:
    """For a manager: what the plan earns and whom it serves, then any doubt on that."""
    if not result.has_plan:
        return []
    ours, doubts = measures(case, result), []
    plan = "The most profitable plan"
    if result.status != "optimal":
        plan = "The best plan found"
        doubts.append("The search stopped before it could prove that no plan earns more.")
    if case.sources["bombardment_cost_per_min"].casefold() == "calibrated":
        doubts.append(
            "The paper omits the cost of a minute of bombardment. We calibrated it to the published profit, "
            "so every profit here rests on that fit."
        )
    found = (
        f"{plan} earns {money(result.costs.sum(), currency)} in the day. It serves {ours['patients']} of "
        f"{count(len(case.patients), 'patient')} from {count(ours['runs'], 'cyclotron run')}, with "
        f"{_hours(ours['bombardment_min'])} of bombardment."
    )
    return [found, " ".join(doubts)]


def looser_rule(case: Case, strict: Result, loose: Result, currency: str) -> str:
    """What the rule `at_least` gains over `equal` on this case. No text unless it is proven, and over 5%."""
    if not strict.status == loose.status == "optimal":
        return ""
    before, after = strict.costs.sum(), loose.costs.sum()
    if after <= _WORTH_SAYING * before:
        return ""
    served = [measures(case, run)["patients"] for run in (strict, loose)]
    return (
        f"With {count(case.cyclotrons, 'cyclotron')}, the best plan serves {count(served[0], 'patient')}. If a batch "
        f"may have more bombardment than a patient needs, it serves {served[1]} and earns "
        f"{money(after - before, currency)} more."
    )


def schedule(case: Case, result: Result) -> str:
    """What a plan's Gantt chart shows: when the runs and injections are, and who is left out."""
    if not result.has_plan:
        return "There is no plan."
    runs, batches, injections = (result.tables[name] for name in ("runs", "batches", "injections"))
    if injections.empty:
        return "The plan makes nothing, and serves nobody."
    first, last = clock(injections["start_min"].min() / 60), clock(injections["start_min"].max() / 60)
    starts = f"at {first}" if first == last else f"from {first} to {last}"
    service = result.tables["service"]
    missed = service[(service["ordered"] > 0) & (service["doses"] == 0)]
    names = [f"{row.hospital}'s patient {row.patient}" for row in missed.itertuples()]
    left_out = f"It leaves out {listing(names, most=4)}." if names else "Nobody is left out."
    return (
        f"The plan makes {count(len(batches), 'batch', 'batches')} in {count(len(runs), 'run')}, between "
        f"{clock(runs['start_min'].min() / 60)} and {clock(batches['release_min'].max() / 60)}. "
        f"Injections start {starts}. {left_out}"
    )


def change(case: Case, before: Result, after: Result, setting: str, currency: str) -> str:
    """How the plan differs with a `setting`, such as `2 batches a run`."""
    if not (before.has_plan and after.has_plan):
        return f"With {setting}, there are not two plans to compare."
    old, new, gain = measures(case, before), measures(case, after), after.costs.sum() - before.costs.sum()
    earns = "the same"
    if not np.isclose(after.costs.sum(), before.costs.sum(), rtol=1e-7):
        earns = f"{money(abs(gain), currency)} {'more' if gain > 0 else 'less'}"
    serves = f"still serves {count(new['patients'], 'patient')}"
    if new["patients"] != old["patients"]:
        serves = f"serves {count(new['patients'], 'patient')} instead of {old['patients']}"
    unproven = (
        "" if before.status == after.status == "optimal" else " At least one of the two is not proven best."
    )
    hours = _hours(new["bombardment_min"])
    bombardment = f"stays at {hours}"
    if hours != _hours(old["bombardment_min"]):
        bombardment = f"goes from {number(old['bombardment_min'] / 60, 2)} to {hours}"
    return f"With {setting}, the plan earns {earns}. It {serves}, and bombardment {bombardment}.{unproven}"


def curve(case: Case) -> str:
    """The range of the bombardment curve, and its largest jump."""
    pieces = case.curve
    words = (
        f"A dose injected at once needs {number(pieces.start_values[0], 0)} minutes of bombardment, and one that "
        f"waits the longest allowed, {number(pieces.ends[-1], 0)} minutes, needs {number(pieces.end_values[-1], 0)}."
    )
    steps = pieces.jumps()["step"].abs()
    if len(steps):
        words += (
            f" The pieces fail to meet at {count(len(steps), 'place')}, by up to {steps.max():.3g} minutes."
        )
    return words


def relaxations(case: Case, floors: pd.DataFrame) -> str:
    """How far below the curve each column of `floors`, as `plots.relaxations` takes it, can fall."""
    needed = case.curve(floors.index.to_numpy())
    return " ".join(
        f"“{name}” is at most {number(max((needed - least).max(), 0), 0)} minutes below the curve."
        for name, least in floors.items()
    )


def profit_trend(sweep: pd.DataFrame, parameter: str, currency: str) -> str:
    """Where profit is least and greatest, in a sweep of `price` or of one of the three factors."""
    words = _extremes("Profit", sweep, parameter, "objective", lambda profit: money(profit, currency))
    if (sweep["status"] != "optimal").any():
        words += " Not every point is a proven optimum."
    return words


def service_trend(sweep: pd.DataFrame, parameter: str) -> str:
    """Where bombardment and the share of demand met are least and greatest, in such a sweep."""
    beam = _extremes("Bombardment", sweep, parameter, "bombardment_min", _hours)
    return (
        f"{beam} {_extremes('Demand met', sweep, parameter, 'dose_share', lambda share: percent(share, 0))}"
    )


def bounds_met(runs: Mapping[str, Result], bounds: list[Result]) -> str:
    """Whether each run earns as much as the result that bounds it."""
    short = [
        name
        for (name, run), bound in zip(runs.items(), bounds, strict=True)
        if not (run.objective is not None and np.isclose(run.objective, bound.costs.sum(), rtol=1e-6))
    ]
    if short:
        return f"These fall short of their bounds, and so are not proven optimal: {listing(short)}."
    return "Each meets its bound, and so is optimal."


def cost_fit(case: Case, implied: float, costs: tuple[float, float]) -> str:
    """The cost of a bombardment minute that the paper implies, and the `claims.cost_range` of our plan."""
    return (
        f"A minute then costs {number(implied, 0)}, and the case has {number(case.bombardment_cost_per_min)}. So "
        f"agreement on the profit is no test of the model. The schedule is a test, since it stays the best at any cost "
        f"from {number(costs[0], 0)} to {number(costs[1], 0)}."
    )


def rival_fit(fits: pd.DataFrame) -> str:
    """Which row of `exhibits.cost_fits` comes nearest to each published profit."""
    two, one = (fits.iloc[1:, column].abs() for column in (1, 3))
    return (
        f"With two cyclotrons the nearest is “{two.idxmin()}”, {number(two.min())} away. With one cyclotron it is "
        f"“{one.idxmin()}”, {number(one.min())} away."
    )


def smooth_fit(case: Case, smooth: Callable[[Floats], Floats]) -> str:
    """How near a `smooth` curve passes to the ends of the case's pieces."""
    apart = np.abs(case.curve.end_values / smooth(case.curve.ends) - 1)
    return (
        f"The ends of the published pieces lie within {percent(apart.max())} of the smooth curve, "
        f"and half of them within {percent(float(np.median(apart)))}."
    )


def chord_fit(case: Case, chords: Curve) -> str:
    """How near the case's pieces are to the `chords` of a smooth curve."""
    printed = case.curve
    cut = int((np.trunc(chords.intercepts.round(6)) == printed.intercepts).sum())
    apart = np.abs(printed.slopes / chords.slopes - 1).max()
    return (
        f"{cut} of the {len(printed)} published intercepts are the chords' with the decimals dropped, and every "
        f"slope is within {percent(apart)} of its chord's."
    )


def text_readings(case: Case, base: Result, on_chords: Result) -> str:
    """How many of the numbers that the text gives for Fig. 2 are ours too."""
    printed, exact = (readings(case, run)["agrees"] for run in (base, on_chords))
    return (
        f"Of the {len(printed)} numbers for Fig. 2, {printed.sum()} agree with Table 1 as printed, and {exact.sum()} "
        "on the exact chords."
    )


def against_paper(base: Result, one_cyclotron: Result, currency: str) -> str:
    """What the second cyclotron earns, in Table 5 and in our runs."""
    theirs = published()["profit"] - published()["profit, one cyclotron"]
    ours = base.costs.sum() - one_cyclotron.costs.sum()
    return f"The second cyclotron adds {money(theirs, currency)} in the paper, and {number(ours, 0)} in our runs."


def _hours(minutes: float) -> str:
    return f"{number(minutes / 60, 2)} hours"


def _extremes(
    what: str, sweep: pd.DataFrame, parameter: str, measure: str, show: Callable[[float], str]
) -> str:
    values = sweep.set_index(parameter).reindex(columns=[measure])[measure].dropna()
    if values.empty:
        return f"{what} is unknown, since no point has a plan."

    def where(value: float) -> str:
        at = np.flatnonzero(np.isclose(values, value))
        points = [f"{point:,.10g}" for point in values.index[at].round(2)]
        if len(at) > 1 and (np.diff(at) == 1).all():
            return _SETTINGS[parameter].format(f"{points[0]} to {points[-1]}")
        return _SETTINGS[parameter].format(listing(points))

    least, most = values.min(), values.max()
    if np.isclose(least, most):
        return f"{what} is {show(most)} at {where(most)}."
    return f"{what} is highest, {show(most)}, at {where(most)}, and lowest, {show(least)}, at {where(least)}."
