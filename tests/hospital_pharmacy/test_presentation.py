import numpy as np
import pandas as pd
import pytest
from hospital_pharmacy.small_hospitals import plain

from carechain import InputError, hospital_pharmacy
from carechain.core.display import style
from carechain.hospital_pharmacy import claims, exercises, plots


def test_every_figure_shows_names_as_typed():
    name = "$5 <b>دارو$"
    case = plain(name, objective="compromise", pessimistic=0.8, optimistic=1.1)
    result = hospital_pharmacy.solve(case)
    rows = claims.audited_table4()
    named = [
        plots.shortage(case, result),
        plots.orders(result, [name]),
        plots.pharmacy_flow(result, name),
        plots.calendar(case, result),
        plots.risk({name: hospital_pharmacy.simulate(case, result)}),
        plots.trade_off({name: rows}),
    ]
    others = [plots.fuzzy_number(case), plots.memberships(result), plots.hours(case, result)]
    for figure in [*named, *others, plots.against_alpha(rows, 0.3)]:
        assert style.png_bytes(figure).startswith(b"\x89PNG")
    for figure in named:
        texts = figure.findobj(lambda artist: hasattr(artist, "get_text") and artist.get_text() == name)
        assert texts and not any(text.get_parse_math() for text in texts)
    with pytest.raises(InputError, match="not a drug"):
        plots.orders(result, ["other"])


def test_expiry_is_drawn_where_it_happens():
    def legend(figure):
        return " ".join(text.get_text() for text in figure.legends[0].get_texts())

    old = pd.DataFrame(
        {"drug": "Aspirin", "life_weeks": 1, "units": [24, 30], "store": ["pharmacy", "warehouse"]}
    )
    case = plain().replace(stock=old, drugs=plain().drugs.assign(opening_pharmacy=0))
    dated, undated = (hospital_pharmacy.solve(case.replace(pharmacy_expiry=on)) for on in (True, False))
    assert "Expires there" in legend(plots.orders(dated, ["Aspirin"]))
    flows = [legend(plots.pharmacy_flow(result, "Aspirin")) for result in (dated, undated)]
    assert ["Expires in the pharmacy" in words for words in flows] == [True, False]
    assert ["past their date" in words for words in flows] == [False, True]


def test_the_replay_loses_what_a_crisp_plan_leaves_short():
    case = plain()
    result = hospital_pharmacy.solve(case)
    short = result.tables["stock"]["short"].sum()
    assert short > 0 and hospital_pharmacy.simulate(case, result, samples=3)[
        "unmet"
    ].tolist() == pytest.approx([short] * 3)
    sampled = hospital_pharmacy.simulate(case.replace(pessimistic=0.4, optimistic=1.3), result, samples=4000)
    assert sampled["demand"].mean() == pytest.approx(60 * 2.7 / 3, rel=0.01)


@pytest.fixture(scope="module")
def case():
    return exercises.instance(3)


def test_students_get_different_cases_and_fitting_hints(case):
    assert case != exercises.instance(4)
    result = hospital_pharmacy.solve(case)
    stock = result.tables["stock"]
    assert exercises.check_shortage(result, stock["short"].sum())
    assert (
        "lower figure"
        in exercises.check_shortage(result, (stock["demand"] - stock["delivered"]).sum()).message
    )
    unchanged = hospital_pharmacy.solve(case.replace(objective="cost")).objective
    assert "own alpha" in exercises.check_strictest(case, unchanged).message


@pytest.mark.parametrize(
    ("check", "answer", "words"),
    [
        (exercises.check_lambda, lambda c, s, g, t: t * c + (1 - t) * s, "weighted sum alone"),
        (
            exercises.check_lambda,
            lambda c, s, g, t: g * max(c, s) + (1 - g) * (t * c + (1 - t) * s),
            "greater",
        ),
        (exercises.check_capacity, lambda low, m, high, a: a * low + (1 - a) * high, "corners"),
        (
            exercises.check_capacity,
            lambda low, m, high, a: (m + (1 - a) * low + a * high) / 2,
            "promise more",
        ),
    ],
)
def test_each_wrong_formula_gets_its_hint(check, answer, words):
    feedback = check(answer)
    assert not feedback and words in feedback.message


def between(served, first, second, share):
    return [served >= first + share * (second - first), served <= second - share * (second - first)]


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (lambda x, low, m, high, a: between(x, (low + m) / 2, (m + high) / 2, a / 2), "counts as meeting it"),
        (lambda x, low, m, high, a: between(x, (low + m) / 2, (m + high) / 2, a), "not alpha"),
        (lambda x, low, m, high, a: between(x, low, high, a / 2), "blend low and high"),
        (lambda x, low, m, high, a: between(x, (low + m) / 2, (m + high) / 2, a / 2)[:1], "from above"),
        (lambda x, low, m, high, a: x == m, "one value only"),
        (lambda x, low, m, high, a: np.ones(3), "cvxpy constraints"),
    ],
)
def test_each_crisp_form_gets_its_answer(case, rules, words):
    feedback = exercises.check_crisp_demand(case, rules)
    assert words in feedback.message and feedback.passed == ("meeting" in words)
