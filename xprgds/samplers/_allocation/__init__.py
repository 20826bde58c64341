"""Sharing counts over the components, and drawing those that are unobserved."""
