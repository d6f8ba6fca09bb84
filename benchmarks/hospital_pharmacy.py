"""Hospital pharmacy: the full-size compromise, the 45 rows of Table 4, and growth in the number of drugs."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.harness import Trial, solving
from carechain import hospital_pharmacy
from carechain.hospital_pharmacy.claims import dominated

_TABLE_4 = {"gamma": [0.1, 0.5, 0.9], "theta_cost": [0.3, 0.5, 0.7], "alpha": [0.1, 0.3, 0.5, 0.7, 0.9]}


def trials() -> Iterator[Trial]:
    small = partial(hospital_pharmacy.generate, drugs=3, suppliers=3, wards=2, weeks=12, objective="cost")
    yield Trial("3 drugs, 12 weeks, least cost", solving(small, "fast", "paper", time_limit=30))
    full = solving(hospital_pharmacy.load, "fast", "paper", time_limit=90)
    yield Trial("25 drugs, compromise with payoff table", full)
    as_printed = partial(hospital_pharmacy.load, pharmacy_expiry=False, cover_rule=True)
    yield Trial("25 drugs, compromise under the paper's rules", solving(as_printed, "fast", time_limit=90))
    # The paper's model gives up on a compromise once a step of its payoff table finds no plan in its share of time.
    cheapest = partial(hospital_pharmacy.load, objective="cost")
    yield Trial("25 drugs, least cost", solving(cheapest, "fast", "paper", time_limit=90))
    yield Trial("Table 4, 45 rows with payoff table", {"fast": _table_4})
    large = partial(hospital_pharmacy.generate, drugs=250)
    yield Trial("250 drugs, compromise with payoff table", solving(large, "fast", time_limit=600))


def real(folder: Path) -> Iterator[Trial]:
    year = partial(hospital_pharmacy.load, folder / "pharmacy-year")
    for objective, gap in (("cost", 0.01), ("compromise", 0.02)):
        for limit in (30, 2):
            case = partial(year, objective=objective)
            yield Trial(
                f"pharmacy-year, {objective}, {limit} s", solving(case, "fast", time_limit=limit, gap=gap)
            )
    yield Trial(
        "pharmacy-year, short lives in packs", solving(partial(_in_packs, year), "fast", time_limit=60)
    )


def _in_packs(load: Callable[[], hospital_pharmacy.Case]) -> hospital_pharmacy.Case:
    case = load()
    drugs, offers = case.drugs.assign(shelf_life_weeks=6), case.offers.assign(pack_units=28)
    return case.replace(drugs=drugs, offers=offers, order_window_weeks=0)


def _table_4() -> dict[str, Any]:
    rows = hospital_pharmacy.sweep(hospital_pharmacy.load(), _TABLE_4, gap=0.02)
    proven, beaten = (rows["status"] == "optimal").sum(), dominated(rows).sum()
    return {
        "status": "optimal" if proven == len(rows) else "feasible",
        "gap": rows["gap"].max(),
        "note": f"{proven} rows proven, {beaten} dominated; the gap is the widest",
        "wrong": bool(beaten),
    }
