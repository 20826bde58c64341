"""`transform(along=...)`: new labels of one mode."""

import functools
import json

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests import planted
from tests.helpers import MODELS, assert_equal, assert_identical, plain_mu, predictive, quick_fit

RNG = np.random.default_rng(0)
MIX = RNG.gamma(1, 1, (50, 4))
COURSES = RNG.gamma(5, 1, (12, 4))
DA = planted.speeches(RNG, MIX, COURSES)
OLD, NEW = DA[:, :40], DA[:, 40:]
OTHERS = ["year", "word"]


@functools.cache
def fitted():
    return OLD.prgds.fit(seed=0, **planted.FIT | {"samples": 3})


def along(post, da, **options):
    return post.prgds.transform(da, along="speaker", **{"seed": 0, "progress": False} | options)


def assert_totals_match(post, da, known=True):
    """To within the noise of so many counts."""
    rates = post.prgds.rate().where(known).sum(OTHERS).mean(["chain", "sample"])
    counts = da.where(known).sum(OTHERS)
    assert (abs(rates - counts) < 3 * np.sqrt(counts) + 0.5).all()


def test_new_labels_get_their_true_mix_and_all_else_stays():
    post = fitted()
    new = along(post, NEW.assign_coords(party=("speaker", list("ab" * 5))))
    for name in post.data_vars.keys() - {"phi_speaker", "eta_speaker", "loglik"}:
        assert_identical(new[name], post[name])
    parts = new.prgds.contributions(chain=0, sum_over=OTHERS).mean("sample")
    found = (parts / parts.sum("component")).sel(component=planted.components_of(post))
    true = (MIX * COURSES.sum(axis=0))[40:]
    assert np.corrcoef(found.values.ravel(), (true / true.sum(1)[:, None]).ravel())[0, 1] > 0.98
    logs = predictive(new, plain_mu(new)).logpmf(NEW.values).sum(axis=(2, 3, 4))
    np.testing.assert_allclose(new["loglik"], logs, rtol=1e-6)
    assert new.prgds.summary()["share"].sum() == pytest.approx(1)
    assert len(new.prgds.effects("party")) == 6
    assert json.loads(new.attrs["transform"])["along"] == "speaker"
    assert new.prgds.forecast(2).prgds.rate().sizes["speaker"] == 10


@pytest.mark.slow
def test_expected_totals_match_the_counts_whatever_their_size():
    da = NEW[:, :5].copy()
    da[:, 0], da[:, 1], da[:, 2] = 0, da[:, 1] * 1000, RNG.binomial(da[:, 2], 0.01)
    assert_totals_match(along(fitted(), da), da)
    assert_totals_match(along(fitted(), NEW[:, 0]), NEW[:, :1])


@pytest.mark.parametrize("name", MODELS)
def test_so_they_do_in_the_known_cells_under_every_model(name):
    da = DA.clip(0, 1) if name == "bernoulli" else DA
    possible = da.word != "w5"
    post = quick_fit(da[:, :40], K=4, model=MODELS[name], burn_in=40, observed=possible)
    new, seen = da[:, 40:44], (da.year < 1956) | (da.speaker[40:44] != "s41")
    holes = new.copy(data=np.random.default_rng(0).random(new.shape) < 0.3)
    found = along(post, new.where(~holes).where(possible, 99), observed=seen, sweeps=20)
    assert_totals_match(found, new, possible & seen & ~holes)


def test_the_order_and_chunks_of_the_counts_and_a_lazy_posterior_change_nothing():
    fitted().to_zarr("post.zarr")
    expected = along(fitted(), NEW, sweeps=3)
    found = along(xprgds.open_posterior("post.zarr"), NEW.chunk(year=5, speaker=3), sweeps=3)
    found.to_netcdf("new.nc")
    assert_equal(xprgds.open_posterior("new.nc").compute(), expected)
    mixed = NEW.transpose("word", "year", "speaker")[::-1]
    rates = [along(fitted(), x, sweeps=20).prgds.rate(sum_over="year") for x in (NEW, mixed)]
    assert np.corrcoef(*(x.values.ravel() for x in rates))[0, 1] > 0.98


@pytest.mark.slow
def test_held_out_steps_are_scored_as_in_a_fit_of_all_the_labels():
    heldout = DA.year.isin([1954, 1961])
    whole = DA.prgds.fit(heldout=heldout, seed=0, **planted.FIT).isel(sample=slice(None, None, 2))
    part = whole.sel(speaker=OLD.speaker)  # so that both have the same θ at the held-out steps
    new = along(part, NEW, heldout=heldout, sweeps=30)
    ours, theirs = (x.prgds.score(NEW) for x in (new, whole.sel(speaker=NEW.speaker)))
    assert ours["cells"].values.tolist() == [800, 800]
    np.testing.assert_allclose(ours["information_rate"][0], theirs["information_rate"][0], 0.02)
    with pytest.warns(UserWarning, match="does not know are left out: 2 along 'year'"):
        assert_totals_match(along(part.isel(sample=[0, 1]), NEW), NEW, ~heldout)


def test_steps_and_labels_that_the_new_counts_lack_are_zero_or_unobserved():
    some = NEW[:6, :3, :50]
    found = along(fitted(), some, absent="unobserved").sel(year=some.year, word=some.word)
    assert_totals_match(found, some)
    zeros = some.reindex_like(NEW[:, :3], fill_value=0)
    assert_totals_match(along(fitted(), some, absent="zero"), zeros)
    with pytest.raises(ValueError, match=r"lack labels of the fit: 6 along 'year'.*absent="):
        along(fitted(), some)


def test_new_labels_have_their_own_exposure():
    hours = xr.DataArray(np.linspace(1, 5, 50), {"speaker": DA.speaker})
    post = quick_fit(OLD, exposure=hours, burn_in=40)
    short, long = (along(post, NEW, exposure=hours * x, sweeps=20) for x in (1, 5))
    assert_totals_match(long, NEW)
    np.testing.assert_allclose(short["phi_speaker"], 5 * long["phi_speaker"], 0.5, 1e-2)
    with pytest.raises(ValueError, match="Give it in the unit that the fit had"):
        along(post, NEW, exposure=hours * 100)
    with pytest.raises(ValueError, match="new labels need theirs"):
        along(post, NEW)


@pytest.mark.parametrize(
    ("da", "options", "message"),
    [
        (NEW, {"follows": True}, "follows= is for new steps"),
        (NEW, {"covariates": NEW.year}, "covariates= is for new steps"),
        (NEW, {"exposure": 2}, "exposure= is for a fit whose exposure varied over 'speaker'"),
        (NEW.assign_coords(year=NEW.year + 50), {}, "no step along 'year' that the fit observed"),
    ],
)
def test_what_does_not_apply_is_refused(da, options, message):
    with pytest.raises(ValueError, match=message):
        along(fitted(), da, **options)


def test_along_names_a_dimension_and_time_is_the_default():
    options = {"sweeps": 2, "seed": 0, "progress": False}
    transform = fitted().prgds.transform
    assert_identical(transform(OLD, along="year", **options), transform(OLD, **options))
    with pytest.raises(ValueError, match="along= must be one of"):
        transform(NEW, along="trial")
