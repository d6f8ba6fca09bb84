"""Files saved by a release open in every later one. Never regenerate those under `saved/`: add to them."""

import json
from pathlib import Path

import pytest

from carechain import studies

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("suffix", ["", ".xlsx"])
@pytest.mark.parametrize("study", studies.NAMES)
def test_a_case_and_plan_of_format_1_open_whole(study, suffix):
    folder = SAVED / "format-1"
    case = studies.get(study).load(folder / study / f"case{suffix}")
    check = studies.get(study).verify(case, folder / study / f"plan{suffix}")
    assert check.ok
    assert check.objective == pytest.approx(json.loads((folder / "objectives.json").read_bytes())[study])
