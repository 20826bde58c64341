"""Speeches with known shares: by year, speaker and word, from four topics."""

import numpy as np
import xarray as xr

import xprgds

TOPICS, WORDS = 4, 80
FIT = {"K": 6, "model": "auto", "burn_in": 200, "samples": 20, "thin": 2, "progress": False}


def topics(concentration=0.1):
    return np.random.default_rng(100).dirichlet([concentration] * WORDS, TOPICS)


def speeches(rng, mix, courses=None, counts=600.0, concentration=0.1):
    """`mix` is (speaker, topic), `courses` (year, topic), and `counts` each speaker's in all."""
    courses = np.ones((12, TOPICS)) if courses is None else courses
    weights = mix / mix.mean(axis=0).sum() * np.reshape(counts, (-1, 1)) / len(courses)
    rates = np.einsum("tk,ik,kw->tiw", courses, weights, topics(concentration))
    labels = {
        "year": 1950 + np.arange(len(courses)),
        "speaker": [f"s{i}" for i in range(len(mix))],
        "word": [f"w{i}" for i in range(WORDS)],
    }
    return xr.DataArray(rng.poisson(rates), labels)


def mixes(rng, speakers=60):
    return rng.gamma(10, 0.1, (speakers, TOPICS))


def components_of(post, concentration=0.1):
    """For each topic, the label of the first chain's component that has most of it."""
    sizes = post.prgds.contributions(sum_over=["year", "speaker", "word"], masked="keep")
    phi, sizes = (x.isel(chain=0).mean("sample") for x in (post["phi_word"], sizes))
    alike = np.sqrt(topics(concentration)) @ np.sqrt(phi.values).T
    return post["component"].values[np.argmax((alike > 0.9) * sizes.values, axis=1)]


def with_speakers(**options):
    """A simulated posterior, which costs no fit."""
    sizes = {"year": range(1950, 1980), "speaker": [f"s{i}" for i in range(40)], "word": 30}
    model = xprgds.PRGDS(phi_concentration=2.0)
    return xprgds.simulate(sizes, 3, model=model, level=50, total=1e7, seed=0, **options)[1]
