"""The part of the errors that cells share, and the part that lasts from step to step."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ...predictive import laws

_LARGEST = 60  # components whose totals are looked at
_LOG_VARIANCES = -16.0, 0.0
_MOST_PERSISTENCE = 0.95
_HELD = 0.9  # of the earlier totals, by their bands


class Errors(NamedTuple):
    """Of the trials, over (pair of origin and target, cell). They are 0 where there is none."""

    y: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    origins: np.ndarray  # this and the next two are for each pair
    leads: np.ndarray
    recency: np.ndarray


class Shared(NamedTuple):
    """The variances of a shock to all cells and of one to each component, which have mean 1."""

    at_ends: np.ndarray  # (kind, first and longest lead)
    longest_lead: int
    persistence: float

    def variances(self, leads: np.ndarray) -> np.ndarray:
        """Return the variances as (kind, lead). They never fall with the lead."""
        ahead = (leads - 1) / max(self.longest_lead - 1, 1)
        ahead = np.minimum(ahead, np.sqrt(ahead))
        return self.at_ends[:, :1] + self.at_ends[:, 1:] * ahead


def persistence(errors: Errors, floor: np.ndarray) -> float:
    """Return how the errors of one origin's leads correlate, beyond a variance of `floor`."""
    scale = np.sqrt(np.maximum(errors.variance, 1e-300))
    scores = np.clip((errors.y - errors.mean) / scale, -3, 3)
    excess = np.sqrt(np.clip(1 - floor / scale**2, 0, 1)) * (errors.mean > 0)
    squares, tried = float((scores**2).sum()), int((errors.mean > 0).sum())
    scores = scores * excess / np.sqrt(max(squares, 1) / max(tried, 1))
    same = np.unique(errors.origins)[:, None] == errors.origins
    shared, most = (((same @ x) ** 2).sum() - (x**2).sum() for x in (scores, excess**2))
    return float(np.clip((shared + 1) / (most + 2), 0, _MOST_PERSISTENCE))


def _widening(missed: np.ndarray, variance: np.ndarray, unit: np.ndarray, spread: float) -> float:
    """Return how many units of variance the earlier totals lack, for their bands to hold them.

    Likelihood alone lets the heavy tails take a run of bad days, and leaves the band too narrow.
    """
    scales = np.exp(spread * laws.OFFSETS / 2) * np.sqrt(2)
    band_end = optimize.brentq(lambda x: laws.SHARES @ special.erf(x / scales) - _HELD, 0, 100)
    lacking, telling = (missed / band_end) ** 2 - variance, unit > 0
    if not telling.any():
        return 0.0
    return max(float(np.quantile(lacking[telling] / unit[telling], _HELD)), 0.0)


def tuned_shared(errors: Errors, shares: np.ndarray, spread: float) -> Shared:
    """Fit the shocks to the errors of the total and of each component's total.

    `shares` are (cell, component).
    """
    sizes = errors.mean.sum(axis=0) @ shares
    largest = np.argsort(-sizes)[:_LARGEST]
    shares, sizes = shares[:, largest], sizes[largest]
    totals = np.c_[np.ones(len(shares)), shares]
    weights = errors.recency[:, None] * np.append(1, sizes / max(sizes.sum(), 1e-300))
    missed, unshared = (errors.y - errors.mean) @ totals, errors.variance @ totals**2 + 1e-9
    # What each kind of shock adds to a total's variance, beyond what its cells' own has already.
    of_all = (errors.mean @ totals) ** 2 - errors.mean**2 @ totals**2
    of_one = np.array([(((row[:, None] * totals).T @ shares) ** 2).sum(1) for row in errors.mean])
    of_one -= errors.mean**2 @ (totals**2 * (shares**2).sum(axis=1, keepdims=True))
    added, longest = np.maximum([of_all, of_one], 0), int(errors.leads.max())
    levels = np.exp(spread * laws.OFFSETS)[:, None, None]

    def loss(logs: np.ndarray) -> float:
        variances = Shared(np.exp(logs).reshape(2, 2), longest, 0).variances(errors.leads)
        variance = levels * (unshared + (variances[..., None] * added).sum(axis=0))
        each = -(missed**2 / variance + np.log(variance)) / 2
        fit = special.logsumexp(each, 0, laws.SHARES[:, None, None])
        return float(np.exp(logs).sum() - (weights * fit).sum())

    start = min((np.full(4, x) for x in (-10.0, -7.0, -4.0)), key=loss)
    best = optimize.minimize(loss, start, bounds=[_LOG_VARIANCES] * 4, options={"ftol": 1e-6}).x
    shared = Shared(np.exp(best).reshape(2, 2), longest, 0)
    extra = (shared.variances(errors.leads) * added[..., 0]).sum(axis=0)
    # The shock to all cells grows by a multiple of both, which keeps their course over the leads.
    unit = shared.variances(errors.leads).sum(axis=0) * added[0, :, 0]
    wider = _widening(missed[:, 0], unshared[:, 0] + extra, unit, spread) * shared.at_ends.sum(
        axis=0
    )
    shared.at_ends[0] = np.minimum(shared.at_ends[0] + wider, np.exp(_LOG_VARIANCES[1]))
    extra = (shared.variances(errors.leads) * added[..., 0]).sum(axis=0)[:, None]
    y, mean = (x.sum(axis=1, keepdims=True) for x in errors[:2])
    of_total = errors._replace(y=y, mean=mean, variance=unshared[:, :1] + extra)
    return shared._replace(persistence=persistence(of_total, mean))
