"""Work that a copy of the process does ahead. Each case has a process with no other thread."""

import subprocess
import sys

import pytest

from vesicula.base.limits import cores

pytestmark = pytest.mark.skipif(sys.platform != "linux" or cores() < 2, reason="needs a fork")


def printed(code, folder):
    head = "import os, time, pathlib\nfrom vesicula.base.forks import rehearsed\n"
    done = subprocess.run(
        [sys.executable, "-c", head + code], cwd=folder, capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_the_wait_ends_when_the_copy_has_done_its_work(tmp_path):
    code = """
note = pathlib.Path("note")
with rehearsed(lambda: (time.sleep(0.3), note.write_text(str(os.getpid())))) as wait:
    wait()
    print(note.read_text() != str(os.getpid()))
"""
    assert printed(code, tmp_path) == ["True"]


def test_a_copy_that_fails_says_nothing_and_one_that_is_not_awaited_is_ended(tmp_path):
    code = """
import multiprocessing
with rehearsed(lambda: 1 / 0) as wait:
    wait()
with rehearsed(lambda: time.sleep(600)):
    pass
print(len(multiprocessing.active_children()))
"""
    assert printed(code, tmp_path) == ["0"]
