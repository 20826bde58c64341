"""Cells, factors, rates, and the form of a pass over the data."""
