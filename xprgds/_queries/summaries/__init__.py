"""Describing components, matching them between chains, and judging a fit."""
