"""What a linear term of eq. 7 is, and what it is given to work with."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import fipy
import numpy as np
import scipy.sparse as sp

from ...geometry.mesh import Mesh
from ...model import Model, Profile
from ...model.formulas.expression import Expression
from ...model.kinetics import kinetics_of
from ...model.motion import motion_of
from ..solvers.operator import Flow
from ._profile_means import ProfileMeans
from ._sites import Unknowns
from .faces import PolarFaces


class Moment(NamedTuple):
    """An epoch, and the time in s and the size that formulas are to see, if they need them."""

    epoch: int
    time: float = math.nan
    size: float = math.nan


class Landing(NamedTuple):
    """Vesicles leave each `source` unknown at a `rate` in 1/s, to land anywhere on a wall."""

    mode: int
    source: np.ndarray
    rate: np.ndarray


class Supply(NamedTuple):
    """New vesicles a second, for every unknown."""

    rate: np.ndarray


Part = Flow | Landing | Supply
Densities = Mapping[int, fipy.CellVariable]  # in the cytosol, by mode


class Space:
    """A model on one mesh: its unknowns, and the geometry that all terms share."""

    def __init__(self, model: Model, mesh: Mesh) -> None:
        self.model, self.mesh = model, mesh
        self.kinetics, self.motion = kinetics_of(model), motion_of(model)
        self.unknowns = Unknowns(self.kinetics, self.motion, mesh)
        self.profiles, self.faces = ProfileMeans(mesh), PolarFaces(mesh)

    def placed(self, mode: int, profile: Profile | None = None) -> np.ndarray:
        """Return one new vesicle of this mode, spread over the unknowns."""
        shares = self.profiles.placing(self.kinetics.on[mode], profile)
        site = np.flatnonzero(shares)
        return np.bincount(self.unknowns.number[mode, site], shares[site], self.unknowns.size)

    def in_cytosol(self, matrix: sp.csr_array, factors: np.ndarray) -> Iterator[Flow]:
        """Yield a matrix from densities to vesicles a second, times each mode's factor."""
        entries = matrix.tocoo()
        for mode in np.flatnonzero(factors):
            number, rates = self.unknowns.number[mode], factors[mode] * entries.data
            yield Flow(
                number[entries.row], number[entries.col], rates / self.mesh.areas[entries.col]
            )


class Term:
    """One term of the equations. It needs only `parts`, and then works in both engines."""

    name: str

    def __init__(self, space: Space) -> None:
        self.space = space

    def parts(self, moment: Moment) -> Iterable[Part]:
        """Return all that the term does, at one moment."""
        raise NotImplementedError

    def formulas(self) -> Iterable[Expression]:
        """Return those that it reads. It is assembled anew only if they use the time or size."""
        return ()

    def fipy_terms(self, moment: Moment, n: Densities) -> Iterable[tuple[int, Any]]:
        """Return what FiPy's own terms can say of it, each with the mode whose density changes."""
        return ()

    def parts_beyond_fipy(self, moment: Moment) -> Iterable[Part]:
        """Return what `fipy_terms` leaves out."""
        return self.parts(moment)
