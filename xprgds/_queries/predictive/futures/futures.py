"""The futures of a forecast with history, which turn moments into rates and counts."""

import json
import math
from typing import NamedTuple

import numpy as np

from ...._posterior.records import HISTORY
from ...._posterior.schema import DRAW
from ...._posterior.view import View
from .. import laws
from ..mixture import Mixture
from .layout import (
    LEVEL,
    OF_ALL,
    OF_COMPONENT,
    PURPOSE,
    SHOCK,
    values_of,
    variable_of,
)


class Futures:
    """What turns `Moments` into rates and counts. `most` is the largest that a total can be."""

    def __init__(self, view: View, cells: float = 1) -> None:
        if not view.has_all_components():
            raise ValueError(f"{PURPOSE} needs all components; select some afterwards")
        record, dim = json.loads(view.ds.attrs[HISTORY]), view.time_dim
        self._view, self._spread, self._persistence = view, record["spread"], record["persistence"]
        self._variances = [values_of(view, name, dim) for name in (OF_ALL, OF_COMPONENT)]
        self._binary = bool(view.likelihood_type.largest)
        self.most = cells if self._binary else math.inf
        if variable_of(view, LEVEL).dtype.kind != "i":
            raise ValueError(
                f"{PURPOSE} cannot be averaged or masked; do that to the result instead, as in "
                "future.prgds.rate(...).mean('sample')"
            )

    def loaded(self) -> "Drawn":
        view = self._view
        shocks = values_of(view, SHOCK, *DRAW, view.time_dim, "component")
        levels = values_of(view, LEVEL, *DRAW)
        spread = None if self._binary else self._spread
        shocks = shocks.reshape(levels.size, *shocks.shape[2:])
        return Drawn(shocks, levels, spread, self._persistence, self.most)

    def mixture(self, steps: np.ndarray, sums: np.ndarray) -> Mixture:
        """Return a law with the mean and the variance of the futures, at each level of noise."""
        parts, levels = sums[:, :-1], np.arange(len(laws.SHARES))
        mean = parts.sum(axis=1)
        if self.most == 1:
            mean = np.minimum(mean, laws.SUREST)
            return Mixture(laws.Law(mean, np.zeros((len(levels), 1))), laws.SHARES)
        of_all, of_one = (x[steps] for x in self._variances)
        shared = of_all * mean + of_one * (parts**2).sum(axis=1) / np.maximum(mean, 1e-300)
        shared = shared * np.exp(self._spread * laws.OFFSETS)[:, None]
        dispersions = _own_dispersions(sums, None if self._binary else self._spread, levels)
        return Mixture(laws.Law(mean, dispersions + shared), laws.SHARES)


def _own_dispersions(sums: np.ndarray, spread: float | None, levels: np.ndarray) -> np.ndarray:
    """Return the dispersions without the shocks.

    Presences have no `spread`: their mean settles their noise.
    """
    mean_dispersion = sums[..., -1] / np.maximum(sums[..., :-1].sum(axis=-1), 1e-300)
    return (
        mean_dispersion[None]
        if spread is None
        else laws.dispersions(mean_dispersion, spread, levels)
    )


class Drawn(NamedTuple):
    """The futures. Its methods turn the result of `Moments.over` into (future, step, total)."""

    shocks: np.ndarray  # (future, step, component)
    levels: np.ndarray  # (chain, sample)
    spread: float | None
    persistence: float
    most: float

    def rates(self, sums: np.ndarray) -> np.ndarray:
        by_step = self.shocks.swapaxes(0, 1) @ sums[..., :-1].swapaxes(1, 2)
        return np.minimum(by_step.swapaxes(0, 1), self.most)

    def parts(self, sums: np.ndarray) -> np.ndarray:
        """Return the parts of the rates, with the components last."""
        parts = self.shocks[:, :, None] * sums[..., :-1]
        return parts * (self.rates(sums) / np.maximum(parts.sum(axis=-1), 1e-300))[..., None]

    def counts(self, rng: np.random.Generator, sums: np.ndarray) -> np.ndarray:
        dispersion = _own_dispersions(sums, self.spread, self.levels) * (self.most > 1)
        counts = laws.Law(self.rates(sums), dispersion).draw(rng, self.persistence)
        return counts if self.most == math.inf else np.minimum(counts, int(min(self.most, 2**62)))
