"""The compiled loops of the PGDS. Its sampler's docstrings state what they draw."""

import math
from typing import Any

import numpy as np

from .._allocation.allocate import allocate, workspace
from .._compiled.jit import kernel
from .._compiled.pointers import as_bytes, pointer
from .._compiled.special import TINY
from .._likelihoods.branches import KernelLikelihood
from .._random.crt import crt
from .._random.draws import gamma, log_gamma
from .._random.streams import Key, stream, subkey
from .._tensor.cells import Factors
from .._tensor.packed import Packed, pack
from .._tensor.rates import dot


def pass_backward(
    key: Key,
    tau: float,
    nu: np.ndarray,
    pi: np.ndarray,
    theta: np.ndarray,
    y: np.ndarray,
    further: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Each step's split is an allocation, with θ and Π as its factors."""
    T, K = y.shape
    packed = pack(Factors(theta, pi, (K,)))
    sums = np.zeros(packed.table.shape, np.int64)
    sums[:T, :K] = y
    cells, first = np.empty((K, 3), np.int64), np.empty(K, np.int64)
    space = cells, as_bytes(cells), workspace(packed), as_bytes(sums)
    _backward(key, tau, nu, further, packed, KernelLikelihood(), *space, sums, first)
    return sums[:T, :K].copy(), sums[T:, :K].copy(), first


def draw_w_and_tables(key: Key, A: np.ndarray, L: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    w, N = np.zeros(len(L)), np.zeros_like(L)
    _augment(key, A, A.sum(axis=0), L, L.sum(axis=0), w, N)
    return w, N


def draw_nu(
    key: Key, shapes: np.ndarray, base: float, xi: float, w: np.ndarray, old: np.ndarray
) -> np.ndarray:
    nu = old.copy()
    _draw_nu(key, shapes, base, xi, w, nu)
    return nu


def draw_theta_in_order(
    key: Key, tau: float, pi: np.ndarray, first: np.ndarray, m: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """θ[t] ~ Gam(τ Π θ[t-1] + m[t], rates[t]), with `first` in place of Π θ[0]."""
    theta = np.empty(m.shape)
    _forward(key, tau, pi, first, m, rates, theta)
    return theta


@kernel
def _forward(
    key: Key,
    tau: float,
    pi: np.ndarray,
    first: np.ndarray,
    m: np.ndarray,
    rates: np.ndarray,
    theta: np.ndarray,
) -> None:
    T, K = m.shape
    for t in range(T):
        for k in range(K):
            inflow = dot(pointer(pi[k]), pointer(theta[t - 1]), K) if t else first[k]
            shape = max(tau * inflow, TINY) + m[t, k]
            theta[t, k] = gamma(stream(subkey(key, t * K + k)), shape, rates[t, k])


@kernel
def _backward(
    key: Key,
    tau: float,
    nu: np.ndarray,
    further: np.ndarray,
    packed: Packed,
    likelihood: KernelLikelihood,
    cells: np.ndarray,
    raw: np.ndarray,
    space: tuple[Any, ...],
    raw_sums: np.ndarray,
    sums: np.ndarray,
    first: np.ndarray,
) -> None:
    theta, pi = packed.time, packed.modes
    T, K = theta.shape
    for t in range(T - 1, 0, -1):
        n = 0
        for k in range(K):
            if sums[t, k] + further[t, k] > 0:
                shape = tau * dot(pointer(pi[k]), pointer(theta[t - 1]), K)
                tables = crt(stream(subkey(key, t * K + k)), sums[t, k], shape)
                cells[n, 0], cells[n, 1], cells[n, 2] = t - 1, k, tables + further[t, k]
                n += 1
        allocate(raw, cells.itemsize, n, packed, ~key, likelihood, space, raw_sums, True)
    for k in range(K):
        first[k] = crt(stream(subkey(key, k)), sums[0, k], tau * nu[k]) + further[0, k]


@kernel
def _augment(
    key: Key,
    A: np.ndarray,
    A_totals: np.ndarray,
    L: np.ndarray,
    L_totals: np.ndarray,
    w: np.ndarray,
    N: np.ndarray,
) -> None:
    for k in range(len(w)):
        if L_totals[k] > 0:
            rng = stream(subkey(key, k))
            log_ratio = log_gamma(rng, float(L_totals[k])) - log_gamma(rng, A_totals[k])
            w[k] = max(log_ratio, 0.0) + math.log1p(math.exp(-abs(log_ratio)))
            for j in range(len(w)):
                N[j, k] = crt(rng, L[j, k], A[j, k])


@kernel
def _draw_nu(
    key: Key, shapes: np.ndarray, base: float, xi: float, w: np.ndarray, nu: np.ndarray
) -> None:
    for k in range(len(nu)):
        rate = base + w[k] * xi
        for j in range(len(nu)):
            if j != k:
                rate += nu[j] * (w[k] + w[j])
        nu[k] = gamma(stream(subkey(key, k)), shapes[k], rate)
