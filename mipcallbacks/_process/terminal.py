"""A user's text, made safe to print."""

from __future__ import annotations


def printable(text: str) -> str:
    """`text` on one line, with control codes and other unprintable characters as escapes."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
