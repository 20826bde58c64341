"""The likelihoods as kernels have them: a branch for each, chosen by a number."""

import math
from typing import NamedTuple

import numpy as np

from .._compiled.jit import helper, inline, kernel
from .._compiled.pointers import keep_rolled
from .._compiled.special import TINY, log_rising
from .._random.crt import crt
from .._random.draws import poisson
from .._random.streams import Stream, uniform

POISSON, NEGATIVE_BINOMIAL, BERNOULLI = range(3)
SMALL_COUNT = 16
_LOG_FACTORIALS = np.array([math.lgamma(n + 1) for n in range(SMALL_COUNT + 1)])


class KernelLikelihood(NamedTuple):
    kind: int = POISSON
    gain: float = 1.0


@inline
def largest_plain(likelihood: KernelLikelihood, limit: int) -> int:
    """Up to `limit`, the largest value that is sure to equal its latent count."""
    return limit if likelihood.kind == POISSON else 0 if likelihood.kind == BERNOULLI else 1


@inline
def needs_rate(likelihood: KernelLikelihood, value: int) -> bool:
    """Whether the latent count can differ from the value. A value of 0 marks a hole."""
    return (
        value == 0
        or likelihood.kind == BERNOULLI
        or (likelihood.kind == NEGATIVE_BINOMIAL and value > 1)
    )


@helper
def positive_poisson(rng: Stream, mean: float) -> int:
    """Pois(mean), given that it is at least 1."""
    while mean >= 1.0:
        n = poisson(rng, mean)
        if n > 0:
            return n
    u, mass, n = uniform(rng) * math.expm1(mean), mean, 1
    while u > mass > 0.0:
        u -= mass
        n += 1
        mass *= mean / n
    return n if mass > 0.0 else 1


@inline
def latent_count(rng: Stream, likelihood: KernelLikelihood, value: int, rate: float) -> int:
    if value == 0:
        return poisson(rng, likelihood.gain * rate)
    return positive_poisson(rng, rate) if likelihood.kind == BERNOULLI else crt(rng, value, rate)


@inline
def expected_latent(likelihood: KernelLikelihood, value: int, rate: float) -> float:
    """The mean of `latent_count`, to within 0.2%."""
    if value == 0:
        return likelihood.gain * rate
    if likelihood.kind == BERNOULLI:
        return rate / -math.expm1(-rate) if rate > 1e-9 else 1.0
    # It is 1 + μ (ψ(μ + y) - ψ(μ + 1)), and exp ψ(x) is close to x - 1/2 + 1 / (24 x - 8).
    near, far = 1.0 / (24.0 * rate + 16.0), 1.0 / (24.0 * (rate + value) - 8.0)
    return 1.0 + rate * math.log1p((value - 1.0 + far - near) / (rate + 0.5 + near))


@inline
def _log_factorial(n: int) -> float:
    return _LOG_FACTORIALS[n] if n <= SMALL_COUNT else math.lgamma(n + 1.0)


@inline
def log_odds(likelihood: KernelLikelihood, value: int, log_rate: float) -> float:
    """ln P(y = value) - ln P(y = 0), for a value above 0."""
    if likelihood.kind == POISSON:
        return value * log_rate - _log_factorial(value)
    rate = max(math.exp(log_rate), TINY)
    if likelihood.kind == BERNOULLI:
        return log_rate if rate < 1e-16 else rate + math.log(-math.expm1(-rate))
    if rate < 1e-16:
        rising = log_rate + math.lgamma(float(value))
    elif value <= SMALL_COUNT and rate < 1e16:
        product = rate
        for i in range(1, value):
            keep_rolled()
            product *= rate + i
        rising = math.log(product)
    else:
        rising = value * log_rate + log_rising(rate, float(value))
    return rising + value * math.log(-math.expm1(-likelihood.gain)) - _log_factorial(value)


@kernel
def fill_log_masses(
    likelihood: KernelLikelihood, values: np.ndarray, log_rates: np.ndarray, out: np.ndarray
) -> None:
    """ln P(y = value), for values of 0 too."""
    for i in range(len(out)):
        out[i] = -likelihood.gain * math.exp(log_rates[i])
        if values[i] > 0:
            out[i] += log_odds(likelihood, values[i], log_rates[i])
