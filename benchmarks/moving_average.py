"""A baseline that is hard to beat: each cell's moving average, with negative binomial noise.

    from moving_average import moving_average_rates
    smoothing, forecasting = moving_average_rates(da, da.prgds.holdout())

It makes the array dense, and takes masks over time only. Its three settings are tuned on the
observed steps, never on the held-out ones.
"""

import numpy as np
from scipy import optimize, stats

from xprgds._queries.prediction.history.filters import Filter


def _information(y, targets, sources, half_life, floor, size):
    """-mean ln P at some steps. `sources[i, t]` says whether target i may look at step t."""
    ages = np.where(sources, abs(targets[:, None] - np.arange(len(y))), np.inf)
    mean = Filter(ages).level(half_life, y, np.ones((len(y), 1))) + floor
    return -stats.nbinom.logpmf(y[targets], size, size / (size + mean)).mean()


def moving_average_rates(da, heldout):
    """The information rates of smoothing and of forecasting, as `score` defines them."""
    y = da.transpose(heldout.dims[0], ...).as_numpy().values.reshape(heldout.size, -1)
    steps, seen = np.arange(len(y)), ~heldout.values & ~np.isnan(y).any(axis=1)
    y, last = np.nan_to_num(y), steps[seen][-1]
    trials = steps[seen][1:][:: -max(1, seen.sum() // 12)]
    rates = []
    for future in (False, True):
        allowed = seen & (steps < trials[:, None] if future else steps != trials[:, None])
        tuned = optimize.minimize(
            lambda logs, allowed=allowed: _information(y, trials, allowed, *np.exp(logs)),
            np.log([3.0, 0.01, 3.0]),
            bounds=[(-10, 10)] * 3,
        )
        targets = steps[heldout.values & ((steps > last) == future)]
        rates.append(_information(y, targets, np.tile(seen, (len(targets), 1)), *np.exp(tuned.x)))
    return rates
