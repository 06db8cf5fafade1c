"""The unknowns that a solve begins with, where sizes are resolved."""

from collections.abc import Iterator

import numpy as np

from .fields import SiteCounts, reclassed
from .fusion.size_classes import SizeClasses
from .sampling.sizes import SizeRule
from .system import System


def starts_by_class(
    system: System, start: SiteCounts | None, start_rule: SizeRule | None, rule: SizeRule
) -> Iterator[np.ndarray]:
    """Each class's unknowns over its share of all sizes, so a source feeds it at the full rate."""
    if start is None:
        return (system.at_size(size).start_of_cell() for size in rule.sizes)
    parts = start_rule.onto(rule) / rule.shares if start_rule else np.ones((1, len(rule)))
    fields = (start._replace(counts=start.counts @ own[:, None]) for own in parts.T)
    return (field.unknowns(system, None) for field in fields)


def start_with_classes(
    systems: list[tuple[System, np.ndarray]],
    start: SiteCounts | None,
    start_rule: SizeRule | None,
    classes: SizeClasses,
) -> np.ndarray:
    system = systems[0][0]
    if start is None:
        u = np.empty((system.unknowns.size, len(classes)))
        for own, members in systems:
            u[:, members] = np.outer(own.start_of_cell(), classes.initial[members])
        return u
    if start_rule:
        sizes, spread = start_rule.finely(np.empty(0))
        counts = start.counts @ (spread @ reclassed(sizes, classes))
        start = start._replace(counts=counts, sizes=classes.sizes)
    return start.unknowns(system, classes)
