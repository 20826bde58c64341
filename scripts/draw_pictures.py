"""Draw the manual's pictures: one for each method of `plot`, and one of the page."""

import contextlib
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from PIL import Image
from playwright.sync_api import sync_playwright

import xprgds

DOCS = Path(__file__).resolve().parent.parent / "docs"
HOLIDAYS = ["2013-01-01", "2013-05-27", "2013-07-04", "2013-09-02", "2013-11-28", "2013-12-25"]

flights, words = xprgds.datasets.flights(), xprgds.datasets.state_of_the_union()
days = flights.get_index("day")
known = pd.DataFrame({"holiday": days.isin(pd.to_datetime(HOLIDAYS))}, index=days)
posterior, topics = flights.prgds.fit(K=40, covariates=known, seed=0), words.prgds.fit(seed=0)
plot, largest = posterior.prgds.plot, list(posterior.prgds.summary().index[:2])
money = topics["phi_word"].sel(chain=0, word="currency").mean("sample").idxmax().item()

# No flow holds in the example data, so here two made-up topics follow two others by a step.
rng = np.random.default_rng(0)
news = rng.gamma(2, 10, (201, 4))
levels = np.column_stack([news[1:], news[:-1, :2]]).repeat(20, axis=1)
actions = ["threaten", "visit", "trade", "aid", "fight", "sign"]
labels = {"time": range(200), "action": [f"{name} {i}" for name in actions for i in range(20)]}
led = xr.DataArray(rng.poisson(levels), labels).prgds.fit(seed=0)

pictures = {
    "overview": plot.overview(6),
    "component": plot.component(largest),
    "activations": plot.activations(),
    "transitions": led.prgds.plot.transitions(n=6),
    "seasons": plot.seasons(largest),
    "multipliers": plot.multipliers(largest),
    "effects": plot.effects(posterior["dest"].isin(["FLL", "MCO", "MIA", "PBI", "TPA"]), n=8),
    "top": topics.prgds.plot.top(money, words, (words["year"] // 25 * 25).rename("from")),
    "contributions": plot.contributions(dest="MIA"),
    "prediction": plot.prediction(flights, dest="MIA"),
    "trace": plot.trace(["loglik", "dispersion"]),
}

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for name, picture in pictures.items():
        picture.figure.savefig(f"{name}.png", dpi=90)
    posterior.prgds.explore().save("components.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1050, "height": 700})
        page.goto(f"{Path('components.html').resolve().as_uri()}#search=MIA")
        page.screenshot(path="explore.png")
    for path in Path().glob("*.png"):  # with a palette, they take a third of the room
        Image.open(path).convert("RGB").quantize().save(
            DOCS / "pictures" / path.name, optimize=True
        )
