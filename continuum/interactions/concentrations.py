"""The equations of `[fields]`: ∂c/∂t = ∇·(D∇c) + change, with no flux through the walls."""

import math

import numpy as np
import scipy.sparse as sp

from ...model.interactions import FieldLaw
from ..solvers.implicit import LowRankSolve
from ..solvers.ordering import dissection_order
from ..solvers.stepping import STEPS_A_FACTORISATION
from ..terms.diffusion import Diffusion
from ..terms.term import Moment, Space

_STALE = 0.1  # of a diagonal: what it may have changed by before it is factorised again


class Concentration:
    """One field, as its mean over each element. It diffuses by the vesicles' own scheme."""

    def __init__(self, space: Space, law: FieldLaw) -> None:
        self._space, self.law, self.work = space, law, 0.0
        flux = Diffusion(space).matrix_for(space.uneven.plain(law.diffusion))
        self.diffusion = sp.csr_array(sp.diags_array(1 / space.mesh.areas) @ flux)  # in 1/s
        self._order = dissection_order(space.mesh, np.arange(len(space.mesh)), self.diffusion)
        self._tau, self._diagonal = math.nan, np.ones(len(space.mesh))

    def start(self) -> np.ndarray:
        """Return its values at t = 0."""
        return self._space.means.over(self._space.means.elements, self.law.start, Moment(0))

    def change(self, moment: Moment) -> np.ndarray:
        """Return its `change` a second."""
        return self._space.means.over(self._space.means.elements, self.law.change, moment)

    def decay(self, moment: Moment) -> np.ndarray:
        """Return the rate in 1/s at which `change` undoes a rise of the field, if it does."""
        means, count = self._space.means, len(self._space.mesh)
        formula = means.at(self.law.change, moment)
        if self.law.felt not in formula.felt or moment.felt is None:
            return np.zeros(count)
        return (-means.felt.derivative(formula, moment.felt, self.law.felt)[:count]).clip(0)

    def improved(
        self, guess: np.ndarray, known: np.ndarray, tau: float, moment: Moment
    ) -> np.ndarray:
        """Take one step of Newton's method toward c − τ·∂c/∂t = `known`. The guess is felt."""
        diagonal = 1 + tau * self.decay(moment)
        if tau != self._tau or np.abs(diagonal / self._diagonal - 1).max() > _STALE:
            matrix, none = (
                sp.diags_array(diagonal) - tau * self.diffusion,
                np.empty((0, len(guess))),
            )
            self._solve = LowRankSolve(sp.csr_array(matrix), self._order, none, none)
            self._tau, self._diagonal = tau, diagonal
            self.work += STEPS_A_FACTORISATION * len(guess)
        self.work += len(guess)
        # Diffusion is summed without the mean, whose rounding a long step would magnify.
        rate = self.diffusion @ (guess - guess.mean()) + self.change(moment)
        return guess + self._solve(known - guess + tau * rate)
