"""Stored results name this module."""

from ..bilevel import BilevelResult  # noqa: F401
