"""However the counts are held, they are read once and give the same samples."""

import dask.array
import numpy as np
import pytest
import scipy.sparse
import sparse
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import assert_same_samples, quick_fit, small_counts
from xprgds._counts import chunks, pieces


def as_coo(da):
    return da.copy(data=sparse.COO.from_numpy(da.values))


def through_zarr(da, zarr_format, **options):
    da = da.assign_coords(word=da.word.astype(object))
    encoding = {"count": {"chunks": (3, 2, 4)}}
    da.to_zarr("counts.zarr", mode="w", zarr_format=zarr_format, encoding=encoding)
    return xr.open_zarr("counts.zarr", **options)["count"]


def through_netcdf(da, **options):
    da.to_netcdf("counts.nc")
    with xr.open_dataset("counts.nc", **options) as file:
        return file["count"]


def misstated_meta(da):
    blocks = as_coo(da).chunk(month=3).data
    return da.copy(data=dask.array.Array(blocks.dask, blocks.name, blocks.chunks, meta=da.values))


BACKINGS = {
    "coo": as_coo,
    "gcxs": lambda da: da.copy(data=sparse.GCXS.from_numpy(da.values)),
    "explicit zeros": lambda da: da.copy(
        data=sparse.COO(np.indices(da.shape).reshape(3, -1), da.values.ravel(), da.shape)
    ),
    "dask": lambda da: da.chunk(month=3, word=2, place=3),
    "dask of coo": lambda da: as_coo(da).chunk(month=5, word=2),
    "dask of gcxs": lambda da: da.copy(data=as_coo(da).chunk(month=5).data.map_blocks(sparse.GCXS)),
    "misstated meta": misstated_meta,
    "zarr 2": lambda da: through_zarr(da, 2),
    "zarr 3": lambda da: through_zarr(da, 3),
    "zarr without dask": lambda da: through_zarr(da, 3, chunks=None),
    "zarr transposed": lambda da: through_zarr(da, 3, chunks=None).transpose("word", "month", ...),
    "netcdf": through_netcdf,
    "netcdf with dask": lambda da: through_netcdf(da, chunks={"month": 3}),
    "time last": lambda da: da.transpose(..., "month"),
    "coo, time in the middle": lambda da: as_coo(da.transpose("word", "month", "place")),
    "fortran order": lambda da: da.copy(data=np.asfortranarray(da.values)),
}


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("backing", BACKINGS)
def test_every_backing_gives_the_same_samples(backing, holes):
    da = small_counts()
    if holes:
        da = da.astype(float)
        da[4] = da[1, :2] = da[6, 3, 2] = np.nan
    xr.testing.assert_identical(quick_fit(BACKINGS[backing](da)), quick_fit(da))


@pytest.mark.parametrize("dtype", ["u1", "i1", ">i4", "u8", "f2", "f4", "f8", "g", "bool"])
def test_every_dtype_gives_the_same_samples(dtype):
    da = small_counts().clip(0, 1 if dtype == "bool" else None)
    xr.testing.assert_identical(quick_fit(da.copy(data=da.values.astype(dtype))), quick_fit(da))


def test_scipy_sparse_chunks_are_read():
    da = small_counts((8, 5))
    blocks = da.chunk(month=3).data.map_blocks(scipy.sparse.csr_array, meta=da.values)
    assert_same_samples(quick_fit(da.copy(data=blocks)), quick_fit(da))


@given(st.tuples(*[st.integers(1, 5)] * 3), st.integers(1, 40), st.integers(0, 2), st.booleans())
def test_samples_do_not_depend_on_how_the_array_is_cut(sizes, cells, time_axis, listed):
    da = small_counts().astype(float)
    da[5] = da[2, 1:3] = da[0, 0, 0] = np.nan
    dims = ["word", "place"]
    dims.insert(time_axis, "month")
    moved = da.transpose(*dims)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "_BOX_CELLS", cells)
        patch.setattr(pieces, "_SPARSE_CELLS", cells)
        cut = quick_fit(
            as_coo(moved) if listed else moved.chunk(dict(zip(dims, sizes, strict=True)))
        )
    xr.testing.assert_identical(cut, quick_fit(da))


def test_each_chunk_is_computed_once_even_when_shared():
    calls = []
    da = small_counts()
    source = da.chunk(month=4).data.map_blocks(lambda x: calls.append(1) or x, meta=da.values)
    quick_fit(da.copy(data=source.rechunk((8, 1, 1))))
    assert len(calls) == 2


def mostly_unwritten(shape, zarr_format=3, dtype="i4", fill=0, **options):
    names = ["time", "a", "b"]
    options |= (
        {"dimension_names": names}
        if zarr_format == 3
        else {"attributes": {"_ARRAY_DIMENSIONS": names}}
    )
    array = zarr.open_group("counts.zarr", mode="w", zarr_format=zarr_format).create_array(
        "count", shape=shape, chunks=(2, 10, 10), dtype=dtype, fill_value=fill, **options
    )
    array[:4, :10, 10:20] = np.random.default_rng(0).poisson(1.0, (4, 10, 10))
    return array


@pytest.mark.parametrize("with_dask", [None, {}])
def test_unwritten_zarr_chunks_are_not_read(with_dask, monkeypatch):
    mostly_unwritten((6, 2000, 2000))
    da = xr.open_zarr("counts.zarr", consolidated=False, chunks=with_dask)["count"]
    reads, get = [], zarr.storage._local._get
    monkeypatch.setattr(zarr.storage._local, "_get", lambda *args: reads.append(1) or get(*args))
    quick_fit(da)
    assert len(reads) == 3  # the two that exist, and one to learn what the rest hold


@pytest.mark.parametrize(
    ("options", "nan"),
    [
        ({}, "auto"),
        ({"fill": 2}, "auto"),
        ({"shards": (2, 20, 10)}, "auto"),
        ({"zarr_format": 2}, "zero"),
        ({"dtype": "f4", "fill": np.nan}, "zero"),
        ({"dtype": "f4", "fill": np.nan}, "missing"),
    ],
    ids=str,
)
@pytest.mark.parametrize("selection", [{}, {"time": slice(1, None), "b": slice(None, None, -1)}])
def test_unwritten_zarr_chunks_mean_what_xarray_reads_there(options, nan, selection):
    mostly_unwritten((6, 25, 30), **options)
    da = xr.open_zarr("counts.zarr", consolidated=False, chunks=None)["count"].isel(selection)
    assert_same_samples(quick_fit(da, nan=nan), quick_fit(da.compute().drop_encoding(), nan=nan))


def test_a_lazy_file_is_read_in_pieces_and_not_kept(monkeypatch):
    monkeypatch.setattr(pieces, "_DENSE_CELLS", 40)
    da = through_netcdf(small_counts())
    assert [piece.box.shape for piece in pieces.cut(da.variable)] == [(2, 5, 4)] * 4
    assert_same_samples(quick_fit(da), quick_fit(small_counts()))
    assert not da.variable._in_memory
