"""Stored models name this module."""

from .parts import *  # noqa: F403
