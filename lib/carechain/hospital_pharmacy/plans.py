"""A solution as a plan's tables, and the goals that the plan of a compromise carries."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core.display.markup import percent
from carechain.core.result import Draft
from carechain.core.solvers.options import DEFAULT_GAP, Status, relative_gap
from carechain.hospital_pharmacy.case import Case
from carechain.methods.fuzzy import Goal

NAMES = ("cost", "shortage")
PAYOFF_SHARE = 0.6  # of a time limit
TIE_GAP = 0.01  # on the cost of a plan for least shortage, which nobody asked to prove
_NEGLIGIBLE = 1e-4  # of the rough cost: what counts as 1, where a goal with no range needs a tolerance
_ROUNDING = 1e-6
_NOTHING = 1e-7  # units: a solver's rounding
_SMALL = 24  # drug-weeks


@dataclass(frozen=True, eq=False)
class Goals:
    """`status` is that of the payoff table. Without a plan for it, `by_name` is empty."""

    status: Status
    by_name: dict[str, Goal] = field(default_factory=dict)
    payoff: pd.DataFrame | None = None
    cut_short: bool = False

    def table(self) -> pd.DataFrame:
        rows = [(name, goal.aspiration, goal.tolerance) for name, goal in self.by_name.items()]
        return pd.DataFrame(rows, columns=["goal", "aspiration", "tolerance"])

    def carried_by(self, draft: Draft) -> Draft:
        """The draft with these goals in its plan, and a note on what its gap is measured against."""
        if not draft.tables:
            return draft if self.status == "optimal" else replace(draft, bound=None)
        draft = replace(draft, tables=draft.tables | {"goals": self.table()})
        if self.payoff is not None:
            draft = replace(
                draft, details={"payoff": self.payoff}, cut_short=draft.cut_short or self.cut_short
            )
        if self.status != "optimal":
            note = (
                "The time limit cut the payoff table short, so the goals are provisional, and no bound on lambda "
                "is claimed but 1."
            )
            notes = [note, *draft.notes]
            return replace(draft, status="feasible", bound=1.0, notes=notes, cut_short=True, provisional=True)
        if self.payoff is None:
            return draft
        notes = []
        if not _conflict(self.payoff):
            notes.append(
                "The cheapest plan also has the least shortage, so the goals do not conflict. Lambda then only "
                "measures the cost against the least at alpha 0."
            )
        if (widest := self.payoff["gap"].max()) > 2 * DEFAULT_GAP:
            notes.append(
                "Lambda and its gap are measured against the plan's own goals. Their aspirations are proven "
                f"within {percent(widest, 2)}. The payoff table's other values are not proven."
            )
        return replace(draft, notes=[*draft.notes, *notes])


def given_goals(case: Case) -> Goals | None:
    rows = case.goals.set_index("goal")
    return Goals("optimal", {name: Goal(*rows.loc[name]) for name in NAMES}) if len(rows) else None


def loosest(case: Case) -> Case:
    """The case of the payoff table. It is the same for every alpha and every choice of weights."""
    return case.replace(alpha=0, gamma=0, theta_cost=0, objective="cost", cost_tolerance_ratio=None)


def payoff_gap(case: Case, gap: float) -> float:
    """A small case gets exact goals whatever the gap, so that any two runs score plans alike."""
    return min(gap, DEFAULT_GAP) if len(case.drugs) * case.weeks <= _SMALL else gap


def payoff_frame(values: list[tuple[float, float]], bounds: list[float | None]) -> pd.DataFrame:
    """From (cost, shortage) with cost first and with shortage first, and a bound on whichever is first."""
    table = pd.DataFrame(values, columns=list(NAMES))
    gaps = [relative_gap(values[at][at], bound) for at, bound in enumerate(bounds)]
    table = table.assign(first=NAMES, bound=bounds, gap=gaps).astype({"bound": float, "gap": float})
    return table[["first", *NAMES, "bound", "gap"]]


def goals_from(case: Case, payoff: pd.DataFrame, status: Status) -> Goals:
    """Each goal runs from its best value in the payoff table to its worst."""
    best, worst = payoff[list(NAMES)].min(), payoff[list(NAMES)].max()
    if not _conflict(payoff):  # the two rows' costs then differ only by the gaps of their solves
        worst["cost"] = best["cost"]
    units = {"cost": _NEGLIGIBLE * case.rough_totals["cost"], "shortage": 1.0}
    goals = {name: Goal.between(best[name], worst[name], unit=units[name]) for name in NAMES}
    aspiration = goals["cost"].aspiration
    if case.cost_tolerance_ratio is not None and aspiration > 0:
        goals["cost"] = Goal(aspiration, case.cost_tolerance_ratio * aspiration)
    return Goals(status, goals, payoff)


def goals_around(case: Case, cost: float, shortage: float) -> Goals:
    """Where there was no time for a payoff table: to cost no more than this plan, and to be short of nothing."""
    table = payoff_frame([(cost, shortage), (cost, 0.0)], [None, None])
    return replace(goals_from(case, table, "feasible"), payoff=None)


def _conflict(payoff: pd.DataFrame) -> bool:
    return bool(np.ptp(payoff["shortage"]) > _ROUNDING * max(payoff["shortage"].max(), 1))


def plan_tables(
    case: Case,
    orders: Iterable[tuple[int, int, float]],
    transfers: Iterable[tuple[int, int, int, float]],
    delivered: NDArray[np.float64],
    shortfall: NDArray[np.float64] | None = None,
    waste: NDArray[np.float64] | None = None,
) -> dict[str, pd.DataFrame]:
    """A model's solution as a plan's tables. Offers, drugs and weeks are positions, from 0.

    `delivered` is by drug, ward and week, and the pharmacy's `waste` by drug and week. `shortfall` says by how much
    the plan misses `case.floors`, in their shape.
    """
    drugs, wards = case.drugs["drug"].to_numpy(), case.wards["ward"].to_numpy()
    bought = _frame(orders, ["offer", "week"])
    bought = bought.join(case.offer_terms[["at", "drug", "supplier", "pack_units"]], on="offer")
    bought = bought.sort_values(["at", "week"])
    whole = (bought["units"] / bought["pack_units"]).round() * bought["pack_units"]
    bought["units"] = whole.where(np.isclose(whole, bought["units"], rtol=1e-6), bought["units"])
    moved = _frame(transfers, ["at", "week", "batch"]).sort_values(["at", "week", "batch"])
    at, ward, week = np.nonzero(delivered > _NOTHING)
    tables = {
        "orders": bought[["drug", "supplier", "week", "units"]],
        "transfers": moved.assign(drug=drugs[moved["at"]])[["drug", "week", "batch", "units"]],
        "deliveries": pd.DataFrame(
            {"drug": drugs[at], "ward": wards[ward], "week": week, "units": delivered[at, ward, week]}
        ),
    }
    if waste is not None and (waste > _NOTHING).any():
        at, week = np.nonzero(waste > _NOTHING)
        tables["pharmacy_waste"] = pd.DataFrame({"drug": drugs[at], "week": week, "units": waste[at, week]})
    if shortfall is not None and case.floors.any():
        at, week = np.nonzero((shortfall > _NOTHING).any(axis=0))
        missed = {"units": shortfall[0, at, week], "in_pharmacy": shortfall[1, at, week]}
        tables["safety_shortfall"] = pd.DataFrame({"drug": drugs[at], "week": week} | missed)
    return {
        name: table.assign(week=table["week"] + 1).reset_index(drop=True) for name, table in tables.items()
    }


def model_values(case: Case, plan: dict[str, pd.DataFrame]) -> dict[str, Any]:
    """A plan's orders, transfers and deliveries as variables of the paper's model: the way back from `plan_tables`."""
    b, offers = case.batches, case.offer_terms
    orders, transfers, deliveries = (
        plan[name][plan[name]["week"].between(1, case.weeks)]
        for name in ("orders", "transfers", "deliveries")
    )
    orders = orders.merge(offers[["drug", "supplier"]].reset_index(names="offer"))
    ordered = np.zeros((max(len(offers), 1), case.weeks))
    ordered[orders["offer"], orders["week"] - 1] = orders["units"]
    moved, delivered = np.zeros((len(case.drugs), case.weeks)), np.zeros(case.demand_units.shape)
    np.add.at(moved, (case.positions("drug", transfers), transfers["week"] - 1), transfers["units"])
    cells = case.positions("drug", deliveries), case.positions("ward", deliveries), deliveries["week"] - 1
    delivered[cells] = deliveries["units"]
    values: dict[str, Any] = {
        "Q": ordered,
        "y": ordered > 0,
        "QO": moved,
        "x": moved > 0,
        "QP": delivered,
        "phi": delivered.any(axis=0),
    }
    if case.purchasing.has_supplier_terms:
        values["z"] = np.zeros((len(case.suppliers), case.weeks))
        values["z"][case.positions("supplier", orders), orders["week"] - 1] = 1
    if transfers["batch"].notna().all():
        # Of a week's possible orders, all with one label, the plan draws on the one that it placed.
        exists = np.append(np.ones(len(b.held), bool), ordered[b.offer, b.placed] > 0)
        batches = pd.DataFrame({"at": b.drug, "batch": b.label}).reset_index(names="row")[exists]
        drawn = transfers.assign(at=case.positions("drug", transfers)).merge(batches)
        values["QW"] = np.zeros(b.in_date.shape)
        values["QW"][drawn["row"], drawn["week"] - 1] = drawn["units"]
    return values


def _frame(rows: Iterable[tuple[float, ...]], keys: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows), columns=[*keys, "units"], dtype=float).astype(dict.fromkeys(keys, int))
    return frame[frame["units"] > _NOTHING]
