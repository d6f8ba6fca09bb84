"""What an analyst sees in a running notebook after a slip in the parameters cell."""

import re

import nbclient
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from carechain import organ_transport
from carechain.core.resources import shipped
from carechain.notebook._parameters import NAMES
from carechain.reporting.content import read_content
from carechain.reporting.kernel import own_kernel_environment
from carechain.reporting.plan import _notebook_defaults, _own_data
from carechain.workspace import REPORTS, Workspace, find_data

USUAL = 'data = None\nchanges = {}\nmethod = "fast"\n'
LOAD = "from carechain import notebook as nb, organ_transport\ncase = nb.load(organ_transport, data, changes)"
SLIPS = {
    "in place": USUAL.replace("changes", "chnages"),
    "beside": USUAL + 'chnages = {"revisits": 2}\ndry_run = True\nmethods = ["fast"]',
    "case": USUAL + "delay_factor = 2",
    "passed in": "# Parameters\ntime_limt = 5\nchanges = {}\ndata = None",
    "mended": USUAL,
    "value": USUAL + 'changes = {"revisits": "many"}',
    "absent": USUAL + 'data = "data/nothing.xlsx"',
    "browser": USUAL + 'data = "data/mine.xlsx"',
}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workspace")
    (folder / "carechain.toml").touch()
    (folder / "notebooks" / "drafts").mkdir(parents=True)
    organ_transport.generate(1, orders=2).save(folder / "data" / "mine.xlsx")
    return folder


@pytest.fixture(scope="module")
def ran(root):
    """One kernel, in which each parameters cell is run and then the cell that loads."""
    cells = {name: [new_code_cell(source), new_code_cell(LOAD)] for name, source in SLIPS.items()}
    cells["after"] = [new_code_cell("methods"), new_code_cell("len(case.orders)")]
    cells["bug"] = [new_code_cell(""), new_code_cell("unheard_of")]
    notebook = new_notebook(cells=[cell for pair in cells.values() for cell in pair])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", own_kernel_environment(root)["JUPYTER_PATH"])
        nbclient.execute(notebook, cwd=root / "notebooks", allow_errors=True, kernel_name="python3")
    nbformat.write(notebook, root / "ran.ipynb")
    return {
        name: list(map(seen, cell.outputs)) for name, cell in zip(cells, notebook.cells[1::2], strict=True)
    }


def seen(output):
    return "\n".join(output.traceback) if "traceback" in output else output.data["text/plain"]


def test_wrong_input_shows_its_message_alone(ran):
    (value,), (absent,) = ran["value"], ran["absent"]
    assert re.fullmatch(r"InputError: .*revisits.*'many'.*", value)
    assert re.fullmatch(r"InputError: data.nothing.xlsx: no such file or folder", absent)


def test_a_fault_in_code_keeps_its_traceback(ran):
    assert "Traceback" in ran["bug"][0] and "unheard_of" in ran["bug"][0]


def test_a_misspelt_name_is_pointed_out_until_it_is_mended(ran):
    assert ran["in place"] == [
        "InputError: the parameters cell does not set 'changes'; is 'chnages' meant for it?"
    ]
    assert "'chnages', which is no parameter of the notebook. Did you mean 'changes'?" in ran["beside"][0]
    assert "dry" not in ran["beside"][0]
    assert 'write changes = {"delay_factor": ...}' in ran["case"][0]
    assert "Did you mean 'time_limit'?" in ran["passed in"][0]
    assert ran["mended"] == []


def test_a_report_doubts_a_slip_but_not_a_name_that_a_cell_reads(ran, root):
    doubts = " ".join(read_content(root / "ran.ipynb").doubts)
    assert "'chnages'" in doubts and "'methods'" not in doubts


def test_a_path_works_as_the_file_browser_shows_it(ran, root):
    assert (ran["browser"], ran["after"]) == ([], ["2"])
    mine = root / "data" / "mine.xlsx"
    for named in ("data/mine.xlsx", "/data/mine.xlsx", "../../data/mine.xlsx", mine):
        assert find_data(named, root / "notebooks" / "drafts").resolve() == mine
    (root / "notebooks" / "organ-transport.ipynb").touch()
    assert _own_data(Workspace(root, initialised=True), "organ-transport", "data/mine.xlsx") == mine


def test_a_path_from_the_notebook_comes_first(tmp_path):
    for folder in ("data", "notebooks/data"):
        (tmp_path / folder).mkdir(parents=True)
    assert find_data("data", tmp_path / "notebooks") == tmp_path / "notebooks" / "data"


def test_the_known_names_are_the_shipped_notebooks():
    used = {name for study in REPORTS for name in _notebook_defaults(shipped("notebooks", f"{study}.ipynb"))}
    assert used == set(NAMES)


def test_a_studys_own_load_corrects_such_a_path(root, monkeypatch):
    monkeypatch.chdir(root / "notebooks")
    with pytest.raises(ValueError, match=r"no such file or folder; is '\.\./data/mine\.xlsx' meant\?"):
        organ_transport.load("data/mine.xlsx")
