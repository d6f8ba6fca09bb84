"""Column generation: finds the sets of orders that the master's prices call for, until there are none."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from carechain.engines.organ_transport.annealing import Annealer
from carechain.engines.organ_transport.day import Day, Tour, narrowed
from carechain.engines.organ_transport.kernels.labels import BEST, SETS, WORD
from carechain.engines.organ_transport.labelling import Found, Labelling, Rule
from carechain.engines.organ_transport.master import Columns, Master, Prices
from carechain.engines.organ_transport.progress import TooLarge
from carechain.engines.organ_transport.set_partitioning import NEGLIGIBLE, Node, Prover

_COLUMNS_PER_SEARCH = 40
# The best prices' weight beside the master's, lowered whenever no column comes of it.
_SMOOTHING = (0.8, 0.4, 0.0)
_HEADROOM = 0.005  # of the master's value: smoothed prices may undervalue a column that it needs
_QUICK_PRICING = 600_000  # work: where the first labellings take more, branch and price would need too many
# How near each way of pricing must come to the master's value. A subset's bound is soon outdone by a larger one's.
_CLOSE, _ROUGH = 0.001, 0.003
_QUICK_ORDERS = 20  # up to which an exact labelling is quicker than thorough heuristics
_DUAL_SHARE = 0.4  # of the duals to come, on which a heuristic labelling counts: more costs what it saves
_SAMPLES, _WORK_PER_ROUND = 40, 15  # of the annealing of one tour
_HEAT = (0.5, 0.1)  # of the usual price

_Finder = Callable[[int, Prices, float], Columns]
"""Given a kind, prices and a ceiling, sets of orders whose cost less their worth is low."""


class ColumnGeneration:
    """By exact labelling alone, which suits narrow windows.

    Prices are smoothed towards the best so far (Wentges, 1997), since the master's own swing widely.
    """

    def __init__(self, labelling: Labelling, master: Master, proof: Prover, tours: Iterable[Tour]) -> None:
        self._labelling, self.master = labelling, master
        self._effort, self._progress = proof.effort, proof.progress
        self._leavings = Columns.of(labelling.day.leavings(), len(labelling.day.orders))
        master.add(Columns.joined([Columns.of(list(tours), len(labelling.day.orders)), self._leavings]))
        self._with_leg = np.zeros((len(labelling.day.kinds), *labelling.day.shortest.shape))
        """By kind and leg, a bound on the plans that drive it."""

    def _run(self, node: Node, kind: int, prices: Prices, ceiling: float) -> Found:
        legs = self._with_leg[kind] < self._progress.target
        return self._labelling.run(kind, BEST, ceiling, prices.order, rules=_rules(node, prices), legs=legs)

    def rule_out_legs(self, node: Node) -> None:
        """Find the legs that no better plan drives. The node must be the only one left."""
        assert node.prices
        value, target = node.prices.value(node.fleet), self._progress.target
        for kind in node.fleet.in_use():
            price, ceiling = node.prices.kind[kind], node.prices.kind[kind] + target - value
            guide = self._run(node, kind, node.prices, ceiling).as_guide(ceiling, self._effort)
            self._with_leg[kind] = np.maximum(
                self._with_leg[kind], value - price + np.array(guide.terms.through)
            )

    def _stages(self, node: Node) -> Sequence[tuple[_Finder, float]]:
        """Ways to find columns, of which the last is exact, and how near to the master's value each must come."""

        def find(kind: int, prices: Prices, ceiling: float) -> Columns:
            with self._effort.at_most(_QUICK_PRICING if node.prices is None else math.inf):
                found = self._run(node, kind, prices, ceiling)
            return _priced(found, prices, 5 * _COLUMNS_PER_SEARCH)

        return [(find, 0.0)]

    def tighten(self, node: Node) -> Iterator[Node]:
        """Add columns until the bound is near the master's value or the target. Yields the node as its bound rises."""
        master, fleet, stages = self.master, node.fleet, self._stages(node)
        duals = master.solve(fleet)
        even = np.full(len(duals.order), min(duals.value(fleet), self._progress.target) / len(duals.order))
        centre = node.prices.on_cuts(master.cuts) if node.prices else duals._replace(order=even)
        for stage, (find, tolerance) in enumerate(stages):
            best, misses = -math.inf, 0
            while misses < len(_SMOOTHING):
                value = duals.value(fleet)
                if best >= min(self._progress.target, value * (1 - tolerance) - NEGLIGIBLE):
                    break
                starts_later_stage = stage > 0 and best == -math.inf
                weight = 1.0 if starts_later_stage else _SMOOTHING[misses]
                prices, columns = self._price(node, find, centre.mixed(duals, weight), weight * value)
                if prices.value(fleet) > best:
                    best, centre = prices.value(fleet), prices
                    if stage == len(stages) - 1:
                        node = replace(node, bound=max(node.bound, best), prices=prices)
                        yield node
                reduced = duals.reduced(columns)
                entering = np.flatnonzero(reduced < -NEGLIGIBLE)
                if len(entering):
                    entering = entering[np.argsort(reduced[entering], kind="stable")]
                    master.add(columns.take(entering[:_COLUMNS_PER_SEARCH]))
                    duals = master.solve(fleet)
                elif weight < 1:
                    misses += 1

    def _price(self, node: Node, find: _Finder, prices: Prices, scale: float) -> tuple[Prices, Columns]:
        """New columns, and each kind's price lowered to its least cost less worth among all that are known."""
        known, parts = self.master.columns, []
        least = np.zeros(len(prices.kind))
        values = np.where(known.obey(node.pairs), known.cost - prices.worth(known.orders), math.inf)
        for kind in np.flatnonzero(node.fleet.most).tolist():
            lowest = values[known.kind == kind].min(initial=math.inf)
            ceiling = min(prices.kind[kind], lowest) + _HEADROOM * abs(scale)
            least[kind] = min(ceiling, lowest)
            # A kind that leaves an order has its one column already.
            if kind < node.fleet.driven:
                parts.append(columns := find(kind, prices, ceiling))
                least[kind] = (columns.cost - prices.worth(columns.orders)).min(initial=least[kind])
        return prices._replace(kind=least), Columns.joined([known.take(np.arange(0)), *parts])

    def within(self, node: Node, top: float, labelling: Labelling) -> Columns:
        """Every set that could be in a plan of the node below `top`, by a labelling of this day or a stricter one."""
        assert node.prices
        prices, parts = node.prices, [self._leavings]
        for kind in node.fleet.in_use():
            ceiling = prices.kind[kind] + top - prices.value(node.fleet) + NEGLIGIBLE
            guide = self._run(node, kind, prices, ceiling).as_guide(ceiling, self._effort)
            rules, legs = _rules(node, prices), self._with_leg[kind] < self._progress.target
            found = labelling.run(kind, SETS, ceiling, prices.order, rules=rules, legs=legs, guide=guide)
            parts.append(_priced(found, prices))
        return Columns.joined(parts)


class WideColumnGeneration(ColumnGeneration):
    """For wide windows, where an exact labelling takes seconds: cheaper ways go first. The day must be droppable.

    An ambulance may go out with no order, as one may in what is left of a plan once orders are dropped.
    """

    def __init__(self, day: Day, steps: Sequence[float], proof: Prover, tours: Iterable[Tour]) -> None:
        master = Master(day, 2 * proof.progress.target, proof.effort)
        super().__init__(
            Labelling(day.without_long_limits(), steps, proof.effort, wide=True), master, proof, tours
        )
        fixed = np.array([*(kind.fixed for kind in day.kinds), *day.forfeits])
        master.add(Columns(np.arange(len(fixed)), np.zeros((len(fixed), len(day.orders)), bool), fixed))
        self._is_whole_day = len(day.orders) == len(proof.day.orders)
        self.last_work = 0.0
        """The most that one exact labelling has taken."""

    def _stages(self, node: Node) -> Sequence[tuple[_Finder, float]]:
        size = len(self._labelling.day.orders)
        stages: list[tuple[_Finder, float]] = [(partial(self._annealed, size**2), _ROUGH)]
        if size > _QUICK_ORDERS:
            stages.append((partial(self._annealed, 5 * size**2), _CLOSE))
            stages.append((partial(self._labelled, _DUAL_SHARE), _CLOSE))
        stages.append((partial(self._labelled, 1.0), _CLOSE if self._is_whole_day else _ROUGH))
        return stages

    def _labelled(self, dual_share: float, kind: int, prices: Prices, ceiling: float) -> Columns:
        # An order that would pay more than its price is better dropped.
        most = np.maximum(prices.order, 0)
        before = self._effort.spent
        labelling = Labelling(narrowed(self._labelling.day, most), [most.mean() / 4], self._effort, wide=True)
        found = labelling.run(kind, BEST, ceiling, prices.order, dual_share=dual_share)
        self.last_work = max(self.last_work, self._effort.spent - before)
        return _priced(found, prices, 5 * _COLUMNS_PER_SEARCH)

    def _annealed(self, rounds: int, kind: int, prices: Prices, ceiling: float) -> Columns:
        """The search, for one ambulance that forfeits the price of each order that it leaves."""
        day, effort, tours = self._labelling.day, self._effort, dict[Tour, None]()
        alone = replace(day, kinds=[day.kinds[kind]._replace(fixed=0.0, members=(0,))])
        annealer = Annealer(alone, effort.runtime, [], int(effort.spent), prices.order, 1.0)
        annealer.set_heat(*_HEAT, rounds, float(abs(prices.order).mean()))
        for _ in range(_SAMPLES):
            annealer.run(rounds // _SAMPLES + 1)
            effort.spend(_WORK_PER_ROUND * rounds // _SAMPLES)
            tours |= {
                Tour(cost + day.kinds[kind].fixed, kind, route): None for cost, _, route in annealer.current
            }
        return Columns.of(list(tours), len(day.orders))


def _rules(node: Node, prices: Prices) -> list[Rule]:
    pairs = [((one, other), 0.0 if together else math.inf, together) for one, other, together in node.pairs]
    cuts = [
        (cut, -price, False)
        for cut, price in zip(prices.cuts.tolist(), prices.cut.tolist(), strict=True)
        if price
    ]
    if len(cuts) + len(pairs) > WORD:
        raise TooLarge
    return [*cuts, *pairs]


def _priced(found: Found, prices: Prices, count: int | None = None) -> Columns:
    columns = found.columns(count)
    return columns._replace(cost=columns.cost + prices.worth(columns.orders))
