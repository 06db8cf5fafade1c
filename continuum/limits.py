"""Refuse, before any work, a solve that would take too much memory."""

import numpy as np

from ..base.limits import require_memory
from ..model import Model
from ..model.kinetics import kinetics_of
from ..model.meshes import estimate_elements, ring_spacing
from ..model.profiles import check_scheme_fits
from ._balance import HISTORY
from ._patches import estimate_pairs
from .size_classes import SizeClasses, steady_sizes


def check_continuum(model: Model, *, steady: bool = False, elements: float | None = None) -> None:
    """Refuse, before any work, a solve that does not fit in memory.

    `elements` is the size of its mesh, which by default is estimated.
    """
    check_scheme_fits(model)
    elements = elements or estimate_elements(model)
    times, kinetics = len(model.run.times), kinetics_of(model)
    modes = max(len(kinetics.modes) / 6, 1)  # times the paper's
    if steady:
        model, times = steady_sizes(model), 1
    # Bytes, fitted to measured peaks: the factors, and then the fields.
    fill = modes**1.5 * max(int(np.count_nonzero(kinetics.diffusion)), 1) ** 0.5
    needed = elements * (16_000 * fill * max(elements / 20_000, 1) ** 0.3 + 400 * modes * times)
    if model.fusion.active:
        needed = 2 * needed + modes * elements * len(SizeClasses(model)) * (300 + 150 * times)
    if model.fusion.active and steady:  # more factors, and the sweeps to extrapolate from
        needed = 2 * needed + 6 * modes * elements * len(SizeClasses(model)) * 8 * HISTORY
    if model.fusion.affinity > 0:
        area = model.cell.cytosol.area
        each = 50 + model.fusion.follows_pairs * 150 * int(kinetics.fuses.sum()) ** 2
        needed += each * estimate_pairs(area, ring_spacing(model), model.fusion.radius)
    require_memory(
        needed,
        f"a mesh of about {elements:,.0f} elements at {times:,} times",
        "raise mesh.size, thin the outline with cell.simplify, or ask for fewer run.times",
    )
