"""`effects` on posteriors: what it computes, what it withstands, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests import planted
from tests.helpers import MODELS, quick_fit, small_counts

POST = planted.with_speakers()
GROUP = xr.DataArray(np.arange(40) < 15, {"speaker": POST["speaker"]}, name="member")
AGE = GROUP.copy(data=np.random.default_rng(0).uniform(20, 80, 40)).rename("age")


def shares(dim, post=POST):
    parts = post.prgds.contributions(chain=0, sum_over=sorted({"year", "speaker", "word"} - {dim}))
    return (parts / parts.sum("component")).mean("sample").compute()


def effects(*args, post=POST, **options):
    return post.prgds.effects(*args, **options).sort_values("component", kind="stable")


def excludes(table, value=0):
    return ((table["low"] > value) | (table["high"] < value)).to_numpy()


def test_no_p_value_depends_on_the_unit_of_a_number():
    for by in AGE, POST["year"].copy(data=np.random.default_rng(0).random(30)):
        small, large = effects(by), effects(by * 1e12)
        np.testing.assert_allclose(large["p_value"], small["p_value"], atol=1e-6)
        np.testing.assert_allclose(large["high"] * 1e12, small["high"], rtol=1e-5)


def test_the_effect_of_a_boolean_is_the_difference_of_the_mean_shares():
    by = GROUP
    means = shares(by.dims[0]).groupby(by.rename("by")).mean().transpose("by", ...).values
    table = effects(by)
    np.testing.assert_allclose(table[["share_against", "share"]].T, means, atol=1e-4)
    np.testing.assert_allclose(table["effect"], means[1] - means[0], atol=1e-4)
    assert (table["low"] < table["effect"]).all()
    assert (table["effect"] < table["high"]).all()
    assert (table["q_value"] >= table["p_value"]).all()


def test_numbers_and_adjustments_are_those_of_a_linear_regression():
    design = np.column_stack([AGE, GROUP, np.ones(40)])
    slopes = np.linalg.lstsq(design, shares("speaker").values)[0]
    np.testing.assert_allclose(effects(AGE, adjust=GROUP)["effect"], slopes[0], atol=1e-6)
    np.testing.assert_allclose(effects(GROUP, adjust=[AGE * 1e9])["effect"], slopes[1], atol=1e-4)


def test_the_share_of_a_group_is_its_own_mean_whatever_is_adjusted_for():
    plain, adjusted = effects(GROUP), effects(GROUP, adjust=AGE + 30 * GROUP)
    np.testing.assert_allclose(adjusted["share"], plain["share"])
    assert not np.allclose(adjusted["share_against"], plain["share_against"])


@pytest.mark.parametrize("dtype", [int, float])
def test_a_dummy_gives_the_shares_of_its_two_sides(dtype):
    table = effects(GROUP.astype(dtype))
    pd.testing.assert_frame_equal(table, effects(GROUP).astype({"value": int, "against": int}))
    assert table.attrs["sizes"] == {0: 25, 1: 15}


def test_each_category_is_compared_with_the_first():
    party = GROUP.copy(data=np.resize(["left", "centre", "right"], 40))
    table, means = effects(party), shares("speaker").groupby(party.rename("party")).mean()
    assert table["value"].tolist() == ["left", "right"] * 3
    assert set(table["against"]) == {"centre"}
    expected = (means[1:] - means[0]).transpose("component", ...)
    np.testing.assert_allclose(table["effect"], expected.values.ravel(), atol=1e-4)
    ordered = party.to_series().astype(pd.CategoricalDtype(["right", "none", "centre", "left"]))
    assert effects(ordered)[["value", "against"]][:1].values.tolist() == [["centre", "right"]]


def test_a_name_a_series_another_order_and_a_reopened_posterior_give_the_same():
    POST.assign_coords(member=GROUP).to_zarr("post.zarr")
    expected = effects(GROUP)
    for found in (
        effects("member", post=xprgds.open_posterior("post.zarr")),
        effects(GROUP[::-1]),
        effects(GROUP.to_series()),
        effects(GROUP.astype(object)),
    ):
        pd.testing.assert_frame_equal(found, expected)


def test_labels_that_are_dropped_from_the_posterior_are_left_out():
    some, own = POST.isel(speaker=slice(5, None)), shares("speaker")[5:]
    expected = own[:10].mean("speaker") - own[10:].mean("speaker")
    np.testing.assert_allclose(effects(GROUP, post=some)["effect"], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("by", "adjust", "message"),
    [
        (AGE.where(AGE.speaker != "s3"), (), "'age' is missing.*speaker='s3'.*drop_sel"),
        (GROUP, AGE.where(AGE.speaker != "s3"), "adjust='age' is missing"),
        (GROUP.astype(str).where(GROUP, ""), (), "is missing"),
        (GROUP.speaker == "s3", (), "only one 'speaker'.*'s3'.*at least two"),
        ((GROUP.speaker == "s3") * 1, (), "only one 'speaker'"),
        (POST["year"] == 1960, (), "only one 'year'"),
        (GROUP | True, (), "nothing to compare"),
        (GROUP[1:], (), "lacks the labels 's0'"),
        (GROUP.drop_vars("speaker")[1:], (), "has length 39"),
        (GROUP.assign_coords(speaker=range(40)), (), "labels of type int64"),
        (GROUP & (POST["year"] > 1960), (), "exactly one of"),
        ("membre", (), "lacks; its coordinates are 'year'"),
        (GROUP, POST["year"], "must be over 'speaker'"),
        (GROUP, ~GROUP, "adjust= leaves nothing to compare"),
        (GROUP.values, (), "takes a coordinate's name"),
        (["s0", "s1"], (), r"posterior\['speaker'\].isin"),
        (GROUP.to_series().rename_axis("who"), (), "is named 'who'; use .rename_axis"),
        (GROUP.to_series().rename({"s3": "S3"}), (), "lacks the labels 's3'.*spelling of its 'S3'"),
        (GROUP.copy(data=pd.date_range("2020", periods=40)), (), "compare it with a date"),
    ],
)
def test_what_cannot_be_compared_is_refused_with_the_reason(by, adjust, message):
    with pytest.raises((ValueError, TypeError), match=message):
        POST.prgds.effects(by, adjust=adjust)


def test_steps_out_of_order_and_some_components_are_refused():
    with pytest.raises(ValueError, match="in order"):
        POST.roll(year=3, roll_coords=True).prgds.effects(POST["year"] > 1960)
    with pytest.raises(ValueError, match="needs all components"):
        POST.isel(component=[0, 1]).prgds.effects(GROUP)


@pytest.mark.parametrize("name", MODELS)
def test_unobserved_labels_and_steps_may_have_any_value_under_every_model(name):
    da = small_counts((12, 9, 4), 1.5).clip(0, 1 if name == "bernoulli" else None)
    seen = [da.word != "tax", da.month != da.month[3]]
    post = quick_fit(da, model=MODELS[name], observed=seen)
    if name == "BPTF":
        with pytest.raises(ValueError, match="same shares at every step"):
            post.prgds.effects(seen.pop())
    for known in seen:
        by = known.copy(data=np.arange(known.size) > 4)
        table = post.prgds.effects(by.where(known))
        np.testing.assert_allclose(table["effect"], post.prgds.effects(by ^ ~known)["effect"])
        assert np.isfinite(table[["low", "high", "p_value", "match"]]).all(axis=None)


def test_a_single_component_has_no_effect():
    table = quick_fit(small_counts((12, 9, 4)), K=1).prgds.effects("place")
    assert not excludes(table).any()
    assert table["p_value"].item() == 1


def test_the_picture_shows_the_table():
    named = POST.assign_coords(component=["$a$", "b", "c"])
    table, ax = named.prgds.effects(GROUP).sort_values("effect"), named.prgds.plot.effects(GROUP)
    assert [x.get_text() for x in ax.get_yticklabels()] == table["component"].tolist()
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, table[["low", "high"]])
    assert ax.get_title("left") == "Effects by member, 90% intervals, chain 0"
    ax.figure.savefig("effects.png")


MEMBERS = xr.DataArray(np.arange(60) < 25, dims="speaker")


def speeches(rng, mix, counts=2000.0, trends=1.0):
    """With courses in time, without which a fit cannot tell the topics from their mixtures."""
    courses = trends * rng.gamma(2, 1 / 2, (60, planted.TOPICS))
    return planted.speeches(rng, mix, courses / courses.mean(axis=0), counts)


def on_planted(make, by=MEMBERS, seeds=10, **options):
    """The row of each topic, in fits to several draws. `make` gives the counts and any mask."""
    tables = []
    for seed in range(seeds):
        da, observed = make(np.random.default_rng(seed))
        post = da.prgds.fit(observed=observed, seed=seed, chains=1, **planted.FIT)
        table = post.prgds.effects(by, **options).set_index("component")
        tables.append(table.loc[planted.components_of(post)].assign(topic=range(planted.TOPICS)))
    return pd.concat(tables)


@pytest.mark.slow
def test_a_component_planted_half_as_large_again_is_found_and_covered():
    raised = np.where(MEMBERS.values[:, None], [1.5, 1, 1, 1], 1)
    many = planted.mixes(np.random.default_rng(0), 10**6) * [1.5, 1, 1, 1]
    truth = (many / many.sum(axis=1, keepdims=True)).mean(axis=0) - 1 / 4
    table = on_planted(lambda rng: (speeches(rng, planted.mixes(rng) * raised), None), seeds=20)
    assert excludes(table[table["topic"] == 0]).mean() >= 0.9
    assert excludes(table, truth[table["topic"]]).mean() <= 0.2


@pytest.mark.slow
def test_a_confounder_makes_a_difference_that_adjusting_removes():
    wealth = MEMBERS + np.random.default_rng(0).normal(0, 0.7, 60)
    scales = np.exp(0.4 * np.outer(wealth, [1, 0, 0, 0]))

    def make(rng):
        return speeches(rng, planted.mixes(rng) * scales), None

    assert excludes(on_planted(make, seeds=5).query("topic == 0")).all()
    assert excludes(on_planted(make, adjust=wealth)).mean() <= 0.25


@pytest.mark.slow
def test_a_group_with_few_counts_does_not_seem_to_differ():
    def make(rng):
        counts = np.where(MEMBERS, 10, 3000)
        return speeches(rng, planted.mixes(rng) * [8, 3, 1, 1], counts=counts), None

    assert excludes(on_planted(make)).mean() <= 0.25


@pytest.mark.slow
def test_nor_does_one_that_was_seen_only_in_the_later_years():
    def make(rng):
        trends = np.exp(np.outer(np.linspace(-1, 1, 60), [1.5, -1.5, 0, 0]))
        da = speeches(rng, planted.mixes(rng), trends=trends)
        return da, ~MEMBERS | (da.year >= 1980)

    assert excludes(on_planted(make)).mean() <= 0.25
