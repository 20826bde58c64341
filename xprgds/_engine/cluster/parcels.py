"""The passes of a round and their totals, in the form in which they travel.

Factors stay float64: allocation works a cell out again from them where its float32 weights
underflow, so any narrower type would change the samples.
"""

import io
import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...samplers._tensor.cells import Pass
from ...samplers._tensor.exposure import Exposure
from ...samplers._tensor.squeezed import Squeezed


def packed(passes: Sequence[Pass]) -> tuple[bytes, list[Exposure]]:
    """Return the passes apart from their exposures, which need to travel only once."""
    numbers: dict[Exposure, int] = {}

    class Writer(pickle.Pickler):
        def persistent_id(self, x: Any) -> int | None:
            return numbers.setdefault(x, len(numbers)) if isinstance(x, Exposure) else None

    Writer(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(list(passes))
    return file.getvalue(), list(numbers)


def unpacked(parcel: bytes, exposures: Sequence[Exposure]) -> list[Pass]:
    class Reader(pickle.Unpickler):
        def persistent_load(self, number: int) -> Exposure:
            return exposures[number]

    return Reader(io.BytesIO(parcel)).load()


def squeezed(total: Any) -> Any:
    narrows = isinstance(total, np.ndarray) and total.ndim == 2 and total.dtype.kind == "i"
    return Squeezed.of(total) if narrows else total


def restored(sent: Any) -> Any:
    return sent.added_to() if isinstance(sent, Squeezed) else sent


def added(total: Any, sent: Any) -> Any:
    return sent.added_to(total) if isinstance(sent, Squeezed) else total + sent
