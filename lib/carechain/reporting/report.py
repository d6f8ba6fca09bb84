"""The report job: run the notebooks aside, then publish each report whole, or check it for drift."""

import shutil
import signal
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from carechain.core.errors import InputError, Problem
from carechain.core.markup import count
from carechain.core.writer import write_atomically
from carechain.reporting.drift import drift
from carechain.reporting.plan import Job
from carechain.reporting.render import SUMMARY, render
from carechain.reporting.runner import run_notebooks
from carechain.reporting.scorecard import HEADING, scorecard


def make_reports(
    jobs: Sequence[Job], out: Path, cores: int, environment: Mapping[str, str], *, check: bool
) -> list[str]:
    """Returns each report's outcome: `failed`, `drifted`, `unchanged`, or the status of its plan."""
    if not check:
        _check_destination(jobs, out)
    outcomes = []
    with (
        TemporaryDirectory(prefix="carechain-", ignore_cleanup_errors=True) as scratch,
        closing(run_notebooks(jobs, Path(scratch), cores, environment)) as runs,
    ):
        for run in runs:
            study = run.job.study
            if run.failure:
                print(f"{study}: {run.job.notebook} failed at {run.failure}", file=sys.stderr, flush=True)
                outcomes.append("failed")
                continue
            fresh = run.folder / "rendered"
            content = render(run, fresh)
            if check:
                changes = drift(out / study, fresh)
                verdict = f"drifted in {count(len(changes), 'way')}" if changes else "no drift"
                print("\n  ".join([f"{study}: {verdict}", *changes]), flush=True)
                outcomes.append("drifted" if changes else "unchanged")
            else:
                _publish(fresh, out, study)
                outcomes.append(content.status or "optimal")
                print(
                    f"{study}: {outcomes[-1]}, {run.seconds:.0f} s, {out / study / 'report.html'}", flush=True
                )
    return outcomes


def _check_destination(jobs: Sequence[Job], out: Path) -> None:
    """A report replaces its folder, so never take one that is not a report."""
    problems = []
    page = out / "README.md"
    if page.is_file() and not page.read_bytes().startswith(HEADING.encode()):
        problems.append(
            Problem(str(page), "is not a scorecard, and would be overwritten: choose another --out")
        )
    for folder in (out / job.study for job in jobs):
        if folder.is_file() or (
            folder.is_dir() and any(folder.iterdir()) and not (folder / SUMMARY).is_file()
        ):
            problems.append(
                Problem(str(folder), "is not a report, and would be replaced: choose another --out")
            )
    if problems:
        raise InputError(problems)
    try:
        out.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".", dir=out):
            pass
    except OSError as error:
        raise InputError([Problem(str(out), f"cannot be written: {error.strerror}")]) from None


def _publish(fresh: Path, out: Path, study: str) -> None:
    target = out / study
    with _uninterrupted(), TemporaryDirectory(prefix=".", dir=out) as beside:
        new, old = Path(beside, "new"), Path(beside, "old")
        shutil.copytree(fresh, new)
        # Whatever a user put beside the report stays there.
        for own in target.iterdir() if target.is_dir() else ():
            if not (new / own.name).exists() and own.name not in ("tables", "figures"):
                (shutil.copytree if own.is_dir() else shutil.copy2)(own, new / own.name)
        if target.exists():
            target.rename(old)
        try:
            new.rename(target)
        except OSError:
            if not target.exists():  # else another run has just published the same report
                old.rename(target)
                raise
        write_atomically(out / "README.md", scorecard(out).encode())


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM until the block ends."""
    held: list[int] = []
    previous = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for received in held:
            signal.raise_signal(received)
