"""A component is trusted only if an independent chain has it alike in every way."""

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests import planted
from tests.helpers import quick_fit, small_counts
from xprgds._posterior.view import View
from xprgds._queries.explore.content import content

TRUTH = planted.with_speakers()


def beside_truth(other):
    return xr.concat([TRUTH, other], "chain").assign_coords(chain=[0, 1])


def test_a_component_given_to_opposite_blocs_is_not_trusted():
    chains = beside_truth(TRUTH)
    chains["phi_speaker"][:, 0, 1] = np.repeat([[0.85, 0.15], [0.15, 0.85]], 20, axis=1) / 20
    found = chains.prgds.diagnostics()
    row, affinity = found.matches.loc[1], 2 * np.sqrt(0.85 * 0.15)
    columns = ["match", "along speaker", "overall", "along word", "along year", "size"]
    assert row[columns].tolist() == pytest.approx([affinity, affinity, (1 + affinity) / 2, 1, 1, 1])
    assert sorted(found.trusted_components) == [0, 2]
    assert chains.prgds.summary(chain=1).loc[1, "match"] == pytest.approx(affinity)


def test_nor_is_one_that_is_twice_as_large_in_another_chain():
    chains = beside_truth(TRUTH.assign(lambda_=TRUTH["lambda_"] * [2, 1.2, 1]))
    found = chains.prgds.diagnostics()
    np.testing.assert_allclose(found.matches["size"].sort_index(), np.sqrt([1 / 2, 1 / 1.2, 1]))
    assert sorted(found.trusted_components) == [1, 2]


def test_nor_are_copies_though_they_match():
    twins = TRUTH.isel(component=[0, 0, 2]).assign_coords(component=range(3))
    found = xr.concat([twins, twins], "chain").prgds.diagnostics()
    assert found.matches["copy"].sort_index().tolist() == [True, True, False]
    assert found.trusted_components == (2,)


@pytest.mark.slow
def test_chains_from_one_start_confirm_nothing_and_say_so():
    da = small_counts()
    first = quick_fit(da, K=1)
    assert quick_fit(da, K=1, init=first).prgds.diagnostics().trusted_components == (0,)
    shared = quick_fit(da, K=1, init=first.isel(chain=[1]), store="post.zarr")
    resumed = quick_fit(da, K=1, init=first, store="post.zarr", resume=True, samples=4)
    for post in shared, resumed, quick_fit(da, K=1, init=xprgds.open_posterior("post.zarr")):
        found = post.prgds.diagnostics()
        assert found.trusted_components == ()
        assert "not independent" in " ".join(found.advice)
        assert np.isnan(found.agreement)
        assert found.matches["match"].isna().all()
        assert post.prgds.align()["component_match"][1].isnull().all()
        pooled = post.prgds.pool()
        assert pooled["pooled_match"].isnull().all()
        assert np.isnan(pooled.prgds.diagnostics().agreement)
        for each in post, pooled:
            assert each.prgds.summary()["match"].isna().all()
            page = content(View(each), None)["components"][0]
            assert "match" not in page["facts"]
            assert "same start" in page["verdict"]
            assert "closest" not in str(page)


def test_one_independent_chain_among_them_is_enough():
    da = small_counts()
    post = quick_fit(da, K=1, chains=3, init=quick_fit(da, K=1))
    assert post.prgds.diagnostics().trusted_components == (0,)
    assert post.sel(chain=[0, 2]).prgds.diagnostics().trusted_components == ()
