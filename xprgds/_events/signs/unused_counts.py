"""Noticing a column of counts that a call left unused."""

import math
import re
from collections.abc import Hashable

import pandas as pd

from ..times import time_part

_COUNT_WORDS = (
    r"(^|_)(values?|cases|deaths|counts?|cnt|num|freq|frequency|total|qty|quantity|n)(_|$)"
    r"|^(size|0)$"  # as pandas names the sizes of groups
)
_ID_WORDS = r"(^|_)(\w*uid|id|key|code|index|idx|no|number|fips|zip|geoid|unnamed_\d+)$|^id_"
_REPEATS = 3  # that events would have had, before having none shows a table of cells


def refuse_unused_counts(head: pd.DataFrame, used: list[Hashable]) -> None:
    """Refuse to take rows as events beside a column of whole numbers that is named like counts.

    If the rows are plainly cells and not events, the name does not matter.
    """
    keys = head[used].astype(str)
    alike = math.prod((x.value_counts(normalize=True) ** 2).sum() for _, x in keys.items())
    are_cells = math.comb(len(head), 2) * alike > _REPEATS and not keys.duplicated().any()
    named, others = [], []
    for name, column in head.items():
        words = re.sub(r"\W+|(?<=[a-z])(?=[A-Z])", "_", str(name).strip()).casefold()
        is_id = re.search(_ID_WORDS, words) and words != "number"
        if name in used or name == "" or is_id or time_part(name):
            continue
        is_named = bool(re.search(_COUNT_WORDS, words))
        if not (is_named or are_cells) or (values := _whole_numbers(column)) is None:
            continue
        if is_named and not (words == "0" and _is_serial(values)):
            named.append(name)
        elif are_cells and not (_is_serial(values) or _describes_a_label(values, keys)):
            others.append(name)
    if choices := " or ".join(f"count={name!r}" for name in [*named, *others][:3]):
        raise ValueError(
            f"pass {choices} if that column holds counts, or count=False if each row is one event"
        )


def _whole_numbers(column: pd.Series) -> pd.Series | None:
    """Return a column's values if they could be counts that are not all 1."""
    column = column.reset_index(drop=True).dropna()
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "U":  # as from a file
        digits = column.astype(object).str.replace(r"[,\s'](?=\d{3})", "", regex=True)
        numbers = pd.to_numeric(digits, errors="coerce").dropna()
        column = numbers if len(numbers) >= 0.7 * len(column) else column
    if column.dtype.kind not in "iuf":
        return None
    values = column.astype(float)
    could_be = (values % 1 == 0).all() and (values < 0).mean() < 0.1 and (values != 1).any()
    return values if could_be else None


def _is_serial(values: pd.Series) -> bool:
    """Return whether they are distinct, and consecutive, sorted or large in a narrow range."""
    low, high = values.min(), values.max()
    close = high - low == len(values) - 1 or (low > 1e5 and high < 1.5 * low)
    return bool(
        values.is_unique and (close or (len(values) > 20 and values.is_monotonic_increasing))
    )


def _describes_a_label(values: pd.Series, keys: pd.DataFrame) -> bool:
    """Return whether it is the same wherever a label is, as a place's population is."""
    groups = [values.groupby(x.to_numpy()[values.index]).nunique() for _, x in keys.items()]
    return any(2 * len(distinct) <= len(values) and distinct.max() == 1 for distinct in groups)
