"""An edited model tells the truth: what was changed, what that breaks, and why it has no plan."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from hospital_pharmacy.small_hospitals import awkward
from small_cases import SMALL

from carechain import Changes, InputError, blood_network, blood_routing, hospital_pharmacy, studies

INSULIN = hospital_pharmacy.load(Path(__file__).parents[1] / "cases" / "rules" / "fuzzy-defaults")
ROUTING = blood_routing.generate(1, sites=3, policy="order_up_to")


@pytest.mark.parametrize("study", studies.NAMES)
def test_a_model_as_built_has_no_changes(study):
    model = studies.get(study).build(SMALL[study]())
    assert model.changes() == Changes()
    assert str(model.changes()) == "This model is the study's own."


def test_rows_are_compared_and_not_their_names_or_their_grouping():
    model = blood_routing.build(ROUTING)
    v = model.v
    model.drop("(15)")
    model.add({f"site {i}": ROUTING.daily_demand[i] == cp.sum(v.d[i], axis=0) for i in range(3)})
    model.add({"no limit": v.q <= np.inf})
    assert not model.changes()
    model.drop("site 2")
    assert model.changes() == Changes(dropped=("(15) meet the demand",))


def test_each_kind_of_change_is_named():
    model = blood_routing.build(ROUTING)
    model.add({"daily": model.v.z[0] == 1})
    assert model.changes() == Changes(added=("daily",)) and model.changes().only_restrict
    model.add({"(13) a site's capacity": cp.sum(model.v.inv, axis=1) <= ROUTING.ceiling + 1e-4})
    model.drop("(17)")
    model.objective = cp.Minimize(model.objective.expr + 1e-3 * cp.sum(model.v.z))
    assert not model.changes().only_restrict
    assert str(model.changes()) == (
        "This model drops “(17) no subtours”, and changes “(13) a site's capacity”, and adds “daily”, "
        "and has another objective."
    )


def test_a_compromise_with_other_weights_is_another_objective():
    case = awkward(0, objective="compromise")
    model = hospital_pharmacy.build(case)
    totals = {"cost": model.v.cost, "shortage": model.v.shortage}
    assert not model.changes()
    model.objective = hospital_pharmacy.paper.compromise(case.replace(gamma=0.123), totals, model._goals)
    assert model.changes() == Changes(objective=True)


def test_comparing_leaves_the_plan_in_the_variables():
    model = blood_routing.build(ROUTING)
    result = model.solve()
    assert not model.changes()  # the cuts that the loop found are none
    assert model.objective.value == pytest.approx(result.objective)


@pytest.mark.parametrize(("least", "room"), [(400, 1000), (90_000, 1e6)])
def test_a_least_order_is_not_falsely_infeasible(least, room):
    drugs, offers = INSULIN.drugs.assign(warehouse_capacity=room), INSULIN.offers.assign(capacity=5 * room)
    model = hospital_pharmacy.build(INSULIN.replace(drugs=drugs, offers=offers))
    model.add({"least order": least * model.v.y <= model.v.Q})
    result = model.solve()
    assert result.verified and result.tables["orders"]["units"].tolist() == pytest.approx([least])


def test_a_tight_big_m_does_not_hide_the_best_plan():
    """Here never ordering keeps every rule, so a tight M would give a wrong optimum, and not "infeasible"."""
    model = hospital_pharmacy.build(
        INSULIN.replace(objective="shortage", drugs=INSULIN.drugs.assign(max_shortage_share=1))
    )
    model.add({"least order": 400 * model.v.y <= model.v.Q})
    assert model.solve().objective == pytest.approx(0, abs=1e-6)


def test_a_site_can_be_made_to_hold_more_than_it_could_use():
    case = blood_routing.generate(1, sites=2, days=2, vehicle_capacity=9000)
    case = case.replace(sites=case.sites.assign(target_level=10**9), supply=case.supply.assign(units=9000))
    model = blood_routing.build(case)
    model.add({"reserve": cp.sum(model.v.inv[0, :, 1]) >= 5000})
    assert model.solve().verified


def test_a_hospital_can_be_made_to_keep_a_reserve():
    case = blood_network.load()
    model = blood_network.build(case)
    model.add({"reserve": model.v.ID[0, -1] >= 10 * case.demand_units[0].sum()})
    assert model.solve().verified


def test_a_relaxed_rule_is_not_kept_by_a_big_m():
    case = blood_network.load()
    model = blood_network.build(case)
    model.add({"(15) a group's supply": case.out_of["donor"] @ model.v.Q <= 1.2 * case.supply_units})
    more = blood_network.solve(case.replace(supply=case.supply.assign(units=1.2 * case.supply["units"])))
    result = model.solve()
    assert result.objective == pytest.approx(more.objective) and more.objective < 0.5
    assert {broken.rule for broken in result.waived} == {"supply"}


@pytest.mark.parametrize("van", [0, 1])
def test_it_does_not_matter_which_van_is_the_small_one(van):
    case = blood_routing.generate(1, sites=3, days=2)
    model = blood_routing.build(case)
    model.add({"small van": cp.sum(model.v.q[:, :, van], axis=(0, 1)) <= 1})
    assert model.solve().objective == pytest.approx(blood_routing.solve(case.replace(vehicles=1)).objective)


def test_like_vans_stay_in_order():
    model = blood_routing.build(blood_routing.generate(1, sites=3, days=2, vehicles=3))
    model.add({"stops": cp.sum(model.v.y[1:], axis=0) <= 2})
    firsts = model.solve().tables["routes"].groupby(["day", "vehicle"])["site"].min()
    for _, sites in firsts.groupby("day"):
        assert sites.is_monotonic_increasing and sites.index[-1][1] == len(sites)


def test_an_infeasible_model_names_the_rules_in_conflict():
    model = blood_routing.build(ROUTING)
    z = model.v.z
    model.add({"daily": z[0] == 1, "harmless": z[1, 0] == 1, "twice at most": cp.sum(z[0]) <= 2})
    result = model.solve()
    assert result.status == "infeasible"
    assert result.notes[0].startswith(
        "These rules cannot all hold: “twice at most” and “daily”. Without any one"
    )


def test_a_conflict_with_the_studys_rules_names_them_too():
    model = hospital_pharmacy.build(INSULIN)
    model.add({"least order": 4000 * model.v.y <= model.v.Q})
    note = model.solve().notes[0]
    assert note.startswith("These rules cannot all hold: “least order”, ") and "(9) shortage cap" in note
    assert "(22) hours" not in note


def test_one_rule_alone_can_be_impossible():
    model = blood_routing.build(ROUTING)
    model.add({"twice": model.v.z[0, 0] == 2})
    assert model.solve().notes[0] == "No values within the variables' own ranges keep “twice”."


def test_a_rule_dropped_on_purpose_is_no_fault():
    model = blood_routing.build(ROUTING)
    model.drop("(15)")
    result = model.solve()
    assert not result.verified and result.waived == result.violations and not result.faults
    assert "drops or relaxes on purpose: demand." in result.headline()
    assert "On purpose, demand: day 1" in result.summary()


def test_a_mistake_beside_it_is_a_fault():
    case = ROUTING.replace(supply=ROUTING.supply.assign(units=5))
    model = blood_routing.build(case)
    model.drop("(4)", "(9)")
    result = model.solve()
    assert {broken.rule for broken in result.waived} == {"order up to"}
    assert {broken.rule for broken in result.faults} == {"depot stock"}
    assert "also breaks rules of the problem" in result.headline()


@pytest.mark.parametrize("study", studies.NAMES)
def test_what_a_family_enforces_has_the_models_and_the_verifiers_names(study):
    folder = Path(hospital_pharmacy.__file__).parents[1] / study.replace("-", "_")
    model = "paper.py" if study in studies.PAPERS else "model.py"
    paper, verifier = ((folder / name).read_text(encoding="utf-8") for name in (model, "verifier.py"))
    if study == "hospital-pharmacy":
        paper += (folder / "purchasing" / "families.py").read_text(encoding="utf-8")
        verifier += (folder / "purchasing" / "checks.py").read_text(encoding="utf-8")
    families = re.sub(r"(?s)_ENFORCES = {.*?\n}", "", paper)
    enforces = studies.get(study).build(SMALL[study]()).enforces
    assert enforces and not [name for name in enforces if f'"{name}"' not in families]
    assert not [rule for rules in enforces.values() for rule in rules if f'"{rule}"' not in verifier]


def test_a_lazy_family_of_your_own_is_kept():
    model = blood_routing.build(ROUTING.replace(policy="max_level"))
    z = model.v.z
    model.add_lazy("daily", lambda values: [z[i, t] == 1 for i, t in np.argwhere(values.z == 0)])
    assert model.solve().verified and z.value.all() and model.constraints["daily"]


@pytest.mark.parametrize("search", [False, True])
def test_a_lazy_family_that_never_ends_is_refused(search):
    model = blood_routing.build(ROUTING)
    model.add_lazy("idle", lambda values: [model.v.z <= 1])
    with pytest.raises(InputError, match="constraints that the solution keeps"):
        model.solve(search=search)
