"""Drawing the activations forward from the end of the time axis, sample by sample."""

import json
import math
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from ... import _checks, _memory
from ..._arguments import Rho
from ..._counts.masks import EVER_OBSERVED
from ..._labels import show
from ..._posterior import hidden, kept_masks
from ..._posterior.names import source_positions
from ..._posterior.records import FORMAT, RECORDS_EVER_OBSERVED, Settings
from ..._posterior.schema import DRAW, own_dims
from ..._posterior.view import View, checked_rho, refuse_needless_rho, unknown_rho
from ..._terms import registry
from ..._terms.base import Given, Onward
from ..._time.axis import NAMES, TimeAxis
from ..._time.checks import check_labels, gaps
from ...samplers._models.outline import Forward
from ...samplers._random.streams import Keys

_LABEL_BYTES = 64  # for a step or a draw, while the labels are made
_SMALL, _CHUNK = 2**21, 2**23  # values: of a variable that is repeated in memory, and of a chunk


def _draw_one(
    settings: str, seed: int, origin: str, steps: int, chain: int, sample: int, *inputs: np.ndarray
) -> np.ndarray | tuple[np.ndarray, ...]:
    forward = Settings.parse(settings).outline.forward
    assert forward is not None
    key = Keys(seed, chain, sample)(f"forecast from {origin}")
    drawn = forward.draw(key, steps, *(np.array(x, float, order="C") for x in inputs))
    return drawn if len(drawn) > 1 else drawn[0]


def _future_axis(view: View, steps: int, labels: Any) -> TimeAxis:
    if labels is None:
        return view.axis.next_steps(steps)
    if isinstance(labels, TimeAxis):
        return labels
    if isinstance(labels, xr.DataArray):
        labels = labels.to_index().rename(None) if labels.dtype.kind == "M" else labels.values
    given = xr.Dataset(coords={(dim := view.time_dim): labels})
    if given.sizes.get(dim) != steps:
        raise ValueError(f"labels= must have one label for each of the {steps} steps")
    axis = view.axis.continued_by(labels)
    check_labels(given, dim)
    old, new = view.axis.comparable(axis, as_times=True)
    if axis.kind == view.axis.kind != NAMES and new[0] <= old[-1]:
        raise ValueError(
            f"labels= must come after the last step, {dim}={show(view.axis.index[-1])}"
        )
    if not view.axis.marks:
        _refuse_gaps(view.axis, axis)
    return axis


def _refuse_gaps(past: TimeAxis, future: TimeAxis) -> None:
    """Refuse steps that are missing among the future's, or between the last step and those."""
    (old, new), first = past.comparable(future, as_times=True), 0
    if past.kind == future.kind:
        future, first = past.continued_by(old.append(new).rename(None)), len(old) - 1
    if (skips := gaps(future)[first:]).any():
        before, after = future.index[first + np.argmax(skips) :][:2]
        raise ValueError(
            f"labels= leaves a gap between {past.dim}={show(before)} and {show(after)}, but a "
            "forecast goes one step at a time; forecast every step, and select from the result"
        )


def forecast(
    view: View,
    steps: int,
    labels: Any,
    rho: Rho,
    seed: int | None,
    known: Given,
    draws: int | None = None,
) -> xr.Dataset:
    steps, seed = _checks.whole_number("steps", steps, 1), _checks.seed_or_random(seed)
    if draws is not None:
        draws, view = _checks.whole_number("draws", draws, 1), view.with_draw_dims()
    ds, dim, outline = view.ds, view.time_dim, view.outline
    if not ds.sizes.get(dim):
        raise ValueError(f"a forecast starts from the last step, so {dim!r} must be a dimension")
    if name := outline.free_dynamics:
        raise ValueError(
            f"a non-stationary {view.name} knows nothing about future {name}; fit with "
            "stationary=True"
        )
    kept = {ds.sizes.get("component"), ds.sizes.get("from_component")}
    mixing = any("from_component" in view.variables[x].axes for x in view.variables if x in ds)
    if outline.forward and ("component" not in ds.dims or (mixing and kept != {view.settings.K})):
        raise ValueError("a forecast needs all components; select some after forecasting")
    _check_memory(view, steps, draws)
    axis = _future_axis(view, steps, labels)
    future = view.frame_for(axis).assign_coords(
        {
            "step_observed": (dim, np.zeros(steps, bool)),
            "step_forecast": (dim, np.ones(steps, bool)),
        }
    )
    future, _ = registry.at_new_steps(view, future, Onward(axis), known)
    if not outline.free_scale:
        refuse_needless_rho(view, rho)
    elif rho is None:
        raise unknown_rho(f"{dim}={show(axis.index[0])}")
    else:
        values = checked_rho(rho, future, dim)
        if values.isnull().any():
            raise ValueError("rho= must have a value for every future step")
        sizes = {d: future.sizes[d] for d in (*DRAW, dim) if d in future.dims}
        given = xr.Variable(
            list(sizes), values.variable.set_dims(sizes).values.copy(), {"given": 1}
        )
        future[outline.free_scale] = view.variable(outline.free_scale, given)
    if draws is not None:
        last = ds.isel({dim: [-1]})
        view, future = View(_repeated(last, draws)), _repeated(future, draws)
    if outline.forward:
        future = future.assign(_draw_all(view, outline.forward, steps, seed))
    masks = kept_masks.structural_coords(ds) | _ever_observed(View(ds))
    attrs = {"masks": json.dumps(sorted(masks)), RECORDS_EVER_OBSERVED: 1, "xprgds_format": FORMAT}
    shape = json.dumps([steps, *view.origin.shape[1:]])
    return future.assign_coords(masks).assign_attrs(attrs, forecast_seed=str(seed), shape=shape)


def _ever_observed(view: View) -> dict[str, xr.Variable]:
    """Return the coordinates that record which cells exist."""
    if view.origin.records_ever_observed:
        kept_masks.refuse_dropped(view.ds, EVER_OBSERVED)
        return {x: view.ds.variables[x] for x in view.origin.masks if x.startswith(EVER_OBSERVED)}
    dims = list(dict.fromkeys(map(str, [*view.dims, *view.ds.dims])))
    return kept_masks.to_coords(hidden.never_observed(view), dims, view.ds.variables)


def _repeated(ds: xr.Dataset, draws: int) -> xr.Dataset:
    """Return so many samples in all chains together: some of its own, or each in turn again."""
    have, n = ds.sizes["sample"], math.ceil(draws / ds.sizes["chain"])
    chosen = np.arange(n) % have if n > have else np.arange(n) * have // n
    names = [name for name, x in ds.data_vars.items() if "sample" in x.dims]
    large = [x for x in names if n > have and (ds[x].chunks or ds[x].size * n > _SMALL * have)]
    repeated = ds.drop_vars(large).isel(sample=chosen).assign_coords(sample=np.arange(n))
    for name in large:  # lazily, in chunks of one size, as Zarr needs
        x = ds[name].variable
        size = max(
            i
            for i in range(1, have + 1)
            if not have % i and (i == 1 or i * x.size <= _CHUNK * have)
        )
        data, axis = x.chunk({"sample": size}).data, x.get_axis_num("sample")
        tiled = dask.array.concatenate([data] * math.ceil(n / have), axis)
        repeated[name] = xr.Variable(x.dims, tiled, x.attrs).isel(sample=slice(n))
    return repeated[list(ds.data_vars)].assign_coords(repeated.coords)


def _samples_at_once(ds: xr.Dataset) -> int:
    return max(1, 2**22 // ds.sizes.get("component", 1) ** 2)


def _check_memory(view: View, steps: int, draws: int | None) -> None:
    """Check for room.

    A forecast is lazy, but each chunk has all the steps, and two are drawn at a time.
    """
    ds = view.ds
    chains, samples = (ds.sizes.get(dim, 1) for dim in DRAW)
    samples = math.ceil(draws / chains) if draws else samples
    outputs = len(view.outline.forward.outputs) if view.outline.forward else 0
    per_draw = 8 * outputs * steps * ds.sizes.get("component", 1)
    at_once = min(chains * samples, 2 * min(samples, _samples_at_once(ds)))
    labels = _LABEL_BYTES * (steps + chains * samples)
    advice = "ask for fewer steps or draws, or select fewer samples first"
    _memory.check_room(f"a forecast of {steps:,} steps", at_once * per_draw + labels, advice)


def _numbers(ds: xr.Dataset, dim: str) -> xr.Variable:
    """Return what keys the draws of each chain or sample: its label, or else its position."""
    labels = ds[dim].variable.to_base_variable() if dim in ds.coords or dim in ds.dims else None
    if labels is None:
        return xr.Variable((), 0)
    if labels.dtype.kind in "iu":
        return labels
    return xr.Variable(labels.dims, np.arange(labels.size).reshape(labels.shape))


def _draw_all(view: View, forward: Forward, steps: int, seed: int) -> dict[str, xr.Variable]:
    ds, dim = view.ds, view.time_dim
    variables = [_numbers(ds, d) for d in DRAW]
    for name in forward.inputs:
        x = view[name].isel({dim: -1}, missing_dims="ignore")
        if "from_component" in x.dims:
            x = x.isel(from_component=source_positions(view))
        variables.append(x.variable.to_base_variable())
    cores = [[d for d in ("component", "from_component") if d in x.dims] for x in variables]
    cut = {"chain": 1, "sample": _samples_at_once(ds)}
    outputs = [view.variables[name] for name in forward.outputs]
    drawn = xr.apply_ufunc(
        partial(_draw_one, ds.attrs["settings"], seed, show(ds[dim].values[-1]), steps),
        *(x.chunk({d: cut.get(str(d), -1) for d in x.dims}) for x in variables),
        input_core_dims=cores,
        output_core_dims=[own_dims(output, dim) for output in outputs],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[output.dtype for output in outputs],
        dask_gufunc_kwargs={"output_sizes": {dim: steps}},
    )
    by_name = dict(zip(forward.outputs, drawn if len(outputs) > 1 else [drawn], strict=True))
    return {name: view.variable(name, by_name[name]) for name in view.variables if name in by_name}
