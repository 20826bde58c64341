"""The values that a variable's own attributes and netCDF's conventions mark as missing.

xarray reads a declared `_FillValue` or `missing_value` as NaN. These are read as NaN too:

- the type's default fill, such as 255 in `uint8`, if the variable declares no `_FillValue`;
- values outside `valid_range`, or beyond `valid_min` or `valid_max`;
- a `_FillValue` or `missing_value` that `mask_and_scale=False` left in place.

A 0 is always a count. If a default fill is a real count, fit `da.drop_encoding()`.

Arithmetic and `astype` drop the encoding that shows where an array came from. A default fill then
passes for a count, and a value that the remaining attributes mark is refused. In an exposure or a
covariate, any marked value is refused.
"""

from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

# What netCDF reads where nothing was written, by the type in the file.
_DEFAULT_FILLS = {
    "i1": -127,
    "u1": 255,
    "i2": -32_767,
    "u2": 65_535,
    "i4": -2_147_483_647,
    "u4": 4_294_967_295,
    "i8": -9_223_372_036_854_775_806,
    "u8": 18_446_744_073_709_551_614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


class Missing(NamedTuple):
    """0 is never among them, since files that declare it mean a count of 0 by it."""

    values: tuple[float, ...] = ()
    low: float | None = None
    high: float | None = None
    # Attributes outlive arithmetic, so they are sure to apply only to values straight from a file.
    as_stored: bool = False

    @classmethod
    def of(cls, x: xr.DataArray) -> "Missing":
        stored = np.dtype(x.encoding.get("dtype", x.dtype if x.dtype.kind in "iuf" else object))
        values = [*_declared(x, "_FillValue"), *_declared(x, "missing_value")]
        # xarray records a source for the variables of netCDF files, and for no others.
        if "source" in x.encoding and (x.attrs | x.encoding).get("_FillValue") is None:
            fill = _DEFAULT_FILLS.get(stored.str[1:])
            values += [] if fill is None else [_unpacked(x, stored.type(fill))]
        low, high = _declared(x, "valid_min"), _declared(x, "valid_max")
        if len(both := _declared(x, "valid_range")) == 2:
            low, high = both[:1], both[1:]
        bounds = (_unpacked(x, stated[0]) if stated else None for stated in (low, high))
        values = [value for value in values if value != 0 and not np.isnan(value)]
        return cls(tuple(values), next(bounds), next(bounds), "dtype" in x.encoding)

    def __bool__(self) -> bool:
        return bool(self.values) or self.low is not None or self.high is not None

    def among(self, values: Any) -> Any:
        """Return which values of an array are marked."""
        marks = [values == value for value in self.values]
        if self.low is not None:
            marks.append(values < self.low)
        if self.high is not None:
            marks.append(values > self.high)
        return reduce(or_, marks, False) & (values != 0)


def _declared(x: xr.DataArray, attribute: str) -> list[Any]:
    values = np.ravel(x.attrs.get(attribute, ()))
    return list(values) if values.dtype.kind in "iuf" else []


def _unpacked(x: xr.DataArray, stored: Any) -> float:
    """Return a value of the file as xarray has decoded it."""
    if x.encoding.get("_Unsigned") == "true" and stored.dtype.kind == "i":
        stored = stored.astype(f"u{np.dtype(x.encoding['dtype']).itemsize}")
    if x.encoding.keys() & {"scale_factor", "add_offset"}:
        scale, offset = x.encoding.get("scale_factor", 1), x.encoding.get("add_offset", 0)
        return float(x.dtype.type(stored) * scale + offset)
    return stored.item()
