"""A sampler for each model, and the registry through which the rest of the package knows them."""
