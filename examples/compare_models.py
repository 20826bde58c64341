"""The paper's study on the State of the Union words, and its bar chart.

    python examples/compare_models.py output/study

Run it again to resume. The paper's chains take a while; --quick shortens them.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import xprgds

MODELS = {
    "GP-DPFA": xprgds.GPDPFA(),
    "PGDS": xprgds.PGDS(),
    "PRGDS\nnon-sparse": xprgds.PRGDS(eps_theta=1),
    "PRGDS\nsparse": xprgds.PRGDS(),
}
COLOURS = ["#999999", "#E69F00", "#56B4E9", "#0072B2"]


def main(folder, quick):
    words = xprgds.datasets.state_of_the_union()
    options = {"burn_in": 1000, "thin": 50}  # the paper's
    if quick:
        words, options = words[-40:, ::4], {"K": 10, "burn_in": 200, "samples": 5, "thin": 5}
    study = words.prgds.compare(MODELS, seed=0, store=folder / "fits", **options)
    gain = study["information_gain"].sel(model=list(MODELS))
    print(gain.mean("mask").to_pandas())

    figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    for ax, task in zip(axes, gain["task"].values, strict=True):
        own = gain.sel(task=task)
        ax.bar(
            list(MODELS), own.mean("mask"), yerr=own.std("mask", ddof=1), color=COLOURS, capsize=4
        )
        ax.set(title=task, ylabel="information gain over BPTF, nats")
    figure.suptitle("Mean and standard deviation over three masks", fontsize="medium")
    figure.savefig(folder / "information_gain.png", dpi=150)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--quick", action="store_true", help="a small part of the data, and short chains"
    )
    main(**vars(parser.parse_args()))
