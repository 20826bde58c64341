import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xprgds
from tests.helpers import MODELS, quick_fit, slow, small_counts

MARKUP = "</script><b id='bold'>&amp;\"<!--"
DA = small_counts().assign_coords(word=[MARKUP, "Côte d'Ivoire", "$style", "bank", "banking"])


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "these tests need Chromium on PATH"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@pytest.fixture
def show(browser):
    """Opens a file without a network. The test fails on any error, or any request for more."""
    context, faults = browser.new_context(offline=True), []

    def show(name):
        page, url = context.new_page(), Path(name).resolve().as_uri()
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url != url and faults.append(request.url))
        page.goto(url)
        return page

    yield show
    context.close()
    assert not faults


def listed(page):
    return [int(item.get_attribute("data-number")) for item in page.locator(".item").all()]


def in_browser(test):
    return pytest.mark.browser(pytest.mark.xdist_group("browser")(test))


@in_browser
def test_the_page_sorts_and_shows_what_the_tables_say(show):
    post = quick_fit(DA, K=5, burn_in=40, heldout=DA.month == DA.month[2])
    post.to_netcdf("posterior.nc")
    xprgds.open_posterior("posterior.nc").prgds.explore(chain=1).save("page.html")
    page, summary = show("page.html"), post.prgds.summary(chain=1)
    assert listed(page) == summary.index.tolist()
    page.select_option("#sort", "match")
    assert listed(page) == summary.sort_values("match", ascending=False).index.tolist()
    page.select_option("#sort", "number")
    page.click(".item[data-number='2']")
    page.keyboard.press("ArrowDown")
    assert page.inner_text("h1").startswith("3: ")
    overall = post.isel(chain=[1, 0]).prgds.align()["component_match"].values[1, 3]
    assert f"Chain 0 matches at {overall:.2f}" in page.inner_text("#agreement")
    assert page.locator(".course .other").count() == 1
    assert page.locator(".course .mean").get_attribute("d").count(",") == 8
    page.hover(".course")
    assert "2003-04-01: " in page.inner_text("main")
    for by in ("weight", "lift"):
        page.select_option("#by", by)
        shown = page.locator(".columns section").first.locator(".label").all_inner_texts()
        assert shown[0] == post.prgds.top(1, chain=1, by=by).loc[3, "word", 1]["label"]


@in_browser
def test_a_search_finds_the_components_of_a_label(show):
    _, truth = xprgds.simulate({"time": 9, "word": DA.word.values}, K=3, level=50, seed=0)
    truth["phi_word"][0, 0] = [[0.5, 0, 0, 0, 0.5], [0, 0.9, 0, 0.1, 0], [0, 0, 0.7, 0.3, 0]]
    truth.assign_coords(component=["0", "coast", "2"]).prgds.explore().save("page.html")
    page = show("page.html")
    for query, found in {
        "BANK": [2, 1, 0],
        "cote": [1],
        "coast": [1],
        "</scr": [0],
        "zzz": [],
    }.items():
        page.fill("#search", query)
        assert listed(page) == found


@in_browser
def test_labels_stay_text_in_two_pages_of_one_notebook(show):
    _, truth = xprgds.simulate({"time": 9, "word": [MARKUP]}, K=1, seed=0)
    Path("notebook.html").write_text(2 * truth.prgds.explore()._repr_html_())
    page = show("notebook.html")
    assert len(page.frames) == 3
    for frame in page.frames[1:]:
        assert frame.inner_text(".label") == MARKUP
    assert not any(frame.locator("#bold").count() for frame in page.frames)


@in_browser
def test_every_model_has_a_page(show):
    free = xprgds.PRGDS(stationary=False)
    for model in (*MODELS.values(), free):
        post = quick_fit(DA.clip(0, 1), model=model, observed=DA.month != DA.month[2])
        post.prgds.explore().save("page.html")
        page = show("page.html")
        assert len(listed(page)) == 3
        assert page.locator(".course .mean").get_attribute("d").count("M") == 1 + (model is free)
        assert not any(word in page.inner_html("main") for word in ("NaN", "undefined", "null"))


@pytest.mark.parametrize("chains", [slow(5), 1])
def test_the_page_is_under_5_mb_for_a_long_series_with_many_long_labels(chains):
    labels = [f"{i} {'語' * 150}" for i in range(20_000)]
    coords = {"time": pd.date_range("2020", periods=3000, freq="h"), "a": labels, "b": labels}
    _, truth = xprgds.simulate(coords, K=100, level=50, seed=0)
    page = truth.isel(chain=[0] * chains).assign_coords(chain=np.arange(chains)).prgds.explore()
    page.save("page.html")
    assert Path("page.html").stat().st_size < len(page._repr_html_().encode()) < 5e6
