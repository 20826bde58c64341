"""Which components differ between groups of labels, or of steps. docs/methods.md has the method."""
