"""Solving a model that may have been edited: whole if it is small, and else by the general search."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from carechain.core import solving
from carechain.core.changes import Changes, assign, flatten
from carechain.core.conflicts import conflict_note
from carechain.core.definition import deferred
from carechain.core.engine import without_rules
from carechain.core.result import Draft
from carechain.core.shortcuts import widened, with_cuts, without_false_order, without_order
from carechain.core.solvers.options import Options, relative_gap
from carechain.core.solvers.solver import Compiled, solve_program
from carechain.core.study import packaged_study

# A solver lets a millionth of a big-M through a closed gate, so the second is tried only before "infeasible" is said.
_HEADROOM = (100, 100_000)
_LEAK = 1e-4
_CONFLICT_SECONDS = 30.0
_SECONDS_WITHOUT_LIMIT = 100.0  # what the shares are of, if there is no limit
_MOST_COLUMNS = 50_000
_RULE_OF_THUMB, _NO_SOLVER = "a rule of thumb", "none"

_search = deferred("carechain.methods.fix_and_optimise.on_model", "search")


class _Shares(NamedTuple):
    """Of the time limit. The search has the rest."""

    whole: float
    engine: float


# The larger the model, the less the search can add to the engine's plan.
_SMALL, _MEDIUM, _LARGE = _Shares(0.6, 0.1), _Shares(0.04, 0.12), _Shares(0, 0.4)


@dataclass(frozen=True)
class FirstPlan:
    """Where the search starts: values of some variables by name, and any bound that holds for the model."""

    values: dict[str, Any] = field(default_factory=dict)
    unknown_rules: tuple[str, ...] = ()
    """The model's families that the plan was made without."""
    bound: float | None = None
    is_the_engines: bool = False
    has_cuts: bool = False
    """The model's LP may then give a better bound."""


class _ForFirstPlan(solving.Task):
    explains = False


def best_plan(model: Any, changes: Changes, options: Options, wishes: solving.Wishes) -> Draft:
    """`changes` is how the model differs from its study's own."""
    wider = widened(without_false_order(model, changes), changes, _HEADROOM[0])
    draft = whole_or_searched(model, wider, changes, options, wishes)
    if draft.status != "infeasible" or draft.notes:
        return draft
    if (widest := widened(wider, changes, _HEADROOM[1])) is not wider:
        again = whole_or_searched(model, widest, changes, options, wishes)
        leaks = again.tables and not all(rule.value(_LEAK) for rule in flatten(widest.constraints))
        if again.status != "infeasible" and not leaks:
            return again
    return replace(draft, notes=[conflict_note(widest, changes.added, options.step(_CONFLICT_SECONDS))])


def whole_or_searched(
    as_written: Any, model: Any, changes: Changes, options: Options, wishes: solving.Wishes
) -> Draft:
    """`model` is without the study's shortcuts, which are no change that the engine need know of."""
    without_cuts, model = model, with_cuts(model, changes)
    variables = model.problem().variables()
    following = {model._variable(name).id for name in model.whole_last}
    choices = [each for each in variables if each.id not in following]
    integers = sum(each.size for each in choices if each.attributes["boolean"] or each.attributes["integer"])
    shares = _SMALL
    if integers > model.most_integers:
        shares = _MEDIUM if sum(each.size for each in variables) <= _MOST_COLUMNS else _LARGE
    has_all_the_time = shares is _SMALL and (options.time_limit is None or model.most_integers == math.inf)
    if not integers or wishes.search is False or (has_all_the_time and not wishes.search):
        return model._run(options)

    limit, whole = options.time_limit or _SECONDS_WITHOUT_LIMIT, Draft("no_solution", "none")
    if shares.whole and not wishes.search:
        share = options.step(shares.whole * limit)
        whole = model._run(share)
        # A proof that used up its share may have left no time to break ties, such as a rationed plan's safety stock.
        is_final = whole.status == "optimal" and (share.remaining > 0 or not model._ties())
        if is_final or whole.status == "infeasible" or (whole.tables and options.remaining <= 0):
            return whole
    values = {variable: variable.value for variable in variables}
    starting = options.step(shares.engine * limit, quiet=True)
    found, beyond = _first_plan(as_written, changes, starting, wishes)
    if found.status == "infeasible" and beyond.only_restrict:
        reasons = [note for note in found.notes if note not in model.case.notes]
        if beyond:
            reasons.insert(0, "The case has no plan even without added rules.")
        return Draft("infeasible", found.solver, notes=reasons)

    unsearched = whole
    if found.objective is not None and not changes and not beyond and not whole.tables:
        unsearched = replace(found, cut_short=True)
    if options.remaining <= 0:
        return unsearched

    first = FirstPlan(unknown_rules=(beyond or changes).added, has_cuts=model is not without_cuts)
    if beyond.only_restrict and (found.tables or model._shortfall() is None):
        first = replace(first, bound=found.bound)
    if wishes.start is not None:
        first, origin = replace(first, values=model.values_of(wishes.start)), "the plan given"
    elif found.tables:
        is_the_engines = found.solver != _NO_SOLVER
        first = replace(first, values=model.values_of(found.tables), is_the_engines=is_the_engines)
        origin = "the engine's plan" if is_the_engines else _RULE_OF_THUMB
    elif whole.tables:
        by_name = {name: each.value for name, each in model._plain_variables.items()}
        first, origin = replace(first, values=by_name), "the solver's plan"
    else:
        origin = "nothing"
    searched = _search(without_order(model, changes), options, first, wishes.repeatable)
    if not searched.tables and unsearched is not whole:
        return unsearched
    if searched.tables:
        searched.notes.insert(0, f"The general search found this plan, starting from {origin}.")
    return _better(model, model._finished(searched, options), whole, values, options)


def _first_plan(
    model: Any, changes: Changes, options: Options, wishes: solving.Wishes
) -> tuple[Draft, Changes]:
    """A draft to start from, and how the model differs from the one that it is for.

    The draft has an objective only if it keeps that model's rules.
    """
    study = packaged_study(model.case)
    if wishes.engines_draft:
        return wishes.engines_draft, changes
    if study.first_plans:
        return _from_study(model, options, wishes), changes
    case = without_rules(model._case_to_compare(), study.rules_beyond_engine(model.case))
    engine = study.engine_for(case) if case else None
    if not model.values_of or case is None or engine is None or options.remaining <= 0:
        return Draft("no_solution", _NO_SOLVER), Changes()
    # Half the gap is left for what the added rules cost.
    request = solving.Request("fast", None, options.time_limit, options.gap / 2)
    options = replace(options, solver=None, gap=request.gap, verbose=False)
    if engine.only_prices(case):
        return engine.solve(case, options), model._changes_from(case)
    found = solving.answer(_ForFirstPlan(study, case, request), options).results[0]
    draft = Draft(found.status, found.solver, found.tables, bound=found.bound, notes=found.notes)
    return draft, model._changes_from(case)


def _from_study(model: Any, options: Options, wishes: solving.Wishes) -> Draft:
    """For a study with `first_plans`: what its engine finds, or else its own best plan and its relaxation's bound."""
    study, case = packaged_study(model.case), model.case
    if engine := study.engine_for(case):
        draft = engine.solve(case, options)
        if draft.tables:
            return Draft(draft.status, draft.solver, case.read_plan(draft.tables), bound=draft.bound)
        if draft.status == "infeasible":
            return Draft(draft.status, draft.solver)
    found = Draft("no_solution", _NO_SOLVER, bound=_relaxed_bound(study, case, options))
    if wishes.start is not None or not study.first_plans:
        return found
    best, note = (math.inf, math.inf), f"There was no time to improve on {_RULE_OF_THUMB}."
    for plan in study.first_plans(case):
        check = solving.verified(study, case, plan)
        if (score := (len(check.violations), model._sign * check.objective)) < best:
            objective = check.objective if check.ok else None
            best, found = (
                score,
                Draft("feasible", _NO_SOLVER, case.read_plan(plan), objective, found.bound, [note]),
            )
        if options.remaining <= 0:
            break
    return found


def _relaxed_bound(study: Any, case: Any, options: Options) -> float | None:
    if study.relaxation is None:
        return None
    program = Compiled(study.relaxation(case)).program
    return solve_program(replace(program, integer=np.zeros_like(program.integer)), options).bound


def _better(model: Any, searched: Draft, whole: Draft, values: dict[Any, Any], options: Options) -> Draft:
    """The better plan of the two, with the better bound. `values` are the variables' in the whole model's plan."""
    if searched.status == "infeasible" and not whole.tables:
        return searched
    sign = model._sign
    # Otherwise the two objectives may rest on different shortfalls.
    is_comparable = model._shortfall() is None
    best, gain = searched, relative_gap(searched.objective, whole.objective)
    if whole.objective is not None and (
        searched.objective is None
        or (is_comparable and gain and sign * whole.objective < sign * searched.objective)
    ):
        best = whole
        assign(values)
    bounds = [sign * draft.bound for draft in (searched, whole) if draft.bound is not None]
    if not is_comparable or not bounds or best.provisional:
        return best
    bound = sign * min(max(bounds), math.inf if best.objective is None else sign * best.objective)
    gap = relative_gap(best.objective, bound)
    return replace(
        best, bound=bound, status="optimal" if gap is not None and gap <= options.gap else best.status
    )
