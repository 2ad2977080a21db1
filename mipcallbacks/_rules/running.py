"""Which solve a thread is working for, so that an LP in a callback can obey its clock."""

from __future__ import annotations

import threading

from .attempt import Attempt


class _Running(threading.local):
    attempt: Attempt | None = None


#: Whoever sets `attempt` puts back what was there.
running = _Running()
