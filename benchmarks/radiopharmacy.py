"""Radiopharmacy: the paper's case in its three settings, and synthetic days three times its size."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Trial, solving
from carechain import radiopharmacy


def trials() -> Iterator[Trial]:
    yield Trial("the paper's case", solving(radiopharmacy.load, "fast", "paper", time_limit=60))
    one = partial(radiopharmacy.load, cyclotrons=1)
    yield Trial("one cyclotron", solving(one, "fast", "paper", time_limit=15))
    two = partial(radiopharmacy.load, batches_per_run=2)
    yield Trial("two batches a run", solving(two, "fast", "paper", time_limit=15))
    large = partial(radiopharmacy.generate, hospitals=8, patients=30, cyclotrons=3)
    name = "8 hospitals, 30 patients, 3 cyclotrons"
    yield Trial(name, solving(large, "fast", "paper", time_limit=60))
    for variant, changes in {
        "two batches": {"batches_per_run": 2},
        "at_least": {"dose_rule": "at_least"},
    }.items():
        yield Trial(f"{name}, {variant}", solving(partial(large, **changes), "fast", time_limit=60))
