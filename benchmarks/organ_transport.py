"""Organ transport: the paper's case, larger synthetic days, and the public dial-a-ride files."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.harness import Trial, solving
from carechain import organ_transport
from carechain.engines import compiling
from carechain.engines.organ_transport.kernels import KERNELS

_compiled = partial(solving, kernels=KERNELS)


def five_orders() -> organ_transport.Case:
    case = organ_transport.load()
    return case.replace(orders=case.orders.head(5))


def trials() -> Iterator[Trial]:
    yield Trial("the paper's first five orders", solving(five_orders, "fast", "paper", time_limit=60))
    yield Trial("the paper's case", solving(organ_transport.load, "fast", "paper", time_limit=30))
    middling = partial(organ_transport.generate, hospitals=12, orders=16, ambulances=4)
    yield Trial("12 hospitals, 16 orders, 4 ambulances", solving(middling, "fast", "paper", time_limit=30))
    large = partial(organ_transport.generate, hospitals=20, orders=30, ambulances=6)
    variants = {"": {}, ", ready times": {"ready": True}} | {f", seed {n}": {"seed": n} for n in (1, 2, 3)}
    for variant, changes in variants.items():
        yield Trial(
            f"20 hospitals, 30 orders{variant}", _compiled(partial(large, **changes), "fast", time_limit=30)
        )
    huge = partial(organ_transport.generate, hospitals=40, orders=100, ambulances=25)
    for limit in (2, 30):
        yield Trial(f"40 hospitals, 100 orders, {limit} s", _compiled(huge, "fast", time_limit=limit))
    for seed, now in product(range(3), (7, 10)):
        name = f"a new order at {now:02}:00 on a day of 30, seed {seed}"
        yield Trial(name, {"replan": partial(new_order, seed, now)})


def new_order(seed: int, now: float) -> dict[str, Any]:
    """Times `replan` alone, at its default limit. The morning's plan has had 10 s."""
    compiling.load(KERNELS)
    whole = organ_transport.generate(seed, hospitals=20, orders=31, ambulances=6)
    case = whole.replace(orders=whole.orders.head(30))
    morning = organ_transport.solve(case, time_limit=10)
    offered = whole.orders.tail(1).assign(ready_h=now, earliest_h=now + 1, latest_h=now + 3)
    started = time.perf_counter()
    later = organ_transport.replan(case, morning, now, offered)
    seconds, result = time.perf_counter() - started, later.result
    longer = organ_transport.replan(case, morning, now, offered, time_limit=15)
    note = f"{len(later.case.orders)} orders open; the day costs {later.total:,.0f}, and {longer.total:,.0f} in 15 s"
    figures = {key: getattr(result, key) for key in ("status", "objective", "bound", "gap")}
    return figures | {"seconds": seconds, "note": note, "wrong": not result.verified}


def public(folder: Path) -> Iterator[Trial]:
    for name in ("dial-a-ride", "dial-a-ride-large"):
        if not (listed := folder / name / "optima.csv").exists():
            continue
        for row in pd.read_csv(listed).sort_values(["orders", "file"]).itertuples():
            case = partial(organ_transport.read_dial_a_ride, folder / name / row.file)
            title = Path(row.file).stem
            if name.endswith("large"):
                title += ", large"
            yield Trial(title, _compiled(case, "fast", time_limit=30), row.objective)
