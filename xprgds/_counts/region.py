"""Finding the cells to score: held out by some mask, and known to all.

Zeros under masks over only some of the dimensions can be too many to visit. Then a sample of them
stands in, drawn in proportion to their rates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..samplers._allocation.impute import HiddenSets
from ..samplers._likelihoods import Likelihood
from ..samplers._tensor.cells import CellSet, among, cell_keys, covered
from .chunks import Box, column, nonzeros, unique_cells
from .counts import value_rules
from .masks import Mask, hidden, hidden_cells, split_steps
from .pieces import cut
from .reading import each_chunks
from .scan import ambiguous_nan, checked_counts, data_chunk

_BATCH = 2**18


@dataclass(frozen=True)
class Cells:
    index: np.ndarray
    values: np.ndarray
    sampled: bool = False


def _inside(cells: CellSet, box: Box) -> np.ndarray:
    return cells.index[:, box.transpose(cells.axes).holds(cells.index)]


def _expand(cells: CellSet, box: Box) -> Iterator[np.ndarray]:
    """Every cell of the box that the set stands for."""
    own = _inside(cells, box)
    free = [axis for axis in range(len(box.shape)) if axis not in cells.axes]
    for others in box.transpose(free).cells() if own.size else ():
        step = max(1, _BATCH // others.shape[1])
        for part in np.split(own, range(step, own.shape[1], step), axis=1):
            index = np.empty((len(box.shape), part.shape[1], others.shape[1]), np.int64)
            index[list(cells.axes)], index[free] = part[:, :, None], others[:, None, :]
            yield index.reshape(len(box.shape), -1)


class Region:
    """The held-out, known cells of an array whose axes are in the posterior's order."""

    def __init__(
        self,
        da: xr.DataArray,
        dims: Sequence[str],
        masks: list[Mask],
        nan: str,
        likelihood: type[Likelihood],
    ) -> None:
        self._da, self.shape = da, tuple(da.sizes[dim] for dim in dims)
        self._full = [mask for mask in masks if mask.variable.ndim == da.ndim]
        self.held, self._unknown = (
            [hidden_cells(m, dims) for m in masks if m.variable.ndim < da.ndim and m.kind == kind]
            for kind in ("heldout", "observed")
        )
        self._rules = value_rules(da, dims, nan, likelihood)
        # By step: cells under `held` that turned out to be something other than a plain zero.
        self._exceptions = np.zeros(self.shape[0])

    def size(self, steps: np.ndarray) -> float:
        """The number of cells at some steps that `held` covers and no like mask makes unknown."""
        rows = [steps[:, None].astype(float), *(np.ones((n, 1)) for n in self.shape[1:])]
        both, unknown = HiddenSets(self.held + self._unknown), HiddenSets(self._unknown)
        return float((both.mass(rows) - unknown.mass(rows))[0])

    def steps(self) -> np.ndarray:
        """The steps that may have a held-out cell."""
        found = np.zeros(self.shape[0], bool)
        for cells in self.held:
            found[cells.index[0] if cells.axes[0] == 0 else slice(None)] = True
        found |= any(mask.hides for mask in self._full)
        return found & ~split_steps(self._unknown, self.shape)[0]

    def unvisited_zeros(self, steps: np.ndarray) -> float:
        """After a `walk` with points, the number of zeros that they stand for."""
        return self.size(steps) - self._exceptions[steps].sum()

    def walk(self, points: list[np.ndarray] | None) -> Iterator[Cells]:
        """All cells; or, given points drawn from each of `held`, those in place of its zeros."""
        companions = [mask.variable.transpose(*self._da.dims) for mask in self._full]
        anywhere = any(mask.hides for mask in self._full)
        wanted = []
        for piece in cut(self._da.variable, companions, skip_zeros=False):
            box = piece.box.transpose(self._rules.order)
            if anywhere or any(_inside(cells, box).size for cells in self.held):
                wanted.append(piece)
        for piece, chunks in zip(wanted, each_chunks(wanted), strict=True):
            yield from self._walk_piece(piece.box.transpose(self._rules.order), chunks, points)

    def _walk_piece(
        self, box: Box, chunks: Sequence[Any], points: list[np.ndarray] | None
    ) -> Iterator[Cells]:
        rules = self._rules
        chunk, doubt = data_chunk(rules, box, chunks[0])
        hiders = [
            hidden(c, rules.order, m.hides) for c, m in zip(chunks[1:], self._full, strict=True)
        ]
        for part, found in nonzeros([chunk, *hiders]):
            (index, values), *lists = [(cells + column(box.start), v) for cells, v in found]
            held, unknown = (
                unique_cells(
                    [i for (i, _), m in zip(lists, self._full, strict=True) if m.kind == kind],
                    self.shape,
                )
                for kind in ("heldout", "observed")
            )
            wanted = self._in(index, held) | covered(self.held, index)
            wanted &= ~(self._in(index, unknown) | covered(self._unknown, index))
            index, values, nan = index[:, wanted], values[wanted], np.isnan(values[wanted])
            if doubt and nan.any():
                raise ambiguous_nan(index[:, np.argmax(nan)], doubt)
            yield Cells(index[:, ~nan], checked_counts(index[:, ~nan], values[~nan], rules))

            not_zero = unique_cells(
                [index[:, ~nan] if rules.nan == "zero" else index, unknown], self.shape
            )
            zeros = held[:, ~(self._in(held, not_zero) | covered(self._unknown, held))]
            yield Cells(zeros, np.zeros(zeros.shape[1], np.int64))
            done = unique_cells([not_zero, held], self.shape)
            counted = covered(self.held, done) & ~covered(self._unknown, done)
            self._exceptions += np.bincount(done[0, counted], minlength=self.shape[0])
            corner = tuple(a + b for a, b in zip(box.start, part.start, strict=True))
            yield from self._zeros(part._replace(start=corner), done, points)

    def _zeros(
        self, box: Box, done: np.ndarray, points: list[np.ndarray] | None
    ) -> Iterator[Cells]:
        for j, cells in enumerate(self.held):
            for index in (
                _expand(cells, box) if points is None else [points[j][:, box.holds(points[j])]]
            ):
                index = index[
                    :, ~(self._in(index, done) | covered(self.held[:j] + self._unknown, index))
                ]
                yield Cells(index, np.zeros(index.shape[1], np.int64), points is not None)

    def _in(self, index: np.ndarray, cells: np.ndarray) -> np.ndarray:
        return among(cell_keys(index, self.shape), cell_keys(cells, self.shape))


def batched(walk: Iterator[Cells]) -> Iterator[Cells]:
    """Regroup cells into large batches, since every batch reads every sample."""
    waiting: dict[bool, list[Cells]] = {False: [], True: []}

    def flush(sampled: bool) -> Cells:
        parts, waiting[sampled] = waiting[sampled], []
        index = np.concatenate([part.index for part in parts], axis=1)
        return Cells(index, np.concatenate([part.values for part in parts]), sampled)

    for cells in walk:
        if len(cells.values):
            waiting[cells.sampled].append(cells)
            if sum(len(part.values) for part in waiting[cells.sampled]) >= _BATCH:
                yield flush(cells.sampled)
    yield from (flush(sampled) for sampled in (False, True) if waiting[sampled])
