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
from ..model import Model
from ..model.scheme.short_form import require_short_form
from ..model.seeds import seeded
from ..model.settings import OMEGAS
from ..patterns.knockdown import HYPOTHESES
from ..report.pages.knockdown import knockdown_summary, write_knockdown
from ._options import PAGE, announce, given_settings, print_areas, words

_MAX_CONCENTRATIONS = 6
_KNOCKDOWN_RUNS = 200


def _numbers(text: str, what: str) -> list[float]:
    try:
        return [float(word) for word in words(text)]
    except ValueError:
        raise InputError(f"{what} must be numbers with commas between them, not {text!r}") from None


def _omega_set(text: str, base: Model | None) -> tuple[Model, Model | xr.Dataset]:
    """Its model, and what to take its Ω from. Four numbers apply to `base`."""
    if "," in text and not Path(text).exists():
        if len(values := _numbers(text, "a set of Ω")) != len(OMEGAS):
            raise InputError(f"a set of Ω is four numbers, Ω1,Ω2,ΩF,Ω5; not {text!r}")
        model = (base or Model()).with_settings({"reduced": dict(zip(OMEGAS, values, strict=True))})
        return model, model
    model = formats.load_model(text)
    require_short_form(model, "a knock-down")
    return model, formats.load(text) if Path(text).is_file() and is_netcdf(Path(text)) else model


def knockdown(options: argparse.Namespace) -> int:
    """Work out the rates' sensitivities to a gene, and predict patterns at other doses."""
    slots = [f"{h}_{k}" for h in HYPOTHESES for k in (*range(1, _MAX_CONCENTRATIONS + 1), "double")]
    files = [f"patterns/{slot}.nc" for slot in ("control", *slots)]
    names = ("kappa.csv", "rates.csv", "patterns/", *files, *PAGE)
    reserve(options.out, names, force=options.force)
    concentrations = list(dict.fromkeys(_numbers(options.concentration, "--concentration")))
    if not 1 <= len(concentrations) <= _MAX_CONCENTRATIONS:
        raise InputError(f"--concentration takes 1 to {_MAX_CONCENTRATIONS} values")
    base, control = _omega_set(options.control, None)
    others = [_omega_set(text, base)[1] for text in (options.perturbed, options.second) if text]
    genes = [patterns.sensitivities(control, own, remaining=options.remaining) for own in others]

    base = base.with_settings({"run.replicates": _KNOCKDOWN_RUNS})
    base = seeded(with_settings_and_cell(base, given_settings(options)))
    base = base.with_settings({"run.times": base.run.times[-1]})
    models = {("control", "control"): base}
    for hypothesis in HYPOTHESES:
        doses = {(f"c = {c:g}", str(k)): [(genes[0], c)] for k, c in enumerate(concentrations, 1)}
        if len(genes) > 1:
            doses["both genes at 0", "double"] = [(gene, 0.0) for gene in genes]
        for (label, slot), own in doses.items():
            model = patterns.knocked_down(base, *own, hypothesis=hypothesis, form=options.form)
            check_agents(model)
            models[f"{hypothesis}, {label}", f"{hypothesis}_{slot}"] = model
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
