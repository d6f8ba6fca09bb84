"""Tiny seeded booked days, and their optimum by enumeration. It reads the tables, and shares no code with a model."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from carechain import radiopharmacy

RULES = ("windows", "appointments", "required", "outages")
RISING = [(90, 0.2, 15), (200, 0.5, -12)]
DIPPING = [(90, 0.4, 15), (200, 0.4, -5)]


def tiny_day(seed, rules=RULES, dose_rule="at_least"):
    """Three patients and two batches."""
    rng = np.random.default_rng(seed)
    cyclotrons, runs, batches = [(2, 1, 1), (1, 2, 1), (1, 1, 2)][seed % 3]
    hospitals = pd.DataFrame(
        {
            "hospital": ["A", "B"],
            "travel_min": rng.integers(2, 8, 2) * 10,
            "travel_cost": [20, rng.choice([20, 380], p=[0.3, 0.7])],
            "opens_min": rng.integers(28, 33, 2) * 10,
            "closes_min": rng.integers(42, 48, 2) * 10,
            "injection_min": rng.choice([15, 30], 2),
        }
    )
    patients = pd.DataFrame({"hospital": list("AAB"), "patient": list("xyx"), "doses": rng.integers(1, 5, 3)})
    booked = rng.integers(32, 37, 3) * 10 + [0, 55, rng.choice([0, 55])]
    width, slack, required = (
        rng.choice([0, 15, 30], 3),
        rng.choice([0, 10]),
        np.arange(3) == 2,
    )
    # Long outages would leave most days with a required patient no plan.
    lengths = [40, 90] if "required" in rules else [170, 210]
    down = rng.integers(12, 22, 2) * 10
    outages = pd.DataFrame(
        {"cyclotron": [1, cyclotrons], "from_min": down, "to_min": down + rng.choice(lengths, 2)}
    )
    if "windows" in rules:
        patients = patients.assign(earliest_min=booked, latest_min=booked + width)
    if "appointments" in rules:
        patients = patients.assign(appointment=booked + 5 * (width > 0))
    if "required" in rules:
        patients = patients.assign(required=required)
    curve = pd.DataFrame(DIPPING if seed % 4 == 3 else RISING, columns=["lag_to_min", "slope", "intercept"])
    return radiopharmacy.load(
        {
            "hospitals": hospitals,
            "patients": patients,
            "bombardment": curve,
            "outages": outages[: 2 * ("outages" in rules)],
        },
        price=110,
        material_cost=10,
        bombardment_cost_per_min=2,
        setup_cost=rng.choice([10, 60]),
        setup_min=20,
        cyclotrons=cyclotrons,
        runs_per_cyclotron=runs,
        batches_per_run=batches,
        run_capacity=rng.choice([4, 6, 20]),
        dose_rule=dose_rule,
        idle_in_run=bool(rng.integers(2)),
        appointment_slack_min=slack,
    )


def enumerated_optimum(case):
    """Every piece, or no link, for each batch and patient, and every side of each outage. None without a plan."""
    patients = case.patients.to_dict("records")
    day = case.parameters, case.hospitals.set_index("hospital").to_dict("index"), patients
    pieces = case.bombardment.to_numpy().tolist()
    pieces = [(start, *piece) for start, piece in zip([0, *(p[0] for p in pieces)], pieces, strict=False)]
    pairs = list(itertools.product(range(2), range(len(patients))))
    required = {at for at, patient in enumerate(patients) if patient.get("required")}
    best = -math.inf if required else 0.0
    for choice in itertools.product([None, *pieces], repeat=len(pairs)):
        links = {pair: piece for pair, piece in zip(pairs, choice, strict=True) if piece}
        if links and required <= {patient for _, patient in links}:
            best = max(best, _best_with(*day, case.outages.to_numpy().tolist(), links, best))
    return None if best == -math.inf else best


def _best_with(plant, hospitals, patients, outages, links, to_beat):
    unit = np.eye(4 + len(patients) + len(links))
    release, received, injection = unit[:2], unit[2:4], unit[4 : 4 + len(patients)]
    doses = dict(zip(links, unit[4 + len(patients) :], strict=True))
    batches, setup = sorted({batch for batch, _ in links}), plant["setup_min"]
    served = sorted({patient for _, patient in links})
    runs = [batches] if plant["batches_per_run"] == 2 else [[batch] for batch in batches]
    margin, visited = plant["price"] - plant["material_cost"], {patients[p]["hospital"] for p in served}
    fixed = plant["setup_cost"] * len(runs) + sum(hospitals[name]["travel_cost"] for name in visited)
    least_beam = sum(
        max(slope * start + line for (b, _), (start, _, slope, line) in links.items() if b in run)
        for run in runs
    )
    most = margin * min(sum(patients[p]["doses"] for p in served), plant["run_capacity"] * len(runs))
    if most - fixed - plant["bombardment_cost_per_min"] * least_beam <= to_beat:
        return -math.inf
    rows = []

    def between(low, expression, high=math.inf):
        rows.extend(row for row in [(expression, high), (-expression, -low)] if row[1] < math.inf)

    for run in runs:
        between(setup, release[run[0]] - received[run[0]])
        between(0, sum(amount for (b, _), amount in doses.items() if b in run), plant["run_capacity"])
    if len(runs[0]) == 2:
        between(0, received[1] - received[0])
        between(
            0, release[1] - release[0] - received[1] + received[0], math.inf if plant["idle_in_run"] else 0
        )
    elif len(runs) == 2 and plant["cyclotrons"] == 1:
        between(setup, release[1] - received[1] - release[0])
    for (b, p), (start, end, slope, line) in links.items():
        lag = injection[p] - release[b]
        between(start, lag, end)
        between(line, received[b] - slope * lag, line if plant["dose_rule"] == "equal" else math.inf)
        between(1, doses[b, p])
        for other in served:
            if patients[other]["hospital"] == patients[p]["hospital"]:
                between(hospitals[patients[p]["hospital"]]["travel_min"], injection[other] - release[b])
    for p in served:
        patient, hospital = patients[p], hospitals[patients[p]["hospital"]]
        between(hospital["opens_min"], injection[p], hospital["closes_min"])
        between(patient.get("earliest_min", 0), injection[p], patient.get("latest_min", math.inf))
        if "appointment" in patient:
            slack = plant["appointment_slack_min"]
            between(patient["appointment"] - slack, injection[p], patient["appointment"] + slack)
        given = sum(amount for (_, to), amount in doses.items() if to == p)
        between(patient["doses"] if patient.get("required") else 0, given, patient["doses"])
        for later in served:
            if later > p and patients[later]["hospital"] == patient["hospital"]:
                between(hospital["injection_min"], injection[later] - injection[p])
    sides = [
        [(release[run[-1]], down), (received[run[0]] - release[run[0]], -up - setup)]
        for run in runs
        for cyclotron, down, up in outages
        if cyclotron == (run[0] + 1 if plant["cyclotrons"] == 2 else 1)
    ]
    cost = plant["bombardment_cost_per_min"] * sum(received[run[-1]] for run in runs) - margin * sum(
        doses.values()
    )

    def profit(more):
        solved = linprog(cost, *zip(*rows, *more, strict=True))
        return -solved.fun - fixed if solved.success else -math.inf

    if (regardless := profit([])) <= to_beat or not sides:
        return regardless
    return max(map(profit, itertools.product(*sides)))


def best_by_whole_hospitals(case):
    """For one cyclotron with room for all, exact appointments, orders of one dose, and `at_least`.

    The batch of a hospital's last patient left before its first, and can serve all between them. So a plan is a
    stretch of each hospital's list, and batches of whole hospitals, each released as late as it can be.
    """
    pieces, outages = case.bombardment.to_numpy().tolist(), case.outages.to_numpy().tolist()
    margin, choices = case.price - case.material_cost, []
    for hospital in case.hospitals.itertuples():
        times = case.patients.query("hospital == @hospital.hospital")["appointment"].tolist()
        stretches = itertools.combinations_with_replacement(enumerate(times), 2)
        choices.append(
            [None]
            + [
                (margin * (k - j + 1) - hospital.travel_cost, a - hospital.travel_min, b)
                for (j, a), (k, b) in stretches
            ]
        )

    def beam(lag):
        starts = [0, *(end for end, _, _ in pieces)]
        values = [
            s * max(lag, start) + c for start, (end, s, c) in zip(starts, pieces, strict=False) if lag <= end
        ]
        return min(values, default=math.inf)

    def least_cost(left, free, runs):
        """Of the runs for these stretches, from the last one back."""
        if not left:
            return 0
        costs = [math.inf]
        ends = [free, *(down for _, down, _ in outages if down < free)] if runs else []
        for end, places in itertools.product(ends, itertools.product(range(3), repeat=len(left))):
            rest, early, late = ([s for s, at in zip(left, places, strict=True) if at == n] for n in range(3))
            if not late:
                continue
            last = min(end, *(leaves for _, leaves, _ in late))
            first = min([last, *(leaves for _, leaves, _ in early)])
            needed = max([beam(due - first) for _, _, due in early], default=0)
            total = max(needed, *(beam(due - last) for _, _, due in late))
            start = min(first - needed, last - total) - case.setup_min
            if start >= 0 and all(last <= down or start >= up for _, down, up in outages):
                own = case.setup_cost + case.bombardment_cost_per_min * total
                costs.append(own + least_cost(rest, start, runs - 1))
        return min(costs)

    best = 0
    for choice in itertools.product(*choices):
        served = list(filter(None, choice))
        income = sum(worth for worth, _, _ in served)
        least = max((beam(due - leaves) for _, leaves, due in served), default=0)
        if income - case.setup_cost - case.bombardment_cost_per_min * least > best:
            best = max(best, income - least_cost(served, math.inf, case.runs_per_cyclotron))
    return best
