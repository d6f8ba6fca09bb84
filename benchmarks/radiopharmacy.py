"""Radiopharmacy: the paper's case in its three settings, synthetic days of 3 and 12 times its size, and booked days."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Trial, solving
from carechain import Result, radiopharmacy
from carechain.engines import compiling
from carechain.engines.radiopharmacy import hook
from carechain.engines.radiopharmacy.kernels import KERNELS

_compiled = partial(solving, kernels=KERNELS)
_large = partial(radiopharmacy.generate, hospitals=8, patients=30, cyclotrons=3)


def trials() -> Iterator[Trial]:
    yield Trial("the paper's case", solving(radiopharmacy.load, "fast", "paper", time_limit=60))
    one = partial(radiopharmacy.load, cyclotrons=1)
    yield Trial("one cyclotron", solving(one, "fast", "paper", time_limit=15))
    two = partial(radiopharmacy.load, batches_per_run=2)
    yield Trial("two batches a run", solving(two, "fast", "paper", time_limit=15))
    name = "8 hospitals, 30 patients, 3 cyclotrons"
    yield Trial(name, _compiled(_large, "fast", "paper", time_limit=60))
    variants = {
        "two batches": {"batches_per_run": 2},
        "two batches, seed 1": {"batches_per_run": 2, "seed": 1},
        "two batches, seed 2": {"batches_per_run": 2, "seed": 2},
        "at_least": {"dose_rule": "at_least"},
    }
    for variant, changes in variants.items():
        yield Trial(f"{name}, {variant}", _compiled(partial(_large, **changes), "fast", time_limit=30))
    yield Trial(
        f"{name}, two batches, 2 s", _compiled(partial(_large, batches_per_run=2), "fast", time_limit=2)
    )
    huge = partial(_large, hospitals=30, patients=120, cyclotrons=6, runs_per_cyclotron=3, batches_per_run=2)
    for limit in (2, 30):
        yield Trial(f"30 hospitals, 120 patients, {limit} s", _compiled(huge, "fast", time_limit=limit))
    yield from _booked_days()


def reference(folder: Path) -> Iterator[Trial]:
    booked = partial(radiopharmacy.load, folder / "radiopharmacy" / "booked")
    yield _beside_the_search("booked: the reference day", booked, time_limit=10)
    without = partial(booked, ignore="outages")
    yield _beside_the_search("booked: the reference day without outages", without, time_limit=10)


def _booked_days() -> Iterator[Trial]:
    for seed in range(10):
        small = partial(radiopharmacy.generate_booked, seed)
        yield Trial(f"booked: 9 patients, seed {seed}", solving(small, "fast", time_limit=10))
    thirty = partial(radiopharmacy.generate_booked, hospitals=8, patients=30)
    days = {
        "lists, one batch a run": partial(_clinics_lists, batches_per_run=1),
        "lists, two batches a run": partial(_clinics_lists, batches_per_run=2),
        "windows, 4 runs": partial(thirty, cyclotrons=2, runs_per_cyclotron=2),
        "windows, 6 runs": partial(thirty, runs_per_cyclotron=2),
        "windows, 9 runs": thirty,
    }
    for name, make in days.items():
        label, options = f"booked: 30 patients, {name}", {"time_limit": 30, "gap": 0.02}
        yield _beside_the_search(f"{label}, seed 0", partial(make, 0), **options)
        for seed in (1, 2):
            yield Trial(f"{label}, seed {seed}", _compiled(partial(make, seed), "fast", **options))


def _beside_the_search(name: str, make: Callable[[], radiopharmacy.Case], **options: float) -> Trial:
    """`search` is what the day would get if the engine did not know its rules."""

    def searched() -> Result:
        compiling.load(KERNELS)
        case = make()
        known = {
            rule for rule in hook.ENGINE.rules if not rule.startswith(("patients.", "outages", "appointment"))
        }
        hook.ENGINE = replace(hook.ENGINE, rules=frozenset(known))
        return radiopharmacy.solve(case, **options)

    return Trial(name, _compiled(make, "fast", **options) | {"search": searched})


def _clinics_lists(seed: int, **parameters: int) -> radiopharmacy.Case:
    """Five clinics book six patients of one dose, 45 minutes apart. One of two cyclotrons is down for 3 hours."""
    rng, names = np.random.default_rng(seed), list("ABCDE")
    travel, first = 5 * rng.integers(4, 19, 5), 510 + 15 * rng.integers(5, size=5)
    hours = {"opens_min": 480, "closes_min": 960, "injection_min": 30}
    times = (first[:, None] + 45 * np.arange(6)).ravel()
    return radiopharmacy.load().replace(
        hospitals=pd.DataFrame(
            {"hospital": names, "travel_min": travel, "travel_cost": 1.7 * travel, **hours}
        ),
        patients=pd.DataFrame({"hospital": np.repeat(names, 6), "patient": range(30), "appointment": times}),
        outages=pd.DataFrame({"cyclotron": [1], "from_min": 420, "to_min": 600}),
        **{
            "price": 300,
            "material_cost": 40,
            "bombardment_cost_per_min": 5,
            "setup_cost": 300,
            "setup_min": 30,
        },
        **{"runs_per_cyclotron": 3, "run_capacity": 20, "dose_rule": "at_least", "appointment_slack_min": 10},
        **parameters,
    )
