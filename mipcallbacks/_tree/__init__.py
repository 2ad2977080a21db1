"""The outer tree: our own search over a backend's LP."""
