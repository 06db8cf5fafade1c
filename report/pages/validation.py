"""The validation report."""

import math
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ...base.provenance import versions
from ...formats.tables.csv_writer import write_csv
from ...validation.suite.checks import SIGMAS, Check, Study
from .._text_table import TextTable
from ..figures.plots import draw, write_numbers
from .html import Page


def _outcome(passed: bool) -> str:
    return "passed" if passed else "FAILED"


def _row(check: Check) -> list[str]:
    measured = f"{check.measured:.5g}" + (
        f" ± {check.error:.2g}" if math.isfinite(check.error) else ""
    )
    quantity = check.quantity.replace("`", "'")
    return [
        quantity,
        _outcome(check.passed),
        f"{check.expected:.5g}",
        measured,
        f"{check.tolerance:.2g}",
        check.source,
    ]


def _headline(studies: Sequence[Study]) -> str:
    failed = sum(not study.passed for study in studies)
    return f"{len(studies) - failed} studies passed, {failed} failed"


def validation_summary(studies: Sequence[Study]) -> str:
    """Return each study's outcome, and every failed check, as text for a terminal."""
    lines = []
    for study in studies:
        lines.append(f"{_outcome(study.passed)}  {study.name}")
        for quantity, _, expected, measured, tolerance, _ in (
            _row(c) for c in study.checks if not c.passed
        ):
            lines.append(f"        {quantity}: {measured}, expected {expected} within {tolerance}")
    return "\n".join([*lines, "", _headline(studies)])


def write_validation(studies: Sequence[Study], quick: bool, seed: int, folder: Path) -> None:
    """Write the page with every validation study's checks and plot into `folder`."""
    page = Page("Validation of vesicula", folder, ("png", "pdf"))
    failed = [study.name for study in studies if not study.passed]
    size = "The quick suite, on small cells and ensembles" if quick else "The full suite"
    page.banner(
        "disagree" if failed else "agree",
        _headline(studies),
        f"{size}, with seed {seed}. {'; '.join(failed)}",
    )
    page.paragraph(
        f"A sampled figure carries its standard error, and may miss by {SIGMAS:g} of them. Each "
        "figure is also in figures/ as a PDF, and its numbers as a CSV file."
    )
    plots = {}
    for study in studies:
        name = re.sub(r"\W+", "_", study.name.lower())
        page.heading(f"{study.name}: {_outcome(study.passed)}")
        header = ["quantity", "outcome", "expected", "measured", "tolerance", "expected from"]
        page.table(TextTable(header, [_row(check) for check in study.checks]), prose=True)
        page.figure(name, partial(draw, study.plot), study.method.replace("`", "'"))
        plots[name] = study.plot
    page.table(
        TextTable(["library", "version"], [list(pair) for pair in versions().items()]),
        folded_as="Versions",
    )
    page.save()
    for name, plot in plots.items():  # in a simpler form than other pages' figures have
        write_numbers(plot, folder / "figures" / f"{name}.csv")
    rows = ([s.name, *check, check.passed] for s in studies for check in s.checks)
    write_csv(folder / "checks.csv", ["study", *Check._fields, "passed"], rows)
