"""A mesh as the variables of a NetCDF file."""

import numpy as np
import xarray as xr

from ..base.variables import data_variable
from .mesh import Mesh

_FIRST = np.int32(0)  # UGRID wants the type of the indices


def mesh_variables(mesh: Mesh) -> dict[str, xr.Variable]:
    """Return a mesh's variables: by the UGRID conventions, and in a polar form that is exact."""
    repeated = mesh.corners == np.roll(mesh.corners, -1, axis=1)
    corners = np.where(repeated, -1, mesh.corners).astype(np.int32)
    corners = np.take_along_axis(corners, np.argsort(repeated, axis=1, kind="stable"), axis=1)
    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": 2,
        "node_coordinates": "node_x node_y",
        "face_node_connectivity": "element_nodes",
        "face_dimension": "element",
        "face_coordinates": "element_x element_y",
        "boundary_node_connectivity": "wall_nodes",
    }
    walls = mesh.walls
    return {
        "mesh": xr.Variable((), np.int32(0), topology),
        **_coordinates("node", mesh.nodes, "each node"),
        "element_nodes": xr.Variable(
            ("element", "corner"),
            corners,
            {"cf_role": "face_node_connectivity", "start_index": _FIRST, "_FillValue": -1},
        ),
        **_coordinates("element", mesh.centroids, "the centroid"),
        "element_area": data_variable("element", mesh.areas, "area", "um2"),
        "wall_nodes": xr.Variable(
            ("wall", "end"),
            mesh.faces.nodes[walls.face].astype(np.int32),
            {"cf_role": "boundary_node_connectivity", "start_index": _FIRST},
        ),
        "wall_element": data_variable("wall", walls.element, "the element behind each wall face"),
        "wall_part": data_variable("wall", walls.part, "0 membrane, 1 nucleus, 2 the MTOC's disc"),
        "wall_length": data_variable("wall", walls.length, "length", "um"),
        "ray_angle": data_variable("ray", mesh.angles, "direction from the MTOC", "radian"),
        "element_wedge": data_variable(
            "element", mesh.wedge, "the first of the element's two rays"
        ),
        "element_radii": data_variable(
            "element corner", mesh.radii, "distance from the MTOC", "um"
        ),
    }


def _coordinates(dim: str, points: np.ndarray, of_what: str) -> dict[str, xr.Variable]:
    """With the standard names that the CF conventions have for coordinates in a plane."""
    found = {}
    for axis, values in zip("xy", points.T, strict=True):
        found[f"{dim}_{axis}"] = own = data_variable(dim, values, f"{axis} of {of_what}", "um")
        own.attrs["standard_name"] = f"projection_{axis}_coordinate"
    return found
