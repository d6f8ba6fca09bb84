"""Compile a model once, set its variables from a first plan, mend what that breaks, and improve each goal in turn."""

import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from carechain.core.changes import flatten
from carechain.core.display.markup import count, listing
from carechain.core.edited import FirstPlan
from carechain.core.errors import InputError
from carechain.core.grouping import Grouping, groups_by_length
from carechain.core.model import Model
from carechain.core.result import Draft
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Program, Rows
from carechain.core.solvers.scaling import with_scaled_rows
from carechain.core.solvers.solver import Compiled
from carechain.methods.fix_and_optimise.neighbourhoods import Groups
from carechain.methods.fix_and_optimise.search import Search
from carechain.methods.fix_and_optimise.working_plan import Floats, Part, Separator, WorkingPlan

_SECONDS_TO_FINISH, _SECONDS_A_COLUMN = 0.6, 4e-7  # kept back from the limit, to read and verify the plan
_TIE_SHARE = 0.15  # of the time, for each objective that breaks ties
_NEXT_GOAL = 0.001  # what a goal weighs beside the one before it, while a plan is mended
_ROUNDED = 1e-3  # how far a first plan's figures may be from adding up
_PLAINLY_BROKEN = 0.5  # no rounding misses a row by as much
_BLOCK = 10  # integers to a group, in a model of single variables


class _Goal(NamedTuple):
    """An objective to minimise, and the row that holds it once it is settled."""

    cost: Floats
    offset: float
    row: int


def search(model: Model, options: Options, first: FirstPlan, repeatable: bool) -> Draft:
    """The best plan that the time allows, left in the model's variables."""
    solver, sign = options.solver or "highs", model._sign
    shortfall, ties = model._shortfall(), model._ties()
    before = [] if shortfall is None else [shortfall]
    compiled, program, goals = _compile(model, [*before, sign * model.objective.expr, *ties])
    kept_back = _SECONDS_TO_FINISH + _SECONDS_A_COLUMN * len(program.cost)
    options = options.step(max(options.remaining - kept_back, options.remaining / 2))
    options.interrupt.searching = True

    plan = _completed(compiled, program, model, first, options)
    searching = Search(plan, _groups(compiled, model), _separator(compiled, model), repeatable)
    if not first.values:
        searching.build(options.step(options.remaining / 2))
    if not searching.mend(options):
        compiled.assign(None)
        if searching.is_infeasible:
            return Draft("infeasible", solver)
        note = _on_broken_rows(compiled, model, searching.plan)
        return Draft("no_solution", solver, bound=None if before else first.bound, notes=[note])

    bound, is_least = first.bound, True
    if before:
        # The engine's bound is for plans that miss no more safety stock than its own, which is the least.
        goal, least = goals.pop(0), None
        if bound is not None and first.is_the_engines:
            least = plan.aimed_at(goal.cost, goal.offset).cost
        share = 0.5
        if model.first_goal and goal.cost @ searching.plan.x + goal.offset > 0:
            # A step that sees only this goal spends freely, so most of its way is gone with both in view.
            searching.improve(options.step(options.remaining / 2), -math.inf, until_stuck=True)
            share = 0.2
        is_least = _settle(searching, goal, options.step(share * options.remaining, gap=0), least)
        if searching.plan.cost > (least or 0) * (1 + 1e-6) + 1e-6:
            bound = None
    for_objective = options.step(options.remaining * (1 - _TIE_SHARE * len(ties)), quiet=not is_least)
    is_proven = _settle(
        searching,
        goals.pop(0),
        for_objective,
        None if bound is None else sign * bound,
        sign=sign,
        relaxes=first.has_cuts,
    )
    bound = sign * min(searching.bound, searching.plan.cost)
    for at, goal in enumerate(goals):
        _settle(
            searching, goal, options.step(options.remaining / (len(goals) - at)), -math.inf, until_stuck=True
        )

    compiled.assign(searching.plan.x)
    draft = Draft("feasible", solver, model.read_plan(), float(model.objective.value), cut_short=True)
    if not is_least:
        return replace(draft, notes=[model._shortfall_unproven])
    if is_proven:
        return replace(draft, status="optimal", bound=bound, cut_short=bool(ties))
    return replace(draft, bound=bound if math.isfinite(bound) else None)


def _compile(model: Model, in_order: list[Any]) -> tuple[Compiled, Program, list[_Goal]]:
    """Each goal is compiled as a row that is left open. The program's cost weighs them all, the first most."""
    rows = [goal <= 0 for goal in in_order]
    compiled = Compiled(cp.Problem(cp.Minimize(0), [*flatten(model.constraints), *rows]))
    program = compiled.program
    program.check_numbers()
    goals = []
    for row in compiled.rows(rows):
        goals.append(_Goal(program.matrix[[row]].toarray()[0], -program.row_upper[row], row))
        program.row_upper[row] = np.inf
    weighed = [_NEXT_GOAL**at * goal.cost / (np.abs(goal.cost).max() or 1) for at, goal in enumerate(goals)]
    return compiled, with_scaled_rows(replace(program, cost=np.sum(weighed, axis=0)))[0], goals


def _settle(searching: Search, goal: _Goal, options: Options, bound: float | None, **how: Any) -> bool:
    """Improve one goal, and hold it there. True if it is proven."""
    searching.plan = searching.plan.aimed_at(goal.cost, goal.offset)
    is_proven = searching.improve(options, bound, **how)
    searching.plan = searching.plan.held_at(goal.row)
    return is_proven


def _completed(
    compiled: Compiled, program: Program, model: Model, first: FirstPlan, options: Options
) -> WorkingPlan:
    """The first plan's values, with the rest solved for under the rules that its maker knew."""
    x, is_open = np.zeros(len(program.cost)), np.ones(len(program.cost), bool)
    for name, value in first.values.items():
        if compiled.has(variable := model._variable(name)):
            x[compiled.columns(variable)], is_open[compiled.columns(variable)] = value, False
    x = np.where(program.integer, x.round(), x).clip(program.lower, program.upper)
    whole_last = model._whole_last_in(compiled)
    program = replace(program, integer=program.integer & ~whole_last)
    plan = WorkingPlan.at(program, x, whole_last)
    if is_open.all():
        return plan
    unknown = compiled.rows(flatten({name: model.constraints[name] for name in first.unknown_rules}))
    is_binding = np.isfinite(program.row_upper)
    is_binding[unknown] = False
    # A variable of the user's own is in no other row, and is left to the mending.
    free = is_open & (abs(plan.by_column).T @ is_binding > 0)

    def attempts() -> Iterator[Part]:
        yield (part := plan.part(free, ignored=unknown))
        yield replace(part, tolerance=_ROUNDED)
        # A plan that breaks one of those rules, as a rule of thumb may, is filled in as nearly as it can be.
        nearly = replace(plan.aimed_at(np.zeros(len(x))), penalty=(plan.misses > 0).astype(float))
        yield nearly.part(free, ignored=unknown)

    for attempt in attempts():
        if (change := attempt.solve(options.step(options.remaining / 2)).change) is not None:
            return plan.changed(attempt.columns, change).aimed_at(program.cost)
    return plan


def _groups(compiled: Compiled, model: Model) -> dict[str, Groups]:
    def by_column(grouping: Grouping) -> Groups:
        first, second = np.full((2, len(compiled.program.cost)), -1)
        is_leg = np.zeros(len(first), bool)
        for name in grouping.axes:
            if compiled.has(variable := model._variable(name)):
                columns, ends = compiled.columns(variable), grouping._numbers(name, variable.shape)
                first[columns], second[columns], is_leg[columns] = ends[0], ends[-1], len(ends) == 2
        return Groups(grouping, first, second, is_leg)

    declared: Mapping[str, Grouping] = model.groups or groups_by_length(model._plain_variables)
    found = {name: by_column(grouping) for name, grouping in declared.items()}
    if useful := {name: groups for name, groups in found.items() if groups.count > 1}:
        return useful
    integer = compiled.program.integer
    blocks = np.where(integer, integer.cumsum() // _BLOCK, -1)
    return {"block": Groups(Grouping({}), blocks, blocks, np.zeros_like(integer))}


def _separator(compiled: Compiled, model: Model) -> Separator | None:
    finders = list(model._separators.values())
    if not finders:
        return None
    columns = {
        name: compiled.columns(each) for name, each in model._plain_variables.items() if compiled.has(each)
    }
    lock = threading.Lock()  # cvxpy is not safe on several threads

    def separate(x: Floats) -> Rows | None:
        values = SimpleNamespace(**{name: x[at] for name, at in columns.items()})
        with lock:
            broken = [constraint for find in finders for constraint in find(values)]
            rows = compiled.further_rows(broken) if broken else None
        if rows and not rows.misses(x).any():
            # The family may rely on a row that is being mended, as subtour cuts do on the degrees.
            if compiled.program.rows.misses(x).max() > _PLAINLY_BROKEN:
                return None
            raise InputError(
                "a lazy family returned constraints that the solution keeps, so it would never end"
            )
        return rows

    return separate


def _on_broken_rows(compiled: Compiled, model: Model, plan: WorkingPlan) -> str:
    broken = []
    for name, family in model.constraints.items():
        if rows := int(np.count_nonzero(plan.misses[compiled.rows(flatten({name: family}))])):
            broken.append(f"“{name}” in {count(rows, 'row')}")
    what = listing(broken) or "a lazy constraint"
    return f"The nearest that the search came still breaks {what}. That does not prove that no plan exists."
