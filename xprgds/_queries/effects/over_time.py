"""An effect over time is the change of the shares where `by` changes, beside their others.

The change at a step is the mean of a window from there on, less that of the window before. For a
date, the effect is the change at that date less the usual change, which is the trend. Its noise is
the spread of the changes at the other dates. So drift of any kind counts as noise, and the real
change does not. Shares are taken as arcsin √share, which evens out their noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse, stats

from .regression import LEVEL, ROUNDING, Estimate, basis

LEAST_SPARE_STEPS = 3

_WINDOWS = 15  # in a series: a window is at most that part of it, but may always have two steps
_LEAST_LEFT = 0.1  # of the changes of `by`, beside a trend. With less, the trend is the question


def effect_over_time(
    design: np.ndarray, shares: np.ndarray, steps: np.ndarray, against: np.ndarray | None
) -> Estimate:
    """`design` has the columns of a `Comparison`, and `steps` are its rows' positions in time.

    `against` marks the rows that are compared against, unless `by` is a number.
    """
    x, others, is_number = design[:, 0], design[:, 2:], against is None
    z, window = np.arcsin(np.sqrt(np.clip(shares, 0, 1))), _window_for(x)
    changes = _Changes(len(x), window)
    held, at = changes.of(np.column_stack([steps, others])), np.diff(x)
    if np.sum(_without(held, changes.of(x)) ** 2) < _LEAST_LEFT * np.sum(changes.of(x) ** 2):
        held = held[:, 1:]
    contrast = changes.contrast(_without(held, at), x)
    effect = contrast @ z
    # The noise is judged away from the changes of `by`, if enough steps are.
    is_apart = changes.of(np.cumsum(np.append(0, at != 0))) == 0
    is_apart |= is_apart.mean() < 1 / 3
    left = _without(held[is_apart], changes.of(z - np.outer(x, effect))[is_apart])
    freedom = max(is_apart.sum() / window - basis(held).shape[1], 1)
    distance = ndimage.distance_transform_edt(at == 0)[is_apart]
    near = left[distance <= np.median(distance)]  # since the noise may grow or fade with time
    squares = np.maximum((left**2).mean(axis=0), (near**2).mean(axis=0))
    variance = squares * len(left) / (window * freedom)
    # The effect's variance over a change's, under white noise and under a random walk.
    white = contrast @ contrast * window / 2
    walk = np.cumsum(contrast)[:-1] ** 2 @ np.diff(steps) * 3 * window / (2 * window**2 + 1)
    error = np.sqrt(variance * max(white, walk) + ROUNDING**2)
    margin = stats.t.ppf((1 + LEVEL) / 2, freedom) * error
    # A change that takes a few steps shows in full only in windows that leave those out.
    wide = _Changes(len(x), window, gap=(window + 1) // 2 if window > 1 and not is_number else 0)
    held = wide.of(np.column_stack([steps, others]))[:, -held.shape[1] :] if held.size else held
    whole = wide.contrast(_without(held, at), x) @ z
    close, far = (_Start.of(shares, against, window, gap) for gap in (0, wide.gap))
    (low, high), (lower, higher) = close.interval(effect, margin), far.interval(whole, margin)
    low = np.where(effect < 0, np.minimum(low, lower), low)
    high = np.where(effect > 0, np.maximum(high, higher), high)
    p_value = 2 * stats.t.sf(abs(effect) / error, freedom)
    return Estimate(close.as_share(effect)[0], low, high, close.shares, p_value)


class _Start(NamedTuple):
    """The shares from which a change of arcsin √share starts."""

    shares: np.ndarray
    is_number: bool

    @classmethod
    def of(cls, shares: np.ndarray, against: np.ndarray | None, window: int, gap: int) -> "_Start":
        rows = slice(None) if against is None else _beside_changes(against, window, gap)
        return cls(np.clip(shares[rows].mean(axis=0), 0, 1), against is None)

    def as_share(self, change: np.ndarray, error: np.ndarray | float = 0.0) -> np.ndarray:
        """Return it twice: with the error in the level after the change, and in that before."""
        start = np.arcsin(np.sqrt(self.shares))
        if self.is_number:  # for each unit
            return np.tile(np.sin(2 * start) * (change + error), (2, 1))
        after, before = [start + change + error, start + change], [start, start - error]
        return np.subtract(*np.sin(np.clip([after, before], 0, np.pi / 2)) ** 2)

    def interval(self, change: np.ndarray, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.as_share(change, -margin).min(axis=0), self.as_share(change, margin).max(axis=0)


def _beside_changes(period: np.ndarray, window: int, gap: int) -> np.ndarray:
    """Return a window of the period's steps at each of its ends, as far in as the gap allows."""
    depth = ndimage.distance_transform_edt(period)
    gap = min(gap, depth.max() - 1)
    return np.asarray((gap < depth) & (depth <= gap + window))


def _window_for(x: np.ndarray) -> int:
    """Return the longest window that suits the series, and lies within a usual run of x."""
    run = x.var() / np.mean(np.diff(x) ** 2)
    return int(np.clip(run, 1, max(2, len(x) // _WINDOWS)))


def _without(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return what some columns leave unexplained."""
    span = basis(columns)
    return values - span @ (span.T @ values)


class _Changes:
    """The change at each step but the first. Windows are cut short at the ends of the series."""

    def __init__(self, length: int, window: int, gap: int = 0) -> None:
        at, self.gap = np.arange(1, length), gap
        ends = np.maximum(at - gap, 1), np.minimum(at + gap, length - 1)
        first, last = np.maximum(ends[0] - window, 0), np.minimum(ends[1] + window, length)
        before, after = 1 / (ends[0] - first), 1 / (last - ends[1])
        places = np.tile(at - 1, 4), np.concatenate([first, *ends, last])
        weights = np.concatenate([before, -before, -after, after])
        self._of_sums = sparse.csr_array((weights, places), (length - 1, length + 1))[:, 1:]

    def of(self, series: np.ndarray) -> np.ndarray:
        changes = self._of_sums @ np.cumsum(series - series.mean(axis=0), axis=0)
        return np.where(abs(changes) > 1e-9 * abs(series).max(axis=0, initial=0), changes, 0)

    def contrast(self, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the series' weights in a weighted sum of its changes, which is 1 for x."""
        contrast = np.cumsum((weights @ self._of_sums)[::-1])[::-1]
        return contrast / (contrast @ x)
