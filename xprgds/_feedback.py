"""The person at the keyboard: progress bars out, Ctrl-C in."""

import math
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import tqdm

_LOG_SECONDS = 60  # between the lines of a log


def progress_bar(shown: bool, title: str, unit: str, total: int | None, done: int = 0) -> Any:
    """A widget in Jupyter with ipywidgets, a bar of text on a screen, and a few lines in a log."""
    options: dict[str, Any] = {"desc": title, "unit": unit, "total": total, "initial": done}
    if shown and not _on_a_screen():
        seldom = {"mininterval": _LOG_SECONDS, "maxinterval": math.inf, "miniters": 1}
        return tqdm.tqdm(file=_Log(), ncols=0, position=0, **seldom, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tqdm.TqdmWarning)
        from tqdm.auto import tqdm as bar
    return bar(disable=not shown, smoothing=0.05, **options)


def say(shown: bool, line: str) -> None:
    """Among the progress bars."""
    if shown:
        with suppress(OSError, ValueError):  # a full or closed log is no reason to lose a fit
            print(line, file=sys.stderr, flush=True)


def _on_a_screen() -> bool:
    """Whether standard error goes to a terminal or a notebook, where a line can be redrawn."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", lambda: False)()


class _Log:
    """Standard error, with a line for each drawing of a bar."""

    def write(self, text: str) -> None:
        say(bool(text.strip()), text.strip())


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
