"""Contributions, lifts and flows, and components that have names."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.helpers import MODELS, let_all_flows_hold, plain_mu, quick_fit, small_counts

DA = small_counts()
NAMES = ["war", "1", "trade"]


@pytest.fixture(scope="module")
def post():
    return quick_fit(DA, samples=8)


def each_part(post):
    """(sample, month, word, place, component) in the first chain."""
    parts = [plain_mu(post.isel(component=[k])) for k in range(post.sizes["component"])]
    return xr.concat(parts, post["component"]).isel(chain=0).transpose(..., "component")


@pytest.mark.parametrize("name", MODELS)
def test_contributions_share_the_rate_as_the_components_share_mu(name):
    effort = 1 + DA.place / 10 + DA.month.dt.month
    post = quick_fit(DA.clip(0, 1), model=MODELS[name], exposure=effort)
    parts, mu = (
        post.prgds.contributions(word=["war", "tax"], chain=0),
        each_part(post).sel(word=["war", "tax"]),
    )
    assert parts.chunks
    expected = mu / mu.sum("component") * post.prgds.rate(word=["war", "tax"], chain=0)
    np.testing.assert_allclose(parts, expected.transpose(*parts.dims), atol=1e-12)
    one = post.prgds.contributions(word=["war", "tax"], chain=0, component=1)
    np.testing.assert_allclose(one, parts.sel(component=1))
    summed = post.prgds.contributions(chain=0, word=["war", "tax"], sum_over=["word", "place"])
    assert summed.dims == ("sample", "month", "component")
    np.testing.assert_allclose(summed, expected.sum(["word", "place"]), atol=1e-12)


def test_lifts_and_their_intervals_count_the_visible_cells_of_each_sample():
    seen = (DA.word != "tax") | (DA.place != 0)
    post = quick_fit(DA, observed=seen, samples=8)
    counts = each_part(post).where(seen).sum(["month", "place"])
    lifts = (
        counts / counts.sum("word") / (counts.sum("component") / counts.sum(["word", "component"]))
    )
    for by, draws in (("lift", lifts), ("weight", counts / counts.sum("word"))):
        for k in range(3):
            table = post.prgds.top(3, by=by, chain=0).loc[k, "word"]
            own = draws.sel(component=k, word=table["label"].tolist()).transpose("sample", ...)
            assert table[by].is_monotonic_decreasing
            np.testing.assert_allclose(table[by], own.mean("sample"))
            np.testing.assert_allclose(
                table[["low", "high"]].T, np.quantile(own, [0.05, 0.95], axis=0)
            )


def test_lift_passes_over_the_common_label_and_labels_without_weight_are_not_listed():
    _, truth = xprgds.simulate(
        {"time": 9, "word": ["the", "war", "tax", "typo"]}, K=2, level=50, seed=0
    )
    truth["phi_word"][0, 0] = [[0.7, 0.3 - 2e-9, 1e-9, 1e-9], [0.7, 1e-9, 0.3 - 1e-9, 1e-30]]
    assert truth.prgds.summary().sort_index()["top word"].tolist() == ["the, war", "the, tax"]
    assert truth.prgds.summary(by="lift").sort_index()["top word"].tolist() == [
        "war, the",
        "tax, the",
    ]
    assert truth.prgds.top(4, by="lift")["label"].tolist() == ["war", "the", "tax", "the"]
    assert truth.prgds.top(4).shape == (8, 2)


@pytest.mark.parametrize("name", ["PRGDS", "non-sparse", "PGDS", "negative binomial"])
def test_flows_share_each_steps_counts_among_their_sources(name, monkeypatch):
    let_all_flows_hold(monkeypatch)
    post = quick_fit(DA, model=MODELS[name], samples=8, heldout=DA.month == DA.month[3])
    post.to_netcdf("posterior.nc")
    table, one = (
        xprgds.open_posterior("posterior.nc").prgds.transitions(99, chain=1),
        post.isel(chain=1),
    )
    counts = post.prgds.contributions(chain=1, sum_over=["word", "place"]).where(
        post.step_observed, 0
    )[:, 1:]
    passed = (one["pi"] * one["theta"].shift(month=1).rename(component="from_component")).isel(
        month=slice(1, None)
    )
    mean = passed.sum("from_component") + (1 / one["tau"] if name == "non-sparse" else 0)
    flows = (counts * passed / mean).sum("month").compute()
    assert len(table) == 6
    assert table["flow"].is_monotonic_decreasing
    for row in table.itertuples():
        pair = {"component": row.to_component, "from_component": row.from_component}
        own, size = flows.sel(pair), counts.sel(component=row.to_component).sum("month")
        expected = [
            own.mean(),
            *np.quantile(own, [0.05, 0.95]),
            (own / size).mean(),
            one["pi"].sel(pair).mean(),
        ]
        np.testing.assert_allclose(
            [row.flow, row.low, row.high, row.share, row.pi], expected, rtol=1e-6, atol=1e-100
        )


def test_a_planted_flow_leads_and_points_the_right_way(monkeypatch):
    let_all_flows_hold(monkeypatch)
    _, truth = xprgds.simulate({"time": 30, "word": 40}, K=4, level=50, seed=0)
    truth["pi"][0, 0, :, 1] = [0, 0.5, 0, 0.5]
    assert truth.prgds.transitions(1).iloc[0, :2].tolist() == [1, 3]


@pytest.mark.parametrize("named", [["component"], ["component", "from_component"]])
def test_names_change_nothing_but_the_labels(post, named, monkeypatch):
    let_all_flows_hold(monkeypatch)
    renamed = post.assign_coords(dict.fromkeys(named, NAMES))
    table, plain = renamed.prgds.transitions(), post.prgds.transitions()
    assert table["to_component"].tolist() == [NAMES[k] for k in plain["to_component"]]
    assert {"war", "trade"} < set(table["to"])
    pd.testing.assert_series_equal(table["flow"], plain["flow"])
    later = DA.assign_coords(month=post.prgds.forecast(8)["month"])
    for method in (
        lambda x: x.prgds.forecast(2, seed=0)["theta"],
        lambda x: x.prgds.align()["pi"],
        lambda x: x.prgds.transform(later, sweeps=2, seed=0, progress=False)["theta"],
    ):
        np.testing.assert_array_equal(method(renamed), method(post))
    larger = quick_fit(DA, K=4).prgds.align(renamed)
    assert larger["component"].values.tolist() == [*NAMES, "3"]
    assert set(renamed.prgds.top(1, by="lift").index.get_level_values(0)) == set(NAMES)


def test_names_on_one_axis_are_refused_once_that_axis_is_sorted(monkeypatch):
    let_all_flows_hold(monkeypatch)
    _, truth = xprgds.simulate({"time": 9, "word": 9}, K=3, level=50, seed=0)
    with pytest.raises(ValueError, match="give both the same names"):
        truth.assign_coords(component=NAMES).sortby("component").prgds.transitions()
    both = truth.assign_coords(component=NAMES, from_component=NAMES)
    np.testing.assert_allclose(
        both.sortby("component").prgds.transitions()["flow"], truth.prgds.transitions()["flow"]
    )


def test_questions_that_cannot_be_answered_are_refused(post):
    for ask, message in [
        (lambda: post.prgds.top(by="size"), "by must be one of 'weight', 'lift'"),
        (lambda: post.isel(component=[0]).prgds.top(by="lift"), "needs all components"),
        (lambda: post.mean("sample", keep_attrs=True).prgds.top(by="weight"), "averaged"),
        (lambda: post.isel(word=[]).prgds.summary(), "no labels along 'word'"),
        (lambda: post.prgds.forecast(4).isel(month=[0, 2]).prgds.transitions(), "all the steps"),
        (lambda: post.isel(month=[0, 4]).prgds.transitions(), "needs all the steps"),
        (lambda: quick_fit(DA, model=xprgds.GPDPFA()).prgds.transitions(), "GPDPFA does not have"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


@pytest.mark.parametrize(
    "model", [*MODELS.values(), xprgds.PRGDS(seasons=2, bursts=True, phi_concentration="learn")]
)
def test_every_variable_has_a_long_name(model):
    post = quick_fit(DA.clip(0, 1), model=model, exposure=DA.place + 1, store="posterior.zarr")
    for ds in (post, post.prgds.forecast(2), post.prgds.align()):
        assert len({ds[name].attrs["long_name"] for name in ds} - {""}) == len(ds)
