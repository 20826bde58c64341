"""Whether effects pass their placebos, and how well pooling, anchors and new labels work.

    python benchmarks/claims.py DATA_FOLDER [--parts placebo planted pooled anchors along sound]

docs/placebos.md describes each part beside its figures.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import known_cells, load, parser_with_folder, print_machine, print_table
from prediction import QUIET, data_and_mask
from repeatability import PLANTED

import xprgds

sys.path.append(str(Path(__file__).parent.parent))
from tests import planted

NATO = (
    "ALB BEL BGR CAN CZE DEU DNK ESP EST FIN FRA GBR GRC HRV HUN ISL ITA LTU LUX LVA MKD MNE NLD "
    "NOR POL PRT ROU SVK SVN SWE TUR USA"
)
ANCHORS = {
    "terror": {"word": ["terrorism", "attacks"]},
    "slavery": {"word": ["slavery", "slaves"]},
    "money": {"word": ["gold", "silver"]},
}
FIRST_SEED = 5000  # nothing was tuned on these


def excludes(table, value=0):
    return ((table["low"] > value) | (table["high"] < value)).to_numpy()


def in_use(table):
    return table[np.maximum(table["share"], table["share_against"]) > 1e-3]


def by_the_posterior(post, by):
    """The control: whether the samples' interval for the difference in mean shares excludes 0."""
    parts = post.prgds.contributions(
        chain=0, masked="keep", sum_over=sorted(set(post.attrs["dims"]) - set(by.dims))
    ).compute()
    shares = parts / parts.sum("component")
    gaps = shares.where(by).mean(by.dims) - shares.where(~by).mean(by.dims)
    low, high = gaps.quantile([0.05, 0.95], "sample")
    return ((low > 0) | (high < 0)).values[parts.sum([*by.dims, "sample"]) > 1e-3 * parts.sum()]


def on_real_data(folder, name):
    da = load(folder, name)
    mode, observed = da.dims[1 if name == "un_debates_year" else 2], None
    if name == "un_debates_year":
        observed = (da.sum("word") > 0).as_numpy()
    post = da.prgds.fit(20, model="auto", observed=observed, chains=1, samples=20, seed=0, **QUIET)
    post.attrs["dims"], labels, rng = da.dims, post[mode], np.random.default_rng(FIRST_SEED)

    def shuffled(size):
        return [labels.copy(data=rng.permutation(labels.size) < size) for _ in range(100)]

    cases = {f"{size} of {labels.size} at random": shuffled(size) for size in (5, 32, 56)}
    if name == "un_debates_year":
        cases["NATO's members"] = [labels.isin(NATO.split())]
        cases["from 1991"] = [post["year"] >= 1991]
        cases["from each year, 1960 to 2010"] = [post["year"] >= x for x in range(1960, 2011)]

    def by_effects(by):
        return excludes(in_use(post.prgds.effects(by))).mean()

    return [
        {
            "data": name,
            "groups": case,
            "effects": f"{np.mean([by_effects(x) for x in bys]):.0%}",
            "control": f"{np.mean([by_the_posterior(post, x) for x in bys[::10]]):.0%}",
        }
        for case, bys in cases.items()
    ]


def placebo(folder, pool):
    runs = pool.map(on_real_data, [folder] * 2, ["un_debates_year", "spikes_macaque_reach"])
    return [row for rows in runs for row in rows]


def planted_case(case, seed):
    """The topics' rows, with the `truth` of each."""
    rng, T = np.random.default_rng(seed), 60
    mix, courses, truth, adjust = planted.mixes(rng), np.ones((T, 4)), np.zeros(4), ()
    members, raised = xr.DataArray(np.arange(60) < 25, dims="speaker"), np.array([1.5, 1, 1, 1])
    bys = [xr.DataArray(np.arange(T) >= t, dims="year") for t in range(10, 51, 5)]
    if "no course" not in case:  # without which the topics cannot be told from their mixtures
        courses = rng.gamma(2, 1 / 2, (T, 4))
        courses /= courses.mean(axis=0)
    if case.startswith("random walks"):
        courses = np.exp(rng.normal(0, 0.1, (T, 4)).cumsum(axis=0))
    elif case.startswith("no drift"):
        courses = rng.gamma(50, 1 / 50, (T, 4))
    elif case.startswith("a step"):
        bys, courses = bys[4:5], rng.gamma(50, 1 / 50, (T, 4))
        courses[30:] *= raised
        sizes = mix.sum(axis=0) * rng.gamma(50, 1 / 50, (10**5, 4))
        before, after = (x / x.sum(axis=1, keepdims=True) for x in (sizes, sizes * raised))
        truth = (after - before).mean(axis=0)
    elif case.startswith("1.5 times"):
        bys, many = [members], planted.mixes(rng, 10**5) * raised
        mix[:25] *= raised
        truth = (many / many.sum(axis=1, keepdims=True)).mean(axis=0) - 1 / 4
    else:
        bys, wealth = [members], members + rng.normal(0, 0.7, 60)
        mix[:, 0] *= np.exp(0.4 * wealth.values)
        adjust = () if "not adjusted" in case else wealth
    da = planted.speeches(rng, mix, courses, counts=2000.0)
    post = da.prgds.fit(seed=seed, chains=1, **planted.FIT | QUIET)
    topics = planted.components_of(post)
    tables = [post.prgds.effects(by, adjust=adjust).set_index("component") for by in bys]
    return pd.concat([x.loc[topics].assign(topic=range(4), truth=truth) for x in tables])


def on_planted(folder, pool, seeds=30):
    cases = [
        "random walks, at nine dates",
        "no drift, at nine dates",
        "a step of 1.5 times",
        "1.5 times as large in 25 of 60 labels",
        "1.5 times as large, where topics have no course in time",
        "a confounder, not adjusted",
        "a confounder, adjusted",
    ]
    for case in cases:
        table = pd.concat(pool.map(planted_case, [case] * seeds, FIRST_SEED + np.arange(seeds)))
        own = table if "dates" in case else table[table["topic"] == 0]
        yield {
            "planted": case,
            "excludes 0": f"{excludes(own).mean():.0%}",
            "covers the truth": f"{1 - excludes(table, table['truth']).mean():.0%}",
        }


def pooled_case(name):
    sizes, K, concentration, total, level = PLANTED[name]
    model, modes = xprgds.PRGDS(phi_concentration=concentration), list(sizes)[1:]
    da, truth = xprgds.simulate(sizes, K, model=model, total=total, level=level, seed=FIRST_SEED)
    post = da.prgds.fit(
        K + 15, model="auto", chains=4, burn_in=600, samples=25, thin=8, seed=0, **QUIET
    )
    true = truth.prgds.contributions(sum_over=modes).isel(chain=0, sample=0).compute()

    def covered(one):
        found = one.prgds.align(truth).prgds.contributions(sum_over=modes).isel(chain=0)
        low, high = found.compute().isel(component=slice(K)).quantile([0.05, 0.95], "sample")
        inside = (low.variable <= true.variable) & (true.variable <= high.variable)
        return float(inside.where(true.variable > 1).mean())

    alone = np.mean([covered(post.isel(chain=[c])) for c in range(4)])
    # With as many samples as one chain has, so that their number is not the gain.
    together = covered(post.prgds.pool().isel(sample=slice(None, None, 4)))
    return {"planted": name, "one chain": f"{alone:.1%}", "pooled": f"{together:.1%}"}


def pooled(folder, pool):
    return pool.map(pooled_case, list(PLANTED))


def anchored_fit(folder, anchors):
    da, heldout = data_and_mask(folder, "sotu_year")
    masks = {"heldout": heldout, "observed": known_cells(da)}
    post = da.prgds.fit(
        50, model="auto", anchors=anchors, chains=4, samples=20, seed=FIRST_SEED, **masks, **QUIET
    )
    scores = [post.isel(chain=[c]).prgds.score(da)["information_rate"] for c in range(4)]
    row = {
        "anchors": bool(anchors),
        "smoothing / forecasting": "{:.4f} / {:.4f}".format(*np.mean(scores, axis=0)),
    }
    pairs = [post.isel(chain=[c, c + 1]).prgds.diagnostics().matches for c in range(3)]
    for name in ANCHORS:
        found = pd.concat([x.reindex([name]) for x in pairs])[["overall", "match"]].mean()
        row[name] = "{:.2f} overall, {:.2f} at worst".format(*found) if anchors else ""
    return row


def anchors(folder, pool):
    return pool.map(anchored_fit, [folder] * 2, [ANCHORS, None])


def along_case(folder, seed):
    da, rng = load(folder, "spikes_macaque_reach").as_numpy(), np.random.default_rng(seed)
    old, new = np.split(rng.permutation(da["trial"].values), [80])
    heldout = da.copy(data=rng.random(da.shape) < 0.2) & da["trial"].isin(new)
    options = {"K": 30, "model": "auto", "chains": 1, "samples": 30, "seed": seed} | QUIET
    whole = da.prgds.fit(heldout=heldout, **options)
    fitted, rest = da.sel(trial=old).prgds.fit(**options), da.sel(trial=new)
    later = fitted.prgds.transform(
        rest, along="trial", heldout=heldout.sel(trial=new), seed=seed, **QUIET
    )
    a, b = (x.prgds.score(y)["information_rate"][0] for x, y in ((whole, da), (later, rest)))
    seen = ~heldout.sel(trial=new)
    expected = later.prgds.rate().mean(["chain", "sample"]).where(seen).sum(da.dims[:2])
    return {
        "seed": seed,
        "all trials": f"{a:.4f}",
        "transformed": f"{b:.4f}",
        "ratio": f"{b / a:.3f}",
        "worst total": f"{abs(expected / rest.where(seen).sum(da.dims[:2]) - 1).max().values:.1%}",
    }


def along(folder, pool):
    return pool.map(along_case, [folder] * 2, FIRST_SEED + np.arange(2))


def sound_case(seed):
    """Whether `diagnostics` finds no problem in a sound fit, with too small a K, and too short."""
    sizes = {"time": 40, "i": 30, "j": 20} if seed % 2 else {"time": 60, "word": 200}
    model = xprgds.PRGDS(phi_concentration=0.1)
    da, _ = xprgds.simulate(sizes, 5, model=model, total=30_000, level=20, seed=seed)
    runs = {"K": 12}, {"K": 3}, {"K": 12, "burn_in": 4, "samples": 20, "thin": 1}
    fits = (da.prgds.fit(model="auto", seed=seed, **options, **QUIET) for options in runs)
    return [x.prgds.diagnostics().advice == ("No problem was found.",) for x in fits]


def sound(folder, pool, seeds=30):
    passed = np.sum(list(pool.map(sound_case, range(FIRST_SEED, FIRST_SEED + seeds))), axis=0)
    names = "sound", "K = 3 for 5 components", "24 sweeps"
    return [{"fit": x, "passes": f"{n} of {seeds}"} for x, n in zip(names, passed, strict=True)]


PARTS = {
    "placebo": placebo,
    "planted": on_planted,
    "pooled": pooled,
    "anchors": anchors,
    "along": along,
    "sound": sound,
}

if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    print_machine()
    with ProcessPoolExecutor() as pool:
        for part in arguments.parts:
            print_table(list(PARTS[part](arguments.folder, pool)))
