"""A hospital-pharmacy case, and its tables as arrays. In arrays, weeks count from 0."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray

from carechain.core import case
from carechain.core.case import derived
from carechain.core.display.markup import count, percent
from carechain.core.errors import Problem
from carechain.hospital_pharmacy.purchasing import budgets, terms
from carechain.hospital_pharmacy.purchasing.rules import Purchasing, purchasing_of
from carechain.hospital_pharmacy.schema import PESSIMISTIC, SCHEMA
from carechain.io import limits
from carechain.methods.fuzzy import Triangular

FORECAST_NOTE = "Demand is a forecast from"


class Factors(NamedTuple):
    """Multiples of a likely value: for a capacity, and for the least and the most that meets a demand."""

    firm: float
    least: float
    most: float


class Batches(NamedTuple):
    """What the warehouse can hold: first `Case.held`, then every order that could arrive in time.

    Attributes
    ----------
    held : numpy.ndarray
        The units of each batch that is in hand or on its way.
    opening : numpy.ndarray
        By drug: the units in the warehouse before week 1.
    offer, placed, lead : numpy.ndarray
        For each of the orders: its row of `offers`, its week, and its lead time.
    drug, label : numpy.ndarray
        By batch: its drug's position, and its `batch` in a plan's transfers.
    of_drug : scipy.sparse.csr_array
        By drug and batch, so that `of_drug @ z` adds up z by drug.
    arrives, in_date, expires : numpy.ndarray
        By batch and week: it is taken in, it may leave the warehouse, and its life ends.
    """

    held: NDArray[np.float64]
    opening: NDArray[np.float64]
    offer: NDArray[np.intp]
    placed: NDArray[np.intp]
    lead: NDArray[np.intp]
    drug: NDArray[np.intp]
    label: NDArray[np.intp]
    of_drug: sp.csr_array
    arrives: NDArray[np.bool_]
    in_date: NDArray[np.bool_]
    expires: NDArray[np.bool_]


class Lots(NamedTuple):
    """What the pharmacy can hold. A lot is all of a drug's units that have the same last week.

    Attributes
    ----------
    opening : numpy.ndarray
        By lot: the units in the pharmacy before week 1.
    of_drug, of_batch : scipy.sparse.csr_array
        By drug and lot, and by lot and batch, to add up as `Batches.of_drug` does.
    expires, keeps : numpy.ndarray
        By lot and week: its life ends, and it is still in date the week after.
    """

    opening: NDArray[np.float64]
    of_drug: sp.csr_array
    of_batch: sp.csr_array
    expires: NDArray[np.bool_]
    keeps: NDArray[np.bool_]


class Case(case.Case):
    """Drugs, suppliers and their offers, wards, and weekly demand.

    Besides its tables and parameters, it has the arrays that models read. They list drugs, wards and
    offers in the order of those tables.
    """

    schema = SCHEMA

    def own_problems(self) -> Iterator[Problem]:
        if len(self.goals) == 1:
            yield self.problem_at(
                "goals", self.goals.index[0], "goal", "give both cost and shortage, or neither"
            )
        yield from budgets.problems(self._usual)
        drugs, wards, offers = len(self.drugs), len(self.wards), len(self.offers)
        limits.check_model_size(
            self.weeks * (drugs * (wards + 8) + 2 * offers),
            f"{drugs:,} drugs with {offers:,} offers and {wards:,} wards over {self.weeks:,} weeks",
        )

    def own_notes(self) -> Iterator[str]:
        # What lies past the end of a history is for the coming weeks.
        for table, column in (("on_order", "arrival_week"), ("safety_stock", "week")):
            late = int((self._tables[table][column] > self.weeks).sum())
            if late and not self._is_log_of_issues:
                yield f"In {table}, {count(late, 'row')} past the last week, {self.weeks}, had no effect."
        too_large = self.offers["pack_units"] > self.factors.firm * self.offers["capacity"]
        for offer in self.offers[too_large].itertuples():
            yield f"{offer.supplier} can supply no {offer.drug}: one pack is more than its firm capacity."
        yield from terms.notes(self._usual, self.factors.firm)
        if not self._is_log_of_issues:
            yield from budgets.notes(self._usual, self.weeks)
        if self.factors.least < 1 - 1e-9 and not self._is_fuzzy_by_default:
            yield (
                f"Demand is fuzzy: a ward that gets {percent(self.factors.least)} of its demand counts as served in "
                "full. With pessimistic=1 and optimistic=1, it needs all of it."
            )

    @property
    def _is_log_of_issues(self) -> bool:
        """Whether its demand is the dated history that the template read."""
        is_an_export = "template" in self.sources.values() and "demand" in self._dated_tables
        return is_an_export and FORECAST_NOTE not in (self.note or "")

    @property
    def _why_not_to_solve(self) -> str:
        if not self._is_log_of_issues:
            return ""
        return (
            "These exports hold past issues and today's stock, so they are no case to solve as they stand. "
            "For the coming weeks' orders, run carechain orders on them."
        )

    def _handed_out(self, name: str, rows: pd.DataFrame) -> pd.DataFrame:
        # `offers.merge(suppliers)` would join on a blank `lead_weeks` too, and match nothing.
        if (
            name == "offers"
            and "offers.lead_weeks" not in self.schema.taken
            and not rows["lead_weeks"].count()
        ):
            rows = rows.drop(columns="lead_weeks")
        return super()._handed_out(name, rows)

    @property
    def _usual(self) -> "Case":
        """The case as the purchasing rules read it. A user's subclass may have given their names other meanings."""
        return self._seen_as(Case) if self.schema.taken else self

    def _lifted(self, *rules: str) -> dict[str, pd.DataFrame]:
        """For `replace`: the tables without these purchasing rules, each a table or a `table.column`."""
        tables: dict[str, pd.DataFrame] = {}
        for rule in set(rules) - self.schema.taken:
            name, _, column = rule.partition(".")
            rows = tables.get(name, self._tables[name])
            tables[name] = rows.drop(columns=column) if column else rows[:0]
        return tables

    @property
    def _is_fuzzy_by_default(self) -> bool:
        # A saved case still says "default" beside a value that its user has typed over.
        return self.sources["pessimistic"] == "default" and self.pessimistic == PESSIMISTIC.default

    def own_doubts(self) -> Iterator[str]:
        yield from budgets.doubts(self._usual)
        if "storage" not in self.schema.taken:
            yield from terms.doubts(self._usual)
        if not self.pharmacy_expiry:
            yield (
                "With pharmacy_expiry=no, stock in the pharmacy keeps for ever, so a plan can send expired drugs to "
                "the wards. That is only for reproducing the paper: set pharmacy_expiry=yes."
            )
        if self._is_fuzzy_by_default and self.factors.least < 1 - 1e-9:
            yield (
                f"Demand is fuzzy by default: a ward that gets {percent(self.factors.least)} of its demand counts as "
                "served in full, and a plan that minds cost delivers no more. Set pessimistic=1 and optimistic=1 to "
                f"meet it all, or load the case with pessimistic={self.pessimistic:g} to keep it fuzzy."
            )

    @derived
    def weeks(self) -> int:
        """The last week in `demand`."""
        return int(self.demand["week"].max())

    @derived
    def demand_units(self) -> NDArray[np.float64]:
        """The likely demand, by drug, ward and week."""
        units, rows = np.zeros((len(self.drugs), len(self.wards), self.weeks)), self.demand
        units[self.positions("drug", rows), self.positions("ward", rows), rows["week"] - 1] = rows["units"]
        return units

    @derived
    def offer_terms(self) -> pd.DataFrame:
        """`offers`, with the drug's position as `at`, its `lead`, and its `life` filled in."""
        offers = self.offers.reset_index(drop=True)
        at = self.positions("drug", offers)
        shelf_life = pd.Series(self.drugs["shelf_life_weeks"].to_numpy()[at])
        usual_lead = pd.Series(self.suppliers["lead_weeks"].to_numpy()[self.positions("supplier", offers)])
        lead = self._usual._tables["offers"]["lead_weeks"].reset_index(drop=True).fillna(usual_lead)
        life = offers["life_weeks"].fillna(shelf_life)
        return offers.assign(at=at, lead=lead.astype(int), life=life.astype(int))

    @derived
    def purchasing(self) -> Purchasing:
        """The purchasing rules as arrays, such as `budgets`, `storages`, `volumes` and `min_order_values`."""
        return purchasing_of(self._usual)

    @derived
    def order_spans(self) -> NDArray[np.bool_]:
        """By span and week: the spans that hold one order at most. Neighbours share a week, unless the window is 0."""
        window, elapsed = self.order_window_weeks, self.weeks_elapsed
        if window == 0:
            return np.eye(self.weeks, dtype=bool)
        since = np.arange(self.weeks) - np.arange(-(elapsed % window), self.weeks, window)[:, None]
        return (since >= 0) & (since <= self.order_window_weeks)

    @derived
    def transfer_spans(self) -> NDArray[np.bool_]:
        """By span and week: the spans that hold one transfer at most."""
        since = np.arange(self.weeks) - np.arange(max(self.weeks - self.review_gap_weeks, 1))[:, None]
        return (since >= 0) & (since <= self.review_gap_weeks)

    @derived
    def may_order(self) -> NDArray[np.bool_]:
        """By drug and week: false while a span of the drug's last order before week 1 still runs."""
        window, elapsed = self.order_window_weeks, self.weeks_elapsed
        if window == 0:
            return np.ones((len(self.drugs), self.weeks), bool)
        last = elapsed - self.drugs[["weeks_since_order"]].to_numpy(float)
        return ~(elapsed + np.arange(self.weeks) <= (last // window + 1) * window)

    @derived
    def may_transfer(self) -> NDArray[np.bool_]:
        """By drug and week: false within the review gap of the drug's last transfer before week 1."""
        since = self.drugs[["weeks_since_transfer"]].to_numpy(float) + np.arange(self.weeks)
        return ~(since <= self.review_gap_weeks)

    @derived
    def floors(self) -> NDArray[np.float64]:
        """The safety stock by kind, drug and week. The first kind is both stores', the second the pharmacy's."""
        floors, rows = np.zeros((2, len(self.drugs), self.weeks)), self.safety_stock
        rows = rows.assign(at=self.positions("drug", rows)).sort_values("week", na_position="first")
        for row in rows[~(rows["week"] > self.weeks)].itertuples():
            weeks = slice(None) if pd.isna(row.week) else slice(int(row.week) - 1, int(row.week))
            floors[:, row.at, weeks] = [[row.units], [row.in_pharmacy]]
        return floors

    @derived
    def held(self) -> pd.DataFrame:
        """The warehouse's batches that no plan orders: each drug's `opening_warehouse`, `stock` and `on_order`.

        A row has its drug's position `at`, its `batch` in a plan's transfers, its `units`, the `first` and
        `last` week in which it can leave the warehouse, and whether it is `received` in that first week.
        """
        drugs = self.drugs
        coming = self.on_order.merge(self.offer_terms[["drug", "supplier", "life"]], "left")
        fresh = drugs.assign(units=drugs["opening_warehouse"], life_weeks=drugs["shelf_life_weeks"])
        shelf_life = coming["drug"].map(drugs.set_index("drug")["shelf_life_weeks"])
        coming["life_weeks"] = coming["life_weeks"].fillna(coming["life"]).fillna(shelf_life)
        rows = pd.concat([fresh, self.stock, coming], ignore_index=True)
        first = rows["arrival_week"].fillna(1).astype(int) - 1
        held = {
            "at": self.positions("drug", rows), "batch": -rows.groupby("drug").cumcount(), "units": rows["units"],
            "first": first, "last": first + rows["life_weeks"].astype(int) - 1,
            "received": rows["arrival_week"].notna(),
        }  # fmt: skip
        return pd.DataFrame(held)[(first < self.weeks) & (rows["store"] != "pharmacy")].reset_index(drop=True)

    @derived
    def _in_pharmacy(self) -> NDArray[np.float64]:
        """The pharmacy's stock before week 1, by drug and last week. The extra column outlasts the horizon."""
        drugs, older = self.drugs, self.stock[self.stock["store"] == "pharmacy"]
        at = np.append(np.arange(len(drugs)), self.positions("drug", older))
        life = np.append(drugs["shelf_life_weeks"], older["life_weeks"]).astype(int)
        units = np.zeros((len(drugs), self.weeks + 1))
        opening = np.append(drugs["opening_pharmacy"], older["units"])
        np.add.at(units, (at, self._last_in_pharmacy(life - 1)), opening)
        return units

    def _use_of_stock(self, need: NDArray[np.float64]) -> "UseOfStock":
        """By drug and week, for this need."""
        held, uses = self.held.to_records(), []
        for at, shelf in enumerate(self._in_pharmacy):
            own = held[held["at"] == at]
            uses.append(use_of_stock(need[at], shelf, own["first"], own["last"], own["units"]))
        return UseOfStock(*np.swapaxes(uses, 0, 1))

    def _last_in_pharmacy(self, last_week: Any) -> NDArray[np.intp]:
        """Last weeks as the pharmacy keeps them: `weeks` for any that does not end within the horizon."""
        if not self.pharmacy_expiry:
            return np.full(len(last_week), self.weeks)
        return np.minimum(np.asarray(last_week, int), self.weeks)

    @derived
    def factors(self) -> Factors:
        """The fuzzy numbers made crisp at the case's `alpha`."""
        one, alpha = self.fuzzy(1), self.alpha
        return Factors(*(float(one.at(share)) for share in (1 - alpha, alpha / 2, 1 - alpha / 2)))

    @derived
    def largest_useful(self) -> NDArray[np.float64]:
        """By drug, a big-M for an order or a transfer: all that is ever moved, and as much again to cover it.

        Suppliers' minimums can force more on a plan in every week, and all that may have to be moved at once.
        """
        forced = self._largest_by_drug(np.fmax(self.purchasing.min_units, self._to_fill_an_order))
        return self._room_for(2 * self._most_needed + self.weeks * forced)

    @derived
    def largest_orders(self) -> NDArray[np.float64]:
        """By offer, a big-M for one order, which may have to reach its supplier's least value alone."""
        return self._room_for(2 * self._most_needed[self.offer_terms["at"]] + self._to_fill_an_order)

    @derived
    def _to_fill_an_order(self) -> NDArray[np.float64]:
        least = self.purchasing.min_order_values[self.positions("supplier", self.offers)]
        price = self.offers["price"].to_numpy()
        return least / np.where(price > 0, price, np.inf)

    def _largest_by_drug(self, by_offer: Any) -> NDArray[np.float64]:
        largest = np.zeros(len(self.drugs))
        np.fmax.at(largest, self.offer_terms["at"].to_numpy(), np.asarray(by_offer, float))
        return largest

    @derived
    def _most_needed(self) -> NDArray[np.float64]:
        """By drug: all that the wards and the safety stock can take, the stock in hand, a least order and a pack."""
        held = np.bincount(self.held["at"], self.held["units"]) + self._in_pharmacy.sum(axis=1)
        pack = self._largest_by_drug(self.offers["pack_units"].fillna(0) + self.purchasing.min_units)
        wanted = self.factors.most * self.demand_units.sum(axis=(1, 2)) + self.floors.max(axis=(0, 2))
        return wanted + held + pack

    @derived
    def batches(self) -> Batches:
        """The batches that the warehouse can hold."""
        offers, held, week = self.offer_terms, self.held, np.arange(self.weeks)
        offer, placed = np.nonzero(offers[["lead"]].to_numpy() + week < self.weeks)
        at, lead, life = offers[["at", "lead", "life"]].to_numpy(int)[offer].T
        drug, label = np.append(held["at"], at), np.append(held["batch"], placed + 1)
        first = np.append(held["first"], placed + lead)[:, None]
        last = np.append(held["last"], placed + lead + life - 1)[:, None]
        received = np.append(held["received"], np.ones(len(offer), bool))[:, None]
        opening = (held["units"] * ~held["received"]).groupby(held["at"]).sum().to_numpy()
        return Batches(
            held["units"].to_numpy(), opening, offer, placed,
            lead, drug, label, members(drug, len(self.drugs)),
            (week == first) & received, (week >= first) & (week <= last), week == last,
        )  # fmt: skip

    @derived
    def lots(self) -> Lots:
        """The lots that the pharmacy can hold. With `pharmacy_expiry=no`, a drug has one, which keeps for ever."""
        batches, week = self.batches, np.arange(self.weeks)
        ends = np.where(batches.expires.any(axis=1), batches.expires.argmax(axis=1), self.weeks)
        dates = batches.drug, self._last_in_pharmacy(ends)
        possible = self._in_pharmacy > 0
        possible[dates] = True
        drug, last = np.nonzero(possible)
        numbers = possible.cumsum().reshape(possible.shape) - 1
        return Lots(
            self._in_pharmacy[possible], members(drug, len(self.drugs)), members(numbers[dates], len(drug)),
            week == last[:, None], week < last[:, None],
        )  # fmt: skip

    @derived
    def rough_totals(self) -> dict[str, float]:
        """The order of size of a plan's `cost` and `shortage`, above 0, so that no unit changes a plan."""
        units, offers = self._most_needed, self.offer_terms
        price = (offers["price"] + offers["transport_cost"]).groupby(offers["at"]).min()
        holding = units @ (self.drugs["warehouse_holding"] + self.drugs["pharmacy_holding"])
        others = self.order_cost + self.overtime_cost + units @ self.drugs["expiry_cost"]
        cost = units[price.index] @ price + holding
        return {"cost": float(cost or others or 1), "shortage": float(units.sum() or 1)}

    def fuzzy(self, likely: Any) -> Triangular:
        """A demand or a capacity as a triangular number, from `pessimistic` to `optimistic` times it."""
        return Triangular.around(likely, self.pessimistic, self.optimistic)

    def positions(self, kind: str, rows: pd.DataFrame) -> NDArray[np.intp]:
        """Where each row's `drug`, `ward` or `supplier`, whichever `kind` names, stands in its own table."""
        return pd.Index(self._tables[f"{kind}s"][kind]).get_indexer(rows[kind])


class UseOfStock(NamedTuple):
    """By week, so far: the most of a need that stock can meet while in date, and the least that then expires."""

    met: NDArray[np.float64]
    lost: NDArray[np.float64]


def use_of_stock(need: Any, shelf: Any, first: Any, last: Any, units: Any) -> UseOfStock:
    """For one drug, without any order: its pharmacy's `shelf` by last week, and its batches' weeks and units."""
    dates, (met, lost) = np.flatnonzero(shelf), np.zeros((2, len(need)))
    first, last, units = np.append(first, 0 * dates), np.append(last, dates), np.append(units, shelf[dates])
    for lot in np.argsort(last, kind="stable"):
        weeks = slice(first[lot], last[lot] + 1)
        used = np.minimum((need - met)[weeks].cumsum(), units[lot])
        met[weeks] += np.diff(used, prepend=0)
        if last[lot] < len(need):
            lost[last[lot]] += units[lot] - used[-1]
    return UseOfStock(met.cumsum(), lost.cumsum())


def members(group: NDArray[np.intp], groups: int) -> sp.csr_array:
    """By group and member, 1 where the member is in it."""
    return sp.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))


def dated_transfers(case: Case, plan: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A solved plan's transfers, with the drug's position `at` and the `last_week` of each, counted from 1."""
    orders = plan["orders"].merge(case.offer_terms, on=["drug", "supplier"])
    ordered = orders.assign(
        batch=orders["week"], last_week=orders["week"] + orders["lead"] + orders["life"] - 1
    )
    held = case.held.assign(last_week=case.held["last"] + 1)
    dates = pd.concat([held, ordered])[["at", "batch", "last_week"]].astype(int)
    return plan["transfers"].assign(at=case.positions("drug", plan["transfers"])).merge(dates)
