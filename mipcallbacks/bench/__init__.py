"""Backends and methods side by side, with every answer checked."""

from ._profile import plot_profile
from ._records import Record, load
from ._runner import run
from ._summary import shifted_mean, summary

__all__ = ["Record", "load", "plot_profile", "run", "shifted_mean", "summary"]
