"""A differential campaign: seeded small models, every backend and method, and an independent oracle."""
