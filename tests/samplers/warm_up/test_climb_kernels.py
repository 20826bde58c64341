"""The climb's compiled loops, beside their plain twins."""

from collections import Counter

import numpy as np
import pytest
from scipy import special

from tests.helpers import assert_counts_match
from xprgds._counts.blocks import make_cells
from xprgds.samplers._compiled.jit import kernel
from xprgds.samplers._likelihoods import branches
from xprgds.samplers._likelihoods.branches import KernelLikelihood, expected_latent
from xprgds.samplers._random.streams import Keys
from xprgds.samplers._tensor.cells import Factors
from xprgds.samplers._tensor.exposure import Exposure
from xprgds.samplers._warm_up.batches import Batching, Deal
from xprgds.samplers._warm_up.climb_kernels import ExpectedShares, Move, move_rows
from xprgds.samplers._warm_up.scatter import Scatter

KEY = Keys(0, 0, 0)("test")
LIKELIHOODS = {
    "poisson": KernelLikelihood(),
    "negative binomial": KernelLikelihood(branches.NEGATIVE_BINOMIAL, 0.7),
    "bernoulli": KernelLikelihood(branches.BERNOULLI, 1.0),
}


def plain_latent(likelihood, value, rate):
    if value == 0:
        return likelihood.gain * rate
    if likelihood.kind == branches.BERNOULLI:
        return 1 / special.exprel(-rate)
    if likelihood.kind == branches.POISSON:
        return value
    return 1 + (rate / (rate + np.arange(1, value))).sum()


@kernel
def compiled_latent(likelihood, value, rate):
    return expected_latent(likelihood, value, rate)


@pytest.mark.parametrize(
    ("name", "values"), [("negative binomial", [0, 1, 2, 16, 17, 10**5]), ("bernoulli", [0, 1])]
)
def test_the_expected_latent_count_is_close_to_its_plain_twin(name, values):
    for value in values:
        for rate in (0.0, 1e-300, 1e-10, 1e-3, 0.8, 3.5, 40.0, 1e7):
            given = LIKELIHOODS[name], value, rate
            assert compiled_latent(*given) == pytest.approx(plain_latent(*given), rel=2e-3)


def random_problem(shape, K, exposed=False, largest=300):
    """Every cell of a tensor, with holes and a few large counts."""
    rng, index = np.random.default_rng(0), np.indices(shape).reshape(len(shape), -1)
    counts = rng.choice([0, 1, 1, 1, 2, 5, 16, 17, largest], index.shape[1])
    exposure = Exposure((0, 1), rng.gamma(1, 2, shape[:2])) if exposed else None
    time, modes = rng.gamma(1, 1, (shape[0], K)), rng.gamma(0.5, 1, (sum(shape[1:]), K))
    return make_cells(index, counts), Factors(time, modes, shape[1:], exposure)


def plain_weights(cells, factors):
    """Each cell's rows, and each component's rate there."""
    rows = cells[:, :-1] + factors.offsets()
    weights = np.vstack([factors.time, factors.modes])[rows].prod(axis=1)
    return rows, weights * (factors.exposure.at(cells.T)[:, None] if factors.exposure else 1)


def plain_shares(cells, factors, likelihood, batching):
    (rows, weights), counts = plain_weights(cells, factors), cells[:, -1].astype(int)
    rates = weights.sum(axis=1)
    latent = plain_latent if likelihood.kind == branches.POISSON else compiled_latent
    latents = np.array([latent(likelihood, *x) for x in zip(counts, rates, strict=True)])
    pieces = np.clip(np.ceil(counts / batching.piece), 1, batching.batches)
    sums = np.zeros((len(factors.time) + len(factors.modes), weights.shape[1]))
    np.add.at(sums, rows, (weights * (latents / pieces / rates)[:, None])[:, None])
    return sums, [(counts / pieces).sum(), (latents / pieces)[counts > 0].sum()]


@pytest.mark.parametrize("name", LIKELIHOODS)
@pytest.mark.parametrize(
    ("shape", "K", "exposed", "largest"),
    [((6, 9), 1, False, 300), ((5, 4, 3), 11, True, 10**5), ((3, 2, 2, 3, 2), 8, False, 40)],
)
def test_the_expected_shares_equal_their_plain_twin(name, shape, K, exposed, largest):
    cells, factors = random_problem(shape, K, exposed, 1 if name == "bernoulli" else largest)
    if name == "bernoulli":
        cells[:, -1] = np.minimum(cells[:, -1], 1)
    given = factors, LIKELIHOODS[name], Batching(20, 20, 200, 8)
    sums, totals = plain_shares(cells, *given)
    shares = ExpectedShares(*given, KEY, most=sums.sum() + totals[0])
    found, rounding = shares.over([cells]), len(cells) / shares.unit
    np.testing.assert_allclose(found[:-1, :K] / shares.unit, sums, rtol=1e-5, atol=rounding)
    np.testing.assert_allclose(found[-1, :2] / shares.unit, totals, rtol=1e-5)
    assert not found[:-1, K:].any()
    np.testing.assert_array_equal(shares.over(np.array_split(cells[::-1].copy(), 4)), found)


def test_shares_far_below_one_unit_are_still_right_on_average():
    cells, factors = random_problem((3, 4000), 2, largest=1)
    given = factors, LIKELIHOODS["poisson"], Batching(1, 1, 10, 8)
    shares = ExpectedShares(*given, KEY, most=2.0**30 * 40)
    expected = plain_shares(cells, *given)[0][:3] * shares.unit
    assert (abs(shares.over([cells])[:3, :2] - expected) < 4.5 * np.sqrt(expected)).all()


def test_tiny_factors_give_the_same_shares_and_a_cell_that_no_component_reaches_gives_none():
    cells, factors = random_problem((4, 5, 3), 2)
    cells = cells[cells[:, -1] > 0]

    def shares(cells, factors):
        given = LIKELIHOODS["poisson"], Batching(1, 1, 10, 8), KEY, 1e4
        return ExpectedShares(factors, *given).over([cells])[:-1]

    tiny = factors._replace(time=factors.time * 2.0**-700, modes=factors.modes * 2.0**-500)
    np.testing.assert_array_equal(shares(cells, tiny), shares(cells, factors))
    factors.time[0, 0] = factors.modes[0, 1] = 0
    reached = cells[cells[:, :2].any(axis=1)]
    np.testing.assert_array_equal(shares(cells, factors), shares(reached, factors))


@pytest.mark.parametrize(("momentum", "stride"), [(0.0, 1.0), (0.85, 0.3)])
def test_moving_the_rows_equals_its_plain_twin(momentum, stride):
    rng, n, K = np.random.default_rng(0), 200, 5
    move = Move(100.0, 0.25, 0.4, 7.0, 0.3, momentum, stride)
    found = np.zeros((n, 8), np.int32)
    found[1:, :K] = rng.gamma(0.5, 3000, (n - 1, K))
    before = np.append(0, 10 ** rng.uniform(-1, 6, n - 1))
    old, was = (
        x.astype(np.float32) for x in (rng.dirichlet([0.5] * K, n), rng.normal(size=(n, K)))
    )
    totals, new, speed = before.copy(), old.copy(), was.copy()
    move_rows(move, found, totals, new, speed)

    seen = found[:, :K] / move.unit
    np.testing.assert_allclose(totals, 0.6 * before + 0.4 * 4 * seen.sum(axis=1), rtol=1e-5)
    counts, worth = totals[:, None] * old, totals / (totals / 4 + move.damping)
    excess = seen - seen.sum(axis=1, keepdims=True) * old
    pull = np.clip(excess * worth[:, None] / (counts + move.prior), -1, 1)
    np.testing.assert_allclose(speed, momentum * was + pull, atol=1e-4)
    change = np.clip(1 + stride * (pull + momentum * speed), 0.5, 2)
    least = np.maximum(np.maximum(counts / 4, 1e-3 * old), 1e-9)
    moved = np.maximum((counts + move.prior) * change - move.prior, least)
    np.testing.assert_allclose(new, moved / moved.sum(axis=1, keepdims=True), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(("chance", "expected"), [(0.001, 1), (0.5, 0.5), (0.8, 0.2)])
def test_the_scatter_of_binomial_counts_is_their_variance_over_their_mean(chance, expected):
    trials = round(4 / chance)
    counts = np.random.default_rng(0).binomial(trials, chance, (200, 200))
    factors = Factors(np.full((200, 1), trials * chance), np.ones((200, 1)), (200,))
    cells = make_cells(np.argwhere(counts).T, counts[counts > 0])
    scatter = Scatter(factors, 1.0, Batching(1, 1, len(cells), 8))
    assert scatter.finish(scatter.over([cells])) == pytest.approx(expected, abs=0.03)


def dealt(blocks, batching, wanted, key=KEY):
    return list(Deal(batching, key, wanted).over(blocks).by_batch(wanted))


@pytest.mark.parametrize("batches", [1, 7, 64])
@pytest.mark.parametrize("largest", [200, 10**12])
def test_the_pieces_of_every_cell_add_up_to_it_over_the_batches(batches, largest):
    cells, factors = random_problem((6, 5, 4), 1, largest=largest)
    batching = Batching(batches, batches, len(cells), 8)
    found = dealt([cells], batching, range(batches))
    assert all(len(np.unique(each, axis=0)) == len(each) for each in found)
    times = Counter(map(tuple, np.concatenate(found).tolist()))
    pieces = np.clip(np.ceil(cells[:, -1] / 8), 1, batches)
    assert [times[tuple(cell)] for cell in cells.tolist()] == pieces.tolist()

    def total(batching, blocks):
        most = 2.0 * cells[:, -1].sum()
        shares = ExpectedShares(factors, LIKELIHOODS["poisson"], batching, KEY, most)
        return shares.over(blocks)[:-1, 0]

    whole = total(batching._replace(batches=1), [cells])
    # Each piece is rounded to a whole unit.
    np.testing.assert_allclose(total(batching, found), whole, rtol=1e-5, atol=pieces.sum())


def test_a_batch_has_the_same_cells_however_they_are_held_and_gathered():
    cells, batching = random_problem((6, 5, 4), 1)[0], Batching(300, 64, 300, 8)
    whole = dealt([cells], batching, range(64))
    blocks = np.array_split(cells[::-1].astype(np.int64), 5)
    apart = dealt(blocks, batching, range(10)) + dealt(blocks, batching, range(10, 64))
    assert [sorted(x.tolist()) for x in apart] == [sorted(x.tolist()) for x in whole]


def test_each_batch_is_a_fair_sample_of_every_axis():
    shape = 16, 64, 32
    cells = make_cells(np.indices(shape).reshape(3, -1), 1)
    found = dealt([cells], Batching(16, 16, len(cells), 8), range(16))
    for axis, size in enumerate(shape):
        seen = np.ravel([np.bincount(each[:, axis], minlength=size) for each in found])
        assert_counts_match(seen, np.full(len(seen), seen.mean()))
