"""Diffusion and radial drift inside the cytosol, as FiPy terms and as their matrices.

FiPy's terms couple the two elements at a face. Two corrections reach further: one for faces
that are not square to the line between their elements, and one that raises the order of the
drift. Every matrix here takes densities and gives vesicles a second.
"""

import fipy
import numpy as np
import scipy.sparse as sp
from fipy.meshes.mesh2D import Mesh2D
from fipy.solvers.scipy import LinearLUSolver

from ...geometry.mesh import FIRST_RAY, INNER_CHORD, NEXT_RAY, OUTER_CHORD, Mesh

_NEGLIGIBLE_SKEW = 0.02  # of an element's radial length


class Transport:
    """The transport operators on one mesh, for a diffusion coefficient and a speed of 1."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.fipy_mesh = to_fipy(mesh)
        inner, outer = mesh.chord_radii.T
        self._middle, self._length = (inner + outer) / 2, outer - inner
        self._neighbour = {1: mesh.neighbour(OUTER_CHORD), -1: mesh.neighbour(INNER_CHORD)}
        faces = mesh.faces
        self._on_ray = np.isin(faces.side, (FIRST_RAY, NEXT_RAY))
        ends = mesh.radii[faces.owner[:, None], (faces.side[:, None] + (0, 1)) % 4]
        self._face_radius, self._face_rise = ends.mean(axis=1), np.abs(ends[:, 1] - ends[:, 0])
        # What a chord offers to radial motion: its width across the wedge.
        chord = mesh.chord_radii[faces.owner, (faces.side == OUTER_CHORD).astype(int)]
        self._face_width = np.where(self._on_ray, 0, mesh.girth(chord) * mesh.opening[faces.owner])
        self._conductance = self._conductances()

    def _conductances(self) -> np.ndarray:
        """Face size over centre distance, both measured along the polar axes."""
        faces, opening = self.mesh.faces, self.mesh.opening
        inside = faces.other >= 0
        i, j = faces.owner[inside], faces.other[inside]
        on_ray = self._on_ray[inside]
        size = np.where(on_ray, self._face_rise[inside], self._face_width[inside])
        across = self.mesh.girth(self._face_radius[inside]) * (opening[i] + opening[j]) / 2
        conductance = np.zeros(len(inside))
        conductance[inside] = size / np.where(
            on_ray, across, (self._length[i] + self._length[j]) / 2
        )
        return conductance

    def diffusion_term(self, var: fipy.CellVariable, diffusion: float) -> fipy.DiffusionTerm:
        """Build the diffusion term D∇²n, with polar distances in place of FiPy's straight ones."""
        geometry = np.asarray(self.fipy_mesh._cellDistances / self.fipy_mesh._faceAreas)
        coefficient = diffusion * self._conductance * geometry
        return fipy.DiffusionTerm(fipy.FaceVariable(self.fipy_mesh, value=coefficient), var=var)

    def drift_term(self, var: fipy.CellVariable, speed: float) -> fipy.UpwindConvectionTerm:
        """Build the drift term ∇·(v r̂ n), with no flux through the faces that lie on rays."""
        outward = np.where(self.mesh.faces.side == OUTER_CHORD, 1, -1)
        flow = speed * outward * self._face_width / np.asarray(self.fipy_mesh._faceAreas)
        velocity = fipy.FaceVariable(
            self.fipy_mesh, rank=1, value=flow * self.fipy_mesh.faceNormals
        )
        return fipy.UpwindConvectionTerm(velocity, var=var)

    def diffusion(self) -> sp.csr_array:
        """The matrix of `diffusion_term`."""
        var = fipy.CellVariable(self.fipy_mesh)
        return _matrix(self.diffusion_term(var, 1.0), var)

    def upwind_drift(self, direction: int) -> sp.csr_array:
        """The matrix of minus `drift_term`, outward (+1) or inward (−1)."""
        var = fipy.CellVariable(self.fipy_mesh)
        return -_matrix(self.drift_term(var, direction), var)

    def skew_correction(self) -> sp.csr_array:
        """What diffusion lacks where neighbours across a ray lie at different radii.

        The jump across the ray, less what the radial gradients explain, gives the sideways
        gradient. The correction is the variation of that gradient's square, so diffusion stays
        symmetric and stable however skew the wall layers are. It drives the creep of vesicles
        along oblique walls, which a two-point flux leaves out.
        """
        faces = self.mesh.faces
        ray = np.flatnonzero(self._on_ray & (faces.other >= 0))
        i, j = faces.owner[ray], faces.other[ray]
        offset = np.abs(self._middle[i] - self._middle[j])
        skew = offset > _NEGLIGIBLE_SKEW * np.minimum(self._length[i], self._length[j])
        ray, i, j = ray[skew], i[skew], j[skew]
        pick = sp.eye_array(len(self.mesh), format="csr")
        jump, weight = pick[j] - pick[i], sp.diags_array(self._conductance[ray])
        to_face = [sp.diags_array(self._face_radius[ray] - self._middle[e]) for e in (i, j)]
        # One-sided gradients would resist curvature here, and stiffen thin wedges at grazing walls.
        gradient = (self._radial_gradient(1) + self._radial_gradient(-1)) / 2
        sideways = jump + to_face[1] @ gradient[j] - to_face[0] @ gradient[i]
        return sp.csr_array(jump.T @ weight @ jump - sideways.T @ weight @ sideways)

    def _radial_gradient(self, direction: int) -> sp.csr_array:
        """The one-sided difference toward `direction`, or away from it next to a wall."""
        ahead, behind = self._neighbour[direction], self._neighbour[-direction]
        other = np.where(ahead >= 0, ahead, behind)
        here = np.flatnonzero(other >= 0)
        slope = 1 / (self._middle[other[here]] - self._middle[here])
        return self._square(
            np.tile(here, 2), np.append(other[here], here), np.append(slope, -slope)
        )

    def outflow_density(self, direction: int) -> sp.csr_array:
        """The density on each element's downstream chord, from the elements' means.

        Vesicles per unit radius are extended along the jumps to both neighbours. Weights of 1/3
        and 1/6 are third order on even rings. Elsewhere they are set for second order, but never
        above those values: the cap is what keeps the sum of squares from growing, however uneven
        the elements. Next to a wall, where elements are thinnest, the element's own mean stands.
        """
        here = np.arange(len(self.mesh))
        ahead, behind = self._neighbour[direction], self._neighbour[-direction]
        inside = (ahead >= 0) & (behind >= 0)
        ahead, behind = np.where(inside, ahead, here), np.where(inside, behind, here)
        sources = np.concatenate([behind, here, ahead])
        weights = downstream_weights(self._length[sources].reshape(3, -1), inside).ravel()
        width = self.mesh.areas / self._length
        scale = width[sources] / np.tile(self.outflow_width(direction), 3)
        return self._square(np.tile(here, 3), sources, weights * scale)

    def outflow_width(self, direction: int) -> np.ndarray:
        return self.mesh.girth(self.mesh.chord_radii[:, int(direction > 0)]) * self.mesh.opening

    def _square(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> sp.csr_array:
        return sp.csr_array((values, (rows, columns)), shape=(len(self.mesh),) * 2)


def downstream_weights(lengths: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Weigh the means of three stretches in a row into the value at the middle one's far end.

    `lengths` is by stretch and case. A case that is not `inside` takes the middle mean alone.
    """
    before, own, after = lengths
    backward = inside * np.minimum(1 / 6, own / (2 * (before + own)))
    forward = inside * np.minimum(1 / 3, (own - backward * (before + own)) / (own + after))
    return np.array([-backward, 1 - forward + backward, forward])


def to_fipy(mesh: Mesh) -> Mesh2D:
    """Convert a mesh to a FiPy mesh with the same numbering of elements."""
    faces = mesh.faces.of_element
    padded_last = np.take_along_axis(faces, np.argsort(faces < 0, axis=1, kind="stable"), axis=1)
    return Mesh2D(mesh.nodes.T.copy(), mesh.faces.nodes.T.copy(), padded_last.T.copy())


def _matrix(term: fipy.terms.term.Term, var: fipy.CellVariable) -> sp.csr_array:
    term.cacheMatrix()
    term.justResidualVector(var=var, solver=LinearLUSolver())
    matrix = sp.csr_array(term.matrix.matrix)
    matrix.eliminate_zeros()
    return matrix
