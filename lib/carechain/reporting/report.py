"""The report job: run the notebooks aside, then publish each report whole, or check it for drift."""

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from carechain.core.display.markup import count
from carechain.core.display.remarks import doubt_lines
from carechain.core.errors import InputError
from carechain.io.writing.ownership import claim, destination, write_files
from carechain.reporting.content import Content, read_content
from carechain.reporting.drift import drift, has_comparable_data
from carechain.reporting.folder import check_report, write_report
from carechain.reporting.plan import Job
from carechain.reporting.render import render
from carechain.reporting.runner import Run, run_notebooks
from carechain.reporting.scorecard import index, is_own_page, scorecard

_INDEX = "index.html"


def make_reports(
    jobs: Sequence[Job],
    out: Path,
    cores: int,
    environment: Mapping[str, str],
    *,
    check: bool,
    overwrite: bool = False,
    strict: bool = False,
) -> list[str]:
    """Returns each report's outcome: `failed`, `doubted`, `unsaved`, `drifted`, `unchanged`, or its plan's status.

    One that shows no plan is `done`. If `strict`, a report with a doubt is not published.
    """
    outcomes = []
    if strict:
        outcomes = [_doubted(job, job.case.doubts) for job in jobs if job.case.doubts]
        jobs = [job for job in jobs if not job.case.doubts]
    if not check:
        _check_scorecard(out, overwrite)
        for job in jobs:
            check_report(destination(out / job.study), overwrite=overwrite)
    with (
        TemporaryDirectory(prefix="carechain-", ignore_cleanup_errors=True) as scratch,
        closing(run_notebooks(jobs, Path(scratch), cores, environment)) as runs,
    ):
        for run in runs:
            if run.failure:
                outcomes.append(_failed(run))
                continue
            content = read_content(run.notebook, run.job.case.doubts)
            if strict and content.doubts:
                outcomes.append(_doubted(run.job, content.doubts))
            elif check:
                outcomes.append(_check(run, content, out))
            else:
                outcomes.append(_publish(run, content, out, overwrite))
    if not check:
        _point_to_index(out)
    return outcomes


def _write_overviews(out: Path, overwrite: bool) -> None:
    pages = {out / "README.md": scorecard(out).encode()}
    # Earlier versions wrote no index, so a user may have put their own here, and their job must go on.
    if overwrite or is_own_page(out / _INDEX) or not os.path.lexists(out / _INDEX):
        pages[out / _INDEX] = index(out).encode()
    write_files(pages)


def _point_to_index(out: Path) -> None:
    if is_own_page(out / _INDEX):
        print(f"Open {out / _INDEX} in a browser.", flush=True)
    elif os.path.lexists(out / _INDEX):
        print(f"{out / _INDEX} is not carechain's, and was left alone; --force replaces it.", flush=True)


def _check_scorecard(out: Path, overwrite: bool) -> None:
    page = out / "README.md"
    claim([page], [page] if is_own_page(page) else [], "scorecard", overwrite=overwrite)


def _failed(run: Run) -> str:
    print(f"{run.job.study}: {run.job.notebook} failed at {run.failure}", file=sys.stderr, flush=True)
    return "failed"


def _doubted(job: Job, doubts: Sequence[str]) -> str:
    verdict = f"{job.study}: not published, as --strict allows no doubt"
    print("\n  ".join([verdict, *doubt_lines(doubts)]), file=sys.stderr, flush=True)
    return "doubted"


def _check(run: Run, content: Content, out: Path) -> str:
    fresh = write_report(render(run, content), run.folder / "rendered")
    changes = drift(out / run.job.study, fresh)
    verdict = f"drifted in {count(len(changes), 'way')}" if changes else "no drift"
    if not changes and not has_comparable_data(out / run.job.study):
        verdict += (
            " in objectives or claims. The report on file is of version 0.1, whose data cannot be compared"
        )
    print("\n  ".join([f"{run.job.study}: {verdict}", *changes]), flush=True)
    return "drifted" if changes else "unchanged"


def _publish(run: Run, content: Content, out: Path, overwrite: bool) -> str:
    study = run.job.study
    files, outcome = render(run, content), content.main_result.get("status", "done")
    try:
        folder = write_report(files, destination(out / study), overwrite=overwrite)
        _check_scorecard(out, overwrite)
        _write_overviews(out, overwrite)
    except InputError as error:
        print(f"carechain: {error}", file=sys.stderr, flush=True)
        folder, outcome = write_report(files, Path(mkdtemp(prefix=f"carechain-{study}-"))), "unsaved"
    headline = f"{study}: {outcome}, {run.seconds:.0f} s, {folder / 'report.html'}"
    print("\n  ".join([headline, *doubt_lines(content.doubts)]), flush=True)
    return outcome
