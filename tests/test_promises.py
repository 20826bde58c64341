"""Programs written against a release keep working, and what it stored keeps opening.

The fixtures were written by the releases themselves, with `fixtures/write.py`. `test_manual.py`
runs the examples of their manuals.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.fixtures import programs
from tests.fixtures.write import ANCHORS, KNOWN
from tests.helpers import assert_equal, assert_identical
from xprgds._engine.planning import rhythms

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.parametrize("archive", sorted(FIXTURES.glob("posterior-*.zip")), ids=lambda p: p.stem)
def test_a_store_of_every_released_format_opens_resumes_and_predicts(archive):
    shutil.unpack_archive(archive, ".")
    counts, saved = xprgds.open_counts("counts.zarr"), xr.load_dataset("posterior.nc")
    dense = xr.load_dataarray("counts.nc")
    assert_equal(counts.as_numpy(), dense)
    assert_identical(xprgds.open_posterior("posterior.zarr"), saved)
    assert saved.attrs["partial"] == ("killed" in archive.stem)
    settings = json.loads(saved.attrs["settings"])
    model = getattr(xprgds, settings["model"].pop("name"))(**settings["model"])
    options = {name: settings[name] for name in ("K", "chains", "burn_in", "thin")}
    options |= {
        kind: saved[f"{kind}_0"].reset_coords(drop=True) for kind in ("observed", "heldout")
    }
    if exposed := "exposure" in saved.coords:
        options["exposure"] = saved["exposure"].reset_coords(drop=True)
    options["covariates"] = known = KNOWN if "covariates" in settings else None
    options["anchors"] = ANCHORS if "anchors" in settings else None
    post = counts.prgds.fit(
        model=model, store="posterior.zarr", resume=True, samples=4, progress=False, **options
    ).compute()
    kept = post.isel(sample=slice(saved.sizes["sample"]))
    assert_equal(kept, saved)
    assert np.isfinite(post["loglik"]).sum() == 4 * settings["chains"]
    rho = None if model.stationary else 1.0
    future = post.prgds.forecast(2, rho=rho, exposure=1 if exposed else None, covariates=known)
    assert np.isfinite(future.prgds.rate()).all()


@pytest.mark.parametrize("archive", sorted(FIXTURES.glob("forecast-*.zip")), ids=lambda p: p.stem)
def test_a_stored_forecast_with_history_gives_the_same_rates_and_its_quantiles(archive):
    shutil.unpack_archive(archive, ".")
    for future in map(xprgds.open_posterior, ["forecast.nc", "forecast.zarr"]):
        np.testing.assert_allclose(future.prgds.rate(), xr.load_dataarray("rate.nc"))
        assert future.prgds.quantiles(1, seed=0).max() > 0


CALLS = [
    pytest.param(name, result, id=f"{path.stem}-{name}")
    for path in sorted(FIXTURES.glob("calls-*.json"))
    for name, result in json.loads(path.read_text()).items()
]


@pytest.mark.parametrize(("name", "released"), CALLS)
def test_a_released_call_gives_all_that_it_gave(name, released, monkeypatch):
    # These counts have no rhythm, and "auto" now adds its seasons only where there is one.
    monkeypatch.setattr(rhythms, "repeats_itself", lambda *given: True)
    found = programs.described(name)
    if name == "backtest":  # which may gain baselines, after the rows that it had
        found["labels model"] = found["labels model"][: len(released["labels model"])]
    assert {key: found.get(key) for key in released} == released


@pytest.mark.parametrize("archive", sorted(FIXTURES.glob("work-*.zip")), ids=lambda p: p.stem)
def test_a_users_stored_work_gives_the_same_rates_and_goes_on(archive):
    shutil.unpack_archive(archive, ".")
    make, options, _ = programs.FITS[archive.stem.removeprefix("work-").rpartition("-")[0]]
    made = {kind: xr.load_dataset(f"{kind}.nc") for kind in ("whole", "forecast", "transform")}
    for kind, posterior in made.items():
        np.testing.assert_allclose(posterior.prgds.rate(), xr.load_dataarray(f"{kind}-rate.nc"))
        assert posterior.prgds.forecast(2).sizes["when"] == 2
    again = {
        "forecast": made["whole"].prgds.forecast(3),
        "transform": made["whole"].prgds.transform(make()[-2:], sweeps=2, progress=False),
    }
    for kind, posterior in again.items():
        assert_equal(posterior.coords.to_dataset(), made[kind].coords.to_dataset())
    saved = xr.load_dataset("posterior.nc")
    assert_identical(xprgds.open_posterior("posterior.zarr"), saved)
    for counts in make(), xprgds.open_counts("counts.zarr"):
        shutil.rmtree("posterior.zarr")
        shutil.unpack_archive(archive, ".")
        post = counts.prgds.fit(store="posterior.zarr", resume=True, **options).compute()
        assert_equal(post.isel(sample=slice(saved.sizes["sample"])), saved)
        assert np.isfinite(post["loglik"]).sum() == 8
    assert make().prgds.fit(**options | {"init": made["whole"], "burn_in": 2}).sizes["sample"] == 4
