"""Work in other processes: many models on an executor, and one search shared with workers."""
