"""The engines are optional: with their folder deleted, every study still does its work on a small case."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from small_cases import TINY

import carechain
from carechain import studies

SCRIPT = """
import json
from importlib import import_module, util

from small_cases import TINY

import carechain
from carechain import blood_network, blood_routing, organ_transport, studies

assert util.find_spec("carechain.engines") is None
PLOTS = {
    "radiopharmacy": "gantt", "blood-routing": "routes", "blood-network": "flows", "organ-transport": "timelines",
    "hospital-pharmacy": "hours", "blood-service": "routes",
}
objectives = {}
for name, make in TINY.items():
    package = "carechain." + name.replace("-", "_")
    study, case = import_module(package), make()
    assert study.load().tables and study.build(case).constraints
    result = study.solve(case, gap=1e-6)
    assert result.status == "optimal" and study.verify(case, result).ok
    assert getattr(import_module(package + ".plots"), PLOTS[name])(case, result).axes
    if name in studies.PAPERS:
        import_module(f"{package}.claims")
        import_module(f"{package}.exercises")
    objectives[name] = result.objective
    if study is organ_transport:
        untimed = result.tables | {"routes": result.tables["routes"].assign(start_h=None)}
        assert study.verify(case, untimed).ok

assert len(blood_network.pareto(TINY["blood-network"](), shortage_levels=2, coverage_levels=2))
history = blood_routing.generate(1, sites=1, days=15)
assert not blood_routing.backtest(history, 15, 2, policies=["planned"]).runs["planned"].fallbacks
print(json.dumps(objectives))
"""


def test_every_study_works_with_the_engines_deleted(tmp_path):
    package, root = Path(carechain.__file__).parent, Path(__file__).parents[1]
    shutil.copytree(package, tmp_path / "lib" / "carechain")
    shutil.copytree(root / "data", tmp_path / "data")
    shutil.rmtree(tmp_path / "lib" / "carechain" / "engines")
    path = os.pathsep.join([str(tmp_path / "lib"), str(root / "tests")])
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    with_engines = {name: studies.get(name).solve(TINY[name](), gap=1e-6).objective for name in studies.NAMES}
    assert json.loads(done.stdout) == pytest.approx(with_engines, rel=1e-4)
