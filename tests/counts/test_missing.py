"""Values that a netCDF variable's own conventions mark as missing."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import assert_same_samples, quick_fit

COUNTS = np.random.default_rng(0).poisson(2, (10, 4))
KNOWN = np.ones(COUNTS.shape, bool)
KNOWN[7] = KNOWN[2, 1] = False
WITH_NAN = xr.DataArray(np.where(KNOWN, COUNTS, np.nan), dims=("time", "word"))


def written(dtype, mark=None, counts=COUNTS, opening=None, **attrs):
    """Return a variable whose unknown cells hold a mark, or were never written."""
    with netCDF4.Dataset("counts.nc", "w") as file:
        for name, size in WITH_NAN.sizes.items():
            file.createDimension(name, size)
        variable = file.createVariable("n", dtype, WITH_NAN.dims)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        for cell in np.ndindex(counts.shape):
            if KNOWN[cell] or mark is not None:
                variable[cell] = counts[cell] if KNOWN[cell] else mark
    return xr.open_dataset("counts.nc", **opening or {})["n"]


CASES = {
    "u2": lambda: written("u2"),
    "valid_range": lambda: written("i2", 99, valid_range=[0, 50]),
    **{x: lambda x=x: written(x) for x in ("u1", "i1", "i2", "i4", "u4", "i8", "u8", "f4", "f8")},
    "valid_max": lambda: written("f4", 99, valid_max=50),
    "valid_min": lambda: written("i2", -1, valid_min=0),
    "missing_value": lambda: written("i2", 99, missing_value=99, opening={"mask_and_scale": False}),
    "beside missing_value": lambda: written("u2", missing_value=99),
    "unsigned": lambda: written("i2", _Unsigned="true"),
    "packed": lambda: written("u2", counts=2 * COUNTS, scale_factor=0.5),
    "packed range": lambda: written("u2", 60, 2 * COUNTS, scale_factor=0.5, valid_max=50),
    "chunked": lambda: written("u2", opening={"chunks": {"time": 3}}),
}


@pytest.mark.parametrize("name", CASES)
def test_a_marked_value_is_unobserved(name, capsys):
    assert_same_samples(quick_fit(CASES[name](), progress=True), quick_fit(WITH_NAN))
    assert "The file marks 5 values as missing" in capsys.readouterr().err


def test_it_is_so_wherever_counts_are_read():
    da = written("u2", counts=COUNTS + 1)
    plain, heldout = (WITH_NAN + 1).assign_attrs(xprgds="NaN is unobserved"), da.time == 2
    post = quick_fit(da, heldout=heldout)
    xr.testing.assert_equal(post.prgds.score(da), post.prgds.score(plain))
    assert post.prgds.anomalies(da, 5).equals(post.prgds.anomalies(plain, 5))
    assert not any(da.prgds.holdout(seed=seed, smoothing=5)[7] for seed in range(5))
    dots = post.prgds.plot.prediction(da).lines
    assert max(np.nanmax(line.get_ydata(), initial=0) for line in dots) < 100
    da.prgds.to_zarr("counts.zarr")
    np.testing.assert_array_equal(xprgds.open_counts("counts.zarr").as_numpy(), plain)


def test_an_exposure_or_a_covariate_may_have_none():
    marked = written("f4")
    refused(WITH_NAN, "exposure= must be known everywhere", exposure=marked)
    refused(WITH_NAN, "the covariate 'n' is nan at time=7", covariates=marked[:, 0])


def test_a_default_fill_is_a_count_where_the_conventions_do_not_apply():
    da = WITH_NAN.fillna(255).astype("u1")
    da.to_netcdf("declared.nc", encoding={"__xarray_dataarray_variable__": {"_FillValue": 200}})
    da.to_zarr("plain.zarr", consolidated=False)
    zarr = xr.open_dataarray("plain.zarr", consolidated=False)
    for each in da, xr.load_dataarray("declared.nc"), zarr, written("u1").drop_encoding():
        assert quick_fit(each)["step_observed"].all()


def test_a_range_that_arithmetic_may_have_outdated_is_asked_about():
    da = (10 * written("i2", 1, valid_max=20)).assign_attrs(valid_max=20)
    refused(da, "within its valid range.*drop_attrs")
    assert quick_fit(da.drop_attrs(deep=False)).attrs["nan_cells"] == 0
    assert quick_fit(da.where(da <= 20)).attrs["nan_cells"] == 1
