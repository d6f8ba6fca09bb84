"""A study's model takes shortcuts that are safe only under its own rules. For an edited one, they are undone.

Its big-Ms are cut down to what those rules can use, like vehicles are put in order, and it may have cuts.
"""

from dataclasses import replace
from typing import Any

from carechain.core.changes import Changes, random_point, row_values


def widened(model: Any, changes: Changes, headroom: int) -> Any:
    """The model with wider big-Ms in the study's families that were not edited, or itself if none gets wider."""
    if not changes or not model._with_big_m:
        return model
    roomy = model.case._with_headroom(headroom)
    wider: dict[str, Any] = {}
    for family in model._with_big_m:
        wider |= family(roomy, model.v)
    wider = {name: rule for name, rule in wider.items() if _is_as_written(model, changes, name)}
    point = random_point(model)
    old, new = row_values({name: model.constraints[name] for name in wider}, point), row_values(wider, point)
    wider = {name: rule for name, rule in wider.items() if not old[name].is_like(new[name])}
    return replace(model, constraints=model.constraints | wider) if wider else model


def with_cuts(model: Any, changes: Changes) -> Any:
    """They follow from the study's rules, so they hold only while the model has them all."""
    if changes.dropped or not (cuts := model._cuts()):
        return model
    return replace(model, constraints=model.constraints | cuts)


def without_order(model: Any, changes: Changes) -> Any:
    """For the search, to which any numbering of the vehicles will do. Keeping their order would forbid most moves."""
    ordering = [name for name in model._ordering if _is_as_written(model, changes, name)]
    return replace(
        model, constraints={name: rule for name, rule in model.constraints.items() if name not in ordering}
    )


def without_false_order(model: Any, changes: Changes) -> Any:
    """The order cuts off plans once a rule or the objective tells the vehicles apart, as one small van does."""
    if not model._ordering or not (changes.added or changes.objective):
        return model
    if set(changes.added) & set(model.lazy):
        return without_order(model, changes)
    own = {name: model.constraints[name] for name in changes.added} | {"": model.objective.expr <= 0}
    point = random_point(model)
    usual = row_values(own, point)
    for relabelled in model._relabellings(point):
        if not all(rows.is_like(usual[name]) for name, rows in row_values(own, relabelled).items()):
            return without_order(model, changes)
    return model


def _is_as_written(model: Any, changes: Changes, name: str) -> bool:
    return name in model.constraints and name not in (*changes.added, *changes.dropped)
