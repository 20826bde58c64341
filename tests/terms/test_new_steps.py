"""An exposure and a model where a forecast, a transform or `init=` goes on from a fit."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.fixtures import programs
from tests.helpers import quick_fit, slow

WEEKS = pd.date_range("2020-01-05", periods=60, freq="7D")
PEOPLE = xr.DataArray([1e2, 1e3, 1e4, 1e3], {"state": list("ABCD")})
GROWTH = xr.DataArray(np.linspace(1, 2, 60), {"week": WEEKS})
SETTLED = {"K": 2, "chains": 1, "burn_in": 100, "samples": 6}


def drawn(means):
    means = (xr.ones_like(GROWTH) * means * xr.ones_like(PEOPLE)).transpose("week", "state")
    return means.copy(data=np.random.default_rng(0).poisson(means))


def transformed(post, da, **options):
    return post.prgds.transform(da, **{"sweeps": 40, "seed": 0, "progress": False} | options)


def totals(post, over="week"):
    return post.prgds.rate(sum_over=over).mean(["chain", "sample"]).values


@pytest.mark.parametrize("model", [xprgds.PRGDS(), slow(xprgds.PGDS()), slow(xprgds.GPDPFA())])
def test_a_transform_has_each_labels_total_under_an_exposure_over_a_mode(model):
    da = drawn(PEOPLE / 4)
    post = quick_fit(da[:45], model=model, exposure=PEOPLE, **SETTLED)
    doubled = drawn(PEOPLE / 2)[45:]
    for new, given in (da[45:], None), (da[45:, ::-1], PEOPLE), (doubled, 2 * PEOPLE):
        found = totals(transformed(post, new, exposure=given))
        np.testing.assert_allclose(found, new.sortby("state").sum("week"), rtol=0.1)


def test_one_number_does_not_silently_stand_for_exposures_that_differ_by_label():
    da = drawn(PEOPLE / 40)
    with pytest.raises(ValueError, match=r"ranged from 100 to 10000.*DataArray"):
        transformed(quick_fit(da[:45], exposure=PEOPLE), da[45:], exposure=1)
    with pytest.raises(ValueError, match=r"every label.*ranged from 1 to 100.*DataArray"):
        transformed(quick_fit(da[:45], exposure=PEOPLE / 100), da[45:], exposure=1, sweeps=1)


@pytest.mark.parametrize("given", [1, GROWTH, GROWTH * 1e8], ids=["1", "smaller", "larger"])
def test_a_transform_refuses_an_exposure_in_another_unit(given):
    post = quick_fit((da := drawn(GROWTH * 20))[:45], exposure=GROWTH * 1e4, chains=1)
    with pytest.raises(ValueError, match="Give it in the unit that the fit had"):
        transformed(post, da[45:], exposure=given, sweeps=1)


@pytest.mark.parametrize("over", [GROWTH, slow(GROWTH * PEOPLE / 1e3)], ids=["time", "both"])
@pytest.mark.parametrize("stationary", [False, slow(True)])
def test_a_transform_has_the_same_totals_in_any_unit(over, stationary):
    da, model = drawn(5 * over), xprgds.PRGDS(stationary=stationary)
    found = []
    for exposure in over * 2.0**-20, over * 2.0**20:
        post = quick_fit(da[:45], model=model, exposure=exposure, **SETTLED)
        found.append(totals(transformed(post, da[45:], exposure=exposure)))
    np.testing.assert_allclose(*found, rtol=1e-3)
    assert found[0].sum() == pytest.approx(int(da[45:].sum()), rel=0.1)


@pytest.mark.slow
def test_the_exposure_of_a_transform_may_gain_a_dimension():
    shares = PEOPLE.copy(data=[1.0, 2, 3, 4])
    for before, after in (GROWTH, GROWTH * shares), (shares, GROWTH * shares):
        post = quick_fit(drawn(50 * before)[:45], exposure=before, **SETTLED)
        later = transformed(post, new := drawn(50 * after)[45:], exposure=after)
        np.testing.assert_allclose(totals(later), new.sum("week"), rtol=0.1)
        with pytest.raises(ValueError, match="needs that of the future steps"):
            later.prgds.forecast(2)


def test_holidays_are_not_taken_for_partly_covered_steps():
    holidays = xr.where(GROWTH.week.isin(WEEKS[[25, 51]]), 0.5, 1.0)
    post = quick_fit(drawn(100 * holidays)[:50], exposure=holidays)
    with pytest.raises(ValueError, match="needs that of the future steps"):
        post.prgds.forecast(4, seed=0)
    whole = post.prgds.forecast(4, seed=0, exposure=1)
    halved = post.prgds.forecast(4, seed=0, exposure=holidays)
    np.testing.assert_allclose(totals(halved, "state") / totals(whole, "state"), [1, 0.5, 1, 1])


def record(post):
    return json.loads(post.attrs["settings"])["exposure"]


def test_an_exposure_from_a_span_is_recorded_and_goes_without_saying():
    da = programs.FITS["span"][0]()
    post = quick_fit(da)
    assert record(post)["from_span"] is True
    assert post.prgds.forecast(2)["exposure"].values.tolist() == [1, 1]
    quick_fit(da.drop_vars("exposure"), init=post)
    later = transformed(quick_fit(da[1:-1]), da[-1:], sweeps=1)
    assert later["exposure"].values == da["exposure"].values[-1:]
    assert later.prgds.forecast(1)["exposure"] == 1


def test_an_exposure_that_the_caller_adds_to_a_span_does_not():
    da = programs.FITS["span"][0]()
    halved = da["when"].reset_coords(drop=True).copy(data=np.where(np.arange(len(da)) == 2, 0.5, 1))
    post = quick_fit(da, exposure=halved)
    np.testing.assert_allclose(post["exposure"], da["exposure"] * halved)
    assert record(post)["from_span"] is False
    later = transformed(quick_fit(da[:2]), da[2:-1], exposure=halved, sweeps=1)
    for each in post, later:
        with pytest.raises(ValueError, match="needs that of the future steps"):
            each.prgds.forecast(2)


def test_a_released_posterior_goes_without_saying_only_if_a_span_could_have_made_it():
    shutil.unpack_archive(Path(programs.__file__).with_name("work-span-1fb350e.zip"), ".")
    post = xr.load_dataset("whole.nc")
    assert "from_span" not in record(post)
    assert post.prgds.forecast(2)["exposure"].values.tolist() == [1, 1]
    post["exposure"].values[2] = 0.5
    with pytest.raises(ValueError, match="needs that of the future steps"):
        post.prgds.forecast(2)
