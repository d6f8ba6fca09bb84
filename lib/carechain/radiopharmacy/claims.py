"""What Radmehr, Abdollahzadeh Sangroudi and Sahebjamnia (2020) report, beside our runs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from carechain import radiopharmacy
from carechain.core import resources
from carechain.core.claims import Claim
from carechain.core.display.markup import count, number, percent
from carechain.core.result import Result
from carechain.radiopharmacy.case import Case
from carechain.radiopharmacy.verifier import measures

__all__ = ["claims", "cost_range", "published", "summary"]

_FITTED = "the cost of a bombardment minute"
# The ranges of Figs. 5 to 12 are lost, so one range serves for all: it cannot be picked to suit a trend.
_FAIR, _FAIR_IN_WORDS = 2, "from half to double"
_NOISE = 1e-5  # as a share of a measure's largest value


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
) -> list[Claim]:
    """The paper's results and trends, each beside ours, from runs at its three settings.

    `sweeps` has a sweep of `price` and of each of the three factors, in rising order.
    """
    return [
        *_table_five(case, base, one_cyclotron),
        *_worked_example(case, base),
        *_two_batches(case, base, two_batches),
        *_sensitivity(case, sweeps),
    ]


def _table_five(case: Case, base: Result, one_cyclotron: Result) -> list[Claim]:
    paper, (low, high) = published(), cost_range(case, base)
    holds = f"Our plan is optimal at any cost from {number(low, 0)} to {number(high, 0)} a minute."
    lower = (
        f"Ours sells {count(one_cyclotron.tables['doses']['doses'].sum(), 'dose')} and keeps every rule. "
        "The paper does not give its doses."
    )
    found = []
    for run, suffix, notes in [(base, "", ("", holds)), (one_cyclotron, ", one cyclotron", (lower, ""))]:
        ours = measures(case, run)
        found += [
            Claim.figure(
                "Table 5", f"Profit{suffix}", paper[f"profit{suffix}"], run.objective,
                relative=0.001, fitted=_FITTED, target=run is base, headline=True, note=notes[0],
            ),
            Claim.figure(
                "Table 5", f"Hours of bombardment{suffix}", paper[f"bombardment{suffix}"],
                ours["bombardment_min"] / 60, absolute=0.005, fitted=_FITTED, headline=run is base, note=notes[1],
            ),
            Claim.figure(
                "Table 5", f"Patients served{suffix}", paper[f"patients served{suffix}"],
                ours["patient_share"], share=True, headline=run is not base,
            ),
        ]  # fmt: skip
    return found


def _worked_example(case: Case, base: Result) -> list[Claim]:
    """The text follows the first two patients of the first hospital through Fig. 2, to the nearest 0.05 h."""
    paper, tables = published(), base.tables
    given = tables["lags"].merge(tables["batches"]).merge(tables["runs"]).merge(tables["deliveries"])
    first, second = given.iloc[0], given.iloc[1]
    name = first["hospital"]
    ours = {
        "setup starts": (f"Hour of the setup for {name}'s second patient", second["start_min"]),
        "release": ("Hour of that batch's release", second["release_min"]),
        "dispatch": (f"Hour of the dispatch to {name}", first["delivery_min"] - case.by_name[name].travel),
        "first injection": (f"Hour of {name}'s first injection", first["release_min"] + first["lag_min"]),
    }
    marks: dict[str, Any] = {"plan_specific": True, "note": "The earliest of the plans that earn as much."}
    found = [
        Claim.figure("Fig. 2", what, paper[key], minutes / 60, absolute=0.025, **marks)
        for key, (what, minutes) in ours.items()
    ]
    for who, patient in {"first": first, "second": second}.items():
        what, hours = f"Hours of bombardment for {name}'s {who} patient", patient["received_min"] / 60
        found.append(Claim.figure("Fig. 2", what, paper[f"bombardment, {who} patient"], hours, absolute=0.05))
    hours, lag = paper["bombardment, first patient"], paper["lag, first patient"]
    needed = case.curve(60 * lag) / 60
    return [
        *found,
        Claim.figure(
            "Fig. 2", f"Hours from release to injection for {name}'s first patient", lag, first["lag_min"] / 60,
            absolute=0.025, kind="arithmetic", plan_specific=True, ruled_out=abs(needed - hours) > 0.05,
            note=f"By Table 1 that lag needs {number(needed, 2)} h of bombardment; the text gives {hours:g} h.",
        ),
    ]  # fmt: skip


def _two_batches(case: Case, base: Result, two_batches: Result) -> list[Claim]:
    paper, before, after = published(), measures(case, base), measures(case, two_batches)
    doses = case.patients["doses"].sum()
    ceiling = case.margin * doses
    starts = [run.tables["injections"]["start_min"].mean() for run in (base, two_batches)]
    ours = (
        f"{before['runs']} to {after['runs']} setups, "
        f"{number(before['bombardment_min'], 0)} to {number(after['bombardment_min'], 0)} min"
    )
    return [
        Claim.statement(
            "Fig. 3", "Setups and bombardment with two batches a run", "both fall", ours, kind="trend",
            holds=all(after[name] < before[name] for name in ("runs", "bombardment_min")), test="both lower",
        ),
        Claim.figure(
            "Fig. 3", "Minutes by which injections come earlier, on average",
            paper["injections earlier, two batches"], starts[0] - starts[1], absolute=5, plan_specific=True,
            note="Weak evidence: other plans of the same profit have other injection times.",
        ),
        Claim.figure(
            "Section 5.1", "Profit with two batches a run", paper["profit, two batches"], two_batches.objective,
            relative=0.001, kind="arithmetic", fitted=_FITTED, ruled_out=paper["profit, two batches"] > ceiling,
            note=f"All {doses} doses at {number(case.margin)} net of material bring {number(ceiling)}.",
        ),
    ]  # fmt: skip


def _sensitivity(case: Case, sweeps: Mapping[str, pd.DataFrame]) -> list[Claim]:
    """That profit falls in Figs. 5, 7, 9 and 11 is true of any such model, so it is no claim."""
    price, cost, travel, injection = (
        sweeps[name].set_index(sweeps[name][name] / case.parameters[name])
        for name in ("price", "travel_cost_factor", "travel_time_factor", "injection_time_factor")
    )
    steady = _fair(cost)[["bombardment_min", "dose_share"]]
    moved = (steady / steady.iloc[0] - 1).abs().max().max()
    swings = [np.ptp(_fair(table)["objective"]) for table in (travel, injection)]
    return [
        _trend("Fig. 6", "Demand met, and so bombardment, as the price falls", price["dose_share"][::-1]),
        Claim.statement(
            "Fig. 8", "Bombardment and demand met as travel costs rise", "little change",
            f"at most {percent(moved)}", holds=moved <= 0.05, test=f"within 5% {_FAIR_IN_WORDS}", kind="trend",
        ),
        _trend("Fig. 10", "Bombardment as travel takes longer", travel["bombardment_min"], rises=True),
        _trend("Fig. 10", "Demand met as travel takes longer", travel["dose_share"]),
        _trend("Fig. 12", "Bombardment as injection takes longer", injection["bombardment_min"], rises=True),
        _trend("Fig. 12", "Demand met as injection takes longer", injection["dose_share"]),
        Claim.statement(
            "Figs. 9, 11", "Injection time matters less than travel time", "less",
            f"profit moves by {number(swings[1], 0)}, against {number(swings[0], 0)}",
            holds=swings[1] < swings[0], test=_FAIR_IN_WORDS, kind="trend", fitted=_FITTED,
        ),
    ]  # fmt: skip


def _fair(points: Any) -> Any:
    return points[(points.index >= 1 / _FAIR) & (points.index <= _FAIR)]


def _trend(where: str, what: str, values: pd.Series, rises: bool = False) -> Claim:
    """Judged on the fair range alone. A trend that shows only beyond it needs the paper's own range."""
    fair, said = _fair(values), "rises" if rises else "falls"
    steps = fair.diff().dropna() * (1 if rises else -1) / values.abs().max()
    ends = [
        percent(v, 0) if values.name == "dose_share" else f"{number(v, 0)} min" for v in fair.iloc[[0, -1]]
    ]
    if (steps.abs() <= _NOISE).all():
        beyond = values.index[~np.isclose(values, fair.iloc[0])]
        found = f" In our sweep it first moves at {beyond[0]:.2g} times." if len(beyond) else ""
        needs = f"The figure's range, which our copy lacks.{found}"
        return Claim.unchecked(
            where, what, said, ours=f"no change {_FAIR_IN_WORDS}", needs=needs, kind="trend"
        )
    test = f"{_FAIR_IN_WORDS}, never the other way"
    return Claim.statement(
        where, what, said, " to ".join(ends), holds=(steps >= -_NOISE).all(), test=test, kind="trend"
    )
