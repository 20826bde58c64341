"""Forecasts from rolling origins, beside moving averages.

    python benchmarks/forecasts.py DATA_FOLDER

Four origins at the end of each series, and one chain of 1,000 sweeps at K = 100 for each.
"""

from concurrent.futures import ProcessPoolExecutor

from common import load, parser_with_folder, print_machine, print_table
from prediction import NO_SEASONS, PROTOCOL, QUIET

HORIZONS = {
    "nics_checks_month": 12,
    "montevideo_bus_hour": 24,
    "icews_dyads_2007_2009": 2,
    "nycflights13_day": 7,
    "ilinet_state_week": 8,
    "neurips_year": 2,
}
MODELS = {"auto": "auto", "no seasons or bursts": NO_SEASONS}
CONTROLLED = ("montevideo_bus_hour", "icews_dyads_2007_2009")  # the others get only the first
SCHEDULE = {"burn_in": 600, "samples": 40, "thin": 10}


def backtest(folder, name, label):
    options = PROTOCOL | QUIET | SCHEDULE | {"horizon": HORIZONS[name], "seed": 2024}
    return load(folder, name).prgds.backtest({label: MODELS[label]}, **options)


def row(name, results):
    found = {"data": name, "horizon": HORIZONS[name]} | dict.fromkeys(MODELS, "")
    for result in results:
        rates = result["information_rate"].mean(["origin", "lead"]).to_series()
        found |= {model: f"{rate:.4g}" for model, rate in rates.items()}
    return found | {"auto's band holds": f"{results[0]['covered'][0].mean().item():.0%}"}


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("--data", nargs="+", choices=HORIZONS, default=list(HORIZONS))
    arguments = parser.parse_args()
    print_machine()
    with ProcessPoolExecutor() as pool:
        runs = {
            name: [
                pool.submit(backtest, arguments.folder, name, label)
                for label in (MODELS if name in CONTROLLED else ["auto"])
            ]
            for name in arguments.data
        }
        print_table([row(name, [run.result() for run in some]) for name, some in runs.items()])
