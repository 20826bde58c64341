"""Reading a forecast with history. docs/formats.md describes what it holds.

A cell that has had a count is *listed*, with a mean and a noise of its own. Any other has the rate
of the components. Either mean is split among the components, whose shocks the cells share.
"""

import json
import math
from collections.abc import Hashable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..._posterior import hidden
from ..._posterior.records import HISTORY
from ..._posterior.schema import DRAW
from ..._posterior.view import View
from ..._terms.exposure import by_axes
from ...samplers._tensor.cells import Factors, cell_keys
from . import laws
from .outlook import Chances

CELL, AXIS = "history_cell", "history_axis"
INDEX, MEAN, DISPERSION = "history_index", "history_mean", "history_dispersion"
RATE, REST_DISPERSION = "history_rate", "history_rest_dispersion"
OF_ALL, OF_COMPONENT = "history_shared_variance", "history_component_variance"
SHOCK, LEVEL = "history_shock", "history_level"

_AT_ONCE = 2**20
_PURPOSE = "a forecast with history"


def position_name(mode: str) -> str:
    return f"history_position_{mode}"


def names(modes: Sequence[str]) -> list[str]:
    """All that it adds to those of a plain forecast."""
    own = [CELL, AXIS, INDEX, MEAN, DISPERSION, RATE, REST_DISPERSION, OF_ALL, OF_COMPONENT]
    return [*own, SHOCK, LEVEL, *map(position_name, modes)]


def refuse_rho(rho: object) -> None:
    if rho is not None:
        raise ValueError(f"{_PURPOSE} has its rho already; leave out rho=")


def _variable(view: View, name: str) -> xr.Variable:
    if name not in view.ds.variables:
        raise ValueError(
            f"{_PURPOSE} needs {name!r}, which was dropped from this one; keep its variables, and "
            "select without drop=True"
        )
    return view.ds.variables[name].to_base_variable()


def _values(view: View, name: str, *dims: Hashable) -> np.ndarray:
    """Over these dimensions, of which a selection may have dropped some."""
    variable = _variable(view, name)
    if not set(variable.dims) <= set(dims):
        raise ValueError(
            f"{_PURPOSE} needs {name!r} over {dims}, but it has {variable.dims}; rename, stack or "
            "join the result instead"
        )
    return variable.set_dims(dims).values


def mode_dims(view: View) -> list[tuple[Hashable, ...]]:
    """For each mode, the dimension that a selection has left it on, if any."""
    positions = [_variable(view, position_name(mode)) for mode in view.modes]
    if any(x.isnull().any() for x in positions):
        raise ValueError(f"{_PURPOSE} cannot be given new labels; reindex the result instead")
    found = [x.dims for x in positions]
    if any(len(dims) > 1 for dims in found):
        raise ValueError(f"select from {_PURPOSE} with labels over one dimension at a time")
    return found


def _add_rows(sums: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """The `rows` ascend."""
    n, first, stop = len(rows), rows[0], rows[-1] + 1
    adding = sparse.csc_array((np.ones(n), rows - first, np.arange(n + 1)), (stop - first, n))
    sums[first:stop] += adding @ values


class Moments:
    """Of single cells or totals: each component's part of the mean, and then their own variance.

    The totals are over all modes but those on the `kept` dimensions. `weights` multiply cells, and
    vary over no other dimension but time.
    """

    def __init__(
        self,
        view: View,
        kept: Sequence[Hashable],
        weights: xr.Variable | None,
        left_out: Sequence[pd.DataFrame] = (),
    ) -> None:
        dim, on = view.time_dim, mode_dims(view)
        self._rates = _values(view, RATE, dim, "component")
        self._rest = _values(view, REST_DISPERSION, dim)
        self._mean, self._dispersion = (_values(view, x, dim, CELL) for x in (MEAN, DISPERSION))
        self._weights = None if weights is None else weights.set_dims([dim, *kept]).values
        self.shape = (len(self._rates), *(view.ds.sizes[x] for x in kept))
        self.width = self._rates.shape[1] + 1
        # Modes that were selected point by point share a dimension, and are taken as one.
        groups = list(dict.fromkeys([*((x,) for x in kept), *on]))
        listed = pd.DataFrame(_values(view, INDEX, AXIS, CELL).T).assign(cell=lambda x: x.index)
        self._phi: list[np.ndarray] = []
        for number, dims in enumerate(groups):
            modes = {a: mode for a, mode in enumerate(view.modes) if on[a] == dims}
            phi = [_values(view, f"phi_{mode}", *dims, "component") for mode in modes.values()]
            self._phi.append(np.ascontiguousarray(np.atleast_2d(reduce(np.multiply, phi))))
            own = {a: np.ravel(_variable(view, position_name(x))) for a, x in modes.items()}
            places = {f"place {number}": np.arange(len(self._phi[-1]))}
            listed = listed.merge(pd.DataFrame(own | places))
        self._summed = dict(enumerate(self._phi[len(kept) :], 1 + len(kept)))
        self._in_all = math.prod((x.sum(axis=0) for x in self._summed.values()), start=1.0)
        axes = [dim, *(dims[0] if dims else None for dims in groups)]
        self._hidden = hidden.as_sets(left_out, axes, [self.shape[0], *map(len, self._phi)])
        index = listed[[f"place {number}" for number in range(len(groups))]].to_numpy(np.int64).T
        shown = ~self._hidden.covers(np.vstack([0 * index[:1], index]))
        index, listed = index[:, shown], listed[shown]
        keys = self._keys_of(np.vstack([index[:1], index[: len(kept)]]))
        order = np.argsort(keys, kind="stable")
        self._keys, self._index = keys[order], index[:, order]
        self._cells = listed["cell"].to_numpy()[order]

    def _keys_of(self, index: np.ndarray) -> np.ndarray:
        return cell_keys(np.vstack([0 * index[:1], index[1:]]), (1, *self.shape[1:]))

    def listed(self) -> np.ndarray:
        """The index of the totals that have a listed cell, at every step."""
        own = self._index[: len(self.shape) - 1, np.unique(self._keys, return_index=True)[1]]
        steps = np.repeat(np.arange(self.shape[0]), own.shape[1])
        return np.vstack([steps, np.tile(own, self.shape[0])])

    def _weights_at(self, index: np.ndarray) -> np.ndarray:
        if self._weights is None:
            return np.ones(index.shape[1])
        return np.broadcast_to(self._weights, self.shape)[tuple(index)].astype(float)

    def _product(self, steps: np.ndarray, places: np.ndarray) -> np.ndarray:
        """(n, width), with the last column left to fill."""
        found = np.ones((len(steps), self.width))
        found[:, :-1] = self._rates[steps]
        for phi, own in zip(self._phi, places, strict=False):
            found[:, :-1] *= phi[own]
        return found

    def unlisted(self, index: np.ndarray) -> np.ndarray:
        """As `at` would be if no cell were listed."""
        sums = self._product(index[0], index[1:]) * self._weights_at(index)[:, None]
        if self._hidden:
            sums[:, :-1] *= self._hidden.visible_at(dict(enumerate(index)), self._summed)
        else:
            sums[:, :-1] *= self._in_all
        sums[:, -1] = sums[:, :-1].sum(axis=1) * self._rest[index[0]]
        return sums

    def at(self, index: np.ndarray) -> np.ndarray:
        """(total, width), for an index over time and the kept dimensions."""
        sums, keys, weights = self.unlisted(index), self._keys_of(index), self._weights_at(index)
        first, stop = (np.searchsorted(self._keys, keys, side) for side in ("left", "right"))
        ends, step = np.cumsum(stop - first), max(1, _AT_ONCE // self.width)
        for start in range(0, ends.max(initial=0), step):
            pairs = np.arange(start, min(start + step, ends[-1]))
            rows = np.searchsorted(ends, pairs, "right")
            own, steps = stop[rows] - (ends[rows] - pairs), index[0, rows]
            parts, where = self._product(steps, self._index[:, own]), (steps, self._cells[own])
            rate, mean = parts[:, :-1].sum(axis=1), self._mean[where] * (weights[rows] > 0)
            parts[:, :-1] *= (mean / rate - weights[rows])[:, None]
            parts[:, -1] = mean * self._dispersion[where] - weights[rows] * rate * self._rest[steps]
            _add_rows(sums, rows, parts)
        return np.maximum(sums, 0)

    def over(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """(step, total, width), at some places of the first kept dimensions, summing the others."""
        shape = (self.shape[0], *map(len, places), *self.shape[1 + len(places) :])
        totals, step = math.prod(shape[: 1 + len(places)]), max(1, _AT_ONCE // self.width)
        sums, size = np.zeros((totals, self.width)), math.prod(shape)
        for start in range(0, size, step):
            flat = np.arange(start, min(start + step, size))
            index = np.array(np.unravel_index(flat, shape))
            for axis, own in enumerate(places, 1):
                index[axis] = own[index[axis]]
            _add_rows(sums, flat // (size // totals), self.at(index))
        return sums.reshape(shape[0], math.prod(map(len, places)), self.width)


class Mixture(NamedTuple):
    """The distribution of some totals: a law over (level, total), with the `laws.SHARES`."""

    law: laws.Law
    mean: np.ndarray


class Futures:
    """What turns `Moments` into rates and counts. `most` is the largest that a total can be."""

    def __init__(self, view: View, cells: float = 1) -> None:
        view.need_all_components(_PURPOSE)
        record, dim = json.loads(view.ds.attrs[HISTORY]), view.time_dim
        self._view, self._spread, self._persistence = view, record["spread"], record["persistence"]
        self._variances = [_values(view, name, dim) for name in (OF_ALL, OF_COMPONENT)]
        self._binary = bool(view.likelihood_type.largest)
        self.most = cells if self._binary else math.inf
        if _variable(view, LEVEL).dtype.kind != "i":
            raise ValueError(
                f"{_PURPOSE} cannot be averaged or masked; do that to the result instead, as in "
                "future.prgds.rate(...).mean('sample')"
            )

    def loaded(self) -> "Drawn":
        view = self._view
        shocks = _values(view, SHOCK, *DRAW, view.time_dim, "component")
        levels = _values(view, LEVEL, *DRAW)
        spread = None if self._binary else self._spread
        shocks = shocks.reshape(levels.size, *shocks.shape[2:])
        return Drawn(shocks, levels, spread, self._persistence, self.most)

    def mixture(self, steps: np.ndarray, sums: np.ndarray) -> Mixture:
        """It has the mean and the variance of the futures, at each level of noise."""
        parts, levels = sums[:, :-1], np.arange(len(laws.SHARES))
        mean = parts.sum(axis=1)
        if self.most == 1:
            mean = np.minimum(mean, laws.SUREST)
            return Mixture(laws.Law(mean, np.zeros((len(levels), 1))), mean)
        of_all, of_one = (x[steps] for x in self._variances)
        shared = of_all * mean + of_one * (parts**2).sum(axis=1) / np.maximum(mean, 1e-300)
        shared = shared * np.exp(self._spread * laws.OFFSETS)[:, None]
        own = _own_dispersions(sums, None if self._binary else self._spread, levels)
        return Mixture(laws.Law(mean, own + shared), mean)


def _own_dispersions(sums: np.ndarray, spread: float | None, levels: np.ndarray) -> np.ndarray:
    """Presences have no `spread`: their mean settles their noise."""
    own = sums[..., -1] / np.maximum(sums[..., :-1].sum(axis=-1), 1e-300)
    return own[None] if spread is None else laws.dispersions(own, spread, levels)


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
        """With the components last."""
        parts = self.shocks[:, :, None] * sums[..., :-1]
        return parts * (self.rates(sums) / np.maximum(parts.sum(axis=-1), 1e-300))[..., None]

    def counts(self, rng: np.random.Generator, sums: np.ndarray) -> np.ndarray:
        dispersion = _own_dispersions(sums, self.spread, self.levels) * (self.most > 1)
        counts = laws.Law(self.rates(sums), dispersion).draw(rng, self.persistence)
        return counts if self.most == math.inf else np.minimum(counts, int(min(self.most, 2**62)))


class HistoryOutlook:
    """An `Outlook` on single cells."""

    least_draws = 1

    def __init__(self, view: View) -> None:
        self._view, self._futures = view, Futures(view)
        self.sums = Moments(view, view.modes, view.exposure())

    def factors(self) -> Iterator[Factors]:
        view, exposure = self._view, self._view.cell_exposure()
        phi = [_values(view, f"phi_{mode}", mode, "component") for mode in view.modes]
        time = _values(view, RATE, view.time_dim, "component")
        time = time * view.step_exposure().values[:, None]
        by_cell = None if exposure is None else by_axes(exposure, view.dims)
        yield Factors(time, np.concatenate(phi), tuple(map(len, phi)), by_cell)

    def _mixtures(self, index: np.ndarray) -> Iterator[tuple[slice, Mixture]]:
        step = max(1, _AT_ONCE // self.sums.width)
        for start in range(0, index.shape[1], step):
            own = index[:, (span := slice(start, start + step))]
            yield span, self._futures.mixture(own[0], self.sums.at(own))

    def chances(self, index: np.ndarray, y: np.ndarray) -> Iterator[Chances]:
        found, mean = np.empty((2, len(laws.SHARES), len(y))), np.empty(len(y))
        mu = np.empty(len(y))
        for span, mixture in self._mixtures(index):
            found[:, :, span] = mixture.law.log_mass(y[span]), mixture.law.tail(y[span], False)
            mean[span] = mixture.mean
            mu[span] = self.sums.unlisted(index[:, span])[:, :-1].sum(axis=1)
        for share, log_mass, below in zip(laws.SHARES, *found, strict=True):
            yield Chances(share, log_mass, below, mean, mu)

    def draw(self, rng: np.random.Generator, index: np.ndarray, n: int) -> np.ndarray:
        levels = laws.even_levels(rng, n)
        found = [x.law.at(levels).draw(rng) for _, x in self._mixtures(index)]
        return np.concatenate(found, axis=1)
