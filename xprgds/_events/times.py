"""The times of a table's rows, pooled as far as the steps allow before those steps are known.

Which steps a table has, and whether its days come before its months, shows only once all of it has
been read. So times are pooled into *grains*, such as days, that no step can cut. Each grain keeps
its first and last time as they were written, and only those are read again in the end.
"""

import math
import re
import zlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from .. import _checks
from .._labels import show
from .._time import parsing
from .._time.codes import DAY
from .._time.parsing import NUMBERS, Reading
from .._time.steps import ticks
from .bins import FIXED, nudged, offset_of
from .columns import present, refuse
from .options import Options

TOTAL_NAMES = [
    spell(name)
    for name in ("total", "totals", "grand total", "sum", "all")
    for spell in (str.lower, str.upper, str.title, str.capitalize)
]
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_PARTS = {  # of a time, by the names of their columns
    "%Y": "((iso|epi|mmwr)?year|yr|yyyy)",
    "%q": "(quarter|qtr|q)",
    "%m": "(month|mon|mo)",
    "%V": "isoweek",
    "%E": "(epi|mmwr)week",
    "%j": "(dayofyear|doy|yday)",
    "%d": "(day|dayofmonth|dom)",
    "%H": "(hour|hr)",
    "%M": "(minute|min)",
    "%S": "(second|sec)",
}
_MONTHLY = tuple(
    getattr(pd.offsets, unit + end)
    for unit in ("Month", "Quarter", "Year")
    for end in ("Begin", "End")
)
_QUARTER_HOUR = DAY // 96  # on which the clocks of all zones agree


def without_total_rows(piece: pd.DataFrame, name: Hashable, options: Options) -> pd.DataFrame:
    """Return the rows but those that have "Total" in the column of time, or else in the index."""
    times = piece.index.to_flat_index().to_series() if name is None else piece[name]
    is_text = times.dtype.kind in "OU" and options.stages is None and options.totals != "keep"
    if not is_text or not (is_total := times.isin(TOTAL_NAMES).to_numpy(bool)).any():
        return piece
    options.say(f"left out the rows whose time is {show(times[is_total].iloc[0])}")
    return piece[~is_total].infer_objects()


def grains_of_rows(
    piece: pd.DataFrame, names: list[Hashable], options: Options
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each row's grain; and the `grain`, `tick` and `value` of each one's ends."""
    column = piece[names[0]] if len(names) == 1 else _joined(piece, names, options.time_format)
    codes, values = present(column)
    if options.stages is not None:
        places = options.stages.get_indexer(values)
        refuse(column, (places < 0)[codes], "the first rows' categories lack", "give all the same")
        values = pd.Index(places)
    try:
        readings = parsing.readings(values, options.time_format, options.unit)
    except parsing.Unreadable as fault:
        wrong, what, fix = fault.args
        refuse(column, wrong[codes], what, fix)
        raise
    grains = grains_of(readings, options)
    times = pd.DataFrame({"grain": grains, "tick": ticks(next(iter(readings.values())).times)})
    ends = _ends(times)
    return grains[codes], ends.assign(value=values[ends.index])


def merged_ends(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return _ends(pd.concat(parts, ignore_index=True))


def _ends(times: pd.DataFrame) -> pd.DataFrame:
    by_grain = times.groupby("grain", sort=False)["tick"]
    return times.loc[np.union1d(by_grain.idxmin(), by_grain.idxmax())]


def grains_of(readings: Mapping[str, Reading], options: Options) -> np.ndarray:
    """Return a number that two times share only if every reading puts them in the same step."""
    columns = {}
    for kind, reading in readings.items():
        columns[kind] = _floored(kind, reading, options)
        about = f"{kind} {reading.origin} {[n > 0 for n in reading.zones]}"
        columns[about] = np.zeros(len(reading.times), np.int64) + zlib.crc32(about.encode())
        columns[about] += np.asarray(reading.offsets, np.int64) << 32
    return pd.util.hash_pandas_object(pd.DataFrame(columns), index=False).to_numpy().view(np.int64)


def _floored(kind: str, reading: Reading, options: Options) -> np.ndarray:
    exact, freq = ticks(reading.times), options.freq
    if freq is None or options.by_reports or options.cumulative:
        return exact
    if (kind == NUMBERS) != isinstance(freq, Real):  # then this reading will not be chosen
        return exact
    if isinstance(freq, Real):
        size = float(freq)
        whole = exact.dtype.kind != "f" and size.is_integer()
        return exact // int(size) if whole else np.floor(nudged(1.0 * exact, size) / size)
    offset = offset_of(freq)
    if not isinstance(offset, FIXED):
        months = reading.times.dtype.kind == "M" and isinstance(offset, _MONTHLY)
        return exact.view("M8[us]").astype("M8[M]").view(np.int64) if months else exact // DAY
    width = math.gcd(max(offset.nanos // 1000, 1), DAY)
    if width < DAY and np.count_nonzero(reading.zones) > 1:  # which must still show in the end
        return exact
    return exact // (
        math.gcd(width, _QUARTER_HOUR) if width < DAY and np.any(reading.offsets) else width
    )


def settled(times: pd.DataFrame, options: Options) -> Options:
    """Return the options, with what the names and the types of the columns of time tell."""
    if times.shape[1] > 1:
        return replace(options, time_format=options.time_format or _format_of_parts(list(times)))
    name, dtype = times.columns[0], times.dtypes.iloc[0]
    if options.time_format or options.unit:
        if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
            _checks.warn(
                f"{'unit' if options.unit else 'time_format'}= has no effect, since column "
                f"{name!r} holds times already; if they were misread, read the column as text"
            )
    elif getattr(dtype, "ordered", False) and not _spell_times(dtype.categories):
        if options.freq is not None and not options.by_reports:
            raise ValueError(f"each category of {name!r} is one step, so leave out freq=")
        return replace(options, stages=dtype.categories, freq=options.freq or 1)
    return options


def _spell_times(categories: pd.Index) -> bool:
    """Return whether they are dates or numbers that increase."""
    try:
        readings = parsing.readings(categories).values()
    except parsing.Unreadable:
        return False
    return any(x.times.is_monotonic_increasing and x.origin is None for x in readings)


def time_part(name: Hashable) -> str | None:
    """Return the directive that a column's name suggests."""
    plain = re.sub(r"[\W_]", "", str(name)).casefold()
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, plain)), None)


def _format_of_parts(names: list[Hashable]) -> str | None:
    """Return the format of several columns if their names tell it, or else None."""
    parts = list(map(time_part, names))
    if "%Y" in parts and None not in parts and len(set(parts)) == len(parts):
        return " ".join(map(str, parts))
    weeks = [
        bool(re.fullmatch(r"(?i)(week|wk)[\W_]?(no|nr|num\w*|of_?year)?", str(n))) for n in names
    ]
    if any(weeks) and len(names) > 2:
        raise ValueError("pass time_format=, such as '%G %V %u' for an ISO year, week and weekday")
    if any(weeks):
        iso, epi = (" ".join(x if week else "%Y" for week in weeks) for x in ("%V", "%E"))
        raise ValueError(
            f"weeks are numbered in several ways; pass time_format={iso!r} for ISO weeks, which "
            f"start on Monday, or time_format={epi!r} for epidemiological ones, from Sunday"
        )
    return None


def _joined(table: pd.DataFrame, names: list[Hashable], form: str | None) -> pd.Series:
    """Return the columns as one, with a space between their values."""
    by_column = [present(table[name]) for name in names]
    codes = pd.DataFrame({i: codes for i, (codes, _) in enumerate(by_column)})
    groups = codes.groupby(list(codes.columns), sort=False).ngroup().to_numpy()
    distinct, texts = codes.drop_duplicates(), []
    for i, (_, values) in enumerate(by_column):
        text = (
            values.astype(str)
            .astype(object)
            .str.strip()
            .str.replace(r"^(\d+)\.0$", r"\1", regex=True)
        )
        if "%m" in (form or "") and time_part(names[i]) == "%m":
            numbers = {month: str(n) for n, month in enumerate(_MONTHS, 1)}
            text = text.map(lambda x, numbers=numbers: numbers.get(x[:3].casefold(), x))
        if time_part(names[i]) == "%q" and " %q" in f" {form}":
            text = text.str.replace("^[Qq]", "", regex=True)
        texts.append(text[distinct[i]])
    joined = np.array([" ".join(each) for each in zip(*texts, strict=True)], object)
    if form is None and all(re.fullmatch(r"\d{1,4}( \d{1,4})+", x) for x in joined):
        raise ValueError(
            f"the names {names} do not say which parts of a time they hold; pass time_format=, "
            "such as '%Y %m' for a year and a month, '%Y %q' for quarters or '%Y %V' for ISO weeks"
        )
    return pd.Series(joined[groups], table.index, object, " ".join(map(str, names)))
