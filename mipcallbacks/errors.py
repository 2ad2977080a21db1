"""The errors that this library raises. All derive from `Error`."""

from __future__ import annotations

from ._process.terminal import printable


class Error(Exception):
    """Base class of every error raised by mipcallbacks."""


class ModelError(Error, ValueError):
    """The model's data are wrong: a shape, an index, a NaN, a factor that is not positive."""


class OptionError(Error, ValueError):
    """An argument of a solve or a generator has a value that makes no sense."""


class FormatError(Error, ValueError):
    """A file cannot be read or written. Prints as ``path:line: cause``."""

    def __init__(self, cause: str, path: str | None = None, line: int | None = None) -> None:
        super().__init__(cause, path, line)
        self.cause, self.path, self.line = cause, path, line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.path, self.line) if part is not None)
        return printable(f"{place}: {self.cause}" if place else self.cause)


class CallbackError(Error, ValueError):
    """A callback returned something that breaks the contract."""


class UnsupportedError(Error):
    """This model cannot be solved with this backend or method."""


class BackendError(Error):
    """A solver is missing or failed."""


class LicenceError(BackendError):
    """A solver's licence is missing or does not admit the model."""
