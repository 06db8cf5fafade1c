"""What Smoldyn's commands listmols, listmols2, listmols3, molpos and executiontime write.

| command | one line |
|---|---|
| executiontime | the model's time, and the computer's |
| listmols | species(state), coordinates, serial number |
| listmols2, listmols3 | the command's call, the species' and the state's number, and the same |
| molpos | the time, and then every molecule's coordinates |
"""

import itertools
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ._listing import Listing, ParticleCollector, depth_note, numbered_lines

_STATES = ("solution", "front", "back", "up", "down")
_NAMED = re.compile(rf"\S+\(({'|'.join(_STATES)})\)", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_LOOKED_AT = 2000  # lines, to tell the layout
_LONGER_THAN_A_ROW = 60  # fields; a table with a header may have as many as this
_REPEATED = 0.01  # of the serial numbers: a few reactions may hand theirs on to two products


def _fields(text: str) -> Iterator[tuple[int, list[str]]]:
    """Smoldyn separates by spaces or, with `output_format csv`, by commas.

    A spreadsheet may save that again with quotes, or with semicolons or tabs and decimal commas.
    """
    for number, line in numbered_lines(text):
        comma = "." if ";" in line or "\t" in line else " "
        fields = line.replace(",", comma).replace(";", " ").replace('"', "").split()
        if fields and not line.startswith("#"):
            yield number, fields


def _is_named(fields: list[str]) -> bool:
    return len(fields) > 2 and bool(_NAMED.fullmatch(fields[0]) and _NUMBER.fullmatch(fields[1]))


def _is_numbered(fields: list[str]) -> bool:
    return len(fields) in (6, 7) and "".join(fields[:2]).isdigit() and fields[2] in [*"01234"]


def smoldyn_layout(text: str) -> str | None:
    """Name the command that wrote a text which begins like this, or return None if none did."""
    lines = [fields for _, fields in itertools.islice(_fields(text), _LOOKED_AT)]
    if any(map(_is_named, lines)):
        return "listmols"
    rows = [fields for fields in lines if all(map(_NUMBER.fullmatch, fields[:8]))]
    widths, titles = {len(fields) for fields in rows}, len(lines) - len(rows)
    molecules = [fields for fields in rows if len(fields) != 2]
    if molecules and all(map(_is_numbered, molecules)):
        has_header = titles and any(abs(len(f) - len(molecules[0])) <= 1 for f in lines[:titles])
        return None if has_header and 2 not in widths else "listmols2"
    holds_points = all(n % 2 == 1 for n in widths) or all(n % 3 == 1 for n in widths)
    least = _LONGER_THAN_A_ROW if titles else 4 if len(widths) > 1 else 10
    return "molpos" if holds_points and max(widths, default=0) > least else None


def read_smoldyn(path: Path, text: str, layout: str, starts_empty: bool) -> Listing:
    """Read a file of this layout. `starts_empty` says that there is no molecule at time 0."""
    if layout == "molpos":
        return _read_positions(path, text)
    found, serials = ParticleCollector(), array("q")
    stamps: list[tuple[int, float]] = []  # the molecules so far, and the time
    is_named, width, others = layout == "listmols", 0, 0
    calls = array("q")
    for number, fields in _fields(text):
        try:
            if _is_named(fields) if is_named else _is_numbered(fields):
                if len(fields) != (width := width or len(fields)) or width == 3:
                    raise ValueError
                if is_named:
                    name, x, y = fields[:3]
                else:
                    name, x, y = f"{fields[1]}({_STATES[int(fields[2])]})", *fields[3:5]
                    calls.append(int(fields[0]))
                found.add(name.removesuffix("(solution)"), float(x), float(y))
                serials.append(hash(fields[-1]))
            elif len(fields) == 2 and all(map(_NUMBER.fullmatch, fields)):
                stamps.append((len(serials), float(fields[0])))
            elif _NUMBER.fullmatch(fields[0]) or "(" in fields[0]:
                raise ValueError
            else:
                others += 1
        except (ValueError, OverflowError):
            raise InputError(
                f"{path}, line {number} is neither a molecule in two or three dimensions nor a "
                "time; is the file cut short, or does another command write to it too?"
            ) from None
    if stamps:
        snapshot = _by_time(path, found, stamps, len(serials), starts_empty)
    else:
        snapshot = _by_call(path, found, np.asarray(calls), len(serials))
    _refuse_repeats(path, snapshot, np.asarray(serials))
    notes = depth_note(width in (5, 7)) + [f"{others:,} lines of text are not used."] * (others > 0)
    return found.listing("Smoldyn", is_named, notes)._replace(snapshot=snapshot)


def _by_time(
    path: Path, found: ParticleCollector, stamps: list, molecules: int, starts_empty: bool
) -> np.ndarray:
    """Give each molecule its snapshot. The times stand either before their molecules, or after."""
    places, snapshots = [place for place, _ in stamps], []
    if places[0] > 0 and places[-1] < molecules:
        raise InputError(f"{path} has molecules both before its first time and after its last")
    is_after = places[0] > 0 or (starts_empty and stamps[0][1] == 0 and places[-1] == molecules)
    for _, time in stamps:
        found.begin(time)
        snapshots.append(len(found.clock) - 1)
    return np.repeat(snapshots, np.diff([0, *places] if is_after else [*places, molecules]))


def _by_call(path: Path, found: ParticleCollector, calls: np.ndarray, molecules: int) -> np.ndarray:
    """Without times, each call is a snapshot. One that wrote no line found no molecule."""
    if not len(calls):
        calls = np.ones(molecules, int)
    if (np.diff(calls) < 0).any() or not 1 <= calls.min() <= calls.max() <= 10**6:
        raise InputError(
            f"{path} has no times, and its first column does not count up from 1; let "
            "executiontime write to the same file before each listing"
        )
    found.clock, found.run = [math.nan] * calls.max(), [0] * calls.max()
    return calls - 1


def _refuse_repeats(path: Path, snapshot: np.ndarray, serials: np.ndarray) -> None:
    order = np.lexsort((serials, snapshot))
    repeats = (np.diff(serials[order]) == 0) & (np.diff(snapshot[order]) == 0)
    if repeats.sum() > _REPEATED * len(serials):
        raise InputError(
            f"{path} lists the same molecules again with no new time between; let executiontime "
            "write to the same file before each listing, and give each run a file of its own"
        )


def _read_positions(path: Path, text: str) -> Listing:
    """molpos names no species. The lines of one time are numbered from 1."""
    found, lines = ParticleCollector(), list[np.ndarray]()
    species, snapshots = list[int](), list[int]()
    for number, fields in _fields(text):
        if not _NUMBER.fullmatch(fields[0]):
            continue
        try:
            lines.append(np.array(fields[1:], float))
        except ValueError:
            raise InputError(f"{path}, line {number} holds more than numbers") from None
        found.begin(float(fields[0]))
        species.append(species[-1] + 1 if snapshots[-1:] == [len(found.clock) - 1] else 0)
        snapshots.append(len(found.clock) - 1)
    lengths = np.array([len(line) for line in lines])
    fitting = [axes for axes in (2, 3) if not (lengths % axes).any()]
    if not fitting or len(set(np.bincount(snapshots))) > 1:
        raise InputError(f"{path} is cut short, or another command than molpos writes to it too")
    axes, notes = fitting[0], depth_note(fitting == [3])
    if len(fitting) > 1:
        notes.append("molpos does not say how many dimensions there are, and two are assumed.")
    points = np.concatenate(lines).reshape(-1, axes)
    return found.listing("Smoldyn", False, notes)._replace(
        names=[str(k + 1) for k in range(max(species) + 1)] if any(species) else [""],
        x=points[:, 0],
        y=points[:, 1],
        species=np.repeat(species, lengths // axes),
        snapshot=np.repeat(snapshots, lengths // axes),
    )
