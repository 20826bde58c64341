"""The posterior Dataset: its layout, its store, and what is computed from it."""
