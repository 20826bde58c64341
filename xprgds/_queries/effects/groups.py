"""`by=` and `adjust=`: checked, matched by label, and turned into columns of a regression."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._labels import show, show_some
from ..._terms.matching import Labelled
from ..grouping import as_array, on_labels

_LEAST_CLUSTERS = 5  # with fewer, no result could be significant


class Given(NamedTuple):
    """A value for each row, by its label along `dim`."""

    what: str  # in messages
    name: Hashable | None
    dim: str
    values: pd.Series

    def at(self, rows: np.ndarray, dim: str) -> "Given":
        return self._replace(dim=dim, values=self.values.iloc[rows])


class Rows(NamedTuple):
    """The labels, steps or documents that are compared, by their places in a reference."""

    reference: Labelled
    dims: Sequence[str]  # all of the reference's, with time first
    places: Mapping[str, np.ndarray]

    def read(self, argument: str, given: object) -> Given:
        given = as_array(argument, given, self.reference, self.dims)
        what, dims = f"{argument}={given.name!r}" if given.name else f"{argument}=", [*self.places]
        if not given.ndim or not set(given.dims) <= set(dims):
            over = ", ".join(map(repr, given.dims))
            raise ValueError(
                f"{what} is over {over}, but must be over {' or '.join(map(repr, dims))}"
            )
        data = on_labels(argument, given, self.reference, self.dims[0]).data
        index = tuple(self.places[str(dim)] for dim in given.dims)
        labels = [self.reference.get_index(dim)[self.places[dim]] for dim in dims]
        rows = labels[0] if len(dims) == 1 else pd.MultiIndex.from_arrays(labels)
        values = pd.Series(data).array[index[0]] if given.ndim == 1 else np.asarray(data)[index]
        return Given(what, given.name, ", ".join(dims), pd.Series(values, rows))


class Coded(NamedTuple):
    """A column for a number, or for each level but the first."""

    columns: np.ndarray
    levels: list[object] | None  # None for a number


def coded(given: Given) -> Coded:
    values = given.values
    if values.dtype == object:
        values = values.infer_objects()
    # A posterior keeps a missing text as "".
    if (missing := values.isna() | values.isin(["", np.inf, -np.inf])).any():
        raise ValueError(
            f"{given.what} is missing (NaN) or infinite at {given.dim}="
            f"{show_some(values.index[missing])}; fill those in, or leave them out with "
            ".drop_sel(), of the counts if you pass those and else of the posterior"
        )
    if values.dtype.kind in "mMc":
        raise TypeError(
            f"{given.what} has the type {values.dtype}; compare it with a date, to get a boolean, "
            "or convert it to a number"
        )
    if values.dtype.kind in "iuf":
        if not values.isin([0, 1]).all():
            return Coded(values.to_numpy(float)[:, None], None)
        values = values.astype(int)  # a dummy, whose two sides are what is to be reported
    levels = pd.Categorical(values).remove_unused_categories()
    columns = levels.codes[:, None] == np.arange(1, len(levels.categories))
    return Coded(columns.astype(float), levels.categories.tolist())


def check_groups(given: Given) -> None:
    """Refuse it unless there are two sides, each with two rows or more."""
    values, dim = given.values, given.dim
    sizes = values.value_counts().loc[lambda n: n > 0]
    if len(sizes) < 2:
        raise ValueError(
            f"{given.what} has the same value at every {dim!r} that has observed counts, so there "
            "is nothing to compare"
        )
    if (values.dtype.kind not in "iuf" or len(sizes) == 2) and sizes.iloc[-1] == 1:
        alone = values.index[values == (level := sizes.index[-1])]
        raise ValueError(
            f"{given.what} is {show(level)} at only one {dim!r} that has observed counts, "
            f"{show_some(alone)}. A group needs at least two, since the evidence is how they vary; "
            "merge it with another, or leave it out"
        )


def cluster_codes(clusters: Given, x: np.ndarray, is_number: bool) -> np.ndarray:
    """Return each row's cluster, if there are enough of them on each side of a comparison."""
    codes = pd.factorize(clusters.values.replace("", None))[0]
    if codes.min() < 0:
        missing = show_some(clusters.values.index[codes < 0])
        raise ValueError(f"{clusters.what} is missing at {clusters.dim}={missing}; fill those in")
    sides = [codes] if is_number else [codes[x == 0], codes[x == 1]]
    if codes.max() + 1 < _LEAST_CLUSTERS or min(len(set(side)) for side in sides) < 2:
        raise ValueError(
            f"the rows are clustered by {clusters.what}, and the evidence is how those clusters "
            f"vary. That needs {_LEAST_CLUSTERS} of them, with two on each side; pass a finer "
            "cluster="
        )
    return codes
