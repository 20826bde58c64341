"""What a posterior is: its layout, its records, its hidden cells and its store."""
