"""A mesh as FiPy has it, and its lengths along and across the filaments."""

import threading
from collections.abc import Callable
from functools import cached_property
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
        self.ends = mesh.radii[faces.owner[:, None], (faces.side[:, None] + (0, 1)) % 4]  # radii
        # What a chord offers to radial motion: its width across the wedge.
        chord = mesh.chord_radii[faces.owner, (faces.side == OUTER_CHORD).astype(int)]
        self.width = np.where(self.on_ray, 0, mesh.girth(chord) * mesh.opening[faces.owner])

    @cached_property
    def around(self) -> np.ndarray:
        """By element and side, the element beyond that side, or else the element itself."""
        beyond = np.column_stack([self.mesh.neighbour(side) for side in range(4)])
        return np.where(beyond < 0, np.arange(len(beyond))[:, None], beyond)

    def most_around(self, values: np.ndarray) -> np.ndarray:
        """Return the greatest of each element's value and its neighbours'."""
        return np.maximum(values, values[self.around].max(axis=1))

    def across(self, of_owner: np.ndarray, of_other: np.ndarray) -> sp.csr_array:
        """Return the matrix that weighs the two elements of each face. It gives 0 on a wall."""
        faces = self.mesh.faces
        inner = np.flatnonzero(faces.other >= 0)
        places = np.tile(inner, 2), np.append(faces.owner[inner], faces.other[inner])
        weights = np.append(of_owner[inner], of_other[inner])
        return sp.csr_array((weights, places), shape=(len(faces.owner), len(self.mesh)))

    @cached_property
    def jump(self) -> sp.csr_array:
        """By face, the other element's value less the owner's."""
        return self.across(-np.ones(len(self.width)), np.ones(len(self.width)))

    def upwind(self, flux: np.ndarray) -> sp.csr_array:
        """Return the matrix of FiPy's upwind term, for fluxes in µm²/s from each face's owner."""
        return sp.csr_array(self.jump.T @ self.across(flux.clip(0), flux.clip(max=0)))

    @cached_property
    def conductance(self) -> np.ndarray:
        """Each face's size over the distance between its elements, along the polar axes."""
        mesh, i, j = self.mesh, self.mesh.faces.owner, self.mesh.faces.other
        size = np.where(self.on_ray, np.abs(self.ends[:, 1] - self.ends[:, 0]), self.width)
        across = mesh.girth(self.ends.mean(axis=1)) * (mesh.opening[i] + mesh.opening[j]) / 2
        distance = np.where(self.on_ray, across, (self.length[i] + self.length[j]) / 2)
        return np.where(j >= 0, size / distance, 0.0)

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
