import gc
import os
from pathlib import Path

import pytest
from browsing import browser  # noqa: F401
from clock import clock  # noqa: F401

ROOT = Path(__file__).resolve().parents[1]


def pytest_collection_finish():
    """All that has been imported stays, so the garbage collector need not look through it again and again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def no_settings_from_the_shell(monkeypatch):
    for name in ("CARECHAIN_CACHE", "CARECHAIN_JOBS", "CARECHAIN_SCHEDULER"):
        monkeypatch.delenv(name, raising=False)


def _outside_folder(variable, name, what):
    folder = Path(os.environ.get(variable, ROOT.parent / "shared" / name))
    if not folder.is_dir():
        pytest.skip(f"{what} are absent; {variable} names their folder")
    return folder


@pytest.fixture(scope="session")
def public_benchmarks():
    return _outside_folder("CARECHAIN_BENCHMARKS", "benchmarks", "the public benchmark files")


@pytest.fixture(scope="session")
def real_demand():
    return _outside_folder("CARECHAIN_REAL", "real", "the real demand series")


@pytest.fixture(scope="session")
def reference_studies():
    return _outside_folder("CARECHAIN_STUDIES", "studies", "the reference cases")
