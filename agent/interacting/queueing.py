"""A heap of the vesicles whose own next event is due within a window, the earliest on top."""

import numpy as np

from ...base.compiling import inner_kernel, seldom_kernel
from .rules import NONE


@inner_kernel
def enqueue(vesicles: np.ndarray, queue: np.ndarray, notes: np.void, i: int) -> None:
    """Add a vesicle that is not in the queue."""
    notes["queued"] += 1
    _settle(vesicles, queue, notes["queued"], i, notes["queued"] - 1)


@inner_kernel
def dequeue(vesicles: np.ndarray, queue: np.ndarray, notes: np.void, i: int) -> None:
    """Take a vesicle out of the queue, if it is there."""
    place = int(np.int64(vesicles[i]["in_queue"]))
    if place != NONE:
        vesicles[i]["in_queue"] = NONE
        notes["queued"] -= 1
        if place < notes["queued"]:
            _settle(vesicles, queue, notes["queued"], int(np.int64(queue[notes["queued"]])), place)


@seldom_kernel
def _settle(vesicles: np.ndarray, queue: np.ndarray, queued: int, i: int, gap: int) -> None:
    """Move a gap in the heap up or down, until a vesicle fits it."""
    due = vesicles[i]["due"]
    while True:
        other = (gap - 1) // 2
        if not (gap and due < vesicles[queue[other]]["due"]):
            other = 2 * gap + 1
            if other + 1 < queued:
                other += vesicles[queue[other + 1]]["due"] < vesicles[queue[other]]["due"]
            if other >= queued or due <= vesicles[queue[other]]["due"]:
                break
        queue[gap], vesicles[queue[other]]["in_queue"] = queue[other], gap
        gap = other
    queue[gap], vesicles[i]["in_queue"] = i, gap
