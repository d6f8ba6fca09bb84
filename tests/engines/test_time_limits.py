"""Time limits, by a clock that the test controls. A limit is far longer than any of these solves really takes."""

import pytest
from compile_searches import KERNELS
from tiers import mostly_slow

from carechain import blood_routing, hospital_pharmacy, organ_transport, radiopharmacy, studies
from carechain.core.solvers.program import Outcome
from carechain.core.solving import STILL_COMPILING
from carechain.engines import compiling
from carechain.engines.blood_routing import annealing, search
from carechain.engines.blood_routing.construction import rule_of_thumb
from carechain.engines.blood_routing.instance import instance_of
from carechain.engines.blood_routing.proof import Proof
from carechain.engines.organ_transport import engine as organ_engine
from carechain.engines.radiopharmacy import engine as radiopharmacy_engine

LIMIT = 100
# Each case, and the objective of the best plan known, which no true bound can pass.
CASES = {
    "blood-routing": (lambda: blood_routing.generate(1, sites=12, days=6), 3_504.48),
    "organ-transport": (
        lambda: organ_transport.generate(1, hospitals=25, orders=25, ambulances=14),
        1_637.05,
    ),
    "radiopharmacy": (
        lambda: radiopharmacy.generate(hospitals=8, patients=30, cyclotrons=3, batches_per_run=2),
        7_494_527.20,
    ),
    "hospital-pharmacy": (
        lambda: hospital_pharmacy.generate(1, drugs=4, weeks=20, objective="cost"),
        1_634_537_330.73,
    ),
}
COMPILED = list(CASES)[:3]


@pytest.fixture(scope="module", autouse=True)
def compiled():
    for name in KERNELS:
        compiling.load(name)


@pytest.fixture
def compiler(monkeypatch):
    """A compiler that is done once this list has an entry."""
    done, load = [], compiling.load
    monkeypatch.setattr(compiling, "load", lambda name, wait: load(name) if done else None)
    return done


def solved_to_the_limit(name, method="fast", case=None, known=None, limit=LIMIT):
    if case is None:
        case, known = CASES[name][0](), CASES[name][1]
    result = studies.get(name).solve(case, method, time_limit=limit, gap=1e-6)
    assert (result.status, result.verified) == ("feasible", True)
    assert 0.75 * limit <= result.seconds <= 1.25 * limit
    sign = 1 if result.sense == "min" else -1
    assert sign * result.bound <= min(sign * result.objective, sign * known + 0.01)
    return result


def spy(monkeypatch, owner, name):
    """A list that gets the arguments of each call of a method."""
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or method(*arguments))
    return calls


@pytest.mark.parametrize("name", CASES)
def test_an_engine_stops_at_the_limit_with_a_plan_and_a_true_bound(name, clock):
    clock.tick_after_first_plan = 1
    assert STILL_COMPILING not in solved_to_the_limit(name).notes


def test_so_does_the_papers_model(clock):
    clock.tick_after_first_plan = 5
    solved_to_the_limit("radiopharmacy", "paper", radiopharmacy.load(), 2_304_745.6, limit=200)


@pytest.mark.parametrize("name", mostly_slow(COMPILED, 2))
def test_a_plan_without_the_compiled_search_says_so_and_is_not_cached(name, clock, tmp_path, monkeypatch):
    monkeypatch.setenv("CARECHAIN_CACHE", str(tmp_path))
    loads = []
    monkeypatch.setattr(compiling, "load", lambda name, wait: loads.append(wait))
    clock.tick_after_first_plan = 0.5
    assert STILL_COMPILING in solved_to_the_limit(name, limit=40).notes
    assert set(loads) == {0}
    assert not list(tmp_path.iterdir())


@pytest.fixture
def routing_search_alone(clock, monkeypatch):
    """The proof gives only its first bound, and each of the search's short slices takes a tick."""
    monkeypatch.setattr(Proof, "_settle", lambda _: False)
    monkeypatch.setattr(annealing, "_SLICE", 2e6)
    monkeypatch.setattr(search, "WORK_PER_SECOND", 3e6)
    monkeypatch.setattr(search, "WORK_PER_SITE_DAY", 1e5)
    monkeypatch.setattr(search, "_WORK_PER_PERISHABLE_CHAIN", 1e5)
    clock.tick, clock.only_the_search_takes_time = 0.2, True


def test_routing_makes_its_fixed_runs_and_then_a_tournament(routing_search_alone, monkeypatch):
    fixed, timed = (spy(monkeypatch, annealing.Annealer, name) for name in ("run", "run_for"))
    result = solved_to_the_limit("blood-routing")
    assert result.objective < 1.1 * CASES["blood-routing"][1]
    chains = [chain for chain, _ in timed]
    assert len(fixed) == 3 and len(set(chains)) > 4
    assert chains[-1] in chains[:-1] or chains[-1] in [chain for chain, _ in fixed]


def test_routings_search_joins_a_small_case_late_and_polishes_the_proofs_routes(
    routing_search_alone, monkeypatch
):
    case = blood_routing.generate(2, sites=8, days=5)
    rough, polished = rule_of_thumb(case, instance_of(case)), spy(monkeypatch, annealing.Annealer, "polish")
    monkeypatch.setattr(Proof, "_settle", lambda proof: proof._search.suggest(rough.plan.stops, rough))
    result = solved_to_the_limit("blood-routing", case=case, known=2_002.34)
    assert len(polished) == 1 and result.objective < rough.cost * instance_of(case).money


def test_routings_search_takes_over_from_the_rule_of_thumb(routing_search_alone, compiler, monkeypatch):
    rough = []

    def while_compiling(case, data):
        compiler.append("done")
        rough.append((found := rule_of_thumb(case, data)).cost * data.money)
        return found

    monkeypatch.setattr(search, "rule_of_thumb", while_compiling)
    result = solved_to_the_limit("blood-routing")
    assert result.objective < rough[0] and STILL_COMPILING in result.notes


def test_until_then_it_runs_interpreted(routing_search_alone, compiler, monkeypatch):
    monkeypatch.setattr(search, "_INTERPRETED_SIZES", range(100))
    timed, end_fixed_runs = spy(monkeypatch, annealing.Annealer, "run_for"), search.Search._end_fixed_runs
    monkeypatch.setattr(
        search.Search, "_end_fixed_runs", lambda self: (end_fixed_runs(self), compiler.append("done"))
    )
    solved_to_the_limit("blood-routing")
    first, *later = (chain for chain, _ in timed)
    assert not first._kernels.compiled and first.best()
    assert later and all(chain._kernels.compiled for chain in later)


@pytest.mark.parametrize("at_once", [True, False])
def test_the_f18_search_goes_on_to_the_limit_beside_a_proof_that_fails(at_once, clock, compiler, monkeypatch):
    first, sweep = [], radiopharmacy_engine.Search.sweep

    def climb(ladder):
        first.append(ladder.profit)
        compiler.append("done")

    def taking_time(search):
        sweep(search)
        if first:
            clock.time = min(clock.time + LIMIT / 20, LIMIT)

    if at_once:
        compiler.append("done")
    monkeypatch.setattr(radiopharmacy_engine, "_MOST_SWEEPS", 1)
    monkeypatch.setattr(radiopharmacy_engine._Ladder, "_climb", climb)
    monkeypatch.setattr(radiopharmacy_engine._Ladder, "_timed", lambda *_: Outcome("no_solution"))
    monkeypatch.setattr(radiopharmacy_engine.Search, "sweep", taking_time)
    result = solved_to_the_limit("radiopharmacy")
    assert result.objective > first[0] and (STILL_COMPILING in result.notes) != at_once


def test_with_a_limit_organs_search_is_not_held_to_its_count_of_runs(clock, monkeypatch):
    runs, take = [], organ_engine.Search.take

    def taking_time(search):
        take(search)
        runs.append(search)
        clock.time = min(clock.time + LIMIT / 6, LIMIT)

    monkeypatch.setattr(organ_engine.Search, "take", taking_time)
    monkeypatch.setattr(organ_engine, "_RUNS_BEFORE_PROOF", (1, 1))
    monkeypatch.setattr(organ_engine, "_RUNS_WITH_NO_LIMIT", 1)
    monkeypatch.setattr(organ_engine.Proof, "branch_and_price", lambda *_: None)
    monkeypatch.setattr(organ_engine.Proof, "add_orders_in_turn", lambda *_: None)
    solved_to_the_limit("organ-transport")
    assert len(runs) >= 6
