"""Reports keep a case's hash, so it must not change with the library."""

from pathlib import Path

import pandas as pd
import pytest

from carechain import blood_routing, hospital_pharmacy, studies

SAVED = Path(__file__).parents[1] / "saved" / "format-1"
RELEASED = {
    "radiopharmacy": "3d7303c96a30b69b",
    "blood-routing": "e03ed68a163318e8",
    "blood-network": "838f1d5c7c1235b6",
    "organ-transport": "3b8d74cbf2f02702",
    "hospital-pharmacy": "20e741ad59593aa0",
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_case_keeps_its_hash(name):
    assert studies.get(name).load(SAVED / name / "case").fingerprint.startswith(RELEASED[name])


def test_a_newer_part_counts_once_it_is_used():
    pharmacy, towns = hospital_pharmacy.load(SAVED / "hospital-pharmacy" / "case"), blood_routing.load()
    assert pharmacy.replace(weeks_elapsed=1) != pharmacy
    assert pharmacy.replace(offers=pharmacy.offers.assign(pack_units=2)) != pharmacy
    assert towns.replace(safety_stock=pd.DataFrame({"site": ["Sari"], "units": [1]})) != towns
    assert towns.replace(start_date="2024-05-18") != towns.replace(start_date="2024-05-19") != towns
