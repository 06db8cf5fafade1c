"""A mesh as FiPy has it, and its lengths along and across the filaments."""

import threading
from collections.abc import Callable
from typing import Any

import fipy
import numpy as np
import scipy.sparse as sp
from fipy.meshes.mesh2D import Mesh2D
from fipy.solvers.scipy import LinearLUSolver

from ...geometry.mesh import FIRST_RAY, INNER_CHORD, NEXT_RAY, OUTER_CHORD, Mesh

FIPY_LOCK = threading.RLock()  # FiPy has global state, so threads take turns with it


class PolarFaces:
    """The faces of one mesh, which lie on rays or are chords across them. Lengths are in µm."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.fipy_mesh, faces = mesh, to_fipy(mesh), mesh.faces
        inner, outer = mesh.chord_radii.T
        self.middle, self.length = (inner + outer) / 2, outer - inner  # by element
        self.neighbour = {1: mesh.neighbour(OUTER_CHORD), -1: mesh.neighbour(INNER_CHORD)}
        self.on_ray = np.isin(faces.side, (FIRST_RAY, NEXT_RAY))
        # What a chord offers to radial motion: its width across the wedge.
        chord = mesh.chord_radii[faces.owner, (faces.side == OUTER_CHORD).astype(int)]
        self.width = np.where(self.on_ray, 0, mesh.girth(chord) * mesh.opening[faces.owner])

    def assembled(self, term: Callable[[fipy.CellVariable], Any]) -> sp.csr_array:
        """Have FiPy assemble a term, as a matrix from densities to vesicles a second."""
        with FIPY_LOCK:
            own = term(density := fipy.CellVariable(self.fipy_mesh))
            own.cacheMatrix()
            own.justResidualVector(var=density, solver=LinearLUSolver())
        matrix = sp.csr_array(own.matrix.matrix)
        matrix.eliminate_zeros()
        return matrix


def to_fipy(mesh: Mesh) -> Mesh2D:
    """Convert a mesh to a FiPy mesh with the same numbering of elements."""
    faces = mesh.faces.of_element
    padded_last = np.take_along_axis(faces, np.argsort(faces < 0, axis=1, kind="stable"), axis=1)
    with FIPY_LOCK:
        return Mesh2D(mesh.nodes.T.copy(), mesh.faces.nodes.T.copy(), padded_last.T.copy())
