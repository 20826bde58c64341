"""Finding the cells, or the totals, that the rest of the data explains worst."""
