"""Expected and drawn counts, as lazy arrays that select before they multiply."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from .... import _checks
from ...._arguments import Dims, Indexers, Rho, as_list
from ...._posterior import hidden
from ...._posterior.records import DOCUMENTS_PER_STEP
from ...._posterior.schema import STEP_FLAGS
from ...._posterior.view import View
from ....samplers._likelihoods import Likelihood
from ....samplers._models.outline import DOCUMENT_DISPERSION
from .products import over_visible_cells, own_dims, product


class SampleSelection:
    """μ for some cells, summed over as many dimensions as the likelihood allows beforehand."""

    def __init__(
        self,
        view: View,
        selection: Indexers,
        sum_over: Dims,
        rho: Rho,
        masked: str | None,
        all_draws: bool = False,
    ) -> None:
        """Select the cells.

        With `all_draws`, a chunk has few enough cells for all their draws to be gathered.
        """
        self.view, self._all_draws = view.select(selection), all_draws
        phi = [self.view[f"phi_{mode}"] for mode in view.modes]
        self._factors = [self.view.component_rates(rho).rename(view.time_dim), *phi]
        self._likelihood, self._later = self.view.likelihood(), as_list(sum_over)
        allowed = tuple(dict.fromkeys(dim for x in self._factors for dim in own_dims(x)))
        if not set(self._later) <= set(allowed) or len(set(self._later)) < len(self._later):
            raise ValueError(f"sum_over must name some of {allowed}, but is {sum_over!r}")
        exposure = self.view.cell_exposure()
        self._weights = [] if exposure is None else [exposure.compute()]  # of the cells
        self._sum_in_factors(hidden.left_out(view, selection, masked))
        self._mu = self._multiply(apart=False)

    def _can_be_summed_early(self, dim: Hashable, left_out: list[pd.DataFrame]) -> bool:
        """Return whether the factors can take the sum.

        Counts that share a dispersion add up to one of the same kind, but presences do not.
        """
        first, *others = (x for x in self._factors if dim in x.dims)
        if others or self._likelihood.largest or any(dim in x.dims for x in self._weights):
            return False
        return own_dims(first) == [dim] or not any(dim in table for table in left_out)

    def _sum_in_factors(self, left_out: list[pd.DataFrame]) -> None:
        """Sum over what needs no visit to the cells, and leave these cells out."""
        early = [dim for dim in self._later if self._can_be_summed_early(dim, left_out)]
        self._later = [dim for dim in self._later if dim not in early]
        in_sums = []
        for table in left_out:
            if any(dim in table for dim in early):
                in_sums.append(table)
            elif table.columns.empty:
                self._weights.append(xr.Variable((), 0.0))
            elif "component" in table:  # labels that were selected for each component
                self._factors.append(self._over_visible_cells([table], []))
            else:
                self._weights.append(self._over_visible_cells([table], []).variable)
        uneven = [dim for dim in early if any(dim in table for table in in_sums)]
        if uneven:
            sums = self._over_visible_cells(in_sums, uneven)
            merged = [x for x in self._factors if set(x.dims) & set(uneven)]
            sums.name = next((x.name for x in merged if self._is_of_documents(x)), None)
            self._factors = [x for x in self._factors if not set(x.dims) & set(uneven)] + [sums]
        for dim in (dim for dim in early if dim not in uneven):
            self._factors = [
                x.sum([dim], skipna=False) if dim in x.dims else x for x in self._factors
            ]

    def _over_visible_cells(
        self, left_out: list[pd.DataFrame], summed: list[Hashable]
    ) -> xr.DataArray:
        sizes = self.view.ds.sizes
        kept = {dim: sizes[dim] for table in left_out for dim in table if dim not in summed}
        dims = [*kept, *summed]
        factors = [x for dim in summed for x in self._factors if dim in x.dims]
        sets = hidden.as_sets(left_out, dims, [sizes[dim] for dim in dims])
        return over_visible_cells(factors, kept, sets)

    def _is_of_documents(self, factor: xr.DataArray) -> bool:
        return factor.name in (self.view.time_dim, f"phi_{self.view.settings.documents}")

    def _with_own_activations(self, seed: int) -> list[xr.DataArray]:
        """Return the factors, with draws of w in place of the documents' means.

        Gammas of one scale add up to a gamma, so a sum over documents takes one draw.
        """
        means = [x for x in self._factors if self._is_of_documents(x)]
        mu = product(means, self._not_labels, apart=True, all_draws=False)
        odds = self.view[DOCUMENT_DISPERSION].variable.set_dims(mu.dims).values - 1
        cut = [c if n > 1 else (1,) for c, n in zip(mu.data.chunks, odds.shape, strict=True)]
        scales = dask.array.from_array(odds, tuple(cut), name=False)
        drawn = dask.array.map_blocks(
            partial(_draw_gammas, seed), mu.data, scales, meta=mu.data._meta
        )
        return [
            mu.copy(deep=False, data=drawn),
            *(x for x in self._factors if not self._is_of_documents(x)),
        ]

    @property
    def _not_labels(self) -> set[str]:
        return {*STEP_FLAGS, DOCUMENTS_PER_STEP, *self.view.settings.term_coords}

    def _multiply(self, apart: bool, factors: list[xr.DataArray] | None = None) -> xr.DataArray:
        mu = product(factors or self._factors, self._not_labels, apart, self._all_draws)
        for weights in self._weights:
            chunks = {dim: mu.chunksizes[dim] for dim in weights.dims}
            mu = mu * (weights.chunk(chunks) if weights.chunks else weights)
        return mu

    def _finish(self, values: xr.DataArray, name: str) -> xr.DataArray:
        return (values.sum(self._later, skipna=False) if self._later else values).rename(name)

    def _parameters(self, mu: xr.DataArray) -> list[dask.array.Array]:
        """Return the likelihood's variables, in shapes that broadcast against μ."""
        parameters = []
        for variable in self._likelihood.values().values():
            x = variable.variable.set_dims(mu.dims).values
            cut = [c if n > 1 else (1,) for c, n in zip(mu.data.chunks, x.shape, strict=True)]
            parameters.append(dask.array.from_array(x, tuple(cut), name=False))
        return parameters

    def rate(self) -> xr.DataArray:
        mean = self.view.likelihood_type(*self._parameters(self._mu)).mean(self._mu.data)
        return self._finish(self._mu.copy(deep=False, data=mean), "rate")

    def contributions(self) -> xr.DataArray:
        """Share the mean among the components as they share μ."""
        mu = self._multiply(apart=True)
        likelihood, total = self.view.likelihood_type(*self._parameters(mu)), mu.data
        if likelihood.largest and "component" in mu.dims:
            total = dask.array.maximum(total.sum(axis=-1, keepdims=True), 1e-300)
            parts = mu.data * (likelihood.mean(total) / total)
        else:
            parts = likelihood.mean(total)
        parts = self._finish(mu.copy(deep=False, data=parts), "contribution")
        return parts.assign_attrs(long_name="expected count")

    def predict(self, seed: int | None, documents_seed: int | None = None) -> xr.DataArray:
        seed = _checks.seed_or_random(seed)
        draw = partial(_draw, self.view.likelihood_type, seed)
        mu = self._mu
        if self.view.settings.documents is not None:
            factors = self._with_own_activations(seed if documents_seed is None else documents_seed)
            mu = self._multiply(False, factors).transpose(*mu.dims)
        meta = np.empty((0,) * mu.ndim, np.int64)
        counts = dask.array.map_blocks(
            draw, mu.data, *self._parameters(mu), dtype=np.int64, meta=meta
        )
        return self._finish(mu.copy(deep=False, data=counts), "count").assign_attrs(seed=str(seed))


def _draw_gammas(seed: int, means: np.ndarray, odds: np.ndarray, block_id: Any = ()) -> np.ndarray:
    rng = np.random.default_rng(np.random.SeedSequence([seed, 1], spawn_key=block_id))
    return np.asarray(rng.gamma(means / odds, odds))


def _draw(
    kind: type[Likelihood], seed: int, mu: np.ndarray, *parameters: Any, block_id: Any = ()
) -> np.ndarray:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=block_id))
    return kind(*parameters).draw(rng, mu)
