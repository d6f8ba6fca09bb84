import math
from dataclasses import replace

import numpy as np
import pytest
from engines.hospital_pharmacy.rules_in_play import running, short_lived
from hospital_pharmacy.small_hospitals import PAPERS_RULES
from tiers import mostly_slow

from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options
from carechain.engines.hospital_pharmacy import cuts
from carechain.engines.hospital_pharmacy.branching import children
from carechain.engines.hospital_pharmacy.drug import drugs_of
from carechain.engines.hospital_pharmacy.lot_sizing import LotSizing


def some_plan(model, rng):
    """A corner of the drug's plans, for random costs and without any cut; or None."""
    size = len(model.cost)
    cost = model.cost / model.drug.weekly_spend * rng.random(size) ** 2 + 0.1 * rng.random(
        size
    ) * rng.integers(2)
    cost[model.shortfall], cost[model.short], cost[model.spared] = (
        3 * rng.random() ** 2,
        2 * rng.random(),
        -1e-3,
    )
    lp, nodes = Highs(replace(model.program, cost=cost, integer=np.zeros(size, bool))), [model.bounds()]
    for _ in range(40):
        if nodes:
            lp.native.changeColsBounds(len(model.integers), model.integers, *1.0 * (bounds := nodes.pop()))
            if (x := lp.solve(Options()).x) is not None:
                if (parts := children(model, bounds, x)) is None:
                    return x
                nodes += parts[::-1]
    return None


@pytest.mark.parametrize("most_shortfall", mostly_slow([0.3, math.inf], 1))
@pytest.mark.parametrize(("make", "rules"), [(running, PAPERS_RULES), (short_lived, {})])
def test_no_cut_of_any_span_removes_a_plan(make, rules, most_shortfall):
    plans = 0
    for seed in range(15):
        model = LotSizing(replace(drugs_of(make(seed, **rules))[0], most_shortfall=most_shortfall))
        spans, rng = np.triu_indices(model.drug.weeks), np.random.default_rng(seed)
        every = [
            family.cuts(*spans, len(model.cost)) for family in (*cuts._orders(model), *cuts._transfers(model))
        ]
        for x in filter(np.any, (some_plan(model, rng) for _ in range(3))):
            plans += 1
            assert max((lower - rows @ x).max() for rows, lower in every) < 1e-6, seed
    assert plans >= 20
