"""Measure every figure in the README and the manual again, and show which ones have moved.

Each study's result is kept in out/figures until its code or the product's changes, so a run that
was stopped goes on where it was. The exit status is 1 if a study fails.
"""

import argparse
import contextlib
import hashlib
import inspect
import pickle
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import accuracy
import closures
import fits
import speed
import worked_examples
from quotes import all_quotes
from timing import MEASURED, REAL, ROOT

KEPT = ROOT / "out/figures"
# The longest come first, since these run two at a time.
_UNTIMED = (
    *(accuracy.awkward_cells, accuracy.validate, worked_examples.calibration, fits.sparse),
    *(fits.rich, accuracy.alarms),
    *(closures.grid, closures.beyond, closures.closure, worked_examples.lysosomes),
    *(worked_examples.reproduce, worked_examples.n4, worked_examples.turnover, accuracy.detection),
    *(accuracy.cells, accuracy.fusion, fits.divergence, accuracy.mesh, accuracy.power),
    *(accuracy.schemes, accuracy.steps, accuracy.passage, accuracy.references, accuracy.annulus),
    *(worked_examples.simulator, worked_examples.pictures),
)
_TIMED = {"steady": accuracy.steady} | speed.PARTS  # these have the machine to themselves
STUDIES = {study.__name__: study for study in _UNTIMED} | _TIMED


def _kept_at(name: str) -> Path:
    """The file's name is a digest of the product, and of the study's module less other studies."""
    packages = sorted(marker.parent for marker in ROOT.glob("*/py.typed"))
    product = [file.read_bytes() for package in packages for file in sorted(package.rglob("*.py"))]
    own = inspect.getsource(sys.modules[STUDIES[name].__module__])
    for other in STUDIES.keys() - {name}:
        own = own.replace(inspect.getsource(STUDIES[other]), "")
    digest = hashlib.sha256(b"".join(product) + own.encode()).hexdigest()
    return KEPT / f"{name}-{digest[:12]}.pickle"


def _measure_here(name: str) -> None:
    target = _kept_at(name)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        measured = STUDIES[name]() or {"row": MEASURED}
    target.with_suffix(".part").write_bytes(pickle.dumps(measured))
    target.with_suffix(".part").replace(target)


def _measure(name: str) -> None:
    """In a process of its own, whose output goes to a log."""
    began, log = time.perf_counter(), KEPT / f"{name}.log"
    with log.open("w") as output:
        command = sys.executable, __file__, "--here", name
        failed = subprocess.run(command, stdout=output, stderr=output).returncode
    outcome = f"failed; see {log}" if failed else f"{time.perf_counter() - began:.0f} s"
    print(f"{name}: {outcome}", flush=True)


def _show_moves(name: str, write: bool) -> tuple[int, int]:
    """Print what differs from the pages. Return how many figures do, and how many there are."""
    measured, moved, total = pickle.loads(_kept_at(name).read_bytes()), 0, 0
    for quote in (quote for quote in all_quotes() if quote.study == name):
        page = (ROOT / quote.page).read_text(encoding="utf-8")
        old, new = list(quote.place_in(page).groups()), quote.figures(measured)
        moved, total = moved + sum(map(str.__ne__, old, new)), total + len(new)
        if old != new:
            print(f"\n{quote.page} ({name})\n  was {quote.filled(old)}\n  now {quote.filled(new)}")
            if write:
                (ROOT / quote.page).write_text(quote.rewritten(page, new), encoding="utf-8")
    for path, picture in measured.get("pictures", {}).items():
        total += 1
        if (ROOT / path).read_bytes() != picture:
            moved += 1
            print(f"\n{path} ({name}) is another picture")
            if write:
                (ROOT / path).write_bytes(picture)
    return moved, total


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"some of {', '.join(STUDIES)}")
    parser.add_argument("--write", action="store_true", help="put the new figures into the pages")
    parser.add_argument("--again", action="store_true", help="measure even what is kept")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        _measure_here(options.here)
        return 0
    chosen = list(dict.fromkeys(options.studies or STUDIES))
    if unknown := set(chosen) - set(STUDIES):
        parser.error(f"no such study: {', '.join(unknown)}")
    if not REAL.exists():
        parser.error(f"the figures are for the real cells, and {REAL} is missing")
    try:  # before the hours of work
        for quote in all_quotes():
            quote.place_in((ROOT / quote.page).read_text(encoding="utf-8"))
    except LookupError as error:
        parser.error(f"{error}; mend benchmarks/figures.toml")
    KEPT.mkdir(parents=True, exist_ok=True)
    for name in chosen if options.again else ():
        _kept_at(name).unlink(missing_ok=True)
    needed = [name for name in chosen if not _kept_at(name).exists()]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(_measure, (name for name in needed if name not in _TIMED)))
    for name in (name for name in needed if name in _TIMED):
        _measure(name)
    failed = [name for name in chosen if not _kept_at(name).exists()]
    counts = [_show_moves(name, options.write) for name in chosen if name not in failed]
    moved, total = (sum(count[k] for count in counts) for k in range(2))
    print(f"\n{moved} of {total} figures have moved.")
    if failed:
        print(f"These studies failed, so their figures are not checked: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
