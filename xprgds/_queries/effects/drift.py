"""The interval of an effect over time, where neighbouring steps are not independent.

A series of shares is a sum of cosines, whose sizes are nearly independent. So its noise is a
spectrum: a variance for each cosine. The interval averages over spectra that range from white noise
to a random walk and a smooth trend, each weighted by how well it explains the residuals.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import fft, ndimage, special

from .regression import LEVEL, ROUNDING, Interval, Regression

LEAST_SPARE_STEPS = 3

# The noise is judged at the frequencies that the effect rests on, since a fit smooths the quick
# changes and they say little about slow ones. Those hold this part of the contrast, or are so many.
_HELD, _LEAST_COSINES, _MOST_COSINES = 0.95, 32, 2000
# The prior: by the power of the spectrum's fall, 0 for white noise and 1 for a random walk.
_ORDERS = {0: 0.3, 1: 0.5, 2: 0.2}
_ENDLESS = 0.6  # the prior chance that a drift never returns to its mean
_GRID = 8


def with_drift(fit: Regression, y: np.ndarray, steps: np.ndarray, extra: np.ndarray) -> Interval:
    """`steps` are the rows' positions in time. `extra` is added to the variance.

    The noise is judged from the rows as they follow each other, and goes on through any gaps.
    """
    contrast = _cosines(np.bincount(steps - steps[0], fit.contrast)) ** 2
    design, shares = _cosines(fit.design), _cosines(y)
    chosen = _telling(_cosines(fit.contrast) ** 2, design.shape[1])
    seen, whole = _frequencies(len(y))[chosen], _frequencies(len(contrast) + 1)
    vectors, lengths, _ = np.linalg.svd(design[chosen], full_matrices=False)
    design, shares = vectors[:, lengths > 1e-9 * lengths[0]], shares[chosen]
    freedom, log_weights, variances = len(chosen) - design.shape[1], [], []
    for prior, spectrum in _spectra(np.pi / len(y)):
        spread = np.sqrt(spectrum(seen))[:, None]
        (basis, triangle), white = np.linalg.qr(design / spread), shares / spread
        left = ((white - basis @ (basis.T @ white)) ** 2).sum(axis=0) + 1e-300
        volume = np.log(spread).sum() + np.log(abs(triangle.diagonal())).sum()
        log_weights.append(np.log(prior) - volume - freedom / 2 * np.log(left))
        variances.append(left / freedom * (contrast @ spectrum(whole)))
    weights = special.softmax(log_weights, axis=0)
    errors = np.sqrt(np.array(variances) + extra + ROUNDING**2)

    def beyond(distance: np.ndarray) -> np.ndarray:
        return (weights * 2 * special.stdtr(freedom, -distance / errors)).sum(axis=0)

    near, far = errors.min(axis=0), 10 * errors.max(axis=0)
    for _ in range(24):
        middle = np.sqrt(near * far)
        near, far = np.where(beyond(middle) > 1 - LEVEL, (middle, far), (near, middle))
    effect = fit.contrast @ y
    return Interval(effect - far, effect + far, np.minimum(beyond(abs(effect)), 1))


def _cosines(series: np.ndarray) -> np.ndarray:
    """Without the mean."""
    return fft.dct(series, norm="ortho", axis=0)[1:]


def _frequencies(T: int) -> np.ndarray:
    """Of those cosines, on the scale on which a random walk's spectrum is exactly 1 / f²."""
    return 2 * np.sin(np.arange(1, T) * np.pi / T / 2)


def _telling(contrast: np.ndarray, regressors: int) -> np.ndarray:
    order = np.argsort(-ndimage.uniform_filter1d(contrast, 9, mode="nearest"), kind="stable")
    enough = np.searchsorted(np.cumsum(contrast[order]), _HELD * contrast.sum()) + 1
    return order[: np.clip(enough, _LEAST_COSINES, _MOST_COSINES) + regressors]


def _spectra(slowest: float) -> Iterator[tuple[float, Callable[[np.ndarray], np.ndarray]]]:
    """Each with its prior chance."""
    yield _ORDERS[0], np.ones_like
    floors = dict.fromkeys(np.geomspace(2 * slowest, 1, _GRID), (1 - _ENDLESS) / _GRID)
    for floor, chance in (floors | {0.0: _ENDLESS}).items():
        for corner in np.geomspace(2 * max(floor, slowest), 8, _GRID):
            for order in (1, 2):
                yield _ORDERS[order] * chance / _GRID, partial(_spectrum, corner, floor, order)


def _spectrum(corner: float, floor: float, order: int, frequency: np.ndarray) -> np.ndarray:
    """White noise, and a drift that outweighs it below `corner` and levels off below `floor`."""
    return 1 + (corner**2 / (frequency**2 + floor**2)) ** order
