"""Spots from TrackMate's XML: a saved session, or the simple export of its tracks."""

from pathlib import Path
from xml.parsers import expat

from ...base.errors import InputError
from ..tables.records import Record, table_of_records
from ..tables.table import ChooseColumns, Table, check_row_count


def read_spots(path: Path, text: str, choose: ChooseColumns) -> Table:
    """Return a row for each spot, with the columns that TrackMate's own table would have."""
    reader = _SpotReader(path)
    reader.read(text)
    if not reader.spots:
        raise InputError(f"{path} holds no spots; save it from TrackMate after the detection")
    if not all("AREA" in spot.own for spot in reader.spots):
        # A spot that was added by hand has a radius only.
        for spot in reader.spots:
            spot.own.pop("AREA", None)
    return table_of_records(path, reader.spots, choose, "TrackMate's XML", "line")


class _SpotReader:
    """Gathers the spots as the parser meets them, without building the document's tree."""

    def __init__(self, path: Path) -> None:
        self.spots: list[Record] = []
        self._path = path
        self._identities: set[str | None] = set()
        self._open: list[str] = []
        self._shared: dict[str, str] = {}
        self._blank_lines = 0
        self._parser = expat.ParserCreate()
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._start
        self._parser.CharacterDataHandler = self._text
        self._parser.EndElementHandler = lambda _: self._open.pop()

    def read(self, text: str) -> None:
        document = text.lstrip()
        self._blank_lines = text.count("\n", 0, len(text) - len(document))
        try:
            self._parser.Parse(document, True)
        except expat.ExpatError as error:
            raise InputError(
                f"{self._path} is not valid XML, or is cut short: {expat.ErrorString(error.code)} "
                f"at line {error.lineno + self._blank_lines}"
            ) from None

    def _refuse_doctype(self, *_: object) -> None:
        """Only a DOCTYPE can declare entities, which could expand without bound."""
        raise InputError(f"{self._path} has a DOCTYPE, which TrackMate never writes; remove it")

    def _text(self, text: str) -> None:
        if text.strip() and self._open[-1] in ("SpotsInFrame", "particle"):
            self._refuse("text stands where only spots can")

    def _refuse(self, fault: str) -> None:
        raise InputError(
            f"{self._path}, line {self._parser.CurrentLineNumber + self._blank_lines}: {fault}, "
            "which TrackMate never writes; save it from there again"
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        parent = self._open[-1] if self._open else None
        self._open.append(tag)
        if parent is None and tag not in ("TrackMate", "Tracks"):
            raise InputError(
                f"{self._path} is XML, but not TrackMate's: it begins with <{tag:.40}>"
            )
        match parent, tag:
            case "TrackMate", "Model":
                self._shared = {"unit": attributes.get("spatialunits", "")}
            case None, "Tracks":
                self._shared = {"unit": attributes.get("spaceUnits", "")}
            case "AllSpots", "SpotsInFrame":
                self._shared = self._shared | {"FRAME": attributes.get("frame", "")}
            case "SpotsInFrame", "Spot":
                self._add({"POSITION_X": "", "POSITION_Y": ""} | attributes)
            case "Tracks", "particle":
                track = int(self._shared.get("TRACK_ID", -1)) + 1
                self._shared = self._shared | {"TRACK_ID": str(track)}
            case "particle", "detection":
                names = {"POSITION_X": "x", "POSITION_Y": "y", "POSITION_Z": "z", "FRAME": "t"}
                self._add({name: attributes.get(short, "") for name, short in names.items()})
            case "AllSpots" | "Spot", "Spot":
                self._refuse("a spot lies in no frame")

    def _add(self, features: dict[str, str]) -> None:
        line = self._parser.CurrentLineNumber + self._blank_lines
        if (identity := features.get("ID")) and identity in self._identities:
            self._refuse(f"a second spot has the ID {identity:.20}")
        self._identities.add(identity)
        self.spots.append(Record(line, features, self._shared))
        check_row_count(self._path, len(self.spots))
