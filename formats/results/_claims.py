"""Tell other runs which results in a folder are being worked on.

A claim is a file that lists the results' names. Its owner holds the system's lock on it, which ends
with the process, so a claim that can be locked was left by a run that was killed.
"""

import errno
import os
import random
import secrets
import shutil
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from ...base.errors import InputError

_PREFIX, _SUFFIX = ".unfinished-", ".claim"
_TRIES, _LONGEST_PAUSE = 10, 0.05  # s
_PAST_THE_NAMES = 2**30  # Windows locks bytes, and lets nobody else read those


class Reservation:
    """The sole right to write some names in a folder, with a `scratch` path to prepare them in."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self._folder, self._names = folder, {name.casefold() for name in names}
        self._made = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
        self._file: IO[str] | None = None
        self.scratch = folder / f"{_PREFIX}{secrets.token_hex(6)}"

    def take(self) -> None:
        """Clear what killed runs have left, and refuse if a living one has any of the names.

        Each run shows its claim before it looks for others, so two can never both go on. If they
        see each other, both step back for a random while.
        """
        for _ in range(_TRIES):
            if self._show() and not any(map(self._is_in_the_way, self._others())):
                return
            self._withdraw()
            time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE))
        raise InputError(
            f"another run is writing the same results into {self._folder}; wait for it to end, or "
            "choose another --out"
        )

    def release(self) -> None:
        """Leave nothing behind, not even the folder if it is new and still empty."""
        self._withdraw()
        with suppress(OSError):
            for folder in self._made:
                folder.rmdir()

    def _show(self) -> bool:
        """False if another run has just cleared the new file, or the folder, as a leftover."""
        path = _claim_file(self.scratch)
        self._folder.mkdir(parents=True, exist_ok=True)
        try:
            self._file = path.open("w", encoding="utf-8", errors="replace")
        except FileNotFoundError:
            return False
        self._file.write("\n".join(self._names))
        self._file.flush()
        return _lock(self._file) is not False and path.exists()

    def _withdraw(self) -> None:
        for _ in range(2):  # another thread may still be adding a file
            shutil.rmtree(self.scratch, ignore_errors=True)
        with suppress(OSError):
            if self._file:
                self._file.close()
        with suppress(OSError):
            _claim_file(self.scratch).unlink()

    def _others(self) -> set[Path]:
        found = self._folder.glob(f"{_PREFIX}*")
        return {path.with_name(path.name.removesuffix(_SUFFIX)) for path in found} - {self.scratch}

    def _is_in_the_way(self, scratch: Path) -> bool:
        """Whether another claim lives and shares a name. One that is dead is cleared."""
        path = _claim_file(scratch)
        try:
            with path.open("r+", encoding="utf-8", errors="replace") as file:
                if not (is_dead := _lock(file)):
                    file.seek(0)
                    return is_dead is False and bool(self._names & {*file.read().split("\n")})
                with suppress(OSError):  # Windows deletes no open file
                    path.unlink()
            path.unlink(missing_ok=True)
        except FileNotFoundError:
            pass  # a claim is made before its scratch folder, so this folder has no owner
        except OSError:
            return False  # a colleague's, which is not ours to judge
        shutil.rmtree(scratch, ignore_errors=True)
        return False


def _claim_file(scratch: Path) -> Path:
    return scratch.with_name(scratch.name + _SUFFIX)


def _lock(file: IO[str]) -> bool | None:
    """Lock an open file. False if another has the lock, and None if this disk has no locks."""
    try:
        if sys.platform == "win32" and os.name == "nt":
            import msvcrt

            os.lseek(file.fileno(), _PAST_THE_NAMES, os.SEEK_SET)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True
