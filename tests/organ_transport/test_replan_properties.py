"""What `replan` promises, on seeded days and at every kind of moment."""

import math

import numpy as np
import pandas as pd
import pytest
from organ_transport.driven_days import DrivenDay, moments, some_news
from organ_transport.small_days import RULES, STYLES, every_assignment, running_day
from organ_transport.test_mid_day_rules import bands, day
from tiers import mostly_slow

from carechain import InputError, organ_transport

DAYS = [(style, revisits, "fast") for style in STYLES for revisits in (False, True)]
DAYS += [(style, False, "paper") for style in ("breaks", "shifts", "hard")]
CASE = day(size=2, revisits=True)


def planned_day(style, revisits, method, rules):
    """The first seed that has a plan with some order in it."""
    for seed in range(10):
        case = running_day(seed, style, rules, revisits, orders=4 if method == "fast" else 2)
        plan = organ_transport.solve(case, method)
        if plan.has_plan and len(plan.tables["deliveries"]):
            return case, plan
    raise AssertionError("no seed has a plan")


@pytest.mark.parametrize(("rules", "every"), mostly_slow([(RULES, 7), ((), 2)], 1))
@pytest.mark.parametrize(("style", "revisits", "method"), mostly_slow(DAYS, [("breaks", False, "fast")]))
def test_with_nothing_new_only_a_saving_changes_the_plan(style, revisits, method, rules, every):
    case, plan = planned_day(style, revisits, method, rules)
    for now in moments(case, plan)[::every]:
        driven = DrivenDay(case, plan)
        later = driven.replan(now, method=method)
        assert later.result.status == "optimal" and later.total <= plan.objective + 1e-6, now
        assert later.changes.empty or later.total < plan.objective - 1e-6, now
        assert driven.cost() == pytest.approx(later.total, abs=0.01), now


@pytest.mark.parametrize("rules", [RULES, pytest.param((), marks=pytest.mark.slow)])
@pytest.mark.parametrize(("style", "revisits", "method"), mostly_slow(DAYS, [("shifts", True, "fast")]))
def test_a_chain_of_replans_can_be_driven_at_its_cost(style, revisits, method, rules):
    driven, rng, now = DrivenDay(*planned_day(style, revisits, method, rules)), np.random.default_rng(0), 5.5
    for _ in range(4):
        ahead = [time for time in moments(driven.case, driven.plan) if time > now + 0.001]
        now = rng.choice(ahead[:10] or [now + 1])
        later = driven.replan(now, *some_news(driven, now, rng), method=method)
        if later.result.has_plan:
            assert driven.cost() == pytest.approx(driven.spent + later.result.objective, abs=0.01)
    assert driven.past


@pytest.mark.parametrize(("method", "days"), mostly_slow([("fast", 2), ("fast", 60), ("paper", 25)], 1))
def test_of_equal_plans_it_moves_the_fewest_orders(method, days):
    with_a_choice = 0
    for seed in range(days):
        case = running_day(
            seed, STYLES[seed % len(STYLES)], ["unserved_cost"] if seed % 2 else [], ambulances=3
        )
        # Ambulances that are alike, and driving that is mostly free, make many plans equal.
        alike = {"carries_patients": True, "cost_per_min": seed % 3 % 2, "fixed_cost": 50 * (seed % 4 // 2)}
        case = case.replace(fleet=case.fleet.assign(**alike, max_shift_h=None, back_by_h=None))
        plan, rng = organ_transport.solve(case), np.random.default_rng(seed)
        if not plan.has_plan:
            continue
        driven, now = DrivenDay(case, plan), rng.choice(moments(case, plan)[:8])
        later = driven.replan(now, *some_news(driven, now, rng), method=method)
        costs, names = every_assignment(later.case), later.case.orders["order"]
        least = min(costs.values())
        assert later.result.has_plan == (least < math.inf)
        if later.result.has_plan:
            old, new = (dict(result.tables["assignments"].to_numpy()) for result in (plan, later.result))
            equals = {moves(old, names, carriers) for carriers, cost in costs.items() if cost <= least + 1e-7}
            assert later.result.objective == pytest.approx(least, abs=0.01), seed
            assert moves(old, names, map(new.get, names)) == min(equals), seed
            with_a_choice += len(equals) > 1
    assert with_a_choice >= days / 4


def moves(old, names, carriers):
    return sum(old.get(name, carrier) != carrier for name, carrier in zip(names, carriers, strict=True))


@pytest.mark.parametrize("limit", [{"back_by_h": [13, 24]}, {"max_shift_h": 2}])
def test_a_shift_that_is_over_is_not_taken_for_tomorrows(tmp_path, limit):
    orders = {"ready_h": [11, 20], "latest_h": [12.5, 22]}
    case = day(orders, limit, size=2, revisits=True, traffic=bands((0, 48, 0)))
    plan = organ_transport.solve(case)
    later = organ_transport.replan(case, plan, 14)
    assert later.total == pytest.approx(plan.objective) and not later.result.notes
    assert organ_transport.load(later.case.save(tmp_path / "rest")) == later.case


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("order,latest_h\nkidney,noon", "row 2, column latest_h: 'noon' is not"),
        ("order,origin\nheart,\nkidney,Royl", "row 3, column origin: .*'Royal'"),
        ("order,origin\nkidney,Royal", "row 2, column destination: 'Royal' is also the origin"),
        ("order,cargo\nkidney,patiant", "row 2, column cargo: .*'patient'"),
        ("order,volume\n,3", "row 2, column order: is blank"),
        ("order,volume\nkidney,2\nkidney,3", "row 3, column order: 'kidney' repeats row 2"),
        ("order,cross_clamp\nheart,08:00", "row 1, column cross_clamp: .*clamp_h"),
        ("order,origin\nheart,Coast", "row 2, column origin: .*aboard A1"),
        ("order,aboard\nheart,A2", "row 2, column aboard: .*aboard A1"),
        ("order,clamp_h\nheart,23:00", "row 2, column clamp_h: .*write -1"),
        ("order,origin,destination\nlung,Royal,General", "row 2.*cargo"),
    ],
)
def test_a_bad_file_of_orders_is_named(tmp_path, text, words):
    (tmp_path / "news.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=rf"news\.csv, {words}"):
        organ_transport.replan(CASE, organ_transport.solve(CASE), 11.4, tmp_path / "news.csv")


def test_a_limit_that_began_at_the_pickup_runs_through_later_replans():
    first = organ_transport.replan(CASE, organ_transport.solve(CASE), 11.3)
    held_up = pd.DataFrame({"order": ["heart"], "earliest_h": 15.1, "latest_h": 16})
    second = organ_transport.replan(first.case, first.result, 11.4, held_up)
    assert second.result.status == "infeasible" and "15:00" in second.result.notes[0]
