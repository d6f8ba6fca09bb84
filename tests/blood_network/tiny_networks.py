"""Tiny seeded networks, and their optima by trying every choice. It shares no code with the models."""

import itertools

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from carechain import blood_network

PERIODS = (1, 2)


def tiny(seed, **parameters):
    """One mobile unit for two sites, priced moves, small stores, and most supply in period 1."""
    rng = np.random.default_rng(seed)

    def draw(low, high, size=None):
        return rng.integers(low, high + 1, size)

    links = [
        ("d1", "s1"),
        ("d2", "s2"),
        ("d1", "old"),
        ("d2", "new"),
        ("s1", "old"),
        ("s2", "old"),
        ("s2", "new"),
    ]
    links += [("old", "h1"), ("old", "h2"), ("new", "h2")]
    tables = {
        "parameters": {"mobile_units": 1, "centres_per_hospital": 1, "min_donation": int(draw(1, 4))},
        "donors": pd.DataFrame({"donor": ["d1", "d2"], "importance": draw(1, 9, 2)}),
        "mobile_sites": pd.DataFrame({"site": ["s1", "s2"], "capacity": draw(4, 12, 2)}),
        "centres": pd.DataFrame(
            {"centre": ["old", "new"], "capacity": draw(0, 2, 2), "opening_cost": [None, draw(5, 40)]}
        ),
        "hospitals": pd.DataFrame(
            {"hospital": ["h1", "h2"], "capacity": draw(0, 2, 2), "stock": draw(0, 1, 2)}
        ),
        "supply": pd.DataFrame(
            {"donor": ["d1", "d2"] * 2, "period": [1, 1, 2, 2], "units": [*draw(8, 14, 2), *draw(2, 6, 2)]}
        ),
        "demand": pd.DataFrame(
            {
                "hospital": ["h1", "h2"] * 2,
                "period": [1, 1, 2, 2],
                "units": [*draw(3, 7, 2), *draw(7, 13, 2)],
                "holding_cost": draw(1, 3, 4),
            }
        ),
        "links": pd.DataFrame(links, columns=["from", "to"]).assign(
            cost=[*draw(0, 2, 2), *draw(4, 12, 2), *draw(1, 4, 6)]
        ),
        "moves": pd.DataFrame({"from": ["s1", "s2"], "to": ["s2", "s1"], "cost": draw(1, 12, 2)}),
    }
    return blood_network.load(tables, **parameters)


class Design:
    """One choice of centres, sites and assignments. What is left is a linear program."""

    def __init__(self, data, opened, sites, goes_to):
        self.whole = data["whole_units"]
        importance = {row["donor"]: row["importance"] for row in data["donors"]}
        self.coverage = sum(importance[donor] for (donor, _), place in goes_to.items() if place)
        self.fixed = sum(row["opening_cost"] for row in data["centres"] if row["centre"] == "new" and opened)
        self.fixed += sum(row["cost"] for row in data["moves"] if (row["from"], row["to"]) == sites)
        self.columns, self.rows, self.price = {}, [], {}
        supply = {(row["donor"], row["period"]): row["units"] for row in data["supply"]}
        for t in PERIODS:
            self.columns["worst", t] = (0, 1)
            shut = {"s1", "s2"} - {sites[t - 1]} | (set() if opened else {"new"})
            for link in data["links"]:
                a, b = link["from"], link["to"]
                limits = (0, 0) if shut & {a, b} else (0, None)
                if a in importance:
                    limits = (data["min_donation"], supply[a, t]) if goes_to[a, t] == b else (0, 0)
                self.columns[a, b, t], self.price[a, b, t] = limits, link["cost"]

            def flow(sign, end, place, t=t):
                return {(link["from"], link["to"], t): sign for link in data["links"] if link[end] == place}

            for row in data["mobile_sites"]:
                self.rows.append((flow(1, "to", row["site"]), row["capacity"]))
                self.rows.append((flow(1, "from", row["site"]) | flow(-1, "to", row["site"]), 0))
            for row in data["centres"]:
                c = row["centre"]
                self.columns["stock", c, t] = (0, row["capacity"])
                self.rows.append(
                    (
                        flow(1, "from", c)
                        | flow(-1, "to", c)
                        | {("stock", c, t): 1, ("stock", c, t - 1): -1},
                        0,
                    )
                )
            for row in data["hospitals"]:
                h = row["hospital"]
                (need,) = (d for d in data["demand"] if (d["hospital"], d["period"]) == (h, t))
                self.columns["stock", h, t], self.price["stock", h, t] = (
                    (0, row["capacity"]),
                    need["holding_cost"],
                )
                used, first = (
                    flow(1, "to", h) | {("stock", h, t): -1, ("stock", h, t - 1): 1},
                    row["stock"] * (t == 1),
                )
                self.rows.append((used, need["units"] - first))
                enough = {key: -sign for key, sign in used.items()} | {("worst", t): -need["units"]}
                self.rows.append((enough, first - need["units"]))

    def least(self, objective, max_shortage=2.0):
        shortage = {("worst", t): 1 for t in PERIODS}
        rows = [*self.rows, (shortage, max_shortage)]
        found = linprog(
            [(shortage if objective == "shortage" else self.price).get(key, 0) for key in self.columns],
            [[row.get(key, 0) for key in self.columns] for row, _ in rows],
            [limit for _, limit in rows],
            bounds=list(self.columns.values()),
            integrality=[self.whole and key[0] != "worst" for key in self.columns],
        )
        return found.fun + self.fixed * (objective == "cost") if found.status == 0 else np.inf


def designs(case):
    """Every design that has a plan, each with its least shortage."""
    data = {name: table.to_dict("records") for name, table in case.tables.items()} | dict(case.parameters)
    slots = list(itertools.product(("d1", "d2"), PERIODS))
    found = []
    for opened, sites in itertools.product((False, True), itertools.product(("s1", "s2"), repeat=2)):
        choices = []
        for donor, t in slots:
            ready = {"old", sites[t - 1]} | ({"new"} if opened else set())
            choices.append(
                [None, *(k["to"] for k in data["links"] if k["from"] == donor and k["to"] in ready)]
            )
        for places in itertools.product(*choices):
            design = Design(data, opened, sites, dict(zip(slots, places, strict=True)))
            design.shortage = design.least("shortage")
            found.append(design)
    return [design for design in found if design.shortage < np.inf]


def least_cost(all_designs, max_shortage, min_coverage):
    able = [d for d in all_designs if d.coverage >= min_coverage and d.shortage <= max_shortage + 1e-9]
    return min((d.least("cost", max_shortage + 1e-9) for d in able), default=np.inf)
