"""Starting from an earlier fit: resuming it, `init=` and `transform`."""
