"""The directions of the filaments in an image, by the structure tensor.

A direction is a complex number x + iy. An orientation has no sign, so it is kept as the square of
its direction, and such squares can be averaged.
"""

from functools import lru_cache

import numpy as np
import shapely
from scipy import ndimage, sparse

from .cell import Cell
from .raster import Raster

DEFAULT_SMOOTH = 1.0  # µm
_FILAMENT_WIDTH = 0.1  # µm, as a microscope shows it: the scale at which slopes are taken
_RIM = 0.5  # µm along the walls, where the image shows the wall itself
_NEIGHBOURHOOD = 3  # times the smoothing
_ACROSS = 0.1  # radians from square to the rays, within which no end is the outer one
_WIDEST_BEND = 1.0  # µm on either side of a line along which opposite directions meet
_MOST_NODES = 1000  # along a side


@lru_cache(maxsize=32)
def directions_in(image: Raster, smooth: float, cell: Cell) -> tuple[Raster, Raster]:
    """Return the x and y parts of the local orientation, pointing away from the MTOC.

    `smooth` is a Gaussian's deviation in µm, and counts as at least two pixels. Where the image
    shows no orientation, that of a wider neighbourhood is taken, and failing that the rays'.
    """
    extent = np.ptp(cell.membrane, axis=0).max()
    smooth = min(max(smooth, 2 * image.pitch, 2 * extent / _MOST_NODES), extent)
    pitch = max(min(smooth / 4, extent / 32), extent / _MOST_NODES)
    first = np.floor((cell.membrane.min(axis=0) - cell.mtoc) / pitch) - 1
    last = np.ceil((cell.membrane.max(axis=0) - cell.mtoc) / pitch) + 1
    x, y = (pitch * np.arange(first[k], last[k] + 1) for k in (0, 1))
    offset = x + 1j * y[:, None]  # from the MTOC, which is a node
    rays = np.exp(1j * np.angle(offset)) if cell.filaments.fan_out else np.ones_like(offset)

    grain = max(image.pitch, min(_FILAMENT_WIDTH, smooth / 4))
    moments = _moments_of_slopes(image, grain, cell, x + cell.mtoc[0], y + cell.mtoc[1])
    squares = rays**2
    for width in (_NEIGHBOURHOOD * smooth, smooth):
        found, trust = _orientation(moments, width / pitch, width / grain)
        squares = trust * found + (1 - trust) * squares
        squares = np.exp(1j * np.angle(squares))
    inside = shapely.contains_xy(cell.cytosol, x + cell.mtoc[0], y[:, None] + cell.mtoc[1])
    reach = max(min(smooth / 2, _WIDEST_BEND) / pitch, 1.5)
    turn = _without_flips(np.angle(squares / rays**2) / 2, rays, inside, reach)
    turn = ndimage.gaussian_filter(turn, 0.8, mode="nearest")  # so that no bend shows the nodes
    # Vectors that grow with the distance give exact rays between the nodes next to the MTOC.
    length = np.minimum(abs(offset) / (3 * pitch), 1) if cell.filaments.fan_out else 1
    field = length * rays * np.exp(1j * turn)
    frame = float(x[0] + cell.mtoc[0]), float(y[0] + cell.mtoc[1]), float(pitch)
    return Raster(field.real.copy(), *frame), Raster(field.imag.copy(), *frame)


def _moments_of_slopes(
    image: Raster, grain: float, cell: Cell, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """At the nodes x and y, the local means of 1, g, g² and |g|², for the usable slopes g."""
    own_y, own_x = (
        start + image.pitch * np.arange(count)
        for start, count in zip((image.bottom, image.left), image.values.shape, strict=True)
    )
    rows, columns = (
        np.flatnonzero((own > nodes[0] - 4 * grain) & (own < nodes[-1] + 4 * grain))
        for own, nodes in ((own_y, y), (own_x, x))
    )
    usable = _usable_part(cell, grain).intersection(
        shapely.box(own_x[0], own_y[0], own_x[-1], own_y[-1]).buffer(-2 * grain)
    )
    shapely.prepare(usable)
    is_used = shapely.contains_xy(usable, own_x[columns], own_y[rows, None])
    if not is_used.any():
        return np.zeros((4, len(y), len(x)), complex)
    values, width = image.values[np.ix_(rows, columns)].astype(float), grain / image.pitch
    slope = ndimage.gaussian_filter(values, width, (0, 1), mode="nearest")
    slope = slope + 1j * ndimage.gaussian_filter(values, width, (1, 0), mode="nearest")
    # A speck or an edge, however bright, counts no more than a bright filament.
    energy = ndimage.gaussian_filter(abs(slope) ** 2, width)
    most = max(np.quantile(energy[is_used], 0.9), 1e-3 * energy[is_used].mean(), 1e-300)
    slope *= is_used / np.sqrt(np.maximum(energy, most))
    down, across = _sharing(own_y[rows], y, image.pitch), _sharing(own_x[columns], x, image.pitch)
    moments = is_used.astype(float), slope, slope**2, abs(slope) ** 2
    return np.array([(across @ (down @ moment).T).T for moment in moments])


def _usable_part(cell: Cell, grain: float) -> shapely.Geometry:
    """The cytosol less its rim. An arm that is all rim is kept, as its filaments follow it."""
    rim = _RIM + 2 * grain
    inner = cell.cytosol.buffer(-rim)
    return inner.union(cell.cytosol.difference(inner.buffer(3 * rim)))


def _sharing(centres: np.ndarray, nodes: np.ndarray, pixel: float) -> sparse.csr_array:
    """The matrix that shares each pixel between its two nodes, so that ones stay about one."""
    pitch = nodes[1] - nodes[0]
    place = ((centres - nodes[0]) / pitch).clip(0, len(nodes) - 1.000001)
    below, own = place.astype(int), np.arange(len(centres))
    shares = np.r_[below + 1 - place, place - below] * pixel / pitch
    at = np.r_[below, below + 1], np.r_[own, own]
    return sparse.csr_array((shares, at), shape=(len(nodes), len(centres)))


def _orientation(moments: np.ndarray, nodes: float, grains: float) -> tuple[np.ndarray, np.ndarray]:
    """The squared direction in a Gaussian window, and how far it can be trusted, from 0 to 1.

    The window's deviation is given twice: in nodes, and in the scale of the slopes.
    """
    seen, *sums = ndimage.gaussian_filter(moments, (0, nodes, nodes), mode="constant")
    seen = seen.real.clip(1e-12)
    mean, square, energy = (own / seen for own in sums)
    # Less the mean slope, which is uneven light. Filaments lie across the slopes.
    square, energy = mean**2 - square, energy.real - abs(mean) ** 2
    coherence = abs(square) / (energy + 0.05 * abs(mean) ** 2 + 1e-4)
    by_chance = np.minimum(1 / grains, 0.25) / np.sqrt(seen)  # that of noise alone
    trust = (coherence / by_chance - 1.5).clip(0, 1.5) / 1.5
    return np.exp(1j * np.angle(square)), trust**2 * (3 - 2 * trust)


def _without_flips(
    turn: np.ndarray, rays: np.ndarray, inside: np.ndarray, reach: float
) -> np.ndarray:
    """Make angles from the rays, between −90° and 90°, into a continuous field.

    Filaments that lie across the rays run the way of the nearest ones that do not, or else
    anticlockwise. Where opposite ways meet, both turn outward within `reach` nodes.
    """
    off_square, way = np.pi / 2 - abs(turn), np.ones_like(turn)
    # Blurred, so that a stray node decides nothing.
    votes = np.sign(turn) * (off_square > _ACROSS) * (off_square < np.pi / 4) * inside
    votes = ndimage.gaussian_filter(votes, 2 * reach)
    if (is_clear := abs(votes) > 0.3).any():
        way = np.sign(votes[tuple(ndimage.distance_transform_edt(~is_clear, None, False, True))])
    turn = np.where((off_square < 2 * _ACROSS) & (way * turn < 0), way * np.pi / 2, turn)
    field, is_flip = rays * np.exp(1j * turn), np.zeros(turn.shape, bool)
    for own, angle, marks in ((field, turn, is_flip), (field.T, turn.T, is_flip.T)):
        opposed = ((own[1:] * own[:-1].conj()).real < 0) & (angle[1:] * angle[:-1] < 0)
        marks[1:] |= opposed
        marks[:-1] |= opposed
    is_flip &= inside  # those beyond the walls must not bend the filaments within
    if not is_flip.any():
        return turn
    kept = np.minimum((ndimage.distance_transform_edt(~is_flip) + 0.5) / (reach + 0.5), 1)
    return turn * kept
