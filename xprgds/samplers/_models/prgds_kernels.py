"""The two passes over the PRGDS's steps: drawing h and θ, and splitting h by its sources."""

import numpy as np

from .._allocation.allocate import Allocator
from .._compiled.jit import inline, kernel
from .._compiled.pointers import Pointer, keep_rolled, pointer, shifted
from .._compiled.simd import LANES, load, padded, splat, store
from .._random.binomials import binomial_space, fill_binomials
from .._random.pgp import Space, fill_pgp, pgp_space
from .._random.streams import Key, subkey
from .._tensor.cells import Factors

_WORTH_OWN_SHARES = 2000  # of h in all, besides K² to repay the further rows


def draw_h_and_theta_in_order(
    key: Key,
    eps: float,
    tau: float,
    pi: np.ndarray,
    before: np.ndarray,
    c3: np.ndarray,
    m: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(h, θ)[t] ~ pgp(ε, τ Π θ[t-1], τ, c3[t], m[t]) in order of t, from θ = `before`.

    Also returns what each component gets from the others: Π θ[t-1] without Π's diagonal, with K
    padded.
    """
    T, K = m.shape
    outgoing, others = np.zeros((K + 1, padded(K))), np.zeros((T, padded(K)))
    outgoing[:K, :K] = pi.T
    h, theta = np.empty((T, K), np.int64), np.empty((T, K))
    scratch = np.empty((3, K + 4)), np.empty(K + 4, np.int64), pgp_space(eps)
    _forward(key, eps, tau, outgoing, before, c3, m, *scratch, h, theta, others)
    return h, theta, others


@inline
def _pass_on(
    outgoing: np.ndarray, previous: np.ndarray, sources: Pointer, weights: Pointer, out: Pointer
) -> None:
    """Add up the rows of the live components, four at a time. The last row is all 0."""
    K, width, live = len(previous), outgoing.shape[1], 0
    for k in range(K):
        keep_rolled()
        sources[live], weights[live] = k * width, previous[k]
        live += previous[k] > 0.0
    for i in range(live, live + 3):
        sources[i], weights[i] = K * width, 0.0
    for i in range(0, live, 4):
        a, b = shifted(pointer(outgoing), sources[i]), shifted(pointer(outgoing), sources[i + 1])
        c, d = (
            shifted(pointer(outgoing), sources[i + 2]),
            shifted(pointer(outgoing), sources[i + 3]),
        )
        wa, wb = splat(weights[i]), splat(weights[i + 1])
        wc, wd = splat(weights[i + 2]), splat(weights[i + 3])
        for k in range(0, width, LANES):
            keep_rolled()
            total = load(out, k) + wa * load(a, k) + wb * load(b, k)
            store(out, k, total + wc * load(c, k) + wd * load(d, k))


@kernel
def _forward(
    key: Key,
    eps: float,
    tau: float,
    outgoing: np.ndarray,
    previous: np.ndarray,
    c3: np.ndarray,
    m: np.ndarray,
    floats: np.ndarray,
    sources: np.ndarray,
    space: Space,
    h: np.ndarray,
    theta: np.ndarray,
    others: np.ndarray,
) -> None:
    T, K = m.shape
    inflow, kept = floats[0], floats[1]
    for k in range(K):
        kept[k], outgoing[k, k] = outgoing[k, k], 0.0
    for t in range(T):
        passed = pointer(others[t])
        _pass_on(outgoing, previous, pointer(sources), pointer(floats[2]), passed)
        for k in range(K):
            inflow[k] = tau * (passed[k] + kept[k] * previous[k])
        fill_pgp(subkey(key, t), eps, inflow, tau, c3[t], m[t], space, h[t], theta[t])
        previous = theta[t]


def split_by_source(
    key: Key, h: np.ndarray, pi: np.ndarray, previous: np.ndarray, others: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """h[t, k, ·] ~ Multinomial(h[t, k], π[k, ·] previous[t, ·]), summed over k and over t.

    This is an allocation of the matrix h, with `previous` and Π as its factors. Mostly a
    component feeds itself, so given what it gets from `others`, one binomial draw settles the share
    of h that does. The rest is allocated by Π less its diagonal, which stands in K further
    rows of the factor.
    """
    (T, K), total = h.shape, h.sum()
    if others is None or total < K * K + _WORTH_OWN_SHARES:
        factor, others = pi, np.zeros((0, 0))
    else:
        factor = np.concatenate([pi, pi])
        np.fill_diagonal(factor[K:], 0.0)
    cells, own = np.empty((min(h.size, total) + 1, 3), np.int64), np.zeros((T, K), np.int64)
    scratch = np.empty(K), np.empty(K, np.int64), binomial_space(K)
    given = h, pi.diagonal().copy(), np.ascontiguousarray(previous), others
    n = _take_own_shares(~key, *given, *scratch, own, cells)
    sums = Allocator(Factors(previous, factor, (len(factor),)), key, total).over([cells[:n]])
    by_pair = sums[T : T + K, :K].copy()
    if factor is not pi:
        by_pair += sums[T + K :, :K]
        by_pair.reshape(-1)[:: K + 1] += own.sum(axis=0)
    own += sums[:T, :K]
    return own, by_pair


@kernel
def _take_own_shares(
    key: Key,
    h: np.ndarray,
    diagonal: np.ndarray,
    previous: np.ndarray,
    others: np.ndarray,
    weights: np.ndarray,
    trials: np.ndarray,
    space: np.ndarray,
    own: np.ndarray,
    cells: np.ndarray,
) -> int:
    """Fills `own` if there are `others`, and `cells` with what is left. Returns their number."""
    T, K = h.shape
    n, kept, counts = 0, pointer(weights), pointer(trials)
    trials[:] = 0
    for t in range(T):
        whole, before, taken = pointer(h[t]), pointer(previous[t]), pointer(own[t])
        if len(others):
            for k in range(K):  # beside so small a weight, the others' may have underflowed
                weight = before[k] * diagonal[k]
                kept[k], counts[k] = max(weight, 1e-200), whole[k] * (weight > 1e-200)
            fill_binomials(subkey(key, t), K, counts, kept, pointer(others[t]), space, taken)
        for k in range(K):
            keep_rolled()
            cell = shifted(pointer(cells), 3 * n)
            cell[0], cell[1], cell[2] = t, k + K * (counts[k] > 0), whole[k] - taken[k]
            n += whole[k] > taken[k]
    return n
