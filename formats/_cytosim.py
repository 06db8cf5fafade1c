"""What Cytosim's `report` writes of beads, solids and singles.

Lines that begin with % give the frame, the time, what is reported and the columns. Each other line
is one object: the number of its class, its identity, its position, and more.
"""

import math
import re
from pathlib import Path

from ..base.errors import InputError
from ._listing import Listing, ParticleCollector, depth_note, numbered_lines

_HEADER = re.compile(r"^\s*%\s*class\s+(identity|id)\s+(pos|cen|point0)\w*", re.I | re.MULTILINE)
_REPORT = re.compile(r"^\s*%\s*report\s+\w", re.I | re.MULTILINE)
_CLASS_NAME = re.compile(r"class\s+(\d+)\s+is\s+`(.*)'")
_CATEGORIES = ("bead", "solid", "single", "sphere")


def is_cytosim(text: str) -> bool:
    """Tell whether a text which begins like this is a report of Cytosim's."""
    return bool(_HEADER.search(text) or _REPORT.search(text))


class _Report:
    """What the comments so far say about the lines that follow."""

    def __init__(self) -> None:
        self.found, self.subject = ParticleCollector(), ""
        self.columns: list[str] = []
        self.names: dict[str, str] = {}
        self.time, self.frame = math.nan, math.nan
        self.is_open = self.has_ends = self.has_times = False

    def comment(self, line: str) -> None:
        words = line.lstrip("% \t").lower().split() or [""]
        if words[0] in ("time", "start") and len(words) > 1:
            self.time, self.is_open = float(words[1]), True
            self.tick(self.time)
        elif words[0] == "frame" and len(words) > 1:
            self.frame = float(words[1])
        elif words[0] == "report" and len(words) > 1:
            self.subject, self.columns = line.split()[-len(words) + 1].partition(":")[0], []
        elif words[0] == "end":
            self.is_open, self.has_ends = False, True
        elif named := _CLASS_NAME.search(line):
            self.names[f"{self.category}{named[1]}"] = named[2]
        elif _HEADER.match(line):
            self.columns = words
        elif words[0] == "class":
            self.columns = []

    def tick(self, time: float) -> None:
        self.has_times = True
        self.found.begin(time)

    @property
    def category(self) -> str:
        return self.subject.lower().removesuffix("s")

    def row(self, fields: list[str]) -> None:
        if "." in fields[0]:  # the option prefix=time
            self.tick(float(fields.pop(0)))
        elif not self.has_times:
            self.found.begin(0.0 if math.isnan(self.frame) else self.frame)
        # Old versions have one header for all axes, and a solid has as many points as it likes.
        states_width = self.columns[2] == "posx"
        if not fields[0].isdigit() or (states_width and len(fields) != len(self.columns)):
            raise ValueError
        name = self.names.get(self.category + fields[0], f"{self.category} {fields[0]}".strip())
        if self.subject and self.category not in _CATEGORIES:
            name = self.subject
        if states_width and "fiber" in self.columns:
            name += "(free)" if fields[self.columns.index("fiber")] == "0" else "(bound)"
        self.found.add(name, float(fields[2]), float(fields[3]))


def read_cytosim(path: Path, text: str) -> Listing:
    """Read a report. A class is called by its name if the file has that, or else by its number."""
    report, others, has_depth = _Report(), 0, False
    for number, line in numbered_lines(text):
        try:
            if line.startswith("%"):
                report.comment(line)
                has_depth |= any(word.endswith("z") for word in report.columns[4:5])
                if report.columns and report.columns[2].endswith("x"):
                    _ = report.columns.index(report.columns[2][:-1] + "y")
            elif report.columns:
                report.row(line.split())
            elif _HEADER.match(line[max(line.find("%"), 0) :]):  # damaged: its rows would be lost
                raise ValueError
            else:
                others += 1
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {number} is not what Cytosim reports of an object in two or three "
                "dimensions; is the file cut short?"
            ) from None
    if not report.found.names:
        raise InputError(
            f"{path} holds no positions; let Cytosim report bead:position, solid:position or "
            "single:position"
        )
    if report.has_ends and report.is_open:
        raise InputError(f"{path} is cut short: its last frame has no end")
    notes = depth_note(has_depth) + [f"{others:,} lines without a position are not used."] * bool(
        others
    )
    listing = report.found.listing("Cytosim", False, notes)
    if len({name.rpartition(" ")[0] for name in listing.names}) == 1:  # the number is enough
        listing = listing._replace(names=[name.rpartition(" ")[2] for name in listing.names])
    return listing if report.has_times else listing._replace(clock=listing.clock * math.nan)
