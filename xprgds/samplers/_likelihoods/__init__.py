"""How a cell's value depends on its rate μ. Each likelihood has a latent count, Pois(gain · μ).

| likelihood        | value                     | gain       | latent count, given y > 0 |
|-------------------|---------------------------|------------|---------------------------|
| Poisson           | Pois(μ)                   | 1          | y                         |
| negative binomial | NB(shape μ, p)            | -ln(1 - p) | CRT(y, μ)                 |
| Bernoulli         | 1 with chance 1 - exp(-μ) | 1          | Pois(μ), given ≥ 1        |

So in all three, P(y = 0) = exp(-gain · μ). Each has a class, and a branch in `branches` that
kernels inline. No other code asks which likelihood it has. A new one also needs a place in
`_LIKELIHOODS`, both here and in `models.py`.
"""

from .base import Likelihood
from .bernoulli import Bernoulli
from .negative_binomial import NegativeBinomial
from .poisson import Poisson

__all__ = ["Likelihood", "likelihood_named"]

_LIKELIHOODS = {kind.name: kind for kind in (Poisson, NegativeBinomial, Bernoulli)}


def likelihood_named(name: str) -> type[Likelihood]:
    if name not in _LIKELIHOODS:
        raise ValueError(f"there is no likelihood {name!r}; the choices are {list(_LIKELIHOODS)}")
    return _LIKELIHOODS[name]
