import pytest

from carechain import InputError
from carechain.methods.augmecon import augmecon
from carechain.methods.knapsack import read_knapsack

FILES = {"a": ",1,2,3\n1,2,2,3\n", "b": ",1\n1,4.5\n", "c": ",1,2,3\n1,1,1,5\n\n2,3,3,1\n"}


def write(folder, **changes):
    for name, text in (FILES | changes).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def test_a_problem_reads_and_solves(tmp_path):
    assert read_knapsack(write(tmp_path)).front is None
    problem = read_knapsack(write(tmp_path, pareto_sols=",1,2\n1,5,1\n2,2,6\n"))
    goals, constraints, _ = problem.model()
    assert augmecon(goals, constraints, exact=True).points.to_numpy().tolist() == problem.front.tolist()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"a": None}, "a.csv"),
        ({"a": ""}, "needs a header row"),
        ({"a": ",1,2,3\n1,2,x,3\n"}, "a.csv, row 2, column 2: 'x' is not a finite number"),
        ({"b": ",1\n1,inf\n"}, "not a finite number"),
        ({"b": ",1\n1,4\n2,4\n"}, "has 2 rows, but a.csv has 1"),
        ({"c": ",1,2\n1,1,1\n"}, "c.csv, row 2: has 2 values, but needs 3"),
        ({"pareto_sols": ",1\n1,5\n"}, "one for each row of c.csv"),
    ],
)
def test_faults_name_their_place(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        read_knapsack(write(tmp_path, **changes))
