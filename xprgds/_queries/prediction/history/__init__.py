"""Forecasts that join the components with each cell's own history."""
