"""A reader deletes a constraint from a cell, runs on from there, and then puts it back."""

import pytest
from notebook_cells import Kernel
from small_cases import SMALL
from tiers import mostly_slow

from carechain import blood_routing, hospital_pharmacy, organ_transport, radiopharmacy, studies
from carechain.notebook import _results

SHIPPED_DAY = organ_transport.load()
# By study: the code to delete, its family, and the data on which that matters.
DELETIONS = {
    "blood-routing": (
        '    if case.policy == "order_up_to":\n        rules["(4) a visit fills the site"] = '
        "level >= cp.multiply(np.minimum(target, M + 1), v.z)\n",
        "(4) a visit fills the site",
        blood_routing.generate(1, sites=3, policy="order_up_to"),
    ),
    "radiopharmacy": (
        '        "(15) inject by closing": v.IT <= case.closes[i],\n',
        "(15) inject by closing",
        SMALL["radiopharmacy"](),
    ),
    "blood-network": (
        '        "(15) a group\'s supply": given <= case.supply_units,\n',
        "(15) a group's supply",
        SMALL["blood-network"](),
    ),
    "organ-transport": (
        '        "(34) both give g": v.g >= x + y - 1,\n',
        "(34) both give g",
        SHIPPED_DAY.replace(orders=SHIPPED_DAY.orders.iloc[[2, 4]]),
    ),
    "hospital-pharmacy": (
        '        "(9) shortage cap": cp.sum(v.EP, axis=1) <= crisp(case, cap, 1 - alpha),\n',
        "(9) shortage cap",
        SMALL["hospital-pharmacy"](),
    ),
}


@pytest.fixture
def findings(monkeypatch):
    monkeypatch.setattr(_results, "finding", (said := []).append)
    return said


@pytest.mark.parametrize("study", mostly_slow(studies.PAPERS, ["blood-routing", "blood-network"]))
def test_a_deleted_constraint_is_gone_and_the_claims_with_it(study, findings, monkeypatch):
    code, family, case = DELETIONS[study]
    kernel = Kernel(study, data=case.to_frames())
    as_written = kernel.run("edited")
    assert not as_written["edited"] and not findings

    monkeypatch.setattr(kernel.names[study.replace("-", "_")], "is_shipped", lambda _: True)
    deleted = kernel.run("edited", (code, ""))
    assert deleted["edited"] and not deleted["is_paper"]
    assert deleted["built"].changes.dropped[0] == family
    assert f"This model drops “{family}”. The paper's claims are withheld" in findings.pop()

    restored = kernel.run("edited", (code, code))
    assert restored["is_paper"] and not findings
    assert restored["built"].objective == pytest.approx(as_written["built"].objective)


@pytest.mark.slow
def test_the_papers_routing_case_without_equation_4():
    kernel = Kernel("blood-routing")
    kernel.run("edited")
    names = kernel.run("fits", (DELETIONS["blood-routing"][0], ""))
    built = names["built"]
    assert built.objective == pytest.approx(49_006.89, abs=0.005)
    assert {broken.rule for broken in built.waived} == {"order up to"} and not built.faults
    assert not names["reproducing"] and not names["proven"]
    assert names["before"].objective == pytest.approx(built.objective)


def test_an_edit_to_the_loop_of_cuts_is_seen_by_its_result(findings):
    case = blood_routing.generate(2, sites=4, days=1, vehicles=1)
    too_strong = "<= cp.sum(stops, axis=0, keepdims=True) - stops", "<= 0 * stops"
    kernel = Kernel("blood-routing", data=case.to_frames())
    assert len(kernel.run("edited")["sets"])
    assert kernel.run("edited", too_strong)["edited"]
    assert "does not give the library's result" in findings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "after", "limit"),
    [
        (blood_routing.generate(0, sites=12, days=5, vehicles=3), "ruled", "allowed"),
        (radiopharmacy.generate(0, hospitals=6, patients=20, cyclotrons=3), "ruled", "expiry"),
        (hospital_pharmacy.generate(0, drugs=12, weeks=16), "thrifty", "budget"),
    ],
    ids=["routing", "radiopharmacy", "pharmacy"],
)
def test_a_rule_of_your_own_runs_on_the_whole_case(case, after, limit):
    kernel = Kernel(case.schema.study, data=case.to_frames(), time_limit=5, experiment_time_limit=4)
    kernel.run("edited")
    start = {"ruled": "own = assemble(case", "thrifty": "def dearest_week"}[after]
    names = kernel.run(after, (start, start))
    assert names["before"] is names["result"] and names[after].verified
    assert next(iter(names["measures"].values()))(names[after]) <= names[limit] * (1 + 1e-6)
    assert names["own"].case.names == case.names
