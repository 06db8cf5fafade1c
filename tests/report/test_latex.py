"""The equations as a document that compiles, and the paragraph of methods."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from cells import small

from vesicula import coupling, formats, report
from vesicula.coupling.verdict.findings import Crowding, verdict_of
from vesicula.model import InputError, Model, Scheme, State, Transition
from vesicula.report._equations import groups_of

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests/released/format_2"
EXAMPLES = sorted((ROOT / "examples").rglob("*.toml"))
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")


def chain(names, rate=0.5):
    """Every state leads to every other one."""
    transitions = {
        f"{a}_to_{b}"[:57] + str(k): Transition(a, b, rate) for k, (a, b) in pairs(names)
    }
    states = {name: State(diffusion=0.1, speed=0.2) for name in names}
    return Model(scheme=Scheme(states, transitions))


def pairs(names):
    return enumerate((a, b) for a in names for b in names if a != b)


AWKWARD = {
    "names": chain(["$a^$", "_low", r"50% \of& {it}", "свободный", "小胞", "séjour", "αß"]),
    "long names": chain([f"a_state_with_a_very_long_name_indeed_number_{k}" for k in range(3)]),
    "a long sum": chain("ab", " + ".join(f"0.0{k} * exp(-(x - {k})**2)" for k in range(1, 9))),
    "a long quotient": chain("ab", f"1 / ({' + '.join(f'abs(x - {k})' for k in range(1, 20))})"),
    "no numbers": Model(scheme=Scheme({"still": State()})),
}


def typeset(source, folder):
    (folder / "a.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "a.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]
    return done.stdout


@pytest.mark.slow
@needs_latex
@pytest.mark.parametrize("given", ["control", *EXAMPLES, *AWKWARD], ids=lambda one: Path(one).stem)
def test_the_document_compiles_and_fits_its_page(given, tmp_path):
    model = AWKWARD.get(given) or formats.load_model(given)
    log = typeset(report.equations(model, document=True), tmp_path)
    assert "Overfull" not in log and "Missing character" not in log


@pytest.mark.slow
@needs_latex
def test_a_line_that_is_too_long_would_show(tmp_path):
    source = report.equations(AWKWARD["a long quotient"], document=True)
    assert "Overfull" in typeset(source.replace(r"\fitted{0.", r"\fitted{9."), tmp_path)


@pytest.mark.parametrize("model", [small({"fusion.affinity": 0.1}), *AWKWARD.values()])
def test_each_equation_has_one_number_or_else_a_row_in_the_table(model):
    def numbers(source):
        blocks = re.findall(r"\\begin{align}\n(.*?)\n\\end{align}", source, re.DOTALL)
        return sum(r"\notag" not in line for block in blocks for line in block.splitlines())

    document = report.equations(model, document=True)
    rows = len(re.findall(r"^\$.*\\tabularnewline$", document, re.MULTILINE))
    assert numbers(report.equations(model)) == sum(len(own) for _, own in groups_of(model))
    assert numbers(document) + rows == numbers(report.equations(model)) and rows > 0


def test_the_table_gives_each_number_its_unit_and_meaning():
    document = report.equations(chain(["in", "out"], 0.125), document=True)
    assert r"& $0.125{}$ & $\text{ 1/s}{}$ & rate from in to out" in document
    assert r"& $0.2{}$ & $\text{ \textmu{}m/s}{}$ & speed of out" in document


def test_the_methods_are_those_of_this_run(small_agents, small_pde):
    comparison = coupling.compare(small_agents, small_pde)
    text, last = report.methods(comparison, small_pde), comparison.attrs["deciding_time"]
    sampling = 100 * float(comparison["sampling"].sel(time=last))
    assert "\n" not in text and "The two agreed" in text and "closure" not in text
    assert f"the seed {comparison.attrs['seed']}." in text and "drawn exactly" in text
    assert f"{small_pde.sizes['element']:,} elements" in text
    assert f"{comparison.attrs['replicates']:,} independent cells" in text
    stated = re.search(r"sampling alone would give ([\d.]+)%", text)[1]
    assert float(stated) == pytest.approx(sampling, rel=0.05)


@pytest.mark.parametrize(
    ("vanishes", "words"), [(True, "showed no such difference"), (False, "lay closer to the")]
)
def test_the_methods_say_what_the_larger_ensemble_showed(vanishes, words):
    comparison = formats.load(RELEASED / "fusion_comparison.nc")
    crowding = Crowding("the number", (), (), vanishes)
    found = replace(verdict_of(comparison), verdict="closure-gap", crowding=crowding)
    comparison.encoding["verdict"] = found
    assert f"a tenth of the strength {words}" in report.methods(comparison)


def test_the_methods_of_a_stored_result_name_the_versions_that_made_it():
    text = report.methods(formats.load(RELEASED / "fusion_comparison.nc"))
    assert "vesicula 0.1.0" in text and "mean-field closure" in text and "inconclusive" in text
    measured = report.methods(formats.load(RELEASED / "table_comparison.nc"))
    assert "were read from" in measured and "We simulated" not in measured
    with pytest.raises(InputError, match="result of run or compare"):
        report.methods(formats.load(RELEASED / "agents.nc"))
