"""The passes of a round and their totals, in the form in which they travel.

Factors stay float64: allocation works a cell out again from them where its float32 weights
underflow, so any narrower type would change the samples.
"""

import io
import pickle
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...samplers._tensor.cells import Factors, Pass
from ...samplers._tensor.exposure import Exposure
from ...samplers._tensor.squeezed import Squeezed

_WORTH_A_COPY = 0.9  # of the rows: a worker that needs more gets them all


@dataclass(frozen=True, eq=False)
class Parcel:
    """The passes are pickled without their factors and exposures, so that those can be left out."""

    passes: bytes
    tables: list[tuple[np.ndarray, np.ndarray]]  # the `time` and `modes` of each of the factors
    lengths: tuple[int, ...]  # of the axes, which all the factors share
    rows: np.ndarray | None  # whether each row is in the tables, unless all are
    exposures: dict[str, Exposure | None]  # by name; None for one that the last parcel had too

    def only(self, wanted: np.ndarray) -> "Parcel":
        """With these rows at least, as far as it has them."""
        if not self.tables:
            return self
        kept = wanted if self.rows is None else wanted[self.rows]
        if kept.sum() >= _WORTH_A_COPY * len(kept):
            return self
        tables = [(a[kept[: len(a)]], b[kept[len(a) :]]) for a, b in self.tables]
        rows = wanted if self.rows is None else wanted & self.rows
        return replace(self, tables=tables, rows=rows)

    def covers(self, wanted: np.ndarray) -> bool:
        return self.rows is None or bool(self.rows[wanted].all())

    def open(self, exposures: dict[str, Exposure]) -> list[Pass]:
        """Rows that were left out are 0."""
        return _Reader(self, exposures).load()


class _Reader(pickle.Unpickler):
    def __init__(self, parcel: Parcel, exposures: dict[str, Exposure]) -> None:
        super().__init__(io.BytesIO(parcel.passes))
        self._parcel, self._exposures = parcel, exposures

    def persistent_load(self, name: Any) -> Exposure | Factors:
        if isinstance(name, str):
            return self._exposures[name]
        (number, exposure), (T, *sizes) = name, self._parcel.lengths
        time, modes = self._parcel.tables[number]
        rows = self._whole(time, slice(T)), self._whole(modes, slice(T, None))
        return Factors(*rows, tuple(sizes), exposure)

    def _whole(self, part: np.ndarray, span: slice) -> np.ndarray:
        if self._parcel.rows is None:
            return np.require(part, requirements=["C", "A", "W"])  # or kernels compile again
        table = np.zeros((len(there := self._parcel.rows[span]), part.shape[1]))
        table[there] = part
        return table


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, earlier: dict[Exposure, str]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._earlier = earlier
        self.factors: list[Factors] = []
        self.names: dict[Exposure, str] = {}

    def persistent_id(self, x: Any) -> Any:
        if isinstance(x, Factors):
            self.factors.append(x)
            return len(self.factors) - 1, x.exposure
        if isinstance(x, Exposure):
            return self.names.setdefault(x, self._earlier.get(x) or uuid.uuid4().hex)
        return None


class Sender:
    """Makes one parcel after another, for workers that get each of them."""

    def __init__(self) -> None:
        self._sent: dict[Exposure, str] = {}

    def parcel(self, passes: Sequence[Pass]) -> Parcel:
        writer = _Writer(file := io.BytesIO(), self._sent)
        writer.dump(list(passes))
        (lengths,) = {(len(x.time), *x.sizes) for x in writer.factors} or {()}
        exposures = {name: None if x in self._sent else x for x, name in writer.names.items()}
        self._sent = writer.names
        return Parcel(file.getvalue(), [x.rows() for x in writer.factors], lengths, None, exposures)


def squeezed(total: Any) -> Any:
    narrows = isinstance(total, np.ndarray) and total.ndim == 2 and total.dtype.kind == "i"
    return Squeezed.of(total) if narrows else total


def restored(sent: Any) -> Any:
    return sent.added_to() if isinstance(sent, Squeezed) else sent


def added(total: Any, sent: Any) -> Any:
    return sent.added_to(total) if isinstance(sent, Squeezed) else total + sent
