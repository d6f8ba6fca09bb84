"""The general search, against the whole model on the other solver, and against brute force."""

import itertools
import signal
import threading
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from blood_network.tiny_networks import tiny
from blood_routing.random_weeks import mid_operation, random_case
from hospital_pharmacy.small_hospitals import awkward
from processes import wait_until
from radiopharmacy.awkward_days import day
from tiers import mostly_slow

import carechain
from carechain import Field, Grouping, InputError, Study, Violation, blood_routing, hospital_pharmacy
from carechain.core import edited
from carechain.core.solvers.progress import Progress
from carechain.core.study import study_of
from carechain.methods.fix_and_optimise import neighbourhoods, search

# By study: a seeded case, and the variables that a rule is about.
CASES = {
    "routing": (random_case, ["z", "y", "q"]),
    "safety stock": (lambda seed: mid_operation(seed, sites=3), ["z", "q"]),
    "pharmacy": (
        lambda seed: awkward(seed, objective=("cost", "compromise", "shortage")[seed % 3]),
        ["Q", "x", "y"],
    ),
    "radiopharmacy": (day, ["LO", "YLO", "BT"]),
    "network": (tiny, ["Q", "R"]),
}
WEEK = blood_routing.generate(1, sites=8, days=4, vehicles=3)


def with_random_rules(name, seed):
    """Each rule takes a weighted sum of a random half of a variable, and cuts off the best plan so far."""
    make, about = CASES[name]
    case, rng = make(seed), np.random.default_rng(seed)
    model = study_of(case).build(case)
    usual = model.solve(gap=1e-6)
    for number in range(2 if usual.has_plan else 0):
        variable = model.variables[rng.choice(about)]
        weights = rng.uniform(1, 2, variable.shape) * (rng.random(variable.shape) < 0.5)
        total = cp.sum(cp.multiply(weights, variable))
        model.add({f"rule {number}": total <= 0.8 * total.value})
    return model


@pytest.mark.parametrize(
    ("name", "seed"), mostly_slow([(name, seed) for seed in range(12) for name in CASES], 5)
)
def test_it_reaches_the_proven_optimum_under_random_rules(name, seed):
    model = with_random_rules(name, seed)
    whole = model.solve(solver="scip", gap=1e-6, search=False)
    searched = model.solve(gap=1e-6, search=True)
    assert searched.status == whole.status
    if whole.has_plan:
        assert searched.objective == pytest.approx(whole.objective, rel=1e-5, abs=1e-5)
        assert searched.verified
        assert all(
            np.all(rule.violation() < 1e-4)
            for name, rule in model.constraints.items()
            if name.startswith("rule")
        )


@pytest.mark.parametrize("has_start", [True, False], ids=["mended", "built"])
@pytest.mark.parametrize(
    ("name", "seed"),
    mostly_slow([(name, seed) for seed in range(4) for name in ("routing", "pharmacy", "radiopharmacy")], 2),
)
def test_its_steps_alone_get_there(name, seed, has_start, monkeypatch):
    """Without the thread that solves the whole model. It is told the optimum, only so that it stops."""
    model = with_random_rules(name, seed)
    whole = model.solve(gap=1e-6, search=False)
    if not whole.has_plan or model._shortfall() is not None:
        assert model.solve(search=True).status == whole.status
        return
    monkeypatch.setattr(search, "_MOST_ENTRIES", 0)
    monkeypatch.setattr(
        search, "_least_cost", lambda plan: whole.objective * (1 if whole.sense == "min" else -1)
    )
    monkeypatch.setattr(type(model), "_ties", lambda self: [])
    if not has_start:
        model.values_of = None
    searched = model.solve(gap=0.003, search=True, time_limit=60)
    assert searched.verified and searched.objective == pytest.approx(whole.objective, rel=0.0031, abs=1e-6)
    assert ("from nothing" in " ".join(searched.notes)) != has_start


def knapsacks(weights, worth, room, *, as_array=True):
    """A user's own study, which declares nothing for the search."""

    class Case(carechain.Case):
        schema = carechain.Schema(
            "bags",
            (carechain.Table("items", "", (Field("item", "name", "", defines="item"),)),),
            (),
            (carechain.Table("packed", "", (Field("at", "whole", ""),), may_be_empty=True),),
        )

    def build(case):
        x = cp.Variable(len(worth), boolean=True)
        variables = {"x": x}
        if not as_array:
            variables = {f"x{at}": cp.Variable(boolean=True) for at in range(len(worth))}
            x = cp.hstack(list(variables.values()))
        rules = {"room": weights @ x <= room, "at least three": cp.sum(x) >= 3}
        return carechain.Model(
            case,
            variables,
            cp.Maximize(worth @ x + 7),
            rules,
            lambda: {"packed": pd.DataFrame({"at": np.flatnonzero(x.value)})},
        )

    def replay(case, plan):
        return carechain.Verification([], worth[plan["packed"]["at"]].sum() + 7, pd.Series(dtype=float))

    study = Study(title="Bags", case_type=Case, build=build, replay=replay, sense=lambda case: "max")
    return study.build(study.load({"items": pd.DataFrame({"item": ["a"]})}))


@pytest.mark.parametrize(("as_array", "solver"), [(True, "highs"), (False, "highs"), (True, "scip")])
def test_it_works_on_any_model(as_array, solver):
    rng = np.random.default_rng(0)
    weights, worth = rng.integers(1, 30, (3, 12)), rng.integers(1, 50, 12)
    every = np.array(list(itertools.product([0, 1], repeat=12)))
    best = (every @ worth)[(every @ weights.T <= 80).all(axis=1) & (every.sum(axis=1) >= 3)].max() + 7
    result = knapsacks(weights, worth, 80, as_array=as_array).solve(search=True, solver=solver)
    assert (result.status, result.objective, result.bound) == ("optimal", best, pytest.approx(best))


def test_groups_that_do_not_fit_are_refused():
    model = knapsacks(np.ones((1, 5)), np.ones(5), 4)
    for groups, words in [
        ({"y": 0}, "'y', which is none of"),
        ({"x": 1}, "does not fit"),
        ({"x": (0, [1])}, "does not fit"),
    ]:
        model.groups = {"item": Grouping(groups)}
        with pytest.raises(InputError, match=words):
            model.solve(search=True)


def lighter(case, load):
    model = blood_routing.build(case)
    model.add({"lighter": cp.sum(model.v.q, axis=(0, 1)) <= load})
    return model


@pytest.fixture
def first_plans(monkeypatch):
    """What each search starts from."""
    seen, real = [], edited._search
    monkeypatch.setattr(edited, "_search", lambda *arguments: seen.append(arguments[2]) or real(*arguments))
    return seen


def test_a_small_model_is_solved_whole_and_a_large_one_is_searched(first_plans):
    small = lighter(blood_routing.generate(1, sites=3), 30).solve(time_limit=60)
    assert small.status == "optimal" and "rounds" in small.details and not first_plans
    large = lighter(blood_routing.generate(1, sites=10, days=7), 60).solve(time_limit=20, gap=0.9)
    assert large.verified and large.tables["trips"]["load"].max() <= 60
    assert "general search found this plan, starting from the engine's plan" in " ".join(large.notes)


def test_the_engines_bound_is_used_only_while_rules_are_added(first_plans):
    case = blood_routing.generate(1, sites=3, policy="order_up_to")
    usual = blood_routing.solve(case).objective
    model = lighter(case, 30)
    model.add({"small van": cp.sum(model.v.q[:, :, 0], axis=(0, 1)) <= 25})
    model.solve(search=True)
    assert first_plans[-1].bound == pytest.approx(usual)
    for edit in (
        lambda m: m.drop("(4)"),
        lambda m: setattr(m, "objective", cp.Minimize(m.objective.expr / 2)),
    ):
        edit(model := blood_routing.build(case))
        result = model.solve(search=True)
        assert first_plans[-1].bound is None and first_plans[-1].values
        assert result.status == "optimal" and result.bound <= result.objective < usual - 1


def test_a_rule_that_costs_safety_stock_can_beat_the_engines_bound():
    case = blood_routing.generate(1, sites=2, days=2)
    case = case.replace(safety_stock=pd.DataFrame({"site": case.places[1:], "units": 3}))
    case = case.replace(holding=case.holding.assign(cost=100))
    model = blood_routing.build(case)
    model.add({"bare shelves": cp.sum(model.v.inv, axis=1) == 0})
    whole, searched = (model.solve(search=search) for search in (False, True))
    assert (
        searched.objective == pytest.approx(whole.objective)
        and searched.objective < blood_routing.solve(case).bound
    )


def test_it_starts_from_a_saved_plan_that_breaks_rules(tmp_path, first_plans):
    case = blood_routing.generate(2, sites=3)
    stale = blood_routing.solve(case.replace(demand=case.demand.assign(units=1)))
    assert not blood_routing.verify(case, stale)
    result = blood_routing.build(case).solve(start=stale.save(tmp_path / "plan.xlsx"), search=True)
    assert first_plans[0].values["q"].sum() == stale.tables["deliveries"]["units"].sum()
    assert result.verified and result.objective == pytest.approx(blood_routing.solve(case).objective)
    with pytest.raises(InputError, match="no plan to start from"):
        blood_routing.build(case).solve(start=blood_routing.solve(case.replace(vehicles=0)))


@pytest.mark.parametrize("name", CASES)
def test_a_plan_sets_the_variables(name, monkeypatch):
    """The engine's plan needs no step: it keeps every row of the model, at the same price."""
    monkeypatch.setattr(search.Search, "_run", lambda *arguments: None)
    case = CASES[name][0](3)
    best = study_of(case).solve(case, gap=1e-6)
    result = study_of(case).build(case).solve(start=best, search=True, time_limit=20, gap=1e-6)
    assert result.verified and result.objective == pytest.approx(best.objective, rel=1e-5, abs=1e-6)


def test_a_first_plan_may_break_a_lazy_family(monkeypatch):
    monkeypatch.setattr(search, "_MOST_ENTRIES", 0)
    model = blood_routing.build(blood_routing.generate(1, sites=4, days=4))
    z = model.v.z
    model.add_lazy("daily", lambda values: [z[i, t] == 1 for i, t in np.argwhere(values.z == 0)[:2]])
    assert len(blood_routing.solve(model.case).tables["routes"]) < 14
    assert model.solve(search=True, gap=0.9, time_limit=8).verified and z.value.all()


def test_a_lazy_family_must_cut_off_only_a_plan_that_keeps_the_other_rows():
    model = knapsacks(np.ones((1, 5)), np.ones(5), 4)
    model.values_of = lambda plan: {"x": np.ones(5)}
    overfull, kept = {"packed": pd.DataFrame({"at": range(5)})}, [cp.sum(model.v.x) <= 5]
    model.add_lazy("confused", lambda values: kept if values.x.sum() > 4 else [])
    assert model.solve(start=overfull, search=True).objective == 4 + 7
    model.add_lazy("confused", lambda values: kept)
    with pytest.raises(InputError, match="would never end"):
        model.solve(start=overfull, search=True)


def test_a_variable_of_your_own_is_solved_for():
    model = blood_routing.build(blood_routing.generate(1, sites=3))
    heaviest = cp.Variable()
    model.add({"heaviest load": cp.sum(model.v.q, axis=(0, 1)) <= heaviest})
    model.objective = cp.Minimize(model.objective.expr + 20 * heaviest)
    assert model.solve(search=True).objective == pytest.approx(model.solve(search=False).objective)


@pytest.fixture
def small_steps_only(monkeypatch):
    """As at real size, where no step can hold a whole route, and the whole model finds no plan."""
    monkeypatch.setattr(search, "_MOST_ENTRIES", 0)
    monkeypatch.setattr(neighbourhoods, "_GROWTH", 1)


@pytest.mark.parametrize("variable", ["y", "x"])
def test_a_rule_that_no_small_step_can_mend_is_forced(variable, small_steps_only, monkeypatch):
    monkeypatch.setattr(search.Search, "improve", lambda *arguments, **keywords: False)
    case = blood_routing.generate(1, sites=8, days=2, vehicles=1, vehicle_capacity=1000, transfusion_ratio=1)
    # Stock is so dear that the van calls daily.
    case = case.replace(sites=case.sites.assign(target_level=50), holding=case.holding.assign(cost=500))
    daily = blood_routing.solve(case)
    assert (daily.tables["routes"]["day"] == 2).sum() > 5
    model = blood_routing.build(case)
    switches = {"y": model.v.y[0], "x": model.v.x}
    model.add({"closed day": switches[variable][..., 1] == 0})
    result = model.solve(start=daily, search=True, repeatable=True, time_limit=20)
    assert result.verified and 2 not in result.tables["routes"]["day"].tolist()


def test_a_forced_rule_is_blamed_and_not_its_neighbours(small_steps_only, monkeypatch, clock):
    model = blood_routing.build(blood_routing.generate(1, sites=6, days=2, vehicles=1))
    model.add({"no first day": model.v.y[0, :, 0] == 0})
    broken, force = [], search.Search._force_if_slow

    def then_run_out_of_time(self):
        force(self)
        broken.append(len(self.plan.broken_rows))
        clock.time += 1000

    monkeypatch.setattr(search.Search, "_force_if_slow", then_run_out_of_time)
    result = model.solve(search=True, repeatable=True, time_limit=100)
    assert broken[0] > 1 and "still breaks “no first day” in 1 row." in result.notes[0]


def test_a_long_row_is_mended_at_its_largest_terms(small_steps_only, capsys):
    weights = np.where(np.arange(300) == 123, 1e4, 1.0)
    model = knapsacks(weights[None], np.ones(300), 300)
    model.values_of = lambda plan: {"x": np.ones(300)}
    everything = {"packed": pd.DataFrame({"at": range(300)})}
    result = model.solve(start=everything, search=True, repeatable=True, gap=0.1, verbose=True)
    assert result.objective == 299 + 7 and capsys.readouterr().out.count("Freed") == 1


def test_a_rule_that_cannot_be_kept_is_named():
    model = lighter(blood_routing.generate(1, sites=3), 1)
    result = model.solve(search=True)
    assert result.status == "infeasible" and result.notes[0].startswith(
        "These rules cannot all hold: “lighter”"
    )


def test_without_a_proof_it_says_how_near_it_came(monkeypatch):
    monkeypatch.setattr(search, "_MOST_ENTRIES", 0)
    model = lighter(blood_routing.generate(1, sites=3), 1)
    result = model.solve(search=True, time_limit=1.5)
    assert result.status == "no_solution" and model.v.q.value is None
    assert "still breaks “lighter”" in result.notes[0] and "does not prove" in result.notes[0]


def test_a_case_without_a_plan_is_not_blamed_on_the_rule():
    result = lighter(blood_routing.generate(1, sites=3, vehicles=0), 50).solve(search=True)
    assert (
        result.status == "infeasible"
        and "even without added rules" in result.notes[0]
        and "short" in result.notes[1]
    )


@pytest.mark.slow
def test_a_repeatable_search_gives_one_plan():
    case = hospital_pharmacy.generate(2, drugs=4, weeks=10, wards=2, objective="cost")
    start, plans = hospital_pharmacy.solve(case), []
    for _ in range(2):
        model = hospital_pharmacy.build(case)
        model.add({"cap": 0.8 * start.tables["orders"]["units"].max() >= model.v.Q})
        plans.append(model.solve(start=start, search=True, repeatable=True, gap=0.05).tables["orders"])
    assert plans[0].equals(plans[1]) and not plans[0].equals(start.tables["orders"])


def test_ctrl_c_keeps_the_best_plan_and_ends_the_threads(monkeypatch):
    previous, before = signal.signal(signal.SIGINT, signal.default_int_handler), threading.active_count()
    model, report = lighter(WEEK, 40), Progress.report
    model.values_of = None

    def pressing(self, objective=None, bound=None):
        report(self, objective, bound)
        if objective:
            signal.raise_signal(signal.SIGINT)
            monkeypatch.undo()

    monkeypatch.setattr(Progress, "report", pressing)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.solve(search=True)
    finally:
        signal.signal(signal.SIGINT, previous)
    kept = carechain.interrupted_result()
    assert (
        kept.status == "feasible" and kept.verified and kept.objective == pytest.approx(model.objective.value)
    )
    wait_until(lambda: threading.active_count() <= before)


def test_it_stops_at_the_limit_with_its_trace(clock):
    clock.tick_after_first_plan = 0.5
    model = lighter(WEEK, 40)
    model.values_of = None
    result = model.solve(search=True, time_limit=30)
    assert result.status == "feasible" and result.verified and result.bound < result.objective
    assert result.details["progress"]["objective"].dropna().is_monotonic_decreasing


BUDGET = Field("budget", "number", "The most that a week's orders may cost.", optional=True)


class CaseWithBudget(hospital_pharmacy.Case):
    schema = replace(
        hospital_pharmacy.Case.schema, parameters=(*hospital_pharmacy.Case.schema.parameters, BUDGET)
    )


def spent(case, plan):
    return (
        plan["orders"].merge(case.offers).eval("spent = units * price").groupby("week")["spent"].sum().max()
    )


def build_with_budget(case):
    model = hospital_pharmacy.build(case)
    if case.budget is not None:
        model.add({"budget": case.offers["price"].to_numpy() @ model.v.Q <= case.budget})
    return model


def replay_with_budget(case, plan):
    check = hospital_pharmacy.verify(case, plan)
    if case.budget is not None and spent(case, plan) > case.budget * (1 + 1e-9):
        check.violations.append(Violation("budget", "a week is over its budget"))
    return check


@pytest.mark.parametrize("objective", mostly_slow(["cost", "compromise"], 1))
def test_solve_takes_the_same_path_for_a_rule_that_the_engine_does_not_know(
    objective, first_plans, monkeypatch
):
    study = Study(
        title="With a budget",
        case_type=CaseWithBudget,
        build=build_with_budget,
        replay=replay_with_budget,
        sense=hospital_pharmacy.STUDY.sense,
    )
    usual = hospital_pharmacy.generate(1, drugs=2, suppliers=3, wards=2, weeks=8, objective=objective)
    free = hospital_pharmacy.solve(usual, gap=1e-6)
    case = study.load(usual.to_frames(), budget=0.9 * spent(usual, free.tables))
    assert not study.verify(case, free)
    whole = study.solve(case, "paper", gap=1e-6)
    monkeypatch.setattr(type(study.build(case)), "most_integers", 0)
    monkeypatch.setattr(edited, "_MOST_COLUMNS", 0)
    searched = study.solve(case, gap=1e-6)
    assert [first.bound for first in first_plans] == [pytest.approx(free.objective, rel=1e-5)]
    assert searched.status == "optimal" and searched.objective == pytest.approx(whole.objective, rel=1e-5)
