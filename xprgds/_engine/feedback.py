"""The person at the keyboard: progress bars out, Ctrl-C in."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tqdm


def progress_bar(shown: bool, title: str, unit: str, total: int | None, done: int = 0) -> Any:
    """A widget in Jupyter if ipywidgets is installed, and a line of text otherwise."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tqdm.TqdmWarning)
        from tqdm.auto import tqdm as bar
    return bar(desc=title, unit=unit, total=total, initial=done, disable=not shown, smoothing=0.05)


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
