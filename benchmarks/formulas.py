"""The studies of models with formulas, for docs/figures.md."""

import runpy
import sys
import tempfile
from pathlib import Path

from numba.core import event
from scipy.stats import sem
from timing import ROOT, command, medians, one_core, row, timed

from vesicula import agent, continuum, coupling, formats
from vesicula.model import Model
from vesicula.model.variants import scaled

_WRONG = {"graded": "bind", "curved": "bind_out"}
_MORE = 10  # times the vesicles of the quick test
_SPIRAL = {"filaments.microtubules.direction": ["(x - 4) - 0.3 * y", "y + 0.3 * (x - 4)"]}


def formula_references() -> dict:
    """Both sides against independent solutions, in total variation at the worse of two times.
    The last verdict is on a PDE whose binding rate is 10% too high, with `solver.max_work = 50`.
    """
    tests, found = runpy.run_path(str(ROOT / "tests/references.py")), {}
    for name, transition in _WRONG.items():
        model, exact = tests["reference_model"](name), tests["reference_counts"](name)
        agents, pde = agent.simulate(model), continuum.solve(model)
        rate = scaled(model.scheme.transitions[transition].rate, 1.1)
        changes = {f"transitions.{transition}.rate": rate, "solver.max_work": 50}
        wrong = continuum.solve(model.with_settings(changes))
        counts = tests["agent_counts"](name, agents) / model.run.replicates
        found[name] = {
            "agents": tests["total_variation"](counts, exact).max(),
            "agents_sampling": tests["sampling_variation"](name, model.run.replicates).max(),
            "pde": tests["total_variation"](tests["pde_counts"](name, pde), exact).max(),
            "pde_sampling": tests["sampling_variation"](name).max(),
            "verdicts": [coupling.compare(agents, own).attrs["verdict"] for own in (pde, wrong)],
        }
        print(name, found[name], flush=True)
    return found


def formula_bias() -> dict:
    """The agents' mean against a closed form, for each case of tests/agent/closed_forms.py."""
    sys.path.append(str(ROOT / "tests"))
    found = {}
    for case, quick in runpy.run_path(str(ROOT / "tests/agent/closed_forms.py"))["CASES"].items():
        sample, exact = case(_MORE * quick)
        found[case.__name__] = len(sample), sample.mean() / exact - 1, sem(sample) / abs(exact)
        print(case.__name__, found[case.__name__], flush=True)
    return found


def _agents(model: Model) -> float:
    return timed(lambda: agent.simulate(model, workers=1))


def _ratio(work: str, first: Model, second: Model, target: float) -> None:
    for model in (first, second):
        agent.simulate(model.with_settings({"run.replicates": 1}))
    plain, general = medians(lambda: _agents(first), lambda: _agents(second))
    figures = f"{general / plain:.1f} × ({general:.2f} s, {plain:.2f} s)"
    row(work, f"≤ {target} ×", figures, general <= target * plain)


@one_core()
def formulas() -> None:
    """The agents' time with formulas, over that of the same model without them."""
    cargo = formats.load_model(ROOT / "examples/cargo.toml", {"run.seed": 1})
    ramp = {"distance_to": "nucleus", "um": [0, 5], "factor": [2, 0.5]}
    rate = {"parameters.k": 0.05, "transitions.bind.rate": "k * max(2 - 0.3 * to_nucleus, 0.5)"}
    as_formula = cargo.with_settings(rate)
    _ratio(
        "a rate as a formula, over a profile",
        cargo.with_settings({"transitions.bind.profile": ramp}),
        as_formula,
        2,
    )
    paper = Model().with_settings({"run.seed": 1})
    _ratio("the paper's model on spirals, over rays", paper, paper.with_settings(_SPIRAL), 10)

    with event.install_recorder("numba:compile") as compiled:
        changed = as_formula.with_settings({"parameters.k": 0.07, "run.replicates": 1})
        seconds = _agents(changed)
    figures = f"{len(compiled.buffer) // 2} kernels; {seconds:.2f} s to set up"
    row("compiled again after a parameter has changed", "none", figures, not compiled.buffer)


def real_filaments() -> None:
    """The main job in two real cells, for a minute of two motors on their images' microtubules."""
    tests = runpy.run_path(str(ROOT / "tests/real_microtubules.py"))
    command("run", str(ROOT / "examples/swirl.toml"), "--set", "run.replicates=1")  # compiles
    for number in tests["MTOC"] if tests["IMAGES"].exists() else ():
        with tempfile.TemporaryDirectory() as folder:
            settings = tests["fibroblast"](Path(folder), number)
            seconds, _, output = command("run", str(settings), "--seed", "1")
        verdict = output.rpartition("Verdict: ")[2].split()[0]
        is_met = seconds < 60 and verdict == "agree"
        row(f"cell {number}", "`agree` within 60 s", f"`{verdict}` after {seconds:.0f} s", is_met)
