"""`fit(documents=)`: checking it, recognizing dated documents without it, and listing them."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._counts.counts import Counts, Scanned
from ..._counts.masks import Mask, as_mask
from ..._counts.origin import has_documents
from ..._posterior.schema import Layout
from ..._terms.exposure import Exposure
from ...models import PRGDS
from ...samplers._tensor.cells import CellSet, Pass
from ...samplers._tensor.documents import Documents
from .rhythms import RunPasses

# Of a mode that is taken for dated documents without being named.
_LEAST_LABELS, _LEAST_CELLS_PER_LABEL = 10, 2

NOT_DATED = object()
"""A value of `documents=` for the fits of a study, which cannot score dated documents."""


def named_mode(given: object, counts: Counts, renamed: Mapping[Hashable, Hashable]) -> str | None:
    if given is None or given is False or given is NOT_DATED:
        return None
    mode = renamed.get(given, given) if isinstance(given, Hashable) else None
    if mode not in counts.modes or len(counts.modes) < 2:
        raise ValueError(
            f"documents= must name a mode, with at least one more for the words, but is {given!r}, "
            f"and the modes are {counts.modes}"
        )
    return str(mode)


def candidates(counts: Counts, least: int = _LEAST_LABELS) -> list[str]:
    """Return the modes that may be dated documents, the longest first."""
    da = counts.da
    modes = [mode for mode in counts.modes if da.sizes[mode] >= least or has_documents(da, mode)]
    return sorted(modes, key=lambda mode: -da.sizes[mode]) if len(counts.modes) > 1 else []


class _Spans:
    """Each label's first and last step with a count, and how many non-zeros there are."""

    def __init__(self, first: np.ndarray, last: np.ndarray) -> None:
        self.first, self.last, self.is_dated = first, last, True

    def __add__(self, other: "_Spans") -> "_Spans":
        both = _Spans(np.minimum(self.first, other.first), np.maximum(self.last, other.last))
        both.is_dated = bool((both.first >= both.last).all())
        return both


class _LabelSpans(Pass):
    def __init__(self, axis: int, shape: tuple[int, ...]) -> None:
        self._axis, self._shape = axis, shape

    def zero(self) -> _Spans:
        labels = self._shape[self._axis]
        return _Spans(np.full(labels, self._shape[0], np.int32), np.full(labels, -1, np.int32))

    def add(self, cells: np.ndarray, total: _Spans) -> _Spans:
        if total.is_dated:  # most modes are ruled out by their first blocks
            cells = cells.compress(cells[:, -1] > 0, axis=0)
            steps, labels = cells[:, 0].astype(np.int32), cells[:, self._axis]
            np.minimum.at(total.first, labels, steps)
            np.maximum.at(total.last, labels, steps)
            total.is_dated = bool((total.first[labels] >= total.last[labels]).all())
        return total


def dated_mode(counts: Counts, scanned: Scanned, run: RunPasses, given: object) -> str | None:
    """Return a mode whose labels each have their counts at one step, unless `given` rules that."""
    modes = candidates(counts) if given is None or given is NOT_DATED else []
    passes = [_LabelSpans(counts.dims.index(mode), counts.shape) for mode in modes]
    for mode, spans in zip(modes, run(passes) if passes else [], strict=True):
        dates, most = spans.last[spans.last >= 0], scanned.nonzeros / _LEAST_CELLS_PER_LABEL
        is_plain = _LEAST_LABELS <= len(dates) <= most and np.ptp(dates) > 0
        if spans.is_dated and (is_plain or has_documents(counts.da, mode)):
            if given is NOT_DATED:
                raise ValueError(
                    f"each label of {mode!r} occurs at one step, as dated documents do, so no "
                    f"other step says anything about it. Sum over {mode!r} first"
                )
            return mode
    return None


class _Tables:
    def __init__(self, parts: list[pd.DataFrame]) -> None:
        self.parts = parts

    def __add__(self, other: "_Tables") -> "_Tables":
        return _Tables(self.parts + other.parts)


class _DocumentSums(Pass):
    """Adds up the counts, the cells and the holes of each document."""

    def __init__(self, axis: int, labels: int) -> None:
        self._axis, self._labels = axis, labels

    def zero(self) -> _Tables:
        return _Tables([])

    def add(self, cells: np.ndarray, total: _Tables) -> _Tables:
        keys = cells[:, 0].astype(np.int64) * self._labels + cells[:, self._axis].astype(np.int64)
        codes, keys = pd.factorize(keys)
        amounts = {"total": cells[:, -1], "cells": None, "holes": cells[:, -1] == 0}
        sums = {name: np.bincount(codes, x).astype(np.int64) for name, x in amounts.items()}
        total.parts.append(pd.DataFrame(sums, keys))
        return total


def listed(
    mode: str, counts: Counts, scanned: Scanned, run: RunPasses
) -> tuple[Documents, Mask | None]:
    """Return the documents that have cells, and a mask for any that have nothing but holes."""
    axis, shape = counts.dims.index(mode), counts.shape
    table = pd.concat(run([_DocumentSums(axis, shape[axis])])[0].parts).groupby(level=0).sum()
    steps, labels = np.divmod(table.index.to_numpy(), shape[axis])
    totals, cells, holes = table.to_numpy().T
    is_dated = len(np.unique(labels[totals > 0])) == np.count_nonzero(totals)
    documents = Documents(axis, shape, steps, labels, totals, cells, is_dated, tuple(scanned.sets))
    unobserved = holes == math.prod(documents.word_sizes)
    index = np.array([steps, labels])[:, unobserved]
    mask = as_mask("observed", CellSet((0, axis), (shape[0], shape[axis]), index), counts.dims)
    return documents.where(totals > 0 if is_dated else ~unobserved), mask if index.size else None


def with_dated(scanned: Scanned, documents: Documents, mode: str) -> Scanned:
    """Return the scan as a fit without that mode takes it: a step stands for one document."""
    per_step = documents.per_step
    return replace(
        scanned,
        observed_steps=per_step > 0,
        step_totals=scanned.step_totals / np.maximum(per_step, 1),
        sets=[],
        nan_cells=False,
        unseen={name: x for name, x in scanned.unseen.items() if name != mode},
    )


def check_fit(layout: Layout, mode: str, was_named: bool) -> None:
    """Refuse what a fit with documents cannot take."""
    settings, model = layout.settings, layout.settings.model
    is_poisson = "model" in settings.requested or model.likelihood == "poisson"
    exposure = next((term for term in settings.terms if isinstance(term, Exposure)), None)
    exposed = layout.made[exposure.name].dims if exposure else ()
    if not (isinstance(model, PRGDS) and is_poisson):
        fault = "needs a PRGDS with the Poisson likelihood, since it has a dispersion of its own"
    elif set(exposed) - {settings.time_dim}:
        fault = "takes an exposure only over time"
    elif any(mode in by_mode for by_mode in settings.anchors.values()):
        fault = f"takes anchors only on other modes than {mode!r}"
    else:
        return
    if was_named:
        raise ValueError(f"a fit with documents= {fault}")
    raise ValueError(
        f"each label of {mode!r} occurs at one step, as dated documents do, and a fit with "
        f"documents {fault}. Sum over {mode!r}, or pass documents=False to fit each label as 0 at "
        "all other steps"
    )
