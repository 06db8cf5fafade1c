"""Draw figures in each format, on several cores where that is safe."""

import gc
import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

from matplotlib import rc_context
from matplotlib.figure import Figure

from ...base.ending import uninterrupted
from ...base.forks import can_fork, end_with_the_parent
from ...base.limits import cores
from ..drawing.saving import as_bytes, unwarned_of_letters

DPI = 200
FORMATS = ("png", "pdf", "csv")
Files = dict[str, bytes]  # by format
Maker = Callable[[], Figure]
_makers: list[Maker] = []  # in a worker, which inherits them since they cannot be pickled


def render(makers: list[Maker], formats: Sequence[str]) -> list[Files]:
    """Matplotlib holds the interpreter's lock, so only forked copies of the process can help."""
    ways = min(cores(), len(makers))
    if ways < 2 or not can_fork():
        return [_drawn(make, formats) for make in makers]
    with ProcessPoolExecutor(ways, multiprocessing.get_context("fork"), _enter, (makers,)) as pool:
        with uninterrupted():  # the workers go on holding signals back, and leave them to us
            drawn = pool.map(_drawn_by_number, range(len(makers)), repeat(formats))
        return [*drawn]


def _enter(makers: list[Maker]) -> None:
    _makers[:] = makers
    gc.freeze()  # going through what it has inherited would copy all that memory
    end_with_the_parent()


def _drawn_by_number(number: int, formats: Sequence[str]) -> Files:
    return _drawn(_makers[number], formats)


def _drawn(make: Maker, formats: Sequence[str]) -> Files:
    _settle(figure := make())
    of_a_png = {"dpi": DPI, "pil_kwargs": {"compress_level": 3}}
    return {kind: as_bytes(figure, kind, **of_a_png if kind == "png" else {}) for kind in formats}


def _settle(figure: Figure) -> None:
    """Lay a figure out for good. With any layout engine, even "none", each file is drawn twice."""
    figure.set_dpi(DPI)
    if engine := figure.get_layout_engine():
        with unwarned_of_letters():
            engine.execute(figure)
    with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
