"""The errors that carechain raises on purpose."""

from carechain.io.errors import InputError, Problem

__all__ = ["UNBOUNDED", "InputError", "Problem", "SolverError"]


class SolverError(RuntimeError):
    """A solver failed, or gave a plan that the verifier rejects."""


UNBOUNDED = (
    "the model is unbounded: its objective can improve without end, so a constraint or a bound is missing"
)
