"""Organ transport: the paper's case, larger synthetic days, and the public dial-a-ride files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.harness import Trial, solving
from carechain import organ_transport


def five_orders() -> organ_transport.Case:
    case = organ_transport.load()
    return case.replace(orders=case.orders.head(5))


def trials() -> Iterator[Trial]:
    yield Trial("the paper's first five orders", solving(five_orders, "fast", "paper", time_limit=60))
    yield Trial("the paper's case", solving(organ_transport.load, "fast", "paper", time_limit=30))
    middling = partial(organ_transport.generate, hospitals=12, orders=16, ambulances=4)
    yield Trial("12 hospitals, 16 orders, 4 ambulances", solving(middling, "fast", "paper", time_limit=30))
    large = partial(organ_transport.generate, hospitals=20, orders=30, ambulances=6)
    yield Trial("20 hospitals, 30 orders, 6 ambulances", solving(large, "fast", time_limit=60))
    yield Trial("the same, with ready times", solving(partial(large, ready=True), "fast", time_limit=60))


def public(folder: Path) -> Iterator[Trial]:
    folder /= "dial-a-ride"
    for row in pd.read_csv(folder / "optima.csv").sort_values(["orders", "file"]).itertuples():
        case = partial(organ_transport.read_dial_a_ride, folder / row.file)
        yield Trial(Path(row.file).stem, solving(case, "fast", time_limit=60), row.objective)
