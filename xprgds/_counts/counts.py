"""A labelled array and its masks: checked at once, then read into what the samplers need."""

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from .. import _checks
from .._labels import Labels, check_storable_names, locate
from .._time.checks import check_labels
from .._time.dimension import find_time_dim
from ..samplers._allocation.impute import HiddenSets
from ..samplers._likelihoods import Likelihood
from ..samplers._likelihoods.poisson import Poisson
from ..samplers._tensor.cells import CellSet, checksum
from . import origin, zarr_source
from .blocks import make_cells
from .chunks import Box
from .listing import BadCell, Rules, ambiguous_nan
from .masks import Mask, aligned_masks, hidden_cells, outside_steps, split_steps, uncovered_by_step
from .missing import Missing
from .pieces import Piece, cut
from .reading import Reader, delivering_here
from .scan import Summary, read_piece, read_slab


@dataclass(frozen=True)
class Scanned:
    observed_steps: np.ndarray  # (T,) booleans
    step_totals: np.ndarray  # (T,)
    sets: list[CellSet]  # hidden by masks over some of the dimensions
    nonzeros: int
    holes: int
    nan_cells: bool  # whether NaN may have made some of the holes
    binary: bool  # whether no cell, hidden or not, is above 1
    fingerprint: dict[str, int]  # the same for the same data, however it is held
    unseen: dict[str, np.ndarray]  # by mode, the positions of any labels without an observed cell
    marked: int = 0  # how many values the file's conventions mark as missing

    @property
    def cells(self) -> int:
        """That a sweep visits."""
        return self.nonzeros + self.holes


def check_array(da: xr.DataArray) -> None:
    if da.dtype.kind not in "biuf":
        raise TypeError(
            f"counts must be integers, booleans or floats, but have dtype {da.dtype}; "
            "convert them with .astype(int)"
        )
    if len(set(da.dims)) < da.ndim:
        raise ValueError(f"the dimensions {da.dims} must have distinct names; use .rename()")
    for dim, size in da.sizes.items():
        if not 0 < size <= _checks.MAX_LENGTH:
            raise ValueError(
                f"the dimension {dim!r} has length {size:,}, but must have from 1 to "
                f"{_checks.MAX_LENGTH:,}; check the selection that made it"
            )
    check_storable_names([*da.dims, *da.coords])


def value_rules(
    da: xr.DataArray, dims: Sequence[Hashable], nan: str, likelihood: type[Likelihood] = Poisson
) -> Rules:
    """How to read the array's values, with its axes in the order of `dims`."""
    missing = Missing.of(da)
    if nan == "auto" and missing and da.dtype.kind != "f":  # so every NaN is a marked value
        nan = "missing"
    return Rules(
        order=tuple(da.dims.index(dim) for dim in dims),
        shape=tuple(da.sizes[dim] for dim in dims),
        nan=nan,
        nan_doubt=_nan_doubt(da) if nan == "auto" else None,
        likelihood=likelihood,
        missing=missing,
    )


def _nan_doubt(da: xr.DataArray) -> str | None:
    """What the array's origin says about NaN standing for 0."""
    if da.dtype.kind != "f":
        return None
    for key in ("_FillValue", "missing_value"):
        if np.any(np.asarray(da.encoding.get(key, np.nan)) == 0):
            return (
                f"the file has {key}=0, so that every 0 reads as NaN (opening it with "
                "mask_and_scale=False avoids that)"
            )
    if zarr_source.has_unwritten_nan(da.variable):
        return "some chunks of the Zarr array were never written, and those read as NaN"
    return None


@contextmanager
def naming_cells(da: xr.DataArray | Labels, dims: Sequence[Hashable]) -> Iterator[None]:
    """Turn a `BadCell`, whose position follows `dims`, into an error that has the labels."""
    try:
        yield
    except BadCell as fault:
        before, position, after = fault.args
        where = locate(da, dict(zip(dims, position, strict=True)))
        raise ValueError(f"{before} at {where}; {after}") from None


def refuse_nan_without_zeros(
    summaries: Sequence[Summary], pieces: Sequence[Piece], shape: Sequence[int]
) -> None:
    skipped = sum(math.prod(piece.box.shape) for piece in pieces) < math.prod(shape)
    nans = [summary.first_nan for summary in summaries if summary.first_nan is not None]
    if nans and not skipped and not any(summary.zeros for summary in summaries):
        raise ambiguous_nan(min(nans), "the array has NaN but not a single 0")


class Counts:
    """The input of a fit. Making one checks all that can be checked without reading it.

    Counts that are not `to_fit`, but new to a fit, may have a single step, and nothing but zeros.
    """

    def __init__(
        self,
        da: xr.DataArray,
        time_dim: Hashable | None,
        observed: object,
        heldout: object,
        nan: str,
        to_fit: bool = True,
    ) -> None:
        self.renamed = names = origin.storable_names(da) if to_fit else {}
        da, observed, heldout = origin.renamed([da, observed, heldout], names)
        time_dim = names.get(time_dim, time_dim)
        da, self.covered = origin.split_covered(da)
        if not 1 <= da.ndim - 1 <= _checks.MAX_MODES:
            raise ValueError(
                f"counts need a time dimension and from 1 to {_checks.MAX_MODES} others, but the "
                f"dimensions are {da.dims}"
                + ("; add one to a single series with .expand_dims('series')" * (da.ndim == 1))
            )
        check_array(da)
        self.da, self._to_fit = da, to_fit
        self.nan = origin.nan_meaning(da, _checks.choice("nan", nan, ["auto", "missing", "zero"]))
        self.time_dim = str(find_time_dim(da, time_dim))
        self.modes = tuple(str(dim) for dim in da.dims if dim != self.time_dim)
        self.dims = (self.time_dim, *self.modes)
        self.shape = tuple(da.sizes[dim] for dim in self.dims)
        if to_fit and self.shape[0] < 2:
            raise ValueError(
                f"a dynamical model needs at least two steps, but {self.time_dim!r} has one; "
                "use shorter steps, or name the right dimension with time_dim="
            )
        check_labels(da, self.time_dim)
        self.masks: list[Mask] = [
            *aligned_masks(da, self.time_dim, "observed", observed),
            *(Mask("observed", steps) for steps in origin.recorded(da)),
            *aligned_masks(da, self.time_dim, "heldout", heldout),
        ]

    @property
    def inputs(self) -> list[xr.Variable]:
        """What a scan's tasks read. This process reads the small masks."""
        masks = [mask.variable for mask in self.masks]
        return [self.da.variable, *(m for m in masks if m.chunks or m.ndim == self.da.ndim)]

    def total(self) -> int:
        """Of the observed cells, by a scan that keeps nothing."""
        return int(self.scan(delivering_here(lambda cells: None)).step_totals.sum())

    def scan(self, read: Reader, likelihood: type[Likelihood] = Poisson) -> Scanned:
        with naming_cells(self.da, self.dims):
            return self._scan(read, likelihood)

    def _scan(self, read: Reader, likelihood: type[Likelihood]) -> Scanned:
        T, ndim = self.shape[0], len(self.shape)
        full = [mask for mask in self.masks if mask.variable.ndim == ndim]
        partial_sets = [hidden_cells(m, self.dims) for m in self.masks if m.variable.ndim < ndim]
        hidden_steps, sets = split_steps(partial_sets, self.shape)
        whole_steps = CellSet((0,), (T,), np.flatnonzero(hidden_steps)[None])
        rules = replace(
            value_rules(self.da, self.dims, self.nan, likelihood),
            unknown=(whole_steps, *sets) if len(whole_steps) else tuple(sets),
            beside=tuple(mask.kind for mask in full),
            wanted="seen",
        )
        companions = [mask.variable for mask in full]
        pieces = cut(self.da.variable, companions, skip_nan=self.nan == "zero")
        summaries = read(pieces, partial(read_piece, rules))
        if rules.nan == "auto":
            refuse_nan_without_zeros(summaries, pieces, self.shape)

        slabs = sorted(slab for summary in summaries for slab in summary.slabs)
        seen = uncovered_by_step(rules.union, self.shape, Box((0,) * ndim, self.shape))
        for slab, holes in slabs:
            seen[slab.start[0]] -= holes
        hidden_steps = seen == 0
        if loose := [Piece(slab, ()) for slab, _ in slabs if not hidden_steps[slab.start[0]]]:
            summaries += read(loose, partial(read_slab, rules))
        return self._combine(summaries, ~hidden_steps, outside_steps(sets, hidden_steps))

    def _combine(
        self, summaries: list[Summary], observed: np.ndarray, sets: list[CellSet]
    ) -> Scanned:
        totals = np.zeros(len(observed), np.int64)
        for summary in summaries:
            totals[summary.first_step :][: len(summary.step_totals)] += summary.step_totals
        total = sum(int(n) for summary in summaries for n in summary.step_totals)
        if observed.sum() < 1 + self._to_fit:
            least = "two observed steps" if self._to_fit else "one observed step"
            raise ValueError(
                f"a dynamical model needs at least {least}, but {observed.sum()} of "
                f"{len(observed)} along {self.time_dim!r} are left; observed= must be True, "
                "heldout= False, and exposure= above 0, where the fit may look"
            )
        if total == 0 and self._to_fit:
            raise ValueError(
                "there are no counts to fit: every observed cell is 0; check the selection and the "
                "masks. A Zarr store reads as all zeros if writing a sparse array to it failed: "
                "save those with da.prgds.to_zarr()"
            )
        if total > _checks.MAX_TOTAL:
            raise ValueError(f"the counts add up to {total:,}, but the limit is 2**62; fit fewer")
        hidden = checksum(make_cells(np.flatnonzero(~observed)[None], 0))
        for cells in sets:
            hidden += checksum(make_cells(cells.index, sum(1 << axis for axis in cells.axes)))
        nonzeros, holes = (
            sum(getattr(s, name) for s in summaries) for name in ("nonzeros", "holes")
        )
        fingerprint = {
            "non-zeros": nonzeros,
            "total count": total,
            "checksum of the counts": sum(summary.checksum for summary in summaries) % 2**64,
            "checksum of the unobserved cells": hidden % 2**64,
        }
        nan_cells = any(observed[step] for summary in summaries for step in summary.nan_steps)
        if nan_cells and self.nan == "auto":
            origin.refuse_if_joined(self.da)
        binary = not any(summary.above_one for summary in summaries)
        unseen = self._unseen(summaries, observed, sets) if holes or sets else {}
        marked = sum(summary.marked for summary in summaries)
        return Scanned(
            observed, totals, sets, nonzeros, holes, nan_cells, binary, fingerprint, unseen, marked
        )

    def _unseen(
        self, summaries: list[Summary], observed: np.ndarray, sets: list[CellSet]
    ) -> dict[str, np.ndarray]:
        rows = [observed[:, None].astype(float), *(np.ones((n, 1)) for n in self.shape[1:])]
        hidden = HiddenSets(sets)
        cells = [hidden.visible_along(axis, rows, None)[:, 0] for axis in range(1, len(rows))]
        for summary in summaries:
            for (axis, place), holes in summary.holes_by_label.items():
                cells[axis - 1][place] -= holes
        by_mode = zip(self.modes, cells, strict=True)
        return {
            mode: np.flatnonzero(seen_cells < 0.5)
            for mode, seen_cells in by_mode
            if seen_cells.min() < 0.5
        }
