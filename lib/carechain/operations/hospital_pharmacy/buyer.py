"""The storekeeper's orders for a week: each drug's line, held to the budgets, the shared room and the minimums."""

import heapq
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carechain.hospital_pharmacy.case import Case
from carechain.operations.forecast import Floats
from carechain.operations.hospital_pharmacy.replay import NOTHING, Batch, Stores, in_storage
from carechain.operations.hospital_pharmacy.rule import Line, in_packs, least_order

_STEP = 0.25  # weeks of demand that a drug gets at a time, where there may not be enough for all


def orders(case: Case, stores: Stores, mean: Floats, choices: Mapping[str, list[Line]]) -> dict[str, Line]:
    """At most one line for each drug, from its `choices` with the best first. `mean` is by drug and week ahead."""
    buyer = _Buyer(case, stores, mean)
    while True:
        lines = buyer.share_out({drug: own[0] for drug, own in choices.items() if own})
        # A least quantity may be more than there is money or room for, where the next supplier's is not.
        refused = {
            drug: own[1:]
            for drug, own in choices.items()
            if len(own) > 1 and own[0].units > NOTHING and drug not in lines
        }
        if refused:
            choices = {**choices, **refused}
            continue
        dropped = buyer.reach_minimums(lines, choices)
        if dropped is None:
            return lines
        # A drug that can wait for that supplier's next order still does.
        choices = {
            drug: [line for line in own if line.offer.supplier != dropped or line.units <= NOTHING]
            for drug, own in choices.items()
        }


@dataclass
class _Buyer:
    case: Case
    stores: Stores
    mean: Floats

    def __post_init__(self) -> None:
        self._volumes = self.case.purchasing.volumes.toarray()
        self._capacity = self.case.purchasing.storages[["capacity"]].to_numpy(float)
        self._least_value = self.case.suppliers.set_index("supplier")["min_order_value"].to_dict()
        self._budgets = self.stores.running_budgets()
        self._for_vital = self._vital_spending()

    def share_out(self, wanted: dict[str, Line]) -> dict[str, Line]:
        """Each drug's line, as far as money and room go."""
        self._spent, self._use = 0.0, self.stores.volume_ahead(self.case, self.mean)
        lines: dict[str, Line] = {}
        self._grow(lines, list(wanted.values()), is_done=lambda: False)
        return {drug: lines[drug] for drug in wanted if drug in lines}

    def reach_minimums(self, lines: dict[str, Line], choices: Mapping[str, list[Line]]) -> str | None:
        """Bring later needs forward, to fill each order. Returns a supplier to do without this week, if any."""
        ordered_from = {line.offer.supplier for line in lines.values()}
        largest_first = sorted(ordered_from, key=lambda name: (-_value(lines, name), name))
        for filled, supplier in enumerate(largest_first):

            def is_enough(supplier: str = supplier) -> bool:
                return _value(lines, supplier) >= self._least_value[supplier] - NOTHING

            if is_enough():
                continue
            own = [drug for drug, line in lines.items() if line.offer.supplier == supplier]
            if all(_as_good_from(largest_first[:filled], choices[drug]) for drug in own):
                return supplier
            offers = [
                line
                for drug, offered in choices.items()
                for line in offered
                if line.offer.supplier == supplier and (drug in own or drug not in lines)
            ]
            self._grow(lines, [replace(line, units=line.in_time) for line in offers], is_enough)
            # Waste is better than going without.
            if not all(_has_another(choices[drug]) for drug in own):
                self._grow(lines, [replace(lines[drug], units=lines[drug].most) for drug in own], is_enough)
            if not is_enough():
                return supplier
        return None

    def _grow(self, lines: dict[str, Line], aims: list[Line], is_done: Callable[[], bool]) -> None:
        """Toward these lines step by step: the vital drugs' needs first, then whichever would run out soonest."""
        queue = [(self._turn(lines, aim), at) for at, aim in enumerate(aims)]
        heapq.heapify(queue)
        while queue and not is_done():
            _, at = heapq.heappop(queue)
            aim = aims[at]
            offer, has = aim.offer, _units(lines, aim)
            if has >= aim.units - NOTHING:
                continue
            # The step grows with the line, so that a drug which is hardly used takes few of them.
            step = max(_STEP * self.mean[offer.at].mean(), 0.05 * has, 1e-3 * aim.needed, NOTHING)
            units = min(in_packs(max(has + step, least_order(offer)), math.inf, offer.pack_units), aim.units)
            if self._take(aim, has, units):
                lines[offer.drug] = replace(aim, units=units)
                heapq.heappush(queue, (self._turn(lines, aim), at))

    def _turn(self, lines: dict[str, Line], aim: Line) -> tuple[bool, float]:
        store, has = self.stores.by_drug[aim.offer.drug], _units(lines, aim)
        stock = store.pharmacy + sum(batch.units for batch in store.batches) + has
        is_first = store.terms.vital and has < aim.needed - NOTHING
        return not is_first, stock / max(self.mean[aim.offer.at].mean(), NOTHING)

    def _take(self, line: Line, has: float, units: float) -> bool:
        """Set aside the money and the room for a line to grow, if there are both."""
        offer = line.offer
        spent = self._spent + (units - has) * (offer.price + offer.transport_cost)
        is_vital = self.stores.by_drug[offer.drug].terms.vital
        for left, weeks_after in self._budgets:
            kept_back = 0 if is_vital else weeks_after * self._for_vital
            if spent > self._spent and spent > left - kept_back + NOTHING:
                return False
        if (volume := self._volumes[:, [offer.at]]).any():
            more = volume * (self._stored(line, units) - self._stored(line, has))
            if ((more > NOTHING) & (self._use + more > self._capacity + NOTHING)).any():
                return False
            self._use = self._use + more
        self._spent = spent
        return True

    def _stored(self, line: Line, units: float) -> Floats:
        offer, now = line.offer, self.stores.now
        store = self.stores.by_drug[offer.drug]
        coming = Batch.ordered(offer, now, units)
        return in_storage(store, now, self.mean[offer.at], [coming])

    def _vital_spending(self) -> float:
        """What a week of the vital drugs costs."""
        offers = self.case.offer_terms
        price = (offers["price"] + offers["transport_cost"]).groupby(offers["at"]).min()
        weekly = pd.Series(np.where(self.case.drugs["vital"], self.mean.mean(axis=1), 0))
        return float((price * weekly).sum())


def _units(lines: dict[str, Line], aim: Line) -> float:
    return lines[aim.offer.drug].units if aim.offer.drug in lines else 0.0


def _value(lines: dict[str, Line], supplier: str) -> float:
    return sum(line.units * line.offer.price for line in lines.values() if line.offer.supplier == supplier)


def _has_another(offered: list[Line]) -> bool:
    return any(line.units > NOTHING or not line.lacking for line in offered[1:])


def _as_good_from(suppliers: list[str], offered: list[Line]) -> bool:
    """Whether one of these suppliers would leave no more of the drug lacking than its best does, and waste none."""
    return any(
        line.offer.supplier in suppliers and line.lacking <= offered[0].lacking and line.units <= line.in_time
        for line in offered
    )
