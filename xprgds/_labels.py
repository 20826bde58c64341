"""Labels in a form that both Zarr and netCDF give back unchanged.

Masks and data that are passed later are converted in the same way, before they are matched.

- Dates with a zone become local times, with the attribute `timezone`. If a clock change would
  repeat one they become UTC, with the zone in `local_zone`. A table's steps that are shorter than a
  day have that attribute too.
- Periods become their start times, with the attribute `period`.
- cftime dates of the standard calendars become NumPy dates.
- Intervals become their left edges on the time axis, and text elsewhere.
- A MultiIndex becomes text such as "tax, 10", with each level as a coordinate.
- Categorical, nullable and Arrow types become plain values, with NaN or "" for a missing one.
- Bytes, mixed types and text that is not valid Unicode become text, with escapes where needed.
- A dimension that is named by a number, or by a column name that no file can hold, gets that name
  as text, with underscores for the refused characters. A space in the name of any other coordinate
  becomes an underscore.
- Attributes that a reader would act on, such as `scale_factor`, get the prefix `original_`.
"""

import datetime
import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

# netCDF's rule for names. It also excludes the slash, which would open a group in Zarr.
_NAME = re.compile(r"(?!__)[\w\x80-\U0010ffff]([^/\\\x00-\x1f\x7f]*[^/\\\x00-\x20\x7f])?")
# A reader would act on these attributes, and so change the labels.
_ACTIVE = {
    "add_offset",
    "bounds",
    "calendar",
    "coordinates",
    "dtype",
    "missing_value",
    "scale_factor",
    *("CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST"),  # netCDF keeps these for itself
}

MARK = "xprgds"
"""An attribute by which an array that was made from a table tells `fit` about itself."""

LOCAL_ZONE = "local_zone"
"""An attribute of steps under a day, whose labels may be naive or in UTC: their own zone."""


def show(label: object) -> str:
    """A label as a person would write it."""
    if isinstance(label, np.datetime64 | datetime.datetime):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    if isinstance(label, np.timedelta64):
        return str(pd.Timedelta(label))
    return repr(str(label)) if isinstance(label, str) else str(label)


def show_some(labels: Sequence[object] | pd.Index) -> str:
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return ", ".join(show(label) for label in labels[:5]) + more


class Labels(NamedTuple):
    """As much of an array as it takes to name its cells, for a task that must not hold it."""

    dims: tuple[Hashable, ...]
    indexes: Mapping[Hashable, pd.Index]


def locate(da: xr.DataArray | Labels, positions: Mapping[Hashable, int]) -> str:
    """Name a cell: `month=2003-04-01, word='tax'`."""
    return ", ".join(
        f"{dim}={show(da.indexes[dim][positions[dim]] if dim in da.indexes else positions[dim])}"
        for dim in da.dims
    )


def are_in_order(steps: pd.Index) -> bool:
    """Text is taken in the order given."""
    return bool(steps.inferred_type == "string" or steps.is_monotonic_increasing)


def is_storable(name: Hashable) -> bool:
    return isinstance(name, str) and bool(_NAME.fullmatch(name)) and len(name.encode()) < 200


def check_storable_names(names: Iterable[Hashable]) -> None:
    for name in names:
        if not is_storable(name):
            raise ValueError(
                f"the name {name!r} cannot be saved to Zarr and netCDF: it must be short text that "
                "starts with a letter or digit, with no slash and no space at its end; "
                f"change it with .rename({{{name!r}: ...}})"
            )


def plain_coords(
    da: xr.DataArray | xr.Dataset, time_dim: Hashable = None
) -> dict[str, xr.Variable]:
    """All coordinates, loaded, as numbers, naive dates or text."""
    coords = {}
    for name in da.coords:
        # Files list the other coordinates in one string, separated by spaces.
        stored = str(name) if name in da.dims else re.sub(r"\s", "_", str(name))
        if stored != name and (stored in coords or stored in da.coords or stored in da.dims):
            raise ValueError(
                f"the coordinate {name!r} would be saved as {stored!r}, which is taken; "
                "change it with .rename()"
            )
        coords[stored] = _plain(da, name, name == time_dim)
    return coords


def plain_labels(da: xr.DataArray | xr.Dataset, dim: Hashable, is_time: bool) -> xr.Variable:
    """Return a dimension's labels as a posterior has them, with attributes for what that omits."""
    return _plain(da, dim, is_time)


def zone_of(dates: pd.Index) -> str | None:
    return (zone := getattr(dates, "tz", None)) and zone_name(zone)


def zone_name(zone: object) -> str:
    """One that pandas reads back."""
    return re.sub(r"tzfile\('(.*zoneinfo/)?(.*)'\)", r"dateutil/\2", str(zone))


def plain_indexer(wanted: object, zone: str | None) -> object:
    """A selection by Periods or zoned dates, as the labels that a posterior has for them."""
    if isinstance(wanted, slice):
        return slice(
            plain_indexer(wanted.start, zone), plain_indexer(wanted.stop, zone), wanted.step
        )
    if isinstance(wanted, list):
        return [plain_indexer(label, zone) for label in wanted]
    if isinstance(wanted, pd.Period | pd.PeriodIndex):
        return wanted.to_timestamp()
    if isinstance(wanted, pd.Timestamp | pd.DatetimeIndex) and wanted.tz is not None and zone:
        return (
            wanted if zone_of(wanted) == zone_name(zone) else wanted.tz_convert(zone)
        ).tz_localize(None)
    return wanted


def _plain(da: xr.DataArray | xr.Dataset, name: Hashable, is_time: bool) -> xr.Variable:
    variable = da.coords[name].variable
    attrs = plain_attrs(variable.attrs)
    if variable.dims == (name,) and name in da.indexes:
        labels = da.indexes[name]
    elif isinstance(variable.dtype, np.dtype):
        flat = variable.to_numpy().ravel()
        if flat.dtype.kind in "biuf" and flat.dtype != np.float16:
            flat = flat.astype(flat.dtype.newbyteorder("="))
            return xr.Variable(variable.dims, flat.reshape(variable.shape), attrs)
        labels = pd.Index(
            flat.astype(float) if flat.dtype.kind == "f" else flat,
            object if flat.dtype.kind in "OU" else None,
            tupleize_cols=False,
        )
    else:
        labels = pd.Index(variable.data)
    values = _plain_values(labels, is_time, attrs)
    if values.dtype.kind in "mM" or is_cftime(values):
        attrs.pop("units", None)  # the writer sets it
    return xr.Variable(variable.dims, values.reshape(variable.shape), attrs)


def is_cftime(values: Collection[object]) -> bool:
    return len(values) > 0 and all(type(value).__module__.startswith("cftime") for value in values)


def _plain_values(labels: pd.Index, is_time: bool, attrs: dict[str, str | None]) -> np.ndarray:
    """Convert labels, noting in `attrs` what the new type cannot hold."""
    if isinstance(labels, pd.MultiIndex):
        return np.array([", ".join(map(str, label)) for label in labels], dtype=object)
    if isinstance(labels, pd.CategoricalIndex) or labels.dtype == object:
        listed = [_text(x) if isinstance(x, str) else x for x in labels]
        labels = pd.Index(listed, tupleize_cols=False)
    if isinstance(labels, pd.IntervalIndex) and is_time:
        labels = labels.left
    if isinstance(labels, pd.PeriodIndex):
        attrs["period"] = labels.freqstr
        labels = labels.to_timestamp()
    if labels.inferred_type == "date" or labels.dtype.kind == "M":
        dates = pd.DatetimeIndex(labels)
        if dates.tz is not None:
            # By the clock, the hour that a change repeats could not be told from its twin.
            local, first = dates.tz_localize(None), np.ones(len(dates), bool)
            if ((local.tz_localize(dates.tz, first) != dates) & dates.notna()).any():
                attrs[LOCAL_ZONE], dates = zone_of(dates), dates.tz_convert("UTC")
            attrs["timezone"] = zone_of(dates)
        return dates.tz_localize(None).to_numpy()
    if labels.dtype.kind == "m":
        return pd.TimedeltaIndex(labels).to_numpy()
    if labels.dtype.kind in "biuf":
        if labels.hasnans:
            return labels.to_numpy(float, na_value=np.nan)
        return labels.to_numpy(getattr(labels.dtype, "numpy_dtype", labels.dtype))
    if is_cftime(labels):
        calendar = labels[0].calendar
        earliest = {"proleptic_gregorian": 1, "standard": 1583}.get(calendar, np.inf)
        if all(earliest <= label.year <= 9999 for label in labels):  # as a reader would decode them
            return np.array([label.isoformat() for label in labels], "M8[us]")
        return np.asarray(labels)
    return np.array([_text(label) for label in labels], dtype=object)


def _text(label: object) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace").replace("\0", r"\0")
    if pd.isna(label) is True:
        return ""
    return _text(str(label).encode(errors="backslashreplace"))


def plain_attrs(attrs: Mapping[Hashable, object]) -> dict[str, Any]:
    """Attributes as text or plain numbers, under names that no reader acts on."""
    plain: dict[str, Any] = {}
    for key, value in attrs.items():
        name = re.sub(r"\W", "_", str(key))
        if name in _ACTIVE or not name[:1].isalpha() or (name == "units" and "since" in str(value)):
            name = f"original_{name}"
        if isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < 2**53:
            plain[name] = value.item() if isinstance(value, np.generic) else value
        else:
            plain[name] = _text(value) if isinstance(value, str) else str(value)
    return plain
