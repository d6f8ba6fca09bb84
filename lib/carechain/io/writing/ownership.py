"""The one rule for files: carechain replaces or deletes only what it wrote itself, as the same kind of thing.

Whatever writes for a user calls `claim` before work is spent, and then `write_files`.
"""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from carechain.io.errors import InputError, Problem


def destination(path: str | os.PathLike[str]) -> Path:
    """The place that a user means: `~` is their home, and a link is what it points to."""
    named = Path(os.path.expanduser(path))
    return Path(os.path.realpath(named)) if named.is_symlink() else named


def refusal(paths: Iterable[object], kind: str) -> InputError:
    """The error for things that are in the way, and not carechain's to replace."""
    cause = f"is not a {kind} that carechain wrote, nor part of one"
    advice = "choose another place, or replace it with --force (in Python, overwrite=True)"
    return InputError(Problem(str(path), f"{cause}: {advice}") for path in paths)


def claim(paths: Collection[Path], own: Collection[Path], kind: str, *, overwrite: bool) -> None:
    """Raise `InputError` unless each of these files may be written, and can be.

    `own` holds the files that carechain wrote there as this `kind` of thing. It never writes a link.
    """
    foreign = []
    for path in paths:
        with writing(path):
            if path.is_symlink() or (path.is_file() and path.stat().st_size and path not in own):
                foreign.append(path)
            elif path.is_file():
                path.open("r+b").close()  # a rename would pass over a read-only file
            elif path.exists():
                raise OSError(None, "it is a folder" if path.is_dir() else "it is not an ordinary file")
            if not overwrite and (lock := path.with_name(f"~${path.name}")).exists():
                raise OSError(None, f"Excel has it open. Close it, or else delete {lock.name}")
            probe(next(folder for folder in path.parents if folder.exists()))
    if foreign and not overwrite:
        raise refusal(foreign, kind)


def probe(folder: Path) -> None:
    """Raise `OSError` unless a file can be made here.

    Not with `tempfile`: on Windows it takes a refusal for a name in use, and tries billions (cpython#66305).
    """
    draft = folder / _draft_name()
    draft.touch(exist_ok=False)
    _remove(draft)


def write_files(files: Mapping[Path, bytes], stale: Iterable[Path] = ()) -> None:
    """Write all of the files or none, and then delete the `stale` ones. Raises `InputError` if it cannot."""
    drafts = {path: path.with_name(_draft_name()) for path in files}
    with ExitStack() as undo:
        for path, draft in drafts.items():
            with writing(path):
                for folder in reversed([folder for folder in path.parents if not folder.exists()]):
                    folder.mkdir(exist_ok=True)
                    undo.callback(_remove, folder)
                undo.callback(_remove, draft)
                draft.write_bytes(files[path])
                with suppress(OSError):  # a private file stays private
                    shutil.copymode(path, draft)
        with _uninterrupted():
            for path, draft in drafts.items():
                with writing(path):
                    draft.replace(path)
            undo.pop_all()
            for path in stale:
                if path not in files and path.is_file() and not path.is_symlink():
                    _remove(path)


def _draft_name() -> str:
    return f".{uuid.uuid4().hex}.tmp"


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            path.rmdir()
        else:
            path.unlink()


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Name the file in what goes wrong inside: the system's own error for a full disk names none."""
    try:
        yield
    except OSError as error:
        locked = isinstance(error, PermissionError) and os.path.isfile(path)
        advice = ". If it is open in Excel, close it" if locked else ""
        cause = f"cannot be written: {error.strerror or error}{advice}"
        raise InputError([Problem(str(path), cause)]) from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM until the block ends. Only the main thread gets them."""
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {
        number: signal.signal(number, lambda got, _: held.append(got))
        for number in numbers
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for got in held:
            signal.raise_signal(got)
