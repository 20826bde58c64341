"""Keyed random streams, and draws from single distributions."""
