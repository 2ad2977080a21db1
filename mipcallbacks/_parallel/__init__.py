"""Work on an executor."""
