"""A model of a real fibroblast, whose motors follow the microtubules of its image."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

IMAGES = Path(__file__).parents[2] / "shared/data/microtubules"
needs_microtubules = pytest.mark.skipif(
    not IMAGES.exists(), reason="the microtubules in ../shared/data are not there"
)
MTOC = {5: (32.0, 29.0), 7: (36.0, 27.5)}  # in µm; model-labelled, where the filaments meet


def fibroblast(folder, number=5):
    """Write the mask and the settings of cell 5 or 7 into a folder, and return the settings' path.

    The outline encloses all that is twice as bright as the background, with its bays closed.
    """
    image = IMAGES / f"{number}-cell_C002T001.tif"
    blurred = ndimage.gaussian_filter(tifffile.imread(image).astype(float), 2)
    grown = ndimage.distance_transform_edt(blurred < 2 * np.quantile(blurred, 0.1)) < 20
    body = ndimage.distance_transform_edt(ndimage.binary_fill_holes(grown)) > 20
    labels, _ = ndimage.label(ndimage.gaussian_filter(body.astype(float), 6) > 0.5)
    mask = labels == np.bincount(labels[labels > 0]).argmax()
    tifffile.imwrite(folder / "mask.tif", 255 * mask.astype(np.uint8), compression="zlib")
    (folder / "model.toml").write_text(
        f"""[cell]
file = "mask.tif"
pixel_size = 0.08
no_nucleus = true
simplify = 0.05
mtoc = {list(MTOC[number])}

[filaments]
microtubules = {{ image = '{image}', smooth = 1.0 }}

[states]
free = {{ diffusion = 0.05 }}
outward = {{ speed = 0.8 }}
inward = {{ speed = -0.8 }}

[transitions]
bind_out = {{ from = "free", to = "outward", rate = 0.1 }}
bind_in = {{ from = "free", to = "inward", rate = 0.1 }}
unbind_out = {{ from = "outward", to = "free", rate = 0.5 }}
unbind_in = {{ from = "inward", to = "free", rate = 0.5 }}

[start]
shares = {{ free = 1 }}

[run]
times = [20, 60]
""",
        encoding="utf-8",
    )
    return folder / "model.toml"
