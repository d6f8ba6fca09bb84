"""A cache of solves: one checksummed JSON file each, in the folder that CARECHAIN_CACHE names.

Without that variable nothing is stored. Files are replaced whole, so runs can share the folder,
and a damaged one counts as absent.
"""

import hashlib
import json
import math
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from carechain.core.case import Case
from carechain.core.errors import InputError
from carechain.core.jobs import codec
from carechain.core.solvers.interrupts import is_stopping
from carechain.io.writing.ownership import write_files

T = TypeVar("T")

VARIABLE = "CARECHAIN_CACHE"
SOLVER_PACKAGES = ("cvxpy", "highspy", "pyscipopt", "numba", "numpy", "scipy", "pandas")
_PACKAGE = Path(__file__).resolve().parents[2]
# Editing these modules and folders changes no solve.
_PRESENTATION = {
    "plots.py", "claims.py", "exhibits.py", "wording.py", "exercises.py", "verdicts.py", "captions.py",
    "notebook", "reporting", "coursework", "cli",
}  # fmt: skip


def _read_sources() -> dict[Path, tuple[int, bytes]]:
    """When each file of solving code was last written, and a hash of it."""
    paths = [
        path
        for path in _PACKAGE.rglob("[!.]*.py")
        if _PRESENTATION.isdisjoint(path.relative_to(_PACKAGE).parts)
    ]
    return {
        path: (path.stat().st_mtime_ns, _checksum(path.read_bytes().replace(b"\r\n", b"\n")))
        for path in sorted(paths, key=Path.as_posix)
    }


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


_SOURCES = _read_sources()  # at import, so that they are the code that runs


@cache
def code_version(study_package: str = "") -> str:
    """A hash of the solvers' versions and of the code that one study's solves, or anyone's, can run.

    Only other studies' folders are left out, so a module that is added or moved counts without being listed.
    """
    others = set()
    if study_package:
        others = {path.parent.name for path in _SOURCES if path.name == "paper.py"} - {study_package}
    code = [
        digest
        for path, (_, digest) in _SOURCES.items()
        if others.isdisjoint(path.relative_to(_PACKAGE).parts)
    ]
    return _checksum(repr([code, *map(version, SOLVER_PACKAGES)]).encode()).decode()


def _code_is_as_imported() -> bool:
    """Engines and workers load late, so after an edit a process may run a mix that no key describes."""
    with suppress(OSError):
        return all(path.stat().st_mtime_ns == written for path, (written, _) in _SOURCES.items())
    return False


class Entry:
    """The place of one computation on one case. `request` is everything else that decides its answer."""

    def __init__(self, case: Case, request: Any, time_limit: float | None) -> None:
        self._limit = math.inf if time_limit is None else time_limit
        self._path = None
        folder = os.environ.get(VARIABLE)
        # A user's own study or subclass rests on code that no key here describes.
        if folder and type(case).__module__.startswith("carechain."):
            code = code_version(case.schema.study.replace("-", "_"))
            key = _checksum(json.dumps([code, case.fingerprint, codec.encode(request)]).encode())
            self._path = Path(folder, f"{key.decode()}.json").expanduser()

    def get(self) -> Any:
        """The stored answer, or None. One cut short serves only a run that is allowed no longer."""
        if self._path is None or not _code_is_as_imported():
            return None
        try:
            checksum, _, body = self._path.read_bytes().partition(b"\n")
            if checksum != _checksum(self._path.name.encode() + body):
                return None
            stored = json.loads(body)
            return codec.decode(stored["value"]) if self._limit <= stored["serves_up_to"] else None
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            return None

    def put(self, value: Any, complete: bool) -> None:
        if self._path is None or not (complete or math.isfinite(self._limit)) or not _code_is_as_imported():
            return
        if is_stopping():  # it had less time than its limit says
            return
        stored = {"serves_up_to": math.inf if complete else self._limit, "value": codec.encode(value)}
        body = json.dumps(stored).encode()
        with suppress(InputError):  # a full or read-only disk costs time, not the run
            write_files({self._path: _checksum(self._path.name.encode() + body) + b"\n" + body})


def remember(case: Case, request: Any, compute: Callable[[], T]) -> T:
    """`compute()`, or what it gave before. For work that no time limit cuts short."""
    entry = Entry(case, request, None)
    value = entry.get()
    if value is None:
        value = compute()
        entry.put(value, complete=True)
    return value
