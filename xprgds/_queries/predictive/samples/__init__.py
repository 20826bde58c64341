"""The predictive distribution of a model's samples."""
