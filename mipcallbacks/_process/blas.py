"""Keeps BLAS to one thread during a solve: our matrices are small, and the solver needs the cores."""

from __future__ import annotations

import functools
from typing import Any

from .shared_state import SharedState


@functools.cache
def controller() -> Any:
    """Finding the libraries takes a while, so it is done once."""
    import scipy.linalg  # noqa: F401  (its BLAS is not NumPy's)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


single_threaded = SharedState(lambda: controller().limit(limits=1, user_api="blas"))
