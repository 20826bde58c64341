"""y = 1 if a Pois(μ) count is above 0, and otherwise 0."""

from typing import Any

import numpy as np
from scipy import special

from .base import Likelihood
from .branches import BERNOULLI


class Bernoulli(Likelihood):
    name, branch = "bernoulli", BERNOULLI
    largest = 1
    beyond_largest = (
        "0 or 1 under the Bernoulli likelihood",
        "fit `da > 0` for presence, or use another likelihood",
    )

    def mean(self, rate: Any) -> Any:
        return -np.expm1(-rate)

    def mean_latent(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return y / special.exprel(-rate)

    def below(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return np.exp(-rate)

    def draw(self, rng: np.random.Generator, rate: np.ndarray) -> np.ndarray:
        return np.asarray(rng.exponential(size=np.shape(rate)) < rate, np.int64)

    def draw_given_latent(self, rng: np.random.Generator, latent: np.ndarray) -> np.ndarray:
        return np.minimum(latent, 1)
