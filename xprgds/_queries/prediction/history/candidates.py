"""The simple forecasts that are blended. Each is made from an origin, with the counts up to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .components import Components
from .filters import Filter
from .rhythms import Phases, Rhythm, fading_sums

# Half-lives in steps: of a cell's level, and of its errors.
_RECENT, _LASTING, _NOISE = 2.5, 20.0, 12.0
_LEVELS = 0.3, _RECENT, _LASTING
_SEASON_PRIOR = 0.3  # counts that draw a cell's season towards 1

COMPONENTS = "components"


class Cells(NamedTuple):
    places: np.ndarray  # (mode, cell)
    y: np.ndarray  # (step of the history, cell)
    exposure: np.ndarray  # over the future too; 0 where a count is unknown


class Candidates(NamedTuple):
    """Over (pair of origin and target, cell)."""

    kinds: list[str]
    means: np.ndarray  # with a first axis for the candidates
    noise: np.ndarray  # two measures of the cell's dispersion, from its errors one step ahead
    level: np.ndarray  # its recent mean count
    lead: np.ndarray

    def where(self, chosen: np.ndarray) -> "Candidates":
        """Return the chosen ones, with one axis in place of those two."""
        lead = np.broadcast_to(self.lead, self.level.shape)
        arrays = self.means, self.noise, self.level, lead
        return Candidates(self.kinds, *(x[..., chosen] for x in arrays))


class _Shape(NamedTuple):
    """What multiplies a level, at the past steps and at the targets, with the exposure."""

    kind: str
    past: np.ndarray
    ahead: np.ndarray
    is_known: np.ndarray | bool = True  # for each pair


class Forecaster:
    """Makes the candidates from some origins to some targets."""

    def __init__(
        self,
        components: Components,
        rhythms: Sequence[Rhythm],
        origins: np.ndarray,
        targets: np.ndarray,
        binary: bool,
    ) -> None:
        self._components, self._binary, self._targets = components, binary, targets
        self._T = T = len(components.fitted)
        self._phases = [Phases(rhythm, T, origins, targets) for rhythm in rhythms]
        self._filter, self._lead = Filter.from_origins(origins), (targets - origins)[:, None]
        self._is_fitted = (np.cumsum(components.fitted)[origins] > 0)[:, None]
        past = components.rates[:T], components.steady[:T] * components.fitted[:, None]
        self._usual = np.divide(*(fading_sums(x, T / 4)[-1] + 1e-100 for x in past))
        # From an earlier origin, the components' latest level stands for the model's own forecast.
        self._rates = self._filter.level(1.0, *past) * components.steady[targets]
        self._rates[targets >= T] = components.rates[targets[targets >= T]]

    def __call__(self, cells: Cells) -> Candidates:
        weights = self._components.weights(cells.places)
        shapes = self._shapes(cells, weights)
        plain = {life: self._level(cells.y, shapes[0], life) for life in _LEVELS}
        kinds, means = [shapes[0].kind for _ in plain], list(plain.values())
        for shape in shapes[1:]:
            for life, otherwise in plain.items():
                kinds.append(shape.kind)
                means.append(np.where(shape.is_known, self._level(cells.y, shape, life), otherwise))
        mu = cells.exposure[self._targets] * (self._rates @ weights.T)
        of_components = -np.expm1(-mu) if self._binary else mu
        means.append(np.where(self._is_fitted, of_components, plain[_LASTING]))
        stacked = np.minimum(means, 1 if self._binary else np.inf)
        return Candidates([*kinds, COMPONENTS], stacked, *self._noise(cells.y, shapes), self._lead)

    def _level(self, y: np.ndarray, shape: _Shape, half_life: float) -> np.ndarray:
        return shape.ahead * self._filter.level(half_life, y, shape.past)

    def _shapes(self, cells: Cells, weights: np.ndarray) -> list[_Shape]:
        """Return the exposure with any covariates, and then that times each kind of season."""
        given, steady = self._components.given, self._components.steady
        shapes = [plain := self._shape("own level", cells, weights, given)]
        if not np.array_equal(steady, np.ones_like(steady) if given is None else given):
            shapes.append(self._shape("own level, components' season", cells, weights, steady))
        for phases in self._phases:
            past, ahead = phases.season(cells.y, plain.past, _SEASON_PRIOR)
            kind, is_known = "own level, own season", phases.is_known[:, None]
            shapes.append(_Shape(kind, plain.past * past, plain.ahead * ahead, is_known))
        return shapes

    def _shape(
        self, kind: str, cells: Cells, weights: np.ndarray, terms: np.ndarray | None
    ) -> _Shape:
        """Return the exposure times some terms of each cell's components, with a mean of 1."""
        whole = cells.exposure * (1 if terms is None else (self._usual * terms) @ weights.T)
        known = np.maximum((cells.exposure[: self._T] > 0).sum(axis=0), 1)
        whole = whole / np.maximum(whole[: self._T].sum(axis=0) / known, 1e-300)
        return _Shape(kind, whole[: self._T], whole[self._targets])

    def _noise(self, y: np.ndarray, shapes: Sequence[_Shape]) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's noise under the shape that has suited it best, and its recent mean."""
        known = shapes[0].past > 0
        judged, by_shape = known & (np.cumsum(known, axis=0) > 1), []
        for shape in shapes:
            levels = fading_sums(y, _RECENT) / (fading_sums(shape.past, _RECENT) + 1e-200)
            errors = abs(y - shape.past * np.roll(levels, 1, axis=0)) * judged
            by_shape.append(self._filter.sums(_NOISE, errors**2, errors))
        squares, sizes = np.min(by_shape, axis=0)
        n, counts = self._filter.sums(_NOISE, judged, y * judged)
        counts = counts + 0.5
        return np.array([squares, sizes**2 / (n + 1e-9)]) / counts, counts / (n + 0.5)
