import os
import subprocess
import sys
import zipfile

import pytest
from processes import carechain

from carechain import studies
from carechain.core.resources import shipped


@pytest.mark.slow
def test_a_wheel_works_away_from_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", str(tmp_path)]
    subprocess.run(build, cwd=shipped(), check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    site = {"PYTHONPATH": str(tmp_path / "site")}
    where = "from carechain.core.resources import shipped; print(shipped())"
    assert "_bundled" in subprocess.check_output(
        [sys.executable, "-c", where], env=os.environ | site, text=True
    )
    assert (tmp_path / "site" / "carechain" / "reporting" / "page.html").is_file()
    assert (tmp_path / "site" / "carechain" / "reporting" / "page.css").is_file()
    assert carechain("init", "work", cwd=tmp_path, **site).returncode == 0
    assert {path.name for path in (tmp_path / "work" / "data").iterdir()} == {*studies.NAMES, "purchasing"}
    assert carechain("exercises", "class", cwd=tmp_path, **site).returncode == 0


def test_the_lock_file_holds_versions_only():
    lines = shipped("requirements.lock").read_text(encoding="utf-8").splitlines()
    assert all("==" in line and "://" not in line for line in lines)
