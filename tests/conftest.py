import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(autouse=True)
def no_settings_from_the_shell(monkeypatch):
    for name in ("CARECHAIN_CACHE", "CARECHAIN_JOBS", "CARECHAIN_SCHEDULER"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def public_benchmarks():
    folder = Path(os.environ.get("CARECHAIN_BENCHMARKS", ROOT.parent / "shared" / "benchmarks"))
    if not folder.is_dir():
        pytest.skip("the public benchmark files are absent; CARECHAIN_BENCHMARKS names their folder")
    return folder
