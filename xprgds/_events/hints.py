"""Noticing a column of counts that a call left unused."""

import re
from collections.abc import Hashable

import pandas as pd

from .frames import time_part

_FROM_GROUPBY = ("n", "size", "total", "0")
_COUNT_WORDS = (
    r"(^|_)(values?|cases|deaths|counts?|cnt|num|freq|frequency|total|qty|quantity|n)(_|$)"
)
_ID_WORDS = r"(^|_)(\w*uid|id|key|code|index|idx|no|number|fips|zip|geoid|unnamed_\d+)$|^id_"
SURE, NAMED, PLAIN = "by itself", "if each time has one row", "if each cell has one row"


def likely_counts(rows: pd.DataFrame, used: list[Hashable]) -> dict[Hashable, str]:
    """The unused columns that look like counts, and how much more it takes to point one out."""
    found = {}
    for name, column in rows.items():
        if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "U":  # as from a file
            digits = column.astype(object).str.replace(r"[,.\s'](?=\d{3})", "", regex=True)
            numbers = pd.to_numeric(digits.where(column.notna(), None), errors="coerce")
            column = numbers if numbers.count() >= 0.7 * column.count() else column
        if name in used or name == "" or column.dtype.kind not in "iuf" or time_part(name):
            continue
        values = column.dropna()
        words = re.sub(r"\W+|(?<=[a-z])(?=[A-Z])", "_", str(name).strip()).casefold()
        named = bool(re.search(_COUNT_WORDS, words)) or words == "size"
        if values.empty or (values < 0).any() or (values.astype(float) % 1 != 0).any():
            continue
        if re.search(_ID_WORDS, words) and words != "number":
            continue
        if not named and (_is_serial(values) or _describes_a_label(rows, name, used)):
            continue
        if words in _FROM_GROUPBY and column.dtype.kind != "f":
            found[name] = SURE
        elif (values != 1).any():
            found[name] = NAMED if named else PLAIN
    return found


def _is_serial(values: pd.Series) -> bool:
    """Distinct, and either consecutive or large numbers in a narrow range."""
    low, high = float(values.min()), float(values.max())
    close = high - low == len(values) - 1 or (low > 1e5 and high < 1.5 * low)
    return bool(
        values.is_unique and (close or (len(values) > 20 and values.is_monotonic_increasing))
    )


def _describes_a_label(rows: pd.DataFrame, name: Hashable, used: list[Hashable]) -> bool:
    """As a population does, which is the same wherever its place is."""
    groups = [rows[name].groupby(rows[key].astype(str).to_numpy()).nunique() for key in used]
    return any(2 * len(distinct) <= len(rows) and distinct.max() == 1 for distinct in groups)
