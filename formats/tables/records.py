"""A table from records that each name their own fields, as those of XML and JSON do."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...base.errors import InputError
from .table import ChooseColumns, Table, normal_header, repeated_rows

_LONGEST_SHARED = 1000  # characters; a longer text would be gone through again for every row


class Record(NamedTuple):
    """One row: its place in the file, its own fields, and those that it shares with other rows."""

    place: int
    own: dict[str, str]
    shared: dict[str, str]


def table_of_records(
    path: Path, records: Sequence[Record], choose: ChooseColumns, form: str, counted_in: str
) -> Table:
    """Return the chosen columns, with an empty cell where a record lacks the field."""
    groups = {id(fields): fields for record in records for fields in (record.own, record.shared)}
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for fields in groups.values() for name in fields):
        spellings.setdefault(normal_header(name), []).append(name)
    header = list(spellings)
    if (headers := choose(header)) is None:
        raise InputError(f"{path} holds no coordinates")
    columns = {}
    for key, name in headers.items():
        field, *others = spellings[name]
        if others:
            raise InputError(f"{path} has both {field!r:.40} and {others[0]!r:.40}; keep one")
        columns[key] = [
            record.own.get(field, record.shared.get(field, "")[:_LONGEST_SHARED]).strip()
            for record in records
        ]
    places = [record.place for record in records]
    shared = {key: hash(tuple(fields.items())) for key, fields in groups.items()}
    repeats = repeated_rows((*one.own.items(), shared[id(one.shared)]) for one in records)
    return Table(path, columns, headers, places, header, form, "", counted_in, repeats)
