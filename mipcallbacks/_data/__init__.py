"""Arrays, rows, and the look-up of variables by a user's own keys."""
