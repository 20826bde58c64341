"""Whether effects pass their placebos, and how often the bands of components hold.

    python benchmarks/claims.py DATA_FOLDER [--parts placebo documents planted changes bands]

docs/evidence.md describes each part beside its figures.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import QUIET, load, parser_with_folder, print_machine, print_table

import xprgds

sys.path.append(str(Path(__file__).parent.parent))
from tests import planted

NATO = (
    "ALB BEL BGR CAN CZE DEU DNK ESP EST FIN FRA GBR GRC HRV HUN ISL ITA LTU LUX LVA MKD MNE NLD "
    "NOR POL PRT ROU SVK SVN SWE TUR USA"
)
PLANTED = {  # sizes, components, concentration, total count, level
    "text, 30 topics": ({"time": 100, "word": 3000}, 30, 0.05, 500_000, 5),
    "text, 25 sparse topics": ({"time": 150, "word": 2000}, 25, 0.02, 300_000, 10),
    "sparse tensor, 60": ({"time": 60, "i": 100, "j": 100, "a": 10}, 60, 0.1, 200_000, 10),
    "dense tensor, 60": ({"time": 40, "i": 30, "j": 30, "a": 6}, 60, 0.3, 1_000_000, 10),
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


def of_documents(post, da, group, is_change):
    late = da["year"] >= 1991
    by, adjust = (group & late, [group, late]) if is_change else (group, None)
    table = post.prgds.effects(by, adjust=adjust, counts=da)
    return excludes(table).mean(), (table["q_value"] < 0.1).any()


def placebo_of_documents(folder, is_change):
    """The speeches from 1980 on, clustered by country."""
    da = load(folder, "un_debates_year").sel(year=slice(1980, None))
    post = da.prgds.fit(20, documents="country", chains=1, samples=20, seed=0, **QUIET)
    labels, rng = da["country"], np.random.default_rng(FIRST_SEED)
    groups = [labels.copy(data=rng.permutation(labels.size) < 16) for _ in range(100)]
    rate, any_found = np.mean([of_documents(post, da, x, is_change) for x in groups], axis=0)
    real, _ = of_documents(post, da, labels.isin(NATO.split()), is_change)
    return {
        "compared": "the change after 1991" if is_change else "the level",
        "16 at random": f"{rate:.0%}",
        "any q under 0.1": f"{any_found:.0%}",
        "NATO's members": f"{real:.0%}",
    }


def documents(folder, pool):
    return pool.map(placebo_of_documents, [folder] * 2, [False, True])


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


def bands_case(name):
    """How often the 90% band of the bare call holds a true component's counts at a step."""
    sizes, K, concentration, total, level = PLANTED[name]
    model, modes = xprgds.PRGDS(phi_concentration=concentration), list(sizes)[1:]
    da, truth = xprgds.simulate(sizes, K, model=model, total=total, level=level, seed=FIRST_SEED)
    post = da.prgds.fit(K + 15, seed=0, **QUIET)
    true = truth.prgds.contributions(sum_over=modes).isel(chain=0, sample=0).compute()

    def covered(one):
        found = one.prgds.align(truth).prgds.contributions(sum_over=modes).isel(chain=0)
        low, high = found.compute().isel(component=slice(K)).quantile([0.05, 0.95], "sample")
        inside = (low.variable <= true.variable) & (true.variable <= high.variable)
        return f"{float(inside.where(true.variable > 1).mean()):.0%}"

    alone, both = covered(post.isel(chain=[0])), covered(post.prgds.pool())
    return {"planted": name, "one chain": alone, "both chains": both}


def bands(folder, pool):
    return pool.map(bands_case, list(PLANTED))


def known_change(posterior, k, later, name):
    row = posterior.prgds.effects(later).set_index("component").loc[k]
    shares = f"{row['share_against']:.1%} to {row['share']:.1%}"
    figures = {"share": shares, "p": f"{row['p_value']:.3f}", "q": f"{row['q_value']:.3f}"}
    return {"change": name, "component": row["description"]} | figures


def disarmament(folder):
    da = load(folder, "un_debates_year").sel(year=slice(1980, None))
    post = da.prgds.fit(20, observed=(da.sum("word") > 0).as_numpy(), seed=0, **QUIET)
    k = post["phi_word"].sel(chain=0, word="disarmament").mean("sample").idxmax().item()
    return known_change(post, k, post["year"] >= 1991, "disarmament, in 1991")


def south_sudan(folder):
    """Among the 400 busiest actors. The date is that of its independence."""
    da = load(folder, "icews_2005_2015_month")
    time, sender, receiver, action = da.dims
    sent, received = (da.sum([time, x, action]).as_numpy().to_series() for x in (receiver, sender))
    busiest = sent.add(received, fill_value=0).nlargest(400).index
    da = da.isel({x: np.flatnonzero(da[x].isin(busiest)) for x in (sender, receiver)})
    post = da.prgds.fit(seed=0, **QUIET)
    name = next(x for x in busiest if x.replace("_", " ") == "South Sudan")
    events = post.prgds.contributions({sender: name}, chain=0, sum_over=[time, receiver, action])
    k = events.mean("sample").compute().idxmax().item()
    print(post.prgds.episodes().query(f"component == {k}").to_string())
    return known_change(post, k, post[time] >= np.datetime64("2011-07-01"), "South Sudan, 2011-07")


def changes(folder, pool):
    return [run.result() for run in [pool.submit(x, folder) for x in (disarmament, south_sudan)]]


PARTS = {
    "placebo": placebo,
    "documents": documents,
    "planted": on_planted,
    "changes": changes,
    "bands": bands,
}

if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    print_machine()
    with ProcessPoolExecutor() as pool:
        for part in arguments.parts:
            print_table(list(PARTS[part](arguments.folder, pool)))
