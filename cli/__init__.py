"""The `vesicula` command. `sweep` is here too, beside its home in `sweeps`."""

from typing import TYPE_CHECKING, Any

from ._main import main

if TYPE_CHECKING:
    from ..sweeps import sweep

__all__ = ["main", "sweep"]


def __getattr__(name: str) -> Any:
    """`sweep` is imported when it is asked for, so that `--help` needs no numerical library."""
    if name == "sweep":
        from ..sweeps import sweep

        return sweep
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
