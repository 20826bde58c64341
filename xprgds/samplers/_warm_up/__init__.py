"""The search for good components that comes before the exact sweeps."""
