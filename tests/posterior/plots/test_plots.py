import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import xprgds
from tests.counts.test_bad_input import TIME_LABELS
from tests.helpers import MODELS, plain_mu, quick_fit, small_counts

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
    assert all(text in drawn_text(figure) for text in (ODD, LONG, "chain 1", "component 2"))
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
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1", "0"]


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


@pytest.mark.parametrize("name", MODELS)
def test_every_model_draws_what_it_has_and_says_what_it_lacks(name):
    da = DA.clip(0, 1)
    post = quick_fit(da, model=MODELS[name])
    plot = post.prgds.plot
    assert "loglik" in drawn_text(plot.trace())
    assert "forecast" in drawn_text(plot.prediction(da).figure)
    assert "component 0" in drawn_text(plot.component(0))
    for picture, variable in ((plot.activations, "theta"), (plot.transitions, "pi")):
        if variable in post:
            assert "chain 0" in drawn_text(picture().figure)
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
