"""Replays a blood service's plan day by day. It knows the rules, and nothing of any model."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from carechain import Result, Verification, Violation
from carechain.blood_service import sheets
from carechain.blood_service.case import Case
from carechain.blood_service.sheets import Issue, Move, Trip
from carechain.words import count, listing, number, percent

_COSTS = ("vans", "couriers", "waste", "shortage", "substitution", "holding", "safety stock")


def replay(case: Case, plan: dict[str, pd.DataFrame]) -> Verification:
    """Drive the routes, and move, issue and age the stock. Note each broken rule, and price the plan."""
    run = _Replay(case, plan)
    run.drive(plan["routes"])
    run.send_couriers()
    for day in range(1, case.days + 1):
        run.open_day(day)
        run.move_stock(day)
        run.meet_demand(day)
        run.close_day(day)
    tables = sheets.tables(case, run.record)
    costs = pd.Series(run.costs, dtype=float)
    notes = list(_notes(case, tables, run.passed_over))
    return Verification(run.violations, float(costs.sum()), costs, tables, notes)


def measures(case: Case, result: Result) -> dict[str, float]:
    """The figures of a plan that a sweep lists."""
    tables = result.tables
    return {
        "km": tables["trips"]["km"].sum(),
        "routes": len(tables["trips"]),
        "courier_trips": len(tables["courier_bookings"]),
        "short": tables["shortages"]["short"].sum(),
        "expired": tables["expiring"]["units"].sum(),
        "substituted": tables["substitutions"]["units"].sum(),
        "worst_unmet_share": tables["unmet_shares"]["unmet_share"].max(),
    }


class _Replay:
    """The shelves as the days pass, with what has been broken, paid and done so far."""

    def __init__(self, case: Case, plan: dict[str, pd.DataFrame]) -> None:
        self.case, self.depot = case, case.depot
        self.violations: list[Violation] = []
        self.costs = dict.fromkeys(_COSTS, 0.0)
        self.record = sheets.Record()
        self.passed_over: list[str] = []
        self.at = {place: index for index, place in enumerate(case.places)}
        self.sites = {row.site: row for row in case.sites.itertuples()}
        self.products = {row.product: row for row in case.products.itertuples()}
        self.substitutes = {
            (row.needed, row.given): row.cost for row in case.allowed_substitutes.itertuples()
        }
        # By place and product, the units by their last day.
        self.shelves: dict[tuple[str, str], Counter[float]] = defaultdict(Counter)
        # The day's lines of the stock table, by place and product.
        self.flows: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        for day, site, *lot in self._rows(plan, "deliveries", ["site", "product"]):
            self.record.moves.append(Move(day, self.depot, site, None, *lot))
        for row in self._rows(plan, "courier_loads", ["from", "to", "courier", "product"]):
            self.record.moves.append(Move(*row))
        for row in self._rows(plan, "issues", ["site", "needed", "given"]):
            self.record.issues.append(Issue(*row))

    def broken(self, rule: str, day: int, message: str) -> None:
        self.violations.append(Violation(rule, f"day {day}: {message}"))

    def _rows(
        self, plan: dict[str, pd.DataFrame], name: str, columns: list[str]
    ) -> Iterator[tuple[Any, ...]]:
        """A table's rows that can be carried out, as the day, the columns, the expiry and the units."""
        if name not in plan or plan[name].empty:
            return
        values = (plan[name][column].tolist() for column in ["day", *columns, "expires", "units"])
        for day, *rest, expires, units in zip(*values, strict=True):
            if units < 0 or units != round(units):
                self.broken("plan", day, f"{name} has {units:g} units at {rest[0]}, which is not a count")
            else:
                units = round(units)
            if units > 0 and self._is_planned(day, name):
                yield day, *rest, math.inf if pd.isna(expires) else expires, units

    def _is_planned(self, day: int, table: str) -> bool:
        if not 1 <= day <= self.case.days:
            self.broken("plan", day, f"{table} has this day, but the days run from 1 to {self.case.days}")
            return False
        return True

    def drive(self, routes: pd.DataFrame) -> None:
        fleet = self.case.fleet.set_index("vehicle").to_dict("index")
        unloaded: Counter[tuple[int, str]] = Counter()
        for move in self.record.moves:
            if move.courier is None:
                unloaded[move.day, move.end] += move.units
        visits: Counter[tuple[int, str]] = Counter()
        for (day, vehicle, van), sites in routes.sort_values("stop").groupby(["day", "vehicle", "van"])[
            "site"
        ]:
            stops = [site for site in sites if site != self.depot]
            if len(stops) < len(sites):
                self.broken(
                    "plan", day, f"{vehicle} {van} lists the depot as a stop, but may drive one route"
                )
            if not stops or not self._is_planned(day, "routes"):
                continue
            path = [self.at[place] for place in (self.depot, *stops, self.depot)]
            legs = [float(self.case.km[leg]) for leg in itertools.pairwise(path)]
            minutes = math.nan
            if self.case.speed_kmh is not None:
                minutes = 60 * sum(legs) / self.case.speed_kmh + sum(self.sites[s].stop_min for s in stops)
            load = sum(unloaded[day, site] for site in set(stops))
            self._check_trip(Trip(day, vehicle, van, stops, legs, minutes, load), fleet[vehicle])
            visits.update((day, site) for site in stops)
        for (day, site), times in visits.items():
            if times > 1:
                self.broken("one van", day, f"{site} is visited {times} times")
            if not self.case.is_open[self.at[site] - 1, day - 1]:
                self.broken("closed", day, f"a van stops at {site}, where none may come that day")
        for day, site in unloaded:
            if not visits[day, site]:
                self.broken("delivery needs a visit", day, f"{site} gets a delivery, but no van stops there")

    def _check_trip(self, trip: Trip, kind: dict[str, Any]) -> None:
        self.record.trips.append(trip)
        self.costs["vans"] += kind["fixed_cost"] + kind["cost_per_km"] * sum(trip.legs)
        if not 1 <= trip.van <= kind["count"]:
            self.broken(
                "fleet", trip.day, f"{trip.name} drives, but the fleet has {kind['count']} of that kind"
            )
        if trip.load > kind["capacity"]:
            over = f"{count(trip.load, 'unit')}, over its {number(kind['capacity'])}"
            self.broken("van capacity", trip.day, f"{trip.name} carries {over}")
        if trip.minutes > _limit(kind["max_route_min"]) + 1e-6:
            over = f"{count(trip.minutes, 'minute')}, over its {number(kind['max_route_min'])}"
            self.broken("route time", trip.day, f"{trip.name} takes {over}")

    def send_couriers(self) -> None:
        links = {(row["from"], row["to"], row["courier"]): row for row in self.case.links.to_dict("records")}
        loads: Counter[tuple[int, str, str, int]] = Counter()
        for move in self.record.moves:
            if move.courier is not None:
                loads[move.day, move.start, move.end, move.courier] += move.units
        for (day, start, end, courier), load in sorted(loads.items()):
            who, link = f"courier {courier} from {start} to {end}", links.get((start, end, courier))
            if link is None:
                self.broken("courier", day, f"there is no {who}")
                continue
            if load > _limit(link["capacity"]):
                over = f"{count(load, 'unit')}, over its {number(link['capacity'])}"
                self.broken("courier", day, f"{who} carries {over}")
            self.costs["couriers"] += link["cost"]
            self.record.bookings.append((day, start, end, courier, load, link["cost"]))

    def open_day(self, day: int) -> None:
        self.flows.clear()
        entering, supply = self.case.entering, self.case.supply
        for row in entering[entering["day"] == day].itertuples():
            self.shelves[row.site, row.product][row.expires] += row.units
        for key, shelf in self.shelves.items():
            self.flows[key]["opening"] = shelf.total()
        for row in supply[supply["day"] == day].itertuples():
            self.flows[self.depot, row.product].update(opening=-row.units, received=row.units)

    def move_stock(self, day: int) -> None:
        """Make all the day's moves at once."""
        sent: Counter[tuple[str, str, float]] = Counter()
        received: Counter[tuple[str, str, float]] = Counter()
        for move in (move for move in self.record.moves if move.day == day):
            sent[move.start, move.product, move.expires] += move.units
            received[move.end, move.product, move.expires] += move.units
        for (place, product, expires), units in received.items():
            self.shelves[place, product][expires] += units
            self.flows[place, product]["received"] += units
        for (place, product, expires), units in sent.items():
            lot = (product, expires, units)
            at_hand = self.shelves[place, product][expires]
            morning = at_hand - received[place, product, expires]
            if morning < units <= at_hand:
                had = f"had {number(morning)} that morning"
                self.broken("one move a day", day, f"{place} sends {_lot(*lot)}, but {had}")
            least = self.products[product].min_life_days
            if place == self.depot and day <= expires < day + least - 1:
                needs = f"they need {count(least, 'day')} of life"
                self.broken("least life", day, f"{place} sends {_lot(*lot)}, but {needs}")
            self._take(day, place, "sent", *lot)
        for site in dict.fromkeys(place for place, _, _ in received if place != self.depot):
            holds = sum(self.shelves[site, product].total() for product in self.products)
            if holds > _limit(self.sites[site].capacity):
                over = f"{count(holds, 'unit')}, over its {number(self.sites[site].capacity)}"
                self.broken("site capacity", day, f"{site} receives units and then holds {over}")

    def _take(self, day: int, place: str, how: str, product: str, expires: float, units: int) -> None:
        shelf = self.shelves[place, product]
        if expires < day:
            self.broken("stock", day, f"{place} has {how} {_lot(product, expires, units)}, which is past")
        elif units > shelf[expires]:
            had = f"had {number(shelf[expires])}"
            self.broken("stock", day, f"{place} has {how} {_lot(product, expires, units)}, but {had}")
        shelf[expires] = max(shelf[expires] - units, 0)
        self.flows[place, product][how] += units

    def meet_demand(self, day: int) -> None:
        met: Counter[tuple[str, str]] = Counter()
        for _, site, needed, given, expires, units in (i for i in self.record.issues if i.day == day):
            self._take(day, site, "issued", given, expires, units)
            met[site, needed] += units
            if (needed, given) in self.substitutes:
                self.costs["substitution"] += self.substitutes[needed, given] * units
            elif needed != given:
                self.broken("substitution", day, f"{site} gives {given} for {needed}, which is not allowed")
        demands = self.case.daily_demand[:, :, day - 1].ravel().tolist()
        for (site, product), demand in zip(
            itertools.product(self.sites, self.products), demands, strict=True
        ):
            if met[site, product] > demand:
                issues = f"issues {count(met[site, product], 'unit')} for {product}"
                self.broken("demand", day, f"{site} {issues}, but needs {demand}")
            if met[site, product] < demand:
                self._fall_short(day, site, product, demand, demand - met[site, product])

    def _fall_short(self, day: int, site: str, product: str, demand: int, short: int) -> None:
        self.record.shortages.append((day, site, product, demand, short))
        what, cost = (
            f"{site} is {count(short, 'unit')} short of {product}",
            self.products[product].shortage_cost,
        )
        if pd.isna(cost):
            self.broken("shortage", day, f"{what}, which its blank shortage_cost forbids")
        else:
            self.costs["shortage"] += cost * short
        left = self.shelves[site, product].total()
        if left and not self.case.hold_back:
            self.broken("hold back", day, f"{what}, with {number(left)} left on its shelf")
        if any(needed == product and self.shelves[site, given].total() for needed, given in self.substitutes):
            self.passed_over.append(f"{product} at {site} on day {day}")

    def close_day(self, day: int) -> None:
        """Throw out what expires, and pay for the night."""
        holding = {site: row.holding_cost for site, row in self.sites.items()}
        holding[self.depot] = self.case.depot_holding_cost
        safety = self.case.safety[:, :, day - 1].ravel().tolist()
        for (place, product), wanted in zip(itertools.product(self.at, self.products), safety, strict=True):
            shelf, flow = self.shelves[place, product], self.flows[place, product]
            expired = sum(shelf.pop(expires) for expires in list(shelf) if expires <= day)
            closing = shelf.total()
            self.costs["waste"] += self.products[product].waste_cost * expired
            self.costs["holding"] += holding[place] * closing
            if closing < wanted:
                self.costs["safety stock"] += self.case.safety_cost * (wanted - closing)
                self.record.shortfalls.append((day, place, product, wanted, closing, wanted - closing))
            line = (flow["opening"], flow["received"], flow["sent"], flow["issued"], expired, closing)
            if any(line):
                self.record.stock.append((day, place, product, *line))


def _limit(value: Any) -> float:
    return math.inf if pd.isna(value) else value


def _lot(product: str, expires: float, units: float) -> str:
    life = "no expiry" if expires == math.inf else f"expiry on day {expires:.0f}"
    return f"{count(units, 'unit')} of {product} with {life}"


def _notes(case: Case, tables: dict[str, pd.DataFrame], passed_over: list[str]) -> Iterator[str]:
    shares, expiring, swaps = tables["unmet_shares"], tables["expiring"], tables["substitutions"]
    if shares["short"].any():
        worst = shares.loc[shares["unmet_share"].idxmax()]
        advice = "" if case.fair else " With fair=yes, the plan lowers that share first."
        yield (
            f"{count(shares['short'].sum(), 'unit')} will be short. The worst unmet share is "
            f"{percent(worst['unmet_share'])}, at {worst['site']}.{advice}"
        )
    if passed_over:
        yield f"Demand goes unmet while an allowed substitute is on the shelf: {listing(passed_over, 4)}."
    if len(expiring):
        at_depot = expiring.loc[expiring["site"] == case.depot, "units"].sum()
        where = f", {number(at_depot)} at {case.depot}" if at_depot else ""
        yield f"{count(expiring['units'].sum(), 'unit')} will expire{where}."
    if to_others := swaps["o_neg_to_others"].sum():
        yield f"{count(to_others, 'unit')} of O- will go to other groups."
    if case.speed_kmh is None and len(tables["trips"]):
        yield "The drivers' sheets have no times. Set speed_kmh to get them."
