"""Going through the draws of a posterior that may be larger than memory."""

from collections.abc import Iterator, Sequence

import dask.base
import numpy as np
import xarray as xr

_USUAL_BYTES, _MOST_BYTES = 2**26, 2**28  # that are loaded at once


def each_draw(
    variables: Sequence[xr.Variable],
) -> Iterator[tuple[tuple[int, int], list[np.ndarray]]]:
    """Yield each (chain, sample) position with its values. Those two dimensions must come first."""
    chains, samples = variables[0].shape[:2]
    step = _samples_at_once(variables)
    for chain in range(chains):
        for first in range(0, samples, step):
            window = dask.base.compute(*(x.data[chain, first : first + step] for x in variables))
            for sample, values in enumerate(zip(*window, strict=True), first):
                yield (chain, sample), list(values)


def _samples_at_once(variables: Sequence[xr.Variable]) -> int:
    """Return whole chunks if there is room, since reading any sample of one reads them all."""
    draws = variables[0].shape[0] * variables[0].shape[1]
    each = max(sum(x.nbytes for x in variables) // max(draws, 1), 1)
    largest = max(variables, key=lambda x: x.nbytes)
    chunk = largest.chunks[1][0] if largest.chunks else 1
    return max(1, min(chunk * max(1, _USUAL_BYTES // (chunk * each)), _MOST_BYTES // each))
