"""`forecast(history=)`, from its arguments to its futures."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .... import _checks, _memory
from ...._arguments import Rho
from ...._counts.chunks import mixed
from ...._counts.series import Columns, Series
from ...._posterior import needs
from ...._posterior.records import HISTORY
from ...._posterior.schema import DRAW
from ...._posterior.view import View
from ...._terms.base import Given
from ...._terms.exposure import by_axes
from ....samplers._allocation.impute import HiddenSets
from ....samplers._tensor.cells import CellSet, Factors
from ...predictive import laws
from ...predictive.futures import layout
from ..forecast import forecast
from .candidates import Cells, Forecaster
from .components import Components, mean_components
from .newcomers import Newcomers
from .reading import History
from .rhythms import rhythms
from .tuning import Tuned, trial_origins, tune

_USUAL_DRAWS = 1000
_PATHS = 400  # of the model's own forecast, whose mean is one of the candidates
_SAMPLE, _VALUES_AT_ONCE, _CANDIDATES = 3000, 2**21, 16
_LEAST_OWN = 0.1  # of a cell's variance, whatever it shares

_LONG_NAMES = {
    layout.INDEX: "positions of the cells that have had a count",
    layout.MEAN: "expected count of each of those",
    layout.DISPERSION: "its own variance over its mean",
    layout.RATE: "expected counts of the components, for the other cells",
    layout.REST_DISPERSION: "own variance over the mean, for the other cells",
    layout.OF_ALL: "variance of the shock to all cells",
    layout.OF_COMPONENT: "variance of the shock to a component",
    layout.SHOCK: "product of the two shocks",
    layout.LEVEL: "level of noise",
}


def _check(view: View, steps: int, draws: int) -> None:
    purpose = "a forecast with history"
    needs.checked(view, purpose)
    if taken := set(layout.names(view.modes)) & {*view.ds.variables, *view.ds.dims}:
        raise ValueError(f"{purpose} needs the name {taken.pop()!r} for itself; rename yours")
    size = 16 * draws * steps * view.ds.sizes["component"]
    _memory.check_room(f"{draws:,} futures of {steps:,} steps", size, "ask for fewer of either")


def _at_step(cells: CellSet, step: int) -> CellSet:
    """Return a set's cells at one step, as they would be at any."""
    if cells.axes[0]:
        return cells
    return CellSet(cells.axes[1:], cells.shape[1:], cells.index[1:, cells.index[0] == step])


class _Maker:
    """Making one tunes it."""

    def __init__(self, view: View, plain: View, history: History, series: Series) -> None:
        self._plain, self._series, observed = plain, series, series.scanned.observed_steps
        self._T, self._H = T, H = len(observed), len(plain.axis)
        exposure, self._binary = plain.exposure(), bool(view.likelihood_type.largest)
        self._exposure = None if exposure is None else by_axes(exposure, view.dims)
        components = mean_components(view, plain, history.steps)
        self.first: Components = components.of_first_chain()
        origins, targets = np.full(H, np.flatnonzero(observed)[-1]), T + np.arange(H)
        self.leads, axis = targets - origins, history.axis
        cycles = [x.continued(axis, plain.axis) for x in rhythms(axis, view.terms, T - 1, 0)]
        sample = self._sample(trial_origins(observed, self.leads[-1])[0])
        between = partial(Forecaster, components, cycles, binary=self._binary)
        parts = self.first.weights(sample.places) * self.first.rates[T:].mean(axis=0)
        shares = parts / parts.sum(axis=1, keepdims=True)
        self.tuned: Tuned = tune(between, sample, shares, observed, self.leads[-1], self._binary)
        self._forecaster = between(origins, targets)

    def _parts(self) -> Iterator[Columns]:
        for part in self._series.parts(self._T):
            counted = np.flatnonzero(part.values.maximum(0).sum(axis=0))
            if len(counted):
                yield part.take(counted)

    def _cells(self, columns: Columns) -> Cells:
        y, past = self._series.dense(columns)
        exposure = np.vstack([past, self._exposure_ahead(columns.places)])
        return Cells(columns.places, y.astype(float), exposure)

    def _exposure_ahead(self, places: np.ndarray) -> np.ndarray:
        H, n = self._H, places.shape[1]
        if not self._exposure:
            return np.ones((H, n))
        index = np.vstack([np.repeat(np.arange(H), n), np.tile(places, H)])
        return self._exposure.at(index).reshape(H, n)

    def _sample(self, first_origin: int) -> Cells:
        """Return a sample of the cells.

        Large ones are likelier to be in it, by their counts before any that are tried.
        """
        part = next(self._parts())
        sizes = part.values[: first_origin + 1].maximum(0).sum(axis=0) / (first_origin + 1)
        order = np.argsort(mixed(part.places) / np.sqrt(sizes + 0.05), kind="stable")
        most = min(_SAMPLE, max(_VALUES_AT_ONCE // (self._T + self._H), 1))
        return self._cells(part.take(np.sort(order[:most])))

    def variables(self) -> dict[str, tuple[Any, np.ndarray]]:
        dim, T, rates = self._plain.time_dim, self._T, self.first.rates[self._T :]
        width = max(1, _VALUES_AT_ONCE // max(T + self._H, _CANDIDATES * self._H, rates.shape[1]))
        newcomers = Newcomers(self._series.scanned.observed_steps, self.leads)
        of_all, of_one = self.tuned.shared.variances(self.leads)
        by_part, listed = [], 0
        for part in self._parts():
            listed += part.places.shape[1]
            what = f"{self._H:,} steps of {listed:,} cells or more"
            _memory.check_room(what, 48 * self._H * listed, "forecast fewer steps")
            for start in range(0, part.places.shape[1], width):
                cells = self._cells(part.take(slice(start, start + width)))
                mean, dispersion = self.tuned.moments(self._forecaster(cells))
                weights = self.first.weights(cells.places)
                # Scaled, so that the squares do not underflow.
                unit = weights / weights.max(axis=1, keepdims=True)
                alike = rates**2 @ (unit**2).T / (rates @ unit.T) ** 2
                shared = mean * (of_all[:, None] + of_one[:, None] * alike)
                unshared = np.maximum(dispersion - shared, _LEAST_OWN * dispersion)
                by_part.append((cells.places, mean, unshared))
                newcomers.add(cells)
        index, mean, unshared = (np.hstack(x) for x in zip(*by_part, strict=True))
        rest = 1.0 if self._binary else max(newcomers.dispersion, float(np.median(unshared)))
        ratios = self._rest_ratios(newcomers)
        return {
            layout.INDEX: ((layout.AXIS, layout.CELL), index),
            layout.MEAN: ((dim, layout.CELL), mean),
            layout.DISPERSION: ((dim, layout.CELL), unshared),
            layout.RATE: ((dim, "component"), rates * ratios[:, None]),
            layout.REST_DISPERSION: (dim, np.full(self._H, rest)),
            layout.OF_ALL: (dim, of_all),
            layout.OF_COMPONENT: (dim, of_one),
        }

    def _expected(self, places: np.ndarray, hidden: HiddenSets) -> np.ndarray:
        """Return what the components expect at each future step, in the visible ones of these."""
        known = ~hidden.covers(np.vstack([places[:1] * 0, places]))
        mu = self.first.rates[self._T :] @ self.first.weights(places).T
        return (mu * self._exposure_ahead(places)) @ known

    def _rest_ratios(self, newcomers: Newcomers) -> np.ndarray:
        """Return what scales the rates of the unlisted cells.

        Cells that are unknown say nothing of those that stay silent, and are left out.
        """
        plain, phi, scanned = self._plain, self.first.phi, self._series.scanned
        last = np.flatnonzero(scanned.observed_steps)[-1]
        hidden = HiddenSets([x for cells in scanned.sets if len(x := _at_step(cells, last))])
        by_cell = None if plain.cell_exposure() is None else self._exposure
        rates = self.first.rates[self._T :] * plain.step_exposure().values[:, None]
        factors = Factors(rates, np.concatenate(phi), tuple(map(len, phi)), by_cell)
        in_all = (rates * hidden.reach(0, factors, np.ones(self._H))).sum(axis=1)
        silent, width = in_all.copy(), max(1, _VALUES_AT_ONCE // max(rates.shape))
        for places, _ in self._series.parts(self._T):  # the cells with a count or a hole
            for start in range(0, places.shape[1], width):
                silent -= self._expected(places[:, start : start + width], hidden)
        return newcomers.ratios(in_all, silent)

    def futures(self, draws: int, seed: int) -> dict[str, tuple[Any, np.ndarray]]:
        rng, shared, K = np.random.default_rng(seed), self.tuned.shared, self.first.rates.shape[1]
        levels, shocks = laws.even_levels(rng, draws), np.ones((draws, self._H, K))
        scales = np.exp(self.tuned.spread * laws.OFFSETS[levels])[:, None, None]
        step = max(1, _VALUES_AT_ONCE // shocks[0].size)
        for start in range(0, draws, step):
            span = slice(start, start + step)
            for variances, n in zip(shared.variances(self.leads), (1, K), strict=True):
                shapes = np.ones(n) / (scales[span] * variances[:, None])
                shocks[span] *= laws.lasting_gammas(rng, shapes, shared.persistence)
        dims = (*DRAW, self._plain.time_dim, "component")
        return {layout.SHOCK: (dims, shocks[None]), layout.LEVEL: (DRAW, levels[None])}


def _frame(plain: View, draws: int) -> xr.Dataset:
    """Return the labels of a plain forecast, less those of its samples."""
    ds = plain.ds.drop_vars(list(plain.ds.data_vars)).isel(chain=0, drop=True)
    ds = ds.drop_dims(["sample", "from_component"], errors="ignore")
    positions = {layout.position_name(m): (m, np.arange(plain.ds.sizes[m])) for m in plain.modes}
    return ds.assign_coords({"chain": [0], "sample": np.arange(draws)} | positions).compute()


def forecast_with_history(
    view: View,
    steps: int,
    labels: Any,
    rho: Rho,
    seed: int | None,
    known: Given,
    draws: int | None,
    counts: xr.DataArray,
) -> xr.Dataset:
    steps, seed = _checks.whole_number("steps", steps, 1), _checks.seed_or_random(seed)
    draws = _USUAL_DRAWS if draws is None else _checks.whole_number("draws", draws, 1)
    _check(view := view.with_draw_dims(), steps, draws)
    history = History(view, counts)
    # With a seed of its own, so that the means are the same for any seed of the caller's.
    plain = View(forecast(view, steps, labels, rho, 0, known, _PATHS))
    with ExitStack() as stack:
        maker = _Maker(view, plain, history, history.read(stack))
        arrays = maker.variables() | maker.futures(draws, seed)
    variables = {k: xr.Variable(*x, {"long_name": _LONG_NAMES[k]}) for k, x in arrays.items()}
    for mode, phi in zip(view.modes, maker.first.phi, strict=True):
        name = f"phi_{mode}"
        variables[name] = view.variable(name, xr.Variable(("component", mode), phi.T))
    tuned = maker.tuned
    record = {"spread": tuned.spread, "persistence": tuned.persistence, "weights": tuned.weights}
    attrs = {HISTORY: json.dumps(record), "forecast_seed": str(seed)}
    return _frame(plain, draws).assign(variables).assign_attrs(attrs)
