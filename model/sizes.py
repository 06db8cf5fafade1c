"""How a size is counted in a set of size classes, on either side of a comparison."""

import numpy as np

# ln(size / first size) for the class of size 0. Fragments below the first size are uniform, and
# half of them count in that class; this gives the rest the right mean and square of ln size.
LOG_OF_CLASS_0 = -2.0


def share_between(classes: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the class below each size, and the share that goes to the one above.

    Number and mass are both kept, except that sizes past either end go to the end class.
    """
    lower = (np.searchsorted(classes, sizes, side="right") - 1).clip(0, len(classes) - 2)
    return lower, ((sizes - classes[lower]) / np.diff(classes)[lower]).clip(0, 1)
