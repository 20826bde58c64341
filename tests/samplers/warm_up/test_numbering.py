"""Chains come back with matching components under the same number."""

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.helpers import MODELS, quick_fit, slow, small_counts
from xprgds.samplers._random.streams import Keys
from xprgds.samplers._warm_up import numbering

RNG = np.random.default_rng(0)
TOPICS = np.kron(np.eye(4), np.ones(10))
DA = xr.DataArray(RNG.poisson(RNG.gamma(1, 30, (40, 4)) @ TOPICS), dims=("time", "word"))


def purity(post):
    """The least weight that a component's mean over the chains has in its main topic."""
    return (post["phi_word"].mean(["chain", "sample"]).values @ TOPICS.T).max(axis=1).min()


@pytest.mark.parametrize(
    ("model", "store"),
    [
        (None, "p.zarr"),
        (xprgds.PRGDS(), None),
        slow(xprgds.PGDS(), None),
        slow(xprgds.GPDPFA(), None),
    ],
)
def test_the_mean_over_chains_keeps_the_topics_apart(model, store):
    assert purity(quick_fit(DA, K=4, model=model, store=store, chains=4, burn_in=100)) > 0.9


def test_without_renumbering_it_blends_them(monkeypatch):
    monkeypatch.setattr(numbering, "matched", lambda sampler, states: states)
    assert purity(quick_fit(DA, K=4, chains=4, burn_in=100)) < 0.8


WITH_TERMS = {"model": xprgds.PRGDS(seasons=3, bursts=True), "exposure": small_counts().place + 1.0}


@pytest.mark.parametrize("options", [WITH_TERMS, *({"model": x} for x in MODELS.values())])
def test_a_shuffled_state_is_restored_whole_and_has_the_same_rates(monkeypatch, options):
    seen = []
    with monkeypatch.context() as patch:
        patch.setattr(numbering, "matched", lambda *given: seen.append(given) or given[1])
        quick_fit(small_counts().clip(0, 1), K=7, **options)
    ((sampler, (state, _)),) = seen
    order = np.roll(np.arange(7), 2)
    shuffled = sampler.renumbered(state, order)
    for name, value in sampler.fields(state).items():  # no other axis has the length 7
        for axis in np.flatnonzero(np.equal(np.shape(value), 7)):
            value = value.take(order, axis)
        np.testing.assert_array_equal(sampler.fields(shuffled)[name], value, name)
    first, restored = numbering.matched(sampler, [state, shuffled])
    assert first is state
    keys = Keys(0, 0, 0)
    np.testing.assert_array_equal(*(sampler.sample(x, keys)["phi"][0] for x in (state, restored)))
