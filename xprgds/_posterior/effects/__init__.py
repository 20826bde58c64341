"""Which components differ between groups of labels, or of steps. docs/claims.md has the method."""
