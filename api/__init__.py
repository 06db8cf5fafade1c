"""Vesicle transport in a cell: stochastic agents checked against their PDE limit.

    import vesicula

    result = vesicula.run("model.toml")
    print(vesicula.summary(result))

The steps behind `run` are `load_model`, `simulate`, `solve` and `compare`. Everything else is in
the packages, such as `vesicula.report`. Each loads when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Model", "__version__", "compare", "load_model", "run", "simulate", "solve", "summary"]
__version__: str

_HOMES = {
    **{"Model": "model", "compare": "coupling", "load_model": "formats", "run": "report.main_job"},
    **{"simulate": "agent", "solve": "continuum", "summary": "report"},
}
_PACKAGES = "agent continuum coupling formats model patterns report sweeps validation".split()  # noqa: SIM905

if TYPE_CHECKING:
    from .agent import simulate
    from .continuum import solve
    from .coupling import compare
    from .formats import load_model
    from .model import Model
    from .report import summary
    from .report.main_job import run
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("vesicula")
        if name in _PACKAGES:
            return import_module(f".{name}", __name__)
        if name in _HOMES:
            return getattr(import_module(f".{_HOMES[name]}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *_PACKAGES]
