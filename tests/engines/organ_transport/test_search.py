import pytest
from organ_transport.small_days import STYLES, small_day
from tiers import mostly_slow

from carechain import organ_transport
from carechain.core.solvers.options import Options
from carechain.engines.organ_transport.annealing import Annealer
from carechain.engines.organ_transport.day import Day, narrowed, plan_cost
from carechain.engines.organ_transport.progress import Effort, Progress
from carechain.engines.organ_transport.runtime import INTERPRETED
from carechain.engines.organ_transport.search import Search
from carechain.engines.organ_transport.timetable import plan_tables


def searched(day, runs, plan=None, enough=0):
    progress = Progress(day, Options())
    with Search(day, progress, Effort(Options(), compiles=True)) as search:
        progress.offer(plan)
        for _ in range(runs):
            if progress.cost * day.money > enough + 1e-6:
                search.take()
        return progress.plan, search


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("seed", mostly_slow([0, 1], 1))
def test_the_search_finds_the_optimum_at_the_verifiers_cost(compiled, style, seed):
    case = small_day(seed, style, orders=7, hospitals=7, ambulances=4)
    day, optimum = narrowed(Day.of(case)), organ_transport.solve(case).objective
    plan, _ = searched(day, 20, enough=optimum)
    check = organ_transport.verify(case, plan_tables(case, day, plan, compiled, Options()))
    assert check.ok and check.objective == pytest.approx(plan_cost(plan) * day.money)
    assert check.objective == pytest.approx(optimum)


def test_compiled_and_interpreted_runs_are_the_same(compiled):
    day, plans = narrowed(Day.of(organ_transport.generate(hospitals=12, orders=16, ambulances=4))), []
    for runtime, slices in ((compiled, [30]), (INTERPRETED, [1] * 30)):
        annealer = Annealer(day, runtime, [], seed=3)
        annealer.set_heat(0.3, 0.02, 30, 30)
        for rounds in slices:
            annealer.run(rounds)
        plans.append(annealer.best)
    assert plans[0] and plans[0] == plans[1]


def test_the_search_goes_on_from_the_proofs_plan(compiled):
    day = narrowed(Day.of(organ_transport.generate(hospitals=20, orders=30, ambulances=6)))
    good, _ = searched(day, 7)
    (_, alone), (_, helped) = searched(day, 2), searched(day, 2, good)
    assert plan_cost(helped._runs[2].plan) <= plan_cost(good) < plan_cost(alone._runs[2].plan)
