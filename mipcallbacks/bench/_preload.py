"""Imported once by the process that trials are forked from, so that none of them spends time on imports."""

import contextlib

import scipy.optimize  # noqa: F401

from .. import backends
from .._api import classes
from .._process import blas
from ..errors import BackendError
from ..model import Model
from ..options import Options
from . import _trial  # noqa: F401

for _name in backends.NAMES:
    with contextlib.suppress(BackendError):
        backends.load(_name)
classes.for_model(Model([0]), Options(), True)
blas.controller()
