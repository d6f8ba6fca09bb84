"""Compiled kernels that no solve has to wait for.

numba takes tens of seconds to compile an engine, and cannot be stopped meanwhile. So the first solve that needs
a package of kernels starts a process that compiles it into a cache, and goes on without it until that is done.

The cache holds one zip archive per package, with numba's own files in it. An archive is written whole and has
checksums, and each process unpacks its own copy. One that does not load, for whatever reason, is compiled again.
"""

import atexit
import hashlib
import io
import math
import os
import pkgutil
import platform
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import psutil
from platformdirs import user_cache_path

from carechain.core.errors import SolverError
from carechain.core.solvers import interrupts
from carechain.core.solvers.options import Options
from carechain.io.writing.ownership import probe, write_files, writing

VARIABLE = "CARECHAIN_COMPILED"
_POLL_SECONDS = 0.05  # how soon a waiting solve sees that the compiler is done

_LIBRARY = Path(__file__).resolve().parents[2]
_SHARED_SOURCES = [Path(__file__).with_name(name) for name in ("jit.py", "kernel_support.py")]
_MOST_TRIES = 3  # a compile also fails if the cache is deleted under it
_ROOM = 20e6  # bytes that must be free: enough to compile every engine at once
_OWN = ".carechain-process-"  # how the name of each process's own folder begins
_ABANDONED = 24 * 3600  # seconds after which a process's own folder must be that of a killed one
_BY_CTRL_C = (-signal.SIGINT, 0xC000013A)  # the exit codes on POSIX and on Windows
_CPU_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX")
# A KeyboardInterrupt inside LLVM's callbacks would be swallowed, so Ctrl-C ends the compiler outright.
_COMPILER = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); sys.path.insert(0, sys.argv[1]); "
    "from carechain.engines import compiling; compiling._compile(*sys.argv[2:])"
)


@dataclass(frozen=True, eq=False)
class Kernels:
    """A way to run a package's entry points: by their `compiled` forms, or else interpreted, to the same result."""

    compiled: Mapping[Callable[..., Any], Callable[..., Any]] | None = None

    def call(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Compiled code sees neither the clock nor Ctrl-C, so each call must be short."""
        if self.compiled:
            return self.compiled[kernel](*arguments)
        return kernel(*arguments)


_loaded: dict[str, Kernels] = {}
_compilers: dict[str, subprocess.Popen[bytes]] = {}
_tries: Counter[str] = Counter()
_one_thread = threading.RLock()


def load(name: str, wait: float = math.inf) -> Kernels | None:
    """The package's kernels, or None if they are still being compiled after `wait` seconds. Cheap to ask again.

    Inside a solve, Ctrl-C ends the wait too.
    """
    if name in _loaded:
        return _loaded[name]
    waiting = Options(time_limit=wait)
    try:
        while not _try_loading(name):
            if interrupts.current().pressed:
                _end_compiler(name)
                return None
            if not waiting.remaining:
                return None
            time.sleep(_POLL_SECONDS)
    except KeyboardInterrupt:
        _end_compiler(name)
        raise
    return _loaded[name]


def _try_loading(name: str) -> bool:
    """If the cache cannot give the kernels, see that one process is compiling them."""
    with _one_thread:
        if name in _loaded:
            return True
        # Asked first, or a compiler that ends between the two looks would seem to have failed.
        is_compiling = name in _compilers and _compilers[name].poll() is None
        archive = _archive(name)
        if archive.exists() and (kernels := _unpacked(name, archive)):
            _loaded[name] = kernels
            return True
        if not is_compiling and not interrupts.is_stopping() and not _is_compiled_elsewhere(archive):
            _start_compiler(name, archive)
        return False


def _unpacked(name: str, archive: Path) -> Kernels | None:
    """The kernels, read from the archive. One that is of no use is deleted."""
    from carechain.engines import jit

    folder = _own_folder(name)
    _made_root()
    try:
        with ZipFile(archive) as files:
            files.extractall(folder)
        with jit.never_compiling(name):
            return Kernels(jit.compiled(name, folder))
    except Exception:  # damage fails in zipfile, pickle or LLVM; a fault in a kernel fails the compiler too
        with suppress(OSError):
            archive.unlink()
        return None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _start_compiler(name: str, archive: Path) -> None:
    log, last = archive.with_suffix(".log"), _compilers.pop(name, None)
    if last and last.returncode not in _BY_CTRL_C:
        _tries[name] += 1
    if _tries[name] >= _MOST_TRIES:
        del _tries[name]
        raise SolverError(f"{name} could not be compiled: see {log}")
    if last is None:
        print(
            "Compiling the search, once. Until that is done, large cases get poorer plans.", file=sys.stderr
        )
    environment = os.environ | {VARIABLE: str(_made_root())}
    # It may outlive a short solve, so it holds none of this process's pipes.
    with writing(log):
        output = log.open("wb")
    with output:
        _compilers[name] = subprocess.Popen(
            [sys.executable, "-P", "-c", _COMPILER, _LIBRARY, name, archive],
            stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment,
        )  # fmt: skip
    with suppress(OSError):  # it only spares other processes the same work
        archive.with_suffix(".pid").write_bytes(b"%d" % _compilers[name].pid)


def _end_compiler(name: str) -> None:
    if compiler := _compilers.pop(name, None):
        compiler.kill()


def _is_compiled_elsewhere(archive: Path) -> bool:
    try:
        return str(archive) in psutil.Process(int(archive.with_suffix(".pid").read_bytes())).cmdline()
    except (OSError, ValueError, psutil.Error):
        return False


def _compile(name: str, archive: str) -> None:
    """What the compiler's process does."""
    from carechain.engines import jit

    for folder in _root().glob(f"{_OWN}*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED:
                shutil.rmtree(folder)
    _made_root()
    folder, packed = _own_folder(name), io.BytesIO()
    jit.compiled(name, folder)
    with ZipFile(packed, "w") as files:
        for path in folder.rglob("*.nb[ic]"):
            files.writestr(path.relative_to(folder).as_posix(), path.read_bytes())
    write_files({Path(archive): packed.getvalue()})


@cache
def _archive(name: str) -> Path:
    """Named for all that goes into it, since numba notices a change only in an entry point's own file."""
    package = Path(import_module(name).__path__[0])
    digest = hashlib.sha256(repr((name, str(package), sys.version, version("numba"), _processor())).encode())
    for path in [*_SHARED_SOURCES, *sorted(package.glob("*.py"))]:
        # numba takes a new timestamp for a change.
        digest.update(path.read_bytes() + str(path.stat().st_mtime_ns).encode())
    # numba builds constants into the code, and a kernel may take them from its study.
    for module in pkgutil.iter_modules([str(package)], f"{name}."):
        values = vars(import_module(module.name)).values()
        digest.update(repr([value for value in values if isinstance(value, int | float | tuple)]).encode())
    return _root() / f"{digest.hexdigest()[:16]}.zip"


@cache
def _own_folder(package: str) -> Path:
    """Where numba reads and writes this package's kernels in this process."""
    folder = _root() / f"{_OWN}{uuid.uuid4().hex[:12]}"
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _processor() -> list[str | None]:
    """All that numba's code depends on: virtual machines give one CPU's name to several sets of features."""
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell them on every platform
        features = ""
    return [platform.machine(), binding.get_host_cpu_name(), features, *map(os.environ.get, _CPU_SETTINGS)]


@cache
def _root() -> Path:
    """The first folder that can be written to, and has room."""
    for folder in (os.environ.get(VARIABLE), user_cache_path("carechain") / "compiled", _shared_root()):
        with suppress(OSError):
            if folder:
                _make(Path(folder))
                probe(Path(folder))
                if shutil.disk_usage(folder).free >= _ROOM:
                    return Path(folder).resolve()
    with writing("the temporary folder"):
        return Path(tempfile.mkdtemp(prefix="carechain-compiled-")).resolve()


def _made_root() -> Path:
    """The root, made again if it has been deleted since."""
    with writing(_root()):
        _make(_root())
    return _root()


def _shared_root() -> Path:
    return Path(tempfile.gettempdir()).resolve() / f"carechain-compiled-{_user()}"


def _make(root: Path) -> None:
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    # numba's cache is pickled code, so where anyone can make a folder, it must be this user's own.
    is_exposed = root.parent == _shared_root().parent and root.name.startswith("carechain-compiled-")
    if is_exposed and root.lstat().st_uid != _user():
        raise PermissionError(None, "it is another user's")


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0
