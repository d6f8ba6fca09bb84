import json
import os
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from carechain import Study, blood_routing
from carechain.core.jobs import cache, codec
from carechain.engines.blood_routing.hook import ENGINE

CASE = blood_routing.generate(1, sites=3)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    return tmp_path


def counting(calls, cut_short=False):
    def method(case, options):
        calls.append(options)
        draft = ENGINE.solve(case, options)
        return replace(draft, status="feasible", bound=0.0) if cut_short else draft

    return replace(blood_routing.STUDY, methods={"fast": method, "paper": method})


def test_a_stored_solve_comes_back_whole(folder):
    calls = []
    first, second = (counting(calls).solve(CASE, time_limit=limit) for limit in (100, 500))
    assert len(calls) == 1
    assert second.to_dict() == first.to_dict()
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(second.tables[name], table)


def test_the_key_holds_the_case_the_options_and_the_code(folder, monkeypatch):
    calls = []
    study = counting(calls)
    study.solve(CASE)
    study.solve(CASE.replace(supply=CASE.supply.assign(units=999)))
    study.solve(CASE.replace(waste_cost=1))
    study.solve(CASE, "paper")
    study.solve(CASE, gap=0.01)
    study.solve(CASE, solver="highs")
    monkeypatch.setattr(cache, "version", lambda name: "another")
    monkeypatch.setattr(cache, "code_version", cache.code_version.__wrapped__)
    study.solve(CASE)
    assert len(calls) == 7


def test_a_readers_constraint_is_part_of_the_key(folder):
    model = blood_routing.build(CASE)
    free = model.solve().objective
    assert blood_routing.build(CASE).solve().objective == free
    model.constraints["every site daily"] = model.variables["z"] == 1
    assert model.solve().objective > free


def test_code_edited_after_import_is_kept_out_of_the_cache(tmp_path):
    package = shutil.copytree(Path(cache.__file__).parents[2], tmp_path / "carechain")
    script = f"""
import os, pathlib, sys
from carechain import blood_routing
from carechain.core.jobs import cache
if "edit" in sys.argv:
    with open({str(package / "blood_routing" / "verifier.py")!r}, "a") as source:
        source.write("# edited")
cache.Entry(blood_routing.generate(1, sites=2), "request", None).put("answer", complete=True)
print(cache.code_version("blood_routing"), len(list(pathlib.Path("stored").glob("*"))))
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path), cache.VARIABLE: "stored"}
    during, after = (
        subprocess.check_output(
            [sys.executable, "-c", script, step], cwd=tmp_path, env=environment, text=True
        )
        for step in ("edit", "run")
    )
    assert during.split() == [cache.code_version("blood_routing"), "0"]
    assert after.split()[0] != during.split()[0]
    assert after.split()[1] == "1"


@pytest.mark.parametrize(
    ("path", "counts"),
    [
        ("blood_routing/verifier.py", True),
        ("engines/blood_routing/kernels/routes.py", True),
        ("engines/threads.py", True),
        ("operations/blood_routing/replay.py", True),
        ("operations/forecast.py", True),
        ("io/reading/reader.py", True),
        ("methods/subtours.py", True),
        ("core/solving.py", True),
        ("a_new_folder/module.py", True),
        ("organ_transport/verifier.py", False),
        ("engines/organ_transport/engine.py", False),
    ],
)
def test_the_key_follows_all_the_code_that_a_result_can_rest_on(path, counts, monkeypatch):
    assert cache._PACKAGE / path in cache._SOURCES or path.startswith("a_new")
    before = cache.code_version.__wrapped__("blood_routing")
    monkeypatch.setitem(cache._SOURCES, cache._PACKAGE / path, (0, b"edited"))
    assert (cache.code_version.__wrapped__("blood_routing") != before) == counts


def test_a_result_cut_short_never_stands_in_for_a_longer_run(folder):
    calls = []
    for limit in (100, 100, 50, 200, None):
        assert counting(calls, cut_short=True).solve(CASE, time_limit=limit).status == "feasible"
    assert [options.time_limit for options in calls] == [100, 200, None]


@pytest.mark.parametrize(
    "damage", [lambda raw: b"", lambda raw: raw[:200], lambda raw: raw.replace(b"optimal", b"feasible")]
)
def test_a_damaged_entry_is_solved_again(folder, damage):
    calls = []
    counting(calls).solve(CASE)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert counting(calls).solve(CASE).status == counting(calls).solve(CASE).status == "optimal"
    assert len(calls) == 2


def test_an_entry_can_name_no_type_but_ours():
    with pytest.raises(ValueError, match="unknown stored type"):
        codec.decode({"os.system": ["echo"]})


def test_writers_at_once_leave_a_whole_entry(folder):
    entry, seen = cache.Entry(CASE, "shared", None), []

    def write(value):
        for _ in range(30):
            entry.put([value] * 5000, complete=True)
            seen.append(entry.get())

    threads = [threading.Thread(target=write, args=(value,)) for value in (1, 2)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert len(seen) == 60
    assert all(value in ([1] * 5000, [2] * 5000) for value in seen)


def test_an_interrupted_sweep_resumes(folder, monkeypatch):
    calls, real = [], ENGINE.solve

    def interrupted_once(case, options):
        calls.append(case.waste_cost)
        if calls == [1, 2, 3]:
            raise KeyboardInterrupt
        return real(case, options)

    monkeypatch.setitem(blood_routing.STUDY.methods, "fast", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        blood_routing.sweep(CASE, {"waste_cost": [1, 2, 3, 4]}, jobs=1)
    assert (blood_routing.sweep(CASE, {"waste_cost": [1, 2, 3, 4]}, jobs=1)["status"] == "optimal").all()
    assert calls == [1, 2, 3, 3, 4]


def test_tables_survive_encoding():
    frame = pd.DataFrame({"a": ["NA", None], "b": [np.nan, np.inf], "c": [True, False], 4: [1, 2]})
    for table in (frame, frame.set_index(["c", 4]), frame.iloc[:0]):
        pd.testing.assert_frame_equal(codec.decode(json.loads(json.dumps(codec.encode(table)))), table)


def test_a_users_study_of_our_case_shares_no_entry_with_ours(folder):
    def build(case):
        model = blood_routing.build(case)
        model.add({"every site daily": model.v.z == 1})
        return model

    mine = Study(title="Daily visits", case_type=blood_routing.Case, build=build, replay=blood_routing.verify)
    usual = blood_routing.solve(CASE).objective
    assert mine.solve(CASE).objective > usual
    assert blood_routing.solve(CASE).objective == usual
