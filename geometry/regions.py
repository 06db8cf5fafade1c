"""The squares over which patterns are compared."""

import numpy as np

from .mesh import Mesh

REGION_SIZE = 2.0  # µm


def regions_of(mesh: Mesh) -> np.ndarray:
    """Number each element's region: the elements whose centroids share a square."""
    return np.unique((mesh.centroids // REGION_SIZE) @ (1, 1j), return_inverse=True)[1]
