"""Stored models name this module."""

from .parts import Factor  # noqa: F401
