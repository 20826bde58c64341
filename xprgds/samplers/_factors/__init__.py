"""What allocated counts say about the factors: their prior, and which components to keep."""
