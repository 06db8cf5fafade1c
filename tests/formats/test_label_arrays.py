"""Labels in OME-Zarr and in NumPy's files."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
import zarr

from vesicula import formats
from vesicula.model import InputError

LABELS = np.zeros((100, 160), np.uint16)
LABELS[30:70, 10:60], LABELS[20:80, 80:150] = 1, 2


def boxes(path, **options):
    cells = formats.load_cells(path, no_nucleus=True, **options)
    return {name: shapely.Polygon(cell.membrane).bounds for name, cell in cells.items()}


def add_labels(group, axes="tczyx", unit="nanometer", scale=200, pixels=LABELS, shift=0):
    pixels = pixels.T if axes.endswith("xy") else pixels
    shape = (*[1] * (len(axes) - pixels.ndim), *pixels.shape)
    array = group.create_array("full", shape=shape, dtype="u2", chunks=(*shape[:-2], 32, 32))
    array[...] = pixels.reshape(shape)
    steps = [{"type": "scale", "scale": [scale] * len(axes)}]
    steps += [{"type": "translation", "translation": [shift] * len(axes)}]
    level = {"path": "full", "coordinateTransformations": steps}
    named = [{"name": axis, "unit": unit} for axis in axes]
    metadata = {"image-label": {}, "multiscales": [{"axes": named, "datasets": [level]}]}
    group.attrs.update({"ome": metadata} if group.metadata.zarr_format == 3 else metadata)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("axes", ["tczyx", "xy"])
def test_an_images_labels_are_found_with_their_unit(version, axes, tmp_path):
    image = zarr.open_group(tmp_path / "field.zarr", mode="w", zarr_format=version)
    add_labels(image.create_group("labels").create_group("cells"), axes)
    found = boxes(tmp_path / "field.zarr")
    assert found["1"] == pytest.approx((2, 6, 12, 14), abs=0.05)
    assert found == boxes(tmp_path / "field.zarr/labels/cells")
    add_labels(image["labels"].create_group("nuclei"), axes)
    with pytest.raises(InputError, match=r"name the folder .*'labels/nuclei'"):
        boxes(tmp_path / "field.zarr")


def test_a_translation_moves_the_cells(tmp_path):
    add_labels(zarr.open_group(tmp_path / "a.zarr", mode="w"), shift=1000)
    with pytest.warns(UserWarning, match="OME-Zarr's origin"):
        assert boxes(tmp_path / "a.zarr")["1"] == pytest.approx((3, 7, 13, 15), abs=0.05)


def test_what_cannot_be_read_from_a_folder(tmp_path, monkeypatch):
    add_labels(zarr.open_group(tmp_path / "a.zarr", mode="w"), pixels=np.stack([LABELS, LABELS]))
    add_labels(zarr.open_group(tmp_path / "b.zarr", mode="w"), unit="pixel")
    for name, words in (("a.zarr", "stack"), ("b.zarr", "--pixel-size"), ("", "is a folder")):
        with pytest.raises(InputError, match=words):
            boxes(tmp_path / name)
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(InputError, match="the extra 'zarr'"):
        boxes(tmp_path / "b.zarr")


class Touches:
    """Unpickling this makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_an_array_is_read_and_a_pickle_never(tmp_path):
    np.save(tmp_path / "masks.npy", LABELS)
    assert boxes(tmp_path / "masks.npy", pixel_size=1)["2"] == pytest.approx(
        (80, 20, 150, 80), abs=0.2
    )
    np.save(tmp_path / "a_seg.npy", {"masks": Touches(tmp_path / "ran")})
    with pytest.raises(InputError, match="Cellpose"):
        boxes(tmp_path / "a_seg.npy", pixel_size=1)
    assert not (tmp_path / "ran").exists()


def test_zarr_does_not_unpickle_either(tmp_path):
    array = {"zarr_format": 2, "shape": [9, 9], "chunks": [9, 9], "dtype": "<u2", "order": "C"}
    array |= {"compressor": {"id": "pickle"}, "filters": None, "fill_value": 0}
    (tmp_path / ".zarray").write_text(json.dumps(array))
    (tmp_path / "0.0").write_bytes(pickle.dumps(Touches(tmp_path / "ran")))
    with pytest.raises(InputError, match=r"pickle|no plain numbers"):
        boxes(tmp_path, pixel_size=1)
    assert not (tmp_path / "ran").exists()
