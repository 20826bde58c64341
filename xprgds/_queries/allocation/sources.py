"""Sharing listed cells among the components, by one chain's mean factors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ..._posterior import new_labels
from ..._posterior.hidden import seen_steps
from ..._posterior.schema import DRAW
from ..._posterior.view import View
from ...samplers._allocation.expected import expected_parts, parts_in_documents
from ...samplers._models.outline import DOCUMENT_DISPERSION
from ...samplers._tensor.cells import cell_keys


class Parts(NamedTuple):
    """Distinct cells of a result, in order, with each component's part of their counts."""

    places: np.ndarray  # (axis, cell)
    values: np.ndarray  # (cell, component)

    @classmethod
    def merged(cls, shape: tuple[int, ...], *several: "Parts") -> "Parts":
        index, targets = distinct(np.hstack([x.places for x in several]), shape)
        n = len(targets)
        adding = sparse.csr_array((np.ones(n), (targets, np.arange(n))), (index.shape[1], n))
        return cls(index, adding @ np.vstack([x.values for x in several]))


def distinct(index: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct cells of an index, and the place of each cell among those."""
    keys = cell_keys(index, shape) if shape else np.zeros(index.shape[1], int)
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return index[:, firsts], places


class Sources:
    """The mean factors on the labels of some counts, whose axes are in the order of `dims`.

    A step or a label that the fit lacks gets the mean row, which says nothing of its own.
    """

    def __init__(self, chain: View, da: xr.DataArray, dims: Sequence[str]) -> None:
        self.shape = tuple(da.sizes[dim] for dim in dims)
        self._tables = [_rows(chain, da, dim) for dim in dims]
        mode, self._odds = chain.settings.documents, None
        self.whole_axes = [0, dims.index(mode)] if mode else list(range(len(dims)))
        """Cells that agree along these must be shared together."""
        if mode:
            self._odds = chain[DOCUMENT_DISPERSION].mean(DRAW).values - 1

    def shared(
        self, index: np.ndarray, counts: np.ndarray, targets: np.ndarray, length: int
    ) -> np.ndarray:
        """Return (target, component), where each cell's parts are added to its target."""
        out, counts = np.zeros((length, self._tables[0].shape[1])), counts.astype(float)
        if self._odds is None:
            expected_parts(*_stacked(self._tables, index), counts, targets, out)
            return out
        own, words = self.whole_axes, [a for a in range(len(index)) if a not in self.whole_axes]
        order = np.argsort(cell_keys(index[own + words], tuple(self.shape[a] for a in own + words)))
        index, counts, targets = index[:, order], counts[order], targets[order]
        starts = np.flatnonzero(np.diff(index[own], prepend=-1).any(axis=0))
        shapes = math.prod(self._tables[a][index[a, starts]] for a in own) / self._odds
        # Given n, the mean of w is m + n over the prior's rate plus the weight of the words.
        first, *others = (self._tables[axis] for axis in words)
        rates = 1 / self._odds + math.prod(table.sum(axis=0) for table in (first, *others))
        rows, factors = _stacked([first / rates, *others], index[words])
        edges = np.append(starts, len(counts))
        parts_in_documents(rows, factors, counts, targets, edges, shapes, out)
        return out


def _rows(chain: View, da: xr.DataArray, dim: str) -> np.ndarray:
    """Return the mean factors of the counts' labels along a dimension, as (label, component)."""
    if dim not in chain.dims:  # dated documents, which all have their step's mean
        return np.broadcast_to(1.0, (da.sizes[dim], chain.ds.sizes["component"]))
    if dim == chain.time_dim:
        table = _mean_rates(chain)
        usual = table[seen_steps(chain).values].mean(axis=0)
    else:
        table = chain.mean_factor(dim)
        usual = np.full(table.shape[1], 1 / len(table))
    places = new_labels.places_in(chain, da, dim, may_be_new=dim == chain.settings.documents)
    is_known = (places >= 0) & (table.max(axis=1)[places] > 0)
    if dim not in (chain.time_dim, chain.settings.documents):
        usual = usual * 1e-6  # since an unknown word is no part of the vocabulary's weight
    return np.where(is_known[:, None], table[places], usual)


def _mean_rates(chain: View) -> np.ndarray:
    rates = math.prod((chain[name] for name in chain.outline.terms), start=chain.step_exposure())
    return rates.mean(DRAW).transpose(chain.time_dim, "component").values


def _stacked(tables: Sequence[np.ndarray], index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's rows in one table, whose products neither overflow nor all become 0."""
    rows, parts, floor = [], list[np.ndarray](), 1e-280 ** (1 / len(tables))
    for table, places in zip(tables, index, strict=True):
        first, last = places.min(initial=len(table) - 1), places.max(initial=0)
        rows.append(places - first + sum(map(len, parts)))
        part = table[first : last + 1]
        parts.append(np.maximum(part / (part.max(axis=1, keepdims=True) + 1e-300), floor))
    return np.ascontiguousarray(np.transpose(rows), np.int64), np.concatenate(parts)
