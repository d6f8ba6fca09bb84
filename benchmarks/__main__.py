"""The benchmark command. It exits with 1 if any answer is wrong; a slow one is only reported."""

import argparse
import os
import platform
import sys
from pathlib import Path

import pandas as pd

from benchmarks.harness import measure, trials_of
from carechain import studies
from carechain.core import cache
from carechain.core.markup import number, percent

_WIDTHS = (-46, -11, -11, 18, 8, 8, 8, 8, 6, -1)
_COLUMNS = [
    "study",
    "trial",
    "method",
    "status",
    "objective",
    "bound",
    "gap",
    "known",
    "seconds",
    "cpu",
    "MB",
    "note",
]


def _print(*cells: str) -> None:
    padded = (c.rjust(w) if w > 0 else c.ljust(-w) for c, w in zip(cells, _WIDTHS, strict=True))
    print(" ".join(padded).rstrip(), flush=True)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="all of them by default")
    parser.add_argument(
        "--public", type=Path, metavar="FOLDER", help="also run the public sets in this folder"
    )
    parser.add_argument("--public-only", action="store_true", help="run nothing but the public sets")
    parser.add_argument("--only", default="", metavar="TEXT", help="run the trials whose name has this text")
    parser.add_argument("--method", help="run this method alone")
    parser.add_argument("--out", type=Path, metavar="FILE", help="also write the rows to this CSV file")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(studies.NAMES):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(studies.NAMES)}")
    if (arguments.public or arguments.public_only) and not (arguments.public and arguments.public.is_dir()):
        parser.error("--public needs the folder of the public sets")
    os.environ.pop(cache.VARIABLE, None)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    folders = ([] if arguments.public_only else [None]) + ([arguments.public] if arguments.public else [])
    rows = []
    for study in arguments.studies or studies.NAMES:
        print()
        _print(study, "method", "status", "objective", "gap", "seconds", "cpu", "ratio", "MB", "")
        for folder, trial in (
            (f, t) for f in folders for t in trials_of(study, f) if arguments.only in t.name
        ):
            first = None
            for method in (m for m in trial.runs if arguments.method in (None, m)):
                row = measure(study, folder, trial, method)
                rows.append({"study": study, "trial": trial.name, "method": method} | row)
                seconds, gap = row.get("seconds"), row.get("gap")
                ratio = f"{seconds / first:,.1f}x" if first and seconds else ""
                first = first or seconds
                _print(
                    trial.name, method, row.get("status", ""), number(row.get("objective")),
                    "" if gap is None else percent(gap, 2), number(seconds, 2), number(row.get("cpu"), 2),
                    ratio, number(row["MB"], 0), "WRONG: " * bool(row.get("wrong")) + row.get("note", ""),
                )  # fmt: skip
                if arguments.out:
                    pd.DataFrame(rows, columns=_COLUMNS).round(5).round(
                        {"seconds": 2, "cpu": 2, "MB": 0}
                    ).to_csv(arguments.out, index=False)
    return int(any(row.get("wrong") for row in rows))


if __name__ == "__main__":
    sys.exit(main())
