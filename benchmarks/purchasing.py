"""The pharmacy under purchasing rules: small cases to the optimum, formularies, and money that is short."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.harness import Trial, solving
from carechain import hospital_pharmacy
from carechain.hospital_pharmacy import Case, generate_formulary, paper


def trials() -> Iterator[Trial]:
    for seed in range(5):
        small = partial(generate_formulary, seed, drugs=6, suppliers=2, weeks=9)
        yield Trial(f"6 drugs, seed {seed}, to the optimum", solving(small, "fast", gap=1e-6, time_limit=60))
    for drugs, seeds, limit in ((30, 5, 60), (100, 5, 60), (300, 5, 20), (1000, 1, 200), (3000, 1, 600)):
        for seed in range(seeds):
            case = partial(generate_formulary, seed, drugs=drugs)
            yield Trial(f"{drugs:,} drugs, seed {seed}, {limit} s", {"fast": partial(_timed, case, limit)})
    many = partial(generate_formulary, suppliers=30)
    yield Trial("300 drugs, 30 suppliers, 60 s", {"fast": partial(_timed, many, 60)})
    yield Trial("300 drugs, safety stock, 60 s", {"fast": partial(_timed, _with_safety_stock, 60)})
    for objective in ("cost", "ration"):
        short = partial(_short_of_money, objective)
        yield Trial(f"300 drugs, money short, {objective}, 60 s", {"fast": partial(_timed, short, 60)})


def reference(folder: Path) -> Iterator[Trial]:
    small, large = (
        partial(hospital_pharmacy.load, folder / "hospital-pharmacy" / name)
        for name in ("purchasing", "formulary")
    )
    yield Trial("purchasing, to the optimum", solving(small, "fast", "paper", gap=1e-6, time_limit=60))
    yield Trial("formulary, 20 s", {"fast": partial(_timed, large, 20)})
    yield Trial("formulary, to a gap of 0.1%, 60 s", {"fast": partial(_timed, large, 60, gap=0.001)})
    yield Trial("formulary, without the engine's prices, 60 s", {"search": partial(_unpriced, large)})


def _timed(make: Callable[[], Case], limit: float, **options: Any) -> dict[str, Any]:
    result = hospital_pharmacy.solve(make(), time_limit=limit, **options)
    row = {key: getattr(result, key) for key in ("status", "objective", "bound", "gap", "seconds")}
    if not result.has_plan:
        return row | {"note": " ".join(result.notes[:2])}
    first = result.details["progress"].dropna(subset="objective")["seconds"].min()
    return row | {"note": f"first plan at {first:.0f} s", "wrong": not result.verified}


def _unpriced(make: Callable[[], Case]) -> dict[str, Any]:
    """The general search, from the engine's plan for the case without the rules that drugs share."""
    case = make()
    suppliers = case.suppliers[["supplier", "lead_weeks"]]
    free = case.replace(suppliers=suppliers, budget=case.budget[:0], storage=case.storage[:0])
    start = hospital_pharmacy.solve(free)
    model = paper.build(case)
    # With any rule added, the engine's own plan cannot stand in where the search finds none.
    model.add({"always true": model.v.shortage >= 0})
    result = model.solve(start=start, time_limit=60)
    return {key: getattr(result, key) for key in ("status", "objective", "bound", "gap", "seconds")}


def _with_safety_stock() -> Case:
    """Half a week's demand, with the money and the room for it."""
    case = generate_formulary()
    floors = pd.DataFrame({"drug": case.drugs["drug"], "units": case.demand_units.mean(axis=(1, 2)) / 2})
    budget, storage = (
        case.budget.eval("amount = 1.15 * amount"),
        case.storage.eval("capacity = 1.15 * capacity"),
    )
    return case.replace(safety_stock=floors, budget=budget, storage=storage)


def _short_of_money(objective: str) -> Case:
    case = generate_formulary(objective=objective)
    return case.replace(budget=case.budget.eval("amount = 0.85 * amount"))
