"""Refuse, before any work, a solve that its engine cannot do or that would take too much memory."""

import numpy as np

from ..base.errors import InputError
from ..base.limits import require_memory
from ..model import Model
from ..model.kinetics import kinetics_of
from ..model.meshes import Resolution, estimate_elements, ring_spacing
from ..model.profiles import check_scheme_fits
from .fusion.balance import HISTORY
from .fusion.patches import estimate_pairs
from .fusion.size_classes import SizeClasses, steady_sizes

_FIPY_MEMORY = 5  # times the fast engine's, as measured for the paper's model in the round cell


def require_fast_engine(model: Model, subject: str) -> None:
    """Refuse what the FiPy engine does not do."""
    if model.solver.engine != "fast":
        raise InputError(
            f'solver.engine = "fipy" takes time steps with the mean field, and {subject} needs '
            'solver.engine = "fast"'
        )


def check_continuum(
    model: Model,
    *,
    steady: bool = False,
    elements: float | None = None,
    resolution: Resolution | None = None,
) -> None:
    """Refuse, before any work, a solve that does not fit in memory.

    `elements` is the size of its mesh, which by default is estimated. `resolution` gives its size
    classes and patches.
    """
    check_scheme_fits(model)
    if steady or model.fusion.follows_pairs:
        require_fast_engine(model, "a steady state" if steady else 'fusion.closure = "pair"')
    elements = elements or estimate_elements(model)
    times, kinetics = len(model.run.times), kinetics_of(model)
    modes, resolution = len(kinetics.modes) / 6, resolution or Resolution()  # times the paper's
    if steady:
        model, times = steady_sizes(model), 1
    # Bytes, fitted to measured peaks: the factors, and then the fields.
    fill = modes**1.5 * np.count_nonzero(kinetics.diffusion) ** 0.5
    factors = max(16_000 * fill * max(elements / 20_000, 1) ** 0.3, 3000 + 8000 * modes)
    factors *= _FIPY_MEMORY if model.solver.engine == "fipy" else 1
    needed = elements * (factors + 400 * modes * times)
    classes = len(SizeClasses(model, 0.5**resolution.sizes)) if model.fusion.active else 0
    if classes:
        needed = 2 * needed + modes * elements * classes * (300 + 150 * times)
    if classes and steady:  # more factors, and the sweeps to extrapolate from
        needed = 2 * needed + 6 * modes * elements * classes * 8 * HISTORY
    if model.fusion.affinity > 0:
        area = model.cell.cytosol.area
        each = 50 + model.fusion.follows_pairs * 150 * int(kinetics.fuses.sum()) ** 2
        width = ring_spacing(model) * 0.5**resolution.patches
        needed += each * estimate_pairs(area, width, model.fusion.radius)
    require_memory(
        needed,
        f"a mesh of about {elements:,.0f} elements at {times:,} times",
        "raise mesh.size, thin the outline with cell.simplify, or ask for fewer run.times",
    )
