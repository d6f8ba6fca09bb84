"""The model that the notebook writes out, and its claims."""

import pytest
from blood_network.tiny_networks import tiny
from notebook_cells import defined_in

from carechain import blood_network
from carechain.blood_network import claims


@pytest.mark.parametrize("seed", range(6))
def test_the_cells_write_the_librarys_model(seed):
    assert not defined_in("blood-network")["assemble"](tiny(seed, max_shortage=1.5)).changes()


def test_the_paper_is_judged_on_its_best_reading():
    case = blood_network.load()
    swapped = case.replace(demand=case.demand.assign(period=3 - case.demand["period"]))
    readings = {whole: blood_network.solve(swapped.replace(whole_units=whole)) for whole in (False, True)}
    assert [plan.objective for plan in readings.values()] == pytest.approx([0.493554, 0.5], abs=1e-6)
    checked = claims.claims(case, blood_network.pareto(case, shortage_levels=2, coverage_levels=2), readings)
    assert (checked[0].value, checked[0].verdict) == (pytest.approx(0.5), "differs")
    assert [claim.where for claim in checked if claim.verdict == "inconsistent"] == ["Table 10"] * 2 + [
        "Table 12"
    ]
