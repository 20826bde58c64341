"""The Poisson-gamma-Poisson draw, for all components at once.

(h, θ) given m, where h ~ Pois(c1), θ ~ Gam(ε + h, c2) and m ~ Pois(c3 θ). With θ integrated out
and ζ = c1 c2 / (c2 + c3), P(h) ∝ ζ^h Γ(ε + h + m) / (h! Γ(ε + h)), which is the member
(ζ, ε + m, 1, ε) of `hypergeometric`. Then θ ~ Gam(ε + h + m, c2 + c3).

That module's `draw` is the plain twin, and serves very large entries. The others take the same
trials in rounds, with masses from tables, which leaves no long wait and no branch to mispredict.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._compiled.jit import helper, inline, kernel_with_gil
from .._compiled.pointers import Pointer, keep_rolled, pointer, recast, shifted
from .._compiled.simd import LANES, append_lanes, convert, less_bits, load, store
from .._compiled.special import TINY, fractions32, log_fractions32, vector_log
from .draws import gamma
from .gammas import fill_large_gammas
from .hypergeometric import draw, draw_near_zero, hat
from .streams import Key, fill_words, stream, subkey

_TABLE = 4096
_BATCH = 128
_SPARE_TRIALS = 64
_ROW = _BATCH + _SPARE_TRIALS + LANES  # a constant, so that one register serves all the rows

Space = tuple[np.ndarray, np.ndarray]


@lru_cache(16)
def _tables(eps: float) -> np.ndarray:
    """ln[Γ(ε + n) / Γ(ε)], and that plus ln n!. If ε is 0, they serve h - 1, whose ε is 2."""
    logs = np.log(np.arange(_TABLE - 1) + np.array([[eps or 2.0], [1.0]]))
    rising = np.cumsum(np.pad(logs, [(0, 0), (1, 0)]), axis=1)
    return np.cumsum(rising, axis=0)


def pgp_space(eps: float) -> Space:
    return _tables(eps), np.ones((9, _ROW))


def draw_pgp(
    key: Key, eps: float, c1: np.ndarray, c2: float, c3: np.ndarray, m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    h, theta = np.empty(len(m), np.int64), np.empty(len(m))
    fill_pgp(key, eps, c1, c2, c3, m, pgp_space(eps), h, theta)
    return h, theta


class _Entries(NamedTuple):
    """By component. Where ε is 0 and m is not, they describe h - 1, which has ε = 2 and m - 1.

    Rows are reused. `log_peaks` holds ε + m until the trials begin. `modes` then holds their log
    ratios, and last is scratch space for θ, whose counts and rates are in `m` and `zeta`.
    """

    zeta: Pointer
    m: Pointer  # int64
    modes: Pointer
    centres: Pointer
    reaches: Pointer
    log_zeta: Pointer
    log_peaks: Pointer
    trials: Pointer  # float32: two rows
    near_zero: Pointer  # int32: a list of components
    tabled: Pointer  # likewise


@inline
def _open_entries(floats: Pointer) -> _Entries:
    return _Entries(
        floats,
        recast(shifted(floats, _ROW), np.int64),
        shifted(floats, 2 * _ROW),
        shifted(floats, 3 * _ROW),
        shifted(floats, 4 * _ROW),
        shifted(floats, 5 * _ROW),
        shifted(floats, 6 * _ROW),
        recast(shifted(floats, 7 * _ROW), np.float32),
        recast(shifted(floats, 8 * _ROW), np.int32),
        shifted(recast(shifted(floats, 8 * _ROW), np.int32), _ROW),
    )


@helper
def _fill_trials(key: Key, n: int, trials: Pointer) -> None:
    """Where n trials fall, in units of the reach; then the logs of the masses that they need."""
    words = recast(trials, np.int32)
    fill_words(key, n, recast(trials, Key))
    for i in range(0, n, LANES):
        keep_rolled()
        heights = load(words, n + i)
        store(trials, i, convert(load(words, i), np.float32) * 2.0**-31 / fractions32(heights))
        store(trials, n + i, log_fractions32(heights) * 2.0)


@helper
def _draw_from_tables(
    key: Key, floats: Pointer, n_pending: int, tables: Pointer, h: Pointer
) -> None:
    e, rising, divisor = _open_entries(floats), tables, shifted(tables, _TABLE)
    for position in range(n_pending):
        keep_rolled()
        k = e.tabled[position]
        mode = int(e.modes[k])
        e.log_peaks[k] = e.modes[k] * e.log_zeta[k] + rising[e.m[k] + mode] - divisor[mode]
    ready, made, log_ratios = 0, 0, e.modes  # by position in the list; the modes are done with
    while n_pending > 0:
        if ready < n_pending:
            key, made = subkey(key, -2), n_pending + min(n_pending, _SPARE_TRIALS) + 7 & -LANES
            _fill_trials(key, made, e.trials)
            ready = made
        tried, n_pending, ready = n_pending, 0, ready - n_pending
        ratios, logs = shifted(e.trials, ready), shifted(e.trials, made + ready)
        for position in range(tried):
            keep_rolled()
            k = e.tabled[position]
            # A trial outside the table, on either side, is moved to its end and rejected there.
            x = np.floor(e.centres[k] + e.reaches[k] * ratios[position])
            n = np.int64(min(np.uint64(np.int64(x)), np.uint64(_TABLE - 1 - e.m[k])))
            h[k] = n
            log_ratios[position] = (
                n * e.log_zeta[k] + rising[e.m[k] + n] - divisor[n] - e.log_peaks[k]
            )
        for position in range(tried):
            keep_rolled()
            e.tabled[n_pending] = e.tabled[position]
            n_pending += log_ratios[position] < logs[position]


@inline
def _fill_h(key: Key, eps: float, K: int, tables: Pointer, floats: Pointer, h: Pointer) -> None:
    """Given the entries' ζ and m, and ε + m in place of their peaks."""
    e, rng = _open_entries(floats), stream(~key)
    for k in range(K):
        e.modes[k], e.centres[k], e.reaches[k] = hat((e.zeta[k], e.log_peaks[k], 1.0, eps))
    n_near_zero = n_tabled = 0
    for k in range(0, K, LANES):
        keep_rolled()
        zeta, centres, present = load(e.zeta, k), load(e.centres, k), (1 << min(K - k, LANES)) - 1
        store(e.log_zeta, k, vector_log(zeta))
        # At the table's end, P(n) / P(mode) must be below 2^-64, which no trial accepts.
        fits = less_bits(load(e.log_peaks, k) + centres + load(e.reaches, k) * 16.0, _TABLE - 32)
        small = less_bits(centres, 1.0) & present
        tabled = fits & present & ~(small | less_bits(zeta, TINY))
        n_near_zero = append_lanes(e.near_zero, n_near_zero, small, k)
        n_tabled = append_lanes(e.tabled, n_tabled, tabled, k)
        for i in range(LANES if small | tabled != present else 0):
            if (present ^ (small | tabled)) >> i & 1:
                h[k + i] = draw(rng, (e.zeta[k + i], eps + e.m[k + i], 1.0, eps))
    for position in range(n_near_zero):
        k = e.near_zero[position]
        member = e.zeta[k], eps + e.m[k], 1.0, eps
        h[k] = draw_near_zero(rng, member, member[0] * member[1] / eps)
    _draw_from_tables(key, floats, n_tabled, tables, h)


@inline
def _fill_theta(
    key: Key, eps: float, K: int, counts: Pointer, rates: Pointer, floats: Pointer, theta: Pointer
) -> None:
    """θ ~ Gam(ε + counts, rates)"""
    e, n, least = _open_entries(floats), 0, 0 if eps >= 1.0 else 1
    for k in range(K):
        keep_rolled()
        theta[k], e.tabled[n] = eps + counts[k], k
        n += counts[k] >= least
    spare_rows = e.modes
    fill_large_gammas(key, e.tabled, n, theta, theta, spare_rows, _ROW)
    for k in range(K):
        theta[k] = max(theta[k] / rates[k], TINY) if theta[k] > 0.0 else 0.0
    rng = stream(subkey(key, -2))
    for k in range(K if 0.0 < eps < 1.0 else 0):
        if counts[k] == 0:
            theta[k] = gamma(rng, eps, rates[k])


@kernel_with_gil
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
    """Independent draws, into `h` and `theta`. All vectors must be contiguous."""
    floats, own_eps, shift = pointer(space[1]), eps if eps > 0.0 else 2.0, int(eps == 0.0)
    e = _open_entries(floats)
    for first in range(0, len(h), _BATCH):
        K, own_key = min(_BATCH, len(h) - first), subkey(key, first)
        given, drawn = shifted(pointer(m), first), shifted(pointer(h), first)
        inflow, outflow = shifted(pointer(c1), first), shifted(pointer(c3), first)
        for k in range(K):
            e.zeta[k] = inflow[k] * (c2 / (c2 + outflow[k]))
        for k in range(K):
            keep_rolled()
            e.m[k] = max(given[k] - shift, 0)
            e.log_peaks[k] = own_eps + e.m[k]
        _fill_h(subkey(own_key, 0), own_eps, K, pointer(space[0]), floats, drawn)
        for k in range(K):  # m and ζ make way for θ's counts and rates
            drawn[k] += min(given[k], shift)
            e.m[k], e.zeta[k] = drawn[k] + given[k], c2 + outflow[k]
        _fill_theta(subkey(own_key, 1), eps, K, e.m, e.zeta, floats, shifted(pointer(theta), first))
