"""What travels between workers, and where blocks go. No process is needed for these."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from xprgds._counts.blocks import Blocks
from xprgds._engine.cluster import parcels, tree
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


def test_a_worker_gets_only_the_rows_that_it_touches_and_finds_the_same_sums():
    cells = np.array([[1, 700, 3, 2], [4, 2, 99, 40], [4, 700, 0, 1]], np.uint16)
    touched = np.isin(np.arange(906), cells[:, :-1] + FACTORS.offsets())
    whole = parcels.Sender().parcel([Allocator(FACTORS, np.uint64(1), 43)])
    narrow = whole.only(touched | (np.arange(906) % 2 == 0)).only(touched)
    assert [len(x) for x in narrow.tables[0]] == [2, 5]
    assert narrow.covers(touched)
    assert not narrow.covers(np.roll(touched, 1))
    found, expected = (x.open({})[0].over([cells]) for x in (narrow, whole))
    np.testing.assert_array_equal(found, expected)
    assert found.sum() == 3 * 43


def test_an_exposure_travels_once():
    exposure, sender = Exposure((1, 2), RNG.random((800, 100))), parcels.Sender()
    passes = [Allocator(FACTORS._replace(exposure=exposure), np.uint64(1), 1)] * 2
    first, second = sender.parcel(passes), sender.parcel(passes)
    assert len(pickle.dumps(second)) < exposure.values.nbytes / 10
    assert second.open(first.exposures)[1]._factors.exposure is exposure


@pytest.mark.parametrize(("workers", "levels"), [(1, 1), (3, 2), (16, 5), (100, 7)])
def test_the_tree_has_every_worker_once_and_is_shallow(workers, levels):
    def depths(names):
        return [(names[0], 1), *((a, n + 1) for x in tree.branches(names) for a, n in depths(x))]

    names, found = zip(*depths(list(range(workers))), strict=True)
    assert (list(names), max(found)) == (list(range(workers)), levels)


def test_blocks_are_assigned_evenly_by_threads_with_few_moves():
    sizes = {(0, i): 10 for i in range(12)}
    held = {"a": set(sizes), "b": {(0, 11)}, "c": set()}
    homes = assign(sizes, held, {"a": 2, "b": 1, "c": 1})
    assert sorted(homes.values()) == ["a"] * 6 + ["b"] * 3 + ["c"] * 3
    assert homes[0, 11] == "b"


def moves(pace, seconds):
    """Whether any of the rounds, in which two equal workers took so long, calls for one."""
    rounds = ({"a": tree.Effort(9, a, False), "b": tree.Effort(9, b, False)} for a, b in seconds)
    return any(pace.calls_for_a_move(efforts, {"a": 1, "b": 1}) for efforts in rounds)


def test_only_a_worker_that_stays_slow_loses_blocks():
    assert not moves(Pace(), [(1, 1), (1, 1), (1, 30)] * 20)
    assert not moves(Pace(), [(0.001, 0.003)] * 50)
    assert moves(pace := Pace(), [(1, 3)] * 7)
    assert pace.strengths({"a": 1, "b": 1, "new": 2}) == pytest.approx(
        {"a": 1.5, "b": 0.5, "new": 2}
    )


def test_blocks_that_come_and_go_do_not_lengthen_the_scratch_file():
    blocks = Blocks(0, None)
    for i in range(5):
        blocks.put(i, np.full((10, 3), i, np.uint8))
        blocks.drop(i - 2)
    assert blocks.spilled_bytes == 3 * 30
    assert [int(cells.max()) for cells in blocks.stream()] == [3, 4]
    blocks.close()
