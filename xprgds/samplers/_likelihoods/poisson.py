"""y ~ Pois(μ)"""

import numpy as np
from scipy import special

from .base import Likelihood
from .branches import POISSON


class Poisson(Likelihood):
    name, branch = "poisson", POISSON
    if_too_narrow = "negative_binomial"

    def below(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return special.pdtr(y - 1, rate)

    def draw(self, rng: np.random.Generator, rate: np.ndarray) -> np.ndarray:
        return np.asarray(rng.poisson(rate))

    def draw_given_latent(self, rng: np.random.Generator, latent: np.ndarray) -> np.ndarray:
        return latent
