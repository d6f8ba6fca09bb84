"""A solve's best plan and bound over time: kept as a trace, and shown live to someone who is watching."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from carechain.core.solvers.interrupts import is_stopping

QUIET = "CARECHAIN_QUIET"
_QUIET_START = 2.0  # seconds: a solve this short needs no line
_ADVICE_START = 10.0  # seconds: past this, a solve may look as if it hung
_TICK = 0.5  # seconds between redraws


class Progress:
    """Any thread may report. Only what betters the best so far is kept."""

    def __init__(self, sense: str = "min") -> None:
        self._sign = 1 if sense == "min" else -1
        self._started, self._lock = time.monotonic(), threading.Lock()
        self._rows = [(0.0, math.inf, -math.inf)]

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Progress, ("min" if self._sign > 0 else "max",)  # another process reports to no one

    def report(self, objective: float | None = None, bound: float | None = None) -> None:
        """A true plan's objective, or a bound that holds for the whole problem."""
        with self._lock:
            _, best, proven = last = self._rows[-1]
            if objective is not None and math.isfinite(objective):
                best = min(best, self._sign * objective)
            if bound is not None and math.isfinite(bound):
                proven = max(proven, self._sign * bound)
            if (best, proven) != last[1:]:
                self._rows.append((time.monotonic() - self._started, best, proven))

    def trace(self, objective: float | None, bound: float | None) -> pd.DataFrame:
        """A row for each improvement, and a last one with the verified result."""
        rows = [(seconds, self._sign * best, self._sign * proven) for seconds, best, proven in self._rows[1:]]
        rows.append((time.monotonic() - self._started, objective, bound))  # type: ignore[arg-type]
        table = pd.DataFrame(rows, columns=["seconds", "objective", "bound"], dtype=float)
        table = table.replace([math.inf, -math.inf], math.nan)
        return table.assign(gap=((table["objective"] - table["bound"]) / table["objective"]).abs())

    def line(self) -> str:
        _, best, proven = self._rows[-1]
        words = [f"{time.monotonic() - self._started:.0f} s"]
        words.append(f"best plan {self._sign * best:,.7g}" if best < math.inf else "no plan yet")
        if proven > -math.inf:
            words.append(f"bound {self._sign * proven:,.7g}")
            if best and best < math.inf:
                words.append(f"gap {max(best - proven, 0) / abs(best):.2%}")
        return ", ".join(words)

    @contextmanager
    def shown(self, wanted: bool = True, advice: str = "") -> Iterator[None]:
        """Redraw one line while the block runs, and wipe it after. A long block says `advice` once, in a log too."""
        live, advice = wanted and _is_watched(), "" if os.environ.get(QUIET) else advice
        if not live and not advice:
            yield
            return
        # Jupyter paints standard error as a warning.
        stream = sys.stdout if _is_watched() and not sys.stderr.isatty() else sys.stderr
        over = threading.Event()

        def wipe(width: int) -> None:
            if width:
                print(f"\r{'':<{width}}\r", end="", file=stream, flush=True)

        def draw() -> None:
            width, unsaid = 0, advice
            while not over.wait(_TICK):
                seconds = time.monotonic() - self._started
                if unsaid and seconds >= _ADVICE_START and not is_stopping():
                    wipe(width)
                    print(unsaid, file=stream, flush=True)
                    unsaid = ""
                if live and seconds >= _QUIET_START:
                    doing = "Stopping (again loses the plan)" if is_stopping() else "Solving"
                    width = max(width, len(line := f"{doing}: {self.line()}"))
                    print(f"\r{line:<{width}}", end="", file=stream, flush=True)
            wipe(width)

        drawing = threading.Thread(target=draw, daemon=True)
        drawing.start()
        try:
            yield
        finally:
            over.set()
            drawing.join()


def _is_watched() -> bool:
    """A terminal, or a notebook with someone at it: papermill allows no input."""
    if os.environ.get(QUIET):
        return False
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if kernel := getattr(shell, "kernel", None):
        return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
    return sys.stderr.isatty()
