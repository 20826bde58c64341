"""Forecasts from rolling origins, scored by lead beside baselines."""

import contextlib
import datetime
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from .._counts.series import Series
from .._engine.planning import self_pairs
from .._engine.planning.options import DIAGONAL, Options
from .._feedback import progress_bar, say
from .._labels import plain_indexer, show
from .._queries.prediction.history.reading import check_enough
from .._queries.prediction.history.rhythms import rhythms
from .._terms.base import Term
from .._terms.exposure import KnownExposure, by_axes
from .._terms.registry import Inputs
from .._time.axis import TimeAxis
from .._time.checks import check_neighbours
from ..samplers._likelihoods import likelihood_named
from . import baselines
from .shared import (
    Folder,
    Models,
    check_models,
    checked_terms,
    record_in,
    recorded_as_given,
    recorded_seed,
)
from .window import Window


def _histories(given: object) -> list[bool]:
    listed = given if isinstance(given, list | tuple) and given else [given]
    return sorted({_checks.flag("history", x) for x in listed})


def _names(models: Models, histories: list[bool]) -> list[str]:
    """Return the names of the rows."""
    names = [f"{x}{end}" for x in models for end in ("", " with history")[: len(histories)]]
    if taken := set(names) & set(baselines.NAMES):
        raise ValueError(f"the name {taken.pop()!r} is a baseline's; give this model another")
    if len(set(names)) < len(names):
        raise ValueError("a model's name ends in ' with history', as another's row will; change it")
    return [*names, *baselines.NAMES]


def backtest(
    counts: Inputs,
    models: Models,
    horizon: int,
    origins: Any,
    history: object,
    seed: int | None,
    store: Folder,
    options: dict[str, Any],
) -> xr.Dataset:
    check_models(models, "forecast()")
    names = _names(models, histories := _histories(history))
    horizon = _checks.whole_number("horizon", horizon, 1)
    unused: dict[str, Any] = dict.fromkeys(["time_limit", "init", "store"])
    checked = Options(model="auto", seed=seed, resume=False, overwrite=False, **unused | options)
    labels = (axis := TimeAxis.of(counts.da, counts.time_dim)).labels
    if record_in(store) is None:
        check_neighbours(counts.da, axis)
    as_given = recorded_as_given(store, options["as_given"])
    with contextlib.ExitStack() as stack:
        known = counts.known.get("exposure")
        exposure = by_axes(known.values, counts.dims) if isinstance(known, KnownExposure) else None
        running = {x: getattr(checked, x) for x in ("memory_limit", "scratch_dir", "progress")}
        series = Series(counts, exposure, stack, **running)
        if DIAGONAL not in as_given and _hides_empty_diagonals(counts, series, checked.progress):
            stack.close()
            series = Series(counts, exposure, stack, **running)
        # The diagonal is settled on the whole, so that fits and baselines have the same cells.
        options = options | {"as_given": [*as_given, DIAGONAL]}
        positions = _positions(
            origins, labels, counts.da.get_index(counts.time_dim), series, horizon
        )
        _check_values(models, series)
        observed = series.scanned.observed_steps
        if any(histories):
            past, what = slice(positions[0] + 1), "up to the first origin, the data"
            check_enough(observed[past], series.scanned.step_totals[past], what)
        by_origin = [_check_terms(models, counts, axis, observed, x, horizon) for x in positions]
        seed = recorded_seed(store, seed, as_given)
        bar = progress_bar(options["progress"], "backtesting", "fit", len(positions) * len(models))
        tables = []
        with bar:
            for origin in positions:
                window, rows = Window(counts, series, origin, horizon, seed), []
                for name, model in models.items():
                    rows += window.of_model(name, model, histories, store, options)
                    bar.update()
                rows += window.of_baselines(rhythms(axis, by_origin[0], origin, horizon))
                tables.append(window.table(rows, names))
    origin_labels = xr.DataArray(labels.values[positions], None, "origin", "origin", labels.attrs)
    result = xr.concat(tables, origin_labels)
    return result.transpose("model", "origin", "lead").assign_attrs(seed=str(seed))


def _hides_empty_diagonals(counts: Inputs, series: Series, progress: bool) -> bool:
    """Add their masks to the counts, say so, and return whether there were any."""
    pairs = self_pairs.empty_diagonals(counts, series.scanned, series.run)
    for modes in pairs:
        say(progress, self_pairs.in_words(modes))
        counts.masks.append(self_pairs.mask_of(counts, modes))
    return bool(pairs)


def _positions(
    origins: Any, labels: xr.Variable, index: pd.Index, series: Series, horizon: int
) -> list[int]:
    """Return the position of the last step of each fit, in order."""
    dim, observed = labels.dims[0], series.scanned.observed_steps
    if isinstance(origins, Integral):
        n = _checks.whole_number("origins", origins, 1)
        last = int(np.flatnonzero(observed)[-1])
        if last - n * horizon < 1:
            raise ValueError(
                f"{n:,} origins with a horizon of {horizon:,} need more than the {last + 1:,} "
                f"steps along {dim!r}; lower either, or give the origins as a list of labels"
            )
        positions = list(range(last - n * horizon, last, horizon))
    elif not pd.api.types.is_list_like(origins) or not len(origins):
        raise TypeError(f"origins must be a number or a list of labels, but is {origins!r}")
    else:
        positions = sorted({_position(label, labels, index) for label in _as_list(origins)})
    first, last = positions[0], positions[-1]
    if last + horizon >= len(index):
        raise ValueError(
            f"the origin {dim}={show(index[last])} has fewer than {horizon:,} steps after it"
        )
    if observed[: first + 1].sum() < 2 or not series.scanned.step_totals[: first + 1].any():
        raise ValueError(
            f"up to the origin {dim}={show(index[first])} there is too little to fit: that "
            "takes two observed steps and a count; start later"
        )
    return positions


def _as_list(labels: Any) -> list[Any]:
    return list(labels.to_index() if isinstance(labels, xr.DataArray) else labels)


def _position(label: Any, labels: xr.Variable, steps: pd.Index) -> int:
    """Return an origin's position. Text means what it does to the array's own `.sel`."""
    dated = str(label) if type(label) is datetime.date else label
    if isinstance(label, datetime.datetime | np.datetime64) and getattr(steps, "tz", None):
        dated = pd.Timestamp(label)
        dated = dated if dated.tz else dated.tz_localize(steps.tz, ambiguous=True)
    plain = plain_indexer(dated, labels.attrs.get("timezone"))
    converted = [] if getattr(steps, "tz", None) else [(labels.to_index(), plain)]
    for index, key in [(steps, label), (steps, dated), *converted]:
        with contextlib.suppress(KeyError, TypeError, pd.errors.InvalidIndexError):
            if np.size(places := np.arange(len(index))[index.get_loc(key)]):
                return int(np.max(places))  # a date can stand for all of its hours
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
    """Return all models' terms at one origin, once they are known to suit its fit and forecast."""
    past, future = slice(origin + 1), slice(origin + 1, origin + 1 + horizon)
    given = counts.dims, axis[past], counts.known_at(past), observed[past]
    terms = [term for model in models.values() for term in checked_terms(model, *given)]
    for term in terms:
        if term.argument:
            term.check_input(counts.known[term.argument].at(future), axis[future].index)
    return terms
