"""Rates, drawn counts, forecasts and scores."""
