import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest
from matplotlib.text import Text

import xprgds
from tests.counts.test_bad_input import TIME_LABELS
from tests.helpers import MODELS, let_all_flows_hold, plain_mu, quick_fit, slow, small_counts

ODD = r"$\frac{$ <b>"
LONG = "Government Religious Affairs Directorate of the United Kingdom of Great Britain"
DA = small_counts().assign_coords(word=[ODD, LONG, "_x", "bank", "navy"])


def drawn_text(figure):
    """Render the figure, check that no label leaves it, and return the labels."""
    figure.canvas.draw()
    inside = figure.bbox_inches.padded(0.02)
    assert all(inside.contains(*corner) for corner in figure.get_tightbbox().corners())
    return " ".join(text.get_text().replace("\n", " ") for text in figure.findobj(Text))


def test_component_shows_one_chains_counts_and_its_labels_as_typed():
    post = quick_fit(DA)
    figure = post.prgds.plot.component([2, 0], chain=1)
    assert all(
        text in drawn_text(figure) for text in (ODD, LONG, "chain 1", "2: ", "% of the counts")
    )
    expected = post.prgds.rate(chain=1, component=2, sum_over=["word", "place"]).mean("sample")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), expected)


def test_activations_are_sorted_by_peak_with_exact_zeros_white():
    _, post = xprgds.simulate({"time": 3, "word": 2}, 2, seed=0)
    post["theta"][:] = np.array([[0, 1e-300, 4], [2, 1, 0]]).T
    ax = plt.subplots()[1]
    assert post.prgds.plot.activations(ax=ax) is ax
    mesh = ax.collections[0]
    assert mesh.get_array().mask.tolist() == [[False, False, True], [True, False, False]]
    assert mesh.cmap.get_bad().tolist() == [1, 1, 1, 1]
    assert sum(mesh.cmap(0.0)[:3]) < 2.2  # far from white
    assert [label.get_text()[:7] for label in ax.get_yticklabels()] == ["1: word", "0: word"]


def test_prediction_tells_data_from_held_out_and_unknown_steps():
    post = quick_fit(DA, heldout=DA.month == DA.month[2], observed=DA.month != DA.month[4])
    ax = post.prgds.plot.prediction(DA, word=ODD, steps=3)
    fit, forecast, data, held = (line.get_ydata() for line in ax.lines)
    totals = DA.sel(word=ODD).sum("place").values
    assert (data.tolist(), held.tolist()) == (np.delete(totals, [2, 4]).tolist(), [totals[2]])
    np.testing.assert_allclose(
        fit, plain_mu(post).sel(word=ODD).sum("place").mean(["chain", "sample"])
    )
    assert len(forecast) == 4
    assert "<b>" in drawn_text(ax.figure)


@pytest.mark.parametrize("name", [x if x in ("PRGDS", "BPTF") else slow(x) for x in MODELS])
def test_every_model_draws_what_it_has_and_says_what_it_lacks(name):
    da = DA.clip(0, 1)
    post = quick_fit(da, model=MODELS[name])
    plot = post.prgds.plot
    assert "loglik" in drawn_text(plot.trace())
    assert "forecast" in drawn_text(plot.prediction(da).figure)
    assert "90% interval" in drawn_text(plot.component(0))
    assert "The largest components" in drawn_text(plot.overview())
    assert "What makes up place 10" in drawn_text(plot.contributions(place=10).figure)
    for picture, variable in ((plot.activations, "theta"), (plot.transitions, "pi")):
        if variable in post:
            assert "chain 0" in drawn_text(picture(chain=0).figure)
        else:
            with pytest.raises(ValueError, match=f"'{variable}', which {name} does not have"):
                picture()


@pytest.mark.parametrize("kind", ["days", "periods", "cftime", "elapsed", "floats", "numbered"])
def test_any_time_axis_can_be_drawn(kind):
    da = DA.assign_coords(month=TIME_LABELS[kind])
    ax = quick_fit(da).prgds.plot.prediction(da)
    drawn_text(ax.figure)
    assert sum(bool(label.get_text()) for label in ax.get_xticklabels()) >= 3


def test_prediction_leaves_unknown_cells_out_of_both_totals():
    known = (DA.word != "bank") | (DA.place != 10)
    for da, observed in ((DA.where(known), None), (DA.where(known, -999), known)):
        post = quick_fit(da, observed=observed)
        fit, _, data = (
            line.get_ydata() for line in post.prgds.plot.prediction(da, word="bank").lines
        )
        np.testing.assert_array_equal(data, DA.where(known).sel(word="bank").sum("place"))
        expected = plain_mu(post).where(known).sel(word="bank").sum("place")
        np.testing.assert_allclose(fit, expected.mean(["chain", "sample"]))


def test_components_bars_are_the_intervals_of_top_and_its_legend_covers_nothing():
    post = quick_fit(DA, samples=8)
    figure = post.prgds.plot.component([0, 1, 2], by="lift", figsize=(9, 11))
    drawn_text(figure)
    table, bars = post.prgds.top(8, by="lift").loc[0, "place"], figure.axes[2]
    np.testing.assert_allclose([bar.get_width() for bar in bars.patches], table["lift"])
    ends = np.array(bars.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, table[["low", "high"]])
    legend = figure.subfigs[0].legends[0].get_window_extent()
    assert not any(legend.overlaps(ax.get_window_extent()) for ax in figure.axes)
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)
    assert figure.get_size_inches().tolist() == [9, 11]


def test_the_overview_and_the_flows_go_from_the_largest_down_under_the_users_names(monkeypatch):
    let_all_flows_hold(monkeypatch)
    names = np.array(["_war", ODD, "trade"], object)
    post = quick_fit(DA).assign_coords(component=names)
    order, figure = post.prgds.summary(chain=0).index.tolist(), post.prgds.plot.overview(chain=0)
    assert [ax.get_title("left").rsplit(" (", 1)[0] for ax in figure.axes] == order
    expected = post.prgds.contributions(chain=0, component=order[1], sum_over=["word", "place"])
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), expected.mean("sample"))
    ax = post.prgds.plot.transitions(chain=0)
    assert [label.get_text() for label in ax.get_xticklabels()] == order
    image = ax.images[0].get_array()
    assert image.mask.tolist() == np.eye(3, dtype=bool).tolist()
    total = float(post.prgds.rate(chain=0).isel(month=slice(1, None)).sum() / post.sizes["sample"])
    for row in post.prgds.transitions(chain=0).itertuples():
        place = order.index(row.to_component), order.index(row.from_component)
        assert image[place] == pytest.approx(100 * row.flow / total)
    for each in (
        figure,
        ax.figure,
        post.prgds.plot.component(names),
        post.prgds.plot.activations().figure,
    ):
        assert all(name in drawn_text(each) for name in names)


def test_contributions_stack_up_to_the_visible_cells_and_one_step_is_bars():
    seen = (DA.word != "bank") | (DA.place != 10)
    post = quick_fit(DA, observed=seen)
    expected = plain_mu(post).where(seen).sel(word="bank").sum("place")[0].mean("sample")
    ax = post.prgds.plot.contributions(word="bank", n=1, chain=0)
    outline = ax.collections[-1].get_paths()[0].vertices
    tops = [outline[outline[:, 0] == x, 1].max() for x in np.unique(outline[:, 0])]
    np.testing.assert_allclose(tops, expected)
    assert "all others" in drawn_text(ax.figure)
    bars = post.prgds.plot.contributions(word="bank", month="2003-02-01", chain=0).patches
    assert sum(bar.get_width() for bar in bars) == pytest.approx(float(expected[1]))


def test_seasons_put_each_value_at_its_weekday():
    days = np.arange("2024-01-03", "2024-02-14", dtype="M8[D]")
    _, truth = xprgds.simulate({"day": days, "word": 3}, model=xprgds.PRGDS(seasons="week"), seed=0)
    ax, factor = truth.prgds.plot.seasons(1).axes[0], truth["seasonal_factor"][0, 0, :, 1]
    monday = float(factor.sel(day="2024-01-08") / factor.mean())
    assert ax.get_xticklabels()[0].get_text() == "Mon"
    assert ax.lines[0].get_xydata()[0].tolist() == pytest.approx([0, monday])
    with pytest.raises(ValueError, match="a fit that has seasons"):
        quick_fit(DA).prgds.plot.seasons(0)


@pytest.mark.slow
def test_jupyter_shows_each_figure_once(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    setup = """
import xprgds
counts, post = xprgds.simulate({"time": 9, "word": 5}, model=xprgds.PRGDS(seasons=3), seed=0)
plot = post.prgds.plot
"""
    calls = ["overview()", "component(0)", "seasons(0)", "trace()", "transitions()", "overview();"]
    cells = [setup, *(f"plot.{call}" for call in calls), "figure = plot.overview()", "figure"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(notebook)
    shown = [sum("image/png" in x.get("data", {}) for x in cell.outputs) for cell in notebook.cells]
    assert shown == [0] + [1] * (len(cells) - 1)


def test_pictures_of_a_reduced_posterior_say_what_they_can():
    post = quick_fit(DA, exposure=DA.place + 1)
    assert "selected components' counts" in drawn_text(
        post.isel(component=[1]).prgds.plot.overview()
    )
    assert "chain 0" in drawn_text(post.drop_vars("exposure").prgds.plot.activations().figure)
