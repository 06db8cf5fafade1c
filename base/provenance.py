"""Which code and which libraries made a result."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

# 2 adds schemes and cells of new kinds, and 3 the section [solver], formulas and images. Older
# files need no change.
FORMAT_VERSION = 3
_LIBRARIES = ("vesicula", "numpy", "scipy", "numba", "fipy", "shapely", "xarray")


@cache
def versions() -> dict[str, str]:
    """Return the versions of Python, of vesicula and of the libraries that shape a result."""
    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


@cache
def code_version() -> str:
    """Return vesicula's version with a digest of its source, which tells commits apart too."""
    digest = hashlib.sha256()
    for package in sorted(Path(__file__).parents[1].glob("*/py.typed")):
        if package.parent.name == "api":  # a wheel has its files one folder up
            continue
        for source in sorted(package.parent.rglob("*.py"), key=Path.as_posix):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"vesicula {version('vesicula')} (source {digest.hexdigest()[:10]})"
