"""Expected and drawn counts, as lazy arrays that select before they multiply."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import dask.array
import numpy as np
import xarray as xr

from ... import _checks
from ..._arguments import Dims, Indexers, Rho, as_list
from ..._counts.chunks import grow
from ...samplers._likelihoods import Likelihood
from ..schema import DRAW, STEP_FLAGS, is_mask
from ..view import View
from . import masked
from .history_selection import HistorySelection

_CHUNK_CELLS = 2**21


def _contract(subscripts: list[list[int]], out: list[int], *blocks: np.ndarray) -> np.ndarray:
    operands = [x for pair in zip(blocks, subscripts, strict=True) for x in pair]
    return np.asarray(np.einsum(*operands, out, optimize="greedy"))


def _chunks_with_all_draws(sizes: Mapping[Any, int]) -> dict[Any, int]:
    """They fill time before the modes, so that a chunk of φ is used as seldom as can be."""
    draws = {dim: max(1, sizes[dim]) for dim in DRAW if dim in sizes}
    others = [dim for dim in sizes if dim not in DRAW][::-1]
    steps = grow(
        tuple(max(1, sizes[dim]) for dim in others), _CHUNK_CELLS // math.prod(draws.values())
    )
    return draws | dict(zip(others, steps, strict=True))


def _product(
    operands: list[xr.DataArray], without: set[str], apart: bool, all_draws: bool
) -> xr.DataArray:
    """Summed over k, unless `apart`. Unlike `xr.dot`, it takes no time however large the result."""
    if not apart:
        operands = [x if "component" in x.dims else x.expand_dims("component") for x in operands]
    sizes = {dim: n for x in operands for dim, n in x.sizes.items() if apart or dim != "component"}
    dims = sorted(
        sizes, key=lambda dim: {"chain": -2, "sample": -1, "component": 1}.get(str(dim), 0)
    )
    steps = grow(tuple(max(1, sizes[dim]) for dim in dims), _CHUNK_CELLS)
    chunks = _chunks_with_all_draws(sizes) if all_draws else dict(zip(dims, steps, strict=True))
    if "sample" in chunks:  # so that a lazy posterior is not loaded at once for a small result
        per_sample = sum(x.size // max(1, sizes["sample"]) for x in operands)
        chunks["sample"] = min(chunks["sample"], max(1, 4 * _CHUNK_CELLS // max(1, per_sample)))
    number = {dim: i for i, dim in enumerate(dict.fromkeys([*dims, "component"]))}
    subscripts, out = [[number[dim] for dim in x.dims] for x in operands], list(range(len(dims)))
    arguments: list[Any] = []
    for x, own in zip(operands, subscripts, strict=True):
        cut = tuple(chunks.get(dim, -1) for dim in x.dims)
        lazy = x.data.rechunk(cut) if x.chunks else dask.array.from_array(x.values, cut, name=False)
        arguments += [lazy, own]
    meta = np.empty((0,) * len(dims))
    data = dask.array.blockwise(
        partial(_contract, subscripts, out),
        out,
        *arguments,
        concatenate=True,
        align_arrays=False,
        meta=meta,
        dtype=float,
    )
    coords = {
        name: coord.variable
        for x in operands
        for name, coord in x.coords.items()
        if (apart or "component" not in coord.dims) and not (is_mask(name) or name in without)
    }
    return xr.DataArray(data, coords, dims)


class Selection:
    """μ for some cells, summed over as many dimensions as the likelihood allows beforehand."""

    def __init__(
        self,
        view: View,
        indexers: Indexers | None,
        labels: Mapping[str, object],
        sum_over: Dims,
        rho: Rho,
        choice: str | None = "keep",
        all_draws: bool = False,
    ) -> None:
        """`choice` says what becomes of masked cells, unless the labels do.

        With `all_draws`, a chunk has few enough cells for all their draws to be gathered.
        """
        selection, self._all_draws = merged(indexers, labels), all_draws
        choice = masked.taken_from(view, selection) or choice
        self.view = view = view.select(selection)
        operands = [
            view.component_rates(rho),
            *(view.need(f"phi_{m}", "a rate") for m in view.modes),
        ]
        self._likelihood = view.likelihood()
        self._later = as_list(sum_over)
        allowed = [dim for x in operands for dim in x.dims if dim not in (*DRAW, "component")]
        if not set(self._later) <= set(allowed) or len(set(self._later)) < len(self._later):
            raise ValueError(
                f"sum_over must name some of {tuple(dict.fromkeys(allowed))}, but is {sum_over!r}"
            )
        # Counts that share a dispersion add up to one of the same kind; presences do not.
        exposure = view.cell_exposure()
        for mask in masked.weights(view, choice, self._later):
            exposure = mask if exposure is None else exposure * mask
        allowed += [] if exposure is None else exposure.dims
        for dim in (
            [] if self._likelihood.largest else [d for d in self._later if allowed.count(d) == 1]
        ):
            operands = [x.sum([dim], skipna=False) if dim in x.dims else x for x in operands]
            self._later.remove(dim)
        self._operands, self._exposure = operands, exposure
        self._mu = self._multiply(apart=False)

    def _multiply(self, apart: bool) -> xr.DataArray:
        without = {*STEP_FLAGS, *self.view.settings.term_coords}
        mu = _product(self._operands, without, apart, self._all_draws)
        return mu if self._exposure is None else mu * self._exposure.compute()

    def _finish(self, values: xr.DataArray, name: str) -> xr.DataArray:
        return (values.sum(self._later, skipna=False) if self._later else values).rename(name)

    def _parameters(self, mu: xr.DataArray) -> list[dask.array.Array]:
        """The likelihood's variables, in shapes that broadcast against μ."""
        found = []
        for variable in self._likelihood.values().values():
            x = variable.variable.set_dims(mu.dims).values
            cut = [c if n > 1 else (1,) for c, n in zip(mu.data.chunks, x.shape, strict=True)]
            found.append(dask.array.from_array(x, tuple(cut), name=False))
        return found

    def rate(self) -> xr.DataArray:
        mean = self.view.likelihood_type(*self._parameters(self._mu)).mean(self._mu.data)
        return self._finish(self._mu.copy(deep=False, data=mean), "rate")

    def contributions(self) -> xr.DataArray:
        """Where the mean is not linear in μ, the components share it as they share μ."""
        mu = self._multiply(apart=True)
        likelihood, total = self.view.likelihood_type(*self._parameters(mu)), mu.data
        if likelihood.largest and "component" in mu.dims:
            total = dask.array.maximum(total.sum(axis=-1, keepdims=True), 1e-300)
            parts = mu.data * (likelihood.mean(total) / total)
        else:
            parts = likelihood.mean(total)
        parts = self._finish(mu.copy(deep=False, data=parts), "contribution")
        return parts.assign_attrs(long_name="expected count")

    def predict(self, seed: int | None) -> xr.DataArray:
        seed = _checks.seed_or_random(seed)
        draw = partial(_draw, self.view.likelihood_type, seed)
        meta = np.empty((0,) * self._mu.ndim, np.int64)
        counts = dask.array.map_blocks(
            draw, self._mu.data, *self._parameters(self._mu), dtype=np.int64, meta=meta
        )
        return self._finish(self._mu.copy(deep=False, data=counts), "count").assign_attrs(
            seed=str(seed)
        )


def select(
    view: View,
    selection: Indexers,
    sum_over: Dims,
    rho: Rho,
    choice: str | None = None,
    purpose: Literal["rates", "counts", "quantiles"] = "rates",
) -> Selection | HistorySelection:
    """A label that was never observed warns if it is asked for, or its counts are forecast."""
    found: Selection | HistorySelection
    if view.origin.has_history:
        found = HistorySelection(view, dict(selection), sum_over, rho, choice)
    else:
        found = Selection(view, selection, {}, sum_over, rho, choice, purpose == "quantiles")
    chosen = choice or masked.taken_from(view, dict(selection))
    if not (chosen or set(as_list(sum_over)) & set(view.modes)):  # a total has warned already
        forecast = purpose != "rates" and view.origin.is_forecast
        masked.warn_of_unseen(found.view, view.modes if forecast else selection)
    return found


def contributions(view: View, selection: Indexers, sum_over: Dims, rho: Rho) -> xr.DataArray:
    """Where the mean is not linear in μ, a component's part depends on all the others."""
    if view.origin.has_history:
        return select(view, selection, sum_over, rho).contributions()
    later = {"component"} & selection.keys() if view.likelihood_type.largest else set()
    cells = {dim: labels for dim, labels in selection.items() if dim not in later}
    parts = Selection(view, cells, {}, sum_over, rho, None).contributions()
    return parts.sel({dim: selection[dim] for dim in later})


def merged(indexers: Indexers | None, labels: Mapping[str, object]) -> dict[Any, Any]:
    if indexers is not None and not isinstance(indexers, Mapping):
        raise TypeError(f"select by keyword or with a dictionary, not with {indexers!r}")
    return {**(indexers or {}), **labels}


def _draw(
    kind: type[Likelihood], seed: int, mu: np.ndarray, *parameters: Any, block_id: Any = ()
) -> np.ndarray:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=block_id))
    return kind(*parameters).draw(rng, mu)
