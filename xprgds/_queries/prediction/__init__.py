"""Forecasts, quantiles, scores and anomalies."""
