"""The two passes over the PRGDS's steps: drawing h and θ, and splitting h by its sources."""

import numpy as np

from ._allocate import Allocator
from ._cells import Factors
from ._draws import binomial
from ._jit import kernel
from ._pgp import Space, fill_pgp, pgp_space
from ._pointers import pointer
from ._rates import dot
from ._streams import Key, stream, subkey

_WORTH_A_BINOMIAL = 3
_WORTH_OWN_SHARES = 2000  # of h in all, besides K² to repay the further rows


def run_forward(
    key: Key,
    eps: float,
    tau: float,
    pi: np.ndarray,
    before: np.ndarray,
    c3: np.ndarray,
    m: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """(h, θ)[t] ~ pgp(ε, τ Π θ[t-1], τ, c3[t], m[t]) in order of t, from θ = `before`."""
    h, theta, K = np.empty(m.shape, np.int64), np.empty(m.shape), len(pi)
    scratch = np.empty(K), np.empty(K + 1, np.int64), pgp_space(eps, K)
    _forward(key, eps, tau, pi.T.copy(), before, c3, m, *scratch, h, theta)
    return h, theta


@kernel
def _forward(
    key: Key,
    eps: float,
    tau: float,
    outgoing: np.ndarray,
    previous: np.ndarray,
    c3: np.ndarray,
    m: np.ndarray,
    inflow: np.ndarray,
    sources: np.ndarray,
    space: Space,
    h: np.ndarray,
    theta: np.ndarray,
) -> None:
    T, K = m.shape
    for t in range(T):
        live = 0
        for k in range(K):
            inflow[k], sources[live] = 0.0, k
            live += previous[k] > 0.0
        for i in range(0, live, 2):  # two sources at a time halve the loads and stores
            one, other = sources[i], sources[min(i + 1, live - 1)]
            weight, weight_other = tau * previous[one], tau * previous[other] * (i + 1 < live)
            shares, shares_other = outgoing[one], outgoing[other]
            for k in range(K):
                inflow[k] += weight * shares[k] + weight_other * shares_other[k]
        fill_pgp(subkey(key, t), eps, inflow, tau, c3[t], m[t], space, h[t], theta[t])
        previous = theta[t]


def split_by_source(
    key: Key, h: np.ndarray, pi: np.ndarray, previous: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """h[t, k, ·] ~ Multinomial(h[t, k], π[k, ·] previous[t, ·]), summed over k and over t.

    This is an allocation of the matrix h, with `previous` and Π as its factors. Mostly a
    component feeds itself, so one binomial draw settles the share of a larger h that does. The rest
    is allocated by Π less its diagonal, which stands in K further rows of the factor.
    """
    (T, K), total = h.shape, h.sum()
    if total < K * K + _WORTH_OWN_SHARES:
        steps, components = np.nonzero(h)
        cells = np.column_stack([steps, components, h[steps, components]])
        sums = Allocator(Factors(previous, pi, (K,)), key, total).over([cells])
        return sums[:T, :K].astype(np.int64), sums[T:]
    factor, previous = (
        np.concatenate([np.ascontiguousarray(pi)] * 2),
        np.ascontiguousarray(previous),
    )
    factor.reshape(-1)[K * K :: K + 1] = 0.0
    cells, own = np.empty((h.size, 3), np.int64), np.zeros((T, K), np.int64)
    n = _take_own_shares(~key, h, factor, previous, own, cells)
    sums = Allocator(Factors(previous, factor, (2 * K,)), key, total).over([cells[:n]])
    by_pair = sums[T : T + K, :K] + sums[T + K :, :K]
    by_pair.reshape(-1)[:: K + 1] += own.sum(axis=0)
    return sums[:T, :K] + own, by_pair


@kernel
def _take_own_shares(
    key: Key,
    h: np.ndarray,
    factor: np.ndarray,
    previous: np.ndarray,
    own: np.ndarray,
    cells: np.ndarray,
) -> int:
    """Fills `own`, and `cells` with what is left to allocate. Returns the number of cells."""
    T, K = h.shape
    n = 0
    for top in range(0, T, 16):  # so that the rows of `previous` stay in the nearest cache
        for k in range(K):
            for t in range(top, min(top + 16, T)):
                count, row, weight = h[t, k], k, factor[k, k] * previous[t, k]
                if count >= _WORTH_A_BINOMIAL and weight > 1e-200:  # else the others' may underflow
                    others = dot(pointer(factor[K + k]), pointer(previous[t]), K)
                    own[t, k] = binomial(stream(subkey(key, t * K + k)), count, weight, others)
                    count, row = count - own[t, k], K + k
                cells[n, 0], cells[n, 1], cells[n, 2] = t, row, count
                n += count > 0
    return n
