"""`vesicula knockdown`."""

import argparse
from pathlib import Path

import xarray as xr

from .. import agent, formats, patterns
from ..agent.limits import check_agents
from ..base.errors import InputError
from ..formats.config import with_settings_and_cell
from ..formats.results.netcdf import is_netcdf, write_netcdf
from ..formats.results.staging import reserve, staged
from ..model import Model, model_of
from ..model.profiles import check_formulas
from ..model.seeds import seeded
from ..model.settings import OMEGAS
from ..patterns.knockdown import HYPOTHESES
from ..report.pages.knockdown import knockdown_summary, write_knockdown
from ._options import PAGE, announce, given_settings, print_areas, words

_MAX_CONCENTRATIONS = 6
_KNOCKDOWN_RUNS = 200
_DOSE = "dose"  # in the names of files, where no hypothesis is needed


def _numbers(text: str, what: str) -> list[float]:
    try:
        return [float(word) for word in words(text)]
    except ValueError:
        raise InputError(f"{what} must be numbers with commas between them, not {text!r}") from None


def _side(text: str, base: Model | None) -> tuple[Model | xr.Dataset, str | None]:
    """A model or a result, and the condition after a colon. Four numbers apply to `base`."""
    if not Path(text).exists():
        for colon in (k for k, letter in enumerate(text) if letter == ":"):
            if Path(text[:colon]).is_file():
                return _side(text[:colon], base)[0], text[colon + 1 :]
        if "," in text:
            return _with_omegas(base or Model(), text), None
    model = formats.load_model(text)
    return formats.load(text) if Path(text).is_file() and is_netcdf(Path(text)) else model, None


def _with_omegas(model: Model, text: str) -> Model:
    if model.scheme:
        raise InputError(f"a scheme has no Ω, so give a settings file or a fit, not {text!r:.60}")
    if len(values := _numbers(text, "a set of Ω")) != len(OMEGAS):
        raise InputError(f"a set of Ω is four numbers, Ω1,Ω2,ΩF,Ω5; not {text!r}")
    return model.with_settings({"reduced": dict(zip(OMEGAS, values, strict=True))})


def _genes(options: argparse.Namespace) -> list[xr.Dataset]:
    """The sensitivities to the first gene, and to any second."""
    control, first = _side(options.control, None)
    base = control if isinstance(control, Model) else model_of(control)
    sides = [_side(text, base) for text in (options.perturbed, options.second) if text]
    return [
        patterns.sensitivities(control, own, remaining=options.remaining, conditions=(first, its))
        for own, its in sides
    ]


def _predicted(
    base: Model, genes: list[xr.Dataset], concentrations: list[float], form: str
) -> dict[tuple[str, str], Model]:
    """The model of each case, by its label and the name of its file."""
    doses = {(f"c = {c:g}", str(k)): [(genes[0], c)] for k, c in enumerate(concentrations, 1)}
    if len(genes) > 1:
        doses["both genes at 0", "double"] = [(gene, 0.0) for gene in genes]
    has_omegas = any("of_omega" in gene for gene in genes)
    models = {("control", "control"): base}
    for hypothesis in HYPOTHESES if has_omegas else HYPOTHESES[:1]:
        for (label, slot), own in doses.items():
            model = patterns.knocked_down(base, *own, hypothesis=hypothesis, form=form)
            try:
                check_formulas(model)
                check_agents(model)
            except InputError as error:
                raise InputError(f"in the case {label}, {error}") from None
            named = f"{hypothesis}, {label}", f"{hypothesis}_{slot}"
            models[named if has_omegas else (label, f"{_DOSE}_{slot}")] = model
    return models


def knockdown(options: argparse.Namespace) -> int:
    """Work out the rates' sensitivities to a gene, and predict patterns at other doses."""
    cases_of_one = (*range(1, _MAX_CONCENTRATIONS + 1), "double")
    slots = [f"{kind}_{k}" for kind in (*HYPOTHESES, _DOSE) for k in cases_of_one]
    files = [f"patterns/{slot}.nc" for slot in ("control", *slots)]
    names = ("kappa.csv", "rates.csv", "patterns/", *files, *PAGE)
    reserve(options.out, names, force=options.force)
    concentrations = list(dict.fromkeys(_numbers(options.concentration, "--concentration")))
    if not 1 <= len(concentrations) <= _MAX_CONCENTRATIONS:
        raise InputError(f"--concentration takes 1 to {_MAX_CONCENTRATIONS} values")
    genes = _genes(options)
    base = model_of(genes[0]).with_settings({"run.replicates": _KNOCKDOWN_RUNS})
    base = seeded(with_settings_and_cell(base, given_settings(options)))
    base = base.with_settings({"run.times": base.run.times[-1]})
    models = _predicted(base, genes, concentrations, options.form)
    runs = {key: agent.simulate(m, progress=not options.quiet) for key, m in models.items()}
    cases = {label: agents for (label, _), agents in runs.items()}
    with staged(options.out, names, force=options.force) as folder:
        (folder / "patterns").mkdir()
        for (_, slot), agents in runs.items():
            write_netcdf(agents, folder / f"patterns/{slot}.nc")
        write_knockdown(genes, cases, options.form, max(concentrations), folder)
    print_areas([base.cell])
    announce(options, knockdown_summary(genes, cases))
    return 0
