"""Columns in which a row holds several tokens: a list of them, or pairs of a token and a count."""

import ast
import re
from collections.abc import Collection, Hashable, Mapping
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._labels import show

_AS_TEXT = r"(?s)\s*(\[.*\]|\{.*\}|Counter\(.*\))\s*"
_SURELY_SEVERAL = r"""(?s).*(['"]|,.*,|\(.*,.*\)|\{.*:).*"""  # which the interval [0, 5] is not
_LOOKED_AT = 20_000  # rows
_QUOTED = r"""('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""


def holds_tokens(column: pd.Series, may_be_text: bool) -> bool:
    """Return whether a column's first rows hold several tokens each, perhaps saved as text."""
    if column.dtype.kind not in "OU":
        return False
    values = column.iloc[:_LOOKED_AT].dropna().tolist()
    if any(isinstance(x, list | np.ndarray | set | Mapping) for x in values):
        return True
    text = [x for x in values if isinstance(x, str) and x.strip()]
    return (
        may_be_text
        and all(re.fullmatch(_AS_TEXT, x) for x in text)
        and any(re.fullmatch(_SURELY_SEVERAL, x) for x in text)
    )


def _parsed(text: str, name: Hashable) -> Any:
    source = re.sub(r"(?s)^Counter\((.*)\)$", r"\1", text.strip())
    source = re.sub(rf"{_QUOTED}\s+(?=['\"])|{_QUOTED}|(\d)\s+(?=\d)", _with_comma, source)
    try:
        tokens = ast.literal_eval(source or "[]")
        if not isinstance(tokens, list | set | dict) or ... in list(tokens):
            raise ValueError
    except (ValueError, SyntaxError, TypeError):
        raise ValueError(
            f"column {name!r} holds lists that were saved as text, but {show(text[:80])} is no "
            "whole list of quoted tokens. Save them as JSON or in Parquet; or pass similar='keep' "
            "if the texts are the labels"
        ) from None
    return tokens


def _with_comma(match: re.Match[str]) -> str:
    """NumPy prints its arrays without commas, and Python would join the words of those."""
    return match[2] or f"{match[1] or match[3]},"


def _items(cell: Any, name: Hashable) -> Collection[Any]:
    """Return a row's tokens, or its pairs."""
    if isinstance(cell, str) and re.match(r"\s*(\[|\{|Counter\(|$)", cell):
        cell = _parsed(cell, name)
    if isinstance(cell, Mapping):  # Arrow gives every row the keys of all rows, with None
        return [(token, count) for token, count in cell.items() if count is not None]
    return cell if pd.api.types.is_list_like(cell) else [cell]


def _as_pair(item: Any) -> tuple[Any, Any]:
    parts = list(item.values()) if isinstance(item, Mapping) else item
    if not pd.api.types.is_list_like(parts):
        return item, 1
    if len(parts) == 2 and isinstance(parts[1], Real):
        return parts[0], parts[1]
    return tuple(parts), 1  # such as a pair of words


def exploded(column: pd.Series) -> tuple[np.ndarray, pd.Series, pd.Series]:
    """Return for each token the position of its row, the token, and its count."""
    by_row = [_items(cell, column.name) for cell in column.tolist()]
    rows = np.repeat(np.arange(len(by_row)), list(map(len, by_row)))
    tokens = np.fromiter(chain.from_iterable(by_row), object, len(rows))
    counts = pd.Series(1, column.index[rows], name=column.name)
    if pd.api.types.infer_dtype(tokens).startswith("mixed"):
        pairs = list(map(_as_pair, tokens))
        tokens = np.fromiter((token for token, _ in pairs), object, len(rows))
        counts = pd.Series([count for _, count in pairs], counts.index, name=column.name)
    return rows, pd.Series(tokens, counts.index, object, column.name), counts
