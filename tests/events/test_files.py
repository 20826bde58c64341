"""A file as someone saved it gives the counts of a clean table, or an error that says why not."""

import bz2
import gzip
import lzma
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import xprgds
from tests.events.test_table import assert_same

TABLE = pd.DataFrame(
    {
        "day": ["2024-01-13", "2024-01-13", "2024-01-14", "2024-01-16"],
        "land": ["NA", "Côte d'Ivoire", "NA", "Korea, South"],
        "agent": ["007", "7", "007", "12"],
        "cases": [3, 1200, 5, 2],
    }
)
NAMED = {"time": "day", "modes": ["land", "agent"], "count": "cases"}
EXPECTED = xprgds.from_events(TABLE, **NAMED)
TEXT = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)


def read(content, name="export.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return xprgds.from_events(name, **NAMED | options)


SAVED = {
    "clean": TEXT,
    "semicolons": TABLE.to_csv(index=False, sep=";"),
    "tabs": TABLE.to_csv(index=False, sep="\t"),
    "bars": TABLE.to_csv(index=False, sep="|"),
    "all quoted": TABLE.to_csv(index=False, quoting=1),
    "with an index": TABLE.to_csv(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TABLE.to_csv(index=False, sep="\t").encode("utf-16"),
    "Windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "no last line end": TEXT[:-1],
    "title": f'Cases by day\n"Source: a ministry, 2024"\n\n{TEXT}',
    "title with empty cells": f"Cases by day,,,\n,,,\n{TEXT}",
    "title over two lines": f'"Cases\nby day"\n{TEXT}',
    "separator line": "sep=;\n" + TABLE.to_csv(index=False, sep=";"),
    "empty rows": TEXT.replace("\n", "\n\n,,,\n  \n"),
    "spaces round names": f" day , land,agent  ,cases \n{BODY}",
    "spaces after separators": TABLE.to_csv(index=False, sep="|", quoting=1).replace("|", "; "),
    "letter case": f"{HEADER.upper()}\n{BODY}",
    "a separator ends each row": TEXT.replace("\n", ",\n"),
    "day first": TABLE.assign(day=TABLE["day"].str[-2:] + ".01.2024").to_csv(index=False),
    "counts as floats": TABLE.astype({"cases": float}).to_csv(index=False),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zstd": pa.compress(TEXT.encode(), "zstd", asbytes=True),
    "Parquet": TABLE.to_parquet(),
    "Parquet with an index": TABLE.set_index("day").to_parquet(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_gives_the_counts_of_the_clean_table(way):
    assert_same(read(SAVED[way]), EXPECTED)


def test_a_zip_and_a_folder_of_parquet_files_are_read():
    with zipfile.ZipFile("export.zip", "w") as archive:
        archive.writestr("export.csv", TEXT)
    TABLE.to_parquet("parts", partition_cols=["day"])
    for path in Path("export.zip"), "parts":
        assert_same(xprgds.from_events(path, **NAMED), EXPECTED)


def test_labels_are_integers_only_if_all_are_written_so():
    assert EXPECTED["agent"].values.tolist() == ["007", "12", "7"]
    ids = TABLE.assign(agent=[2**53, 2**53 + 1, 9, 10]).to_csv(index=False)
    assert read(ids)["agent"].values.tolist() == [9, 10, 2**53, 2**53 + 1]


def test_the_columns_of_a_file_without_a_header_go_by_number():
    found = read(BODY, time=0, modes=[1, 2], count=3)
    assert_same(found.rename(dict(zip(found.dims, EXPECTED.dims, strict=True))), EXPECTED)


RUSSIAN = TABLE.replace("Côte d'Ivoire", "Россия")


@pytest.mark.parametrize(
    ("content", "fix", "table"),
    [
        (RUSSIAN.to_csv(index=False).encode("cp1251"), {"encoding": "cp1251"}, RUSSIAN),
        (TEXT.replace("1200", '"1,200"'), {"thousands": ","}, TABLE),
        (TEXT.replace("1200", "1.200"), {"thousands": "."}, TABLE),
        (TEXT.replace("1200", "1.000"), {"thousands": "."}, TABLE.replace(1200, 1000)),
        (TEXT.replace("1200", "1 200"), {"thousands": " "}, TABLE),
        (TEXT.replace("1200", "n/a"), {"blank": "zero"}, TABLE.replace(1200, 0)),
        (TEXT.replace("1200", "-4"), {"negative": "zero"}, TABLE.replace(1200, 0)),
        (
            TABLE.assign(day="0" + TABLE["day"].str[-1] + "/01/2024").to_csv(index=False),
            {"time_format": "%d/%m/%Y"},
            TABLE.assign(day=TABLE["day"].str.replace("-1", "-0")),
        ),
    ],
    ids=lambda x: str(x) if isinstance(x, dict) else "",
)
def test_what_is_open_is_asked_and_the_answer_works(content, fix, table):
    ((name, value),) = fix.items()
    with pytest.raises(ValueError, match=name) as caught:
        read(content)
    assert repr(value) in str(caught.value)
    assert_same(read(content, **fix), xprgds.from_events(table, **NAMED))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no events"),
        (TEXT + "Source: a ministry\n", "row 6 .* has 1 fields where the header has 4"),
        (TEXT.replace('"', ""), "row 5 .* put quotes around"),
        (TEXT.replace("NA,007,5", 'NA,007,"5').replace('"Korea, South"', "K"), "never closed"),
        (TEXT.replace("2024-01-14", "soon"), "'soon' in row 4"),
        (TEXT.replace("agent", "agents"), "did you mean 'agents'"),
        (f"Day,DAY,land,agent,cases\n{'2024,2024,a,b,1'}", "needs one column 'day'"),
        (gzip.compress(TEXT.encode() * 1000)[:-30], "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0\0\0", "save the sheet as CSV"),
    ],
    ids=lambda x: "" if len(x) > 45 else None,
)
def test_a_file_that_cannot_be_read_says_where_and_why(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_missing_file_is_named():
    with pytest.raises(FileNotFoundError, match=r"no file at export\.csv"):
        xprgds.from_events("export.csv", **NAMED)


@pytest.fixture
def small_pieces(monkeypatch):
    for name in "_BLOCK_BYTES", "_PIECE_BYTES", "_WORTH_A_BAR":
        monkeypatch.setattr(f"xprgds._events.files.{name}", 2000)


@pytest.mark.usefixtures("small_pieces")
def test_pieces_add_up_to_the_whole_and_show_progress(capsys):
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=20).repeat(40)  # the first pieces settle no order
    table = pd.DataFrame({"day": days, "land": rng.choice(list("abc"), 800), "agent": "7"})
    table.loc[799, "agent"] = "007"
    written = table.assign(day=days.strftime("%d/%m/%Y"), cases=2).to_csv(index=False)
    assert_same(read(written), 2 * xprgds.from_events(table, time="day", modes=NAMED["modes"]))
    assert "counting: 100%" in capsys.readouterr().err
    read(written, progress=False)
    assert not capsys.readouterr().err
    with pytest.raises(ValueError, match="in row 802"):
        read(written + "20/01/2024,a,7,2.5\n")


@pytest.mark.slow
def test_a_process_ends_normally_after_a_faulty_file():
    Path("export.csv").write_text(TEXT + "a note\n" + BODY * 200_000)
    code = f"import xprgds; xprgds.from_events('export.csv', **{NAMED})"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert (ended.returncode, b"row 6" in ended.stderr) == (1, True)


WIDE = pd.DataFrame(
    {"NA": [9, 0, 4, 7], "007": [8, 5, 0, 2]}, pd.period_range("2024-01", periods=4, freq="M")
).rename_axis(index="month", columns="land")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (WIDE.to_csv(), {"time": "month"}),
        ("Cases\n\n" + WIDE.to_csv(sep=";").replace("month", "Month "), {"time": "month"}),
        (WIDE.rename_axis(None).to_csv(), {}),
        (WIDE.to_timestamp().to_parquet(), {}),
        (WIDE.T.to_csv(), {"sideways": True}),
        ("Cases\n" + WIDE.T.to_csv(), {"sideways": True}),
        (WIDE.T.reset_index().assign(lat=0.5).to_csv(), {"sideways": True, "labels": "land"}),
    ],
    ids=lambda x: str(x) if isinstance(x, dict) else "",
)
def test_a_wide_file_gives_the_counts_of_its_table(content, options):
    Path("wide").write_bytes(content if isinstance(content, bytes) else content.encode())
    found = xprgds.from_matrix("wide", mode="land", **options)
    assert_same(found.rename({found.dims[0]: "month"}), xprgds.from_matrix(WIDE))


def test_a_wide_file_is_asked_where_its_times_are():
    WIDE.to_csv("wide.csv")
    with pytest.raises(ValueError, match="time='month'"):
        xprgds.from_matrix("wide.csv")
    WIDE.T.reset_index().assign(lat=0.5).to_csv("wide.csv", index=False)
    with pytest.raises(ValueError, match="labels='land'"):
        xprgds.from_matrix("wide.csv", sideways=True)
