"""The `vesicula` command."""

from ._main import main

__all__ = ["main"]
