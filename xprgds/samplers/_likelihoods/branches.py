"""How a cell's value depends on its rate μ. Each likelihood hides a count, Pois(gain · μ).

| likelihood        | value                     | gain       | hidden count, given y > 0 |
|-------------------|---------------------------|------------|---------------------------|
| Poisson           | Pois(μ)                   | 1          | y                         |
| negative binomial | NB(shape μ, p)            | -ln(1 - p) | CRT(y, μ)                 |
| Bernoulli         | 1 with chance 1 - exp(-μ) | 1          | Pois(μ), given ≥ 1        |

So in all three, P(y = 0) = exp(-gain · μ).
"""

import math
from typing import NamedTuple

import numpy as np

from .._compiled.jit import helper, inline, kernel
from .._compiled.special import TINY, log_rising
from .._random.crt import crt
from .._random.draws import poisson
from .._random.streams import Stream, uniform

POISSON, NEGATIVE_BINOMIAL, BERNOULLI = range(3)
KINDS = {"poisson": POISSON, "negative_binomial": NEGATIVE_BINOMIAL, "bernoulli": BERNOULLI}


class Link(NamedTuple):
    kind: int = POISSON
    gain: float = 1.0


def make_link(likelihood: str, log_dispersion: float) -> Link:
    kind = KINDS[likelihood]
    return Link(kind, float(log_dispersion) if kind == NEGATIVE_BINOMIAL else 1.0)


@inline
def needs_rate(link: Link, value: int) -> bool:
    """Whether the hidden count can differ from the value. A value of 0 marks a hole."""
    return value == 0 or link.kind == BERNOULLI or (link.kind == NEGATIVE_BINOMIAL and value > 1)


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
def hidden_count(rng: Stream, link: Link, value: int, rate: float) -> int:
    if value == 0:
        return poisson(rng, link.gain * rate)
    return positive_poisson(rng, rate) if link.kind == BERNOULLI else crt(rng, value, rate)


@inline
def log_odds(link: Link, value: int, log_rate: float) -> float:
    """ln P(y = value) - ln P(y = 0), for a value above 0."""
    if link.kind == POISSON:
        return value * log_rate - math.lgamma(value + 1.0)
    rate = max(math.exp(log_rate), TINY)
    if link.kind == BERNOULLI:
        return log_rate if rate < 1e-16 else rate + math.log(-math.expm1(-rate))
    if rate < 1e-16:
        rising = log_rate + math.lgamma(float(value))
    else:
        rising = value * log_rate + log_rising(rate, float(value))
    return rising + value * math.log(-math.expm1(-link.gain)) - math.lgamma(value + 1.0)


@kernel
def fill_log_masses(link: Link, values: np.ndarray, log_rates: np.ndarray, out: np.ndarray) -> None:
    """ln P(y = value), for values of 0 too."""
    for i in range(len(out)):
        out[i] = -link.gain * math.exp(log_rates[i])
        if values[i] > 0:
            out[i] += log_odds(link, values[i], log_rates[i])
