"""Pictures of a posterior, with a file for each. They need matplotlib."""
