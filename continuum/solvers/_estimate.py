"""From the same figures at three resolutions to a bound on the error of the finest."""

import numpy as np

# Of the last change. At second order a third of it is left, so the least factor is a margin of 2.
_LEAST_FACTOR, _MOST_FACTOR = 2 / 3, 4.0
_MARGIN = 2.0
_EARLIER = 1 / 6  # of the change before: what is left if the last one is small by chance
_UNOBSERVED = 2.5  # of the last change, where no coarser solve can show the order


def error_left(change: np.ndarray, earlier: np.ndarray | None) -> np.ndarray:
    """Bound what further halvings would still change, from what the last two halvings did.

    If each changes a figure r times less than the one before, then 1 / (r − 1) times the last
    change is still to come. The observed r is believed up to the scheme's own 4. Where the changes
    do not shrink, as when the meshes all miss a narrow feature, the bound is four times the last.
    """
    if earlier is None:
        return _UNOBSERVED * np.abs(change)
    shrinks = np.where(change * earlier > 0, np.abs(earlier) / np.abs(change).clip(1e-300), 1.0)
    # Changes of opposite sign close in on the limit from both sides, if they shrink at all.
    swings = (change * earlier < 0) & (np.abs(earlier) > 2 * np.abs(change))
    factor = np.clip(_MARGIN / (shrinks - 1).clip(1e-9), _LEAST_FACTOR, _MOST_FACTOR)
    return np.maximum(
        np.where(swings, _MARGIN, factor) * np.abs(change), _EARLIER * np.abs(earlier)
    )


def error_of_chords(change: np.ndarray) -> np.ndarray:
    """Bound the error of the chords that stand for contours, from what twice the rays change.

    That change is three quarters of the error where a contour bends, and all that the fine mesh
    has left where one runs along the rays.
    """
    return _MARGIN * np.abs(change)
