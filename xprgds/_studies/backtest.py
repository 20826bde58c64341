"""Forecasts from rolling origins, scored by lead beside baselines."""

import contextlib
import datetime
import math
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from .._counts.masks import Mask
from .._engine.feedback import progress_bar
from .._engine.planning.options import Options
from .._labels import plain_coords, plain_indexer, show
from .._posterior.prediction.forecast import forecast
from .._posterior.prediction.heldout import Region
from .._posterior.prediction.score import score_steps
from .._posterior.prediction.totals import draw_totals
from .._posterior.view import View
from .._terms.base import Term
from .._terms.registry import Inputs
from .._time.axis import TimeAxis
from ..samplers._allocation.impute import HiddenSets
from ..samplers._likelihoods import likelihood_named
from ..samplers._tensor.cells import CellSet
from . import baselines
from .series import Series
from .shared import Folder, Models, check_models, checked_terms, fit_in, recorded_seed

_PATHS = 400  # about as many forecasts are drawn from each fit, however few its samples
_BAND = 0.05, 0.95


def backtest(
    counts: Inputs,
    models: Models,
    horizon: int,
    origins: Any,
    seed: int | None,
    store: Folder,
    options: dict[str, Any],
) -> xr.Dataset:
    check_models(models, "forecast()")
    if taken := set(models) & set(baselines.NAMES):
        raise ValueError(f"the name {taken.pop()!r} is a baseline's; give this model another")
    horizon = _checks.whole_number("horizon", horizon, 1)
    unused: dict[str, Any] = dict.fromkeys(["time_limit", "init", "store"])
    checked = Options(model="auto", seed=seed, resume=False, overwrite=False, **unused | options)
    labels = (axis := TimeAxis.of(counts.da, counts.time_dim)).labels
    with contextlib.ExitStack() as stack:
        series = Series(counts, vars(checked), stack)
        positions = _positions(
            origins, labels, counts.da.get_index(counts.time_dim), series, horizon
        )
        _check_values(models, series)
        observed = series.scanned.observed_steps
        by_origin = [_check_terms(models, counts, axis, observed, x, horizon) for x in positions]
        seed = recorded_seed(store, seed)
        bar = progress_bar(options["progress"], "backtesting", "fit", len(positions) * len(models))
        tables = []
        with bar:
            for origin in positions:
                window, rows = _Window(counts, series, origin, horizon, seed), []
                for name, model in models.items():
                    rows.append(window.of_model(name, model, store, options))
                    bar.update()
                rows += window.of_baselines(baselines.rhythms(axis, by_origin[0], origin, horizon))
                tables.append(window.table(rows, [*models, *baselines.NAMES]))
    origin_labels = xr.DataArray(labels.values[positions], None, "origin", "origin", labels.attrs)
    result = xr.concat(tables, origin_labels)
    return result.transpose("model", "origin", "lead").assign_attrs(seed=str(seed))


def _positions(
    origins: Any, labels: xr.Variable, own: pd.Index, series: Series, horizon: int
) -> list[int]:
    """Of the last step of each fit, in order."""
    dim, index, observed = labels.dims[0], own, series.scanned.observed_steps
    if isinstance(origins, Integral):
        n = _checks.whole_number("origins", origins, 1)
        last = int(np.flatnonzero(observed)[-1])
        if last - n * horizon < 1:
            raise ValueError(
                f"{n:,} origins with a horizon of {horizon:,} need more than the {last + 1:,} "
                f"steps along {dim!r}; lower either, or give the origins as a list of labels"
            )
        found = list(range(last - n * horizon, last, horizon))
    elif not pd.api.types.is_list_like(origins) or not len(origins):
        raise TypeError(f"origins must be a number or a list of labels, but is {origins!r}")
    else:
        found = sorted({_position(label, labels, own) for label in _as_list(origins)})
    if found[-1] + horizon >= len(index):
        raise ValueError(
            f"the origin {dim}={show(index[found[-1]])} has fewer than {horizon:,} steps after it"
        )
    if observed[: found[0] + 1].sum() < 2 or not series.scanned.step_totals[: found[0] + 1].any():
        raise ValueError(
            f"up to the origin {dim}={show(index[found[0]])} there is too little to fit: that "
            "takes two observed steps and a count; start later"
        )
    return found


def _as_list(labels: Any) -> list[Any]:
    return list(labels.to_index() if isinstance(labels, xr.DataArray) else labels)


def _position(label: Any, labels: xr.Variable, own: pd.Index) -> int:
    """By the array's `own` labels first, so that text means what it does to `.sel`."""
    dated = str(label) if type(label) is datetime.date else label
    if isinstance(label, datetime.datetime | np.datetime64) and getattr(own, "tz", None):
        dated = pd.Timestamp(label)
        dated = dated if dated.tz else dated.tz_localize(own.tz, ambiguous=True)
    plain = plain_indexer(dated, labels.attrs.get("timezone"))
    converted = [] if getattr(own, "tz", None) else [(labels.to_index(), plain)]
    for index, key in [(own, label), (own, dated), *converted]:
        with contextlib.suppress(KeyError, TypeError, pd.errors.InvalidIndexError):
            if np.size(found := np.arange(len(index))[index.get_loc(key)]):
                return int(np.max(found))  # a date can stand for all of its hours
    raise ValueError(f"the origin {show(label)} is not a label of {labels.dims[0]!r}")


def _check_values(models: Models, series: Series) -> None:
    for name, model in models.items():
        largest = None if isinstance(model, str) else likelihood_named(model.likelihood).largest
        if largest and series.largest.max() > largest:
            raise ValueError(
                f"the model {name!r} takes counts up to {largest}, but the data has "
                f"{series.largest.max():,}; use `da > 0` for presence, or another likelihood"
            )


def _check_terms(
    models: Models, counts: Inputs, axis: TimeAxis, observed: np.ndarray, origin: int, horizon: int
) -> list[Term]:
    """Those of all models at one origin, once they are known to suit its fit and its forecast."""
    past, future = slice(origin + 1), slice(origin + 1, origin + 1 + horizon)
    given = counts.dims, axis[past], counts.known_at(past), observed[past]
    terms = [term for model in models.values() for term in checked_terms(model, *given)]
    for term in terms:
        if term.argument:
            term.check_input(counts.known[term.argument].at(future), axis[future].index)
    return terms


class _Window:
    """One origin. The fits get a slice of the array that ends there."""

    def __init__(
        self, counts: Inputs, series: Series, origin: int, horizon: int, seed: int
    ) -> None:
        self._counts, self._series, self._origin, self._horizon = counts, series, origin, horizon
        self._past, self._future = slice(origin + 1), slice(origin + 1, origin + 1 + horizon)
        self._seeds = np.random.SeedSequence([seed, origin]).generate_state(_PATHS + 1).tolist()

    def _part(self, x: Any, steps: slice) -> Any:
        return x.isel({self._counts.time_dim: steps}, missing_dims="ignore")

    def of_model(
        self, name: str, model: object, store: Folder, options: dict[str, Any]
    ) -> xr.Dataset:
        counts, past = self._counts, self._past
        posterior, path = fit_in(
            store,
            f"origin-{self._origin}",
            name,
            self._part(counts.da, past),
            model=model,
            time_dim=counts.time_dim,
            observed=[xr.DataArray(self._part(mask.variable, past)) for mask in counts.masks],
            nan=self._series.nan,
            seed=self._seeds[-1],
            **counts.known_at(past),
            **options,
        )
        scores = self._score(View(posterior))
        return scores.assign(store=path) if path else scores

    def _score(self, view: View) -> xr.Dataset:
        counts, series, horizon = self._counts, self._series, self._horizon
        da, dim = self._part(counts.da, self._future), counts.time_dim
        labels = da.indexes.get(dim)
        if labels is not None and labels.dtype == object and view.ds[dim].dtype == object:
            labels = plain_coords(da, dim)[dim].values
        draws = view.ds.sizes["chain"] * view.ds.sizes["sample"]
        paths = []
        for seed in self._seeds[: math.ceil(_PATHS / draws) if view.outline.forward else 1]:
            future = View(
                forecast(view, horizon, labels, None, seed, counts.known_at(self._future))
            )
            paths.append((future, future.component_rates().compute()))

        def samples() -> Iterator[Any]:
            return (each[1:] for future, rates in paths for each in future.each_sample(rates))

        masks = [Mask(mask.kind, self._part(mask.variable, self._future)) for mask in counts.masks]
        masks.append(Mask("heldout", xr.Variable(dim, np.ones(horizon, bool))))
        # "auto" takes a past of only ones for presences, and a larger count is then impossible.
        largest = view.likelihood_type.largest or np.inf
        possible = xr.DataArray(series.largest[self._future] <= largest, dims="lead")
        da = da if possible.all() else da.clip(max=largest)
        region = Region(da, counts.dims, masks, series.nan, view.likelihood_type)
        leads = list(np.eye(horizon, dtype=bool))
        scores = score_steps(da, view.dims, region, samples, leads, self._seeds[-1])
        start, stop = self._future.start, self._future.stop
        hidden = HiddenSets([_within(cells, start, stop) for cells in series.scanned.sets])
        rng = np.random.default_rng(self._seeds[-1])
        means, totals = draw_totals(rng, samples(), hidden, series.holes(start, stop))
        low, high = np.quantile(totals, _BAND, axis=0, method="inverted_cdf").astype(float)
        found = {"forecast": means, "low": low, "high": high}
        scores = scores[["information_rate", "mae"]].rename(group="lead")
        scores = scores.where(possible, xr.Dataset({"information_rate": np.inf, "mae": np.nan}))
        return scores.assign({name: ("lead", x) for name, x in found.items()})

    def of_baselines(self, rhythms: list[baselines.Rhythm]) -> list[xr.Dataset]:
        """Without any period, the seasonal one is the plain one."""
        given = self._origin, self._horizon
        plain, *seasonal = (baselines.tune(self._series, rhythm, *given) for rhythm in rhythms)
        rows = []
        for tuned in plain, min(seasonal or [plain], key=lambda tuned: tuned.loss):
            scores = baselines.score(self._series, tuned, *given)
            row = xr.Dataset({name: ("lead", x) for name, x in scores.items()})
            rows.append(row.assign(period=tuned.rhythm.period))
        return rows

    def table(self, rows: list[xr.Dataset], names: list[str]) -> xr.Dataset:
        blank = {"low": xr.Variable("lead", np.full(self._horizon, np.nan)), "period": np.nan}
        blank |= {"high": blank["low"]} | ({"store": ""} if "store" in rows[0] else {})
        rows = [row.assign({k: x for k, x in blank.items() if k not in row}) for row in rows]
        table = xr.concat(rows, pd.Index(names, name="model", dtype=object))
        cells = xr.DataArray(self._series.known[self._future], dims="lead")
        total = cells.copy(data=self._series.scanned.step_totals[self._future]).where(cells > 0)
        table = table.assign(
            {name: table[name].where(cells > 0) for name in ("forecast", "low", "high")}
        )
        covered = ((table["low"] <= total) & (total <= table["high"])).where(table["low"].notnull())
        table = table.assign(covered=covered, total=total, cells=cells)
        return table.assign_coords(lead=np.arange(1, self._horizon + 1))


def _within(cells: CellSet, start: int, stop: int) -> CellSet:
    """A set of cells at some steps, which then count from the first."""
    if cells.axes[0]:
        return cells
    index = cells.index[:, (cells.index[0] >= start) & (cells.index[0] < stop)].copy()
    index[0] -= start
    return replace(cells, shape=(stop - start, *cells.shape[1:]), index=index)
