"""The priors of the factors."""
