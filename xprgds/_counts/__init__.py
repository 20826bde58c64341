"""From a labelled array and its masks to checked blocks of non-zeros."""
