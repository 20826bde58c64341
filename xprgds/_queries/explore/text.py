"""Numbers and labels as the page shows them."""

import math
from typing import Any

import numpy as np

from ..summaries import labels

_LONGEST_LABEL = 120


def numbers(values: Any) -> Any:
    """To three digits, with None for NaN."""
    if np.ndim(values):
        return [numbers(x) for x in values]
    if not math.isfinite(values):
        return None
    return 0 if abs(values) < 1e-9 else int(x) if (x := float(f"{values:.3g}")).is_integer() else x


def text(label: object) -> str:
    whole = labels.as_text(label)
    return whole if len(whole) <= _LONGEST_LABEL else f"{whole[: _LONGEST_LABEL - 1]}…"


def percent(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{share:.1%}"
