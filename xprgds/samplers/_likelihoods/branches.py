"""The likelihoods as kernels have them: a branch for each, chosen by a number."""

import math
from typing import NamedTuple

import numpy as np

from .._compiled.jit import helper, inline, kernel
from .._compiled.special import TINY, log_rising
from .._random.crt import crt
from .._random.draws import poisson
from .._random.streams import Stream, uniform

POISSON, NEGATIVE_BINOMIAL, BERNOULLI = range(3)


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
def log_odds(likelihood: KernelLikelihood, value: int, log_rate: float) -> float:
    """ln P(y = value) - ln P(y = 0), for a value above 0."""
    if likelihood.kind == POISSON:
        return value * log_rate - math.lgamma(value + 1.0)
    rate = max(math.exp(log_rate), TINY)
    if likelihood.kind == BERNOULLI:
        return log_rate if rate < 1e-16 else rate + math.log(-math.expm1(-rate))
    if rate < 1e-16:
        rising = log_rate + math.lgamma(float(value))
    else:
        rising = value * log_rate + log_rising(rate, float(value))
    return rising + value * math.log(-math.expm1(-likelihood.gain)) - math.lgamma(value + 1.0)


@kernel
def fill_log_masses(
    likelihood: KernelLikelihood, values: np.ndarray, log_rates: np.ndarray, out: np.ndarray
) -> None:
    """ln P(y = value), for values of 0 too."""
    for i in range(len(out)):
        out[i] = -likelihood.gain * math.exp(log_rates[i])
        if values[i] > 0:
            out[i] += log_odds(likelihood, values[i], log_rates[i])
