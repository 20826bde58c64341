"""Trying the candidates from earlier origins, on a sample of the cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...predictive import laws
from .blend import Blend, tuned_blend
from .candidates import Candidates, Cells, Forecaster
from .noise import Noise, tuned_noise
from .shared import Errors, Shared, persistence, tuned_shared

LEAST_STEPS = 4
_ORIGINS = 32
_EARLIEST = 0.3  # of the observed steps: the share that the first origin has before it
_HORIZONS, _LEAST_REACH = 16, 60  # how far back the origins go otherwise
_OLDEST, _OLDEST_TOTAL = 0.1, 0.5  # the weight of the first trial; totals are too few to spare any
_ROWS, _PAIRS = 60_000, (48, 2000)


class Tuned(NamedTuple):
    blend: Blend
    noise: Noise | None  # presences have none but their own
    shared: Shared
    persistence: float  # of each cell's own errors
    weights: dict[str, float]  # of each kind of candidate, in the trials' total

    @property
    def spread(self) -> float:
        return self.noise.spread if self.noise else 0.0

    def moments(self, candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the dispersion."""
        return _moments(self.blend, self.noise, candidates)


def _moments(
    blend: Blend, noise: Noise | None, candidates: Candidates
) -> tuple[np.ndarray, np.ndarray]:
    mean = blend(candidates)
    if noise is None:
        return (mean := np.minimum(mean, laws.SUREST)), 1 - mean
    return mean, noise.dispersion(candidates, mean)


def trial_origins(observed: np.ndarray, horizon: int) -> np.ndarray:
    steps = np.flatnonzero(observed)
    reach = max(_HORIZONS * horizon, _LEAST_REACH)
    first = max(int(_EARLIEST * len(steps)), len(steps) - 1 - reach)
    return steps[np.unique(np.linspace(first, len(steps) - 2, _ORIGINS).round().astype(int))]


def _pairs(observed: np.ndarray, horizon: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Return origins and targets. Where gaps leave no other, a target is the next observed step."""
    origins, steps = trial_origins(observed, horizon), np.flatnonzero(observed)
    first = np.searchsorted(steps, origins, "right")
    stop = np.maximum(np.searchsorted(steps, origins + horizon, "right"), first + 1)
    targets = np.concatenate([steps[a:b] for a, b in zip(first, stop, strict=True)])
    order = np.random.default_rng(0).permutation(len(targets))
    kept = np.sort(order[: np.clip(_ROWS // cells, *_PAIRS)])
    return np.repeat(origins, stop - first)[kept], targets[kept]


def tune(
    forecaster: Callable[[np.ndarray, np.ndarray], Forecaster],
    sample: Cells,
    shares: np.ndarray,
    observed: np.ndarray,
    horizon: int,
    binary: bool,
) -> Tuned:
    """Tune the blend, the noise and the shocks.

    `shares` are those of the components in each cell of the sample.
    """
    origins, targets = _pairs(observed, horizon, len(shares))
    # A cell is tried once it has had a count, as only then would it be listed.
    tried = (sample.exposure[targets] > 0) & (sample.y.cumsum(axis=0)[origins] > 0)
    if not tried.any():
        raise ValueError(
            "no cell of history= is known again after its first count, so nothing can be learned "
            "from it; forecast without history="
        )
    trials, y = forecaster(origins, targets)(sample).where(tried), sample.y[targets]
    ages = (targets.max() - targets) / (targets.max() - origins.min())
    recency = np.broadcast_to(_OLDEST ** ages[:, None], y.shape)[tried]
    blend = tuned_blend(trials, y[tried], recency)
    noise = None if binary else tuned_noise(trials, blend(trials), y[tried], recency)
    mean, dispersion = np.zeros((2, *y.shape))
    mean[tried], dispersion[tried] = _moments(blend, noise, trials)
    errors = Errors(
        y * tried, mean, mean * dispersion, origins, targets - origins, _OLDEST_TOTAL**ages
    )
    shared = tuned_shared(errors, shares, noise.spread if noise else 0.0)
    overall = (blend.basis(trials) @ mean[tried]) @ blend.weights / max(mean.sum(), 1e-300)
    weights = {x: round(float(overall @ (np.array(trials.kinds) == x)), 3) for x in trials.kinds}
    return Tuned(blend, noise, shared, persistence(errors, mean), weights)
