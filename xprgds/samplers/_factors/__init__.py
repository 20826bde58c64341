"""What allocated counts say about the factors: their priors, seasons, and which to keep."""
