"""What Smoldyn's listmols, listmols2 and listmols3 write, with the times of executiontime."""

import math
from array import array
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ...model import Model
from ...model.kinetics import kinetics_of
from ._listing import Listing, ParticleCollector, depth_note, snapshots_at
from ._smoldyn import NUMBER, STATES, fields_by_line, is_named, is_numbered

_HANDED_ON = 0.01  # of the serial numbers: a few reactions may give theirs to two products
_MOST_CALLS = 10**6
_ADD_TIMES = "let executiontime write to the same file before each listing"


class _Lines:
    """The molecules and the times of a file, in its order."""

    def __init__(self, path: Path, text: str, by_name: bool) -> None:
        self.found, self.calls = ParticleCollector(), array("q")
        self.times: list[float] = []
        self.places: list[int] = []  # for each time, the molecules before it
        self.others = self.numbers = 0  # lines of text; numbers after a molecule's species
        self._whole_ends = 0
        for number, fields in fields_by_line(text):
            try:
                self._take(number, fields, by_name)
            except (ValueError, OverflowError):
                raise InputError(
                    f"{path}, line {number} is neither a molecule in two or three dimensions nor a "
                    "time; is the file cut short, or does another command write to it too?"
                ) from None
        # A serial number is whole, unless it has two parts, as few do.
        self.has_serials = self.numbers == 4 or 2 * self._whole_ends > len(self.found)
        if self.numbers == 2 and self._whole_ends == len(self.found):
            raise InputError(
                f"{path}: each molecule has a position and a whole number. That may be x and a "
                "serial number, or x and y of an older Smoldyn; two or three dimensions are "
                "needed, and then a listing with serial numbers"
            )
        self.has_serials &= self.numbers > 2

    def _take(self, number: int, fields: list[str], by_name: bool) -> None:
        if is_named(fields) if by_name else is_numbered(fields):
            values = fields[1:] if by_name else fields[3:]
            self.numbers = self.numbers or len(values)
            if len(values) != self.numbers or self.numbers > 4:
                raise ValueError
            name = fields[0] if by_name else f"{fields[1]}({STATES[int(fields[2])]})"
            x, y, *_ = map(float, values)
            self.found.add(name.removesuffix("(solution)"), x, y, values[-1], number)
            self._whole_ends += values[-1].isdecimal() and values[-1] != "0"
            if not by_name:
                self.calls.append(int(fields[0]))
        elif len(fields) == 2 and all(map(NUMBER.fullmatch, fields)):
            self.times.append(float(fields[0]))
            self.places.append(len(self.found))
        elif NUMBER.fullmatch(fields[0]) or "(" in fields[0]:
            raise ValueError
        else:
            self.others += 1


def read_listmols(path: Path, text: str, layout: str, model: Model) -> Listing:
    """Read a file of this layout. The model tells which snapshots can be empty."""
    by_name = layout == "listmols"
    lines = _Lines(path, text, by_name)
    found, calls = lines.found, np.asarray(lines.calls)
    if lines.times:
        is_after = _times_follow(path, lines, model)
        ends = [0, *lines.places] if is_after else [*lines.places, len(found)]
        stamp = np.repeat(np.arange(len(lines.times)), np.diff(ends))
        of_stamp, clock, run = snapshots_at(path, lines.times)
        listing = found.listing("Smoldyn", of_stamp[stamp], clock, run)
    else:
        stamp = _by_call(path, calls if len(calls) else np.ones(len(found), int))
        clock = np.full(stamp.max() + 1, math.nan)
        listing = found.listing("Smoldyn", stamp, clock, np.zeros(len(clock), int))
    if lines.has_serials:
        is_copy, notes = _repeated_serials(path, lines, listing)
    else:
        is_copy, notes = _repeated_listings(path, listing, stamp), []
    if lines.times and len(calls):
        _check_calls(path, calls[~is_copy], listing.only(~is_copy))
    notes += depth_note(lines.numbers - lines.has_serials == 3)
    notes += [f"{lines.others:,} lines of text are not used."] * (lines.others > 0)
    when = f", each {'before' if is_after else 'after'} its time" if lines.times else ""
    columns = "species", "x", "y", *["serial number"] * lines.has_serials
    listing = listing._replace(has_every_species=by_name, notes=notes, columns=columns)
    return found.without_copies(listing, is_copy)._replace(
        form=f"listings by {'name' if by_name else 'number'}{when}"
    )


def _times_follow(path: Path, lines: _Lines, model: Model) -> bool:
    """Whether each time stands after its molecules. An empty listing at either end hides that."""
    molecules_first, molecules_last = lines.places[0] > 0, lines.places[-1] < len(lines.found)
    if molecules_first and molecules_last:
        raise InputError(f"{path} has molecules both before its first time and after its last")
    if molecules_first or molecules_last:
        return molecules_first
    times_above = len({*lines.times[: lines.places.count(0)]})
    if len(lines.calls) and lines.calls[0] - times_above in (0, 1):  # empty calls count too
        return lines.calls[0] > times_above
    kinetics, starts_empty = kinetics_of(model), not model.vesicles.count
    if lines.times[0] == 0 and times_above == 1:
        return starts_empty
    may_begin_empty = bool(kinetics.sources) and (starts_empty or kinetics.has_sinks)
    if may_begin_empty != kinetics.has_sinks:
        return may_begin_empty
    raise InputError(
        f"{path} begins and ends with a time. Each may stand before its molecules, with an empty "
        "last listing, or after them, with an empty first one. Delete the time of the empty "
        "listing, or use listmols2, which numbers its listings"
    )


def _by_call(path: Path, calls: np.ndarray) -> np.ndarray:
    """Without times, each call is a snapshot. One that wrote no line found no molecule."""
    if (np.diff(calls) < 0).any() or not 1 <= calls.min() <= calls.max() <= _MOST_CALLS:
        raise InputError(
            f"{path} has no times, and its first column does not count up from 1; {_ADD_TIMES}"
        )
    return calls - 1


def _repeated_serials(path: Path, lines: _Lines, listing: Listing) -> tuple[np.ndarray, list[str]]:
    """Mark the lines that are mere copies, and return a note on other repeated numbers."""
    is_copy, again = lines.found.repeats(listing)
    # Without times or calls, copies may as well be a later listing of molecules at rest.
    doubtful = again if lines.times or len(lines.calls) else again | is_copy
    where = f"line {lines.found.line[doubtful.argmax()]:,}"
    if doubtful.sum() > _HANDED_ON * len(doubtful):
        raise InputError(
            f"{path} lists the same molecules again, from {where} on, with no new time between; "
            f"{_ADD_TIMES}, and give each run a file of its own"
        )
    note = (
        f"{again.sum():,} molecules have the serial number of another at that time (the first in "
        f"{where}). They are counted, since a reaction can give one number to two products."
    )
    return is_copy, [note] * bool(again.any())


def _repeated_listings(path: Path, listing: Listing, stamp: np.ndarray) -> np.ndarray:
    """Without serial numbers, only a whole listing can be told for a copy of the one before."""
    is_copy, edges = np.zeros(len(stamp), bool), np.flatnonzero(np.diff(stamp)) + 1
    earlier: dict[tuple[int, int], bytes] = {}
    for own in np.split(np.arange(len(stamp)), edges):
        content = listing.x[own].tobytes() + listing.y[own].tobytes()
        keys = [(listing.snapshot[own[0]], k) for k in np.unique(listing.species[own])]
        is_copy[own] = all(earlier.get(key) == content for key in keys)
        if any(earlier.setdefault(key, content) != content for key in keys):
            raise InputError(
                f"{path} lists a species twice at the time {listing.clock[keys[0][0]]:g}, in "
                "different places; give each run a file of its own"
            )
    return is_copy


def _check_calls(path: Path, calls: np.ndarray, listing: Listing) -> None:
    """Under one time a species has one call, and no time goes without a call."""
    order = np.lexsort((listing.species, listing.snapshot))
    alike = (np.diff(listing.snapshot[order]) == 0) & (np.diff(listing.species[order]) == 0)
    if (alike & (np.diff(calls[order]) != 0)).any():
        raise InputError(f"{path} has several listings under one time; {_ADD_TIMES}")
    calls_on, same_run = np.diff(calls), np.diff(listing.run[listing.snapshot]) == 0
    if (same_run & (calls_on > 0) & (np.diff(listing.snapshot) > calls_on)).any():
        raise InputError(
            f"{path} has times without a listing, which would pass for empty cells; let "
            "executiontime write just as often as the listing"
        )
