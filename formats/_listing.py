"""The particles of one simulator's file, in that file's own names and units."""

import re
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

MAX_BYTES = 1_000_000_000
_LINE = re.compile(r"[^\n]*\n?")


class Listing(NamedTuple):
    """Snapshots of particles. A snapshot may be empty, and a file may hold several runs."""

    program: str
    names: list[str]  # of the species
    x: np.ndarray  # by particle, as are the next three
    y: np.ndarray
    species: np.ndarray
    snapshot: np.ndarray
    clock: np.ndarray  # by snapshot, as is `run`; NaN where the file has no times
    run: np.ndarray
    has_every_species: bool  # whether a species that is absent has no particles
    notes: list[str]
    size: np.ndarray | None = None
    counts_steps: bool = False  # whether the clock counts time steps of an unknown length


class ParticleCollector:
    """Gathers the particles of a text file in compact arrays, as its lines go by."""

    def __init__(self) -> None:
        self.x, self.y = array("d"), array("d")
        self.species, self.snapshot = array("i"), array("i")
        self.names: dict[str, int] = {}
        self.clock: list[float] = []
        self.run: list[int] = []

    def begin(self, clock: float) -> None:
        """Go on to the snapshot at this time. A clock that runs backward begins another run."""
        if self.clock and clock == self.clock[-1]:
            return
        self.run.append(self.run[-1] + (clock < self.clock[-1]) if self.run else 0)
        self.clock.append(clock)

    def add(self, species: str, x: float, y: float) -> None:
        """Add one particle to the present snapshot."""
        self.x.append(x)
        self.y.append(y)
        self.species.append(self.names.setdefault(species, len(self.names)))
        self.snapshot.append(len(self.clock) - 1)

    def listing(self, program: str, has_every_species: bool, notes: list[str]) -> Listing:
        """Return all that was gathered."""
        columns = self.x, self.y, self.species, self.snapshot, self.clock, self.run
        x, y, species, snapshot, clock, run = map(np.asarray, columns)
        return Listing(
            program, [*self.names], x, y, species, snapshot, clock, run, has_every_species, notes
        )


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number, without a second copy of the text."""
    for number, match in enumerate(_LINE.finditer(text), 1):
        if line := match.group().strip():
            yield number, line


def depth_note(has_depth: bool) -> list[str]:
    """Say that a third coordinate is not used, if there is one."""
    return ["The particles have a z, which is passed over."] * has_depth
