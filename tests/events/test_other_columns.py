"""Unused columns that tell a cell's rows apart: parts are added, but no totals or versions."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import xprgds
from tests.events.test_doubts import WEEKS, long, values, wide

WOMEN, MEN = wide(WEEKS, seed=1), wide(WEEKS, seed=2)


def as_file(rows):
    rows.to_csv("rows.csv", index=False)
    return "rows.csv"


@pytest.fixture(
    params=[
        pd.DataFrame,
        as_file,
        lambda rows: dd.from_pandas(rows.reset_index(drop=True), npartitions=3),
    ],
    ids=["pandas", "file", "dask"],
)
def read(request, monkeypatch):
    monkeypatch.setattr("xprgds._events.sources.base.PIECE_BYTES", 5000)
    monkeypatch.setattr("xprgds._events.sums._SAMPLED_ROWS", 300)
    return lambda rows, **options: values(
        xprgds.from_events(request.param(rows), time="t", modes="place", **options)
    )


def by(column, tables):
    return pd.concat([long(table).assign(**{column: label}) for label, table in tables.items()])


@pytest.mark.parametrize("label", ["Both", "T", None])
def test_a_total_in_an_unused_column_is_dropped(read, label):
    rows = by("sex", {"f": WOMEN, "m": MEN, label: WOMEN + MEN})
    np.testing.assert_array_equal(read(rows), WOMEN + MEN)
    np.testing.assert_array_equal(read(rows, totals="keep"), 2 * (WOMEN + MEN))


def test_a_total_stands_in_where_some_cells_have_no_parts(read):
    rows = by("sex", {"f": WOMEN[7:], "m": MEN[7:], "Total": WOMEN + MEN})
    np.testing.assert_array_equal(read(rows.assign(level=rows["sex"] == "Total")), WOMEN + MEN)
    rows = by("sex", {"f": WOMEN[7:], "m": MEN[7:], "Total": (WOMEN + MEN)[:-7]})
    with pytest.raises(ValueError, match="some cells have only"):
        read(rows, totals="drop")


def test_parts_are_added_up_even_if_they_are_alike_in_size(read):
    for mean in 3, 80, 10**5:
        parts = {age: wide(WEEKS, mean, age) for age in range(4)}
        np.testing.assert_array_equal(read(by("age", parts)), sum(parts.values()))


def versions(table, column="as_of"):
    """Each version has the history so far, and its last week is still short."""
    known = {week: table[:week].copy() for week in WEEKS[30:]}
    for history in list(known.values())[:-1]:
        history.iloc[-1] //= 2
    return by(column, known)


@pytest.mark.parametrize("column", ["as_of", "Stand"])
def test_versions_are_asked_about_and_the_latest_can_be_kept(read, column):
    rows = versions(WOMEN, column).sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match=f"latest='{column}'"):
        read(rows)
    np.testing.assert_array_equal(read(rows, latest=column), WOMEN)
    assert read(rows, latest=False).sum() == rows["count"].sum()


def test_each_part_of_a_cell_keeps_its_own_latest_version(read):
    women, men = versions(WOMEN).assign(sex="f"), long(MEN).assign(sex="m", as_of=WEEKS[33])
    rows = pd.concat([women, men]).assign(lag=lambda x: (x["as_of"] - x["t"]).dt.days)
    np.testing.assert_array_equal(read(rows, latest="as_of"), WOMEN + MEN)


def test_versions_in_no_known_order_are_refused(read):
    rows = by("status", {"provisional": WOMEN, "final": WOMEN})
    with pytest.raises(ValueError, match="latest='status'"):
        read(rows)
    with pytest.raises(ValueError, match="dates or numbers"):
        read(rows, latest="status")
