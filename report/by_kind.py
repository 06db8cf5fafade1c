"""Each kind of result with its summary and its figures."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from ..base.errors import InputError
from ..base.names import listed
from ..model import model_of
from ..patterns.fitting.result import side_of
from . import _short_summaries as short
from .drawing.choosing import holds_a_model, kind_of, what_it_is
from .figures import fits, interactions, paper
from .figures.closure import plot_closure
from .figures.density import plot_density
from .figures.diagram import plot_scheme
from .figures.features import plot_distributions, plot_features
from .figures.in_the_cell import has_shapes, plot_formulas
from .figures.knockdown import plot_factors
from .figures.kymograph import plot_kymograph
from .figures.n4 import study
from .figures.of_a_comparison import Plots, plots_of
from .figures.passage import has_maps, may_miss, plot_passage, plot_passage_maps
from .figures.snapshots import plot_snapshots
from .figures.sweep import plot_sweep
from .pages.features import features_summary
from .pages.fit import fit_comparison_summary, fit_summary
from .pages.knockdown import sensitivities_summary
from .pages.motion import motion_summary
from .pages.n4 import n4_summary, scan_summary
from .pages.n4_fit import n4_fit_summary
from .pages.paper import reproduction_summary
from .pages.passage import passage_summary
from .summaries import comparison_summary, sweep_summary, totals_summary


def summary(comparison: xr.Dataset) -> str:
    """Sum up a result as text, as the command line prints it.

    Parameters
    ----------
    comparison
        A result of `run` or `compare`, or of any other kind. One of `simulate` or `solve` gives its
        totals by state, and one of a study or a fit its own tables.

    Returns
    -------
    str
        For a comparison: the cell and the ensemble, tables of N₄ or of a scheme's states, of sizes
        and of fields where they apply, the error budget and the explanation. The last line is the
        verdict.

    Examples
    --------
    >>> from vesicula import agent, continuum, coupling, formats, report
    >>> model = formats.load_model("baseline", {"run": {"times": 60, "seed": 1}, "mesh.size": 1})
    >>> comparison = coupling.compare(agent.simulate(model), continuum.solve(model))
    >>> report.summary(comparison).splitlines()[-1]
    'Verdict: agree'
    """
    if (kind := kind_of(comparison)) not in _SHOWN:
        raise InputError(f"summary takes a result, but {what_it_is(comparison)}")
    return _SHOWN[kind].summary(comparison)


def plot(result: xr.Dataset, name: str | None, options: dict[str, Any]) -> Figure:
    """Draw a result's figure of this name, or else its usual one."""
    plots = _SHOWN[kind].plots(result) if (kind := kind_of(result)) in _SHOWN else {}
    if name is None and not plots:
        raise InputError(f"there is no plot to draw: {what_it_is(result)}")
    if name is not None and holds_a_model(result):
        plots |= {"scheme": plot_scheme} | _if(has_shapes(model_of(result)), formulas=plot_formulas)
    if name is not None and name not in plots:
        raise InputError(f"this result has the figures {listed([*plots])}, and not {name!r:.30}")
    return plots[name or next(iter(plots))](result, **options)


def _if(applies: bool, **plots: Callable[..., Figure]) -> Plots:
    return plots if applies else {}


def _of_a_pde(result: xr.Dataset) -> Plots:
    fields = partial(interactions.plot_fields, agents=xr.Dataset())
    return {"density": plot_density} | _if("field_value" in result, fields=fields)


def _of_a_comparison(result: xr.Dataset) -> Plots:
    """A result of `run` holds its two sides, and so has their figures too."""
    plots = plots_of(result)
    if "agents" in result.encoding:
        agents, pde = result.encoding["agents"], result.encoding["continuum"]
        plots["snapshots"] = lambda _, **options: plot_snapshots(agents, **options)
        plots["density"] = lambda _, **options: plot_density(pde, **options)
        if "field_value" in pde:
            plots["fields"] = lambda _, **place: interactions.plot_fields(pde, agents, **place)
    return plots


def _of_a_passage(result: xr.Dataset) -> Plots:
    names = ["mean_time", *["chance"] * may_miss(result)] if has_maps(result) else []
    by_place: Plots = {name: partial(plot_passage_maps, name=f"{name}_map") for name in names}
    return {"survival": plot_passage, **by_place}


def _plot_fitted_features(fit: xr.Dataset, **place: Any) -> Figure:
    sides = {side: side_of(fit, side) for side in ("measured", "simulated")}
    return plot_distributions(sides, **place)


def _always(**plots: Callable[..., Figure]) -> Callable[[xr.Dataset], Plots]:
    return lambda _: {**plots}


class _Shown(NamedTuple):
    summary: Callable[[xr.Dataset], str]
    plots: Callable[[xr.Dataset], Plots] = _always()  # the usual one is first


_OF_N4: Plots = {"n4": study.plot_n4, "sensitivity": study.plot_sensitivities}
_OF_RULES: Plots = {"four_ways": study.plot_four_ways, "fluctuations": study.plot_fluctuations}
_SHOWN: dict[str | None, _Shown] = {
    "agents": _Shown(totals_summary, _always(snapshots=plot_snapshots)),
    "continuum": _Shown(totals_summary, _of_a_pde),
    "comparison": _Shown(comparison_summary, _of_a_comparison),
    "tracks": _Shown(short.of_tracks, _always(kymograph=plot_kymograph)),
    "passage": _Shown(passage_summary, _of_a_passage),
    "closure": _Shown(short.of_a_closure_study, _always(closure=plot_closure)),
    "features": _Shown(
        lambda found: features_summary({"patterns": found}, None), _always(features=plot_features)
    ),
    "n4": _Shown(n4_summary, _always(**_OF_N4, **_OF_RULES, fusion=study.plot_fusion)),
    "n4_scheme": _Shown(n4_summary, _always(**_OF_N4)),
    "n4_scan": _Shown(scan_summary, _always(scan=study.plot_n4)),
    "n4_fit": _Shown(n4_fit_summary, _always(fit=study.plot_n4)),
    "fit": _Shown(
        fit_summary, _always(profiles=fits.plot_profiles, features=_plot_fitted_features)
    ),
    "fit_comparison": _Shown(fit_comparison_summary, _always(left_out=fits.plot_left_out)),
    "sensitivities": _Shown(sensitivities_summary, _always(rates=plot_factors)),
    "reproduction": _Shown(
        reproduction_summary, _always(table=paper.plot_size_table, claims=paper.plot_claims)
    ),
    "sweep": _Shown(sweep_summary, _always(counts=plot_sweep)),
    "motion": _Shown(motion_summary),
    "divergence": _Shown(short.of_a_divergence),
    "vesicles": _Shown(short.of_a_table),
    "simulation": _Shown(short.of_another_simulator),
}
