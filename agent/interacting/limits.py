"""Refuse, before any work, interactions that need too fine a grid or mesh."""

import math

import numpy as np

from ...base.errors import InputError
from ...base.limits import cores, require_memory
from ...model import Model
from ...model.kinetics import kinetics_of
from ..fields.densities import grid_for
from ..fields.equations import field_spacing
from .rules import rulebook_of
from .steps import StepControl

_MOST_GRID_NODES = 40_000_000  # of all grids of `near` together
_MOST_FIELD_NODES = 1_000_000


def _field_nodes(model: Model) -> float:
    """About the number of nodes of the fields' mesh, without building it."""
    cell, spacing = model.cell, field_spacing(model)
    rays = len(cell.walls.part) + cell.cytosol.length / spacing / 2
    return rays * (2 + 2 * cell.cytosol.area / cell.cytosol.length / spacing)


def field_entries(model: Model) -> float:
    """Return about how many numbers one replicate's fields and their sources take."""
    laws = kinetics_of(model).interactions.fields
    sources = {felt for law in laws for felt in law.change.felt if felt.kind == "near"}
    grids = sum(grid_for(model.cell, felt.width)[-1] for felt in sources)
    return max(len(laws) * _field_nodes(model), grids / 4)


def check_interactions(model: Model, keeps_fields: bool = False) -> None:
    """Refuse what cannot be run. An ensemble that is held `keeps_fields` of every replicate."""
    interactions = kinetics_of(model).interactions
    near = [felt for felt in interactions.felt if felt.kind == "near"]
    if (nodes := sum(grid_for(model.cell, felt.width)[-1] for felt in near)) > _MOST_GRID_NODES:
        narrowest = min(near, key=lambda felt: felt.width)
        least = narrowest.width * math.sqrt(nodes / _MOST_GRID_NODES)
        raise InputError(
            f"{narrowest} has too short a range for a cell of this size: the agents would need a "
            f"grid of {nodes:,} nodes, and the limit is {_MOST_GRID_NODES:,}. Widen it to "
            f"{1.05 * least:.2g} µm or more"
        )
    if interactions.fields:
        if (nodes := _field_nodes(model)) > _MOST_FIELD_NODES:
            raise InputError(
                f"the agents' fields would need a mesh of about {nodes:,.0f} nodes, and the limit "
                f"is {_MOST_FIELD_NODES:,}; raise mesh.size"
            )
        kept = 12 * keeps_fields * model.run.replicates * len(interactions.fields) * nodes
        require_memory(
            kept + (2000 + 200 * cores()) * field_entries(model),
            f"the fields of {model.run.replicates:,} replicates, at about {nodes:,.0f} nodes each,",
            "lower run.replicates, raise mesh.size, or keep only counts (run --counts, or sweep)",
        )
    rulebook_of(model)  # to build the bounds on the rates is to find those that have none


def least_steps_a_second(model: Model) -> float:
    """Return the steps that interactions take in a simulated second, however weak they are."""
    if model.run.engine == "fixed-step" or not (book := rulebook_of(model)).has_instants:
        return 0.0
    with np.errstate(all="ignore"):
        return float(np.divide(1, StepControl(model, book).longest(math.inf, math.inf)))
