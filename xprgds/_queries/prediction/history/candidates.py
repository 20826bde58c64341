"""The simple forecasts that are blended. Each is made from an origin, with the counts up to it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .components import Components
from .rhythms import Phases, Rhythm, fading_sums

# Half-lives, in steps
_RECENT, _SETTLED, _LASTING = 2.5, 9.0, 40.0
_LEVELS = 0.15, 0.8, _RECENT, _SETTLED, _LASTING
_COMPONENT_LEVELS = 1.0, 8.0
_CORRECTIONS = 2.5, 12.0
_NOISE = 12.0
_SEASONS = 10.0, 0.7  # in cycles
_OWN_PRIOR, _FITTED_PRIOR = 0.3, 0.1  # counts that draw a season towards 1
_DAMPING, _MOST_GROWTH = 0.9, 0.7  # of a trend: for each step, and in all as a logarithm

COMPONENTS, CORRECTED = "components", "components, corrected"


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
        """With one axis in place of those two."""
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
    """From some origins to some targets. The `sample` of cells gives the trend that all share."""

    def __init__(
        self,
        components: Components,
        rhythms: Sequence[Rhythm],
        origins: np.ndarray,
        targets: np.ndarray,
        binary: bool,
        sample: Cells,
    ) -> None:
        self._components, self._binary, self._targets = components, binary, targets
        self._T = T = len(components.fitted)
        self._phases = [Phases(rhythm, T, origins, targets) for rhythm in rhythms]
        self._origins, self._back = np.unique(origins, return_inverse=True)
        self._lead = (targets - origins)[:, None]
        self._ages = self._origins[:, None] - np.arange(T)
        fitted = components.fitted[:, None]
        self._is_fitted = (np.cumsum(fitted)[origins] > 0)[:, None]
        past = components.rates[:T], components.steady[:T] * fitted
        self._usual = np.divide(*(fading_sums(x, T / 4)[-1] + 1e-100 for x in past))
        self._rates = [
            self._ratio(*past, x) * components.steady[targets] for x in _COMPONENT_LEVELS
        ]
        self._rates[0][targets >= T] = components.rates[targets[targets >= T]]
        shape = self._main_shapes(sample, components.weights(sample.places))[-1]
        self._pooled = {
            x: self._ratio(sample.y, shape.past, x).sum(axis=1, keepdims=True) for x in _LEVELS
        }

    def _sums(self, x: np.ndarray, half_life: float) -> np.ndarray:
        """Old steps keep a trace of weight, for cells that have been unknown since."""
        weights = np.exp2(-np.clip(self._ages / half_life, 0, 200)) * (self._ages >= 0)
        return (weights @ x)[self._back]

    def _ratio(self, x: np.ndarray, y: np.ndarray, half_life: float) -> np.ndarray:
        return self._sums(x, half_life) / np.maximum(self._sums(y, half_life), 1e-200)

    def _counts(self, mu: np.ndarray) -> np.ndarray:
        return -np.expm1(-mu) if self._binary else mu

    def _main_shapes(self, cells: Cells, weights: np.ndarray) -> list[_Shape]:
        """With the exposure and covariates; and with the components' seasons too, if any."""
        T, given, steady = self._T, self._components.given, self._components.steady
        found, known = list[_Shape](), np.maximum((cells.exposure[:T] > 0).sum(axis=0), 1)
        for kind, terms in ("own level", given), ("own level, components' season", steady):
            if found and np.array_equal(steady, np.ones_like(steady) if given is None else given):
                break
            whole = cells.exposure * (1 if terms is None else (self._usual * terms) @ weights.T)
            whole = whole / np.maximum(whole[:T].sum(axis=0) / known, 1e-300)
            found.append(_Shape(kind, whole[:T], whole[self._targets]))
        return found

    def _seasonal_shapes(self, y: np.ndarray, mu: np.ndarray, plain: _Shape) -> Iterator[_Shape]:
        sources = [("own", y, _SEASONS, _OWN_PRIOR), ("fitted", mu, _SEASONS[:1], _FITTED_PRIOR)]
        for phases in self._phases:
            for name, counts, half_lives, prior in sources:
                for past, ahead in phases.factors(counts, plain.past, half_lives, prior):
                    kind, is_known = f"own level, {name} season", phases.is_known[:, None]
                    yield _Shape(kind, plain.past * past, plain.ahead * ahead, is_known)

    def _trends(self, y: np.ndarray, shape: _Shape) -> Iterator[tuple[str, np.ndarray]]:
        """A recent level goes on growing as it did from an older one, less so with each step."""
        steps, ones = np.arange(self._T)[:, None], np.ones((self._T, 1))
        reach = _DAMPING * (1 - _DAMPING**self._lead) / (1 - _DAMPING)
        for lives in (_RECENT, _SETTLED), (_SETTLED, _LASTING):
            recent, older = (self._ratio(steps, ones, x) for x in lives)
            since = self._origins[self._back, None] - recent + reach
            power = since / np.maximum(recent - older, 0.1)
            own = [self._ratio(y, shape.past, x) for x in lives]
            for kind, (a, b) in ("own", own), ("shared", [self._pooled[x] for x in lives]):
                growth = np.clip(power * np.log((a + 1) / (b + 1)), -_MOST_GROWTH, _MOST_GROWTH)
                yield f"{kind} trend", shape.ahead * own[0] * np.exp(growth)

    def _noise(self, y: np.ndarray, shapes: Sequence[_Shape]) -> tuple[np.ndarray, np.ndarray]:
        """Under whichever shape has suited each cell best; and the cells' recent means."""
        known = shapes[0].past > 0
        judged = known & (np.cumsum(known, axis=0) > 1)
        squares, sizes = np.inf, np.inf
        for number, shape in enumerate(shapes):
            lives = [_SETTLED] if number else [_RECENT, _SETTLED]
            levels = sum(fading_sums(y, x) / (fading_sums(shape.past, x) + 1e-200) for x in lives)
            errors = abs(y - shape.past * np.roll(levels, 1, axis=0) / len(lives)) * judged
            squares = np.minimum(squares, self._sums(errors**2, _NOISE))
            sizes = np.minimum(sizes, self._sums(errors, _NOISE))
        n, counts = self._sums(judged, _NOISE), self._sums(y * judged, _NOISE) + 0.5
        return np.array([squares, sizes**2 / (n + 1e-9)]) / counts, counts / (n + 0.5)

    def __call__(self, cells: Cells) -> Candidates:
        T, y, components = self._T, cells.y, self._components
        weights = components.weights(cells.places)
        mu = self._counts(cells.exposure[:T] * (components.rates[:T] @ weights.T))
        mu = np.where(components.fitted[:, None], mu, y)
        plain, *_ = main = self._main_shapes(cells, weights)
        levels = [plain.ahead * self._ratio(y, plain.past, x) for x in _LEVELS]
        found, for_noise = [(plain.kind, x) for x in levels], main[-1:]
        for shape in (*main[1:], *self._seasonal_shapes(y, mu, plain)):
            for_noise += [shape] * shape.kind.endswith("own season")
            for life, otherwise in zip(_LEVELS, levels, strict=True):
                mean = shape.ahead * self._ratio(y, shape.past, life)
                found.append((shape.kind, np.where(shape.is_known, mean, otherwise)))
        found += self._trends(y, main[-1])
        ratios = [(self._sums(y, x) + 0.5) / (self._sums(mu, x) + 0.5) for x in _CORRECTIONS]
        for rates in self._rates:
            mean = self._counts(cells.exposure[self._targets] * (rates @ weights.T))
            mean = np.where(self._is_fitted, mean, levels[-2])
            found += [(COMPONENTS, mean), *((CORRECTED, mean * ratio) for ratio in ratios)]
        means = np.array([x for _, x in found])
        means = np.minimum(means, 1) if self._binary else means
        noise = self._noise(y, [for_noise[0], *for_noise[1 :: len(_SEASONS)]])
        return Candidates([kind for kind, _ in found], means, *noise, self._lead)
