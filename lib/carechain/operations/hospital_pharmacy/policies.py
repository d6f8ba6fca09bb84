"""How the hospital pharmacy looks ahead from a history, and how each policy decides a week."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from carechain.core.display.markup import count, listing, number
from carechain.core.errors import InputError
from carechain.hospital_pharmacy.case import Case, dated_transfers
from carechain.operations.forecast import SHORTEST_HISTORY, Floats, Forecast
from carechain.operations.hospital_pharmacy import budgets, buyer, rule, windows
from carechain.operations.hospital_pharmacy.replay import Move, Stores, on_order_at
from carechain.operations.planning import Operations, Tables, best_plan

Moves = dict[str, Move]

_QUARTER = 13  # weeks: room for several orders, so that the plan's end hardly bends the first
_GAP = 0.005  # purchases are most of the cost and hardly avoidable, so 1% would hide whole orders
_PLACES = 7  # of a forecast's units: the last digits differ between machines


class Pharmacy(Operations[Case]):
    """A hospital-pharmacy case read as history. Each drug is forecast as a whole, and split among the wards."""

    period, item, season = "week", "drug", 52
    shortest_history = SHORTEST_HISTORY
    rule_words: ClassVar = {"safety stock": "the cover rule"}
    causes: ClassVar = {
        "shared storage": "Orders are sized to fit the forecast, so a shared storage overfills when less is used."
    }
    fallback = "tops up both stores of the drugs that have none, and heeds no cover rule"

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.names, self.demand = case.drugs["drug"].tolist(), self.case.demand_units.sum(axis=1)
        offers, gap = case.offer_terms, case.review_gap_weeks
        cheapest = offers.iloc[np.argsort(offers["price"] + offers["transport_cost"], kind="stable")]
        usual = cheapest.groupby("drug")["lead"].first().reindex(self.names, fill_value=0)
        # From an order to the first transfer that is sure to have it, and from one order to the next.
        self._delay = usual.to_numpy(int) + gap
        self._interval = max(case.order_window_weeks, 2) if case.order_window_weeks else 1
        self.reach = case.order_window_weeks + int(max(offers["lead"], default=0)) + gap + 3
        self.horizon = max(_QUARTER, self.reach)

    def _by_part(self) -> tuple[Floats, dict[str, list[str]]]:
        return self.case.demand_units, {"ward": self.case.wards["ward"].tolist()}

    def _check_horizon(self, horizon: int) -> Iterator[str]:
        lead = max(self.case.offer_terms.groupby("drug")["lead"].min(), default=0)
        if horizon <= lead:
            raise InputError(
                f"within a horizon of {count(horizon, 'week')} no order of some drugs can arrive: "
                f"give more than {lead}, and better {self.horizon}"
            )
        if horizon < self.reach:
            yield f"A horizon under {self.reach} weeks may end before the next order is due, so plans can run short."

    def _on_the_start(self, start: int) -> tuple[Iterable[str], Iterable[str]]:
        return budgets.notes(self.case._usual, start), budgets.doubts(self.case._usual, start)

    def _within_supply(self, made: Case) -> tuple[Case, list[str]]:
        made = windows.within_reach(made)
        lost = made._usual.left_out.groupby("drug", sort=False).agg({"units": "sum", "week": "min"})
        return made, [
            f"No plan meets all the demand for {drug}: {number(units, 2)} units, from week {week}, were left out of "
            "it. Get them some other way."
            for drug, units, week in zip(
                made.purchasing.titles(lost.index), lost["units"], lost["week"], strict=True
            )
        ]

    def _replay(self, start: int) -> Stores:
        return Stores(self.case._usual, start)

    def _outlook(
        self, replay: Stores, seen: int, ahead: int, forecast: Forecast, service: float | None
    ) -> dict[str, Any]:
        demand = self._history.split(seen, ahead) * forecast.mean[:, None, :ahead]
        both, pharmacy = (np.minimum(*pair)[:, :ahead] for pair in self._floors(forecast, service))
        both = (both * self._share_that_fits(both, forecast)).round(_PLACES)
        pharmacy = np.minimum(pharmacy.round(_PLACES), both)
        safety = self._table(units=both, in_pharmacy=pharmacy).query("units > 0")
        return self._crisp(seen, demand.round(_PLACES), safety)

    def _floors(self, forecast: Forecast, service: float | None) -> list[tuple[Floats, Floats]]:
        """The safety stock and the room for it: in both stores together, and in the pharmacy.

        Week k's covers the errors of k weeks, but of no more than the drug keeps, and at least of the weeks until
        that store can be refilled. A plan that is made afresh each week needs only those: it would buy for the
        errors of later weeks as if they were demand, and the next plan corrects them anyway.
        """
        drugs, week = self.case.drugs, np.arange(forecast.mean.shape[1])[None]
        if self._is_replanned:
            week = np.zeros((len(drugs), week.size), int)
        elif self.case.pharmacy_expiry:
            week = np.minimum(week, drugs[["shelf_life_weeks"]].to_numpy(int) - 1)
        until_transfer = np.maximum(week, self.case.review_gap_weeks)
        pharmacy = np.take_along_axis(rule.safety(forecast, service), until_transfer, axis=1)
        covered = np.maximum(week, (self._delay + self._interval - 1)[:, None])
        both = np.take_along_axis(rule.safety(forecast, service, self._delay), covered, axis=1)
        room = drugs[["pharmacy_capacity"]].to_numpy(float)
        return [
            (np.maximum(both, pharmacy), room + drugs[["warehouse_capacity"]].to_numpy()),
            (pharmacy, room),
        ]

    def _room_left(self, forecast: Forecast, ahead: int) -> Floats:
        """By storage and week, for safety stock: where deliveries count, a week's demand needs room too."""
        rules = self.case.purchasing
        passing = rules.volumes @ np.where(rules.on_delivery[:, None], forecast.mean[:, :ahead], 0)
        return (rules.storages[["capacity"]].to_numpy(float) - passing).clip(min=0)

    def _share_that_fits(self, floors: Floats, forecast: Forecast) -> Floats:
        """By drug and week: how much of its safety stock a shared storage has room for. All there give up alike."""
        volumes = self.case.purchasing.volumes
        asked, room = volumes @ floors, self._room_left(forecast, floors.shape[1])
        over = np.divide(asked - room, asked, out=np.zeros_like(asked), where=asked > room)
        return 1 - (volumes > 0).T @ over

    def _crisp(self, seen: int, demand: Floats, safety: pd.DataFrame) -> dict[str, Any]:
        """A case in which all of this demand is to be met at the least cost, or as much of it as rationing allows."""
        case = self.case
        axes = [self.names, case.wards["ward"], range(1, demand.shape[2] + 1)]
        rows = pd.DataFrame(
            {"units": demand.ravel()}, pd.MultiIndex.from_product(axes, names=["drug", "ward", "week"])
        )
        budget = {} if "budget" in case.schema.taken else {"budget": budgets.moved(case, seen + 1)}
        ends_horizon = np.arange(len(rows)) < demand.shape[2]  # one drug's zeros keep every week in the table
        return {
            "demand": rows[(rows["units"] > 0) | ends_horizon].reset_index(),
            "safety_stock": safety,
            "drugs": case.drugs.assign(max_shortage_share=0.0),
            "on_order": on_order_at(case, seen + 1),
            "goals": case.goals[:0],
            **budget,
            **case._lifted("left_out"),
            "objective": "ration" if case.objective == "ration" else "cost",
            "pessimistic": 1,
            "optimistic": 1,
            "weeks_elapsed": case.weeks_elapsed + seen,
        }

    def _caveats(self, forecast: Forecast, ahead: int, service: float, made: Case) -> Iterator[str]:
        yield (
            "The safety stock takes the place of the fuzzy spread and of the shortage goal: pessimistic and "
            f"optimistic are 1, max_shortage_share is 0, and the objective is {made.objective}."
        )
        if self._is_replanned:
            yield "That service needs a new forecast and plan every week."
        floors = self._floors(forecast, service)
        over = np.any([(floor > room)[:, :ahead].any(axis=1) for floor, room in floors], axis=0)
        if over.any():
            names = listing(np.array(self.names)[over].tolist())
            yield f"The stores leave too little room for that service of {names}."
        rules, rooms = self.case.purchasing, self._room_left(forecast, ahead)
        volumes = rules.volumes @ np.minimum(*floors[0])[:, :ahead]
        for name, asked, room in zip(rules.storages["storage"], volumes, rooms, strict=True):
            if (asked > room).any():
                yield (
                    f"The safety stock in {name} would take a volume of up to {number(asked.max(), 2)}, and it has "
                    f"room for {number(room.min(), 2)}. It was cut to fit, so the drugs there get less than that "
                    "service."
                )

    def _known(self, start: int, met: Floats | None) -> dict[str, Any]:
        demand, total = self.case.demand_units[..., start - 1 :], self.demand[:, start - 1 :]
        if met is not None:
            demand = demand * np.divide(met, total, out=np.zeros_like(total), where=total > 0)[:, None]
        changes = self._crisp(start - 1, demand, self.case.safety_stock[:0])
        return changes | {"budget": budgets.numbered(self.case, start)}

    def _by_rule(
        self, replay: Stores, forecast: Forecast, service: float | None, drugs: Iterable[str] | None = None
    ) -> Moves:
        if drugs is None:
            drugs = self.names
        moves, choices = {}, {}
        for drug in drugs:
            store, own = replay.by_drug[drug], forecast._only([self.names.index(drug)])
            moves[drug] = rule.top_up(self.case, store, replay.now, own, service)
            choices[drug] = rule.lines(self.case, store, replay.now, own, service)
        for drug, line in buyer.orders(self.case, replay, forecast.mean, choices).items():
            moves[drug] = moves[drug]._replace(order=line.units, supplier=line.offer.supplier)
        return moves

    def _by_plan(
        self, replay: Stores, window: Case, forecast: Forecast, service: float | None
    ) -> tuple[Moves, bool]:
        window = windows.with_room_for_stock(window.replace(objective="cost"), replay)
        if (plan := best_plan(window, _GAP)) is not None:
            return _moves(window, plan, 1), False
        # What is lost whatever is done should not stop a plan for the rest. The cover rule is no such cause.
        window = windows.within_reach(window.replace(cover_rule=False)).replace(cover_rule=window.cover_rule)
        stuck = windows.drugs_without_plan(window)
        moves = self._by_rule(replay, forecast, service, stuck)
        if len(stuck) == len(self.names):
            return moves, True
        rest = windows.for_the_others(window, replay, moves)
        plan = best_plan(rest, _GAP) if stuck or len(window.left_out) else None
        if plan is None and (plan := windows.rationed_plan(rest, replay, _GAP)) is not None:
            replay.rationed.append(replay.now)
        if plan is None:
            return self._by_rule(replay, forecast, service), True
        return moves | _moves(rest, plan, 1), bool(stuck)

    def _with_hindsight(self, case: Case) -> list[Moves] | None:
        plan = best_plan(case.replace(objective="cost"), _GAP)
        return None if plan is None else [_moves(case, plan, week) for week in range(1, case.weeks + 1)]


def _moves(case: Case, plan: Tables, week: int) -> Moves:
    transfers, orders = (
        table[table["week"] == week] for table in (dated_transfers(case, plan), plan["orders"])
    )
    moves = {}
    for drug, rows in transfers.groupby("drug"):
        # A plan may pass over a batch that would expire on the pharmacy's shelf, so its choice of dates counts.
        by_life = tuple(zip(rows["last_week"] - week + 1, rows["units"], strict=True))
        moves[str(drug)] = Move(rows["units"].sum(), by_life=by_life if case.pharmacy_expiry else ())
    for drug, supplier, units in orders[["drug", "supplier", "units"]].itertuples(index=False):
        moves[drug] = moves.get(drug, Move())._replace(order=units, supplier=supplier)
    return moves
