"""y ~ NB(shape μ, p), whose variance is its mean times the dispersion 1 / (1 - p).

Two draws update the dispersion. Every tenth sweep draws it together with the scale of μ, so that
each cell keeps its mean: a Gibbs step on a random grid, with the latent counts summed out. The
conjugate draw of p follows. That one barely moves when the counts are large or nearly Poisson, but
without it a chain can get stuck with too large a dispersion and mean.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from .._compiled.jit import kernel
from .._compiled.special import TINY, log_rising
from .._random.streams import Keys
from .._tensor.cells import Factors, Pass, Stage
from .._tensor.rates import UNIT, exact_sum, log_rates
from .base import Chain, Likelihood
from .branches import NEGATIVE_BINOMIAL

_EVERY, _WARM_UP_EVERY = 10, 5  # sweeps between two draws of the dispersion, and in the warm-up
_CANDIDATES = 5
_SPACINGS = 0.004, 1.0  # of the candidates' ln q; posterior spreads lie between the two
_WARM_UP_STEPS = np.array([-1.5, -0.3, -0.06, 0.0, 0.06, 0.3, 1.5])  # of ln q, in the warm-up
_LOG_DISPERSIONS = 1e-10, 100  # the prior's mass beyond is below rounding
_BURSTS_AT_ONCE = 2**22


class NegativeBinomial(Likelihood):
    name, branch = "negative_binomial", NEGATIVE_BINOMIAL
    variables = ("dispersion",)

    def __init__(self, dispersion: Any, gain: float | None = None) -> None:
        self.dispersion, self.counts_per_rate = dispersion, dispersion - 1
        self.gain = np.log(dispersion) if gain is None else gain

    @classmethod
    def in_state(cls, log_dispersion: float) -> Self:
        return cls(math.exp(log_dispersion), log_dispersion)

    @classmethod
    def at_dispersion(cls, dispersion: float) -> Self:
        return cls(dispersion)

    @classmethod
    def stages(cls, chain: Chain, sweep: int, warming_up: bool) -> list[Stage]:
        if warming_up:
            return (
                [_move(chain, lambda keys: _WARM_UP_STEPS)] if sweep % _WARM_UP_EVERY == 1 else []
            )
        return [_move(chain, _even_steps)] if sweep % _EVERY == 1 else []

    @classmethod
    def log_dispersion_for(cls, counts_per_latent: float, otherwise: float) -> float:
        """(D - 1) / ln D is that number."""
        ratio = max(counts_per_latent, 1.005)
        return float(optimize.brentq(lambda q: special.exprel(q) - ratio, 1e-3, 50))

    def mean_latent(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return 1 + rate * (special.digamma(rate + y) - special.digamma(rate + 1))

    def below(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return special.betainc(np.maximum(rate, 1e-300), y, np.exp(-self.gain))

    def draw(self, rng: np.random.Generator, rate: np.ndarray) -> np.ndarray:
        return np.asarray(rng.poisson(rng.gamma(rate, self.counts_per_rate)))

    def draw_given_latent(self, rng: np.random.Generator, latent: np.ndarray) -> np.ndarray:
        """Each latent count is a burst of logarithmic size."""
        ends, counts = np.cumsum(latent), np.zeros_like(latent)
        for start in range(0, ends.max(initial=0), _BURSTS_AT_ONCE):
            bursts = np.arange(start, min(start + _BURSTS_AT_ONCE, ends[-1]))
            sizes = rng.logseries(-np.expm1(-self.gain), len(bursts))
            np.add.at(counts, np.searchsorted(ends, bursts, "right"), sizes)
        return counts


def _even_steps(keys: Keys) -> np.ndarray:
    rng = np.random.default_rng(keys("candidates"))
    steps = np.arange(_CANDIDATES) - rng.integers(_CANDIDATES)
    return steps * np.exp(rng.uniform(*np.log(_SPACINGS)))


def _candidates(s: Any, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values of q = ln(dispersion), these steps away in ln q, and the scales that keep the mean."""
    q = s.log_dispersion * np.exp(steps)
    q = q[(q > _LOG_DISPERSIONS[0]) & (q < _LOG_DISPERSIONS[1])]
    return q, math.expm1(s.log_dispersion) / np.expm1(q)


def _move(chain: Chain, steps: Callable[[Keys], np.ndarray]) -> Stage:
    return Stage(
        lambda s, keys: RisingFactorials(chain.factors(s), _candidates(s, steps(keys))[1]),
        lambda s, total, keys: _draw_dispersion(chain, s, steps(keys), total, keys),
    )


def _draw_dispersion(chain: Chain, s: Any, steps: np.ndarray, total: np.ndarray, keys: Keys) -> Any:
    """Move p, with its uniform prior, along the ridge on which every cell keeps its mean.

    p's conjugate draw holds μ fixed, and so crawls along that ridge. This is a Gibbs draw among
    some values of ln q, with the latent counts summed out. It is exact if they are evenly spaced
    and the current value has a uniformly random place among them.

    The conjugate draw follows. Without it, a large dispersion and too large a mean hold each other.
    """
    q, scales = _candidates(s, steps)
    rising, in_holes = RisingFactorials.finish(total)
    rate = chain.design.observed_rate(chain.factors(s)) - in_holes
    counts, rng = chain.design.step_totals.sum(), np.random.default_rng(keys("p"))
    moved = [chain.rescaled(s, scale) for scale in scales]
    # Each count brings a factor of scale · p, which is e^-q up to a constant.
    log_weights = rising - q * (counts + scales * rate)
    log_weights += np.log(q) - q + [log_prior for _, log_prior in moved]
    chosen = np.argmax(log_weights + rng.gumbel(size=len(q)))
    odds = rng.gamma(1 + counts) / rng.gamma(1 + scales[chosen] * rate)  # of p ~ Beta(…, …)
    drawn = math.log1p(odds)
    kept = drawn if _LOG_DISPERSIONS[0] < drawn < _LOG_DISPERSIONS[1] else float(q[chosen])
    return replace(moved[chosen][0], log_dispersion=kept)


class RisingFactorials(Pass):
    """For each scale s, Σ ln[Γ(y + sμ) / (Γ(sμ) (sμ)^y)] over non-zeros; last, Σ μ over holes."""

    def __init__(self, factors: Factors, scales: np.ndarray) -> None:
        self._factors, self._scales = factors, scales

    def zero(self) -> np.ndarray:
        return np.zeros(len(self._scales) + 1, object)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        cells = cells.compress(cells[:, -1] != 1, axis=0)  # whose term is 0
        terms = np.zeros((len(total), len(cells)))
        rates = log_rates(cells, self._factors)
        _fill_rising(self._scales, cells[:, -1].astype(np.int64), rates, terms)
        return total + exact_sum(terms)

    @staticmethod
    def finish(total: np.ndarray) -> tuple[np.ndarray, float]:
        return ((total[:-1] - total[0]) / UNIT).astype(float), total[-1] / UNIT


@kernel
def _fill_rising(
    scales: np.ndarray, values: np.ndarray, rates: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(values)):
        rate = math.exp(rates[i])
        if values[i] == 0:
            out[-1, i] = rate
            continue
        for j in range(len(scales)):
            shape = max(scales[j] * rate, TINY)
            if values[i] <= 16 and shape > 1e-15:
                product, inverse = 1.0, 1.0 / shape
                for step in range(1, values[i]):
                    product *= 1.0 + step * inverse
                out[j, i] = math.log(product)
            else:
                out[j, i] = log_rising(shape, float(values[i]))
