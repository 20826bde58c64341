"""The predictive distribution of a forecast with history."""
