"""The rates and counts of a forecast with history, as lazy arrays."""

import math
import uuid
from collections.abc import Callable, Sequence
from functools import partial

import dask.array
import numpy as np
import xarray as xr

from .... import _checks
from ...._arguments import Dims, Indexers, as_list
from ...._counts.chunks import grow
from ...._labels import plain_indexer
from ...._posterior import hidden
from ...._posterior.schema import DRAW, STEP_FLAGS, is_mask
from ...._posterior.view import View
from . import layout
from .futures import Futures
from .moments import Moments

_CHUNK_VALUES = 2**20

Make = Callable[[np.ndarray, Sequence[np.ndarray]], np.ndarray]  # from a block's sums and places


def _block(moments: Moments, draws: tuple[int, ...], make: Make, *places: np.ndarray) -> np.ndarray:
    places = places[1:]  # the first stands for the steps
    values = make(moments.over(places), places)
    return values.reshape(*draws, moments.shape[0], *map(len, places), *values.shape[3:])


class FutureSelection:
    """Some cells of the futures, or sums of them. A chunk has all futures and all steps."""

    def __init__(self, view: View, selection: Indexers, sum_over: Dims, masked: str | None) -> None:
        dim = view.time_dim
        selected, self._summed = view.select(selection), as_list(sum_over)
        steps = selected.ds["step_observed"].dims
        allowed = tuple(dict.fromkeys([*steps, *sum(layout.mode_dims(selected), ())]))
        if not set(self._summed) <= set(allowed) or len(set(self._summed)) < len(self._summed):
            raise ValueError(f"sum_over must name some of {allowed}, but is {sum_over!r}")
        # Components, and steps that go point by point with labels, are selected from the result.
        late = ["component"] if steps in ((), (dim,)) else ["component", dim]
        zone = view.ds[dim].attrs.get("timezone") if dim in view.ds.coords else None
        self._later = {x: plain_indexer(selection[x], zone) for x in late if x in selection}
        selection = {k: x for k, x in selection.items() if k not in late}
        left_out = hidden.left_out(view, selection, masked)
        self.view = view = view.select(selection)
        weight = view.exposure()
        on = list(dict.fromkeys(sum(layout.mode_dims(view), ())))
        self._kept = [x for x in on if x not in self._summed or x in steps]
        summed = [x for x in on if x not in self._kept]
        visited = [x for x in summed if weight is not None and x in weight.dims]
        self._drawn = Futures(view, math.prod(view.ds.sizes[x] for x in summed)).loaded()
        self._moments = Moments(view, [*self._kept, *visited], weight, left_out)

    def _lazy(self, make: Make, dtype: type, apart: bool = False) -> xr.DataArray:
        ds, dim, draws = self.view.ds, self.view.time_dim, self._drawn.levels.shape
        (T, *shape), K = self._moments.shape[: 1 + len(self._kept)], self._moments.width - 1
        each = T * (math.prod(draws) * K if apart else max(math.prod(draws), K))
        chunks = grow(tuple(max(1, n) for n in shape), _CHUNK_VALUES // max(each, 1))
        dims = [*DRAW, dim, *self._kept, *(["component"] if apart else [])]
        places = [
            dask.array.arange(n, chunks=c) for n, c in zip([T, *shape], [-1, *chunks], strict=True)
        ]
        data = dask.array.blockwise(
            partial(_block, self._moments, draws, make),
            tuple(range(len(dims))),
            *(x for axis, along_axis in enumerate(places, 2) for x in (along_axis, (axis,))),
            new_axes=dict(enumerate(draws)) | ({len(dims) - 1: K} if apart else {}),
            name=f"forecast-{uuid.uuid4().hex}",
            meta=np.empty((0,) * len(dims), dtype),
            dtype=dtype,
        )
        along_axis = {*STEP_FLAGS, *self.view.settings.term_coords, *layout.names(self.view.modes)}
        coords = {
            name: x.variable
            for name, x in ds.coords.items()
            if set(x.dims) <= set(dims) and not (name in along_axis or is_mask(name))
        }
        dropped = {x: 0 for x in (*DRAW, dim) if x not in ds.dims}
        result = xr.DataArray(xr.Variable(dims, data).isel(dropped), coords).sel(self._later)
        return (
            result.sum(summed)
            if (summed := [x for x in self._summed if x in result.dims])
            else result
        )

    def _parts(self) -> xr.DataArray:
        return self._lazy(lambda sums, _: self._drawn.parts(sums), float, apart=True)

    def rate(self) -> xr.DataArray:
        if "component" in self._later:
            parts = self._parts()
            return parts.sum({"component"} & set(parts.dims)).rename("rate")
        return self._lazy(lambda sums, _: self._drawn.rates(sums), float).rename("rate")

    def contributions(self) -> xr.DataArray:
        return self._parts().rename("contribution").assign_attrs(long_name="expected count")

    def predict(self, seed: int | None, documents_seed: int | None = None) -> xr.DataArray:
        if "component" in self._later:
            raise ValueError("a forecast with history has no counts by component, only rates")
        seed = _checks.seed_or_random(seed)

        def draw(sums: np.ndarray, places: Sequence[np.ndarray]) -> np.ndarray:
            corner = tuple(int(x[0]) for x in places if len(x))
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=corner))
            return self._drawn.counts(rng, sums, self._moments.noisy_over(places))

        return self._lazy(draw, np.int64).rename("count").assign_attrs(seed=str(seed))
