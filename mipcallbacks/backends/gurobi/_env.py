"""Gurobi's environments. Each may take a licence token, so the solves and LPs of a thread share one."""

from __future__ import annotations

import os
import threading
from collections.abc import Mapping
from typing import Any

import gurobipy as gp

from ...errors import LicenceError


class _Open(threading.local):
    def __init__(self) -> None:
        self.envs: list[SharedEnv] = []


_open = _Open()


class SharedEnv:
    """An environment that lives until its last user has called `release`."""

    def __init__(self, connection: Mapping[str, Any]) -> None:
        try:
            self.env = gp.Env(params={"OutputFlag": 0, **connection})
        except gp.GurobiError as error:
            cause = str(error)
            for secret in connection.values():
                cause = cause.replace(str(secret), "***") if len(str(secret)) > 3 else cause
            raise LicenceError(
                f"Gurobi cannot start: {cause}. Check its licence, or use backend='scip'"
            ) from None
        self._users, self._pid, self._among = 1, os.getpid(), _open.envs
        self._among.append(self)

    @classmethod
    def acquire(cls, connection: Mapping[str, Any]) -> SharedEnv:
        """The thread's latest environment; a new one if there is none, or if `connection` names a licence."""
        latest = _open.envs[-1] if _open.envs else None
        if connection or latest is None or latest._pid != os.getpid():
            return cls(connection)
        latest._users += 1
        return latest

    def release(self) -> None:
        """Give up one use."""
        self._users -= 1
        if not self._users:
            self._among.remove(self)
            self.env.dispose()
