"""Imported once by the process that trials are forked from, so that none of them spends time on imports."""

import contextlib
import importlib
import pkgutil

from .. import _blas, _classes, backends
from ..errors import BackendError

_ROOT = __name__.partition(".")[0]

for _name in backends.NAMES:
    with contextlib.suppress(BackendError):
        backends.load(_name)
for _name in (*_classes.NAMES, "bench"):
    _package = importlib.import_module(f"{_ROOT}.{_name}")
    for _module in pkgutil.iter_modules(_package.__path__):
        importlib.import_module(f"{_package.__name__}.{_module.name}")
importlib.import_module("scipy.optimize")
_blas.controller()
