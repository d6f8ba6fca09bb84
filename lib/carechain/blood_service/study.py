"""The study's parts, put together. cvxpy and PyVRP are slow to load, so their rooms are imported on first use."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from carechain import Model, Study
from carechain.blood_service.case import Case
from carechain.blood_service.verifier import measures, replay
from carechain.words import count, listing

_FORBIDDING = 1e6  # the price at which a forbidden shortage is looked for


def build(case: Case) -> Model:
    """The model in cvxpy, to change and solve. `model.start` gives it without constraints."""
    from carechain.blood_service import model

    return model.build(case)


def _relaxation(case: Case) -> Any:
    from carechain.blood_service import bound

    return bound.relaxation(case)


def _first_plans(case: Case) -> Iterator[dict[str, pd.DataFrame]]:
    from carechain.blood_service import first_plan

    return first_plan.first_plans(case)


def _diagnose(case: Case, seconds: float) -> Iterator[str]:
    """Only a shortage that is forbidden can leave a case without a plan, so allow it, and see where it falls."""
    products = case.products
    forbidden = products.loc[products["shortage_cost"].isna(), "product"]
    allowed = case.replace(products=products.fillna({"shortage_cost": _FORBIDDING}), fair=False)
    nearest = STUDY.solve(allowed, time_limit=seconds, gap=0.01)
    if nearest.has_plan:
        rows = nearest.tables["shortages"].loc[lambda rows: rows["product"].isin(forbidden)]
        where = [
            f"{count(row.short, 'unit')} of {row.product} at {row.site} on day {row.day}"
            for row in rows.itertuples()
        ]
        yield f"Not all demand can be met. The nearest plan found is short of {listing(where, 5)}."
    yield "A blank shortage_cost forbids any shortage. Give it a value to get a plan for a short week."


STUDY: Study[Case] = Study(
    title="Blood service",
    case_type=Case,
    build=build,
    replay=replay,
    measures=measures,
    first_plans=_first_plans,
    relaxation=_relaxation,
    diagnose=_diagnose,
    engine="carechain.engines.blood_service.hook",
)
