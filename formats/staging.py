"""Write results aside, and move them into place only when all are complete."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..base.ending import if_ended, uninterrupted
from ..base.errors import InputError


def check_destination(folder: Path, names: Sequence[str], *, force: bool) -> None:
    """Refuse a destination that cannot be written, or that holds earlier results."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"cannot write into {folder}: {existing} is a file")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write into {folder}: permission denied")
    for name in names:
        path = folder / name
        if name in ("", ".."):
            raise InputError(f"cannot write {path}: give a file's name")
        if path.exists() and path.is_dir() != name.endswith("/"):
            kind = "folder" if path.is_dir() else "file"
            raise InputError(f"cannot write {path}: a {kind} of that name is in the way")
        if path.exists() and not force:
            raise InputError(f"{path} exists already; use --force to replace it")


@contextmanager
def staged(folder: Path, names: Sequence[str], *, force: bool) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` if the block ends well.

    `names` are the files, and with a final slash the folders, that the block will write.
    Such a file that it does not write is removed, as a leftover; all others are left alone.
    """
    check_destination(folder, names, force=force)
    folder.mkdir(parents=True, exist_ok=True)
    scratch = folder / f".unfinished-{secrets.token_hex(6)}"

    def clear() -> None:
        for _ in range(2):  # another thread may still be adding a file
            shutil.rmtree(scratch, ignore_errors=True)

    with if_ended(clear):
        try:
            with uninterrupted():
                scratch.mkdir()
            yield scratch
            with uninterrupted():  # so that old and new files are never left mixed
                _move_into_place(scratch, folder, names)
        finally:
            clear()


def _move_into_place(scratch: Path, folder: Path, names: Sequence[str]) -> None:
    moves = [(f, folder / f.relative_to(scratch)) for f in scratch.rglob("*") if f.is_file()]
    for _, target in moves:
        target.parent.mkdir(exist_ok=True)
    for name in names:
        if not name.endswith("/") and not (scratch / name).exists():
            (folder / name).unlink(missing_ok=True)
    for source, target in moves:
        source.replace(target)
