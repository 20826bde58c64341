"""Keyed random streams, and draws from single distributions.

Positive draws are floored at 1e-300, so that only a shape of 0 gives an exact 0. The chances within
most draws are worked out in float32, whose rounding is about 1e-7, and up to 2e-6 in a binomial. A
table count with a variance of 150 or more is drawn from an expansion of its quantiles, whose error
is below that.

Each tuned draw has a plain twin, which is the place to start reading: `gammas` and `dirichlet` have
theirs in `draws`, and `pgp` in `hypergeometric`. The tests have those of the other kernels.
"""
