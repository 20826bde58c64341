"""New counts, seen through the labels of a fit.

They are read as they are. The factors are rearranged to suit them: a row for each of their labels,
which is 0 if the fit lacks it, and then a row for each label that only the fit has.
"""

import copy
from dataclasses import replace

import numpy as np
import xarray as xr

from ... import _checks
from ..._counts.counts import Counts, Scanned
from ..._counts.masks import Mask, hidden_cells, split_steps
from ..._labels import show_some
from ..._posterior import kept_masks, new_labels
from ..._posterior.summaries.visible import unseen_labels
from ..._posterior.view import View
from ..._terms.base import Term
from ...samplers._allocation.impute import HiddenSets
from ...samplers._compiled.special import TINY
from ...samplers._models.base import Design


class NewCounts:
    """`frame` is their posterior so far, which has these `terms`."""

    def __init__(
        self,
        view: View,
        given: Counts,
        absent: str | None,
        frame: xr.Dataset,
        terms: tuple[Term, ...],
    ) -> None:
        self._view, self._given, self._absent = view, given, absent
        self._frame, self._terms = frame, terms
        self._steps = {view.time_dim: np.arange(given.shape[0])}
        self._places = {mode: new_labels.places_in(view, given.da, mode) for mode in view.modes}
        self._back = {m: new_labels.inverse(x, view.ds.sizes[m]) for m, x in self._places.items()}
        self._rows = {
            m: np.append(self._places[m], np.flatnonzero(x < 0)) for m, x in self._back.items()
        }
        self._sizes = dict(view.ds.sizes) | {view.time_dim: given.shape[0]}
        self._masks = kept_masks.structural(view.ds)  # all these are on the fit's labels
        self.masks_of_fit = len(self._masks)
        self._unseen = {mode: unseen_labels(view, mode) for mode in view.modes}
        self._unseen_masks = [
            Mask("observed", xr.Variable(m, ~x)) for m, x in self._unseen.items() if x.any()
        ]
        self._known = {m: np.where(self._unseen[m][x], -1, x) for m, x in self._places.items()}
        if absent == "unobserved":
            self._masks += new_labels.only_known(self._back)
        self._masks += [mask for term in terms for mask in term.masks(frame.variables)]

    def to_scan(self, unknown_too: bool = False) -> Counts:
        counts, sources = copy.copy(self._given), self._steps | self._places
        own = [new_labels.moved(mask, sources, self._sizes, counts.da.dims) for mask in self._masks]
        counts.masks = [
            *counts.masks,
            *own,
            *([] if unknown_too else new_labels.only_known(self._known)),
        ]
        return counts

    @property
    def unknown(self) -> dict[str, int]:
        return {mode: int((own < 0).sum()) for mode, own in self._known.items()}

    def warn_of_labels(self, lost: int, total: int) -> None:
        if lost or any(own.min() < 0 for own in self._places.values()):
            _checks.warn(
                "labels that the fit does not know are left out: "
                f"{new_labels.describe_unknown(self._given.da, self._known)}. They have "
                f"{lost:,} of the {total:,} counts"
            )
        if self._absent is None and (lacking := self._lacking()):
            _checks.warn(
                f"labels of the fit that the new counts lack are taken as 0: {lacking}. Pass "
                "absent='zero' if that is right, or absent='unobserved' if they were not recorded"
            )

    def _lacking(self) -> str:
        found = []
        for mode, back in self._back.items():
            lacking = (back < 0) & ~self._unseen[mode]
            if len(labels := self._view.ds.get_index(mode)[lacking]):
                found.append(f"{len(labels):,} along {mode!r} ({show_some(labels)})")
        return "; ".join(found)

    def design(self, scanned: Scanned) -> Design:
        dims, sources = self._given.dims, self._steps | self._rows
        shape = tuple(len(sources[dim]) for dim in dims)
        sets = [replace(x, shape=tuple(shape[axis] for axis in x.axes)) for x in scanned.sets]
        T = int(np.flatnonzero(scanned.observed_steps)[-1]) + 1
        for mask in self._masks + self._unseen_masks:  # for the labels that only the fit has
            if self._view.time_dim not in mask.variable.dims:
                sets.append(hidden_cells(new_labels.moved(mask, sources, self._sizes, dims), dims))
        design = Design(
            K=self._view.settings.K,
            sizes=shape[1:],
            observed=scanned.observed_steps[:T].astype(float),
            step_totals=scanned.step_totals[:T],
            horizon=shape[0] - T,
            hidden=HiddenSets(split_steps(sets, shape)[1]),
            holes=scanned.holes > 0,
        )
        for term in self._terms:
            found = (self._frame.variables[name].to_base_variable() for name in term.coords)
            moved = [x.isel(sources, missing_dims="ignore") for x in found]
            design = term.held_in(
                design, dims, self._view, dict(zip(term.coords, moved, strict=True))
            )
        return design

    def phi(self, sample: xr.Dataset) -> np.ndarray:
        """One sample's factors, as the design's rows."""
        stacked = []
        for mode in self._given.modes:
            rows, phi = self._rows[mode], sample[f"phi_{mode}"].transpose(mode, "component").values
            stacked.append(np.maximum(phi[rows].astype(float), TINY) * (rows >= 0)[:, None])
        return np.ascontiguousarray(np.concatenate(stacked))

    def kept_masks(self, labels: kept_masks.Labels) -> dict[str, xr.Variable]:
        """As coordinates of the new posterior."""
        given, dims = self._given, self._view.dims
        own = [
            new_labels.moved(m, self._steps | self._back, given.da.sizes, dims) for m in given.masks
        ]
        return kept_masks.to_coords([*self._masks, *self._unseen_masks, *own], dims, labels)
