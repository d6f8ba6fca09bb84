"""Which variables the general search frees next. It learns which kinds of choice pay, and how large they can be."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from carechain.core.grouping import Grouping
from carechain.methods.fix_and_optimise.working_plan import Mask, Numbers, WorkingPlan

_NONE = -1
_MOST_COLUMNS = 60_000  # a kind of neighbourhood that cannot be smaller than this is not tried
_MEMORY = 20  # in steps of the usual work: by then a gain counts for a third
_EXPLORATION = 0.3  # the share of the work that is spread evenly over the kinds
_GROWTH = 1.3
_BACK_TO_MENDED = 0.6  # the share of the steps that go where a row was mended
_TO_THE_COSTLY = 0.6  # the share of the other steps that go where the plan spends
_TRIED_COST, _WALK = 0.5, 6  # what a draw leaves of a column's chance, and the rows that are walked from it
_TRIED, _TRIED_IN_MENDING = 0.8, 0.1  # what a step leaves of its groups' weights
_ROWS_AT_ONCE = 30


@dataclass
class Groups:
    """A `Grouping` by column. `second` is the other end of a leg, and else the same as `first`."""

    declared: Grouping
    first: Numbers
    second: Numbers
    is_leg: Mask

    def __post_init__(self) -> None:
        self.count = int(max(self.first.max(), self.second.max())) + 1
        self.has_legs = bool(self.is_leg.any())
        self.has_nearness = self.declared.distance is not None or self.declared.in_order
        self.weight = np.ones(self.count)

    def of(self, columns: Numbers) -> Numbers:
        ends = np.column_stack([self.first[columns], self.second[columns]]).ravel()
        return pd.unique(ends[ends != _NONE])

    def choose(self, size: int, urgent: Numbers, rng: np.random.Generator) -> Numbers:
        """The `urgent` groups, and then others by weight; or the first of those, with the groups near it."""
        ranked = pd.unique(np.append(urgent, np.argsort(rng.exponential(size=self.count) / self.weight)))
        if self.declared.distance is not None:
            away = np.asarray(self.declared.distance, float)[ranked[0], : self.count]
        elif self.declared.in_order:
            away = np.abs(np.arange(self.count) - ranked[0])
        else:
            return ranked[:size]
        # Now and then nearness counts for little, so that any two groups can meet.
        blurred = (away + 1e-9) * rng.lognormal(0, rng.choice([0.3, 0.3, 1.0]), self.count)
        blurred[ranked[0]] = -1
        return np.argsort(blurred)[:size]

    def columns_of(self, chosen: Numbers, in_use: Mask) -> Mask:
        """The chosen groups' columns, and those in no group.

        A stop cannot move unless the legs around it can, so those in use are free, and those that close its gap.
        """
        if not self.has_legs:
            return self._flags(np.append(chosen, _NONE))[self.first]
        inside, driven = self._flags(chosen), self.is_leg & in_use
        free = inside[self.first] | inside[self.second] | ((self.first == _NONE) & (self.second == _NONE))
        beside = self._flags(np.append(self.of(np.flatnonzero(free & driven)), _NONE))
        return free | driven | (self.is_leg & beside[self.first] & beside[self.second])

    def _flags(self, groups: Numbers) -> Mask:
        flags = np.zeros(self.count + 1, bool)  # the last is that of no group
        flags[groups] = True
        return flags


@dataclass(eq=False)
class Kind:
    """A kind of neighbourhood, such as many sites on few days, with what it has lately gained and spent."""

    sizes: dict[str, float]
    """How many groups it takes of each grouping."""
    grows_in_order: bool = True
    """It takes all groups of its first grouping before more of its second."""
    keeps_integers: bool = False
    gain: float = 0.0
    work: float = 0.0
    under_way: int = 0

    @property
    def effort(self) -> float:
        """In steps of the usual work. Some kinds must be large, such as a whole day, before they pay."""
        return 3.0 if self.grows_in_order and not self.keeps_integers else 1.0


@dataclass(frozen=True)
class Neighbourhood:
    kind: Kind
    chosen: dict[str, Numbers]
    free: Mask
    is_for_mending: bool


class Neighbourhoods:
    def __init__(self, groupings: Mapping[str, Groups], plan: WorkingPlan) -> None:
        self.groupings, self._rng = groupings, np.random.default_rng(0)
        self._untried = np.ones(len(plan.x))
        self.mended = self._rows_waiting = np.zeros(0, int)
        # A grouping of quantities alone, such as by product, says nothing of which choices to free.
        of_choices = [
            name for name, groups in groupings.items() if (groups.first[plan.program.integer] >= 0).any()
        ]
        kinds = [Kind({one: 2, other: 2}, False) for one, other in itertools.combinations(of_choices, 2)]
        kinds += [Kind({one: 3, other: 1}) for one, other in itertools.permutations(of_choices, 2)]
        kinds = kinds or [Kind(dict.fromkeys(of_choices or groupings, 1))]
        if np.mean(plan.program.integer) < 0.5:
            of_quantities = [name for name in groupings if name not in of_choices] or groupings
            kinds = [Kind({name: 2}, keeps_integers=True) for name in of_quantities] + kinds
        least = [self._of(kind, plan).free.sum() for kind in kinds]
        most = max(_MOST_COLUMNS, least[-1])
        self._kinds = [kind for kind, columns in zip(kinds, least, strict=True) if columns <= most]

    def next(self, plan: WorkingPlan, usual_work: float) -> Neighbourhood:
        """The kinds share the work by what each has lately gained for it. The one furthest behind goes next."""
        rates = np.array([kind.gain / (kind.work or 1) for kind in self._kinds]) + 1e-300
        shares = _EXPLORATION / len(rates) + (1 - _EXPLORATION) * rates / rates.sum()
        had = [kind.work + kind.under_way * usual_work for kind in self._kinds]
        kind = self._kinds[np.argmin(had / shares)]
        kind.under_way += 1
        return self._of(kind, plan)

    def learn(self, tried: Neighbourhood, gain: float, work: float, usual_work: float) -> None:
        """A step that was too much work shrinks its kind, and one that was easy widens it."""
        for kind in self._kinds:
            kept = math.exp(-work / (_MEMORY * usual_work))
            kind.gain, kind.work = kept * kind.gain, kept * kind.work
        kind = tried.kind
        kind.gain, kind.work, kind.under_way = kind.gain + gain, kind.work + work, kind.under_way - 1
        if work > kind.effort * usual_work:
            factor, names = 1 / _GROWTH, [name for name in reversed(kind.sizes) if kind.sizes[name] > 1]
        else:
            factor, names = (
                _GROWTH,
                [name for name in kind.sizes if kind.sizes[name] < self.groupings[name].count],
            )
        if names:
            name = names[0] if kind.grows_in_order else names[self._rng.integers(len(names))]
            kind.sizes[name] = min(max(kind.sizes[name] * factor, 1), self.groupings[name].count)
        for name, chosen in tried.chosen.items():
            weight = self.groupings[name].weight
            if tried.is_for_mending:  # a group gives what it can at once, so the others are next
                weight[chosen] = np.maximum(_TRIED_IN_MENDING * weight[chosen], 1e-6)
                weight /= weight.max()
            else:
                weight[chosen] = np.maximum(_TRIED * weight[chosen], 1 if gain else 0.01)

    def start_afresh(self) -> None:
        """For a new objective."""
        for kind in self._kinds:
            kind.gain, kind.work, kind.under_way = 0, 0, 0
        for groups in self.groupings.values():
            groups.weight[:] = 1

    def _of(self, kind: Kind, plan: WorkingPlan) -> Neighbourhood:
        sizes = {name: round(size) for name, size in kind.sizes.items()}
        # Where groups are chosen by nearness, only the first row would count.
        unordered = max(
            (size for name, size in sizes.items() if not self.groupings[name].has_nearness), default=1
        )
        around = self._columns_around(plan, self._rows_in_turn(plan, unordered))
        if not len(around) and self._rng.random() < _TO_THE_COSTLY:
            around = self._around_a_cost(plan)
        chosen, free = {}, ~plan.program.integer if kind.keeps_integers else np.ones(len(plan.x), bool)
        # Legs come last, since only those of the chosen days or vehicles are in the way.
        for name in sorted(sizes, key=lambda name: self.groupings[name].has_legs):
            groups = self.groupings[name]
            chosen[name] = groups.choose(sizes[name], groups.of(around), self._rng)
            free &= groups.columns_of(chosen[name], free & (plan.x != 0) if groups.has_legs else free)
        return Neighbourhood(kind, chosen, free, len(plan.broken_rows) > 0)

    def _around_a_cost(self, plan: WorkingPlan) -> Numbers:
        """A column drawn by what it now costs, less each time, and a short walk from it along its rows.

        A shortage has no van and no day of its own, but a delivery that could end it has, and is a row or two away.
        """
        spent = np.abs(plan.program.cost * plan.x) * self._untried
        if not spent.any():
            return np.zeros(0, int)
        walk = [self._rng.choice(len(spent), p=spent / spent.sum())]
        self._untried[walk[0]] = max(_TRIED_COST * self._untried[walk[0]], 0.01)
        by_row, by_column, column = plan.program.matrix, plan.by_column, walk[0]
        for _ in range(_WALK):
            rows = by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]
            if not len(rows):
                break
            chances = 1 / (by_row.indptr[rows + 1] - by_row.indptr[rows]) ** 2
            row = self._rng.choice(rows, p=chances / chances.sum())
            walk += list(self._rng.permutation(by_row.indices[by_row.indptr[row] : by_row.indptr[row + 1]]))
            column = walk[-1]
        return np.array(walk)

    def _rows_in_turn(self, plan: WorkingPlan, count: int) -> Numbers:
        """Some of the broken rows. Mending is hasty, so later it is often some of those that were broken."""
        if len(plan.broken_rows):
            self._rows_waiting = self._rows_waiting[plan.misses[self._rows_waiting] > 0]
        elif self._rng.random() > _BACK_TO_MENDED:
            return np.zeros(0, int)
        if not len(self._rows_waiting):
            self._rows_waiting = self._rng.permutation(
                plan.broken_rows if len(plan.broken_rows) else self.mended
            )
        count = min(count, _ROWS_AT_ONCE)
        rows, self._rows_waiting = np.split(self._rows_waiting, [count])
        if not len(rows):
            return rows
        return np.resize(rows, count)  # one long row, such as a budget, has many groups to offer

    def _columns_around(self, plan: WorkingPlan, rows: Numbers) -> Numbers:
        """For each row, one of its columns, and the columns most closely tied to that.

        An order's size has no week of its own, but the choice to order, beside it in a short row, has.
        """
        by_row, by_column, around = plan.program.matrix, plan.by_column, [np.zeros(0, int)]
        for row in rows:
            if (column := self._column_in(plan, row)) is not None:
                its_rows = by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]
                lengths = by_row.indptr[its_rows + 1] - by_row.indptr[its_rows]
                shortest = its_rows[np.argmin(np.where(lengths > 1, lengths, np.inf))]
                around += [np.array([column]), by_row[[shortest]].nonzero()[1]]
        return np.concatenate(around)

    def _column_in(self, plan: WorkingPlan, row: int) -> int | None:
        """Drawn by its part in the row, so that a budget is mended at the dearest orders, and by its group's weight."""
        entries = plan.program.matrix[[row]]
        entries.eliminate_zeros()
        if not len(columns := entries.indices):
            return None
        chances = np.abs(entries.data * plan.x[columns]) + 1e-30
        for groups in self.groupings.values():
            if not groups.has_nearness:
                chances *= np.append(groups.weight, 1)[groups.first[columns]]
        return int(self._rng.choice(columns, p=chances / chances.sum()))
