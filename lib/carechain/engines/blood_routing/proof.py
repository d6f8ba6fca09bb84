"""The proof: ever tighter models, each bounded by cutting planes and then by a tree.

A model is asked only for a plan that beats the best known by more than the gap. If it has none, that is the
proof. All that steers this is counted work, never the clock, so a proof ends with the same plan on every run.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from carechain.blood_routing.case import Case
from carechain.blood_routing.plans import Stops
from carechain.core.errors import SolverError
from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import DEFAULT_GAP, Options
from carechain.core.solvers.program import Program, ProgramBuilder
from carechain.core.solvers.scip import Cut
from carechain.engines.blood_routing.cutting_planes import CuttingPlanes, counting_bound
from carechain.engines.blood_routing.decomposition import Windows
from carechain.engines.blood_routing.instance import Priced, best_of, is_small, plan_of, route_km
from carechain.engines.blood_routing.kernels.arrays import Floats, Instance
from carechain.engines.blood_routing.mixing import mixing_cuts
from carechain.engines.blood_routing.route_rows import Routes, add_routes
from carechain.engines.blood_routing.search import Search
from carechain.engines.blood_routing.stock_rows import Stock, add_stock
from carechain.engines.blood_routing.trees import WORK_PER_STEP_ROW, HighsTree, ScipTree, bound_of
from carechain.engines.blood_routing.visit_paths import add_visit_paths

_MOST_EDGES = 32_000  # over all periods, for a relaxation whose cuts settle in about ten seconds
_MOST_AGED = 600  # site-days times ages, up to which the exact model is tried first
_LOADING_SECONDS = 2e-5  # per matrix entry: a model with less time than this left cannot even begin
_SHORTEST_WINDOW = 7  # days; the ends of a shorter one lose about as much as its tree gains


@dataclass(frozen=True)
class _Model:
    program: Program
    costs: Floats
    """The cost of each column, also while the objective is the shortfall."""
    stock: Stock
    routes: Routes


class Proof:
    """After `run`, `best` is the best plan that is sure to come again, and `bound` limits the least cost."""

    def __init__(self, case: Case, data: Instance, search: Search, options: Options) -> None:
        self._case, self._data, self._search, self._options = case, data, search, options
        self.best: Priced | None = None
        self.bound: float | None = None
        """None until the least shortfall is known; infinite if no plan exists."""
        self.allowed = 0.0  # the shortfall of the plans in question; infinite while it is the objective
        self._lower = -math.inf
        self._work = 0.0

    def run(self) -> bool:
        """Whether the proof was finished in time."""
        if self._data.safety.any():
            self._advance()
            if self.best is None:  # mostly the safety stock can be met, and that is the quicker question
                finished = self._least_cost(0)
                if not finished or (self.best and not self.best.shortfall):
                    return finished
            if self.best is None or self.best.shortfall:
                self.bound = None
                self.allowed, self._lower = math.inf, 0
                if not self._settle():
                    return False
                if self.best is None:
                    self.bound = math.inf
                    return True
        return self._least_cost(self.best.shortfall if self.best else 0)

    def _least_cost(self, shortfall: float) -> bool:
        self.allowed, self._lower = shortfall, -math.inf
        self._advance(counting_bound(self._case, self._data), wait=False)
        return self._settle()

    def _settle(self) -> bool:
        for exact, periods in self._stages():
            if not self._has_time(5 * len(self._case.legs[0]) * periods):
                return False
            model = self._model(exact, periods)
            is_long = self._case.days >= 2 * _SHORTEST_WINDOW
            if is_long or not is_small(self._case):
                model, duals = self._cut(model)
            if periods == self._case.days and not self._is_settled():
                if not self._has_time(model.program.matrix.nnz):
                    return False
                if is_long and self._options.solver != "highs":
                    self._decompose(model, duals)
                if self._options.remaining and not self._is_settled():
                    self._branch(model)
            if self._is_settled():
                return True
            if not self._options.remaining:
                return False
        return True

    def _stages(self) -> Iterator[tuple[bool, int]]:
        """Whether each model is exact in its stock, and into how many periods it pools the days."""
        case, data = self._case, self._data
        if (periods := max(_MOST_EDGES // len(case.legs[0]), 1)) < case.days:
            yield False, periods
        if not data.ageless and case.daily_demand.size * case.ages > _MOST_AGED:
            yield False, case.days
        yield True, case.days

    def _has_time(self, entries: int) -> bool:
        loading = 0 if is_small(self._case) else _LOADING_SECONDS * entries
        return self._options.remaining > loading

    def _model(self, exact: bool, periods: int) -> _Model:
        case, data, builder = self._case, self._data, ProgramBuilder()
        stock = add_stock(builder, case, data, self.allowed, exact=exact)
        add_visit_paths(builder, case, data, stock)
        routes = add_routes(builder, case, data, stock, periods)
        program = builder.build(offset=data.fixed_cost)
        return _Model(self._with_objective(program, stock), program.cost, stock, routes)

    def _with_objective(self, program: Program, stock: Stock) -> Program:
        if self.allowed < math.inf:
            return program
        cost = np.zeros_like(program.cost)
        cost[stock.short] = 1
        return replace(program, cost=cost, offset=0.0)

    def _cut(self, model: _Model) -> tuple[_Model, Floats]:
        """The model with the cuts that hold up its linear relaxation, and that relaxation's duals."""
        separators: list[Callable[[Floats], Iterator[Cut]]] = [partial(model.routes.cuts, whole=False)]
        if len(model.routes.trips) == self._case.days:
            separators.append(mixing_cuts(self._case, self._data, model.stock, model.routes.trips))
        relaxation = CuttingPlanes(model.program, lambda x: [cut for find in separators for cut in find(x)])
        for bound, steps in relaxation.rounds(self._options):
            self._advance(bound, WORK_PER_STEP_ROW * steps, wait=False)
            if self._is_settled():
                break
        self._advance()
        return replace(model, program=relaxation.strengthened()), relaxation.duals

    def _decompose(self, model: _Model, duals: Floats) -> None:
        """Bound windows of days apart, ever fewer and longer."""
        count = self._case.days // _SHORTEST_WINDOW
        while count > 1 and self._options.remaining and not self._is_settled():
            windows = Windows(model.program, model.routes, model.stock, duals, count)
            for bound, work in windows.turns(self._options):
                self._advance(bound, work)
                if self._is_settled():
                    return
            if (x := windows.joined()) is not None:
                self._search.suggest(model.routes.stops(x), None)
            count //= 2

    def _branch(self, model: _Model) -> None:
        routes = model.routes
        least, stops = math.inf, None  # of the best solution so far
        if self._options.solver == "highs":
            tree: ScipTree | HighsTree = HighsTree(model.program, routes.cuts)
        else:
            tree = ScipTree(model.program, routes.cuts, *routes.watched(), heuristics=self.best is None)
        gap = self._options.gap / 2 if self.allowed < math.inf else 0.0  # a shortfall is proven exactly
        options = replace(self._options, gap=gap)
        while not (tree.done or self._is_settled()) and options.remaining:
            cutoff = self._cutoff()
            outcome, work = tree.turn(options, cutoff)
            if (
                outcome.x is not None
                and outcome.objective is not None
                and outcome.objective < min(cutoff, least)
            ):
                least, stops = outcome.objective, self._take(model, outcome.x)
            self._advance(min(bound_of(outcome), cutoff), work)
        if stops is not None and model.stock.sent is None and not self._is_settled():
            self.best = best_of(self.best, self._loaded(stops, options))

    def _take(self, model: _Model, x: Floats) -> Stops:
        """Keep a solution as a plan if the model is exact, and pass its routes on to the search."""
        stock, stops = model.stock, model.routes.stops(x)
        found = None
        if stock.sent is not None and np.allclose(x[stock.sent], x[stock.sent].round(), rtol=0, atol=1e-4):
            found = self._priced(stops, stock, x.round(), float(model.costs @ x))
        elif stock.sent is not None:
            # On fixed routes the loads are a network flow, so whole ones exist that cost no more.
            found = self._loaded(stops, Options(gap=0))
            if found is None:
                raise SolverError("the routes that were found admit no whole loads")
        self.best = best_of(self.best, found)
        self._search.suggest(stops, found)
        return stops

    def _loaded(self, stops: Stops, options: Options) -> Priced | None:
        """The best whole loads for routes that are settled."""
        case, data, builder = self._case, self._data, ProgramBuilder()
        stock = add_stock(builder, case, data, self.allowed, exact=True, whole=True)
        visited = np.zeros(stock.visit.shape)
        for (day, _), places in stops.items():
            sites = np.array(places, int) - 1
            visited[sites, day] = 1
            builder.row((1, stock.load[sites, day]), upper=data.capacity)
        driving = data.cost_per_km * sum(route_km(data.km, places) for places in stops.values())
        program = builder.build(offset=data.fixed_cost + driving)
        program.lower[stock.visit] = program.upper[stock.visit] = visited
        x = Highs(self._with_objective(program, stock), mip_max_nodes=1000).solve(options).x
        return None if x is None else self._priced(stops, stock, x.round(), float(program.cost @ x) + driving)

    def _priced(self, stops: Stops, stock: Stock, x: Floats, cost: float) -> Priced:
        shortfall = np.maximum(self._data.safety[1:] - x[stock.left], 0).sum()
        plan = plan_of(self._case, stops, x[stock.sent].astype(int))
        return Priced(float(shortfall), float(cost + self._data.fixed_cost), plan)

    def _cutoff(self) -> float:
        """What a solution must beat to be of use."""
        if self.best is None or self.best.shortfall > self.allowed:
            return math.inf
        if self.allowed == math.inf:
            return self.best.shortfall - 0.5  # it is a whole number
        # The default gap stands for none; and a hair of any other is kept back for rounding.
        gap = self._options.gap * (0.999 if self._options.gap > DEFAULT_GAP else 0.001)
        return self.best.cost - gap * abs(self.best.cost)

    def _is_settled(self) -> bool:
        return self._lower == math.inf or self._lower >= self._cutoff() - 1e-9 * abs(self._lower)

    def _advance(self, bound: float = -math.inf, work: float = 0, wait: bool = True) -> None:
        """Note a bound and the work that it took, and take the search's plans of as much work."""
        self._lower = max(self._lower, bound)
        self._work += work
        self.best = best_of(self.best, self._search.plan_after(self._work, at_least_one=wait))
        if self.allowed == math.inf:
            return
        self.bound = self._lower
        money = self._data.money
        # The bound is on plans with no more than the allowed shortfall, so it counts once one is known.
        if self.best and self.best.shortfall <= self.allowed:
            self._options.progress.report(self.best.cost * money, min(self.bound, self.best.cost) * money)
        elif not self._data.safety.any():
            self._options.progress.report(bound=self.bound * money)
