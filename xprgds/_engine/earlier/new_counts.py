"""New counts, seen through the labels of a fit.

They are read as they are. The factors are rearranged to suit them: a row for each of their labels,
which is 0 if the fit lacks it, and then a row for each label that only the fit has.
"""

import copy
import json
from dataclasses import replace

import numpy as np
import xarray as xr

from ... import _checks
from ..._counts.counts import Counts, Scanned
from ..._counts.masks import Mask, hidden_cells, split_steps
from ..._counts.never_observed import hidden_throughout, in_both
from ..._labels import show_some
from ..._posterior import diagonals, hidden, kept_masks, new_labels
from ..._posterior.records import RECORDS_EVER_OBSERVED
from ..._posterior.view import View
from ..._terms.base import Json, Term
from ..._terms.exposure import Exposure, by_axes
from ...samplers._allocation.impute import HiddenSets
from ...samplers._compiled.special import TINY
from ...samplers._models.base import Design
from ...samplers._tensor.cells import CellSet, Factors
from ..local.in_process import Runner


class NewCounts:
    """`frame` is their posterior so far, which has these `terms`.

    Their labels along one dimension, `new`, are their own. Those of the others are matched.
    """

    def __init__(
        self,
        view: View,
        given: Counts,
        absent: str | None,
        frame: xr.Dataset,
        terms: tuple[Term, ...],
        new: str,
    ) -> None:
        self._view, self._given = view, given
        self._frame, self._terms, self._new, self.dims = frame, terms, new, given.dims
        self._own = {new: np.arange(given.da.sizes[new])}
        matched = [dim for dim in view.dims if dim != new]
        self._places = {dim: new_labels.places_in(view, given.da, dim) for dim in matched}
        self._back = {m: new_labels.inverse(x, view.ds.sizes[m]) for m, x in self._places.items()}
        self._rows = self._own | {
            m: np.append(self._places[m], np.flatnonzero(x < 0)) for m, x in self._back.items()
        }
        self.shape = tuple(len(self._rows[dim]) for dim in self.dims)
        self._sizes = dict(view.ds.sizes) | {new: given.da.sizes[new]}
        self._masks = kept_masks.structural(view.ds, new)  # all these are on the fit's labels
        self.masks_of_fit = len(self._masks)
        self._unseen = {mode: hidden.unseen_labels(view, mode) for mode in matched}
        self._unseen_masks = [
            Mask("observed", xr.Variable(m, ~x)) for m, x in self._unseen.items() if x.any()
        ]
        if view.time_dim in matched:  # no mask, since such steps may be held out and scored
            self._unseen[view.time_dim] = ~view["step_observed"].values
        self._known = {m: np.where(self._unseen[m][x], -1, x) for m, x in self._places.items()}
        if view.time_dim in matched and self._known[view.time_dim].max() < 0:
            raise ValueError(
                f"the new counts have no step along {view.time_dim!r} that the fit observed; for "
                "new steps, leave out along="
            )
        if absent is None and (lacking := self._lacking()):
            raise ValueError(
                f"the new counts lack labels of the fit: {lacking}. Pass absent='zero' if those "
                "had no counts, or absent='unobserved' if they were not recorded"
            )
        if absent == "unobserved":
            self._masks += new_labels.only_known(self._back)
        self._masks += [mask for term in terms for mask in term.masks(frame.variables)]
        self.counts = self._to_scan()

    def _to_scan(self, unknown_too: bool = False) -> Counts:
        counts, sources = copy.copy(self._given), self._own | self._places
        moved_masks = [
            new_labels.moved(mask, sources, self._sizes, counts.da.dims) for mask in self._masks
        ]
        counts.masks = [
            *counts.masks,
            *moved_masks,
            *([] if unknown_too else new_labels.only_known(self._known)),
        ]
        return counts

    @property
    def unknown(self) -> dict[str, int]:
        return {mode: int((places < 0).sum()) for mode, places in self._known.items()}

    def _warn_of_labels(self, lost: int, total: int) -> None:
        if lost or any(places.min() < 0 for places in self._places.values()):
            _checks.warn(
                "labels that the fit does not know are left out: "
                f"{new_labels.describe_unknown(self._given.da, self._known)}. They have "
                f"{lost:,} of the {total:,} counts"
            )

    def _lacking(self) -> str:
        sentences = []
        for mode, back in self._back.items():
            lacking = (back < 0) & ~self._unseen[mode]
            if len(labels := self._view.ds.get_index(mode)[lacking]):
                sentences.append(f"{len(labels):,} along {mode!r} ({show_some(labels)})")
        return "; ".join(sentences)

    def scan(self, runner: Runner) -> tuple[Scanned, int]:
        """Read them, and also return how many counts are left out, of which this warns."""
        counts = self.counts
        scanned = counts.scan(runner.read, self._view.likelihood_type)
        diagonals.refuse_counts(self._view, counts.da, counts.masks, counts.nan)
        total = used = int(scanned.step_totals.sum())
        if any(self.unknown.values()):
            total = self._to_scan(unknown_too=True).total()
        self._warn_of_labels(total - used, total)
        if term := Exposure.of(self._view):
            self._check_unit(term, scanned)
        return scanned, total - used

    def _check_unit(self, term: Exposure, scanned: Scanned) -> None:
        """Refuse an exposure far from the fit's, unless the counts are that far from its too."""
        view = self._view
        if (ratio := term.ratio_if_far_off(view, self._frame.variables[term.name])) is None:
            return
        first, seen = View(view.ds.isel(chain=[0], sample=[0])), view.ds["step_observed"]
        rates = first.to_counts(first.component_rates(observed_only=True)).where(seen, 0)
        ((_, factors),) = first.each_factors(rates)
        per_step = hidden.within_steps(view).visible_rate(factors, seen.values) / int(seen.sum())
        usual = per_step * scanned.observed_steps.sum()
        if self._new != view.time_dim:
            usual *= self._sizes[self._new] / view.ds.sizes[self._new]
        total, unscaled, scaled = np.log1p([scanned.step_totals.sum(), usual, ratio * usual])
        if abs(total - unscaled) < abs(total - scaled):
            raise ValueError(
                f"exposure= is {ratio:.3g} times the fit's on average, but the counts are not. "
                "Give it in the unit that the fit had"
            )

    def widened(self, cells: CellSet) -> CellSet:
        return replace(cells, shape=tuple(self.shape[axis] for axis in cells.axes))

    def hidden_sets(self, scanned: Scanned) -> list[CellSet]:
        sets = list(map(self.widened, scanned.sets))
        for mask in self._masks + self._unseen_masks:  # for the labels that only the fit has
            if self._new not in mask.variable.dims:
                moved = new_labels.moved(mask, self._rows, self._sizes, self.dims)
                sets.append(hidden_cells(moved, self.dims))
        return sets

    def factors(self, fitted: Factors) -> Factors:
        """Return a sample's factors as these counts' rows. The rows of new labels are 1."""
        view, by_axis = self._view, []
        parts = [fitted.time, *np.split(fitted.modes, np.cumsum(fitted.sizes[:-1]))]
        for dim in self.dims:
            rows, labelled = self._rows[dim], parts[view.dims.index(dim)]
            ones = np.ones((len(rows), labelled.shape[1]))
            by_axis.append(ones if dim == self._new else labelled[rows] * (rows >= 0)[:, None])
        exposure = None
        if fitted.exposure and (term := Exposure.of(view)):
            whole = self._frame.variables[term.name].to_base_variable()
            exposure = by_axes(whole.isel(self._rows, missing_dims="ignore"), self.dims)
        return Factors(by_axis[0], np.concatenate(by_axis[1:]), self.shape[1:], exposure)

    def design(self, scanned: Scanned) -> Design:
        """Return the design of a sampler for new steps."""
        dims, sources, shape, sets = self.dims, self._rows, self.shape, self.hidden_sets(scanned)
        T = int(np.flatnonzero(scanned.observed_steps)[-1]) + 1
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
            variables = (self._frame.variables[name].to_base_variable() for name in term.coords)
            moved = [x.isel(sources, missing_dims="ignore") for x in variables]
            design = term.held_in(
                design, dims, self._view, dict(zip(term.coords, moved, strict=True))
            )
        return design

    def phi(self, sample: xr.Dataset) -> np.ndarray:
        """Return one sample's factors as the design's rows."""
        stacked = []
        for mode in self._given.modes:
            rows, phi = self._rows[mode], sample[f"phi_{mode}"].transpose(mode, "component").values
            stacked.append(np.maximum(phi[rows].astype(float), TINY) * (rows >= 0)[:, None])
        return np.ascontiguousarray(np.concatenate(stacked))

    def kept_masks(
        self, labels: kept_masks.Labels, scanned: Scanned, nan: Mask | None
    ) -> tuple[dict[str, xr.Variable], dict[str, Json]]:
        """Return the new posterior's masks as coordinates, and the attributes about them."""
        given, dims = self._given, self._view.dims
        relevant = [
            new_labels.moved(m, self._own | self._back, given.da.sizes, dims)
            for m in (*given.masks, *([nan] if nan else []))
        ]
        masks = [*self._masks, *self._unseen_masks, *relevant]
        coords = kept_masks.to_coords(masks, dims, labels)
        coords |= kept_masks.ever_observed(self._never_observed(masks, scanned), dims, labels)
        attrs = {"masks": json.dumps(sorted(coords)), RECORDS_EVER_OBSERVED: 1}
        if nan:
            attrs["nan_mask"] = kept_masks.last_name(masks, "observed")
        return coords, attrs

    def _never_observed(self, masks: list[Mask], scanned: Scanned) -> list[CellSet]:
        """Return the cells that neither the fit nor these counts know at any step."""
        view, steps = self._view, scanned.observed_steps
        if self._new != view.time_dim:
            back = self._back[view.time_dim]
            steps = steps[back] & (back >= 0)
        unknown = [hidden_cells(mask, view.dims) for mask in masks if mask.kind == "observed"]
        here, axis = hidden_throughout(unknown, steps), view.dims.index(self._new)
        in_fit = [hidden_cells(mask, view.dims) for mask in hidden.never_observed(view)]
        at_new_labels = [cells for cells in here if axis in cells.axes]
        return in_both([x for x in in_fit if axis not in x.axes], here) + at_new_labels
