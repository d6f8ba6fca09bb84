"""A mixed-integer linear program as matrices: the one form that both solvers are given."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from carechain.core.errors import SolverError
from carechain.core.solvers.options import Sense, Status, relative_gap


class Rows(NamedTuple):
    """`lower <= matrix @ x <= upper`."""

    matrix: sp.csr_array
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]

    def joined(self, *others: "Rows") -> "Rows":
        if not others:
            return self
        matrices, lower, upper = zip(self, *others, strict=True)
        return Rows(sp.csr_array(sp.vstack(matrices)), np.concatenate(lower), np.concatenate(upper))

    def misses(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """By row, how far `x` is from keeping it."""
        activity = self.matrix @ x
        return np.maximum(self.lower - activity, activity - self.upper).clip(min=0)

    def only(self, kept: Any) -> "Rows":
        return Rows(self.matrix[kept], self.lower[kept], self.upper[kept])


@dataclass
class Program:
    """Optimise `cost @ x + offset` with `row_lower <= matrix @ x <= row_upper`, `lower <= x <= upper`."""

    cost: NDArray[np.float64]
    matrix: sp.csr_array
    row_lower: NDArray[np.float64]
    row_upper: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    integer: NDArray[np.bool_]
    offset: float = 0.0
    sense: Sense = "min"

    @property
    def rows(self) -> Rows:
        return Rows(self.matrix, self.row_lower, self.row_upper)

    def with_rows(self, rows: Rows) -> "Program":
        """The program with these rows in place of its own."""
        return replace(self, matrix=rows.matrix, row_lower=rows.lower, row_upper=rows.upper)

    def fingerprint(self) -> str:
        matrix = self.matrix.tocsr()
        arrays = (self.cost, self.row_lower, self.row_upper, self.lower, self.upper, self.integer)
        digest = hashlib.sha256(repr((matrix.shape, self.offset, self.sense)).encode())
        for array in (*arrays, matrix.indptr, matrix.indices, matrix.data):
            digest.update(array.tobytes())
        return digest.hexdigest()

    def check_numbers(self) -> None:
        """A solver given NaN may answer as if the row were not there."""
        finite = (self.cost, self.matrix.data, self.offset)
        # A limit may be infinite on the side where it limits nothing.
        from_below = (self.lower, self.row_lower, -self.upper, -self.row_upper)
        if not (all(np.isfinite(a).all() for a in finite) and all((a < np.inf).all() for a in from_below)):
            raise SolverError("the model holds a number that is missing (NaN) or infinite")

    def with_integers_of(self, x: NDArray[np.float64]) -> "Program":
        """The program with every integer variable fixed as in `x`."""
        lower, upper = (np.where(self.integer, x.round(), end) for end in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper)


@dataclass(frozen=True)
class Outcome:
    """What a solver found. `x` is None without a plan, and `bound` where nothing finite is proven."""

    status: Status
    x: NDArray[np.float64] | None = None
    objective: float | None = None
    bound: float | None = None
    duals: NDArray[np.float64] | None = None
    """For an LP on HiGHS: the objective's change per unit of each row's bound."""
    iterations: int = 0
    """Of the simplex method: a measure of work that no other load on the machine changes."""

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)


class ProgramBuilder:
    """Assembles a `Program` directly, for methods that cannot wait for cvxpy to compile."""

    def __init__(self) -> None:
        self._columns: list[NDArray[np.float64]] = [np.empty((4, 0))]
        self._entries: list[tuple[NDArray[Any], NDArray[Any], NDArray[Any]]] = []
        self._row_lower: list[float] = []
        self._row_upper: list[float] = []
        self.size = 0

    def variables(
        self,
        shape: int | tuple[int, ...] = (),
        *,
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        integer: ArrayLike = False,
    ) -> NDArray[np.int64]:
        """Add an array of variables, and return their column numbers in that shape."""
        block = np.array([np.full(shape, v, float).ravel() for v in (cost, lower, upper, integer)])
        self._columns.append(block)
        self.size += block.shape[1]
        return np.arange(self.size - block.shape[1], self.size).reshape(shape)

    def row(
        self, *terms: tuple[ArrayLike, ArrayLike], lower: float = -math.inf, upper: float = math.inf
    ) -> int:
        """Add `lower <= sum of coefficients * columns <= upper`, from (coefficients, columns) terms."""
        number = len(self._row_lower)
        for coefficients, columns in terms:
            values, at = _spread(coefficients, columns)
            self._entries.append((np.full(at.size, number), at, values))
        self._row_lower.append(lower)
        self._row_upper.append(upper)
        return number

    def rows(
        self,
        count: int,
        *terms: tuple[ArrayLike, ArrayLike],
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> NDArray[np.int64]:
        """Add `count` rows at once. In each term the first axis is the row, and other axes are summed."""
        numbers = np.arange(count) + len(self._row_lower)
        if not count:
            return numbers
        for coefficients, columns in terms:
            values, at = _spread(coefficients, columns if np.ndim(columns) else np.full(count, columns))
            self._entries.append((numbers.repeat(at.size // count), at, values))
        self._row_lower += np.full(count, lower).tolist()
        self._row_upper += np.full(count, upper).tolist()
        return numbers

    def build(self, sense: Sense = "min", offset: float = 0.0) -> Program:
        cost, lower, upper, integer = np.concatenate(self._columns, axis=1)
        parts: Sequence[Any] = list(zip(*self._entries, strict=True)) or [[[]]] * 3
        rows, columns, values = map(np.concatenate, parts)
        matrix = sp.csr_array(
            (values, (rows.astype(int), columns.astype(int))),
            shape=(len(self._row_lower), self.size),
        )
        matrix.eliminate_zeros()
        row_lower, row_upper = np.array(self._row_lower, float), np.array(self._row_upper, float)
        return Program(cost, matrix, row_lower, row_upper, lower, upper, integer > 0, offset, sense)


def _spread(coefficients: ArrayLike, columns: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Both, flat and of one length. On small arrays `np.broadcast_arrays` takes several times as long."""
    shape = np.broadcast(coefficients, columns).shape
    values, at = np.empty(shape), np.empty(shape, np.int64)
    values[...], at[...] = coefficients, columns
    return values.ravel(), at.ravel()
