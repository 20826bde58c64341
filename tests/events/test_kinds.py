"""Other libraries' tables, wide tables, matrices and lists of tokens."""

import unicodedata

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import xarray as xr

import xprgds
from tests.events.test_table import CLEAN, LATE, assert_same, count
from tests.helpers import quick_fit

KINDS = pytest.mark.parametrize(
    "kind",
    [pd.DataFrame, pl.from_pandas, lambda table: pl.from_pandas(table).lazy(), pa.table],
    ids=["pandas", "polars", "lazy", "arrow"],
)


@KINDS
def test_every_kind_of_table_gives_the_same_counts_by_the_local_clock(kind):
    table = CLEAN.assign(day=LATE.tz_localize("America/New_York"), unused="text")
    assert_same(count(kind(table)), count(CLEAN))
    with pytest.raises(ValueError, match="did you mean 'who'"):
        count(kind(table), modes="whom")


@KINDS
def test_each_token_of_a_list_is_an_event(kind):
    table = pd.DataFrame({"words": [["b", "a", "b"], ["c"], []], "year": [2001, 2001, 2002]})
    da = xprgds.from_events(kind(table), time="year", modes="words")
    assert da.as_numpy().values.tolist() == [[1, 2, 1], [0, 0, 0]]
    common = xprgds.from_events(kind(table), time="year", modes="words", top=2)
    assert_same(common, da.sel(words=["a", "b"]))


TOKENS = {
    "a list as text": ["['b', 'a', 'b']", '["c"]', "[]"],
    "an array as text": ["['b' 'a'\n 'b']", "['c']", "[]"],
    "pairs": [[("b", 2), ("a", 1)], [("c", 1)], []],
    "pairs as text": ['[["b", 2], ["a", 1]]', "[('c', 1)]", "[]"],
    "a mapping": [{"b": 2, "a": 1}, {"c": 1}, {}],
    "a Counter as text": ["Counter({'b': 2, 'a': 1})", "Counter({'c': 1})", "Counter()"],
}


@pytest.mark.parametrize("form", TOKENS)
def test_tokens_are_read_however_they_were_kept(form):
    table = pd.DataFrame({"words": TOKENS[form], "year": [2001, 2001, 2002]})
    table.to_csv("documents.csv")
    for held in table, "documents.csv":
        found = xprgds.from_events(held, time="year", modes="words")
        assert found.as_numpy().to_pandas().to_dict("list") == {
            "a": [1, 0],
            "b": [2, 0],
            "c": [1, 0],
        }


def test_a_list_that_was_cut_short_is_refused_and_intervals_stay_labels():
    table = pd.DataFrame({"words": ["['a' 'b' ... 'c']", "['a']"], "age": ["[0, 5]", "[6, 9]"]})
    with pytest.raises(ValueError, match="no whole list"):
        xprgds.from_events(table.assign(year=2001), time="year", modes="words")
    found = xprgds.from_events(table.assign(year=2001), time="year", modes="age")
    assert found["age"].values.tolist() == ["[0, 5]", "[6, 9]"]


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("freq", [None, "reports"])
def test_an_ordered_categorical_is_the_time_in_its_order(library, freq):
    eras = ["before", "during", "after"]
    table = pd.DataFrame({"era": pd.Categorical(eras[::-1] + eras[:1], eras, True), "word": "a"})
    if library == "polars":
        table = pl.from_pandas(table.astype(str)).cast({"era": pl.Enum(eras)})
    found = xprgds.from_events(table, time="era", modes="word", freq=freq)
    assert found.as_numpy()[:, 0].values.tolist() == [2, 1, 1]
    found.prgds.to_zarr("eras.zarr")
    for held in found, xprgds.open_counts("eras.zarr"):
        assert quick_fit(held)["era"].values.tolist() == eras


def test_top_may_name_the_mode():
    assert_same(count(CLEAN, top={"who": 1}), count(CLEAN).sel(who=["中国"]))
    with pytest.raises(ValueError, match="the modes are"):
        count(CLEAN, top={"word": 1})


@pytest.mark.parametrize("similar", ["error", "keep", "merge"])
def test_two_unicode_spellings_are_one_label(similar):
    apart = unicodedata.normalize("NFD", "Åland")
    table = pd.concat([CLEAN, CLEAN.replace("Åland", apart)])
    assert_same(count(table, similar=similar), 2 * count(CLEAN))
    assert apart in count(table[5:])["who"]


def test_a_table_without_a_header_can_be_fitted_scored_and_stored():
    days = pd.date_range("2024", periods=12).strftime("%Y%m%d").astype(int)
    table = pd.DataFrame({0: 900_000_001 + 7 * np.arange(12), 1: days, 2: list("abc") * 4})
    da = xprgds.from_events(table, time=1, modes=[2])
    post = quick_fit(da, heldout=da.prgds.holdout(1, 1, seed=0))
    assert post.prgds.score(da)["cells"].values.tolist() == [3, 3]
    da.prgds.to_zarr("counts.zarr")
    assert xprgds.open_counts("counts.zarr").dims == ("1", "2")


WIDE = pd.DataFrame(
    {"date": pd.date_range("2024-01-01", periods=4), "south": [9, 0, 4, 7], "north": [8, 5, 0, 2]}
)
LONG = WIDE.melt("date", var_name="label")


@pytest.mark.parametrize("name", ["value", "cases", "NumMentions", "ILI", 3])
def test_an_unused_column_of_counts_is_asked_about(name):
    table = LONG.rename(columns={"value": name})
    for held in table, dd.from_pandas(table, npartitions=2), table.astype({name: float}):
        with pytest.raises(ValueError, match=f"count={name!r}"):
            xprgds.from_events(held, time="date", modes="label")


def test_ids_properties_of_a_label_and_columns_of_events_are_not():
    others = {"userId": LONG["value"], "row": range(8), "year": 2024, "share": LONG["value"] / 7}
    table = LONG.drop(columns="value").assign(**others, population=[700] * 4 + [90] * 4)
    assert xprgds.from_events(table, time="date", modes="label").data.sum() == 8
    events = pd.concat([LONG, LONG[:1]]).rename(columns={"value": "age"})
    assert xprgds.from_events(events, time="date", modes="label").data.sum() == 9


VALUES = WIDE[["south", "north"]].to_numpy()
GIVEN = {"time": WIDE["date"], "labels": ["south", "north"]}


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (WIDE, {"time": "date"}),
        (WIDE.set_index("date"), {}),
        (WIDE.set_index("date").astype(pd.SparseDtype(int, 0)), {}),
        (WIDE.astype(str)[::-1], {"time": "date"}),
        (pl.from_pandas(WIDE), {"time": "date"}),
        (VALUES, GIVEN),
        (scipy.sparse.csr_matrix(VALUES), GIVEN),
        (scipy.sparse.csc_array(VALUES * 1.0), GIVEN),
    ],
)
@pytest.mark.parametrize("freq", [None, "2D"])
def test_a_matrix_gives_what_its_long_table_does(matrix, options, freq):
    long = xprgds.from_events(LONG, time="date", modes="label", count="value", freq=freq)
    assert_same(xprgds.from_matrix(matrix, freq=freq, **options), long[:, ::-1])


def test_a_matrix_is_never_made_dense():
    n = 100_000
    matrix = scipy.sparse.csr_array((np.arange(n) + 1, (np.arange(n), np.arange(n))))
    da = xprgds.from_matrix(matrix, time=np.arange(n) % 50, top=3, mode="word")
    assert (da["word"].values.tolist(), da.data.sum()) == ([n - 3, n - 2, n - 1], 3 * n - 3)
    assert xprgds.from_matrix(matrix).data.nnz == n


def test_a_matrix_keeps_what_is_unknown():
    wide = WIDE.assign(north=[8, None, 0, 2]).drop(index=2)
    da = xprgds.from_matrix(wide, time="date", blank="unobserved", absent="unobserved")
    np.testing.assert_array_equal(da.as_numpy(), [[9, 8], [0, np.nan], [np.nan] * 2, [7, 2]])
    assert quick_fit(da)["step_observed"].values.tolist() == [True, True, False, True]
    da = xprgds.from_matrix(WIDE, time="date", freq="3D", span=(None, "2024-01-04"))
    np.testing.assert_allclose(da["exposure"], [1, 1 / 3])


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (WIDE, {}, "pass time='date'"),
        (WIDE.assign(note="late"), {"time": "date"}, "'note' has 'late'.*drop it"),
        (WIDE.assign(north=[1, None, 2, 3]), {"time": "date"}, "blank='unobserved'"),
        (VALUES / 2, {}, "4.5 in row 0, column 0.*tf-idf"),
        (VALUES, {"time": [1, 2]}, "each of the 4 rows"),
        (VALUES, {"labels": ["a"]}, "each of the 2 columns"),
        (VALUES, {"labels": ["a", "a"]}, "'a' is repeated"),
        (VALUES, {"labels": {"b": 1, "a": 0}}, "order of the columns"),
    ],
)
def test_a_matrix_that_could_mislead_is_refused(matrix, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        xprgds.from_matrix(matrix, **options)


def test_a_dataset_is_told_to_pick_a_variable():
    with pytest.raises(AttributeError, match=r"ds\['cases'\].prgds.fit"):
        xr.Dataset({"cases": (("time", "place"), VALUES)}).prgds.fit(K=2)
