"""Measure the tables of docs/figures.md again, and write them there.

Without a name, every study is run whose table is of other code than today's. So a run that was
stopped goes on where it was. The exit status is 1 if a study fails.
"""

import argparse
import ast
import contextlib
import inspect
import os
import pickle
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import accuracy
import closures
import figures_page
import fits
import formulas
import interacting
import interacting_pde
import likelihood
import n4_rates
import n4_study
import speed
import tables
import worked_examples
from peer_interactions import READDY
from timing import MEASURED, REAL, ROOT

PAGE, KEPT = ROOT / "docs/figures.md", ROOT / "out/figures"
_PRODUCT = [marker.parent.name for marker in ROOT.glob("*/py.typed")] + ["examples"]
_UNTIMED = (  # two run at a time
    *(accuracy.validate, accuracy.annulus, accuracy.fusion, accuracy.mesh, accuracy.cells),
    *(accuracy.power, accuracy.detection, accuracy.alarms),
    accuracy.awkward_cells,
    *(closures.closure, closures.grid, closures.beyond, closures.pair_range),
    *(accuracy.references, accuracy.engines, accuracy.schemes, accuracy.steps, accuracy.passage),
    *(formulas.formula_references, formulas.formula_bias),
    *(interacting.h3, interacting.crowd_gap, interacting.interacting_steps),
    *(interacting.chemotaxis, interacting_pde.interacting_error_bars),
    *(fits.divergence, fits.rich, fits.sparse),
    *(
        likelihood.likelihood_one_cell,
        likelihood.likelihood_unlike_cells,
        likelihood.lysosome_schemes,
    ),
    *(worked_examples.calibration, worked_examples.reproduce, worked_examples.lysosomes),
    n4_rates.n4_rates,
    *(worked_examples.n4, worked_examples.turnover, worked_examples.simulator),
    worked_examples.pictures,
)
# These have the machine to themselves.
_TIMED = {"steady": accuracy.steady, "n4_study": n4_study.n4_study} | speed.PARTS
STUDIES = {study.__name__: study for study in _UNTIMED} | _TIMED


def _git(*words: str) -> subprocess.CompletedProcess:
    return subprocess.run(["git", "-C", ROOT, *words], capture_output=True, encoding="utf-8")


def _is_unchanged(commit: str, *paths: str) -> bool:
    return _git("diff", "--quiet", commit, "--", *paths).returncode == 0


def own_code(name: str, source: str) -> list[str]:
    """A study's file without its layout, its imports and the other studies."""
    others = STUDIES.keys() - {name}
    return [
        ast.dump(part)
        for part in ast.parse(source).body
        if not isinstance(part, ast.Import | ast.ImportFrom)
        and getattr(part, "name", None) not in others
    ]


def _is_todays(name: str, commit: str | None) -> bool:
    """Tell whether the product and a study's own code are as they were at a commit."""
    if not commit or not _is_unchanged(commit, *_PRODUCT):
        return False
    home = Path(inspect.getfile(inspect.unwrap(STUDIES[name])))
    then = _git("show", f"{commit}:benchmarks/{home.name}").stdout
    return own_code(name, then) == own_code(name, home.read_text(encoding="utf-8"))


def _measure_here(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        measured = STUDIES[name]() or {"rows": MEASURED}
    (KEPT / f"{name}.pickle").write_bytes(pickle.dumps(measured))


def _measure(name: str) -> bool:
    """In a process of its own, whose output goes to a log. Tell whether it ended well."""
    began, log = time.perf_counter(), KEPT / f"{name}.log"
    with log.open("w") as output:
        command = sys.executable, __file__, "--here", name
        failed = subprocess.run(command, stdout=output, stderr=output).returncode
    outcome = f"failed; see {log}" if failed else f"{time.perf_counter() - began:.0f} s"
    print(f"{name}: {outcome}", flush=True)
    return not failed


def _write(name: str, commit: str) -> None:
    measured = pickle.loads((KEPT / f"{name}.pickle").read_bytes())
    for path, picture in measured.pop("pictures", {}).items():
        (ROOT / path).write_bytes(picture)
    found = tables.timings(**measured) if name in speed.PARTS else getattr(tables, name)(**measured)
    own = figures_page.section(name, inspect.getdoc(STUDIES[name]), commit, found)
    page = figures_page.with_section(PAGE.read_text(encoding="utf-8"), name, own, [*STUDIES])
    PAGE.write_text(page, encoding="utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"some of {', '.join(STUDIES)}")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        _measure_here(options.here)
        return 0
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"no such study: {', '.join(unknown)}")
    if not REAL.exists():
        parser.error(f"the figures are for the real cells, and {REAL} is missing")
    commit = _git("rev-parse", "--short=7", "HEAD").stdout.strip()
    if not _is_unchanged(commit, *_PRODUCT, "benchmarks"):
        parser.error("each table names the commit that it is of, so commit the code first")
    commits = figures_page.commits(PAGE.read_text(encoding="utf-8"))
    chosen = options.studies or [n for n in STUDIES if not _is_todays(n, commits.get(n))]
    if failed := "attraction" in chosen and not os.environ.get(READDY):
        print(f"attraction: left as it is, since {READDY} names no Python that has ReaDDy")
        chosen = [name for name in chosen if name != "attraction"]
    KEPT.mkdir(parents=True, exist_ok=True)
    for at_once, is_timed in ((2, False), (1, True)):
        with ThreadPoolExecutor(at_once) as pool:
            jobs = {pool.submit(_measure, n): n for n in chosen if (n in _TIMED) == is_timed}
            for job in as_completed(jobs):
                if job.result():
                    _write(jobs[job], commit)
                failed |= not job.result()
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
