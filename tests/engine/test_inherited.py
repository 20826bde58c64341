"""What a fit without `model=` takes from the store that it resumes, or from `init=`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.counts.test_bad_input import refused
from tests.engine.test_planning import settings
from tests.helpers import assert_identical, quick_fit, small_counts

DA = small_counts((30, 5, 4))
OPEN = {"K": None, "model": None}
ANCHORS = {"defence": {"word": ["war", "navy"], "place": [10]}}
RNG = np.random.default_rng(0)
EXPOSURE = DA[:, 0].drop_vars("word").copy(data=RNG.integers(0, 9, (30, 4)) * 1.0)
KNOWN = pd.DataFrame(
    {
        "sale": RNG.random(30) < 0.5,
        "sky": pd.Categorical(RNG.choice(["sun", "fog"], 30), ["sun", "fog"]),
        "warmth": RNG.normal(size=30),
    },
    DA.indexes["month"],
)
INPUTS = {"anchors": ANCHORS, "exposure": EXPOSURE, "covariates": KNOWN}


@pytest.mark.parametrize("model", [xprgds.PGDS(), "auto", xprgds.PRGDS(seasons=3), xprgds.BPTF()])
def test_resuming_takes_the_model_and_the_K_of_the_store(model):
    quick_fit(DA, model=model, store="p.zarr", samples=2)
    assert_identical(quick_fit(DA, store="p.zarr", resume=True, **OPEN), quick_fit(DA, model=model))


def test_with_nothing_to_take_them_from_they_are_auto_and_100():
    found = settings(quick_fit(DA, store="p.zarr", resume=True, **OPEN))
    assert (found["requested"]["model"], found["K"]) == ("auto", 100)


@pytest.mark.parametrize("model", ["auto", xprgds.PGDS(), xprgds.PRGDS(eps_theta=1, seasons=3)])
def test_init_gives_its_model_and_K(model):
    earlier = quick_fit(DA[:12], model=model)
    before, after = settings(earlier), settings(quick_fit(DA, init=earlier, **OPEN))
    assert (after["model"], after["K"]) == (before["model"], 3)


def test_auto_does_not_choose_again_unless_it_is_named():
    earlier, few = quick_fit(DA[:12] > 0, model="auto"), DA[:3].clip(0, 1)
    assert settings(quick_fit(few, init=earlier, **OPEN))["model"]["likelihood"] == "bernoulli"
    assert "dispersion" in quick_fit(few, init=earlier, model="auto")


def test_a_season_that_the_new_steps_are_too_few_for_is_dropped_by_naming_a_model():
    earlier = quick_fit(DA, model=xprgds.PRGDS(seasons="year"))
    refused(DA[-6:], "pass a model= without this season", init=earlier, **OPEN)
    assert "season_year" not in quick_fit(DA[-6:], init=earlier, model=xprgds.PRGDS())


def test_init_gives_all_the_inputs_that_it_holds_also_to_a_resumed_run(capsys):
    inputs = INPUTS | {"observed": DA.word != "tax", "nan": "zero"}
    quick_fit(DA, **inputs).to_netcdf("earlier.nc")
    earlier, da = xr.load_dataset("earlier.nc"), DA[2:, ::-1].where(DA > 0)
    inputs["observed"] = da.word != "tax"
    expected = quick_fit(da, init=earlier, **inputs)
    quick_fit(da, init=earlier, store="p.zarr", samples=2, progress=True, **OPEN)
    line = "takes its model=, anchors=, observed=, covariates= and exposure= from init="
    assert line in capsys.readouterr().err
    post = quick_fit(da, init=earlier, store="p.zarr", resume=True, **OPEN)
    xr.testing.assert_allclose(post.compute(), expected)


@pytest.mark.parametrize("name", ["exposure", "covariates"])
def test_an_input_that_does_not_reach_the_new_steps_is_asked_for(name, capsys):
    given = {name: INPUTS[name]}
    earlier = quick_fit(DA[:20], **given)
    refused(DA, f"Pass {name}= for them; or name a model=", init=earlier, **OPEN)
    assert name in settings(quick_fit(DA, init=earlier, **OPEN, **given))
    assert name not in settings(quick_fit(DA, init=earlier, model="auto", progress=True))
    assert f"goes without its {name}=" in capsys.readouterr().err


def test_an_exposure_over_a_mode_reaches_new_steps_but_not_new_labels():
    sizes = DA["place"] + 1.0
    post = quick_fit(DA, init=quick_fit(DA[:20], exposure=sizes), **OPEN)
    np.testing.assert_array_equal(post["exposure"], sizes)
    refused(DA, "Pass exposure=", init=quick_fit(DA[..., :3], exposure=sizes), **OPEN)


def test_a_number_that_lay_beyond_the_fitted_range_is_asked_for():
    known = KNOWN.assign(warmth=np.arange(30.0))
    earlier = quick_fit(DA, covariates=known, heldout=DA.month > DA.month[25])
    refused(DA, "Pass covariates=", init=earlier, **OPEN)


def test_anchors_follow_their_labels_and_can_be_dropped():
    earlier = quick_fit(DA, anchors=ANCHORS)
    post = quick_fit(DA.drop_sel(word="war"), init=earlier, **OPEN)
    assert settings(post)["anchors"] == {"defence": {"word": [3], "place": [1]}}
    refused(da := DA.drop_sel(place=10), "anchor 'defence'.*anchors={}", init=earlier, **OPEN)
    assert "anchors" not in settings(quick_fit(da, init=earlier, anchors={}, **OPEN))


def test_a_mask_over_steps_is_asked_for_where_it_hid_one_of_them():
    earlier = quick_fit(DA, observed=DA.month != DA.month[2])
    refused(DA, r"month=2003-03-01.*observed=\[\]", init=earlier, **OPEN)
    assert quick_fit(DA, init=earlier, observed=[], **OPEN)["step_observed"].all()
    assert quick_fit(DA[5:], init=earlier, **OPEN)["step_observed"].all()


def test_the_masks_that_a_fit_made_itself_are_not_asked_for():
    da = DA.astype(float).drop_isel(month=4).prgds.gaps_as("unobserved")
    da[0, 0, 0], da[1, 1, 1] = np.nan, 999_999
    earlier = quick_fit(da, exposure=EXPOSURE + (DA.month < DA.month[2]))
    masks = [f"observed_{i}" for i in range(4)]
    post = quick_fit(da, init=earlier, **OPEN)
    xr.testing.assert_equal(post[masks], earlier[masks])
