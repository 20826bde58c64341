"""From a table of events to a sparse array of counts."""
