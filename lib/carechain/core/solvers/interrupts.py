"""Ctrl-C and Jupyter's stop button as a time limit that has just run out.

Every method already ends at a limit with its best plan and a true bound, so none needs a second way to stop.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

_SAME_PRESS = 1.0  # seconds: a launcher may pass on a signal that the terminal has also sent


@dataclass(eq=False)
class Interrupt:
    """What one solve knows of Ctrl-C. Its steps and threads share this through their `Options`."""

    pressed_at: float | None = None
    searching: bool = False
    """A solver or an engine has begun. These look at the clock, and may have a plan to lose."""

    @property
    def pressed(self) -> bool:
        return self.pressed_at is not None


@dataclass(eq=False)
class Ending(Interrupt):
    """For steps on other threads: pressed with `outer`, or once they are no longer needed."""

    outer: Interrupt = field(default_factory=Interrupt)
    is_over: bool = False

    @property
    def pressed(self) -> bool:
        return self.is_over or self.outer.pressed


_of_main_thread: Interrupt | None = None


def current() -> Interrupt:
    """That of the solve on this thread. Only the main thread gets signals, so any other's is never pressed."""
    if _of_main_thread and _in_main_thread():
        return _of_main_thread
    return Interrupt()


def is_stopping() -> bool:
    """Whether this process is winding up an interrupted solve. Any thread may ask."""
    interrupt = _of_main_thread
    return interrupt is not None and interrupt.pressed


@contextmanager
def as_time_limit(interrupt: Interrupt) -> Iterator[None]:
    """Note Ctrl-C in `interrupt`. It is raised at once only if it comes again, or there is nothing to lose."""
    global _of_main_thread

    def on_press(*_: object) -> None:
        if interrupt.pressed_at is None:
            interrupt.pressed_at = time.monotonic()
            if not interrupt.searching:
                raise KeyboardInterrupt  # a large model takes minutes to build, and looks at no clock
        elif time.monotonic() - interrupt.pressed_at > _SAME_PRESS:
            raise KeyboardInterrupt

    if not _in_main_thread() or not callable(previous := signal.getsignal(signal.SIGINT)):
        yield
        return
    outer, _of_main_thread = _of_main_thread, interrupt
    try:
        signal.signal(signal.SIGINT, on_press)
        yield
    finally:
        _of_main_thread = outer
        signal.signal(signal.SIGINT, previous)


@contextmanager
def raised_later() -> Iterator[list[BaseException]]:
    """Keep what Ctrl-C raises in a list until the block ends, since it cannot pass through a solver's callback."""
    raised: list[BaseException] = []
    if not _in_main_thread() or not callable(previous := signal.getsignal(signal.SIGINT)):
        yield raised
        return

    def on_press(*arguments: object) -> None:
        try:
            previous(*arguments)  # type: ignore[arg-type]
        except BaseException as error:
            raised.append(error)

    signal.signal(signal.SIGINT, on_press)
    try:
        yield raised
    finally:
        signal.signal(signal.SIGINT, previous)
    if raised:
        raise raised[0]


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
