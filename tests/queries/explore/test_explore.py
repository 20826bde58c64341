import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.helpers import MODELS, let_all_flows_hold, quick_fit, slow, small_counts

MARKUP = "</script><b id='bold'>&amp;\"<!--"
DA = small_counts().assign_coords(word=[MARKUP, "Côte d'Ivoire", "$style", "bank", "banking"])
PHONE = {"viewport": {"width": 390, "height": 700}, "has_touch": True, "is_mobile": True}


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
    """Opens a page without a network. The test fails on any error, or any request for more."""
    contexts, faults = [], []

    def show(what, link="", **device):
        if not isinstance(what, str):
            (what.prgds.explore() if isinstance(what, xr.Dataset) else what).save(what := "a.html")
        contexts.append(browser.new_context(offline=True, **device))
        page, url = contexts[-1].new_page(), Path(what).resolve().as_uri()
        page.set_default_timeout(10_000)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda x: x.url.split("#")[0] != url and faults.append(x.url))
        page.goto(url + link)
        return page

    yield show
    for context in contexts:
        context.close()
    assert not faults


def listed(page):
    return page.locator(".item").evaluate_all("items => items.map(x => Number(x.dataset.number))")


def chosen(page):
    """The component on show, whose row must be the selected one."""
    (number,) = page.locator(".item[aria-selected='true']").evaluate_all(
        "items => items.map(x => Number(x.dataset.number))"
    )
    assert page.inner_text("h1") == page.inner_text(f"#row-{number} .caption")
    return number


def in_sight(page, inner, outer):
    a, b = page.locator(inner).bounding_box(), page.locator(outer).bounding_box()
    bottom = min(b["y"] + b["height"], page.viewport_size["height"])
    return b["y"] - 1 <= a["y"] and a["y"] + a["height"] <= bottom + 1


def in_browser(test):
    return pytest.mark.browser(pytest.mark.xdist_group("browser")(test))


def planted(sizes, steps=9, **modes):
    """Components with these expected counts at each step. `modes` have labels and weights."""
    coords = {"year": 1840 + np.arange(steps)} | {name: x[0] for name, x in modes.items()}
    truth = xprgds.simulate(coords, K=len(sizes), level=50, seed=0)[1].copy(deep=True)
    for name, (_, weights) in modes.items():
        truth[f"phi_{name}"][0, 0] = weights
    truth["theta"][0, 0], truth["lambda_"][0, 0], truth["rho"][0, 0] = 1.0, sizes, 1.0
    return truth


def as_chains(*fits):
    return xr.concat(fits, "chain", data_vars="all").assign_coords(chain=range(len(fits)))


@pytest.fixture(scope="module")
def many():
    """Forty components, each with a word of its own."""
    words = [f"{a}{b}x" for a in "bcdfg" for b in "aeiouyrl"]
    truth = planted(np.arange(140, 100, -1), 30, word=(words, np.eye(40)))
    truth["theta"][0, 0] = np.random.default_rng(0).gamma(5, 0.2, (30, 40))
    return truth


@in_browser
def test_the_page_sorts_and_shows_what_the_tables_say(show):
    post = quick_fit(DA, K=5, burn_in=40, heldout=DA.month == DA.month[2])
    post.to_netcdf("posterior.nc")
    page = show(xprgds.open_posterior("posterior.nc").prgds.explore(chain=1))
    summary = post.prgds.summary(chain=1)
    floored = summary.assign(match=np.floor(100 * summary["match"]) / 100)
    assert listed(page) == summary.index.tolist()
    keys = {"match": "match {:.2f}", "burstiness": "burstiness {:.2f}", "peak": "peak at {:%F}"}
    for key, words in keys.items():
        page.select_option("#sort", key)
        expected = summary.sort_values(key, ascending=key == "peak", kind="stable")
        assert listed(page) == expected.index.tolist()
        notes = [note.split(" · ")[0] for note in page.locator(".item .quiet").all_inner_texts()]
        assert notes == list(map(words.format, floored[key][expected.index]))
        assert chosen(page) == summary.index[0]
    page.select_option("#sort", "number")
    page.click("#row-2")
    page.keyboard.press("ArrowDown")
    assert chosen(page) == 3
    assert f"the match {floored['match'][3]:.2f}" in page.inner_text("#match")
    pooled = post.isel(chain=[1, 0]).prgds.pool().prgds.summary()["share"][3]
    assert f"Pooled over the chains, it has {pooled:.1%}" in page.inner_text("#match")
    for by in ("weight", "lift"):
        page.select_option("#by", by)
        shown = page.locator("#labels .label").first.inner_text()
        assert shown == post.prgds.top(1, chain=1, by=by).loc[3, "word", 1]["label"]


@in_browser
@pytest.mark.parametrize("steps", [30, 1500])
def test_the_peak_is_found_before_rounding_and_among_the_observed_steps(show, steps):
    truth = planted([1000], steps, word=(["tax"], [[1]]))
    truth["theta"][0, 0, [8, 20, 24, 25, 26], 0] = [2.0001, 2.0002, 5, 5, 5]
    truth["step_observed"].values[24:27] = False
    page = show(truth)
    assert truth.prgds.summary()["peak"].item() == 1860
    assert "peak at 1860" in page.inner_text("#facts")
    page.focus(".chart")
    for _ in range(4 if steps == 30 else 2):
        assert "Not observed" not in page.inner_text(".readout")
        page.keyboard.press("ArrowRight")
    assert re.search(r"1864: 5,000 .* Not observed", page.inner_text(".readout"))
    assert page.locator(".unobserved rect").count() == (3 if steps == 30 else 1)


@in_browser
def test_the_verdict_heeds_size_and_the_closest_component_is_shown(show):
    words = ["tax", "war", "navy"]
    one = planted([60, 10], word=(words, [[1, 0, 0], [0, 0.5, 0.5]]))
    page = show(as_chains(one, planted([2.5, 10], word=(words, one["phi_word"][0, 0]))))
    assert page.inner_text("#verdict").startswith("Not trusted")
    assert "They differ most in size. That gives the match 0.20" in page.inner_text("#match")
    page.click("#row-1")
    assert page.inner_text("#verdict").startswith("Trusted")

    split = planted([10, 10], word=(words, [[1, 0, 0], [0.55, 0.44, 0.01]]))
    both = as_chains(split, planted([10, 10], word=(words, [[1, 0, 0], [0, 0, 1]])))
    page = show(both, "#component=1")
    assert "match 0.10" in page.inner_text("#facts")
    assert re.findall(r"is 1: navy|\d\.\d\d", page.inner_text("#match")) == ["is 1: navy", "0.10"]

    page = show(both.prgds.pool(), "#component=1")
    assert "pooled chains" in page.inner_text("#status")
    assert re.search(r"Chain 0 gives it 50.0%.*\s+Chain 1 lacks it", page.inner_text("#match"))
    assert page.locator("#course .other").count() == 2


@in_browser
def test_an_empty_component_has_no_peak_and_is_no_hit(show):
    page = show(planted([100, 1e-9], word=(["tax", "war"], [[1, 0], [0.5, 0.5]])), "#component=1")
    assert page.inner_text("#facts") == "not in use"
    assert not page.locator(".chart, .bar").count()
    page.fill("#search", "tax")
    assert listed(page) == [0]


@in_browser
def test_a_search_finds_the_components_of_a_label(show):
    weights = [[0.5, 0, 0, 0, 0.5], [0, 0.9, 0, 0.1, 0], [0, 0, 0.7, 0.3, 0]]
    truth = planted([10, 10, 10], word=(DA.word.values, weights))
    page = show(truth.assign_coords(component=["0", "coast", "2"]))
    for query, found in {
        "BANK": [2, 1],
        "banks": [2, 1],
        "ban": [0, 2, 1],
        "cote": [1],
        "ivoire, cote": [1],
        "coast": [1],
        "bank cote": [1],
        "2": [2],
        "</scr": [0],
        "anking": [],
        "the bank": [2, 1],
        "banking or cote": [1, 0],
        "zzz": [],
    }.items():
        page.fill("#search", query)
        assert listed(page) == found, query
        assert chosen(page) == found[0] if found else page.inner_text("h1") == "Nothing found"
    page.fill("#search", "bankign")
    page.click("#status >> text=banking")
    assert (page.input_value("#search"), listed(page)) == ("banking", [0])
    page.fill("#search", "banking cote")
    assert "none has all" in page.inner_text("#status")


@in_browser
def test_hits_are_ranked_by_their_counts_and_words_may_be_of_several_modes(show):
    origin = ["JFK", "EWR"], [[1, 0], [0, 1], [1, 0]]
    dest = ["MIA", "LAX"], [[1, 0], [0.2, 0.8], [0.1, 0.9]]
    page = show(truth := planted([10, 100, 40], origin=origin, dest=dest))
    page.fill("#search", "MIA")
    flights = truth.prgds.contributions(dest="MIA", sum_over=["year", "origin"]).values.ravel()
    assert listed(page) == np.argsort(-flights).tolist() == [1, 0, 2]
    assert page.inner_text("#hits") == f"Found: MIA: {flights[1]:.0f} counts"
    assert page.inner_text("#labels .found") == "MIA"
    for query in "JFK-LAX", "JFK LAX":
        page.fill("#search", query)
        assert listed(page) == [2]
    assert page.inner_text(".item .quiet") == "JFK: 360 counts, LAX: 324 counts"


@in_browser
def test_a_hit_says_in_which_mode_it_is_and_whether_to_trust_it(show):
    pair = ["Peru", "Chile"]
    truth = planted([10], sender=(pair, [[0.9, 0.1]]), receiver=(pair, [[0.1, 0.9]]))
    page = show(as_chains(truth, truth.assign(lambda_=truth["lambda_"] * 9)))
    page.fill("#search", "Chile")
    # The two chains have 81 and 729.
    assert page.inner_text(".item .quiet") == "not trusted · Chile as receiver: 405 counts"


@in_browser
def test_the_view_is_in_the_address(show, many):
    def view():
        return chosen(page), page.input_value("#search"), page.input_value("#sort"), listed(page)

    page, views = show(many), []
    for act in (
        lambda: page.click("#row-3"),
        lambda: page.locator("#search").press_sequentially("ca"),
        lambda: page.select_option("#sort", "peak"),
        lambda: page.select_option("#by", "lift"),
    ):
        views.append(view())
        act()
    last, link = view(), page.input_value("#address")
    assert (last[:3], link) == ((8, "ca", "peak"), page.url)
    page.reload()
    assert (view(), page.input_value("#by")) == (last, "lift")
    for before in views[::-1]:
        page.go_back()
        assert view() == before
    page.go_forward()
    page.go_forward()
    assert view() == views[2]
    page.goto("about:blank")
    page.go_back()
    assert view() == views[2]

    page = show(many)
    page.fill("#search", "file:///another/folder/page.html#" + link.split("#")[1])
    assert view() == last
    assert "no component “99”" in show(many, "#component=99").inner_text("main")


def scrolls(page):
    return [page.locator(x).evaluate("x => x.scrollTop") for x in ("#list", "#detail")]


@in_browser
def test_the_row_and_the_heading_come_into_view(show, many, monkeypatch):
    let_all_flows_hold(monkeypatch)
    page = show(many, "#component=37")

    def check(number):
        assert chosen(page) == number
        assert in_sight(page, f"#row-{number}", "#list")
        assert in_sight(page, "h1", "main")
        page.evaluate(
            "for (const id of ['list', 'detail']) document.getElementById(id).scrollTop = 700"
        )

    check(37)
    page.select_option("#sort", "peak")
    check(37)
    page.fill("#search", "dex")
    assert page.input_value("#sort") == "best hit"
    check(17)
    page.fill("#search", "dexzz")
    page.fill("#search", "")
    check(17)
    page.fill("#search", "dex")
    flow = page.locator("#flows a").last
    target = int(flow.inner_text().split(":")[0])
    flow.click()
    check(target)
    assert page.input_value("#search") == ""


@in_browser
def test_rows_and_flows_are_links_and_back_returns_to_the_place(show, many, monkeypatch):
    let_all_flows_hold(monkeypatch)
    page = show(many, "#component=30", viewport={"width": 1000, "height": 400})
    flow = page.locator("#flows a").last
    for link, number in (page.locator("#row-29"), 29), (flow, int(flow.inner_text().split(":")[0])):
        with page.context.expect_page() as tab:
            link.click(modifiers=["ControlOrMeta"])
        tab.value.wait_for_selector("h1")
        assert (chosen(tab.value), chosen(page)) == (number, 30)
    page.bring_to_front()
    flow.focus()
    left = scrolls(page), flow.get_attribute("id")
    assert min(left[0]) > 100
    flow.click()
    for come_back in page.go_back, page.reload:
        come_back()
        assert chosen(page) == 30
        assert (scrolls(page), page.evaluate("document.activeElement.id")) == left


@in_browser
def test_on_a_phone_the_list_gives_way_and_controls_can_be_tapped(show, many):
    page = show(many, **PHONE)
    for control in "#search", "#sort", "#theme", "#row-0":
        assert min(map(page.locator(control).bounding_box().get, ("width", "height"))) >= 44
    assert not page.is_visible("main")
    page.tap("#row-20")
    assert (page.is_visible("#list"), in_sight(page, "h1", "main")) == (False, True)
    assert page.locator("main").bounding_box()["height"] > 600
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    page.go_back()
    assert in_sight(page, "#row-20", "#list")
    page.go_forward()
    page.tap("#back")
    assert in_sight(page, "#row-20", "#list")


@in_browser
def test_episodes_are_marked_and_can_be_sorted_by(show):
    truth = planted([100, 50], 40, word=(["tax", "war"], np.eye(2)))
    truth["theta"][0, 0, 10:13, 1] = 10
    page = show(truth)
    page.select_option("#sort", "episode")
    assert listed(page) == [1, 0]
    page.click("#row-1")
    assert "episode from 1850 to 1852" in page.inner_text("#facts")
    assert page.locator("#course .episode rect").count() == 1
    assert "No flow to or from" in page.inner_text("#flows")


@in_browser
def test_with_the_counts_it_shows_the_best_documents_and_the_labels_by_period(show):
    da = 20 * DA.assign_coords(place=[MARKUP, "b", "c", "d"])
    post = quick_fit(da, documents="place")
    page = show(post.prgds.explore(counts=da))
    month, place = post.prgds.top(1, counts=da).loc[chosen(page), "month, place", 1]["label"]
    assert page.inner_text("#documents p").startswith(f"{month:%F}, {place} ")
    assert page.locator("#periods b").count() == 6
    assert not page.locator("#bold").count()


@in_browser
def test_the_list_is_one_tab_stop(show, many):
    page = show(many)
    page.focus("#theme")
    page.keyboard.press("Tab")
    page.keyboard.press("End")
    assert chosen(page) == listed(page)[-1]
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.closest('main') !== null")


@in_browser
def test_a_chart_can_be_read_on_a_phone_and_in_the_dark(show, many):
    page = show(many, "#component=0", color_scheme="dark", **PHONE)
    box = page.locator(".chart").bounding_box()
    page.touchscreen.tap(box["x"] + box["width"] - 2, box["y"] + 50)
    counts = many.prgds.contributions(sum_over="word", year=1869, component=chosen(page))
    assert page.inner_text(".readout").startswith(f"1869: {counts.compute().item():.3g} ")
    assert page.locator(".marker circle").bounding_box()["x"] > box["width"] - 20
    assert min(x.bounding_box()["height"] for x in page.locator(".chart text").all()) >= 12

    def brightness():
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        return max(map(int, re.findall(r"\d+", colour)))

    assert brightness() < 50
    page.tap("#back")
    page.tap("#theme")
    assert brightness() > 200
    page.reload()
    assert brightness() > 200


@in_browser
def test_anchors_seasons_and_covariates_are_shown(show):
    da = small_counts((28, 5), mean=5).assign_coords(month=pd.date_range("2024", periods=28))
    known = xr.Dataset({"sale": ("month", np.arange(28) % 3 == 0)}, {"month": da.month})
    given = {"anchors": {"army": {"word": ["war", "navy"]}}, "covariates": known}
    post = quick_fit(da, model=xprgds.PRGDS(seasons="week"), K=2, chains=1, **given)
    page = show(post, "#component=army")
    assert page.inner_text("h1") == "army"
    assert "an anchor on war, navy" in page.inner_text("#anchor")
    week = post["season_week"].sel(chain=0, component="army")
    monday = (week[:, 0] / week.mean("phase_week")).mean().item()
    assert page.inner_text("#seasons .readout").startswith(f"Mon: {monday:.3g} ")
    multiplier = post.prgds.multipliers().set_index("component")["multiplier"]["army"]
    assert f"sale: True, against False: × {multiplier:.3g} " in page.inner_text("#covariates")


@in_browser
def test_labels_stay_text_in_two_pages_of_one_notebook(show):
    _, truth = xprgds.simulate({"time": 9, "word": [MARKUP]}, K=1, seed=0)
    Path("notebook.html").write_text(2 * truth.prgds.explore()._repr_html_(), encoding="utf-8-sig")
    page = show("notebook.html")
    assert len(page.frames) == 3
    for frame in page.frames[1:]:
        frame.fill("#search", "bold")
        assert frame.inner_text(".label") == MARKUP
    assert not any(frame.locator("#bold").count() for frame in page.frames)


def test_the_notebooks_html_is_one_line_and_says_something_without_its_frame():
    html = xprgds.simulate({"time": 9, "word": ["a\n\nb"]}, seed=0)[1].prgds.explore()._repr_html_()
    assert "\n" not in html
    assert "A page of 5 components" in re.sub(r"<iframe .* srcdoc='[^']*'></iframe>", "", html)


@in_browser
def test_every_model_and_selection_has_a_page(show):
    free, seen = xprgds.PRGDS(stationary=False), DA.month != DA.month[2]
    fits = [quick_fit(DA.clip(0, 1), model=x, observed=seen) for x in (*MODELS.values(), free)]
    post, pooled = fits[0], quick_fit(DA, chains=5).prgds.pool()
    others = [
        post.isel(chain=0),
        post.isel(month=3),
        post.isel(component=[2, 0]),
        post.isel(word=[1]),
    ]
    for each in [*fits, *others, post.isel(component=1), post.prgds.forecast(2), pooled]:
        page = show(each)
        assert len(listed(page)) == each.sizes.get("component", 1)
        stretches = page.locator("#course .mean").get_attribute("d").count("M")
        assert stretches == 1 + (each is fits[-1])
        assert not re.search(r"NaN|nan\b|undefined|null|false<", page.inner_html("main"))


@pytest.mark.parametrize("chains", [slow(5), 1])
def test_the_page_is_under_5_mb_for_a_long_series_with_many_long_labels(chains):
    labels = [f"{i} {'語' * 150}" for i in range(20_000)]
    coords = {"time": pd.date_range("2020", periods=3000, freq="h"), "a": labels, "b": labels}
    _, truth = xprgds.simulate(coords, K=100, level=50, total=1e6, seed=0)
    page = truth.isel(chain=[0] * chains).assign_coords(chain=np.arange(chains)).prgds.explore()
    page.save("page.html")
    assert Path("page.html").stat().st_size < len(page._repr_html_().encode()) < 5e6
