"""Blood routing: the paper's case, larger synthetic ones, and the public inventory-routing files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.harness import Trial, solving
from carechain import blood_routing


def trials() -> Iterator[Trial]:
    yield Trial("the paper's case", solving(blood_routing.load, "fast", "paper", time_limit=60))
    for sites in (12, 20):
        case = partial(blood_routing.generate, sites=sites, vehicles=3)
        yield Trial(f"{sites} sites, 3 days, 3 vehicles", solving(case, "fast", "paper", time_limit=60))
    fortnight = partial(blood_routing.generate, sites=25, days=14, vehicles=3, max_age=42)
    yield Trial("25 sites, 14 days, 3 vehicles", solving(fortnight, "fast", time_limit=60))


def public(folder: Path) -> Iterator[Trial]:
    folder /= "inventory-routing"
    for row in pd.read_csv(folder / "optima.csv").sort_values(["vehicles", "sites"]).itertuples():
        case = partial(blood_routing.read_inventory_routing, folder / row.file, policy=row.policy)
        runs = solving(case, "fast", time_limit=60)
        yield Trial(f"{Path(row.file).stem} {row.policy}", runs, row.objective, row.kind == "optimal")
