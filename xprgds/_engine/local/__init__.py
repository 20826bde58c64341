"""Running the sweeps of a fit in this process."""
