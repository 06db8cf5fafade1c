"""The `vesicula` command, and sweeps that are spread over workers."""

from typing import TYPE_CHECKING, Any

from ._main import main

if TYPE_CHECKING:
    from ._sweeping import sweep

__all__ = ["main", "sweep"]


def __getattr__(name: str) -> Any:
    """`sweep` is imported when it is asked for, so that `--help` needs no numerical library."""
    if name == "sweep":
        from ._sweeping import sweep

        return sweep
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
