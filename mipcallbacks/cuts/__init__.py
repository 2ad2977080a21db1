"""The cut library: arrays in, batches of cuts out, no solver. Any callback may return a batch."""

from .._rows import Rows

__all__ = ["Rows"]
