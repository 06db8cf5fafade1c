"""A paragraph of methods for a paper, from what a run has recorded."""

import json

import xarray as xr

from ..base.names import printable
from ..base.rounding import to_digits
from ..coupling.verdict.findings import Verdict, verdict_of
from ..geometry.regions import REGION_SIZE
from ..model import Model, model_of
from ..model.kinetics import are_independent, kinetics_of
from ..model.origin import Origin
from .drawing.choosing import require_kind
from .summaries import cautions_of, shortfall_of

_LIBRARIES = {"numpy": "NumPy", "scipy": "SciPy", "numba": "Numba", "fipy": "FiPy"}


def methods(comparison: xr.Dataset, continuum: xr.Dataset | None = None) -> str:
    """Write a paragraph of methods to paste into a paper, with this run's own figures.

    Parameters
    ----------
    comparison
        A result of `run` or `compare`.
    continuum
        The PDE's result that was compared, so that the text can give its mesh. A result of `run`
        brings its own.

    Returns
    -------
    str
        The versions, the model and the cell, how each side was computed, the seed, the errors and
        the verdict, as one line of text.

    Examples
    --------
    >>> import vesicula
    >>> result = vesicula.run("baseline", {"run": {"times": 60, "seed": 1}, "mesh.size": 1})
    >>> "the seed 1" in vesicula.report.methods(result)
    True
    """
    require_kind(comparison, "methods", "comparison")
    if continuum is not None:
        require_kind(continuum, "methods' second argument", "continuum")
    continuum = comparison.encoding.get("continuum", continuum)
    found, versions = verdict_of(comparison), json.loads(comparison.attrs["versions"])
    libraries = ", ".join(f"{name} {versions[key]}" for key, name in _LIBRARIES.items())
    sentences = [
        f"We used vesicula {versions['vesicula']} (Python {versions['python']}, {libraries}).",
        _of_the_model(model_of(comparison)),
        *_of_the_vesicles(
            comparison, continuum is not None and Origin.of(continuum).generation > 0
        ),
        *_of_the_pde(comparison, continuum),
        *_of_the_verdict(comparison, found),
        *(printable(text).rstrip(".") + "." for text in shortfall_of(comparison)),
        *map(printable, cautions_of(comparison)),
    ]
    return " ".join(sentences)


def _counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def _percent(share: float) -> str:
    return f"{to_digits(100 * share, 2):g}%"


def _of_the_model(model: Model) -> str:
    kinetics = kinetics_of(model)
    what = "The model was that of Birbaumer and Schweitzer (2011)"
    if model.scheme:
        acting = {jump.name for jump in (*kinetics.jumps, *kinetics.sources)}
        what = f"The model had {_counted(len(model.scheme.states), 'state')} and "
        what += _counted(len(acting), "transition")
    more = {"fusion": model.fusion.fuses, "fission": model.fusion.fission > 0}
    more["interactions between vesicles"] = kinetics.interacts
    has = " and ".join(name for name, acts in more.items() if acts)
    area = f"{model.cell.cytosol.area:.1f} µm²"
    return f"{what}{f', with {has}' * bool(has)}, in a flat cell with {area} of cytosol."


def _of_the_vesicles(comparison: xr.Dataset, goes_on: bool) -> list[str]:
    model, cells = model_of(comparison), int(comparison.attrs["replicates"])
    if "table" in comparison.attrs:
        scaled = " Only shares were compared, and not the number of vesicles."
        return [
            f"The vesicles' places were read from {printable(comparison.attrs['table'])}."
            + scaled * (comparison.attrs.get("compared") == "shares")
        ]
    start = f" with {_counted(model.vesicles.count, 'vesicle')} each at time 0" * (not goes_on)
    how = "Waiting times between transitions were drawn exactly."
    if model.run.engine == "fixed-step":
        how = f"Vesicles moved and changed their states in steps of {model.run.time_step:g} s."
    elif any(felt.kind != "count" for felt in kinetics_of(model).interactions.felt):
        how = "Transitions were drawn in continuous time. Local densities and fields acted in "
        how += "adaptive steps, by Strang's splitting."
    return [
        f"We simulated {_counted(cells, 'independent cell')}{start}, as stochastic agents from "
        f"the seed {model.run.seed}.",
        f"{how} The agents' error bars are one standard error.",
    ]


def _of_the_pde(comparison: xr.Dataset, continuum: xr.Dataset | None) -> list[str]:
    model = model_of(comparison)
    mesh = "" if continuum is None else f" on {continuum.sizes['element']:,} elements"
    is_steady = continuum is not None and not continuum["time"].values[-1] < float("inf")
    steps = " for their steady state" if is_steady else ", with time steps of second order"
    sentences = [
        "The corresponding reaction–diffusion–drift equations were solved by finite volumes "
        f"(from FiPy's terms){mesh}{steps * (continuum is not None)}."
    ]
    if continuum is not None and Origin.of(continuum).generation:
        sentences.append("They began from the end of an earlier run.")
    if not are_independent(model):
        has_pairs = comparison.attrs.get("pde_closure") == "pair"
        closure = "a pair closure" if has_pairs else "the mean-field closure"
        sentences.append(f"They used {closure}, whose error is not in their error bars.")
    if comparison.attrs.get("compared") != "shares":
        worst = float(comparison["pde_count_error"].max())
        sentences.append(
            "Their discretisation error, estimated from coarser solutions, was at most "
            f"{to_digits(worst, 2):g} vesicles in any state's total."
        )
    return sentences


def _of_the_verdict(comparison: xr.Dataset, found: Verdict) -> list[str]:
    at = comparison.sel(time=found.deciding_time)
    level = model_of(comparison).comparison.level
    sentences = [
        "Both sides were counted by state, in the whole cell, in bands 1 µm wide and in squares of "
        f"{REGION_SIZE:g} µm, and tested at a level of {level:g} with Bonferroni's correction.",
        f"At {found.deciding_time:g} s they differed by {_percent(float(at['difference']))} in "
        f"total variation, where sampling alone would give {_percent(float(at['sampling']))} and "
        f"the discretisation error was {_percent(float(at['discretisation']))}.",
    ]
    if found.differences:
        sentences.append(f"Their settings differed ({printable('; '.join(found.differences))}).")
    p = "p < 10⁻¹⁵" if found.p_value < 1e-15 else f"p = {found.p_value:.2g}"
    is_gone = found.crowding is not None and found.crowding.vanishes
    crowd = "showed no such difference" if is_gone else "lay closer to the equations"
    outcome = {
        "agree": f"The two agreed ({p}, corrected).",
        "disagree": f"The two disagreed ({p}, corrected).",
        "inconclusive": "The comparison was inconclusive.",
        "closure-gap": f"They differed by more than these errors ({p}, corrected). An ensemble "
        f"with ten times the vesicles at a tenth of the strength {crowd}, which points to the "
        "equations' closure as the cause.",
    }
    return [*sentences, outcome[found.verdict]]
