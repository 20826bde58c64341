"""Labels and counts, from columns as people have them."""

import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._checks import MAX_COUNT
from .._counts.labels import show, show_some

BLANKS = ["error", "unobserved", "zero"]


def distinct(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the distinct values; -1 where it is missing or blank."""
    if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
        column = column.map(lambda value: str(value) if isinstance(value, bool) else value)  # not 1
    codes, values = pd.factorize(column)
    if isinstance(values, pd.CategoricalIndex):
        values = values.categories[values.codes]
    if (
        not isinstance(values, pd.DatetimeIndex | pd.PeriodIndex)
        and values.dtype.kind not in "iufm"
    ):
        values = pd.Index(list(values), tupleize_cols=False)
        blank = np.array([isinstance(v, str) and not v.strip() for v in values], bool)
        codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
        values = values[~blank]
    return codes, values


def refuse(column: pd.Series, wrong: np.ndarray, what: str, fix: str) -> None:
    """Raise if any row is wrong, naming the first."""
    if wrong.any():
        row = int(np.argmax(wrong))
        more = f" (and {wrong.sum() - 1:,} more)" if wrong.sum() > 1 else ""
        raise ValueError(
            f"column {column.name!r} has {show(column.iloc[row])} in row "
            f"{show(column.index[row])}{more}, which {what}; {fix}"
        )


def present(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    codes, values = distinct(column)
    refuse(
        column,
        codes < 0,
        "is missing",
        "fill it in, or drop such rows. If it should be text like 'NA' or 'null', read the file "
        "with keep_default_na=False",
    )
    return codes, values


def without_blank_rows(table: pd.DataFrame) -> pd.DataFrame:
    blank = np.arange(len(table))
    for position in range(table.shape[1]):
        if len(blank):
            column = table.iloc[blank, position]
            empty = column.isna().to_numpy(bool)
            if column.dtype.kind in "OU":
                empty = empty | [isinstance(x, str) and not x.strip() for x in column.to_numpy()]
            blank = blank[empty]
    return table.iloc[np.setdiff1d(np.arange(len(table)), blank)] if len(blank) else table


def read_counts(column: pd.Series, blank: str) -> tuple[np.ndarray, np.ndarray]:
    """The counts, and whether each is unobserved."""
    codes, values = distinct(column)
    if blank == "error":
        fix = "pass blank='unobserved' if that means not reported, or blank='zero' if it means 0"
        refuse(column, codes < 0, "is missing", fix)
    if not pd.api.types.is_numeric_dtype(values):
        text = values.astype(str).str.normalize("NFKC").str.strip()
        grouped = np.asarray(text.str.fullmatch(r"\d{1,3}([.,\s']\d{3})+(\.0+)?"), bool)
        fix = "read the file with thousands= and decimal="
        refuse(
            column,
            np.append(grouped, False)[codes],
            "may have a thousands separator or decimals",
            fix,
        )
        values = pd.to_numeric(text.str.replace(r",0+$", "", regex=True), errors="coerce")
    numbers = np.append(values.to_numpy(float, na_value=np.nan), 0)  # the last is for blanks
    wrong = ~((numbers >= 0) & (numbers <= MAX_COUNT) & (numbers == np.floor(numbers)))
    rule = f"is not a whole number from 0 to {MAX_COUNT:,}"
    fix = "if it means not reported, read the file with na_values=, and pass blank='unobserved'"
    refuse(column, np.isnan(numbers)[codes], rule, fix)
    refuse(column, wrong[codes], rule, "pass raw counts, not rates or weights")
    return numbers.astype(np.int64)[codes], (codes < 0) & (blank == "unobserved")


def one_spelling(labels: pd.Index) -> pd.Index:
    """Where Unicode spells one label in several ways, all take the composed one."""
    composed = [unicodedata.normalize("NFC", x) if isinstance(x, str) else x for x in labels]
    found = pd.Index(composed, dtype=labels.dtype, tupleize_cols=False)
    return labels if found.is_unique else found.where(found.duplicated(keep=False), labels)


def _fold(label: Any) -> str:
    text = "".join(c for c in unicodedata.normalize("NFKC", str(label)) if c not in "\u200b\ufeff")
    return "".join(text.split()).casefold()


def mode_axis(name: Hashable, found: pd.Series, similar: str) -> tuple[np.ndarray, np.ndarray]:
    """The sorted labels, and the position among them of each label that was found.

    `found` has the total count of each.
    """
    if not (spelled := one_spelling(found.index)).is_unique:
        codes, merged = pd.factorize(spelled)
        labels, positions = mode_axis(name, pd.Series(np.bincount(codes, found), merged), similar)
        return labels, positions[codes]
    values = list(found.index)
    if all(isinstance(value, Real) for value in values):
        numbers = pd.Index(values).to_numpy()  # NumPy would round integers beyond int64 to floats
        if numbers.dtype == object:
            numbers = np.array([str(value) for value in values], object)
        # A blank row is enough to turn a column of integers into floats.
        if numbers.dtype.kind == "f" and (abs(numbers) < 2**53).all() and not (numbers % 1).any():
            numbers = numbers.astype(np.int64)
        return np.unique(numbers, return_inverse=True)
    if not any(isinstance(value, str) for value in values) and len(set(map(type, values))) == 1:
        positions, labels = pd.factorize(pd.Index(values, tupleize_cols=False), sort=True)
        return np.asarray(labels), positions
    groups = defaultdict(list)
    for position, value in enumerate(values):
        groups[_fold(value)].append(position)
    clashes = [group for group in groups.values() if len(group) > 1]
    if clashes and similar == "error":
        raise ValueError(
            f"column {name!r} has labels that differ only in case, spaces or type: "
            f"{show_some([values[i] for i in clashes[0]])}"
            + (f" (and {len(clashes) - 1:,} more such groups)" if len(clashes) > 1 else "")
            + "; pass similar='merge' if they mean the same, or similar='keep' if not"
        )
    text = np.array([str(value).strip() for value in values], object)
    for group in clashes:
        commonest = min(group, key=lambda i: (-found.iloc[i], text[i]))
        apart = str if len({str(values[i]) for i in group}) == len(group) else show  # 1 and "1"
        text[group] = text[commonest] if similar == "merge" else [apart(values[i]) for i in group]
    return np.unique(text, return_inverse=True)
