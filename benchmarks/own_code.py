"""Our own modules beside the libraries that could do their work."""

import tempfile
import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from timing import CELL, medians, one_core, row, timed

from vesicula import agent, continuum, coupling, formats, report
from vesicula.continuum.solvers._factors import Factors
from vesicula.continuum.solvers.ordering import dissection_order
from vesicula.continuum.system import System
from vesicula.model.meshes import nested_meshes


def _gain(work: str, theirs: Callable[[], object], ours: Callable[[], object]) -> None:
    slow, fast = medians(*(lambda f=f: timed(f, time.perf_counter) for f in (theirs, ours)))
    row(work, "", f"{slow / fast:.1f} ×", None)


def own() -> None:
    """How many times as fast our own modules are, in the real cell.

    The first round compiles, and the median leaves it out.
    """
    model = formats.load_model(settings={"cell": CELL, "run.seed": 1})
    system = System(model, nested_meshes(model)[0])
    matrix = sp.eye_array(system.unknowns.size, format="csr") - system.operator(0).matrix
    elements = system.unknowns.element_of_site[system.unknowns.site]

    def superlu() -> object:
        options = {"SymmetricMode": True}
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)

    def factors() -> Factors:
        return Factors(matrix, dissection_order(system.mesh, elements, matrix))

    with one_core():
        _gain("ordering and factorising, beside SuperLU", superlu, factors)
        theirs, ours = superlu(), factors()
        for work, sizes in (("one solve", ()), ("a solve for 40 size classes", (40,))):
            b = np.random.default_rng(1).random((matrix.shape[0], *sizes))
            _gain(work, lambda b=b: theirs.solve(b), lambda b=b: ours.solve(b))

    sides = agent.simulate(model), continuum.solve(model)
    comparison = coupling.compare(*sides)

    def write() -> None:
        with tempfile.TemporaryDirectory() as folder:
            report.write(*sides, comparison, folder)

    _gain("the report, beside one figure after the other", one_core()(write), write)
