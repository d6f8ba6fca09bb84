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
    "against_paper", "answer", "bookings", "bounds_met", "change", "chord_fit", "cost_fit", "curve", "day",
    "looser_rule", "profit_trend", "relaxations", "schedule", "service_trend", "smooth_fit", "text_readings",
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


def bookings(case: Case) -> str:
    """The booked times, the required patients and the outages."""
    booked = int(((case.booked_from > 0) | np.isfinite(case.booked_to)).sum())
    required = [case.patient_names[at] for at in np.flatnonzero(case.is_required)]
    sentences = [f"It has a booked time for {count(booked, 'patient')}."]
    if required:
        sentences.append(f"Every dose must go to {listing(required, most=4)}.")
    if case.down_times:
        sentences.append(f"No run may overlap {listing(case.down_times, most=4)}.")
    return " ".join(sentences)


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
            "The paper omits the cost of a minute of bombardment. We chose it to match the published profit, "
            "so every profit here is calibrated: it rests on that fit."
        )
    found = (
        f"{plan} earns {money(result.costs.sum(), currency)} in the day. It serves {ours['patients']} of "
        f"{count(len(case.patients), 'patient')} from {count(ours['runs'], 'run')} on "
        f"{count(result.tables['runs']['cyclotron'].nunique(), 'cyclotron')}, with "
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
        f"With {count(case.cyclotrons, 'cyclotron')}, the best plan serves {count(served[0], 'patient')}. If doses "
        f"may be bombarded for longer than their patient needs, it serves {served[1]} and earns "
        f"{money(after - before, currency)} more."
    )


def schedule(case: Case, result: Result) -> str:
    """What a plan's Gantt chart shows: when the runs are, how batches are shared, and who is left out."""
    if not result.has_plan:
        return "There is no plan."
    runs, batches, injections = (result.tables[name] for name in ("runs", "batches", "injections"))
    if injections.empty:
        return "The plan makes nothing, and serves nobody."
    starts = result.tables["doses"].merge(injections).groupby(["cyclotron", "run", "batch"])["start_min"]
    sharing = "No two patients share a batch."
    if (starts.max() - starts.min()).max() >= 1:
        sharing = "A batch serves patients at different times."
    elif starts.size().max() > 1:
        sharing = "Patients who share a batch are injected at the same minute."
    service = result.tables["service"]
    missed = service[(service["ordered"] > 0) & (service["doses"] == 0)]
    names = [f"{row.hospital}'s patient {row.patient}" for row in missed.itertuples()]
    left_out = f"It leaves out {listing(names, most=4)}." if names else "Nobody is left out."
    return (
        f"The plan makes {count(len(batches), 'batch', 'batches')} in {count(len(runs), 'run')}, between "
        f"{clock(runs['start_min'].min() / 60)} and {clock(batches['release_min'].max() / 60)}. "
        f"{sharing} {left_out}"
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
    needed, sentences = case.curve(floors.index.to_numpy()), []
    for name, least in floors.items():
        if np.allclose(least, 0, atol=1e-6):
            sentences.append(f"“{name}” asks for no bombardment at any lag, so its bound ignores decay.")
        else:
            below = number(max((needed - least).max(), 0), 0)
            sentences.append(f"“{name}” stays within {below} minutes of the curve.")
    return " ".join(sentences)


def profit_trend(sweep: pd.DataFrame, parameter: str, currency: str) -> str:
    """Which way profit goes in a sweep of `price`, or of one of the three factors."""
    profit = _points(sweep, parameter, "objective")
    if profit.empty:
        return "Profit is unknown, since no point has a plan."
    course = _course(profit, lambda amount: money(amount, currency))
    words = f"{_span(parameter, profit.index).capitalize()}, profit {course}."
    if (sweep["status"] != "optimal").any():
        words += " Not every point is a proven optimum."
    return words


def service_trend(sweep: pd.DataFrame, parameter: str) -> str:
    """What bombardment does in such a sweep while the most demand is met, and where orders are dropped."""
    met = _points(sweep, parameter, "dose_share")
    if met.empty:
        return "Demand met is unknown, since no point has a plan."
    most = np.flatnonzero(np.isclose(met, met.max()))
    steady = met.iloc[most[0] : most[-1] + 1]
    beam = _points(sweep, parameter, "bombardment_min").loc[steady.index]
    words = (
        f"{_span(parameter, steady.index).capitalize()}, demand met {_course(steady, lambda share: percent(share, 0))} "
        f"and bombardment {_course(beam, _hours)}."
    )
    if len(steady) < len(met):
        rest = met.drop(steady.index)
        words += (
            f" Outside that range the plan drops orders: {_span(parameter, pd.Index([rest.idxmin()]))} "
            f"it meets {percent(rest.min(), 0)} of the demand."
        )
    return words


def bounds_met(runs: Mapping[str, Result], bounds: list[Result]) -> str:
    """Whether each run earns as much as the result that bounds it."""
    short = [
        name
        for (name, run), bound in zip(runs.items(), bounds, strict=True)
        if not (run.objective is not None and np.isclose(run.objective, bound.costs.sum(), rtol=1e-6))
    ]
    if short:
        return f"These fall short of their bounds, and so are not proven optimal: {listing(short)}."
    if len(runs) == 1:
        return f"The run “{next(iter(runs))}” earns as much as its bound, and so is optimal."
    return "Each of our rows earns as much as its bound, and so is optimal."


def cost_fit(case: Case, implied: float, costs: tuple[float, float]) -> str:
    """The cost of a bombardment minute that the paper implies, and the `claims.cost_range` of our plan."""
    return (
        f"That gives {number(implied, 0)} a minute, and we use {number(case.bombardment_cost_per_min)}. So agreement "
        f"on the profit is no test of the model. The schedule is one, since ours is the best at any cost a minute "
        f"from {number(costs[0], 0)} to {number(costs[1], 0)}."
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
        f"Dropping the decimals of our intercepts gives {cut} of the {len(printed)} published ones, and every "
        f"published slope is within {percent(apart)} of ours."
    )


def text_readings(case: Case, base: Result, on_chords: Result) -> str:
    """How many of the numbers that the text gives for Fig. 2 are ours too."""
    printed, exact = (readings(case, run)["agrees"] for run in (base, on_chords))
    return (
        f"Of the {len(printed)} published numbers for Fig. 2, our plan matches {printed.sum()} when it uses Table 1's "
        f"rounded pieces, and {exact.sum()} when it uses the exact chords."
    )


def against_paper(base: Result, one_cyclotron: Result, currency: str) -> str:
    """What the second cyclotron earns, in Table 5 and in our runs."""
    theirs = published()["profit"] - published()["profit, one cyclotron"]
    ours = base.costs.sum() - one_cyclotron.costs.sum()
    return f"The second cyclotron adds {money(theirs, currency)} in the paper, and {number(ours, 0)} in our runs."


def _hours(minutes: float) -> str:
    return f"{number(minutes / 60, 2)} hours"


def _points(sweep: pd.DataFrame, parameter: str, measure: str) -> pd.Series:
    return sweep.set_index(parameter).reindex(columns=[measure])[measure].dropna()


def _span(parameter: str, values: pd.Index) -> str:
    first, last = (f"{round(value, 2):,.10g}" for value in (values[0], values[-1]))
    if first == last:
        return "at " + _SETTINGS[parameter].format(first)
    return "from " + _SETTINGS[parameter].format(f"{first} to {last}")


def _course(values: pd.Series, show: Callable[[float], str]) -> str:
    least, most, steps = show(values.min()), show(values.max()), np.diff(values.round(4))
    if least == most:
        return f"stays at {most}" if len(values) > 1 else f"is {most}"
    if (steps >= 0).all():
        return f"rises from {least} to {most}"
    if (steps <= 0).all():
        return f"falls from {most} to {least}"
    return f"moves between {least} and {most}"
