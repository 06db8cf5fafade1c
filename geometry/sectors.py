"""One sector of an annulus, which stands for the whole where nothing depends on the angle."""

from functools import cached_property

import numpy as np

from .cell import Cell, is_axon
from .mesh import Mesh, WallFaces

_REGULAR = 1e-9  # of the radius


def sectors_of(cell: Cell) -> int:
    """Count the equal sectors of a cell whose walls are regular polygons around the MTOC.

    Their vertices must lie on the same rays. Any other cell is a single sector.
    """
    count = len(cell.membrane)
    if is_axon(cell) or len(cell.nucleus) != count:
        return 1
    # The powers of a regular polygon's vertices, to their number, are all the same.
    rings = [(ring - cell.mtoc) @ (1, 1j) for ring in (cell.membrane, cell.nucleus)]
    powers = np.concatenate([(ring / np.abs(ring[0])) ** count for ring in rings])
    return count if np.abs(powers - powers[0]).max() < _REGULAR * count else 1


class SectorMesh(Mesh):
    """The wedges between two neighbouring vertices. `angles` ends with the last one's next ray.

    By symmetry nothing flows through the first ray or the last, which are no walls.
    """

    @cached_property
    def opening(self) -> np.ndarray:
        """The angle of each element's wedge."""
        return np.diff(self.angles)[self.wedge]

    @cached_property
    def walls(self) -> WallFaces:
        """The faces on the membrane and on the nucleus."""
        boundary = super().walls
        return WallFaces(*(values[boundary.blocks != 0] for values in boundary))

    def _halved(self) -> np.ndarray:
        return np.sort(np.append(self.angles, (self.angles[1:] + self.angles[:-1]) / 2))

    def unfolded(self) -> tuple[Mesh, np.ndarray]:
        """Return the whole cell's mesh, and the site here of each element and wall face."""
        turns, wedges = np.arange(sectors_of(self.cell))[:, None], len(self.angles) - 1
        whole = Mesh(
            self.cell,
            (self.angles[:-1] + turns * 2 * np.pi / len(turns)).ravel(),
            (self.wedge + turns * wedges).ravel(),
            np.tile(self.radii, (len(turns), 1)),
        )
        face = np.zeros((len(self), 3), int)
        face[self.walls.element, self.walls.blocks] = len(self) + np.arange(len(self.walls.face))
        on_walls = face[whole.walls.element % len(self), whole.walls.blocks]
        return whole, np.append(np.arange(len(whole)) % len(self), on_walls)
