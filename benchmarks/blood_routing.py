"""Blood routing: the paper's case, larger synthetic ones, the public inventory-routing files and real demand."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.harness import Trial, solving
from carechain import blood_routing
from carechain.engines.blood_routing.kernels import KERNELS

_compiled = partial(solving, kernels=KERNELS)


def trials() -> Iterator[Trial]:
    yield Trial("the paper's case", solving(blood_routing.load, "fast", "paper", time_limit=60))
    for sites in (12, 20):
        case = partial(blood_routing.generate, sites=sites, vehicles=3)
        yield Trial(f"{sites} sites, 3 days, 3 vehicles", _compiled(case, "fast", "paper", time_limit=60))
    for sites, days, vehicles, max_age, limits in [
        (25, 14, 3, 42, [30]),
        (25, 14, 3, 2, [30]),
        (100, 30, 6, 42, [30, 2]),
        (200, 6, 8, 2, [30, 2]),
    ]:
        case = partial(blood_routing.generate, sites=sites, days=days, vehicles=vehicles, max_age=max_age)
        for limit in limits:
            name = f"{sites} sites, {days} days, max_age {max_age}, {limit} s"
            yield Trial(name, _compiled(case, "fast", time_limit=limit))
    for seed, max_age in ((1, 2), (2, 3)):
        case = partial(blood_routing.generate, seed, sites=25, days=14, vehicles=3, max_age=max_age)
        name = f"25 sites, 14 days, max_age {max_age}, seed {seed}"
        yield Trial(name, _compiled(case, "fast", time_limit=30))


def public(folder: Path) -> Iterator[Trial]:
    for name, limit in (("inventory-routing", 60), ("inventory-routing-large", 30)):
        if not (listed := folder / name / "optima.csv").exists():
            continue
        for row in pd.read_csv(listed).sort_values(["vehicles", "sites"]).itertuples():
            case = partial(blood_routing.read_inventory_routing, folder / name / row.file, policy=row.policy)
            title = f"{Path(row.file).stem} {row.policy}"
            if name.endswith("large"):
                title += ", large"
            yield Trial(
                title, _compiled(case, "fast", time_limit=limit), row.objective, row.kind == "optimal"
            )


def real(folder: Path) -> Iterator[Trial]:
    for name in ("platelets-quarter", "platelets-month"):
        yield Trial(name, _compiled(partial(blood_routing.load, folder / name), "fast", time_limit=30))
