"""A component may lead another by a step, beyond what their courses show by chance.

A component's *news* is what its own last steps do not predict. One leads another if its news goes
with the other's a step later. That is compared with the same courses shifted against each other.
"""

import numpy as np
from scipy import special, stats

_LAGS = 3
_LEAST_STEPS, _MOST_SHIFTS = 20, 100
_FALSE_LEADS = 0.05  # the chance of any, among all pairs
_NEAR = 3  # steps: so small a shift could still show a real lead


def leads(levels: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return (to, from): whether one leads the other. `levels` are (step, component)."""
    news, K = _news(levels), levels.shape[1]
    if (T := len(news) - 1) < _LEAST_STEPS or K < 2:
        return np.zeros((K, K), bool)
    later, earlier = news[1:] * (np.diff(steps)[_LAGS:, None] == 1), news[:-1]

    def at(shift: int) -> np.ndarray:
        return np.where(np.eye(K, dtype=bool), 0, later.T @ np.roll(earlier, shift, axis=0))

    shifts = np.unique(np.linspace(_NEAR, T - _NEAR, _MOST_SHIFTS).astype(int))
    by_chance = [at(shift).max() for shift in shifts]
    return at(0) > np.quantile(by_chance, 1 - _FALSE_LEADS, method="higher")


def _news(levels: np.ndarray) -> np.ndarray:
    """Return it as normal scores of its ranks, so that no pair of spikes decides."""
    logs = np.log(levels + 0.05 * levels.mean(axis=0) + 1e-100)
    news = np.zeros((max(len(logs) - _LAGS, 0), logs.shape[1]))
    for k, series in enumerate(logs.T if len(news) > _LEAST_STEPS else ()):
        past = np.lib.stride_tricks.sliding_window_view(series[:-1], _LAGS)
        past = np.column_stack([past, np.ones(len(past))])
        left = series[_LAGS:] - past @ np.linalg.lstsq(past, series[_LAGS:])[0]
        news[:, k] = special.ndtri(stats.rankdata(left.round(9)) / (len(left) + 1))
    return news
