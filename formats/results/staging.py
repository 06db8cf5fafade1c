"""Write results aside, and move them into place only when all are complete."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ...base.ending import if_ended, uninterrupted
from ...base.errors import InputError
from ._claims import Reservation

_held: ContextVar[tuple[Path, Reservation] | None] = ContextVar("held", default=None)
_command: ContextVar[ExitStack] = ContextVar("command")


@contextmanager
def keeping_reservations() -> Iterator[None]:
    """Keep what is reserved within this block until its end."""
    with ExitStack() as reservations:
        before = _command.set(reservations)
        try:
            yield
        finally:
            _command.reset(before)


def reserve(folder: Path, names: Sequence[str], *, force: bool) -> None:
    """Before a command works, check its destination and keep other runs from it."""
    _command.get().enter_context(reserved(folder, names, force=force))


@contextmanager
def reserved(folder: Path, names: Sequence[str], *, force: bool) -> Iterator[Reservation]:
    """Check a destination, and keep other runs from it during the block."""
    check_destination(folder, names, force=force)
    if (held := _held.get()) and held[0] == folder.absolute():
        yield held[1]
        return
    claim = Reservation(folder, names)
    before = _held.set((folder.absolute(), claim))
    with if_ended(claim.release):
        try:
            with _naming_failures(folder), uninterrupted():
                claim.take()
            check_destination(folder, names, force=force)  # another run may just have ended
            yield claim
        finally:
            claim.release()
            _held.reset(before)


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
    with reserved(folder, names, force=force) as claim:
        # Not `mkdtemp`: on Windows, files would keep that folder's private permissions.
        new, earlier = claim.scratch / "new", claim.scratch / "earlier"
        try:
            with _naming_failures(folder):
                with uninterrupted():
                    new.mkdir(parents=True)
                yield new
            check_destination(folder, names, force=force)  # on a disk without locks
            with uninterrupted():  # so that old and new files are never left mixed
                _move_into_place(new, folder, names, earlier)
        finally:
            shutil.rmtree(claim.scratch, ignore_errors=True)


@contextmanager
def _naming_failures(folder: Path) -> Iterator[None]:
    """A library that fails to write may fail again as it tidies up, and so hide the cause."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, OSError):
            cause = cause.__context__
        if not isinstance(cause, OSError):
            raise
        raise _failure(cause, f"could not write into {folder}") from None


def _failure(error: OSError, what: str, advice: str = "") -> OSError:
    failure = OSError(f"{what}: {error.strerror or error}. {advice}Earlier results are whole")
    failure.errno = error.errno
    return failure


def _move_into_place(new: Path, folder: Path, names: Sequence[str], earlier: Path) -> None:
    """All or nothing: Windows replaces no file that another program holds open."""
    written = sorted(file.relative_to(new) for file in new.rglob("*") if file.is_file())
    leftovers = [Path(name) for name in names if not (name.endswith("/") or (new / name).exists())]
    changes, done = [*written, *leftovers], []
    with _naming_failures(folder):
        for name in changes if len(changes) > 1 else ():
            _keep(folder / name, earlier / name)
    try:
        for name in changes:
            if name in leftovers:
                (folder / name).unlink(missing_ok=True)
            else:
                (folder / name).parent.mkdir(exist_ok=True)
                (new / name).replace(folder / name)
            done.append(name)
    except OSError as error:
        for back in done:
            _put_back(earlier / back, folder / back)
        advice = "If another program has it open, close it there. "
        raise _failure(error, f"could not replace {folder / name}", advice) from None


def _keep(path: Path, copy: Path) -> None:
    if path.is_file():
        copy.parent.mkdir(parents=True, exist_ok=True)
        try:
            copy.hardlink_to(path)
        except OSError:  # as on a memory stick
            shutil.copyfile(path, copy)


def _put_back(copy: Path, path: Path) -> None:
    try:
        if copy.exists():
            copy.replace(path)
        else:
            path.unlink(missing_ok=True)
    except OSError:  # the new file has been opened in this very moment
        with suppress(OSError):
            copy.replace(path.with_stem(f"{path.stem}-earlier"))
