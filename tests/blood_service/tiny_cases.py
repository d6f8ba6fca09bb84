"""Cases small enough for brute force, as plain rows."""

import random
from dataclasses import dataclass, field
from itertools import permutations
from typing import NamedTuple

import pandas as pd

from carechain.blood_service.case import Case

DEPOT = "Centre"
PLAN_COLUMNS = {
    "routes": "day vehicle van stop site",
    "deliveries": "day site product expires units",
    "courier_loads": "day from to courier product expires units",
    "issues": "day site needed given expires units",
}


class Product(NamedTuple):
    product: str
    shelf_life_days: int | None = None
    waste_cost: float = 0
    shortage_cost: float | None = 100
    min_life_days: int = 0


class Site(NamedTuple):
    site: str
    capacity: int | None = None
    holding_cost: float = 0
    stop_min: int = 0


class Van(NamedTuple):
    vehicle: str
    capacity: int
    fixed_cost: float = 0
    cost_per_km: float = 1
    count: int = 1
    max_route_min: int | None = None


class Courier(NamedTuple):
    start: str
    end: str
    cost: float
    capacity: int | None = None


@dataclass
class Tiny:
    products: list
    sites: list
    fleet: list
    km: dict  # by (from, to)
    demand: dict  # by (site, product, day)
    supply: list = field(default_factory=list)  # (day, product, units, expires)
    stock: list = field(default_factory=list)  # (place, product, expires, units)
    couriers: list = field(default_factory=list)
    closed: list = field(default_factory=list)  # (site or None, day)
    substitutes: dict = field(default_factory=dict)  # by (needed, given)
    safety: dict = field(default_factory=dict)  # by (place, product, day or None)
    speed_kmh: int = 60
    safety_cost: float = 0
    depot_holding_cost: float = 0
    hold_back: bool = False
    fair: bool = False

    @property
    def days(self):
        return max([day for _, _, day in self.demand] + [row[0] for row in self.supply])

    def frames(self):
        places = [DEPOT, *(site.site for site in self.sites)]
        names = ["speed_kmh", "safety_cost", "depot_holding_cost", "hold_back", "fair"]
        km = [(start, *(self.km.get((start, end), 0) for end in places)) for start in places]
        tables = {
            "parameters": frame([("depot", DEPOT), *((n, getattr(self, n)) for n in names)], "name value"),
            "products": pd.DataFrame(self.products),
            "sites": pd.DataFrame(self.sites),
            "fleet": pd.DataFrame(self.fleet),
            "distances": pd.DataFrame(km, columns=["from", *places]),
            "demand": frame(self.demand, "site product day units"),
            "supply": frame(self.supply, "day product units expires"),
            "stock": frame(self.stock, "site product expires units"),
            "couriers": frame(self.couriers, "from to cost capacity"),
            "closed": frame(self.closed, "site day"),
            "substitutes": frame(self.substitutes, "needed given cost"),
            "safety_stock": frame(self.safety, "site product day units"),
        }
        return {name: table for name, table in tables.items() if len(table) or name == "supply"}

    def case(self, **parameters):
        return Case(self.frames(), **parameters)


def frame(rows, titles):
    if isinstance(rows, dict):
        rows = [(*key, value) for key, value in rows.items()]
    return pd.DataFrame(list(map(tuple, rows)), columns=titles.split())


def plan_frames(rows):
    """A plan's tables, from pairs of a table's name and a row."""
    return {
        name: frame([row for table, row in rows if table == name], titles)
        for name, titles in PLAN_COLUMNS.items()
    }


def seeded(seed):
    """Two or three hospitals, one or two products, two or three days, and up to seven units."""
    rng = random.Random(seed)
    pick, chance = rng.choice, lambda share: rng.random() < share
    sites = ["A", "B", "C"][: pick([2, 3])]
    names = ["x", "y"][: pick([1, 2, 2])]
    places, days = [DEPOT, *sites], range(1, pick([2, 3, 3]) + 1)
    products = [
        Product(
            name, life, pick([0, 15, 60]), pick([None, 30, 70, 70, 150, 150]), min(pick([0, 2, 3]), life or 3)
        )
        for name, life in ((name, pick([None, 2, 3, 3, 6])) for name in names)
    ]
    tiny = Tiny(
        products,
        [Site(site, pick([None, 1, 1, 2, 3]), pick([0, 0.5, 3]), pick([0, 5, 15])) for site in sites],
        [Van("small van", pick([1, 2]), pick([0, 5]), pick([0.5, 1]), pick([1, 2]), pick([None, 30, 45]))],
        {leg: pick([3, 5, 8, 12, 20, 40]) for leg in permutations(places, 2)},
        {(pick(sites), pick(names), day): pick([1, 1, 2]) for day in [*days, *rng.choices(days, k=2)]},
        speed_kmh=pick([45, 60]),
        safety_cost=pick([8, 40, 90]),
        depot_holding_cost=pick([0, 1, 6]),
        hold_back=chance(0.3),
        fair=chance(0.3),
    )
    if chance(0.6):
        tiny.fleet.append(Van("large van", pick([3, 4]), pick([10, 25]), 1.5, 1, pick([None, 40, 60])))
    for day in (1, pick(days)):
        tiny.supply.append((day, pick(names), pick([1, 2]), pick([None, None, day, day + 1, day + 2])))
    for units in pick([(1, 1), (2, 1), (3,), (1, 1, 1)]):
        name, life, *_ = pick(products)
        expires = pick([1, 2, 3, 4, 9]) if life or chance(0.2) else None
        tiny.stock.append((pick(places), name, expires, units))
    for start, end in rng.choices(list(permutations(places, 2)), k=pick([0, 2, 3, 4])):
        tiny.couriers.append(Courier(start, end, pick([2, 10, 25]), pick([None, 1, 1, 2])))
    tiny.closed = list(dict.fromkeys((pick([None, *sites]), pick(days)) for _ in range(pick([0, 1, 2]))))
    tiny.substitutes = {pair: pick([0, 4, 20]) for pair in permutations(names, 2) if chance(0.5)}
    for _ in range(pick([0, 1, 2])):
        tiny.safety[pick(places), pick(names), pick([None, None, *days])] = pick([1, 2])
    if chance(0.35):
        tiny.km = {leg: tiny.km[min(leg), max(leg)] for leg in tiny.km}
    return tiny


def _corner(demand, **rows):
    """Two hospitals, with 10 km between any two places. A unit short costs 100."""
    usual = {
        "products": [Product("x")],
        "sites": [Site("A"), Site("B")],
        "fleet": [Van("van", 5)],
        "km": dict.fromkeys(permutations([DEPOT, "A", "B"], 2), 10),
    }
    return Tiny(demand=demand, **usual | rows)


# What chance seldom brings about, each with its least cost worked out by hand.
CORNERS = {
    "two vans may not share a site": (
        _corner({("A", "x", 1): 2}, supply=[(1, "x", 2, None)], fleet=[Van("van", 1, count=2)]),
        20 + 100,
    ),
    "a van drives one route": (
        _corner({("A", "x", 1): 1, ("B", "x", 1): 1}, supply=[(1, "x", 2, None)], fleet=[Van("van", 1)]),
        20 + 100,
    ),
    "a unit moves once a day": (
        _corner(
            {("B", "x", 1): 1}, supply=[(1, "x", 1, None)], closed=[("B", 1)], couriers=[Courier("A", "B", 1)]
        ),
        100,
    ),
    "a unit goes back to the depot and out the next day": (
        _corner({("B", "x", 2): 1}, stock=[("A", "x", None, 1)], couriers=[Courier("A", DEPOT, 1)]),
        1 + 20,
    ),
    "a unit that came back is too old to go out": (
        _corner(
            {("B", "x", 2): 1},
            products=[Product("x", 5, min_life_days=2)],
            stock=[("A", "x", 2, 1)],
            couriers=[Courier("A", DEPOT, 1)],
        ),
        100,
    ),
    "least life holds on the last day, for lots that outlast it": (
        _corner(
            {("A", "x", 2): 2},
            products=[Product("x", 5, min_life_days=3)],
            supply=[(2, "x", 1, 3), (2, "x", 1, 4)],
        ),
        20 + 100,
    ),
    "two couriers share a link": (
        _corner(
            {("B", "x", 1): 3},
            stock=[("A", "x", None, 3)],
            couriers=[Courier("A", "B", 1, 1), Courier("A", "B", 7, 1)],
        ),
        1 + 7 + 100,
    ),
    "a full site makes room by courier on the same day": (
        _corner(
            {("A", "y", 1): 1},
            products=[Product("x"), Product("y")],
            sites=[Site("A", 1), Site("B")],
            stock=[("A", "x", None, 2), (DEPOT, "y", None, 1)],
            couriers=[Courier("A", "B", 1)],
        ),
        1 + 20,
    ),
    "a van passes through a site that is over its capacity": (
        _corner(
            {("B", "x", 1): 1},
            sites=[Site("A", 1), Site("B")],
            km=dict.fromkeys(permutations([DEPOT, "A", "B"], 2), 10) | {(DEPOT, "B"): 50},
            stock=[("A", "x", None, 2), (DEPOT, "x", None, 1)],
        ),
        30,
    ),
    "a patient comes before the safety stock": (
        _corner(
            {("A", "x", 1): 1}, stock=[("A", "x", None, 1)], safety={("A", "x", None): 1}, safety_cost=150
        ),
        150,
    ),
    "unless units may be held back": (
        _corner(
            {("A", "x", 1): 1},
            stock=[("A", "x", None, 1)],
            safety={("A", "x", None): 1},
            safety_cost=150,
            hold_back=True,
        ),
        100,
    ),
    "a fair plan shares what there is": (
        _corner({("A", "x", 1): 2, ("B", "x", 1): 2}, supply=[(1, "x", 2, None)], fair=True),
        30 + 200,
    ),
}


O_NEG, A_POS = "red cells O-", "red cells A+"
# The good plan meets the large van's capacity and minutes, A's capacity, the courier's and the least life exactly.
TWO_DAYS = Tiny(
    [Product(O_NEG, 5, 50, 200, 2), Product(A_POS, 5, 40, 100, 2), Product("saline", None, 0, None)],
    [Site("A", 6, 1, 10), Site("B", None, 2, 20)],
    [Van("large van", 7, 20, 2, 1, 120), Van("small van", 2, 5, 1, 2)],
    {(DEPOT, "A"): 30, ("A", "B"): 15, ("B", DEPOT): 45, ("A", DEPOT): 35, (DEPOT, "B"): 40, ("B", "A"): 20},
    {
        ("A", O_NEG, 1): 1, ("A", A_POS, 1): 2, ("B", "saline", 1): 1, ("B", A_POS, 1): 1,
        ("B", O_NEG, 2): 1, ("B", A_POS, 2): 1,
    },
    supply=[(1, O_NEG, 4, None), (2, A_POS, 1, 3)],
    stock=[(DEPOT, A_POS, 1, 1), (DEPOT, A_POS, 2, 2), (DEPOT, "saline", None, 3), ("A", O_NEG, 1, 2)],
    couriers=[Courier("A", "B", 12, 1), Courier(DEPOT, "B", 30), Courier("A", DEPOT, 9), Courier("A", "B", 17)],
    closed=[("B", 2)],
    substitutes={(A_POS, O_NEG): 7},
    safety={("A", O_NEG, None): 2},
    safety_cost=3,
    depot_holding_cost=0.5,
)  # fmt: skip
GOOD_PLAN = [
    ("routes", (1, "large van", 1, 1, "A")),
    ("routes", (1, "large van", 1, 2, "B")),
    ("deliveries", (1, "A", A_POS, 2, 2)),
    ("deliveries", (1, "A", O_NEG, 5, 2)),
    ("deliveries", (1, "B", "saline", None, 2)),
    ("deliveries", (1, "B", O_NEG, 5, 1)),
    ("courier_loads", (2, "A", "B", 1, O_NEG, 5, 1)),
    ("issues", (1, "A", O_NEG, O_NEG, 1, 1)),
    ("issues", (1, "A", A_POS, A_POS, 2, 2)),
    ("issues", (1, "B", "saline", "saline", None, 1)),
    ("issues", (1, "B", A_POS, O_NEG, 5, 1)),
    ("issues", (2, "B", O_NEG, O_NEG, 5, 1)),
]
