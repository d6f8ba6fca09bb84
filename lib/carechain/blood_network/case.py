"""A blood-network case, and its tables as arrays. Periods count from 0."""

from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.blood_network.schema import KINDS, SCHEMA
from carechain.core import case
from carechain.core.case import derived
from carechain.core.display.markup import listing
from carechain.core.errors import Problem
from carechain.io import limits
from carechain.io.names import fold, quoted

_TABLE_OF = dict(zip(KINDS, ("donors", "mobile_sites", "centres", "hospitals"), strict=True))
_WORDS = dict(zip(KINDS, ("donor group", "mobile site", "centre", "hospital"), strict=True))
_SENDS_TO = {"donor": ("site", "centre"), "site": ("centre",), "centre": ("hospital",), "hospital": ()}


class Case(case.Case):
    """Donor groups, mobile sites, centres and hospitals, with the links between them."""

    schema = SCHEMA

    def own_problems(self) -> Iterator[Problem]:
        shared = list(self._shared_names())
        yield from shared or self._wrong_links()
        if self.whole_units:
            for table, column in (("demand", "units"), ("centres", "stock"), ("hospitals", "stock")):
                values = self.tables[table][column]
                for row, value in values[values % 1 != 0].items():
                    yield self.problem_at(
                        table, row, column, f"'{value:g}' is not whole, but whole_units is yes"
                    )
        links, sites = len(self.links), len(self.mobile_sites)
        limits.check_model_size(
            self.periods * 2 * (links + len(self.kind_of)) + self.periods * sites**2,
            f"{links:,} links and {sites:,} mobile sites over {self.periods:,} periods",
        )

    def own_notes(self) -> Iterator[str]:
        priced = set(zip(self.moves["from"], self.moves["to"], strict=True))
        free = [f"{a} to {b}" for a, b in permutations(self.places_of["site"], 2) if (a, b) not in priced]
        if priced and free:
            yield f"moves prices some moves but has no row for {listing(free, most=5)}, so those are free."
        if (overfull := self.hospital_ceiling[:, 0] > self.capacities["hospital"] + 1e-9).any():
            yield (
                f"Opening stock leaves {listing(self.places_of['hospital'][overfull].tolist(), most=5)} above "
                "capacity after period 1. Such a hospital gets nothing until there is room."
            )

    def _shared_names(self) -> Iterator[Problem]:
        first: dict[str, str] = {}
        for kind in KINDS:
            for row, name in enumerate(self.places_of[kind]):
                if (other := first.setdefault(fold(name), kind)) != kind:
                    cause = (
                        f"{quoted(name)} also names a {_WORDS[other]}, so links could mean either: rename one"
                    )
                    yield self.problem_at(_TABLE_OF[kind], row, kind, cause)

    def _wrong_links(self) -> Iterator[Problem]:
        kind_of = self.kind_of
        for row, (start, end) in enumerate(zip(self.links["from"], self.links["to"], strict=True)):
            sender, receiver = kind_of[start], kind_of[end]
            if not _SENDS_TO[sender]:
                yield self.problem_at(
                    "links", row, "from", f"{quoted(start)} is a hospital, which sends no blood"
                )
            elif receiver not in _SENDS_TO[sender]:
                allowed = " or ".join(_WORDS[kind] for kind in _SENDS_TO[sender])
                cause = (
                    f"{quoted(end)} is a {_WORDS[receiver]}, but a {_WORDS[sender]} links only to a {allowed}"
                )
                yield self.problem_at("links", row, "to", cause)

    @derived
    def periods(self) -> int:
        """The last period in `demand` or `supply`."""
        return int(max([*self.demand["period"], *self.supply["period"]]))

    @derived
    def places_of(self) -> dict[str, pd.Index]:
        """By kind (`donor`, `site`, `centre`, `hospital`): the places, in the order of every array."""
        return {kind: pd.Index(self.tables[table][kind], dtype="str") for kind, table in _TABLE_OF.items()}

    @derived
    def kind_of(self) -> dict[str, str]:
        """Each place's kind, by name."""
        return {name: kind for kind, names in self.places_of.items() for name in names}

    @derived
    def link_start(self) -> dict[str, NDArray[np.int64]]:
        """By kind, then by link: the sender's position among that kind, or -1."""
        return {kind: names.get_indexer(self.links["from"]) for kind, names in self.places_of.items()}

    @derived
    def link_end(self) -> dict[str, NDArray[np.int64]]:
        """By kind, then by link: the receiver's position among that kind, or -1."""
        return {kind: names.get_indexer(self.links["to"]) for kind, names in self.places_of.items()}

    @derived
    def out_of(self) -> dict[str, Any]:
        """By kind, a sparse matrix of places by links: `out_of["site"] @ flow` is what each site sends."""
        return self._incidence(self.link_start)

    @derived
    def into(self) -> dict[str, Any]:
        """By kind, a sparse matrix of places by links: `into["site"] @ flow` is what each site receives."""
        return self._incidence(self.link_end)

    @derived
    def supply_units(self) -> NDArray[np.float64]:
        """By donor group and period."""
        return self._by_period(self.supply, "donor", "units")

    @derived
    def demand_units(self) -> NDArray[np.float64]:
        """By hospital and period."""
        return self._by_period(self.demand, "hospital", "units")

    @derived
    def holding_rate(self) -> NDArray[np.float64]:
        """Money per unit, by hospital and period."""
        return self._by_period(self.demand, "hospital", "holding_cost")

    @derived
    def capacities(self) -> dict[str, NDArray[np.float64]]:
        """By kind (all but donors), then by place. Infinite where there is no limit."""
        return {
            kind: self.tables[_TABLE_OF[kind]]["capacity"].fillna(np.inf).to_numpy() for kind in KINDS[1:]
        }

    @derived
    def hospital_ceiling(self) -> NDArray[np.float64]:
        """The most stock by hospital and period: its capacity, or what is left of its opening stock if more.

        A hospital may not discard, so one that opens above its capacity has to use the excess up.
        """
        unused = self.hospitals[["stock"]].to_numpy(float) - self.demand_units.cumsum(axis=1)
        return np.maximum(self.capacities["hospital"][:, None], unused)

    @derived
    def exists(self) -> NDArray[np.bool_]:
        """By centre: it is open already."""
        return self.centres["opening_cost"].isna().to_numpy()

    @derived
    def move_cost(self) -> NDArray[np.float64]:
        """By the site that a mobile unit leaves, and the one that it goes to."""
        sites = self.places_of["site"]
        cost = np.zeros((len(sites), len(sites)))
        cost[sites.get_indexer(self.moves["from"]), sites.get_indexer(self.moves["to"])] = self.moves["cost"]
        return cost

    @derived
    def is_backup(self) -> NDArray[np.bool_]:
        """By link: it counts towards a hospital's centres."""
        dearest = np.inf if self.backup_max_cost is None else self.backup_max_cost
        return (self.link_end["hospital"] >= 0) & (self.links["cost"].to_numpy() <= dearest)

    @derived
    def least_donation(self) -> float:
        """`min_donation`, rounded up under `whole_units`."""
        return float(np.ceil(self.min_donation) if self.whole_units else self.min_donation)

    @derived
    def most_flow(self) -> NDArray[np.float64]:
        """By link and period, a flow that no best plan needs to pass: the big M of (8) to (14)."""
        demand, site = self.demand_units, self.link_end["site"]
        all_blood = max(
            self.supply_units.sum() + self.centres["stock"].sum(), demand.sum(), self.least_donation
        )

        def widened(most: Any) -> Any:
            """For an edited model, which may also relax the supply or the capacity that this rests on."""
            return np.maximum(most, np.minimum(self._room_for(most), all_blood))

        supply = self.usable(widened(np.minimum(self.supply_units, max(demand.sum(), self.least_donation))))
        into, out_of = self.into, self.out_of
        most = out_of["donor"].T @ supply
        intake = np.minimum(into["site"] @ most, self.usable(widened(self.capacities["site"]))[:, None])
        most[site >= 0] = np.minimum(most[site >= 0], intake[site[site >= 0]])
        # A centre can discard for free, so it never sends a hospital more than that hospital will use.
        still_needed = demand[:, ::-1].cumsum(axis=1)[:, ::-1]
        takes = np.minimum(still_needed, demand + self.usable(self.capacities["hospital"])[:, None])
        return most + out_of["site"].T @ intake + into["hospital"].T @ widened(takes)

    def usable(self, most: NDArray[np.float64]) -> NDArray[np.float64]:
        """How much of a supply or a capacity can be used: all of it, or its whole units under `whole_units`."""
        return np.floor(most) if self.whole_units else np.asarray(most, float)

    def _incidence(self, ends: dict[str, NDArray[np.int64]]) -> dict[str, Any]:
        from scipy.sparse import eye_array

        # The extra row takes the links that end elsewhere, at -1, and is cut off.
        return {kind: eye_array(len(self.places_of[kind]) + 1).tocsr()[:-1, at] for kind, at in ends.items()}

    def _by_period(self, table: pd.DataFrame, kind: str, column: str) -> NDArray[np.float64]:
        values = np.zeros((len(self.places_of[kind]), self.periods))
        values[self.places_of[kind].get_indexer(table[kind]), table["period"].to_numpy(int) - 1] = table[
            column
        ]
        return values
