"""The Poisson-gamma-Poisson draw, for all components at once.

(h, θ) given m, where h ~ Pois(c1), θ ~ Gam(ε + h, c2) and m ~ Pois(c3 θ). With θ integrated out
and ζ = c1 c2 / (c2 + c3), P(h) ∝ ζ^h Γ(ε + h + m) / (h! Γ(ε + h)), which is the member
(ζ, ε + m, 1, ε) of `_hypergeometric`. Then θ ~ Gam(ε + h + m, c2 + c3).

That module's `draw` is the plain twin, and serves very large entries. The others take the same
trials in rounds, with masses from tables, which leaves no long wait and no branch to mispredict.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ._draws import gamma
from ._hypergeometric import draw, draw_near_zero, hat
from ._jit import brief, inline
from ._pointers import Pointer, keep_rolled, pointer, recast, shifted
from ._simd import LANES, load, store
from ._special import TINY, fractions, vector_log
from ._streams import Key, stream, subkey, subkeys

_TABLE = 4096
_SPARE_TRIALS = 64

Space = tuple[np.ndarray, np.ndarray]


@lru_cache(16)
def _tables(eps: float) -> np.ndarray:
    """ln[Γ(ε + n) / Γ(ε)], and that plus ln n!. If ε is 0, they serve h - 1, whose ε is 2."""
    logs = np.log(np.arange(_TABLE - 1) + np.array([[eps or 2.0], [1.0]]))
    rising = np.cumsum(np.pad(logs, [(0, 0), (1, 0)]), axis=1)
    return np.cumsum(rising, axis=0)


def pgp_space(eps: float, K: int) -> Space:
    return _tables(eps), np.empty((10, K + _SPARE_TRIALS + LANES))


def draw_pgp(
    key: Key, eps: float, c1: np.ndarray, c2: float, c3: np.ndarray, m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    h, theta = np.empty(len(m), np.int64), np.empty(len(m))
    fill_pgp(key, eps, c1, c2, c3, m, pgp_space(eps, len(m)), h, theta)
    return h, theta


class _Entries(NamedTuple):
    """By component. Where ε is 0 and m is not, they describe h - 1, which has ε = 2 and m - 1."""

    zeta: Pointer
    m: Pointer  # int64
    modes: Pointer
    centres: Pointer
    reaches: Pointer
    log_zeta: Pointer
    log_peaks: Pointer


@inline
def _fill_trials(key: Key, n: int, ratios: Pointer, logs: Pointer) -> None:
    """Where a trial falls, in units of the reach, and the log of the mass that it needs there."""
    for i in range(0, n, LANES):
        keep_rolled()
        store(logs, i, fractions(subkeys(key, 2 * i)))
        store(ratios, i, (2.0 * fractions(subkeys(key, 2 * i + LANES)) - 1.0) / load(logs, i))
    for i in range(0, n, LANES):
        keep_rolled()
        store(logs, i, 2.0 * vector_log(load(logs, i)))


@inline
def _draw_from_tables(
    key: Key, entries: _Entries, pending: Pointer, n_pending: int, space: Space, h: Pointer
) -> None:
    rising, divisor = pointer(space[0][0]), pointer(space[0][1])
    ratios, logs = pointer(space[1][7]), pointer(space[1][8])
    _, m, modes, centres, reaches, log_zeta, log_peaks = entries
    for position in range(n_pending):
        keep_rolled()
        k = pending[position]
        mode = int(modes[k])
        log_peaks[k] = mode * log_zeta[k] + rising[m[k] + mode] - divisor[mode]
    ready = 0
    while n_pending > 0:
        if ready < n_pending:
            key, ready = subkey(key, -2), n_pending + min(n_pending, _SPARE_TRIALS) + 7 & -LANES
            _fill_trials(key, ready, ratios, logs)
        tried, n_pending, ready = n_pending, 0, ready - n_pending
        for position in range(tried):
            keep_rolled()
            k = pending[position]
            # A trial outside the table, on either side, is moved to its end and rejected there.
            x = np.floor(centres[k] + reaches[k] * ratios[ready + position])
            n = np.int64(min(np.uint64(np.int64(x)), np.uint64(_TABLE - 1 - m[k])))
            log_mass = n * log_zeta[k] + rising[m[k] + n] - divisor[n]
            h[k], pending[n_pending] = n, k
            n_pending += log_mass < log_peaks[k] + logs[ready + position]


@brief
def fill_pgp(
    key: Key,
    eps: float,
    c1: np.ndarray,
    c2: float,
    c3: np.ndarray,
    m: np.ndarray,
    space: Space,
    h: np.ndarray,
    theta: np.ndarray,
) -> None:
    """Independent draws, into the vectors `h` and `theta`."""
    K, rng, floats, row = len(h), stream(~key), pointer(space[1]), space[1].shape[1]
    e = _Entries(
        floats,
        recast(shifted(floats, row), np.int64),
        shifted(floats, 2 * row),
        shifted(floats, 3 * row),
        shifted(floats, 4 * row),
        shifted(floats, 5 * row),
        shifted(floats, 6 * row),
    )
    near_zero = recast(shifted(floats, 9 * row), np.uint32)
    tabled, own_eps = shifted(near_zero, row), eps if eps > 0.0 else 2.0
    for k in range(K):
        keep_rolled()
        e.zeta[k], e.m[k] = c1[k] * (c2 / (c2 + c3[k])), max(m[k] - (eps == 0.0), 0)
        e.log_peaks[k] = own_eps + e.m[k]  # for now
    for k in range(K):
        e.modes[k], e.centres[k], e.reaches[k] = hat((e.zeta[k], e.log_peaks[k], 1.0, own_eps))
    for k in range(0, K, LANES):
        keep_rolled()
        store(e.log_zeta, k, vector_log(load(e.zeta, k)))

    n_near_zero = n_tabled = 0
    for k in range(K):
        # At the table's end, P(n) / P(mode) must be below 2^-106, which no trial accepts.
        if not e.m[k] + e.centres[k] + 16.0 * e.reaches[k] + 32.0 < _TABLE or 0 < e.zeta[k] < TINY:
            h[k] = draw(rng, (e.zeta[k], own_eps + e.m[k], 1.0, own_eps))
            continue
        near_zero[n_near_zero], tabled[n_tabled], small = k, k, e.centres[k] < 1.0
        n_near_zero, n_tabled = n_near_zero + small, n_tabled + 1 - small
    for position in range(n_near_zero):
        k = near_zero[position]
        member = e.zeta[k], own_eps + e.m[k], 1.0, own_eps
        h[k] = draw_near_zero(rng, member, member[0] * member[1] / own_eps)
    _draw_from_tables(key, e, tabled, n_tabled, space, pointer(h))

    live, n_live = tabled, 0
    for k in range(K):
        keep_rolled()
        h[k] += (eps == 0.0) & (m[k] > 0)
        theta[k], live[n_live] = eps + (h[k] + m[k]), k
        n_live += theta[k] > 0.0
    for position in range(n_live):
        k = live[position]
        theta[k] = gamma(rng, theta[k], c2 + c3[k])
