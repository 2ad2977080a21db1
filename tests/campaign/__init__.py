"""A differential campaign of two families: small models that enumeration solves, and real patterns."""
