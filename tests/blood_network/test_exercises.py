import cvxpy as cp
import pytest

from carechain import blood_network
from carechain.blood_network import exercises


@pytest.fixture(scope="module")
def case():
    return exercises.instance(1)


def hint(feedback):
    assert not feedback
    return feedback.message


@pytest.mark.slow
def test_seeds_give_different_cases(case):
    assert case == exercises.instance(1) != exercises.instance(2)


def test_shortage(case):
    result = blood_network.solve(case)
    service = result.tables["service"]
    assert exercises.check_shortage(result, result.objective)
    assert "no answer" in hint(exercises.check_shortage(result, None))
    assert "mean" in hint(exercises.check_shortage(result, result.objective / 2))
    assert "every hospital" in hint(exercises.check_shortage(result, service["unmet_share"].sum()))


def test_price(case):
    strict, loose = (
        blood_network.solve(case.replace(objective="cost", max_shortage=s)).objective for s in (1, 1.2)
    )
    assert exercises.check_price(case, strict - loose)
    assert "sign" in hint(exercises.check_price(case, loose - strict))
    assert "objective" in hint(exercises.check_price(case, 0))


def test_dominates():
    def gains(a, b):
        return [b["shortage"] - a["shortage"], a["coverage"] - b["coverage"], b["cost"] - a["cost"]]

    assert exercises.check_dominates(lambda a, b: min(gains(a, b)) >= 0 and a != b)
    assert "strictly" in hint(exercises.check_dominates(lambda a, b: min(gains(a, b)) >= 0))
    assert "ties" in hint(exercises.check_dominates(lambda a, b: min(gains(a, b)) > 0))
    assert "more coverage" in hint(exercises.check_dominates(lambda a, b: all(a[k] <= b[k] for k in a)))


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda unmet, demand, worst: [unmet / demand <= worst], "largest share"),
        (lambda unmet, demand, worst: [unmet <= worst], "divide"),
        (lambda unmet, demand, worst: [unmet / demand >= worst], "at least"),
        (lambda unmet, demand, worst: [unmet / demand == worst], "equality"),
        (lambda unmet, demand, worst: [cp.max(unmet / demand) <= worst], "maximum"),
        (lambda unmet, demand, worst: [cp.sum(unmet) <= demand.sum() * worst], "all demand"),
    ],
)
def test_worst_share(case, answer, words):
    feedback = exercises.check_worst_share(case, answer)
    assert words in feedback.message and feedback.passed == (words == "largest share")


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda cost, shortage, e: (cp.Minimize(cost), [shortage <= e]), "two points"),
        (lambda cost, shortage, e: (cp.Minimize(cost), [shortage >= e]), "at most epsilon"),
        (lambda cost, shortage, e: (cp.Minimize(cost), [shortage == e]), "ceiling"),
        (lambda cost, shortage, e: (cp.Minimize(shortage), [shortage <= e]), "cheaper"),
        (lambda cost, shortage, e: (cost, [shortage <= e]), "cp.Minimize"),
        (lambda cost, shortage, e: None, "no answer"),
    ],
)
def test_epsilon_step(case, answer, words):
    feedback = exercises.check_epsilon_step(case, answer)
    assert words in feedback.message and feedback.passed == (words == "two points")


@pytest.mark.parametrize(
    ("weight", "words"), [(1e-3, "comes first"), (0, "equal cost"), (-1e-3, "equal cost"), (50, "so large")]
)
def test_augmented_step(case, weight, words):
    def step(cost, shortage, epsilon):
        slack = cp.Variable(nonneg=True)
        return cp.Minimize(cost - weight * slack), [shortage + slack == epsilon]

    feedback = exercises.check_augmented_step(case, step)
    assert words in feedback.message and feedback.passed == (weight == 1e-3)
