"""The person at the keyboard: progress bars out, Ctrl-C in."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any, Self

import tqdm

_FIRST_WAIT, _LONGEST_WAIT = 15.0, 3600.0  # seconds between the lines of a log


def progress_bar(shown: bool, title: str, unit: str, total: int | None, done: int = 0) -> Any:
    """A widget in Jupyter with ipywidgets, a bar of text on a screen, and a few lines in a log."""
    if shown and not _on_a_screen():
        return _LoggedProgress(title, unit, total, done)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tqdm.TqdmWarning)
        from tqdm.auto import tqdm as bar
    return bar(desc=title, unit=unit, total=total, initial=done, disable=not shown, smoothing=0.05)


def say(shown: bool, line: str) -> None:
    """Among the progress bars."""
    if shown:
        with suppress(OSError, ValueError):  # a full or closed log is no reason to lose a fit
            print(line, file=sys.stderr, flush=True)


def _on_a_screen() -> bool:
    """Whether standard error goes to a terminal or a notebook, where a line can be redrawn."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", lambda: False)()


class _LoggedProgress:
    """Stands in for a bar, of which a file would keep every redrawing.

    The wait between lines doubles up to an hour, so that short and long fits both write only a few.
    """

    def __init__(self, title: str, unit: str, total: int | None, done: int) -> None:
        self.n, self.total = done, total
        self._format = {"prefix": title, "unit": unit, "initial": done, "ncols": 0}
        self._started = self._written = monotonic()
        self._wait = _FIRST_WAIT

    def update(self, n: int = 1) -> None:
        self.n += n
        if self.n != self.total and monotonic() - self._written >= self._wait:
            self._write()
            self._wait = min(2 * self._wait, _LONGEST_WAIT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._write()

    def _write(self) -> None:
        self._written = monotonic()
        elapsed = self._written - self._started
        say(True, tqdm.tqdm.format_meter(self.n, self.total, elapsed, **self._format))


@contextmanager
def deferred_interrupt(stop: threading.Event) -> Iterator[None]:
    """Make the first Ctrl-C set `stop`, so that work ends at a clean point. A second one raises."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def handle(signum: int, frame: Any) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
