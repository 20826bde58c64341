"""The terms that multiply a rate, as a sampler draws them. `xprgds._terms` has their labels."""
