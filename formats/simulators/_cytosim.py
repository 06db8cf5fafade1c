"""What Cytosim's `report` writes of beads, solids, singles and couples.

Lines that begin with % give the frame, the time, what is reported and the columns. Each other line
is one object: the number of its class, its identity, its position, and more.
"""

import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ...base.names import listed
from ._cytosim_columns import HEADER, Columns
from ._listing import Listing, ParticleCollector, depth_note, numbered_lines, snapshots_at
from ._smoldyn import NUMBER, first_fields, is_numbered

_REPORT = re.compile(r"^[^\S\n]*%\s*report\s+\w", re.I | re.MULTILINE)
_CLASS_NAME = re.compile(r"class\s+(\d+)\s+is\s+`(.*)'")
_CATEGORIES = ("bead", "solid", "single", "sphere", "couple")
_ADVICE = "let Cytosim report single:state, couple:state, bead:position or solid:position"


def is_cytosim(text: str) -> bool:
    """Tell whether a text which begins like this is a report of Cytosim's."""
    return bool(HEADER.search(text) or _REPORT.search(text)) or _lacks_its_comments(text)


def _lacks_its_comments(text: str) -> bool:
    """Whether the rows are a class, a new identity each, and positions, as with verbose=0."""
    rows = [fields for fields in first_fields(text) if not fields[0].startswith("%")]
    if len(rows) < 2 or len({*map(len, rows)}) > 3 or not 4 <= len(rows[0]) <= 15:
        return False
    if not all(NUMBER.fullmatch(field) for fields in rows for field in fields[:4]):
        return False
    if all(is_numbered(f) and len(f) > 5 and f[-1].isdecimal() and f[-1] != "0" for f in rows):
        return False  # Smoldyn's, with serial numbers
    if not any("." in field for fields in rows for field in fields[1:]):
        return False
    for skipped in (0, 1):  # a frame or a time may come first
        pairs = [fields[skipped : skipped + 2] for fields in rows]
        are_whole = all(field.isdecimal() for pair in pairs for field in pair)
        repeated = sum(one == other for one, other in itertools.pairwise(pairs))
        is_a_state = skipped and all(map(is_numbered, rows))
        if are_whole and repeated < 0.1 * len(rows) and not is_a_state:
            return True
    return False


class _Block(NamedTuple):
    """The rows of one report at one time."""

    report: str
    clock: float  # the time, or else the frame
    is_timed: bool
    start: int  # the objects before it


class _Reader:
    """What the comments so far say about the lines that follow."""

    def __init__(self) -> None:
        self.found, self.blocks = ParticleCollector(), list[_Block]()
        self.headers: dict[str, Columns] = {}  # by report; later frames may not repeat theirs
        self.unheaded: dict[str, int] = {}  # by report, the first line that no header explains
        self.others, self.has_ends, self.is_open, self.has_bound_feet = 0, False, False, False
        self._subject, self._names = "", dict[str, str]()
        self._columns: Columns | None = None
        self._is_headed = False
        self._time = self._frame = math.nan

    @property
    def _report(self) -> str:
        return self._subject or (self._columns.category if self._columns else "")

    @property
    def _category(self) -> str:
        return self._report.partition(":")[0].lower().removesuffix("s")

    def comment(self, line: str) -> None:
        key, *words = line.lstrip("% \t").split() or [""]
        key = key.lower()
        if key in ("time", "start", "frame") and words and NUMBER.fullmatch(words[0]):
            self.is_open = True
            if key == "frame":
                self._frame, self._time = float(words[0]), math.nan
            else:
                self._time = float(words[0])
        elif key == "report" and words:
            self._subject, self.is_open, self._is_headed = words[0], True, False
            if columns := self.headers.get(words[0]):
                self._columns = columns
                self._begin()
            else:
                self._columns = None
        elif key == "end":
            self.is_open, self.has_ends = False, True
            if not self._subject:
                self._columns, self._is_headed = None, False
        elif named := _CLASS_NAME.search(line):
            self._names[self._category * bool(self._subject) + named[1]] = named[2]
        elif HEADER.match(line):
            self._columns, self._is_headed = Columns([key, *map(str.lower, words)]), True
            known = self.headers.setdefault(self._report, self._columns)
            if self._subject and known.words != self._columns.words:
                raise ValueError
            self._columns = known if known.words == self._columns.words else self._columns
            self.is_open = True
            self._begin()
        elif key in ("time", "start", "frame") and not words:
            raise ValueError
        elif key == "class" or (len(words) > 1 and not (self._subject or self._columns)):
            self._columns, self._is_headed = None, True  # it heads what holds no positions

    def _begin(self) -> None:
        is_timed = not math.isnan(self._time)
        clock = self._time if is_timed else 0.0 if math.isnan(self._frame) else self._frame
        block = _Block(self._report, clock, is_timed, len(self.found))
        if not self.blocks or self.blocks[-1][:3] != block[:3]:
            self.blocks.append(block)

    def row(self, number: int, line: str) -> None:
        if not (columns := self._columns):
            if HEADER.match(line[max(line.find("%"), 0) :]):  # damaged: its rows would be lost
                raise ValueError
            self.others += 1
            if not self._is_headed and NUMBER.fullmatch(line.split()[0]):
                self.unheaded.setdefault(self._subject, number)
            return
        fields = line.split()
        if self.has_ends and not self.is_open:
            raise ValueError
        if columns.prefixes(fields):
            self._take_prefix(fields.pop(0))
        self._begin()
        kind, identity, *_ = map(int, fields[: columns.x])
        name = self._names.get(self._category * bool(self._subject) + str(kind))
        if self._category not in _CATEGORIES:
            name = self._subject.partition(":")[0]
        state = columns.state(fields)
        self.has_bound_feet |= state == "(bound)" and columns.gives_feet
        x, y = (float(field) for field in fields[columns.x : columns.x + 2])
        name = f"{name or f'{self._category} {kind}'}{state}"
        self.found.add(name, x, y, (columns.category, kind, identity), number)

    def _take_prefix(self, prefix: str) -> None:
        """Where no comment gives a row's time, the number before it tells its frame or time."""
        is_time = "." in prefix
        if not is_time and not math.isnan(self._time):
            if int(prefix) != self._frame and not math.isnan(self._frame):
                raise ValueError
            return
        if self.blocks and self.blocks[-1].start == len(self.found):
            self.blocks.pop()  # which its header began, without knowing that
        if is_time:
            self._time = float(prefix)
        else:
            self._frame = int(prefix)


def read_cytosim(path: Path, text: str) -> Listing:
    """Read a report. A class is called by its name if the file has that, or else by its number."""
    if not (HEADER.search(text) or _REPORT.search(text)):
        raise InputError(
            f"{path} has no header. It may be what Cytosim reports with verbose=0, which leaves "
            "out the times and the columns' names: report it again with verbose=3. If it is a "
            "table, give it a header"
        )
    reader = _read_lines(path, text)
    listing = reader.found.listing("Cytosim", *_snapshots(path, reader.blocks, len(reader.found)))
    is_copy, again = reader.found.repeats(listing)
    reports = listed([*reader.headers])
    if again.any():
        raise InputError(
            f"{path}, line {reader.found.line[again.argmax()]:,} gives an object a second place at "
            f"one time. Two reports may hold the same objects (it has {reports}), or two frames "
            "the same time; keep one"
        )
    notes = depth_note(any(columns.has_depth for columns in reader.headers.values()))
    notes += [f"{reader.others:,} lines without a position are not used."] * bool(reader.others)
    notes += [
        "single:position gives the foot of a bound single, and not its head; single:state does."
    ] * reader.has_bound_feet
    if len({name.rpartition(" ")[0] for name in listing.names}) == 1:  # the number is enough
        listing = listing._replace(names=[name.rpartition(" ")[2] for name in listing.names])
    used = [w for one in reader.headers.values() for w in (*one.words[:2], *one.words[one.x :][:2])]
    listing = listing._replace(notes=notes, form=f"reports of {reports}", columns=tuple(used))
    return reader.found.without_copies(listing, is_copy)


def _read_lines(path: Path, text: str) -> _Reader:
    reader = _Reader()
    for number, line in numbered_lines(text):
        try:
            if line.startswith("%"):
                reader.comment(line)
            else:
                reader.row(number, line)
        except (ValueError, IndexError, OverflowError):
            raise InputError(
                f"{path}, line {number} is not what Cytosim reports of an object in two or three "
                "dimensions, or does not fit its header or its frame; is the file cut short?"
            ) from None
    if not reader.found.names:
        raise InputError(f"{path} holds no positions; {_ADVICE}")
    for report, number in reader.unheaded.items():
        if report in reader.headers or not report:
            raise InputError(f"{path}, line {number} has no header above it; is a line missing?")
    if reader.has_ends and reader.is_open:
        raise InputError(f"{path} is cut short: its last frame has no end")
    return reader


def _snapshots(
    path: Path, blocks: list[_Block], objects: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each object's snapshot, and each snapshot's time and run.

    Several reports may take turns, or each go through all frames. They must have the same times.
    """
    if len({block.is_timed for block in blocks}) > 1:
        raise InputError(f"{path} has a time for some frames and none for others")
    of_block, found = np.zeros(len(blocks), int), []
    by_report: dict[str, list[int]] = {}
    for k, block in enumerate(blocks):
        by_report.setdefault(block.report, []).append(k)
    for own in by_report.values():
        of_block[own], *timing = snapshots_at(path, [blocks[k].clock for k in own])
        found.append(timing)
    clock, run = found[0]
    if not all(np.array_equal(other, clock) for other, _ in found):
        raise InputError(
            f"{path}: its reports ({listed([*by_report])}) are not of the same times, so some "
            "frames would lack objects; report them together"
        )
    snapshot = np.repeat(of_block, np.diff([*(block.start for block in blocks), objects]))
    return snapshot, clock if blocks[0].is_timed else clock * math.nan, run
