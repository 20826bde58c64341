"""Fit two centuries of State of the Union addresses from Zarr, and print what flared and faded."""

from pathlib import Path

import xarray as xr

import xprgds

output = Path("output")
xprgds.datasets.state_of_the_union().to_zarr(
    output / "words.zarr", mode="w", consolidated=False, encoding={"count": {"chunks": (60, 1000)}}
)

words = xr.open_zarr(output / "words.zarr", consolidated=False)["count"]
words.prgds.fit(
    K=100, burn_in=600, samples=20, thin=10, seed=0, store=output / "posterior.zarr", overwrite=True
)

# Components are numbered differently in each chain, so this reads one chain.
chain = xr.open_zarr(output / "posterior.zarr").isel(chain=0).load()
counts = (chain["rho"] * chain["lambda_"] * chain["theta"]).mean("sample")  # of a Poisson model
off = (chain["theta"] == 0).mean(["sample", "year"])
largest = counts.sum("year").to_series().nlargest(50).index
briefest = off.sel(component=largest).to_series().nlargest(10).index

print("\nactive years   off   top words")
for k in counts.sel(component=briefest).idxmax("year").to_series().sort_values().index:
    share = counts.sel(component=k).cumsum() / counts.sel(component=k).sum()
    first, last = ((share >= level).idxmax().item() for level in (0.1, 0.9))
    top = chain["phi_word"].sel(component=k).mean("sample").to_series().nlargest(7).index
    print(f"{first} to {last}  {off.sel(component=k):4.0%}   {' '.join(top)}")
print("\n'off' is the share of years in which the component is exactly zero.")
print(f"The posterior is in {output / 'posterior.zarr'}.")
