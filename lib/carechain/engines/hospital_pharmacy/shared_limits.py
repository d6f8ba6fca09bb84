"""The limits that all drugs share under the purchasing rules, and the master program that puts a price on each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from carechain.core.errors import SolverError
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import ProgramBuilder
from carechain.core.solvers.solver import solve_program
from carechain.engines.hospital_pharmacy.drug import Flags, Floats, Ints, dot
from carechain.engines.hospital_pharmacy.hospital import Hospital
from carechain.engines.hospital_pharmacy.lot_sizing import LotSizing
from carechain.engines.hospital_pharmacy.objective import Objective, Totals
from carechain.engines.hospital_pharmacy.pricing import Column, Prices
from carechain.hospital_pharmacy.purchasing import conflicts

Columns = Sequence[Sequence[Column]]
"""Each drug's plans."""

FORBIDDING = 100.0
"""What passing a limit costs, in multiples of the money that is at stake."""
MENDING = 3.0
"""What the general search may have to pay to mend a limit, likewise."""
_MOST_SWAPS = 2000  # plans on offer besides the leading ones
_MOST_REBATE = 0.2  # of a price, for an order that is below its minimum: no drug may be bought at a profit
_KEPT = 1e-9  # of a limit
_NO_PRICE = 1e-8  # stands for a price of 0, so that any line shows in its order's value
_FIRST_WEIGHT, _RISES = 0.02, 40  # of passing a limit while plans are swapped, and how often it may double


@dataclass(frozen=True, eq=False)
class Aim:
    """What the master minimises."""

    objective: Objective
    money_at_stake: float
    """The most that a unit of money can do for the objective."""
    shortfall: Floats
    """By drug: the money that missing a unit of safety stock for a week costs."""

    def penalties(self, columns: Columns) -> Floats:
        """By column, drug after drug: what it pays for that."""
        pairs = zip(self.shortfall, columns, strict=True)
        return np.array([price * column.shortfall for price, own in pairs for column in own])


@dataclass(frozen=True, eq=False)
class Blend:
    """The master's answer. `prices` are for a drug's own totals, and `duals` for the shared rows."""

    value: float
    prices: Prices
    duals: Floats
    excess: Floats
    """By row, how far the blend is from its limit."""
    leading: list[Column]

    @property
    def keeps_limits(self) -> bool:
        return not self.excess.any()


class SharedLimits:
    """Rows for each budget, each storage and week, and the value of each supplier's order in each week.

    `budgets`, `storages` and `orders` are their numbers, and `rows` has them by drug, over the columns of its LP.
    """

    def __init__(self, hospital: Hospital, models: Sequence[LotSizing]) -> None:
        case = hospital.case
        rules = case.purchasing
        self.hospital, self._spare_h, self._budget_weeks = (
            hospital,
            hospital.most_spare_h(),
            rules.budget_weeks,
        )
        sizes = [
            len(rules.budgets),
            len(rules.storages) * case.weeks,
            len(case.suppliers) * case.weeks,
        ]
        self.budgets, storages, orders = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self.storages, self.orders = storages.reshape(-1, case.weeks), orders.reshape(-1, case.weeks)
        self.most = np.full(sum(sizes), np.inf)
        self.most[self.budgets], self.most[self.storages] = (
            rules.budgets["amount"],
            rules.storages[["capacity"]],
        )
        self.least, self.fee = np.zeros((2, sum(sizes)))
        self.least[self.orders] = rules.min_order_values[:, None]
        self.fee[self.orders] = rules.order_costs[:, None]
        self.seller = case.positions("supplier", case.offers)
        self.price = case.offers["price"].to_numpy().clip(min=_NO_PRICE)
        self.volumes = volumes = rules.volumes.toarray()
        self.rows = [
            self._rows_of(model, volumes[:, at], rules.on_delivery[at]) for at, model in enumerate(models)
        ]
        # In money, a volume is worth the stock that fills it.
        filled = dot(volumes, [drug.unit for drug in hospital.drugs])
        worth = dot(volumes > 0, [drug.weekly_spend for drug in hospital.drugs])
        self.in_money = np.ones(sum(sizes))
        self.in_money[self.budgets] = conflicts.urgency(case)
        self.in_money[self.storages] = (np.where(worth, worth, 1) / np.where(filled, filled, 1))[:, None]

    def _rows_of(self, model: LotSizing, volume: Floats, on_delivery: bool) -> sp.csr_array:
        orders, unit = model.drug.orders, model.drug.unit
        budget, order = np.nonzero(self._budget_weeks[:, orders.placed])
        entries: list[tuple[Ints, Ints, Floats]] = [
            (self.budgets[budget], model.q[order], orders.price[order]),
            (self.orders[self.seller[orders.offer], orders.placed], model.q, unit * self.price[orders.offer]),
        ]
        weeks, stock = model.stored(on_delivery)
        for storage in np.flatnonzero(volume):
            entries.append(
                (self.storages[storage, weeks], stock, np.full(len(stock), unit * volume[storage]))
            )
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        return sp.csr_array((values, (rows, columns)), shape=(len(self.most), len(model.cost)))

    def loads(self, columns: Columns) -> Floats:
        """By column, drug after drug, and by row."""
        return np.array(
            [rows @ column.values for rows, own in zip(self.rows, columns, strict=True) for column in own]
        )

    def load_of(self, plan: Sequence[Column]) -> Floats:
        """By row, with one column for each drug."""
        return np.asarray(self.loads([[column] for column in plan]).sum(axis=0))

    def misses(self, load: Floats) -> Floats:
        """By row, how far a load is from its limit. An order that is too small may grow, or go."""
        under = np.minimum(load, self.least * (1 - _KEPT) - load)
        return np.maximum(under, load - self.most * (1 + _KEPT)).clip(min=0)

    def in_words(self, excess: Floats) -> str:
        return conflicts.on_misses(
            self.hospital.case, excess[self.budgets], excess[self.storages], excess[self.orders]
        )

    def worth(self, prices: Prices, duals: Floats) -> float:
        """Of the spare hours, the budgets and the storages, at the prices of a blend without a calendar."""
        return float(dot(prices.hours, self._spare_h) + dot(duals[duals > 0], self.most[duals > 0]))

    def shares_of_fees(self, plan: Sequence[Column]) -> list[Floats]:
        """For each drug, by column: its part of a supplier's order cost, by what the plan buys of it there.

        A supplier's parts add up to no more than its order cost, so a bound that charges them still holds.
        """
        bought = self.loads([[column] for column in plan])[:, self.orders].sum(axis=2)
        parts = self.fee[self.orders[:, 0]] * bought / bought.sum(axis=0).clip(min=_NO_PRICE)
        fees = [np.zeros(len(column.values)) for column in plan]
        for fee, column, own in zip(fees, plan, parts, strict=True):
            fee[column.model.y] = own[self.seller[column.model.drug.orders.offer]]
        return fees

    def blend(self, aim: Aim, columns: Columns, calendar: Flags | None, strictness: float) -> Blend:
        """The Dantzig-Wolfe master. A `calendar` says when each supplier gets an order; without one, any will do."""
        lower, upper = np.full(len(self.most), -np.inf), self.most.copy()
        if calendar is not None:
            lower[self.orders[calendar]], upper[self.orders[~calendar]] = self.least[self.orders[calendar]], 0
        builder, flat = ProgramBuilder(), [column for own in columns for column in own]
        weights, totals = builder.variables(len(flat)), Totals(builder, aim.objective, self.hospital.scale)
        totals.define(
            [([column.cost for column in flat] + aim.penalties(columns), weights)],
            [(np.array([column.shortage for column in flat]), weights)],
            [(np.array([column.hours for column in flat]).T, weights)],
            self._spare_h,
            self.hospital.case.overtime_cost,
        )
        penalty = aim.money_at_stake * self.in_money * np.where(upper == 0, 10 * FORBIDDING, strictness)
        over, under = slack = builder.variables((2, len(lower)), cost=penalty / totals.unit)
        rows = builder.rows(len(lower), (-1, over), (1, under), lower=lower, upper=upper)
        choices, loads = builder.rows(len(columns), lower=1, upper=1), self.loads(columns)
        program, sizes, (of, row) = builder.build(), [len(own) for own in columns], np.nonzero(loads)
        cells = np.append(rows[row], choices.repeat(sizes)), np.append(of, weights)
        entries = sp.csr_array((np.append(loads[of, row], np.ones(len(flat))), cells), program.matrix.shape)
        solved = solve_program(replace(program, matrix=program.matrix + entries), Options())
        if solved.x is None or solved.duals is None:
            raise SolverError(f"an LP that always has an optimum came back {solved.status}")

        prices, duals = totals.prices(solved), -solved.duals[rows] * totals.unit
        duals = np.where(upper < np.inf, duals.clip(min=0), duals.clip(max=0) * (lower > 0))
        paid = prices.cost + dot(self._budget_weeks.T, duals[self.budgets])
        rebates = np.maximum(duals[self.orders], -_MOST_REBATE * paid)
        duals[self.orders] = np.where(upper[self.orders] == 0, penalty[self.orders], rebates)
        by_drug = np.split(solved.x[weights], np.cumsum(sizes)[:-1])
        return Blend(
            float(solved.objective or 0) * totals.unit,
            prices,
            duals,
            np.where(solved.x[slack] > 1e-6, solved.x[slack], 0).sum(axis=0),
            [own[int(shares.argmax())] for own, shares in zip(columns, by_drug, strict=True)],
        )

    def choose(self, aim: Aim, columns: Columns, blend: Blend) -> list[Column]:
        """One plan for each drug: from the blend's leading ones, swap one at a time while that gains.

        Where no swap gains and a limit is still passed, that limit weighs twice as much (Morris 1993).
        """
        flat, loads = [column for own in columns for column in own], self.loads(columns)
        drug = np.repeat(np.arange(len(columns)), [len(own) for own in columns])
        values = [column.value(blend.prices) for column in flat] + blend.prices.cost * aim.penalties(columns)
        is_leading, priced = (
            np.isin(list(map(id, flat)), list(map(id, blend.leading))),
            values + dot(loads, blend.duals),
        )
        likeliest = np.argsort(
            priced - priced[is_leading][drug] + np.where(is_leading, np.inf, 0), kind="stable"
        )
        kept = np.append(np.flatnonzero(is_leading), likeliest[: min(_MOST_SWAPS, len(flat) - len(columns))])
        drug, loads, values, chosen = drug[kept], loads[kept], values[kept], np.arange(len(columns))
        money = blend.prices.cost + blend.duals[self.budgets].max(initial=0) or aim.money_at_stake
        weights = _FIRST_WEIGHT * money * self.in_money + np.abs(blend.duals) * (self.most < np.inf)
        nearest, least = chosen, np.inf

        def penalty(load: Floats) -> Floats:
            return np.asarray(dot(self.misses(load), weights) + blend.prices.cost * dot(load > 0, self.fee))

        for _ in range(_RISES):
            while True:
                load, now = loads[chosen].sum(axis=0), chosen[drug]
                gains = values[now] - values + penalty(load) - penalty(load - loads[now] + loads)
                if gains.max() <= 1e-9 * (values[chosen].sum() + penalty(load)):
                    break
                chosen[drug[gains.argmax()]] = gains.argmax()
            missed = self.misses(load)
            if not missed.any():
                nearest = chosen
                break
            if (value := values[chosen].sum() + MENDING * money * dot(missed, self.in_money)) < least:
                nearest, least = chosen.copy(), value
            weights[missed > 0] *= 2
        return [flat[at] for at in kept[nearest]]
