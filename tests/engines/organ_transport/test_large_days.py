"""What makes the search quick on large days: estimates in place of timing, fewer ambulances, and both cores."""

import itertools
import math

import numpy as np
import pytest
from tiers import mostly_slow

from carechain import organ_transport
from carechain.core.solvers.options import Options
from carechain.engines.organ_transport import engine
from carechain.engines.organ_transport.annealing import Annealer
from carechain.engines.organ_transport.day import Day, Route, narrowed, plan_cost
from carechain.engines.organ_transport.progress import Effort
from carechain.engines.organ_transport.runs import Outcome, Run, Start
from carechain.engines.organ_transport.runtime import INTERPRETED
from carechain.engines.organ_transport.search import Search
from carechain.engines.organ_transport.timetable import plan_tables
from carechain.engines.organ_transport.timing import Timer


def even_day(seed, orders=14, hospitals=12, ambulances=8, limits=False, running=False, **parameters):
    """Hard windows and one band of traffic. Legs are straight, so that no stop is a short cut."""
    case = organ_transport.generate(
        seed, hospitals=hospitals, orders=orders, ambulances=ambulances, ready=True
    )
    minutes = case.travel_minutes.copy()
    position = np.random.default_rng(seed).uniform(0, 25, (len(minutes), 2))
    minutes[:] = np.linalg.norm(position[:, None] - position, axis=2)
    table = case.orders.assign(early_cost_per_h=None, late_cost_per_h=None)
    fleet = case.fleet.assign(back_by_h=19.5, carries_patients=True, capacity=12)
    if not limits:
        table["max_transit_h"] = None
    if running:
        fleet = fleet.assign(start_place=minutes.index[1 : ambulances + 1], available_h=6.25)
        table["aboard"] = ["A1"] + [None] * (orders - 1)
        table.loc[0, "ready_h"] = math.nan
        table["unserved_cost"] = [None, 20.0] + [None] * (orders - 2)
    traffic = case.traffic.head(1).assign(to_h=19, delay=0.3)
    return case.replace(travel_minutes=minutes, orders=table, fleet=fleet, traffic=traffic, **parameters)


def run(day, runtime, before, start, rounds):
    return Run(day, runtime, 1, 20, lambda annealer, _: annealer.run(rounds // 20)).improve(before, start)


NO_PLAN = Outcome([], False, [])
FORMS = [{}, {"revisits": True}, {"limits": True}, {"running": True}]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", mostly_slow([0, 1, 2], 1))
def test_every_tour_met_costs_what_exact_timing_says(compiled, form, seed):
    case = even_day(seed, **form)
    day = narrowed(Day.of(case))
    outcome, timer = run(day, compiled, NO_PLAN, Start.AFRESH, 400), Timer(day, compiled)
    for start in (Start.FEWER_AMBULANCES, Start.SHAKEN):
        outcome = run(day, compiled, outcome, start, 400)
        for cost, kind, route in (tour for tour in outcome.tours if tour.route.places):
            assert timer.cheapest(kind, route, math.inf, Effort(Options())).cost == pytest.approx(cost)
    check = organ_transport.verify(case, plan_tables(case, day, outcome.plan, compiled, Options()))
    assert check.ok and check.objective == pytest.approx(plan_cost(outcome.plan) * day.money)


@pytest.mark.parametrize("limits", [False, True])
def test_slack_finds_the_cheapest_of_all_places_for_an_order(compiled, limits):
    day = narrowed(Day.of(even_day(3, ambulances=4, limits=limits, revisits=True)))
    plan, timer = run(day, compiled, NO_PLAN, Start.AFRESH, 100).plan, Timer(day, compiled)

    def timed(kind, places, orders):
        return timer.cheapest(kind, Route(tuple(places), tuple(sorted(orders))), math.inf, Effort(Options()))

    for number, order in enumerate(day.orders):
        rest = []
        for _, kind, (places, orders) in plan:
            others = [place for place in places if place not in (order.origin, order.destination)]
            rest += [timed(kind, others, set(orders) - {number})] if others else []
        extras = [day.lone_costs[k, number] for k, kind in enumerate(day.kinds) if _has_spare(rest, k, kind)]
        for cost, kind, (places, orders) in rest:
            for first, second in itertools.combinations_with_replacement(range(len(places) + 1), 2):
                path = [
                    *places[:first],
                    order.origin,
                    *places[first:second],
                    order.destination,
                    *places[second:],
                ]
                if tour := timed(kind, path, [*orders, number]):
                    extras.append(tour.cost - cost)
        assert Annealer(day, compiled, rest).cost_of_adding(number) == pytest.approx(min(extras))


def _has_spare(plan, number, kind):
    return sum(tour.kind == number for tour in plan) < len(kind.members)


def test_a_run_does_without_one_ambulance_after_another(compiled):
    case = even_day(0, orders=40, hospitals=30, ambulances=40, limits=True, revisits=True)
    day = narrowed(Day.of(case.replace(fleet=case.fleet.assign(fixed_cost=1000))))
    timer, effort = Timer(day, compiled), Effort(Options())
    alone = [
        timer.cheapest(0, Route((order.origin, order.destination), (number,)), math.inf, effort)
        for number, order in enumerate(day.orders)
    ]
    fleets = []

    def advance(annealer, step):
        fleets.append(len(annealer._tours))
        annealer.run(50)

    outcome = Run(day, compiled, 1, 40, advance).improve(Outcome(alone, True, []), Start.FEWER_AMBULANCES)
    assert fleets[0] == 39 and min(fleets) < len(outcome.plan) == fleets[-1] < 10


@pytest.mark.parametrize("start", [Start.FEWER_AMBULANCES, Start.SHAKEN])
def test_compiled_and_interpreted_runs_are_the_same_on_an_even_day(compiled, start):
    day = narrowed(Day.of(even_day(1)))
    before = run(day, compiled, NO_PLAN, Start.AFRESH, 20)
    assert run(day, compiled, before, start, 60) == run(day, INTERPRETED, before, start, 60)


@pytest.mark.slow
@pytest.mark.parametrize(("options", "by_the_clock"), [({}, True), ({"gap": 0.01}, False)])
def test_only_a_solve_that_must_reach_its_limit_goes_by_the_clock(
    compiled, monkeypatch, options, by_the_clock
):
    calls, use_both_cores = [], Search.use_both_cores
    monkeypatch.setattr(Search, "use_both_cores", lambda search: calls.append(use_both_cores(search)))
    monkeypatch.setattr(engine, "_RUNS_BEFORE_PROOF", (1, 1))
    case = organ_transport.generate(hospitals=40, orders=130, ambulances=30)
    result = organ_transport.solve(case, time_limit=4, **options)
    assert bool(calls) == by_the_clock
    assert result.status == "feasible" and result.bound < result.objective
