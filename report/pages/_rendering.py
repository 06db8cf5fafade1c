"""Save figures as PNG and PDF, on several cores where that is safe."""

import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ...base.ending import if_ended, uninterrupted
from ...base.limits import cores
from ..figures.saving import save_figure

DPI = 150
Job = tuple[Path, Callable[[], Figure]]


def render(jobs: Sequence[Job]) -> None:
    """Matplotlib holds the interpreter's lock, so only forked copies of the process can help."""
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    ways = (
        max(1, min(cores(), len(jobs)))
        if can_fork and not multiprocessing.current_process().daemon
        else 1
    )
    queue, end = os.pipe()  # a byte for each job, taken by whoever is free
    os.write(end, bytes(range(len(jobs))))
    os.close(end)

    def take() -> Iterator[Job]:
        while number := os.read(queue, 1):
            yield jobs[number[0]]

    helpers = [
        multiprocessing.get_context("fork").Process(target=_help, args=(take(),))
        for _ in range(ways - 1)
    ]

    def kill_helpers() -> None:
        for helper in helpers:
            if helper.is_alive():
                helper.kill()
                helper.join()

    with if_ended(kill_helpers):
        try:
            with uninterrupted():
                for helper in helpers:
                    helper.start()
            _save(take())
            for helper in helpers:
                helper.join()
            if any(helper.exitcode for helper in helpers):  # again, here, where its error is seen
                _save(jobs)
        finally:
            os.close(queue)
            kill_helpers()


def _help(jobs: Iterable[Job]) -> None:
    try:
        _save(jobs)
    except BaseException:
        os._exit(1)


def _save(jobs: Iterable[Job]) -> None:
    for picture, make in jobs:
        figure = make()
        picture.parent.mkdir(exist_ok=True)
        with warnings.catch_warnings():
            # A name that no font can draw has its number beside it, and is whole in the tables.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            save_figure(figure, picture, dpi=DPI, pil_kwargs={"compress_level": 3})
            figure.set_layout_engine("none")  # the layout is settled, and slow to repeat
            save_figure(figure, picture.with_suffix(".pdf"), metadata={"CreationDate": None})
