"""Names of cells, which spreadsheets and people respell."""

from collections.abc import Collection, Sequence


def loosely(name: str | None) -> str:
    """Reduce a name to what survives a spreadsheet, which turns 02 into 2, or into 2.0."""
    return (name or "").strip().casefold().removesuffix(".0").lstrip("0")


def find_name(wanted: str, names: Collection[str | None]) -> str | None:
    """Return the one name that is spelt like `wanted`, or else loosely so."""
    if wanted in names:
        return wanted
    matches = [name for name in names if loosely(name) == loosely(wanted)]
    return matches[0] if len(matches) == 1 else None


def listed(names: Sequence[object]) -> str:
    """Quote the first 20 names, each cut to 30 characters, for a message."""
    return ", ".join(repr(str(name)[:30]) for name in names[:20]) + ", …" * (len(names) > 20)


def listed_times(times: Collection[float]) -> str:
    """Return the first few times, for a message."""
    return ", ".join(f"{time:g}" for time in list(times)[:8]) + ", …" * (len(times) > 8)


def printable(name: str) -> str:
    """Replace with "?" the control characters in a name, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else "?" for letter in name)
