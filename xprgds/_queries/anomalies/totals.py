"""Reading the counts as totals over some modes, with what the chains expect in their known cells.

A single cell is a total over no mode.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._counts.blocks import make_cells
from ..._counts.chunks import Box, column, nonzeros, unique_cells
from ..._counts.masks import Mask, hidden, hidden_cells
from ..._counts.pieces import Piece, cut
from ..._counts.reading import each_chunks
from ..._counts.scan import Rules, ambiguous_nan, checked_counts, data_chunk
from ...samplers._tensor.cells import Factors, among, cell_keys, covered
from ...samplers._tensor.exposure import Exposure
from ...samplers._tensor.rates import log_rates
from .expectation import Expectation

_AT_ONCE = 2**18


class Sums(NamedTuple):
    """Rows of values for some distinct totals, in the order of their `cell_keys`."""

    places: np.ndarray  # an index
    values: np.ndarray

    @classmethod
    def of(cls, parts: Sequence["Sums"], shape: tuple[int, ...]) -> "Sums":
        index, values = (np.concatenate(x, axis=1) for x in zip(*parts, strict=True))
        _, first, place = np.unique(cell_keys(index, shape), return_index=True, return_inverse=True)
        return cls(index[:, first], np.array([np.bincount(place, x, len(first)) for x in values]))

    def at(self, index: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        own, keys = cell_keys(self.places, shape), cell_keys(index, shape)
        found, values = among(keys, own), np.zeros((len(self.values), len(keys)))
        values[:, found] = self.values[:, np.searchsorted(own, keys[found])]
        return values


class Coverage(NamedTuple):
    """Of some totals. Each but `cells` is (chain, total), and is a sum of fitted latent rates."""

    cells: np.ndarray  # how many are known
    known: np.ndarray  # over those, with their exposure
    present: np.ndarray  # likewise, after each is cut to the likelihood's largest value
    seen: np.ndarray  # over those that the fit saw
    whole: np.ndarray  # over all cells, at an exposure of 1


class Stretch(NamedTuple):
    """A box of totals that is read to its end."""

    box: Box
    counts: Sums  # of the known cells, and of those that the fit saw
    holes: Sums  # what single cells take away from the coverage


class Totals:
    """Over all axes but those that are `kept`, which start with time."""

    def __init__(
        self,
        da: xr.DataArray,
        rules: Rules,
        masks: list[Mask],
        exposure: Exposure | None,
        chains: list[Expectation],
        kept: list[int],
    ) -> None:
        self._da, self._rules, self._exposure = da, rules, exposure
        self._chains, self._kept, self._zeros = chains, kept, False
        self._first_nan: np.ndarray | None = None
        self.shape, dims = tuple(rules.shape[a] for a in kept), [da.dims[a] for a in rules.order]
        self._full = [mask for mask in masks if mask.variable.ndim == da.ndim]
        partial = [(m.kind, hidden_cells(m, dims)) for m in masks if m.variable.ndim < da.ndim]
        self._unknown, self._unseen = (
            [cells for own, cells in partial if own == kind and len(cells)]
            for kind in ("observed", "heldout")
        )
        # The other axes are summed in the factors, without a visit to their cells.
        uneven = [axis for cells in (*self._unknown, *self._unseen) for axis in cells.axes]
        uneven += range(da.ndim) if rules.likelihood.largest else exposure.axes if exposure else ()
        self._visited = sorted({*uneven} - {*kept})

    def read(self) -> Iterator[Stretch]:
        companions = [mask.variable.transpose(*self._da.dims) for mask in self._full]
        groups: dict[Box, list[Piece]] = defaultdict(list)
        for piece in cut(self._da.variable, companions, skip_zeros=False):
            groups[piece.box.transpose(self._rules.order).transpose(self._kept)].append(piece)
        for box, pieces in groups.items():
            found: list[tuple[Sums, Sums]] = []
            for piece, chunks in zip(pieces, each_chunks(pieces), strict=True):
                found += self._read_piece(piece.box.transpose(self._rules.order), chunks)
                counts, holes = (Sums.of(parts, self.shape) for parts in zip(*found, strict=True))
                found = [(counts, holes)]
            yield Stretch(box, counts, holes)
        if self._rules.nan == "auto" and self._first_nan is not None and not self._zeros:
            raise ambiguous_nan(self._first_nan, "the array has NaN but not a single 0")

    def _read_piece(self, box: Box, chunks: Sequence[Any]) -> Iterator[tuple[Sums, Sums]]:
        rules, kinds = self._rules, [mask.kind for mask in self._full]
        chunk, doubt = data_chunk(rules, box, chunks[0])
        hiders = [
            hidden(c, rules.order, m.hides) for c, m in zip(chunks[1:], self._full, strict=True)
        ]
        for part, found in nonzeros([chunk, *hiders]):
            (index, values), *lists = [(cells + column(box.start), v) for cells, v in found]
            unknown, unseen = (
                unique_cells(
                    [x for (x, _), own in zip(lists, kinds, strict=True) if own == kind],
                    rules.shape,
                )
                for kind in ("observed", "heldout")
            )
            self._zeros |= len(values) < math.prod(part.shape)
            known = ~(self._in(index, unknown) | covered(self._unknown, index))
            index, values, nan = index[:, known], values[known], np.isnan(values[known])
            if nan.any() and self._first_nan is None:
                self._first_nan = index[:, np.argmax(nan)]
            if doubt and nan.any():
                raise ambiguous_nan(index[:, np.argmax(nan)], doubt)
            if rules.nan != "zero":
                unknown = unique_cells([unknown, index[:, nan]], rules.shape)
            index, y = index[:, ~nan], checked_counts(index[:, ~nan], values[~nan], rules)
            seen = ~(self._in(index, unseen) | covered(self._unseen, index))
            holes = unique_cells([unknown, unseen], rules.shape)
            lost = self._measure(dict(enumerate(holes)))
            lost[: 1 + 2 * len(self._chains), ~self._in(holes, unknown)] = 0
            yield Sums(index[self._kept], np.array([y, y * seen])), Sums(holes[self._kept], lost)

    def _in(self, index: np.ndarray, cells: np.ndarray) -> np.ndarray:
        return among(cell_keys(index, self._rules.shape), cell_keys(cells, self._rules.shape))

    def _rates(self, index: dict[int, np.ndarray]) -> np.ndarray:
        """(chain, cell), summed over the axes that the index lacks."""
        axes, found = sorted(index), []
        lacking = [axis for axis in range(len(self._rules.shape)) if axis not in index]
        cells = make_cells(np.array([*(index[axis] for axis in axes), 0 * index[0]]), 0)
        for chain in self._chains:
            modes = [*(chain.rows[axis] for axis in axes[1:]), chain.summed_over(lacking)[None]]
            factors = Factors(chain.rows[0], np.concatenate(modes), tuple(map(len, modes)))
            found.append(np.exp(log_rates(cells, factors)))
        return np.array(found)

    def _measure(self, index: dict[int, np.ndarray], rates: np.ndarray | None = None) -> np.ndarray:
        """The rows of a `Coverage`, without `whole`, as far as masks over some axes tell them."""
        shape = self._rules.shape
        known = ~covered(self._unknown, index)
        rates = known * (self._rates(index) if rates is None else rates)
        rates = rates * self._exposure.at(index) if self._exposure else rates
        present = (
            self._chains[0].likelihood.mean(rates) if self._rules.likelihood.largest else rates
        )
        cells = known * float(math.prod(n for axis, n in enumerate(shape) if axis not in index))
        return np.vstack([cells, rates, present, rates * ~covered(self._unseen, index)])

    def coverage(self, index: np.ndarray, holes: Sums) -> Coverage:
        whole = self._rates(dict(zip(self._kept, index, strict=True)))
        sums = self._over_known(index, holes, whole)
        known, present, seen = np.split(np.maximum(sums[1:], 0), 3)
        return Coverage(sums[0], known, present, seen, whole)

    def _over_known(
        self, index: np.ndarray, holes: Sums, whole: np.ndarray | None = None
    ) -> np.ndarray:
        """The `_measure` of some totals' known cells."""
        own, sums = dict(zip(self._kept, index, strict=True)), -holes.at(index, self.shape)
        if not self._visited:
            sums += self._measure(own, whole)
        for others in (
            Box(
                (0,) * len(self._visited), tuple(self._rules.shape[a] for a in self._visited)
            ).cells()
            if self._visited
            else ()
        ):
            step, n = (
                max(1, _AT_ONCE // (others.shape[1] * math.ceil(len(sums) / 16))),
                others.shape[1],
            )
            for first in range(0, index.shape[1], step):
                part = index[:, first : first + step]
                cells = np.vstack([np.repeat(part, n, axis=1), np.tile(others, part.shape[1])])
                each = self._measure(dict(zip(self._kept + self._visited, cells, strict=True)))
                sums[:, first : first + step] += each.reshape(len(sums), -1, n).sum(axis=2)
        return sums
