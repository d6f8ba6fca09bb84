"""Runs a notebook's cells as a reader does, or only reads the functions that they define."""

import ast
from unittest import mock

import nbformat

from carechain.core.resources import shipped


def _code_cells(study):
    cells = nbformat.read(shipped("notebooks", f"{study}.ipynb"), as_version=4).cells
    return [cell for cell in cells if cell.cell_type == "code"]


def defined_in(study, edit=("", "")):
    """Its parameters, imports and functions by name. `edit` replaces a piece of its code first."""
    parameters, *others = (cell.source for cell in _code_cells(study))
    code = "\n".join(others)
    assert edit[0] in code
    kinds = ast.Import | ast.ImportFrom | ast.FunctionDef
    kept = [node for node in ast.parse(code.replace(*edit)).body if isinstance(node, kinds)]
    exec(parameters, names := {"case": mock.Mock()})  # a function's default may read the case
    exec(compile(ast.Module(kept, []), study, "exec"), names)
    return names


class Kernel:
    """One namespace, in which cells run and run again. Figures are not drawn."""

    def __init__(self, study, **parameters):
        first, *self._cells = _code_cells(study)
        exec(first.source, names := {})
        self.names = names | parameters

    def run(self, until, edit=("", ""), only_model=False):
        """From the edited cell, or else the first, to the one that sets `until`. Returns the names."""
        sources = [cell.source for cell in self._cells]
        first = next(at for at, source in enumerate(sources) if edit[0] in source)
        last = next(at for at, source in enumerate(sources) if f"{until} = " in source)
        for at in range(first, last + 1):
            cell = self._cells[at]
            if at in (0, last) or not only_model or "model" in cell.metadata.get("tags", ()):
                exec(cell.source.replace(*edit).replace("nb.figure(", "(lambda *a, **k: None)("), self.names)
        return dict(self.names)
