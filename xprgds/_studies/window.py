"""One origin of a backtest: its fits, their forecasts, and the scores of those."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._counts.masked_counts import MaskedCounts
from .._counts.masks import Mask
from .._counts.series import Series
from .._labels import plain_coords
from .._posterior.view import View
from .._queries.prediction import bands
from .._queries.prediction.forecast import forecast
from .._queries.prediction.history.forecast import forecast_with_history
from .._queries.prediction.history.rhythms import Rhythm
from .._queries.prediction.score import score_steps
from .._queries.predictive import predictive_of
from .._terms.registry import Inputs
from . import baselines
from .shared import Folder, fit_in

_PATHS = 400  # about as many forecasts are drawn from each fit, however few its samples
_FUTURES = 2000  # of a forecast with history
_SCORES = ["information_rate", "mae", "quantile_loss", "coverage"]


class Window:
    """One origin. The fits get a slice of the array that ends there."""

    def __init__(
        self, counts: Inputs, series: Series, origin: int, horizon: int, seed: int
    ) -> None:
        self._counts, self._series, self._origin, self._horizon = counts, series, origin, horizon
        self._past, self._future = slice(origin + 1), slice(origin + 1, origin + 1 + horizon)
        # A half-done study holds fits with this seed, so the formula must stay.
        self._seed = int(np.random.SeedSequence([seed, origin]).generate_state(401)[-1])

    def _part(self, x: Any, steps: slice) -> Any:
        return x.isel({self._counts.time_dim: steps}, missing_dims="ignore")

    def of_model(
        self,
        name: str,
        model: object,
        histories: Sequence[bool],
        store: Folder,
        options: dict[str, Any],
    ) -> list[xr.Dataset]:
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
            seed=self._seed,
            **counts.known_at(past),
            **options,
        )
        rows = [self._score(View(posterior), history) for history in histories]
        return [row.assign(store=path) if path else row for row in rows]

    def _score(self, view: View, history: bool) -> xr.Dataset:
        counts, horizon = self._counts, self._horizon
        da, dim = self._part(counts.da, self._future), counts.time_dim
        labels = da.indexes.get(dim)
        if labels is not None and labels.dtype == object and view.ds[dim].dtype == object:
            labels = plain_coords(da, dim)[dim].values
        masks = [Mask(mask.kind, self._part(mask.variable, self._future)) for mask in counts.masks]
        masks.append(Mask("heldout", xr.Variable(dim, np.ones(horizon, bool))))
        # "auto" takes a past of only ones for presences, and a larger count is then impossible.
        largest = view.likelihood_type.largest or np.inf
        possible = xr.DataArray(self._series.largest[self._future] <= largest, dims="lead")
        da = da if possible.all() else da.clip(max=largest)
        future = self._forecast(view, labels, history)
        predictive = predictive_of(future)
        masked = MaskedCounts(da, view.dims, masks, self._series.nan, view.likelihood_type)
        region, outlook = predictive.held_out(masked)
        means, totals = predictive.step_totals(masked, np.random.default_rng(self._seed))
        leads = list(np.eye(horizon, dtype=bool))
        scores = score_steps(da, view.dims, region, outlook, leads, self._seed)
        low, high = bands.quantiles(totals, bands.BAND).astype(float)
        by_name = {"forecast": means, "low": low, "high": high}
        otherwise = xr.Dataset(dict.fromkeys(_SCORES, np.nan) | {"information_rate": np.inf})
        scores = scores[_SCORES].rename(group="lead").where(possible, otherwise)
        return scores.assign({name: ("lead", x) for name, x in by_name.items()})

    def _forecast(self, view: View, labels: Any, history: bool) -> View:
        known, horizon, seed = self._counts.known_at(self._future), self._horizon, self._seed
        if history:
            past = self._part(self._counts.da, self._past)
            return View(
                forecast_with_history(view, horizon, labels, None, seed, known, _FUTURES, past)
            )
        samples = view.ds.sizes["chain"] * view.ds.sizes["sample"]
        draws = samples * math.ceil(_PATHS / samples) if view.outline.forward else None
        return View(forecast(view, horizon, labels, None, seed, known, draws)).at_hand()

    def of_baselines(self, cycles: Sequence[Rhythm]) -> list[xr.Dataset]:
        given, rows = (self._origin, self._horizon), []
        for tuned in baselines.tuned_baselines(self._series, cycles, *given):
            scores = baselines.score(self._series, tuned, *given)
            row = xr.Dataset({name: ("lead", x) for name, x in scores.items()})
            rows.append(row.assign(period=tuned.rhythm.period))
        return rows

    def table(self, rows: list[xr.Dataset], names: list[str]) -> xr.Dataset:
        blank = {"period": np.nan} | ({"store": ""} if "store" in rows[0] else {})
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
