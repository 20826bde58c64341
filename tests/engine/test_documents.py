"""Fits with documents, and what their posteriors answer."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr

import xprgds
from tests.counts.test_backings import as_coo
from tests.counts.test_bad_input import refused
from tests.helpers import assert_identical, assert_same_samples, quick_fit

TOPICS = np.kron(np.eye(3), np.ones(8)) / 8
RNG = np.random.default_rng(0)
OWN = RNG.gamma(1.0, 20, (12, 15, 3))  # so D is 21
SPEECHES = xr.DataArray(
    RNG.poisson(OWN @ TOPICS), {"year": range(2000, 2012), "country": range(15), "word": range(24)}
)
ABOUT = pd.DataFrame({"year": np.repeat(range(2000, 2006), [10, 60] * 3), "author": range(210)})
MIXES = RNG.dirichlet([0.2] * 3, 210)
MATRIX = scipy.sparse.csr_array(RNG.poisson(60 * MIXES @ TOPICS))
ARTICLES = xprgds.from_matrix(MATRIX, time=ABOUT["year"], mode="word", documents=ABOUT)
SOUND = {"K": 3, "model": "auto", "burn_in": 200, "samples": 20, "thin": 2}
EACH = pytest.mark.parametrize(
    ("da", "mode"), [(SPEECHES, "country"), (ARTICLES, None)], ids=["speeches", "articles"]
)


@pytest.fixture(scope="module")
def speeches():
    return quick_fit(SPEECHES, documents="country", **SOUND)


@pytest.fixture(scope="module")
def articles():
    return quick_fit(ARTICLES, **SOUND)


def by_topic(post):
    return (post["phi_word"].isel(chain=0).mean("sample").values @ TOPICS.T).argmax(axis=0)


def test_a_matrix_keeps_its_rows_with_what_is_known_of_them():
    assert ARTICLES.dims == ("year", "document", "word")
    np.testing.assert_array_equal(ARTICLES.sum("year").as_numpy(), MATRIX.toarray())
    assert ARTICLES["document_year"].values.tolist() == ABOUT["year"].tolist()
    days = pd.Timestamp("2020-01-20") + pd.to_timedelta(np.arange(210) % 7 * 50, "D")
    monthly = xprgds.from_matrix(MATRIX, time=days, freq="MS", documents=True, top=5)
    assert (monthly.shape, monthly.dtype.kind, "exposure" in monthly.coords) == (
        (11, 210, 5),
        "i",
        False,
    )
    assert quick_fit(monthly)["step_observed"].sum() == 7
    for documents, message in (["a"] * 210, "repeats"), (["a"], "has 1 rows"):
        with pytest.raises(ValueError, match=message):
            xprgds.from_matrix(MATRIX, time=ABOUT["year"], documents=documents)


def test_the_dispersion_and_each_documents_own_counts_are_found(speeches):
    np.testing.assert_allclose(
        speeches["document_dispersion"].mean(["chain", "sample"]), 21, rtol=0.35
    )
    parts = speeches.prgds.allocate(SPEECHES.chunk(word=5), sum_over="word")
    truth = SPEECHES.values @ (8 * TOPICS.T)
    assert abs(parts.values[..., by_topic(speeches)] - truth).mean() < 0.06 * truth.mean()
    np.testing.assert_allclose(speeches.prgds.allocate(SPEECHES).sum("component"), SPEECHES)


def test_dated_documents_are_recognized_and_leave_no_trace_of_their_number(articles):
    assert "document" not in articles.dims
    assert articles["documents_per_step"].values.tolist() == [10, 60] * 3
    assert articles.prgds.summary()["zeros"].max() == 0
    per_document = articles.prgds.rate(sum_over="word").mean(["chain", "sample"])
    np.testing.assert_allclose(per_document, 60, rtol=0.25)
    assert articles.prgds.forecast(2).prgds.predict(seed=0).compute().shape == (2, 20, 2, 24)
    assert "phi_document" in quick_fit(ARTICLES, documents=False)


def test_new_documents_are_allocated_and_the_best_examples_are_listed(articles):
    new = xprgds.from_matrix(
        np.rint(40 * TOPICS), time=[2030] * 3, mode="word", documents=list("abc")
    )
    new = new.rename(time="year")
    parts = articles.prgds.allocate(new, sum_over=["year", "word"])
    assert (parts.values[range(3), by_topic(articles)] > 38).all()
    best = articles.prgds.top(5, counts=ARTICLES).xs("document", level="mode")
    for topic, k in enumerate(by_topic(articles)):
        assert MIXES[best.loc[k, "label"].astype(int), topic].min() > 0.85


def test_the_best_speech_is_named_by_its_step_and_label(speeches):
    best = speeches.prgds.top(1, counts=SPEECHES).xs("year, country", level="mode")
    for topic, k in enumerate(by_topic(speeches)):
        year, country = best.loc[k, "label"].item()
        assert OWN[year - 2000, country, topic] > 0.75 * OWN[year - 2000, country].sum()


def test_predictions_and_scores_have_the_documents_own_variation(speeches):
    totals = SPEECHES.sum("word")
    for ask in (lambda x: x(sum_over="word", seed=0), lambda x: x(seed=0).sum("word")):
        assert 0.7 < ask(speeches.prgds.predict).var() / totals.var() < 1.4
    low, high = speeches.prgds.quantiles([0.05, 0.95], sum_over="word", seed=0)
    assert 0.8 < ((low <= totals) & (totals <= high)).mean() < 0.98
    heldout = SPEECHES.year.isin([2004, 2008])
    scores = [
        quick_fit(SPEECHES, documents=x, heldout=heldout, **SOUND | {"model": xprgds.PRGDS()})
        .prgds.score(SPEECHES)
        .sel(task="smoothing")
        for x in ("country", False)
    ]
    assert scores[0]["information_rate"] < scores[1]["information_rate"]
    assert scores[0]["coverage"] > 0.88 > scores[1]["coverage"]
    assert speeches.prgds.anomalies(SPEECHES, 1, sum_over="word")["tail_chance"].item() > 1e-5


@EACH
def test_every_summary_works(da, mode):
    post = quick_fit(da, documents=mode, model="auto", samples=8)
    for each in post, post.prgds.pool(), post.prgds.align():
        assert len(each.prgds.summary()) >= 3
        assert each.prgds.allocate(da).sum().compute() == pytest.approx(da.sum().as_numpy().item())
    assert "vary no more" not in repr(post.prgds.diagnostics(da))
    assert post.prgds.episodes() is not None
    assert repr(post.prgds.explore(counts=da))
    with pytest.raises(ValueError, match="allocate"):
        post.prgds.transform(da)


@EACH
def test_the_samples_are_the_same_however_the_counts_are_held_or_the_fit_is_cut(da, mode):
    options = {"documents": mode, "model": "auto", "burn_in": 20}
    expected = quick_fit(da, **options)
    for held in as_coo(da.as_numpy()), da.as_numpy().chunk(4):
        assert_identical(quick_fit(held, memory_limit=1, **options), expected)
    quick_fit(da, store="p.zarr", samples=1, **options)
    assert_identical(
        quick_fit(da, store="p.zarr", resume=True, model=None, burn_in=20).compute(), expected
    )
    later = quick_fit(da, init=expected, model=None)
    assert set(later.data_vars) == set(expected.data_vars)


def test_documents_of_nan_are_hidden_as_by_a_mask_and_resume():
    known = (SPEECHES.year != 2003) | (SPEECHES.country > 5)
    expected = quick_fit(SPEECHES, documents="country", observed=known)
    quick_fit(SPEECHES.where(known), documents="country", store="p.zarr", samples=1)
    post = quick_fit(SPEECHES.where(known), store="p.zarr", resume=True).compute()
    assert_same_samples(post, expected)
    np.testing.assert_array_equal(post["observed_0"], known)


@EACH
def test_seasons_covariates_exposure_anchors_and_masks_go_with_documents(da, mode):
    options = {
        "model": xprgds.PRGDS(seasons=2, bursts=True),
        "covariates": (da.year % 3 == 0).rename("event"),
        "exposure": da.year - 1990.0,
        "anchors": {"first": {"word": [0, 1]}},
        "observed": [da.word != 23, da[da.dims[1]] != 2],
    }
    post = quick_fit(da, documents=mode, **SOUND | options)
    assert post["phi_word"].sel(component="first", word=slice(7)).sum("word").mean() > 0.85
    assert np.isfinite(post["loglik"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"documents": "year"}, "must name a mode"),
        ({"model": xprgds.PGDS()}, "needs a PRGDS"),
        ({"model": xprgds.PRGDS(likelihood="negative_binomial")}, "Poisson likelihood"),
        ({"exposure": SPEECHES.country + 1.0}, "exposure only over time"),
        ({"anchors": {"a": {"country": [1]}}}, "anchors only on other modes"),
    ],
)
def test_what_documents_cannot_take_is_refused(options, message):
    refused(SPEECHES, message, **{"documents": "country"} | options)


def test_dated_documents_are_never_silently_taken_for_zeros(articles):
    refused(ARTICLES, "occurs at one step.*documents=False", model=xprgds.BPTF())
    with pytest.raises(ValueError, match="usual document"):
        articles.prgds.anomalies(ARTICLES.sum("document"))


def test_effects_of_documents_find_a_planted_change_and_few_placebos():
    rng = np.random.default_rng(1)
    own = rng.gamma(2, 20, (12, 30, 3)) * rng.gamma(4, 1 / 4, (30, 3))
    own[6:, :10, 0] *= 2.5
    da = xr.DataArray(
        rng.poisson(own @ TOPICS), dict(SPEECHES.coords) | {"country": range(30)}, SPEECHES.dims
    )
    post, later = quick_fit(da, documents="country", chains=1, **SOUND), da.year >= 2006

    def change_of(members):
        table = post.prgds.effects(members & later, counts=da, adjust=[members, later])
        return table.set_index("component").loc[by_topic(post)]

    planted = change_of(da.country < 10).iloc[0]
    assert planted["low"] > 0
    assert planted["q_value"] < 0.1
    placebos = pd.concat(
        change_of(da.country.copy(data=rng.permutation(30) < 10)) for _ in range(40)
    )
    assert (placebos["p_value"] < 0.1).mean() < 0.22
    assert post.prgds.effects(later, counts=da).attrs["labels"] == 12  # and not 360


def test_effects_of_dated_documents_take_their_coordinates(articles):
    da = ARTICLES.assign_coords(mostly_first=("document", MIXES[:, 0] > 0.5))
    table = articles.prgds.effects("mostly_first", counts=da).set_index("component")
    assert table.loc[by_topic(articles)[0], "low"] > 0.5
    with pytest.raises(ValueError, match="pass counts="):
        articles.prgds.effects("mostly_first")
    assert articles.prgds.effects("document_year", counts=da).attrs["along"] == "year"


def test_fewer_documents_than_steps_are_recognized_and_the_labels_of_one_step_are_not():
    few = xprgds.from_matrix(MATRIX[:12], time=np.arange(12) * 3, freq=1, documents=True)
    for da in few.drop_attrs(), few[:, :3]:
        assert "document" not in quick_fit(da).dims
    assert "phi_country" in quick_fit(SPEECHES * (SPEECHES.year == 2000))


def test_a_study_refuses_dated_documents():
    with pytest.raises(ValueError, match="Sum over 'document'"):
        ARTICLES.prgds.backtest({"auto": "auto"}, 2, horizon=1, origins=1, progress=False)
    with pytest.raises(ValueError, match="Sum over 'document'"):
        ARTICLES.prgds.compare({"auto": "auto"}, 2, masks=1, smoothing=1, progress=False)


def test_what_is_known_of_labelled_rows_is_matched_by_label():
    table = pd.DataFrame(MATRIX.toarray(), [f"d{i}" for i in range(210)])
    party = pd.Categorical(["b", "a"] * 105, ["b", "a"])
    about = ABOUT.assign(party=party).set_axis(table.index)
    da, turned = (
        xprgds.from_matrix(table, time=x["year"], documents=x).as_numpy()
        for x in (about, about[::-1])
    )
    xr.testing.assert_identical(turned, da)
    da = xprgds.from_matrix(table, time=about["year"], documents=about)
    assert set(quick_fit(da).prgds.effects("party", counts=da)["against"]) == {"b"}


def test_groups_of_words_share_their_documents_activations(speeches):
    halves = (SPEECHES.word % 2).rename("half")
    grouped = speeches.prgds.predict(groupby=halves, seed=0).sum("half")
    assert 0.85 < grouped.var() / speeches.prgds.predict(sum_over="word", seed=0).var() < 1.15


def test_no_label_leads_in_counts_of_zero(speeches):
    with pytest.raises(ValueError, match="all 0"):
        speeches.prgds.top(counts=0 * SPEECHES)
