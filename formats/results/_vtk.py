"""A PDE result in VTK's XML formats. Elements are polygons, and wall faces are lines."""

import base64
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
import xarray as xr

from ...model.kinetics import kinetics_of
from ...model.results import mesh_of, model_of

_LINE, _POLYGON = 3, 7
_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}


def write_vtu(continuum: xr.Dataset, path: Path) -> None:
    """Write a PDE result as one .vtu file, in which each time has arrays of its own."""
    states = kinetics_of(model_of(continuum)).states
    fields = {
        f"{name} at {time:.12g} s": values
        for k, time in enumerate(continuum["time"].values)
        for name, values in _fields(continuum.isel(time=k), states).items()
    }
    _write_grid(continuum, fields, path)


def write_series(continuum: xr.Dataset, path: Path) -> None:
    """Write a PDE result as a .pvd time series, with a folder of one .vtu for each time."""
    root = Element("VTKFile", type="Collection", version="1.0")
    collection, folder = SubElement(root, "Collection"), f"{path.stem}_frames"
    (path.parent / folder).mkdir()
    states = kinetics_of(model_of(continuum)).states
    for k, time in enumerate(np.nan_to_num(continuum["time"].values, posinf=0).tolist()):
        _write_grid(
            continuum, _fields(continuum.isel(time=k), states), path.parent / folder / f"{k}.vtu"
        )
        SubElement(collection, "DataSet", timestep=repr(time), file=f"{folder}/{k}.vtu")
    ElementTree(root).write(path, "utf-8", xml_declaration=True)


def _fields(frame: xr.Dataset, states: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Densities on the elements and line densities on the walls; each is 0 on the other.

    Each of `[fields]` has on a wall the value of the element behind it.
    """
    padding = {"density": (0, frame.sizes["wall"]), "line_density": (frame.sizes["element"], 0)}
    densities = {
        f"{name}_{state}": np.pad(values, pad)
        for name, pad in padding.items()
        for state, values in zip(
            ("total", *states), (frame[name].values.sum(axis=0), *frame[name].values), strict=True
        )
    }
    names = frame["field"].values if "field_value" in frame else ()
    return densities | {
        f"field_{name}": np.append(values, values[frame["wall_element"].values])
        for name in names
        for values in [frame["field_value"].sel(field=name).values]
    }


def _write_grid(continuum: xr.Dataset, fields: dict[str, np.ndarray], path: Path) -> None:
    mesh = mesh_of(continuum)
    distinct = mesh.corners != np.roll(mesh.corners, -1, axis=1)
    walls = mesh.faces.nodes[mesh.walls.face]
    corners = np.append(distinct.sum(axis=1), np.full(len(walls), 2))
    root = Element(
        "VTKFile",
        type="UnstructuredGrid",
        version="1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
    )
    sizes = {"NumberOfPoints": str(len(mesh.nodes)), "NumberOfCells": str(len(corners))}
    piece = SubElement(SubElement(root, "UnstructuredGrid"), "Piece", sizes)
    _add(SubElement(piece, "Points"), "points", np.pad(mesh.nodes, ((0, 0), (0, 1))))
    cells = SubElement(piece, "Cells")
    _add(cells, "connectivity", np.append(mesh.corners[distinct], walls).astype(np.int64))
    _add(cells, "offsets", np.cumsum(corners, dtype=np.int64))
    _add(cells, "types", np.where(corners == 2, _LINE, _POLYGON).astype(np.uint8))
    data = SubElement(piece, "CellData", Scalars=next(iter(fields)))
    for name, values in fields.items():
        _add(data, name, values)
    ElementTree(root).write(path, "utf-8", xml_declaration=True)


def _add(parent: Element, name: str, values: np.ndarray) -> None:
    raw = values.astype(values.dtype.newbyteorder("<")).tobytes()
    array = SubElement(
        parent, "DataArray", type=_TYPES[values.dtype.name], Name=name, format="binary"
    )
    if values.ndim == 2:
        array.set("NumberOfComponents", str(values.shape[1]))
    array.text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
