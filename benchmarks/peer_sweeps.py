"""Times a sweep of the authors' program for each line of input. It runs under their Python, 3.7.

A line that is not empty is a path, at which the rates of the hidden steps are then saved.
"""

import sys
import time

import numpy as np
from apf.models.pgds import PGDS
from apf.models.prgds import PRGDS


def main(path, model_name, warm):
    saved = np.load(path)
    data = np.zeros(saved["shape"], dtype=int)
    data[tuple(saved["coords"])] = saved["counts"]
    if len(saved["hidden"]):
        data = np.ma.array(data, mask=np.zeros(data.shape, dtype=bool))
        data[saved["hidden"]] = np.ma.masked
    common = {
        "data_shp": data.shape,
        "core_shp": (100,),
        "stationary": 1,
        "seed": 0,
        "n_threads": 1,
    }
    if model_name == "PGDS":
        model = PGDS(gam=50.0, **common)
    else:
        modes = list(range(1, data.ndim))
        model = PRGDS(mtx_is_dirichlet=modes, eps_nu=1.0, block_sample_nu_and_g=False, **common)
    model.fit(data, n_itns=warm, verbose=0, schedule=model.get_default_schedule())
    for line in sys.stdin:
        start = time.perf_counter()
        model.update(1, 0, {})
        seconds = time.perf_counter() - start
        if line.strip():
            np.save(line.strip(), model.reconstruct()[saved["hidden"]])
        print(seconds, flush=True)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
