"""No edit to what a case or a result hands out reaches the case, a later solve or the cache."""

import copy
import pickle
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from small_cases import SMALL
from tiers import mostly_slow

from carechain import blood_routing, organ_transport, studies
from carechain.core.jobs import cache


def mapped():
    """A case with coordinates, and distances estimated from them."""
    case = SMALL["blood-routing"]()
    places = pd.DataFrame({"place": case.places, "latitude": 36 + np.arange(5) / 9, "longitude": 53.0})
    frames = case.to_frames() | {"places": places}
    return blood_routing.load({name: frame for name, frame in frames.items() if name != "distances"})


CASES = {
    **{name: studies.get(name).load for name in studies.NAMES},
    **{f"small {name}": make for name, make in SMALL.items()},
    "mapped": mapped,
}


def handed_out(case):
    # The schema describes the study's files, and holds nothing of one case.
    names = [name for name in dir(case) if not name.startswith("_") and name != "schema"]
    values = {name: getattr(case, name) for name in names}
    values = {name: value for name, value in values.items() if not callable(value)}
    return values | {"to_frames": case.to_frames(), "describe": case.describe()}


def parts(value):
    if isinstance(value, pd.DataFrame):
        return [value.index, value.columns, *(column for _, column in value.items())]
    if isinstance(value, pd.Series):
        return [value.index, np.asarray(value.array)]
    if isinstance(value, pd.Index):
        return [] if isinstance(value, pd.RangeIndex) else [np.asarray(value.array)]
    if isinstance(value, Mapping):
        return list(value.values())
    if isinstance(value, list | tuple | set):
        return list(value)
    return list(getattr(value, "__dict__", {}).values())


def snapshot(value):
    if isinstance(value, np.ndarray):
        return value.shape, repr(value.tolist())
    if isinstance(value, pd.Index):
        return value.name, value.tolist()
    keys = list(value) if isinstance(value, Mapping) else []
    return (keys, [snapshot(part) for part in parts(value)]) if parts(value) else repr(value)


def spoil(value):
    """Write to all that can be reached, also in the ways that pass over a read-only flag or copy-on-write."""
    for part in parts(value):
        spoil(part)
    if isinstance(value, np.ndarray):
        while isinstance(value.base, np.ndarray):
            value = value.base
        value.flags.writeable = True
        value[...] = "spoilt" if value.dtype == object else value == 0
    elif isinstance(value, pd.DataFrame):
        value["spoilt"] = 1
    elif isinstance(value, pd.Index):
        value.name = "spoilt"
    elif isinstance(value, dict | list | set):
        value.clear()
    elif not isinstance(value, pd.Series):
        for name in list(getattr(value, "__dict__", ())):
            with suppress(AttributeError):
                setattr(value, name, None)


@pytest.mark.parametrize("name", CASES)
def test_no_edit_reaches_a_case(name):
    case = CASES[name]()
    before = {name: snapshot(value) for name, value in handed_out(case).items()}
    for same in (case, pickle.loads(pickle.dumps(case)), copy.copy(case)):
        spoil(handed_out(same))
        assert [name for name, value in handed_out(same).items() if snapshot(value) != before[name]] == []


@pytest.mark.parametrize("name", studies.NAMES)
def test_a_case_keeps_nothing_of_the_frames_that_it_was_given(name):
    frames = SMALL[name]().to_frames()
    case = studies.get(name).load(frames)
    spoil(frames)
    assert snapshot(case.tables) == snapshot(SMALL[name]().tables)


@pytest.mark.parametrize("name", mostly_slow(studies.NAMES, 3))
def test_no_edit_to_a_case_or_a_result_reaches_a_later_solve(name, tmp_path, monkeypatch):
    study, case = studies.get(name), SMALL[name]()
    clean = study.solve(SMALL[name]())
    expected = clean.objective, snapshot(clean.tables), list(clean.notes)
    spoil(clean)
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    for _ in ("solved", "from the cache", "and again"):
        spoil(handed_out(case))
        result = study.solve(case)
        assert (result.objective, snapshot(result.tables), result.notes) == expected
        spoil(result)


def test_a_subclass_may_derive_other_values_so_it_stays_out_of_the_cache(tmp_path, monkeypatch):
    class Mine(organ_transport.Case):
        pass

    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    case = SMALL["organ-transport"]()
    mine = Mine(case.to_frames())
    cache.Entry(mine, "plan", None).put("mine", complete=True)
    assert mine.fingerprint == case.fingerprint
    assert [cache.Entry(one, "plan", None).get() for one in (mine, case)] == [None, None]
