"""Where samples go as they are drawn. `store` has the sink that writes them to Zarr."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr

from ..schema import Layout


class Checkpoint(NamedTuple):
    sweep: int
    states: list[dict[str, Any]]  # the fields of each chain's state
    fingerprint: dict[str, int]
    notes: dict[str, Any]  # for deciding the rest of the schedule


class Sink(Protocol):
    finished: int

    def add(self, chains: Sequence[Mapping[str, Any]]) -> None:
        """Take the next sample of every chain."""

    def rehearse(self, chains: Sequence[Mapping[str, Any]]) -> None:
        """Take as long as `add` would, and keep nothing."""

    def save(self, checkpoint: Checkpoint) -> None: ...

    def record(self, layout: Layout) -> None:
        """Take settings that were decided on the way."""

    def result(self) -> xr.Dataset: ...


class MemorySink:
    def __init__(self, layout: Layout) -> None:
        self._layout, self.finished = layout, 0
        self._arrays = {name: np.empty(*spec[1:]) for name, spec in layout.variables().items()}

    def add(self, chains: Sequence[Mapping[str, Any]]) -> None:
        for chain, sample in enumerate(chains):
            for name, array in self._arrays.items():
                array[chain, self.finished] = sample[name]
        self.finished += 1

    def rehearse(self, chains: Sequence[Mapping[str, Any]]) -> None:
        pass

    def save(self, checkpoint: Checkpoint) -> None:
        pass

    def record(self, layout: Layout) -> None:
        self._layout = layout

    def result(self) -> xr.Dataset:
        return self._layout.dataset(self._arrays, self.finished)
