"""Fit two centuries of State of the Union addresses from Zarr, and print their topics."""

from pathlib import Path

import xarray as xr

import xprgds

output = Path("output")
xprgds.datasets.state_of_the_union().to_zarr(
    output / "words.zarr", mode="w", consolidated=False, encoding={"count": {"chunks": (60, 1000)}}
)

words = xr.open_zarr(output / "words.zarr", consolidated=False)["count"]
posterior = words.prgds.fit(K=100, seed=0, store=output / "posterior.zarr", overwrite=True)

largest = posterior.prgds.summary(6, by="lift").head(12).sort_values("peak")
print(largest[["peak", "share", "match", "top word"]].round(2).to_string())
print("\n'match' says, from 0 to 1, how closely a second, independent chain found the topic too.")
print(f"The posterior is in {output / 'posterior.zarr'}.")
