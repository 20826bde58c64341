"""What travels between workers, and where bundles go. No process is needed for these."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from xprgds._engine.cluster import parcels
from xprgds._engine.cluster.placement import Pace, assign
from xprgds.samplers._allocation.allocate import Allocator
from xprgds.samplers._tensor.cells import Factors
from xprgds.samplers._tensor.exposure import Exposure

RNG = np.random.default_rng(0)
FACTORS = Factors(RNG.random((6, 5)), RNG.random((900, 5)), (800, 100))


@given(st.sampled_from([np.int32, np.int64]), array_shapes(min_dims=2, max_dims=2), st.data())
def test_sums_come_back_as_they_were(dtype, shape, data):
    edges = st.sampled_from([0, 0, 1, 254, 255, 256, -1, np.iinfo(dtype).max // 2])
    a, b = (data.draw(arrays(dtype, shape, elements=edges)) for _ in range(2))
    sent = pickle.loads(pickle.dumps(parcels.squeezed(a)))
    np.testing.assert_array_equal(parcels.restored(sent), a, strict=True)
    np.testing.assert_array_equal(parcels.added(b.copy(), sent), a + b, strict=True)


def test_sparse_sums_take_a_bit_an_entry_and_a_byte_a_count():
    sums = RNG.poisson(0.1, (1000, 104)).astype(np.int32)
    assert len(pickle.dumps(parcels.squeezed(sums))) < sums.size / 8 + (sums > 0).sum() + 1000


def test_an_exposure_travels_apart_from_its_passes():
    exposure = Exposure((1, 2), RNG.random((800, 100)))
    passes = [Allocator(FACTORS._replace(exposure=exposure), np.uint64(1), 1)] * 2
    parcel, exposures = parcels.packed(passes)
    assert len(parcel) < exposure.values.nbytes / 10
    assert exposures == [exposure]
    assert parcels.unpacked(parcel, exposures)[1]._factors.exposure is exposure


def test_bundles_are_assigned_evenly_by_threads_with_few_moves():
    held = {"a": set(range(12)), "b": {11}, "c": set()}
    homes = assign([10] * 12, held, {"a": 2, "b": 1, "c": 1})
    assert sorted(homes) == ["a"] * 6 + ["b"] * 3 + ["c"] * 3
    assert homes[11] == "b"


def moves(pace, seconds):
    """Whether any of the rounds, in which two equal workers took so long, calls for one."""
    equal = {"a": 1, "b": 1}
    return any(pace.calls_for_a_move({"a": a, "b": b}, equal, equal) for a, b in seconds)


def test_only_a_worker_that_stays_slow_loses_bundles():
    assert not moves(Pace(), [(1, 1), (1, 1), (1, 30)] * 20)
    assert not moves(Pace(), [(0.001, 0.003)] * 50)
    assert moves(pace := Pace(), [(1, 3)] * 7)
    assert pace.strengths({"a": 1, "b": 1, "new": 2}) == pytest.approx(
        {"a": 1.5, "b": 0.5, "new": 2}
    )
