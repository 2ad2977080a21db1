"""The front doors, and the one list of the problem classes."""
