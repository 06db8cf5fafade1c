"""Compare vesicles with the PDE, and give the verdict."""

import xarray as xr

from ..base.threads import Workers
from ..geometry.placing import MARGIN
from ..model import Model
from .verdict.judging import judge


def compare(
    agents: xr.Dataset | Model,
    continuum: xr.Dataset,
    *,
    level: float | None = None,
    tolerance: float | None = None,
    visible: str = "all",
    margin: float = MARGIN,
    workers: Workers = None,
    progress: bool = False,
) -> xr.Dataset:
    """Judge whether an ensemble and a PDE solution agree, at the times that they share.

    The data are judged as they are, as shares of the initial count, even if the two sides'
    settings differ. If they disagree and fusion is on, a second ensemble is simulated to see
    whether the PDE's closure is the cause. For the pair closure, that takes a second solve too.
    Before a `disagree`, the PDE is solved again with shorter steps, from the result's own settings.

    Parameters
    ----------
    agents
        A result of `agent.simulate`. Or a model, whose ensemble is then counted as it is
        simulated, and so can be of any size. Or a table from `formats.load_vesicles`, with or
        without states, of which only shares are compared. Or another simulator's particles from
        `formats.load_simulation`, which are judged as agents are; after a "disagree", the single
        rate that would explain it best is searched for.
    continuum
        A result of `continuum.solve` or `continuum.steady_state`.
    level
        The chance of a false `disagree`, for the verdict as a whole. By default it is the
        setting `comparison.level`.
    tolerance
        The widest error budget that counts as agreement, as a share of the vesicles. By default
        it is the setting `comparison.tolerance`.
    visible
        For a table: "all", or "internal" if it lacks the vesicles on the membrane.
    margin
        For a table or another simulator: vesicles within this many µm of the cytosol move onto its
        wall, and the others outside it are left out.
    workers
        For any agents that are simulated here: a number of threads, or an executor.
    progress
        Whether to show progress bars on standard error.

    Returns
    -------
    xarray.Dataset
        Both sides' counts with their errors, the error budget and every test's p-value. Its
        attribute `verdict` is "agree", "inconclusive", "disagree" or "closure-gap". `findings`
        holds the grounds as JSON, and `explanation` holds them in words. `differences` lists the
        settings in which the two sides differ.

    Examples
    --------
    >>> from vesicula import agent, continuum, coupling, formats
    >>> run = {"times": 60, "replicates": 200, "seed": 1}
    >>> model = formats.load_model("baseline", {"run": run, "mesh.size": 1})
    >>> coupling.compare(agent.simulate(model), continuum.solve(model)).attrs["verdict"]
    'agree'
    """
    return judge(
        agents,
        continuum,
        level=level,
        tolerance=tolerance,
        visible=visible,
        margin=margin,
        workers=workers,
        progress=progress,
    )[0]
