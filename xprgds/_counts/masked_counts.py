"""An array of counts with its masks, as scores and anomalies read it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from ..samplers._likelihoods import Likelihood
from .chunks import Box, unique_cells
from .counts import value_rules
from .listing import Listing, Rules, Wanted, listings
from .masks import Mask
from .pieces import Piece, cut
from .reading import each_chunks


@dataclass(frozen=True)
class MaskedCounts:
    """Its positions follow `dims`, whatever the order of the array's own dimensions."""

    da: xr.DataArray
    dims: Sequence[str]
    masks: Sequence[Mask]
    nan: str
    likelihood: type[Likelihood]
    wanted: Wanted = "known"

    @cached_property
    def rules(self) -> Rules:
        rules = value_rules(self.da, self.dims, self.nan, self.likelihood)
        return replace(rules.under(self.masks, self.dims), wanted=self.wanted)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rules.shape

    def with_mask(self, mask: Mask) -> "MaskedCounts":
        return replace(self, masks=[*self.masks, mask])

    def pieces(self) -> list[tuple[Box, Piece]]:
        """Return pieces that cover the array, each with its box."""
        full = [mask.variable for mask in self.masks if mask.variable.ndim == self.da.ndim]
        companions = [variable.transpose(*self.da.dims) for variable in full]
        pieces = cut(self.da.variable, companions, skip_zeros=False)
        return [(piece.box.transpose(self.rules.order), piece) for piece in pieces]

    def listings(self, pieces: Sequence[Piece]) -> Iterator[Listing]:
        for piece, chunks in zip(pieces, each_chunks(pieces), strict=True):
            yield from listings(self.rules, piece.box, *chunks)

    def holes(self) -> np.ndarray:
        """Return the index of the single unknown cells, which masks over all axes or NaN hide."""
        lists = self.listings([piece for _, piece in self.pieces()])
        return unique_cells([cells for x in lists for cells in (x.unknown, x.nans)], self.shape)
