"""How a model's variables group, which is all that the general search need know of their meaning."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from carechain.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Grouping:
    """One way to group a model's variables, such as by day. The search frees a few groups at a time.

    Parameters
    ----------
    axes : mapping of str to int, tuple or array
        For each variable by name, the axis that runs over the groups. Where a position on that axis is not itself
        the group's number, give `(axis, numbers)`, with -1 for no group. For a leg between two groups, give
        `(axis, starts, ends)`. Where no one axis decides, give a NumPy array of numbers that broadcasts to the
        variable's shape. A variable that is not listed is free whichever groups are chosen.
    distance : array, optional
        From each group to each. Near groups are freed together.
    in_order : bool
        The groups follow each other, as days do, so their numbers give the distance.
    """

    axes: Mapping[str, Any]
    distance: ArrayLike | None = None
    in_order: bool = False

    def _numbers(self, name: str, shape: tuple[int, ...]) -> list[NDArray[np.int64]]:
        """The group of each entry of a variable, in its shape. A leg has two such arrays."""
        declared = self.axes[name]
        if isinstance(declared, np.ndarray):
            return [np.broadcast_to(declared, shape)]
        axis, *ends = declared if isinstance(declared, tuple) else (declared,)
        if not -len(shape) <= axis < len(shape) or any(len(numbers) != shape[axis] for numbers in ends):
            raise InputError(f"the grouping of {name!r} does not fit its shape, {shape}")
        along = [1] * len(shape)
        along[axis] = shape[axis]
        return [
            np.broadcast_to(np.reshape(numbers, along), shape) for numbers in ends or [range(shape[axis])]
        ]


def groups_by_length(variables: Mapping[str, Any]) -> dict[str, Grouping]:
    """For a model that declares none: axes of one length are taken to run over the same things."""
    by_length: dict[int, dict[str, int]] = {}
    for name, variable in variables.items():
        for axis, length in enumerate(variable.shape):
            by_length.setdefault(length, {}).setdefault(name, axis)
    return {
        f"axis of {length}": Grouping(axes, in_order=True) for length, axes in by_length.items() if length > 1
    }
