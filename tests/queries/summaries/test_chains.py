"""Tables rest on every chain that has a component, and name it after observed labels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.helpers import let_all_flows_hold, quick_fit, small_counts


def two_chains():
    """The second has another scale and order, tilts component 0, and lacks component 2."""
    model = xprgds.PRGDS(phi_concentration=0.3, likelihood="negative_binomial")
    _, first = xprgds.simulate({"time": 30, "word": 60}, K=3, model=model, level=50, seed=0)
    phi = first["phi_word"].copy()
    phi[..., 0, :] *= np.linspace(0.8, 1.2, 60)
    phi[..., 2, :] = phi[..., 2, ::-1].values
    second = first.assign(phi_word=phi / phi.sum("word"), rho=first["rho"] / 4)
    second["theta"] = first["theta"] * 4
    second["dispersion"] = first["dispersion"] + 1
    both = xr.concat([first, second.roll(component=1, from_component=1)], "chain", "minimal")
    return both.assign_coords(chain=[0, 1]), first, second


def test_a_components_figures_come_from_the_chains_that_have_it():
    post, first, second = two_chains()
    top = post.prgds.top(1, by="weight").droplevel(["mode", "rank"])
    assert top.columns.name == "all chains"
    weights = [x["phi_word"].values[0, 0, 0, top["label"][0]] for x in (first, second)]
    assert top["weight"][0] == pytest.approx(np.mean(weights))
    assert min(weights) < top["low"][0] < top["high"][0] < max(weights)
    alone = post.prgds.top(1, by="weight", chain=0).droplevel(["mode", "rank"])
    assert alone.columns.name == "chain 0"
    assert alone["low"][0] == alone["high"][0]
    assert top.loc[2].tolist() == alone.loc[2].tolist()
    sizes = [
        x.prgds.contributions(sum_over=["time", "word"]).values.ravel() for x in (first, second)
    ]
    expected = np.append(np.mean(sizes, axis=0)[:2], sizes[0][2])
    np.testing.assert_allclose(
        post.prgds.summary().sort_index()["share"], expected / expected.sum()
    )


def test_a_flow_comes_from_the_chains_that_have_both_of_its_components(monkeypatch):
    let_all_flows_hold(monkeypatch)
    post, first, second = two_chains()
    found, one, other = (
        x.prgds.transitions().set_index(["from_component", "to_component"])["flow"]
        for x in (post, first, second)
    )
    assert found[0, 1] == pytest.approx((one[0, 1] + other[0, 1]) / 2)
    assert found[2, 1] == pytest.approx(one[2, 1])
    assert found[2, 1] != pytest.approx(other[2, 1])


def test_a_component_is_not_named_after_a_label_that_was_hidden_while_it_was_active():
    da = small_counts((8, 3, 4))
    late = da.month >= da.month[4]
    post = quick_fit(da, K=1, chains=1, observed=(da.word != "tax") | ~late)
    post["theta"] = post["theta"].where(late, 0) + late
    post["phi_word"] = post["phi_word"].copy(data=np.tile([0.9, 0.06, 0.04], (1, 3, 1, 1)))
    top = post.prgds.top(3, by="weight").loc[0, "word"]
    assert top["label"].tolist() == ["war", "peace", "tax"]
    np.testing.assert_allclose(top["weight"], [0.6, 0.4, 0], atol=1e-12)
    assert post.prgds.summary()["top word"][0] == "war, peace"
    assert "tax" not in post.prgds.plot.overview().axes[0].get_title("left")


def test_pooling_many_chains_does_not_build_what_grows_with_their_cube(monkeypatch):
    monkeypatch.setattr("xprgds._queries.summaries.pooling._CHUNK_VALUES", 1000)
    post = quick_fit(small_counts((20, 30)), K=12, chains=8, burn_in=0)
    pooled = post.prgds.pool()
    assert pooled.nbytes > 4 * post.nbytes
    assert pooled["pi"].chunks
    rates = post.prgds.rate().values
    np.testing.assert_allclose(pooled.prgds.rate()[0], rates.reshape(-1, *rates.shape[2:]))


def test_a_table_is_pickled_as_a_plain_dataframe():
    table = quick_fit(small_counts()).prgds.summary()
    again = pickle.loads(pickle.dumps(table))
    assert type(again) is pd.DataFrame
    pd.testing.assert_frame_equal(again, table, check_frame_type=False)
