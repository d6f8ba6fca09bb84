"""Runs pyaugmecon on HiGHS, in the environment of requirements.txt: `python run_pyaugmecon.py IN OUT`.

IN is a JSON file with a knapsack's weights, capacities and profits, and the grid. OUT gets the front and
the time. It writes its logs to the working directory.
"""

import json
import multiprocessing
import os
import sys
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyaugmecon import PyAugmecon


@pyo.SolverFactory.register("highs_for_pyaugmecon")
class Highs:
    """pyaugmecon passes Gurobi's arguments, and expects an infeasible solve to return. This adapts HiGHS.

    One persistent solver serves each process, so that the model is not loaded again for every step.
    """

    process, solver = 0, None

    def __init__(self, **ignored: Any) -> None:
        self.options: dict[str, Any] = {}

    def solve(self, model: Any) -> Any:
        if Highs.process != os.getpid():
            Highs.process, Highs.solver = os.getpid(), pyo.SolverFactory("appsi_highs")
            Highs.solver.highs_options = {"mip_rel_gap": 0.0, "threads": 1}
        result = Highs.solver.solve(model, load_solutions=False)
        if result.solver.termination_condition == pyo.TerminationCondition.optimal:
            Highs.solver.load_vars()
        return result


def knapsack(problem: dict[str, Any]) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(problem["profits"][0])), within=pyo.Binary)
    model.limits, model.obj_list = pyo.ConstraintList(), pyo.ObjectiveList()
    for row, capacity in zip(problem["weights"], problem["capacities"], strict=True):
        model.limits.add(sum(weight * model.x[item] for item, weight in enumerate(row)) <= capacity)
    for row in problem["profits"]:
        total = sum(profit * model.x[item] for item, profit in enumerate(row))
        model.obj_list.add(expr=total, sense=pyo.maximize).deactivate()
    return model


def main(source: str, target: str) -> None:
    multiprocessing.set_start_method(
        "fork", force=True
    )  # its worker must inherit the solver registered above
    problem = json.loads(Path(source).read_text(encoding="utf-8"))
    options = {
        "grid_points": problem["grid"],
        "nadir_points": problem["nadir"],
        "solver_name": "highs_for_pyaugmecon",
        "cpu_count": 1,
        "shared_flag": False,
        "output_excel": False,
    }
    started, cpu = time.perf_counter(), sum(os.times()[:4])
    run = PyAugmecon(knapsack(problem), options)
    run.solve()
    answer = {
        "seconds": time.perf_counter() - started,
        "cpu": sum(os.times()[:4]) - cpu,  # with its worker's
        "points": [[round(value) for value in point] for point in run.get_pareto_solutions()],
        "solves": run.model.models_solved.value(),
        "version": version("pyaugmecon"),
        "highspy": version("highspy"),
    }
    Path(target).write_text(json.dumps(answer), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
