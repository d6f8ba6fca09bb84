"""Reads multi-objective knapsack problems with known fronts, in the form that pyaugmecon's tests use."""

import csv
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carechain.core.errors import InputError, Problem
from carechain.io.files.encoding import decode
from carechain.io.files.sources import check_file
from carechain.io.names import quoted

__all__ = ["Knapsack", "read_knapsack"]


@dataclass(frozen=True, eq=False)
class Knapsack:
    """Maximise every row of `profits @ x` with `weights @ x <= capacities`, x binary."""

    weights: NDArray[np.float64]
    capacities: NDArray[np.float64]
    profits: NDArray[np.float64]
    front: NDArray[np.float64] | None = None
    """The known front, a row per point, if there is one."""

    def model(self) -> tuple[list[Any], list[Any], Any]:
        """The problem in cvxpy: the objectives, the constraints and the variable x."""
        import cvxpy as cp

        x = cp.Variable(self.profits.shape[1], "x", boolean=True)
        return [cp.Maximize(row @ x) for row in self.profits], [self.weights @ x <= self.capacities], x


def read_knapsack(folder: str | os.PathLike[str]) -> Knapsack:
    """Read a problem from CSV files, each with a header row and an index column.

    The folder holds a.csv (weights), b.csv (capacities), c.csv (profits) and perhaps pareto_sols.csv (the known
    front).
    """
    folder = Path(folder)
    weights = _matrix(folder / "a.csv")
    capacities = _matrix(folder / "b.csv", columns=(1, "the capacity"))
    if len(capacities) != len(weights):
        cause = f"has {len(capacities)} rows, but a.csv has {len(weights)}"
        raise InputError([Problem(str(folder / "b.csv"), cause)])
    profits = _matrix(folder / "c.csv", columns=(weights.shape[1], "one for each item in a.csv"))
    known = folder / "pareto_sols.csv"
    front = _matrix(known, columns=(len(profits), "one for each row of c.csv")) if known.exists() else None
    return Knapsack(weights, capacities[:, 0], profits, front)


def _matrix(path: Path, columns: tuple[int, str] | None = None) -> NDArray[np.float64]:
    try:
        check_file(path)
        lines = list(csv.reader(decode(path.read_bytes()).splitlines()))
    except (OSError, ValueError, csv.Error) as error:
        raise InputError([Problem(str(path), getattr(error, "strerror", None) or str(error))]) from None
    filled = [(number, cells[1:]) for number, cells in enumerate(lines, 1) if any(map(str.strip, cells))]
    if len(filled) < 2 or not filled[0][1]:
        raise InputError([Problem(str(path), "needs a header row, an index column and at least one value")])
    (_, header), *rows = filled
    width, meaning = columns or (len(header), "as in the header")
    problems = []
    for number, cells in rows:
        if len(cells) != width:
            problems.append(
                Problem(str(path), f"has {len(cells)} values, but needs {width}: {meaning}", number)
            )
        problems += [
            Problem(str(path), f"{quoted(cell)} is not a finite number", number, title)
            for title, cell in zip([*header, *[""] * len(cells)], cells, strict=False)
            if not _is_number(cell)
        ]
    if problems:
        raise InputError(problems)
    return np.array([[float(cell) for cell in cells] for _, cells in rows])


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False
