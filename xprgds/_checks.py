"""The limits of the package, and checks of single arguments."""

import os
import re
import secrets
import sys
import warnings
from collections.abc import Sequence
from datetime import timedelta
from numbers import Integral, Real

import numpy as np
import pandas as pd

MAX_K = 10_000
MAX_MODES = 16
MAX_COUNT = 2**31 - 1
MAX_TOTAL = 2**62
MAX_LENGTH = 2**31 - 1


def duration(name: str, value: object) -> float:
    """In seconds, from a number of them, a timedelta, or text with a unit."""
    seconds = value
    if isinstance(value, str | timedelta | np.timedelta64):
        try:
            # pandas would read bare digits as nanoseconds, and "1:30" or "3M" could mean two things
            if isinstance(value, str) and not re.fullmatch(r"(\s*[\d.]+\s*[a-z]+)+\s*", value):
                raise ValueError
            seconds = pd.Timedelta(value).total_seconds()
        except ValueError:
            raise ValueError(
                f"{name} must be a duration such as '90s', '30min' or '2h', but is {value!r}"
            ) from None
    return real_number(f"{name}, in seconds,", seconds, 1e-3, 1e9)


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, but is {value!r}")
    number = int(value)
    if number < least or (most is not None and number > most):
        bounds = f"at least {least}" if most is None else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be {bounds}, but is {number:,}")
    return number


def real_number(name: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, but is {value!r}")
    if not least <= float(value) <= most:
        raise ValueError(f"{name} must be from {least:g} to {most:g}, but is {value}")
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r}")
    return bool(value)


def choice(name: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, but is {value!r}")
    return value


def seed_or_random(seed: object) -> int:
    return secrets.randbits(64) if seed is None else whole_number("seed", seed, 0)


def warn(message: str) -> None:
    """Warn at the caller's line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    package = os.path.dirname(__file__) + os.sep
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
