"""Radiopharmacy: the paper's case in its three settings, and synthetic days of 3 and 12 times its size."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Trial, solving
from carechain import radiopharmacy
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
