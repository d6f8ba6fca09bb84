"""A blood-network case, and its tables as arrays. Periods count from 0."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.blood_network.schema import KINDS, SCHEMA
from carechain.core import case, limits
from carechain.core.errors import Problem
from carechain.core.names import fold, quoted

_TABLE_OF = dict(zip(KINDS, ("donors", "mobile_sites", "centres", "hospitals"), strict=True))
_WORDS = dict(zip(KINDS, ("donor group", "mobile site", "centre", "hospital"), strict=True))
_SENDS_TO = {"donor": ("site", "centre"), "site": ("centre",), "centre": ("hospital",), "hospital": ()}


class Case(case.Case):
    """Donor groups, mobile sites, centres and hospitals, with the links between them."""

    schema = SCHEMA

    def _check(self) -> Iterator[Problem]:
        shared = list(self._shared_names())
        yield from shared or self._wrong_links()
        if self.whole_units:
            for table, column in (("demand", "units"), ("centres", "stock"), ("hospitals", "stock")):
                values = self.tables[table][column]
                for row, value in values[values % 1 != 0].items():
                    yield self._problem(
                        table, row, column, f"'{value:g}' is not whole, but whole_units is yes"
                    )
        links, sites = len(self.links), len(self.mobile_sites)
        limits.check_model_size(
            self.periods * 2 * (links + len(self._kind)) + self.periods * sites**2,
            f"{links:,} links and {sites:,} mobile sites over {self.periods:,} periods",
        )

    def _shared_names(self) -> Iterator[Problem]:
        first: dict[str, str] = {}
        for kind in KINDS:
            for row, name in enumerate(self._places[kind]):
                if (other := first.setdefault(fold(name), kind)) != kind:
                    cause = (
                        f"{quoted(name)} also names a {_WORDS[other]}, so links could mean either: rename one"
                    )
                    yield self._problem(_TABLE_OF[kind], row, kind, cause)

    def _wrong_links(self) -> Iterator[Problem]:
        for row, (start, end) in enumerate(zip(self.links["from"], self.links["to"], strict=True)):
            sender, receiver = self._kind[start], self._kind[end]
            if not _SENDS_TO[sender]:
                yield self._problem(
                    "links", row, "from", f"{quoted(start)} is a hospital, which sends no blood"
                )
            elif receiver not in _SENDS_TO[sender]:
                allowed = " or ".join(_WORDS[kind] for kind in _SENDS_TO[sender])
                cause = (
                    f"{quoted(end)} is a {_WORDS[receiver]}, but a {_WORDS[sender]} links only to a {allowed}"
                )
                yield self._problem("links", row, "to", cause)

    @cached_property
    def periods(self) -> int:
        """The last period in `demand` or `supply`."""
        return int(max([*self.demand["period"], *self.supply["period"]]))

    @cached_property
    def _places(self) -> dict[str, pd.Index]:
        """The names of each kind."""
        return {kind: pd.Index(self.tables[table][kind], dtype="str") for kind, table in _TABLE_OF.items()}

    @cached_property
    def _kind(self) -> dict[str, str]:
        return {name: kind for kind, names in self._places.items() for name in names}

    @cached_property
    def _start(self) -> dict[str, NDArray[np.int64]]:
        """For each kind, by link: the sender's position among that kind, or -1."""
        return {kind: names.get_indexer(self.links["from"]) for kind, names in self._places.items()}

    @cached_property
    def _end(self) -> dict[str, NDArray[np.int64]]:
        return {kind: names.get_indexer(self.links["to"]) for kind, names in self._places.items()}

    @cached_property
    def _supply(self) -> NDArray[np.float64]:
        """By donor and period."""
        return self._by_period(self.supply, "donor", "units")

    @cached_property
    def _demand(self) -> NDArray[np.float64]:
        """By hospital and period."""
        return self._by_period(self.demand, "hospital", "units")

    @cached_property
    def _holding(self) -> NDArray[np.float64]:
        return self._by_period(self.demand, "hospital", "holding_cost")

    @cached_property
    def _capacity(self) -> dict[str, NDArray[np.float64]]:
        """By place, for all kinds but donors."""
        return {
            kind: self.tables[_TABLE_OF[kind]]["capacity"].fillna(np.inf).to_numpy() for kind in KINDS[1:]
        }

    @cached_property
    def _exists(self) -> NDArray[np.bool_]:
        """By centre."""
        return self.centres["opening_cost"].isna().to_numpy()

    @cached_property
    def _move_cost(self) -> NDArray[np.float64]:
        sites = self._places["site"]
        cost = np.zeros((len(sites), len(sites)))
        cost[sites.get_indexer(self.moves["from"]), sites.get_indexer(self.moves["to"])] = self.moves["cost"]
        return cost

    @cached_property
    def _is_backup(self) -> NDArray[np.bool_]:
        """By link: whether it counts towards a hospital's centres."""
        dearest = np.inf if self.backup_max_cost is None else self.backup_max_cost
        return (self._end["hospital"] >= 0) & (self.links["cost"].to_numpy() <= dearest)

    def _usable(self, most: Any) -> NDArray[np.float64]:
        """How much of a supply or capacity can be used."""
        return np.floor(most) if self.whole_units else np.asarray(most, float)

    @property
    def _least_donation(self) -> float:
        return float(np.ceil(self.min_donation) if self.whole_units else self.min_donation)

    def _by_period(self, table: pd.DataFrame, kind: str, column: str) -> NDArray[np.float64]:
        values = np.zeros((len(self._places[kind]), self.periods))
        values[self._places[kind].get_indexer(table[kind]), table["period"].to_numpy(int) - 1] = table[column]
        return values
