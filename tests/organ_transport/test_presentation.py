from dataclasses import replace

import cvxpy as cp
import pandas as pd
import pytest
from matplotlib.text import Text

from carechain import organ_transport
from carechain.core.display import style
from carechain.organ_transport import claims, exercises, plots, wording

NAMES = ["=1+1", "<b>x</b>", "a|b", "$5 and $6", "بیمارستان سینا", "_x"]


@pytest.fixture(scope="module")
def case():
    return exercises.instance(1)


def test_awkward_names_show_as_typed(tmp_path):
    plain = organ_transport.generate(hospitals=5, orders=5)
    names = dict(zip(plain.travel_minutes.index, NAMES[::-1], strict=True))
    case = plain.replace(
        depot=NAMES[-1],
        travel_minutes=plain.travel_minutes.rename(index=names, columns=names),
        orders=plain.orders.replace(names).assign(order=NAMES[:5]),
        fleet=plain.fleet.assign(ambulance=NAMES[1:4]),
    )
    result = organ_transport.solve(case)
    assert organ_transport.verify(case, result.save(tmp_path / "plan.xlsx")).ok
    for plot, expected in (
        (plots.timelines, NAMES[:5]),
        (plots.ischaemia, NAMES[:5]),
        (plots.routes, case.places),
    ):
        figure = plot(case, result)
        assert style.png_bytes(figure)
        shown = "\n".join(text.get_text() for text in figure.findobj(Text))
        assert [name for name in expected if name not in shown] == []


def test_the_cost_split_marks_a_run_without_a_plan(case):
    runs = {
        "usual": organ_transport.solve(case),
        "none": organ_transport.solve(case.replace(fleet=case.fleet.head(0))),
    }
    assert "infeasible" in [text.get_text() for text in plots.cost_split(runs).findobj(Text)]


def test_verdicts_follow_from_the_runs():
    case = organ_transport.load()
    five, solve = case.replace(orders=case.orders.head(5)), organ_transport.solve
    runs = {
        "fixed_costs": [solve(five.replace(fixed_cost_factor=factor)) for factor in (1, 2, 4, 10, 20)],
        "no_patient_ambulance": solve(five.replace(fleet=five.fleet.head(2))),
        "peak": solve(five.replace(orders=five.orders.assign(earliest_h=16, latest_h=20))),
        "doubled_service": solve(five.replace(service_factor=2)),
    }
    best = solve(case)

    def verdicts(**changes):
        return pd.Series({claim.what: claim.verdict for claim in claims.claims(case, best, **runs | changes)})

    assert verdicts()["The five transfers if no ambulance carries patients"] == "reproduced"
    assert (
        verdicts(no_patient_ambulance=best)["The five transfers if no ambulance carries patients"]
        == "differs"
    )
    assert set(verdicts().filter(regex="[Cc]ost")) == {"differs"}


def test_the_answer_names_the_currency_and_owns_up_to_a_missing_proof(case):
    result = organ_transport.solve(case)
    cost, care = wording.answer(case, result, "EUR")
    assert cost.startswith("The cheapest plan") and " EUR." in cost
    assert "not proven" in wording.answer(case, replace(result, status="feasible"), "EUR")[0]
    unready = case.replace(orders=case.orders.assign(ready_h=None))
    assert "ready whenever" not in care and "ready whenever" in wording.answer(unready, result, "EUR")[1]


def test_sentences_on_one_free_order_with_no_limit():
    shipped = organ_transport.load()
    day = shipped.replace(
        orders=shipped.orders.head(1).assign(max_transit_h=None, earliest_h=6, latest_h=6, late_cost_per_h=0),
        fleet=shipped.fleet.head(1).assign(fixed_cost=0, cost_per_min=0),
    )
    result = organ_transport.solve(day)
    cost, care = wording.answer(day, result, "EUR")
    assert "costs 0 EUR" in cost and "misses 1 delivery window." in cost
    assert care.startswith("No order has a limit")
    assert "Order 1 misses its window" in wording.timelines(result)
    assert wording.routes(result).startswith("A1 does all the work")
    assert wording.fixed_costs(pd.Series([0, 0], [0, 0])).startswith("Too few")


def test_a_what_if_names_runs_without_a_plan_or_a_proof(case):
    result = organ_transport.solve(case)
    runs = {0: organ_transport.solve(case.replace(fleet=case.fleet.head(0))), 3: result}
    words = wording.what_if(runs | {4: replace(result, status="feasible")}, "with {}", "EUR")
    assert words.endswith(
        "EUR with 3 or 4. No plan keeps every rule with 0. The plan is not proven cheapest with 4."
    )


def test_each_seed_has_its_own_day(case):
    assert exercises.instance(1) == case != exercises.instance(2)


def test_hints_for_reading_and_for_the_what_if(case):
    result = organ_transport.solve(case)
    spare = result.tables["deliveries"].eval("max_transit_h - transit_h")
    extra = organ_transport.solve(case.replace(delay_factor=2)).objective - result.objective
    assert exercises.check_margin(result, spare.min()) and exercises.check_traffic(case, extra)
    assert "most time to spare" in exercises.check_margin(result, spare.max()).message
    assert "sign" in exercises.check_traffic(case, -extra).message
    assert "no answer" in exercises.check_traffic(case, None).message


def test_hints_for_a_leg(case):
    def delay(time):
        return case.traffic.query("from_h <= @time < to_h")["delay"].item()

    assert exercises.check_arrival(case, lambda t, m: t + m / 60 * (1 + delay(t)))
    for hint, arrival in {
        "divide by 60": lambda t, m: t + m * (1 + delay(t)),
        "delay alone": lambda t, m: t + m / 60 * delay(t),
        "to_h is not in it": lambda t, m: t + m / 60 * (1 + delay(t - 1e-9)),
        "band of arrival": lambda t, m: t + m / 60 * (1 + delay(t + m / 60)),
    }.items():
        assert hint in exercises.check_arrival(case, arrival).message


@pytest.mark.parametrize(
    ("both", "hint"),
    [
        (lambda g, x, y: [2 * g <= x + y, g >= x + y - 1], "all four cases"),
        (lambda g, x, y: [g <= x, g <= y], "Push it up"),
        (lambda g, x, y: [g <= x, g >= x + y - 1], "below y"),
        (lambda g, x, y: [g == x * y], "not linear"),
        (lambda g, x, y: [g <= cp.minimum(x, y)], "not linear"),
        (lambda g, x, y: [g == x, g == y], "forbid x = 0 and y = 1"),
        (lambda g, x, y: g, "list of cvxpy constraints"),
    ],
)
def test_hints_for_two_choices(both, hint):
    feedback = exercises.check_both(both)
    assert hint in feedback.message and feedback.passed == (hint == "all four cases")


@pytest.mark.parametrize(
    ("product", "hint"),
    [
        (lambda u, p, t, m: [u <= t, u <= m * p, u >= t - m * (1 - p)], "The verifier accepts"),
        (lambda u, p, t, m: [u <= t, u <= m * p], "Hold it up"),
        (lambda u, p, t, m: [u <= t, u >= t - m * (1 - p)], "multiple of p"),
        (lambda u, p, t, m: [u <= m * p, u >= t - m * (1 - p)], "at or below t"),
        (lambda u, p, t, m: [u <= t, u <= 10 * p, u >= t - 10 * (1 - p)], "big M"),
    ],
)
def test_hints_for_a_choice_times_a_time(case, product, hint):
    feedback = exercises.check_product(case, product)
    assert hint in feedback.message and feedback.passed == ("verifier" in hint)
