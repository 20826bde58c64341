import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.helpers import QUICK, small_counts
from xprgds._engine.local.loop import Chains

DA = small_counts((14, 5, 4))
MODELS = {"sparse": xprgds.PRGDS(), "PGDS / NB": xprgds.PGDS(likelihood="negative_binomial")}
OPTIONS = QUICK | {"masks": 2, "smoothing": 3}


def test_holdout_takes_the_last_observed_steps_and_random_inner_ones():
    da = DA.astype(float)
    da[[0, 5, 13]] = np.nan
    observed = [da.month != da.month[7], da.word != "tax"]
    masks = np.array([da.prgds.holdout(3, 2, observed=observed, seed=seed) for seed in range(40)])
    assert (masks.sum(axis=1) == 5).all()
    assert np.flatnonzero(masks.all(axis=0)).tolist() == [11, 12]
    assert np.flatnonzero(~masks.any(axis=0)).tolist() == [0, 1, 5, 7, 10, 13]
    xr.testing.assert_identical(DA.prgds.holdout(seed=1), DA.T.chunk(2).prgds.holdout(seed=1))
    with pytest.raises(ValueError, match=r"cannot hold out 11 \+ 2 of 14"):
        DA.prgds.holdout(11)


def test_the_gain_is_bptfs_information_rate_less_the_models_on_the_same_mask():
    study = DA.prgds.compare(MODELS, store="study", **OPTIONS)
    assert study["information_gain"].dims == ("model", "task", "mask")
    assert study["model"].values.tolist() == ["BPTF", *MODELS]
    assert not study["heldout"][0].variable.equals(study["heldout"][1].variable)
    rates = {}
    for name in ("BPTF", "sparse"):
        post = xprgds.open_posterior(study["store"].sel(model=name, mask=1).item())
        np.testing.assert_array_equal(post["heldout_0"], study["heldout"].sel(mask=1))
        rates[name] = post.prgds.score(DA)["information_rate"]
    gain = study["information_gain"].sel(model="sparse", mask=1)
    np.testing.assert_allclose(gain, rates["BPTF"] - rates["sparse"])
    xr.testing.assert_allclose(study.drop_vars("store"), DA.prgds.compare(MODELS, **OPTIONS))
    study.to_netcdf("study.nc")


def test_a_list_of_k_is_a_dimension_and_each_entry_is_its_own_study():
    options = OPTIONS | {"masks": 1}
    study = DA.prgds.compare({"auto": "auto"}, store="study", **options | {"K": [4, 2]})
    assert study["information_gain"].dims == ("model", "task", "mask", "K")
    alone = DA.prgds.compare({"auto": "auto"}, **options | {"K": 2})
    xr.testing.assert_allclose(study.drop_vars("store").sel(K=2, drop=True), alone)
    for K in ([], [2, 2], [2, 0]):
        with pytest.raises(ValueError, match="K must be"):
            DA.prgds.compare(MODELS, K, burn_in=10**12)


@pytest.mark.slow
def test_an_interrupted_study_resumes_without_repeating_a_fit(monkeypatch):
    runs, advance, options = [], Chains._advance, OPTIONS | {"seed": None}

    def watched(self, most):
        if self._position[0] == 0:
            runs.append(self)
            if len(runs) == 5:
                raise KeyboardInterrupt
        advance(self, most)

    monkeypatch.setattr(Chains, "_advance", watched)
    with pytest.raises(KeyboardInterrupt), pytest.warns(UserWarning, match="interrupted"):
        DA.prgds.compare(MODELS, store="study", **options)
    study = DA.prgds.compare(MODELS, store="study", **options)
    assert len(runs) == 7
    unbroken = DA.prgds.compare(MODELS, **options | {"seed": int(study.attrs["seed"])})
    xr.testing.assert_allclose(study.drop_vars("store"), unbroken)


@pytest.mark.slow
def test_dynamic_models_beat_the_static_one_on_dynamic_data():
    da, _ = xprgds.simulate(
        {"time": 40, "word": 30}, 3, model=xprgds.PRGDS(a0=0.3), total=4e4, seed=0
    )
    models = {"PRGDS": xprgds.PRGDS(), "PGDS": xprgds.PGDS(), "GPDPFA": xprgds.GPDPFA()}
    study = da.prgds.compare(models, K=6, masks=1, burn_in=400, thin=3, seed=0, progress=False)
    assert (study["information_gain"].sel(model=list(models)) > 0).all()


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ([xprgds.PRGDS()], "dictionary"),
        ({"a": xprgds.PRGDS(), "b": "PGDS"}, "model must be one of"),
        ({"a": xprgds.PRGDS(stationary=False)}, "not stationary"),
        ({"BPTF": xprgds.PRGDS()}, "baseline"),
    ],
)
def test_bad_models_are_refused_before_any_fit(models, message):
    with pytest.raises((TypeError, ValueError), match=message):
        DA.prgds.compare(models, burn_in=10**12)
