"""Writing a posterior as it is drawn, and opening it again."""
