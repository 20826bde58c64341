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
    "Windows line ends": TEXT.replace("\n", "\r\n"),
    "mixed line ends": TEXT.replace("\n", "\r\n", 2),
    "spaces": TABLE.to_csv(index=False, sep=" "),
    "aligned with spaces": TABLE.to_csv(index=False, sep=" ")
    .replace("NA ", "NA     ")
    .replace("\n", "\n  "),
    "a note wider than the table": f"# Source: a, b, c, d, e, f\n{TEXT}",
    "a last column without a name": TABLE.assign(**{"": 7}).to_csv(index=False),
    "short rows": HEADER + ",note\n" + BODY.replace("\n", ",x\n", 3),
    "a long text": TABLE.assign(note=["word, " * 30_000, "x", "y", "z"]).to_csv(index=False),
    "as R writes it": TABLE.to_csv(sep=" ", index_label=False),
    "a note with a stray quote": TABLE.assign(note="x")
    .to_csv(index=False, sep="\t")
    .replace("x", '"Hi" she said', 1),
    "a last field of several lines": TABLE.assign(note="a,b,c,d,e\nf,g,h,i,j\n").to_csv(
        index=False
    ),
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
    "Parquet": TABLE.to_parquet(),
    "Parquet with an index": TABLE.set_index("day").to_parquet(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_gives_the_counts_of_the_clean_table(way):
    assert_same(read(SAVED[way]), EXPECTED)


PACKED = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


@pytest.mark.parametrize("extension", PACKED)
def test_a_compressed_file_is_read_whole_or_refused(extension):
    name, pack = f"export.csv.{extension}", PACKED[extension]
    assert_same(read(pack(TEXT.encode()), name), EXPECTED)
    rows = "".join(f"2024-01-13,NA,{i},3\n" for i in range(100_000))
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(pack((TEXT + rows).encode())[:-300], name)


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
        (TEXT.encode("cp1252"), {"encoding": "cp1252"}, TABLE),
        (TEXT.encode("utf-16"), {"encoding": "utf-16"}, TABLE),
        (
            TEXT.replace("NA,007,5", ",007,5"),
            {"blank_label": "(none)"},
            TABLE.assign(land=TABLE["land"].mask(TABLE["cases"] == 5, "(none)")),
        ),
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
        (TEXT + "Source: a ministry\n", "row 6"),
        (TEXT.replace('"', ""), "row 5 .* put quotes around"),
        (TEXT.replace("NA,007,5", 'NA,007,"5').replace('"Korea, South"', "K"), "line 4|row 4"),
        (TEXT.replace("2024-01-14", "soon"), "'soon' in row 4"),
        (TEXT.replace("agent", "agents"), "did you mean 'agents'"),
        (f"Day,DAY,land,agent,cases\n{'2024,2024,a,b,1'}", "needs one column 'day'"),
        (b"\x89HDF\r\n\x1a\n\0\0", "no table of a kind that can be read"),
        (b"CDF\1\0\0", "no table of a kind that can be read"),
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
    monkeypatch.setattr("xprgds._events.sources.base.PIECE_BYTES", 2000)
    monkeypatch.setattr("xprgds._events.sources.files._WORTH_A_BAR", 2000)


@pytest.mark.usefixtures("small_pieces")
def test_pieces_add_up_to_the_whole_and_show_progress(capsys):
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=20).repeat(40)  # the first pieces settle no order
    table = pd.DataFrame({"day": days, "land": rng.choice(list("abc"), 800), "agent": "7"})
    table.loc[799, "agent"] = "007"
    written = table.assign(day=days.strftime("%d/%m/%Y"), cases=2).to_csv(index=False)
    assert_same(read(written), 2 * xprgds.from_events(table, time="day", modes=NAMED["modes"]))
    assert "reading: 800 rows" in capsys.readouterr().err
    read(written, progress=False)
    assert not capsys.readouterr().err
    with pytest.raises(ValueError, match="in row 802"):
        read(written + "20/01/2024,a,7,2.5\n")


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %I:%M:%S %p", "%Y-%m-%dT%H:%M%z"])
@pytest.mark.parametrize("freq", ["5h", "W", "2MS"])
def test_times_that_are_pooled_piece_by_piece_land_where_pandas_puts_them(form, freq):
    rng = np.random.default_rng(0)
    minutes = np.append(np.sort(rng.integers(0, 90_000, 200)), rng.integers(0, 90_000, 200))
    times = pd.Timestamp("2024-01-01", tz="Asia/Kolkata") + pd.to_timedelta(minutes, "min")
    pd.DataFrame({"t": times.strftime(form), "m": "a"}).to_csv("log.csv", index=False)
    found = xprgds.from_events("log.csv", time="t", modes="m", freq=freq, absent="zero")
    expected = pd.Series(1, times.tz_localize(None)).resample(freq).sum()
    assert found.as_numpy()[:, 0].to_series().to_dict() == expected.to_dict()


@pytest.mark.parametrize("closing", ['12" pipe', 'a pipe of 12"', "never closed"])
@pytest.mark.parametrize("first", [10, 700_000], ids=["early", "late"])
def test_stray_quotes_lose_no_row(first, closing):
    notes = {first: '"unclosed', first + 70: closing}
    rows = (f"{2000 + i % 3}\ta\t{notes.get(i, 'x')}\n" for i in range(first + 100))
    Path("notes.tsv").write_text("year\twho\tnote\n" + "".join(rows))
    with pytest.raises(ValueError, match=f"a quote in line {first + 2} "):
        xprgds.from_events("notes.tsv", time="year", modes="who")


def test_bytes_that_are_no_utf8_far_into_a_file_are_asked_about():
    rows = "2024-01-13,NA,7,0\n" * 250_000
    content = (HEADER + "\n" + rows + BODY).encode("cp1252")
    with pytest.raises(ValueError, match="encoding='cp1252'"):
        read(content)
    assert_same(read(content, encoding="cp1252"), EXPECTED)


def test_a_headerless_file_keeps_early_rows_that_leave_fields_blank():
    rows = (f"{i}\t{20200101 + i % 5}\t{'x' * (i == 150)}\t{'ab'[i % 2]}\n" for i in range(300))
    Path("events.tsv").write_text("".join(rows))
    assert xprgds.from_events("events.tsv", time=1, modes=[3]).data.sum() == 300
    Path("x.tns").write_text("0 1 2 3\n0 2 2 1.0\n1 1 1 4.0\n")
    found = xprgds.from_events("x.tns", time=0, modes=[1, 2], count=3)
    assert found.as_numpy().values.tolist() == [[[0, 3], [0, 1]], [[4, 0], [0, 0]]]


def test_a_first_row_that_counts_from_zero_is_never_lost_in_silence():
    rows, by_number = "0,1,2\n0,2,5\n1,1,3\n", {"time": 0, "modes": [1], "count": 2}
    with pytest.raises(ValueError, match="header=False"):
        read(rows, **by_number)
    assert read(rows, **by_number, header=False).data.sum() == 10
    assert read(rows, **by_number, header=True).data.sum() == 8
    assert read("0,1,2\n0,a,5\n1,b,3\n", **by_number).data.sum() == 8
    assert read(",0,1,2\n0,0,2,5\n1,1,1,3\n", **by_number).data.sum() == 8
    with pytest.raises(ValueError, match="header= is for a file whose columns go by number"):
        read(TEXT, header=False)


def test_names_and_paths_stay_text():
    names = {"day": "day'); DROP TABLE x; --", "land": 'a "b" {c} $path', "agent": "c0"}
    Path("a1x's.csv").write_text(TEXT)  # which the name below would match as a pattern
    first, *modes = names.values()
    content = TABLE.rename(columns=names).to_csv(index=False)
    found = read(content, "a[1]*'s.csv", time=first, modes=modes)
    assert_same(found.rename({new: old for old, new in names.items()}), EXPECTED)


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
        (WIDE.T.to_csv(), {}),
        (WIDE.T.to_csv().replace("2024-04", "2024-04 (p)"), {"sideways": True}),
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


def test_a_time_in_the_header_that_is_named_unlike_the_others_is_not_lost():
    Path("wide.csv").write_text(WIDE.T.to_csv().replace("2024-04", "first half of 2024-04"))
    with pytest.raises(ValueError, match="'first half of 2024-04' seems to be for a time"):
        xprgds.from_matrix("wide.csv", sideways=True, labels="land")


def test_a_file_of_thousands_of_columns_is_read():
    table = pd.DataFrame(np.random.default_rng(0).poisson(1, (5, 4000))).add_prefix("w")
    table.rename_axis("t").to_csv("wide.csv")
    assert (
        xprgds.from_matrix("wide.csv", time="t").as_numpy().values.tolist() == table.values.tolist()
    )


def test_row_numbers_and_folders_are_no_counts_of_a_wide_table():
    table = pd.DataFrame({"year": [2020, 2021, 2022], "a": [1, 5, 2], "b": [3, 1, 2]})
    table.to_csv("saved.csv")
    table.to_excel("saved.xlsx", index=False)
    table.assign(site=7).to_parquet("parts", partition_cols=["site"])
    for held in "saved.csv", pd.read_csv("saved.csv"), "saved.xlsx", "parts":
        assert xprgds.from_matrix(held, time="year").data.sum() == 14
        with pytest.raises(ValueError, match="time='year'"):
            xprgds.from_matrix(held)
