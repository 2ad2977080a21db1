"""Good points for large quadratic programs, sought before and during the solver's search."""
