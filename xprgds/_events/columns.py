"""Labels and counts, from columns as people have them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from .._checks import MAX_COUNT
from .._labels import show, show_some
from .options import Options

_NO_VALUE = r"(?i)#?n/?a|nan|null|none|missing|suppressed|x|[-–—.:*?]+"  # as files write it


def distinct(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return each row's position among the distinct values, or -1 if it is blank; and those."""
    if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
        column = column.map(lambda value: str(value) if isinstance(value, bool) else value)  # not 1
    codes, values = pd.factorize(column)
    if isinstance(values, pd.CategoricalIndex):
        values = values.categories[values.codes]
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex) or values.dtype.kind in "ium":
        return codes, values
    if values.dtype.kind == "f":  # Arrow does not take NaN for missing
        blank = np.isnan(values.to_numpy(float))
    elif values.dtype != object and pd.api.types.is_string_dtype(values.dtype):
        blank = np.asarray(values.str.strip() == "", bool)
    else:
        if values.inferred_type != "string":  # pandas' own text type refuses some
            values = pd.Index(list(values), tupleize_cols=False)
        blank = np.array([isinstance(v, str) and not v.strip() for v in values], bool)
    if not blank.any():
        return codes, values
    return np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes], values[~blank]


def refuse(column: pd.Series, wrong: np.ndarray, what: str, fix: str) -> None:
    """Raise if any row is wrong, naming the first."""
    if wrong.any():
        row = int(np.argmax(wrong))
        more = f" (and {wrong.sum() - 1:,} more)" if wrong.sum() > 1 else ""
        value = "no value" if column.iloc[row] is pd.NA else show(column.iloc[row])
        file = f" of {column.attrs['file']}" if "file" in column.attrs else ""
        raise ValueError(
            f"column {column.name!r} has {value} in row {show(column.index[row])}{file}{more}, "
            f"which {what}; {fix}"
        )


def present(
    column: pd.Series, fix: str = "fill it in, or drop such rows"
) -> tuple[np.ndarray, pd.Index]:
    """Return what `distinct` does, and refuse a missing value."""
    codes, values = distinct(column)
    if not isinstance(column.dtype, pd.ArrowDtype):
        fix += ". If pandas took text like 'NA' for missing, pass the file's path instead"
    refuse(column, codes < 0, "is missing", fix)
    return codes, values


def mode_codes(column: pd.Series, blank_label: Hashable | None) -> tuple[np.ndarray, pd.Index]:
    """Return each row's position among a mode's labels, and those labels."""
    if blank_label is None:
        return present(column, "name such rows, as with blank_label='(none)', or drop them")
    codes, values = distinct(column)
    if codes.min(initial=0) >= 0:
        return codes, values
    labels = pd.Index([*values, blank_label], object, tupleize_cols=False).unique()
    return np.where(codes < 0, labels.get_loc(blank_label), codes), labels


def read_counts(column: pd.Series, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts, and whether each is unobserved."""
    codes, values = distinct(column)
    blank = np.append(np.zeros(len(values), bool), True)  # the last is for rows without a value
    if len(values) and all(isinstance(x, Decimal) for x in values):
        values = values.astype(object).astype(float)
    if not pd.api.types.is_numeric_dtype(values):
        text = pd.Index(values.astype(str), object).str.normalize("NFKC").str.strip()
        blank[:-1] = text.str.fullmatch(_NO_VALUE)
        if mark := options.thousands:
            grouped = text.str.match(rf"-?\d{{1,3}}({re.escape(mark)}\d{{3}})+(?!\d)")
            text = text.where(~grouped, text.str.replace(mark, "", regex=False))
        elif (marks := text.str.extract(r"^\d{1,3}(?:([.,\s'])\d{3})+(?:[.,]0+)?$")[0]).any():
            mark = marks.dropna().iloc[0]
            fix = f"pass thousands={mark!r} if it is one"
            fix += f", or thousands={',' if mark == '.' else '.'!r} if not" * (mark in ",.")
            wrong = np.append(marks.notna(), False)[codes]
            refuse(column, wrong, "may have a thousands separator or decimals", fix)
        values = pd.to_numeric(text.str.replace(r",0+$", "", regex=True), errors="coerce")
    numbers = np.where(blank, 0, np.append(values.to_numpy(float, na_value=np.nan), 0))
    for name, wrong, what, fix in faults(numbers, blank):
        if getattr(options, name, "error") == "error" and wrong.any():
            refuse(column, wrong[codes], what, fix)
    counts, unknown = resolved(numbers, blank, options)
    return counts[codes], unknown[codes]


def faults(numbers: np.ndarray, blank: np.ndarray) -> list[tuple[str, np.ndarray, str, str]]:
    """Return for each fault the option that allows it, where it is, what is wrong, and the fix."""
    rule = f"is not a whole number from 0 to {MAX_COUNT:,}"
    means = "pass blank='unobserved' if that means not reported, or blank='zero' if it means 0"
    corrects = (
        "it is negative, as a return or a correction is. Pass negative='unobserved' to leave its "
        "cell unobserved, or negative='zero' to count it as 0"
    )
    unfit = (numbers > MAX_COUNT) | (numbers != np.floor(numbers))
    return [
        ("blank", blank, "is missing", means),
        ("", np.isnan(numbers), rule, "correct it, or empty it if it means not reported"),
        ("", unfit, rule, "pass raw counts, not rates or weights such as tf-idf"),
        ("negative", numbers < 0, rule, corrects),
    ]


def resolved(numbers: np.ndarray, blank: np.ndarray, options: Options) -> tuple[np.ndarray, ...]:
    unknown = (blank & (options.blank != "zero")) | ((numbers < 0) & (options.negative != "zero"))
    return np.maximum(numbers, 0).astype(np.int64), unknown


def as_written(labels: pd.Index) -> pd.Index:
    """Return a file's labels without spaces around them, and as integers if all are written so.

    So 007 stays text.
    """
    labels = pd.Index([x.strip() if isinstance(x, str) else x for x in labels], object)
    numbers = [re.fullmatch(r"(0|-?[1-9]\d{0,17})(\.0)?", str(label)) for label in labels]
    return pd.Index([int(x[1]) for x in numbers if x]) if all(numbers) else labels


def one_spelling(labels: pd.Index) -> pd.Index:
    """Where Unicode spells one label in several ways, all take the composed one."""
    composed = [unicodedata.normalize("NFC", x) if isinstance(x, str) else x for x in labels]
    joined = pd.Index(composed, dtype=labels.dtype, tupleize_cols=False)
    return labels if joined.is_unique else joined.where(joined.duplicated(keep=False), labels)


def _fold(label: object) -> str:
    text = "".join(c for c in unicodedata.normalize("NFKC", str(label)) if c not in "\u200b\ufeff")
    return "".join(text.split()).casefold()


def mode_axis(name: Hashable, sizes: pd.Series, similar: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted labels, and the position among them of each label that was read.

    `sizes` has the total count of each.
    """
    if not (spelled := one_spelling(sizes.index)).is_unique:
        codes, merged = pd.factorize(spelled)
        labels, positions = mode_axis(name, pd.Series(np.bincount(codes, sizes), merged), similar)
        return labels, positions[codes]
    values = list(sizes.index)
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
        commonest = min(group, key=lambda i: (-sizes.iloc[i], text[i]))
        apart = str if len({str(values[i]) for i in group}) == len(group) else show  # 1 and "1"
        text[group] = text[commonest] if similar == "merge" else [apart(values[i]) for i in group]
    return np.unique(text, return_inverse=True)
