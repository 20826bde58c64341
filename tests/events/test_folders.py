"""Several files, folders, URLs and workbooks give the counts of the one table that they hold."""

import http.server
import threading
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import xprgds
from tests.events.test_files import EXPECTED, NAMED, TABLE
from tests.events.test_table import assert_same


@pytest.fixture
def halves():
    """Two files that differ in their kind, and in the order and number of their columns."""
    Path("parts").mkdir()
    TABLE[:2].assign(note=None).to_parquet("parts/1.parquet")
    TABLE[2:].iloc[:, ::-1].assign(more="x").to_csv("parts/2.csv", sep=";")
    Path("parts/_SUCCESS").touch()
    with zipfile.ZipFile("parts.zip", "w") as archive:
        for name in "parts/1.parquet", "parts/2.csv":
            archive.write(name)


@pytest.mark.usefixtures("halves")
@pytest.mark.parametrize(
    "paths",
    ["parts", "parts/*", ["parts/2.csv", Path("parts/1.parquet"), "parts"], "parts.zip"],
    ids=str,
)
def test_several_files_are_one_table_and_none_counts_twice(paths):
    assert_same(xprgds.from_events(paths, **NAMED), EXPECTED)


@pytest.mark.usefixtures("halves")
def test_a_fault_in_one_of_several_files_names_it():
    TABLE.assign(cases=2.5).to_csv("parts/3.csv", index=False)
    with pytest.raises(ValueError, match=r"in row 2 of .*3\.csv"):
        xprgds.from_events("parts", **NAMED)
    TABLE.rename(columns={"cases": "count"}).to_csv("parts/3.csv")
    with pytest.raises(ValueError, match=r"1\.parquet needs one column 'count'"):
        xprgds.from_events("parts", time="day", modes="land")


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_the_labels_of_partitions_stay_as_they_were_written(library):
    if library == "pandas":
        TABLE.to_parquet("day=1", partition_cols=["agent", "land"])
    else:
        pl.from_pandas(TABLE).write_parquet("day=1", partition_by=["agent", "land"])
    assert_same(xprgds.from_events("day=1", **NAMED), EXPECTED)


@pytest.mark.parametrize("path", ["table", "table/*/*.parquet", "table/agent=7"])
def test_a_delta_lake_folder_is_refused(path):
    TABLE.to_parquet("table", partition_cols=["agent"])
    Path("table/_delta_log").mkdir()
    Path("table/_delta_log/0.json").write_text("{}")
    with pytest.raises(ValueError, match="Delta Lake"):
        xprgds.from_events(path, **NAMED)


def test_a_column_that_only_some_wide_files_have_is_blank_in_the_others():
    pd.DataFrame({"year": [2000, 2001], "a": 1}).to_parquet("1.parquet")
    pd.DataFrame({"b": 50, "year": [2002], "a": 2}).to_parquet("2.parquet")
    with pytest.raises(ValueError, match="blank='unobserved'"):
        xprgds.from_matrix("*.parquet", time="year")
    found = xprgds.from_matrix("*.parquet", time="year", blank="zero")
    assert found.as_numpy().values.tolist() == [[1, 0], [1, 0], [2, 50]]


@pytest.mark.parametrize("name", [None, "year"])
def test_parquet_keeps_an_index_of_evenly_spaced_years(name, monkeypatch):
    monkeypatch.setattr("xprgds._events.sources.base.PIECE_BYTES", 0)
    years = pd.RangeIndex(1000, 2190, name=name)
    table = pd.DataFrame(np.random.default_rng(0).poisson(3, (len(years), 2)), years, ["a", "b"])
    table.to_parquet("t.parquet")
    assert_same(xprgds.from_matrix("t.parquet"), xprgds.from_matrix(table))


def test_parquet_keeps_the_local_clock():
    late = pd.to_datetime(TABLE["day"] + " 23:30").dt.tz_localize("America/New_York")
    TABLE.assign(day=late).to_parquet("t.parquet")
    assert_same(xprgds.from_events("t.parquet", freq="D", **NAMED), EXPECTED)


class _WithoutRangesOrLengths(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def send_header(self, name, value):
        if name != "Content-Length":
            super().send_header(name, value)


def test_a_url_is_read_from_a_server_that_sends_files_only_whole():
    TABLE.to_parquet("t.parquet")
    TABLE.to_csv("t.csv.gz")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), _WithoutRangesOrLengths) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            for name in "t.parquet", "t.csv.gz?download=1":
                url = f"http://127.0.0.1:{server.server_port}/{name}"
                assert_same(xprgds.from_events(url, **NAMED), EXPECTED)
            with pytest.raises(FileNotFoundError):
                xprgds.from_events(url.replace("t.csv", "none.csv"), **NAMED)
        finally:
            server.shutdown()


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns():
    dated = TABLE.assign(day=pd.to_datetime(TABLE["day"]))
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"Read me": ["Cases by day"]}).to_excel(book, sheet_name="notes")
        dated.to_excel(book, sheet_name="2024", startrow=2, index=False)
    assert_same(xprgds.from_events("book.xlsx", **NAMED), EXPECTED)
    with pd.ExcelWriter("book.xlsx", mode="a") as book:
        dated.assign(cases=2 * dated["cases"]).to_excel(book, sheet_name="revised")
    with pytest.raises(ValueError, match="sheet='2024'"):
        xprgds.from_events("book.xlsx", **NAMED)
    assert_same(xprgds.from_events("book.xlsx", sheet="revised", **NAMED), 2 * EXPECTED)


def test_rows_that_are_blank_but_for_their_partition_are_kept():
    table = pd.DataFrame({"year": [2000, 2000, 2001], "who": ["a", None, None]})
    table.to_parquet("by_year", partition_cols=["year"])
    found = xprgds.from_events("by_year", time="year", modes="who", blank_label="?")
    assert found.as_numpy().values.tolist() == [[1, 1], [1, 0]]
    table.fillna("?").assign(note="x").to_parquet("by_both", partition_cols=["year", "who"])
    assert_same(xprgds.from_events("by_both", time="year", modes="who"), found)


def test_wide_files_that_follow_each_other_are_joined():
    table = pd.DataFrame(np.random.default_rng(0).poisson(9, (8, 2)), range(2000, 2008), ["a", "b"])
    for i, half in enumerate([table[:4], table[4:]]):
        half.T.to_csv(f"{i}.csv")
        half.reset_index(drop=True).to_parquet(f"{i}.parquet")
    Path("2.csv").touch()
    for files in "*.csv", "*.parquet":
        assert xprgds.from_matrix(files).as_numpy().values.tolist() == table.values.tolist()
