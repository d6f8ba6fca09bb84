"""The benchmark command. It exits with 1 if any answer is wrong; a slow one is only reported."""

import argparse
import os
import platform
import sys
from pathlib import Path

import pandas as pd

from benchmarks.harness import measure, trials_of
from carechain import studies
from carechain.core.display.markup import number, percent
from carechain.core.jobs import cache

_OTHER_WORK = ("own-rules", "purchasing", "pickup-and-delivery", "reading", "backtests")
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
    parser.add_argument("--real", type=Path, metavar="FOLDER", help="also run the real demand in this folder")
    parser.add_argument(
        "--reference", type=Path, metavar="FOLDER", help="also run the studies' reference cases in it"
    )
    parser.add_argument("--public-only", action="store_true", help="run nothing but those folders")
    parser.add_argument("--only", default="", metavar="TEXT", help="run the trials whose name has this text")
    parser.add_argument("--method", help="run this method alone")
    parser.add_argument("--out", type=Path, metavar="FILE", help="also write the rows to this CSV file")
    arguments = parser.parse_args()
    names = [*studies.NAMES, *_OTHER_WORK]
    if unknown := set(arguments.studies) - set(names):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(names)}")
    outside = [
        (name, folder) for name in ("public", "real", "reference") if (folder := getattr(arguments, name))
    ]
    if not all(folder.is_dir() for _, folder in outside) or (arguments.public_only and not outside):
        parser.error("--public, --real and --reference each need a folder, and --public-only one of them")
    os.environ.pop(cache.VARIABLE, None)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    groups = ([] if arguments.public_only else [("trials",)]) + outside
    rows = []
    for study in arguments.studies or names:
        print()
        _print(study, "method", "status", "objective", "gap", "seconds", "cpu", "ratio", "MB", "")
        for group, trial in ((g, t) for g in groups for t in trials_of(study, g) if arguments.only in t.name):
            first = None
            for method in (m for m in trial.runs if arguments.method in (None, m)):
                row = measure(study, group, trial, method)
                rows.append({"study": study, "trial": trial.name, "method": method} | row)
                seconds, gap = row.get("seconds"), row.get("gap")
                ratio = f"{seconds / first:,.1f}x" if first and seconds else ""
                first = first or seconds
                note = row.get("note", "")
                if row.get("wrong"):
                    note = f"WRONG: {note}"
                _print(
                    trial.name, method, row.get("status", ""), number(row.get("objective")),
                    "" if gap is None else percent(gap, 2), number(seconds, 2), number(row.get("cpu"), 2),
                    ratio, number(row["MB"], 0), note,
                )  # fmt: skip
                if arguments.out:
                    pd.DataFrame(rows, columns=_COLUMNS).round(5).round(
                        {"seconds": 2, "cpu": 2, "MB": 0}
                    ).to_csv(arguments.out, index=False)
    return int(any(row.get("wrong") for row in rows))


if __name__ == "__main__":
    sys.exit(main())
