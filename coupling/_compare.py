"""Compare vesicles with the PDE, in one pass: read, bin, test, decide, describe."""

import xarray as xr

from ..base.threads import Workers
from ..geometry.placing import MARGIN
from ..model import Model
from ._binning import Binning
from ._closure import second_ensembles
from ._description import describe
from ._our_agents import as_our_agents
from ._reading import in_order_of, read
from ._tests import run_tests
from ._verdict import decide, with_cause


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

    Parameters
    ----------
    agents
        A result of `agent.simulate`. Or a model, whose ensemble is then counted as it is
        simulated, and so can be of any size. Or a table from `formats.load_vesicles`, with or
        without states, of which only shares are compared. Or another simulator's particles from
        `formats.load_simulation`, which are judged as agents are; after a "disagree", the single
        rate that would explain it best is searched for.
    continuum
        A result of `continuum.solve`.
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
    observed = read(agents, continuum, {"level": level, "tolerance": tolerance}, visible, margin)
    continuum = in_order_of(observed.model, continuum)
    binning = Binning(continuum, workers, progress)
    evidence = binning.evidence(observed)
    tests = run_tests(evidence, observed.model.comparison.level)
    crowded = second_ensembles(observed, tests, binning)
    verdict = decide(observed.model, tests, crowded, binning.bins)
    if observed.simulated and verdict.departure:
        verdict = as_our_agents(observed.simulated, tests, binning) or with_cause(
            verdict, observed.simulated, tests, binning
        )
    return describe(verdict, observed, tests, crowded, binning.bins, continuum)
