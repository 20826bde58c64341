"""Real counts, shared among the components: the posterior mean of the latent sources."""
