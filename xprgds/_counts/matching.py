"""Matching one array's labels to another's."""

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import show_some
from .._time.axis import TimeAxis

# Two floats are one label if they differ by less than these parts of their size and their spacing.
_OF_SIZE, _OF_SPACING = 1e-6, 1e-3


class Match:
    """Where each of the `wanted` labels is among the `found`, which belong to `what`.

    Both are plain labels, as a posterior has them. Dates with a zone are compared as instants, and
    floats allow for rounding. `places` has -1 for a label that is not there.
    """

    def __init__(self, wanted: xr.Variable, found: xr.Variable, what: str) -> None:
        if "timezone" in wanted.attrs | found.attrs:
            self.wanted, self.found = TimeAxis(wanted).comparable(TimeAxis(found))
        else:
            self.wanted, self.found = wanted.to_index(), found.to_index()
        self._what, self.is_identity = what, self.found.equals(self.wanted)
        if self.is_identity:
            self.places = np.arange(len(self.wanted))
        elif not self.found.is_unique:
            repeated = show_some(self.found[self.found.duplicated()])
            raise ValueError(f"{what} repeats the labels {repeated}, so they cannot be matched")
        elif self.wanted.dtype.kind == self.found.dtype.kind == "f":
            self.places = _allowing_for_rounding(self.wanted, self.found)
        else:
            self.places = self.found.get_indexer(self.wanted)

    @property
    def lacking(self) -> pd.Index:
        return self.wanted[self.places < 0]

    @property
    def extra(self) -> pd.Index:
        return self.found.delete(np.unique(self.places[self.places >= 0]))

    def check_same_labels(self, whose: str) -> None:
        """Refuse labels that differ in more than their order from the wanted ones, of `whose`."""
        faults = [
            f"{fault} {show_some(labels)}"
            for fault, labels in (("it lacks", self.lacking), ("it also has", self.extra))
            if len(labels)
        ]
        if faults:
            raise ValueError(
                f"the labels of {self._what} do not match those of {whose}: {'; '.join(faults)}. "
                "Give it the same labels, with .sel() or .reindex()"
            )


def _allowing_for_rounding(wanted: pd.Index, found: pd.Index) -> np.ndarray:
    exact, order = found.get_indexer(wanted), np.argsort(found.to_numpy())
    ordered, numbers = found[order].astype(float), wanted.to_numpy(float)
    if len(found) < 2 or not np.isfinite([*ordered, *numbers]).all():
        return exact
    tolerance = min(_OF_SIZE * abs(ordered.to_numpy()).max(), _OF_SPACING * np.diff(ordered).min())
    near = ordered.get_indexer(numbers, "nearest", tolerance=tolerance)
    return np.where(near >= 0, order[near], -1)
