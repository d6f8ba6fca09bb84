"""What Radmehr, Abdollahzadeh Sangroudi and Sahebjamnia (2020) report, beside our runs."""

import math
from collections.abc import Mapping

import pandas as pd

from carechain import radiopharmacy
from carechain.core import resources
from carechain.core.claims import Claim
from carechain.core.markup import count, number, percent
from carechain.core.result import Result
from carechain.radiopharmacy.case import Case
from carechain.radiopharmacy.verify import measures

__all__ = ["claims", "cost_range", "published", "summary"]

_FITTED = "The cost of a bombardment minute is calibrated."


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
    columns = [
        "setting",
        "status",
        "objective",
        "gap",
        "bombardment_min",
        "runs",
        "patients",
        "patient_share",
    ]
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
    """`sweeps` has a table for `price` and for each of the three factors, in rising order."""
    return [
        *_table_five(case, base, one_cyclotron),
        *_worked_example(case, base),
        *_two_batches(case, base, two_batches),
        *_sensitivity(sweeps),
    ]


def _table_five(case: Case, base: Result, one_cyclotron: Result) -> list[Claim]:
    paper, (low, high) = published(), cost_range(case, base)
    holds = f"Our plan is optimal at any cost from {number(low, 0)} to {number(high, 0)} a minute."
    lower = (
        f"Ours sells {count(one_cyclotron.tables['doses']['doses'].sum(), 'dose')}. The paper gives neither "
        "its doses nor its cost of bombardment."
    )
    found = []
    for run, suffix, notes in [(base, "", (_FITTED, holds)), (one_cyclotron, ", one cyclotron", (lower, ""))]:
        ours = measures(case, run)
        found += [
            Claim.figure(
                "Table 5", f"Profit{suffix}", paper[f"profit{suffix}"], run.objective,
                relative=0.001, fitted=True, note=notes[0],
            ),
            Claim.figure(
                "Table 5", f"Hours of bombardment{suffix}", paper[f"bombardment{suffix}"],
                ours["bombardment_min"] / 60, absolute=0.005, fitted=True, note=notes[1],
            ),
            Claim.figure(
                "Table 5", f"Patients served{suffix}", paper[f"patients served{suffix}"],
                ours["patient_share"], share=True,
            ),
        ]  # fmt: skip
    return found


def _worked_example(case: Case, base: Result) -> list[Claim]:
    """The text follows the first two patients of the first hospital through Fig. 2."""
    paper, found = published(), []
    for who, ours in zip(("first", "second"), base.tables["lags"].itertuples(), strict=False):
        hours, lag = paper[f"bombardment, {who} patient"], paper[f"lag, {who} patient"]
        needed = case.curve(60 * lag) / 60
        whose = f"{ours.hospital}'s {who} patient"
        found += [
            Claim.figure(
                "Fig. 2", f"Hours of bombardment for {whose}", hours, ours.received_min / 60,
                absolute=0.05, plan_specific=True,
            ),
            Claim.figure(
                "Fig. 2", f"Hours from release to injection for {whose}", lag, ours.lag_min / 60,
                absolute=0.025, plan_specific=True, ruled_out=abs(needed - hours) > 0.05,
                note=f"By Table 1 that lag needs {number(needed, 2)} h of bombardment; the text gives {hours:g} h.",
            ),
        ]  # fmt: skip
    return found


def _two_batches(case: Case, base: Result, two_batches: Result) -> list[Claim]:
    paper, before, after = published(), measures(case, base), measures(case, two_batches)
    doses = case.patients["doses"].sum()
    ceiling = case._margin * doses
    starts = [run.tables["injections"]["start_min"].mean() for run in (base, two_batches)]

    def falls(what: str, measure: str, unit: str) -> Claim:
        ours = f"{number(before[measure])} to {number(after[measure])} {unit}"
        holds = after[measure] < before[measure]
        return Claim.statement(
            "Fig. 3", f"{what} with two batches a run", "falls", ours, holds=holds, test="lower"
        )

    return [
        falls("The number of setups", "runs", "setups"),
        falls("Bombardment", "bombardment_min", "min"),
        Claim.figure(
            "Fig. 3", "Minutes by which injections come earlier, on average",
            paper["injections earlier, two batches"], starts[0] - starts[1], absolute=5, plan_specific=True,
            note="Weak evidence: other plans of the same profit have other injection times.",
        ),
        Claim.figure(
            "Section 5.1", "Profit with two batches a run", paper["profit, two batches"], two_batches.objective,
            relative=0.001, fitted=True, ruled_out=paper["profit, two batches"] > ceiling,
            note=f"All {doses} doses at {number(case._margin)} net of material bring {number(ceiling)}.",
        ),
    ]  # fmt: skip


def _sensitivity(sweeps: Mapping[str, pd.DataFrame]) -> list[Claim]:
    price, cost, travel, injection = (
        sweeps[name].set_index(name)
        for name in ("price", "travel_cost_factor", "travel_time_factor", "injection_time_factor")
    )
    modest = cost.loc[:10, ["bombardment_min", "dose_share"]]
    moved = (modest / modest.iloc[0] - 1).abs().max().max()
    shared = travel.index.intersection(injection.index)
    swings = [
        table.loc[shared, "objective"].max() - table.loc[shared, "objective"].min()
        for table in (travel, injection)
    ]
    found = [
        _trend("Fig. 5", "Profit as the price falls", price["objective"][::-1]),
        _trend("Fig. 6", "Bombardment as the price falls", price["bombardment_min"][::-1]),
        _trend("Fig. 6", "Demand met as the price falls", price["dose_share"][::-1]),
        _trend("Fig. 7", "Profit as travel costs rise", cost["objective"]),
        Claim.statement(
            "Fig. 8", "Bombardment and demand met as travel costs rise", "little change",
            f"at most {percent(moved)}", holds=moved <= 0.05,
            test=f"within 5% up to {modest.index[-1]:g} times the cost",
        ),
    ]  # fmt: skip
    for first, name, table in [(9, "travel", travel), (11, "injection", injection)]:
        all_served = table.loc[table["dose_share"] == 1, "bombardment_min"]
        found += [
            _trend(f"Fig. {first}", f"Profit as {name} takes longer", table["objective"]),
            _trend(
                f"Fig. {first + 1}", f"Bombardment as {name} takes longer", all_served, rises=True,
                note="Over the points at which all demand is met.",
            ),
            _trend(
                f"Fig. {first + 1}", f"Demand met as {name} takes longer", table["dose_share"],
                note=f"All of it is still met at {all_served.index.max():g} times as long.",
            ),
        ]  # fmt: skip
    found.append(
        Claim.statement(
            "Figs. 9, 11", "Injection time matters less than travel time", "less",
            f"profit moves by {number(swings[1], 0)}, against {number(swings[0], 0)}",
            holds=swings[1] < swings[0], test=f"both from {shared.min():g} to {shared.max():g} times as long",
        )
    )  # fmt: skip
    return found


def _trend(where: str, what: str, values: pd.Series, rises: bool = False, note: str = "") -> Claim:
    steps = values.diff().dropna() * (1 if rises else -1) / max(values.abs().max(), 1)
    ends = values.iloc[[0, -1]]
    unit = {"bombardment_min": " min", "objective": " (calibrated)"}.get(str(values.name), "")
    shown = [percent(v, 0) if values.name == "dose_share" else number(v, 0) for v in ends]
    return Claim.statement(
        where, what, "rises" if rises else "falls", " to ".join(shown) + unit,
        holds=(steps >= -1e-5).all() and steps.sum() > 1e-5, test="at some step, and never the other way", note=note,
    )  # fmt: skip
