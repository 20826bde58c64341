"""`anchors=`: named components that keep their labels."""

import json

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests import planted
from tests.helpers import (
    MODELS,
    assert_identical,
    assert_same_samples,
    quick_fit,
    small_counts,
)

DA = small_counts((8, 9, 4))
ANCHORS = {"money": {"word": ["tax", "bank"], "place": 10}, "sea": {"word": "navy"}}
RANKED = [[f"w{i}" for i in np.argsort(-topic)] for topic in planted.topics()]


def speeches():
    rng = np.random.default_rng(0)
    return planted.speeches(rng, rng.gamma(1, 1, (60, 4)), rng.gamma(5, 1, (12, 4)))


def assert_anchored(post, name, topic, labels):
    for chain in post["chain"].values:
        phi = post["phi_word"].sel(chain=chain, component=name).mean("sample")
        assert np.sqrt(phi.values * planted.topics()[topic]).sum() > 0.95
        assert set(labels) <= set(post.prgds.top(8, chain=chain).loc[name, "word"]["label"])
        assert 0.15 < post.prgds.summary(chain=chain).loc[name, "share"] < 0.35


@pytest.mark.slow
def test_an_anchor_finds_its_topic_in_every_chain_and_outlasts_the_merges():
    anchors = {"a": {"word": RANKED[2][:2]}, "b": {"word": RANKED[0][3:6]}}
    post = speeches().prgds.fit(anchors=anchors, seed=0, **planted.FIT | {"K": 10, "burn_in": 500})
    assert post["from_component"].values.tolist() == ["a", "b", *"23456789"]
    assert_anchored(post, "a", 2, anchors["a"]["word"])
    assert_anchored(post, "b", 0, anchors["b"]["word"])
    found = post.prgds.diagnostics()
    assert {"a", "b"} <= set(found.trusted_components)
    assert "anchor" not in " ".join(found.advice)
    assert (post["anchor_prior"] == post["anchor_prior"].isel(sample=0)).all()
    assert_anchored(post.prgds.pool(), "a", 2, anchors["a"]["word"])


def test_in_a_matrix_an_anchor_gets_a_brief_topic_and_a_lasting_one_in_every_chain():
    rng = np.random.default_rng(0)
    topics, courses = rng.dirichlet([0.2] * 600, 5), rng.gamma(0.5, 2000, (60, 5))
    courses[:, 4] = 1500 * (abs(np.arange(60) - 40) < 2)
    da = xr.DataArray(rng.poisson(courses @ topics), {"year": range(60), "word": range(600)})
    own = [np.argsort(topics.sum(axis=0) - 2 * topic)[:2] for topic in topics]
    anchors = {"lasting": {"word": own[0]}, "brief": {"word": own[4]}}
    post = da.prgds.fit(anchors=anchors, seed=0, **planted.FIT | {"K": 8, "chains": 3})
    phi = post["phi_word"].sel(component=list(anchors)).mean("sample").values
    assert np.sqrt(phi * topics[[0, 4]]).sum(axis=-1).min() > 0.9


def test_an_anchor_that_the_data_do_not_support_stays_small_and_is_pointed_out():
    da = speeches().reindex(word=[*sorted(RANKED[0]), "dragon", "elf"], fill_value=0)
    post = da.prgds.fit(anchors={"tale": {"word": ["dragon", "elf"]}}, seed=0, **planted.FIT)
    for chain in range(2):
        assert post.prgds.summary(chain=chain).loc["tale", "share"] < 0.01
        assert set(post.prgds.top(2, chain=chain).loc["tale", "word"]["label"]) == {"dragon", "elf"}
    shown = post.prgds.plot.effects(post["speaker"] < "s3", n=2).get_yticklabels()
    assert [x.get_text().startswith("tale") for x in shown].count(True) == len(shown) - 2 == 1
    assert "do not support the anchor 'tale'" in " ".join(post.prgds.diagnostics().advice)


@pytest.mark.slow
def test_a_start_from_an_earlier_fit_gives_each_anchor_the_component_that_suits_it():
    da, anchors = speeches(), {"a": {"word": RANKED[1][4:7]}}
    post = da.prgds.fit(seed=0, **planted.FIT)
    for _ in range(2):  # the second time it has a namesake
        post = da.prgds.fit(init=post, anchors=anchors, seed=0, **planted.FIT | {"burn_in": 20})
        assert_anchored(post, "a", 1, anchors["a"]["word"])
    assert "anchor_prior" not in quick_fit(da, K=6, model="auto", init=post)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "BPTF"])
def test_it_is_stored_resumed_and_carried_into_forecasts_and_transforms(name):
    da = DA.clip(0, 1)
    options = {"model": MODELS[name], "anchors": ANCHORS, "exposure": DA.place + 1.0}
    whole = quick_fit(da, **options)
    quick_fit(da, store="post.zarr", **options | {"samples": 1})
    post = quick_fit(da.chunk(word=4), store="post.zarr", resume=True, **options)
    assert_identical(post.compute(), whole)
    assert json.loads(post.attrs["settings"])["anchors"]["money"] == {"word": [0, 3], "place": [1]}
    for made in post.prgds.forecast(2), post.prgds.transform(da, sweeps=2, progress=False):
        assert np.isfinite(made.prgds.rate(component="sea")).all()
    assert (post.prgds.align()["component_origin"][:, :2] == ["money", "sea"]).all()
    with pytest.raises(ValueError, match="anchors is"):
        quick_fit(da, store="post.zarr", resume=True, **options | {"anchors": None})


def test_no_anchors_change_nothing():
    assert_same_samples(quick_fit(DA, anchors={}), quick_fit(DA))


@pytest.mark.parametrize(
    ("anchors", "message"),
    [
        ({"a": {"word": ["Peice"]}}, "word='Peice', which the counts lack; did you mean 'peace'"),
        ({"a": {"place": "10"}}, "place='10', which the counts lack; did you mean 10"),
        ({"a": {"words": ["tax"]}}, "must be on some of \\('word', 'place'\\)"),
        ({"a": {"month": DA.month[0]}}, "must be on some of"),
        ({"a": ["tax"]}, "by name and then by mode"),
        ({"a": {"word": []}}, "one or more labels"),
        ({"a": {"word": DA.word == "tax"}}, "one or more labels"),
        ({"a": {}}, "has no labels"),
        ({"7": {"word": "tax"}}, "text and no number"),
        ({"a": {"word": "tax"}, "b": {"word": xr.DataArray(["tax"])}}, "the same labels"),
        ({x: {"word": x} for x in DA.word.values[:4]}, "4 anchors, but only K=3"),
    ],
)
def test_bad_anchors_are_refused(anchors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quick_fit(DA, anchors=anchors)


def test_bptf_takes_none():
    with pytest.raises(ValueError, match="needs a dynamical model"):
        quick_fit(DA, model=xprgds.BPTF(), anchors=ANCHORS)
