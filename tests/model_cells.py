"""Runs a notebook's set-up and the cells tagged `model`, and compares their constraints with the library's."""

import nbformat
import numpy as np
import pytest

from carechain.core.model import flatten
from carechain.core.resources import shipped


def run(study, until, edit=("", ""), **parameters):
    """The notebook's names, once `until` is among them. `edit` replaces a piece of code."""
    cells = nbformat.read(shipped("notebooks", f"{study}.ipynb"), as_version=4).cells
    parameters_cell, set_up, *others = (cell for cell in cells if cell.cell_type == "code")
    cells = [parameters_cell, set_up, *(cell for cell in others if "model" in cell.metadata.get("tags", ()))]
    assert any(edit[0] in cell.source for cell in cells)
    names = {}
    for cell in cells:
        exec(cell.source.replace(*edit).replace("nb.figure(", "lambda: ("), names)
        names |= parameters
        if until in names:
            return names
    raise AssertionError(f"no cell sets {until}")


def assert_same_rows(model, mine, theirs):
    """Both sets of constraints have the same slacks, in any order, at a random point."""
    rng = np.random.default_rng(0)
    for variable in model.variables.values():
        if hasattr(variable, "attributes") and not variable.is_constant():
            variable.save_value(rng.uniform(0, 9, variable.shape))

    def slacks(family):
        rows = flatten(family)
        return sorted(
            (type(row).__name__, row.size, np.sum(row.expr.value), np.ptp(row.expr.value)) for row in rows
        )

    for one, other in zip(slacks(mine), slacks(theirs), strict=True):
        assert one == pytest.approx(other)
