"""The particles of one simulator's file, in that file's own names and units."""

import re
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ...base.names import listed_times

MAX_BYTES = 1_000_000_000
_LINE = re.compile(r"[^\n]*\n?")
_SAME_TIME = 0.025  # as far as a snapshot may lie from the PDE's time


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
    form: str = ""  # the command or report that wrote it
    columns: tuple[str, ...] = ()  # those that were used

    def only(self, kept: np.ndarray) -> "Listing":
        """Return the marked particles."""
        names = "x", "y", "species", "snapshot"
        return self._replace(**{name: getattr(self, name)[kept] for name in names})


class ParticleCollector:
    """Gathers the particles of a text file in compact arrays, as its lines go by."""

    def __init__(self) -> None:
        self.x, self.y, self.species = array("d"), array("d"), array("i")
        self.identity, self.line = array("q"), array("i")
        self.names: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.x)

    def add(self, species: str, x: float, y: float, identity: object, line: int) -> None:
        """Add one particle, with what tells it from all others, and its line in the file."""
        self.x.append(x)
        self.y.append(y)
        self.species.append(self.names.setdefault(species, len(self.names)))
        self.identity.append(hash(identity))
        self.line.append(line)

    def listing(
        self, program: str, snapshot: np.ndarray, clock: np.ndarray, run: np.ndarray
    ) -> Listing:
        """Return all that was gathered, given each particle's snapshot and their times."""
        x, y, species = map(np.asarray, (self.x, self.y, self.species))
        return Listing(program, [*self.names], x, y, species, snapshot, clock, run, False, [])

    def repeats(self, listing: Listing) -> tuple[np.ndarray, np.ndarray]:
        """Mark the particles that their snapshot has already: as exact copies, and elsewhere."""
        keys = listing.species, listing.y, listing.x, np.asarray(self.identity), listing.snapshot
        order = np.lexsort(keys)
        alike = [key[order][1:] == key[order][:-1] for key in keys]
        again, is_copy = np.zeros((2, len(order)), bool)
        again[order[1:]], is_copy[order[1:]] = alike[3] & alike[4], np.all(alike, axis=0)
        return is_copy, again & ~is_copy

    def without_copies(self, listing: Listing, is_copy: np.ndarray) -> Listing:
        """Leave out the marked particles, and say so."""
        if not is_copy.any():
            return listing
        note = (
            f"{is_copy.sum():,} lines repeat earlier ones of the same time, and are left out (the "
            f"first is line {self.line[is_copy.argmax()]:,})."
        )
        return listing.only(~is_copy)._replace(notes=[*listing.notes, note])


def snapshots_at(path: Path, times: Sequence[float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the snapshot of each of a file's times, and then each snapshot's time and run.

    A clock that runs backward begins another run, which must then have the same times.
    """
    if not np.isfinite(np.asarray(times, float)).all():
        raise InputError(f"{path} has a time that is not a finite number")
    is_new = np.diff(times, prepend=-np.inf) != 0
    clock = np.asarray(times, float)[is_new]
    run = np.cumsum(np.diff(clock, prepend=-np.inf) < 0)
    first, *others = np.split(clock, np.flatnonzero(np.diff(run)) + 1)
    for other in others:
        if len(other) != len(first) or not np.allclose(other, first, _SAME_TIME, 0):
            raise InputError(
                f"{path}: after the times {listed_times(first)} come {listed_times(other)}. Its "
                "frames may be out of order, or it may hold runs with different times; put the "
                "frames in order, or give each run a file of its own"
            )
    return np.cumsum(is_new) - 1, clock, run


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number, without a second copy of the text."""
    for number, match in enumerate(_LINE.finditer(text), 1):
        if line := match.group().strip():
            yield number, line


def depth_note(has_depth: bool) -> list[str]:
    """Say that a third coordinate is not used, if there is one."""
    return ["The particles have a z, which is passed over."] * has_depth
