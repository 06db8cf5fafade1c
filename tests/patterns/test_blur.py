"""The density at which a site's vesicle is seen, against sampling."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from vesicula import formats
from vesicula.model.meshes import Resolution, coarse_mesh
from vesicula.patterns.likelihood._blur import blur_matrix

MESH = coarse_mesh(
    formats.load_model(settings={"cell.shape": "branched", "mesh.size": 1}), Resolution()
)
SITES = len(MESH) + len(MESH.walls.face)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, SITES - 1), st.floats(0.05, 2.0))
def test_a_site_is_seen_as_its_blurred_points_are(site, deviation):
    rng = np.random.default_rng(site)
    if site < len(MESH):
        points = MESH.uniform_points(np.full(40_000, site), rng)
    else:
        first, last = MESH.walls.ends[site - len(MESH)]
        points = first + rng.random((40_000, 1)) * (last - first)
    seen = points[:5] + rng.normal(0, deviation, (5, 2))
    squares = np.square(seen[:, None] - points).sum(axis=2) / deviation**2
    sampled = np.exp(-squares / 2) / (2 * np.pi * deviation**2)
    found = blur_matrix(MESH, *seen.T, deviation)[:, [site]].toarray().ravel()
    noise = sampled.std(axis=1) / 200
    # Four points stand for a small element, which leaves up to 3% of the peak.
    assert (np.abs(found - sampled.mean(axis=1)) < 5 * noise + 0.03 * sampled.max()).all()


@pytest.mark.parametrize("deviation", [0.0, 0.01, 0.1, 0.5])
def test_an_even_density_stays_even_far_from_the_walls(deviation):
    points = MESH.uniform_points(np.arange(len(MESH)), np.random.default_rng(1))
    far = shapely.distance(MESH.cell.cytosol.boundary, shapely.points(points)) > 2
    blur = blur_matrix(MESH, *points[far].T, deviation)
    assert far.sum() > 10
    assert blur[:, : len(MESH)] @ MESH.areas == pytest.approx(1, abs=2e-3)
