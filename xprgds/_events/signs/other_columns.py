"""Columns that a call leaves unused, but that tell the rows of a cell apart.

Rows for each sex or age are rightly added up. A row for both sexes is not, and nor are the
versions of one report.
"""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._labels import show
from ..._time import parsing
from ..._time.steps import ticks
from ..columns import distinct, present
from ..sources.base import Table, stacked
from ..sums import Choice, Plan
from ..tokens import holds_tokens
from .totals import say_dropped, totals_among

_VERSION = r"(?i)(^|[\W_])(as[\W_]?of|version|vintage|revision|snapshot|release)($|[\W_])"
_MOST_COLUMNS = 12
_FEW_ROWS = 1000


def telling_columns(head: pd.DataFrame, plan: Plan) -> list[Hashable]:
    """Return the unused columns whose values recur, as a category's do and an id's do not."""
    if plan.counts is None or plan.tokens is not None:
        return []
    variety = {}
    for name, column in head.items():
        if name not in plan.columns and name != "" and not holds_tokens(column, False):
            codes, values = distinct(column)
            is_measure = values.inferred_type == "bytes" or (
                values.dtype.kind == "f" and not all(map(float.is_integer, values.to_numpy(float)))
            )
            if not is_measure and (2 * len(values) <= len(codes) or len(codes) < _FEW_ROWS):
                variety[name] = 0 if re.search(_VERSION, str(name)) else len(values)
    return sorted(variety, key=variety.__getitem__)[:_MOST_COLUMNS]


def totals_in(sample: pd.DataFrame, plan: Plan) -> dict[Hashable, Choice]:
    """Return which rows count where another column has totals. Refuse versions of one report."""
    choices: dict[Hashable, Choice] = {}
    for place, name in enumerate(plan.others) if len(sample) else ():
        codes, values = distinct(sample[place])
        # A blank often stands for all, so it is a label too.
        labels, codes = np.fromiter([*values, None], object), codes % (len(values) + 1)
        rows, shared = _amounts(sample), sample["cell"].duplicated(keep=False).to_numpy()
        if not shared.any():
            return choices
        if not (totals := totals_among(name, labels, codes[shared], rows[shared], plan.options)):
            continue
        cells, parts = sample["cell"].nunique(), ~np.isin(codes, totals)
        whole = max(totals, key=np.bincount(codes, rows["count"]).__getitem__)
        if sample["cell"][parts].nunique() == cells:
            choices[name], sample = Choice(labels[totals].tolist(), are_kept=False), sample[parts]
            say_dropped(name, labels[totals], plan.options)
        elif sample["cell"][codes == whole].nunique() == cells:
            choices[name], sample = Choice([labels[whole]], are_kept=True), sample[codes == whole]
            plan.options.say(
                f"kept only {name}={show(labels[whole])}, which is the sum of the rest"
            )
        else:
            raise mixed_totals(name)
    for place, name in (
        enumerate(plan.others) if len(sample) and plan.options.latest is None else ()
    ):
        codes, values = distinct(sample[place])
        if len(values) > 1:
            _refuse_versions(name, values, _amounts(sample).assign(version=codes)[codes >= 0])
    return choices


def mixed_totals(name: Hashable) -> ValueError:
    return ValueError(
        f"column {name!r} has a total beside its parts, but some cells have only the one and some "
        "only the others. Add it to modes= with totals='keep', and choose from the result"
    )


def _amounts(sample: pd.DataFrame) -> pd.DataFrame:
    counts = sample["count"]
    return pd.DataFrame({"cell": sample["cell"], "count": counts.fillna(0), "blank": counts.isna()})


def _order(values: pd.Index) -> tuple[np.ndarray | None, bool]:
    """Return numbers that increase with the versions, if any surely do, and if they are dates."""
    try:
        readings = parsing.readings(values)
    except parsing.Unreadable:
        return None, False
    ranks = {tuple(ticks(x.times).argsort().argsort()) for x in readings.values()}
    is_dated = bool(readings.keys() - {parsing.NUMBERS, parsing.YEARS})
    return np.array(ranks.pop()) if len(ranks) == 1 else None, is_dated


def _refuse_versions(name: Hashable, values: pd.Index, rows: pd.DataFrame) -> None:
    """Versions repeat a count more closely than chance would, or roughly if they have dates."""
    order, is_dated = _order(values)
    rows = rows if order is None else rows.assign(version=order[rows["version"]])
    counts = rows.groupby(["cell", "version"])["count"].sum()
    before = counts.groupby(level="cell").shift()
    larger = np.maximum(counts, before)
    close = abs(counts - before) <= (0.2 * larger if is_dated else 0.2 * np.sqrt(larger))
    telling = larger >= 5
    repeats = close[telling].mean() > 0.7 and counts[telling & close].nunique() >= 5
    if repeats or (before.notna().any() and re.search(_VERSION, str(name))):
        raise ValueError(
            f"a cell has several rows that differ in column {name!r}, and they look like versions "
            f"of one report, which must not be added up. Pass latest={name!r} to keep each cell's "
            "last version, or latest=False to add them up"
        )


def latest_rows(source: Table, plan: Plan) -> pd.DataFrame:
    """Return the rows of each cell's last version. The plan's other columns may part the cells."""
    name, columns = plan.options.latest, [*plan.columns, plan.options.latest]
    pieces = [piece.reindex(columns=columns) for piece in source.pieces(columns)]
    table = stacked(pieces or [pd.DataFrame(columns=columns)])
    if table.empty:
        return table
    codes, values = present(table[name])
    codes = _versions_in_order(name, table[name], values)[codes]
    keys = [distinct(table[key])[0] for key in [*plan.time, *plan.modes, *plan.others]]
    rows = pd.DataFrame(dict(enumerate(keys))).assign(version=codes)
    cell = list(range(len(plan.time) + len(plan.modes)))
    # A column that follows from the version, as a lag does, tells no cells apart.
    for place in range(len(cell), len(keys)):
        if (
            rows.groupby([*cell, "version", place]).ngroups
            > rows.groupby([*cell, "version"]).ngroups
        ):
            cell.append(place)
    return table[codes == rows.groupby(cell)["version"].transform("max").to_numpy()]


def _versions_in_order(name: Hashable, column: pd.Series, values: pd.Index) -> np.ndarray:
    if getattr(column.dtype, "ordered", False):
        return column.dtype.categories.get_indexer(values)
    if (order := _order(values)[0]) is None:
        raise ValueError(
            f"latest={name!r} must name a column of dates or numbers that can be read in one way "
            "only, or an ordered Categorical"
        )
    return order
