"""Which states of a scheme another simulator's species stand for."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ...base.names import listed
from ...model import Model
from ...model.kinetics import GONE, kinetics_of
from ...model.variants import modes_called

TOTAL = "total"


class Kinds(NamedTuple):
    """The kinds of vesicle that the species tell apart: modes, whole states, or all as one."""

    names: list[str]
    modes: np.ndarray  # by kind and mode, whether the one holds the other
    of_species: np.ndarray  # −1 for a species that is left out
    notes: list[str]


def kinds_of(
    model: Model, species: Sequence[str], given: Mapping[str, str], has_every_species: bool
) -> Kinds:
    """Match species by name, or as `given`. The empty name stands for all species together."""
    kinetics, notes = kinetics_of(model), []
    asked = {_plain(name): _modes(model, name, state) for name, state in given.items()}
    exact = {str(name): asked[_plain(name)] for name in given}
    names = *kinetics.modes, *kinetics.entry_of_mode, *kinetics.states
    own = {_plain(name): _modes(model, name, name) for name in names}
    found: list[list[int] | None] = []
    for name in species:
        spellings = [name or "1", name.partition("(")[0]]  # with Smoldyn's state, or without
        matches = [exact[s] for s in spellings if s in exact]
        matches += [
            table[k] for table in (asked, own) for k in map(_plain, spellings) if k in table
        ]
        found.append(matches[0] if matches else None)
    if found == [None] and (species == [""] or len(kinetics.modes) == 1):
        found = [list(range(len(kinetics.modes)))]
        if len(kinetics.modes) > 1:
            notes.append(
                "The file names no species, so its particles are taken for all states together; "
                "if they are of one, say --species 1=STATE."
            )
    seen = {mode for modes in (*found, *asked.values()) for mode in modes or ()}
    unseen = [name for k, name in enumerate(kinetics.modes) if k not in seen]
    if unseen and (strangers := [n for n, m in zip(species, found, strict=True) if m is None]):
        raise InputError(
            f"no state is called like the species {listed(strangers)}, and no species like the "
            f"states {listed(unseen)}; match them with --species NAME=STATE, or leave one out "
            "with NAME=outside"
        )
    kinds = _kinds(model, [modes for modes in found if modes])
    if not has_every_species and unseen:
        kinds = {name: modes for name, modes in kinds.items() if seen & {*modes}}
        notes.append(
            f"The files have no species for {listed(unseen)}, so the verdict leaves that out."
        )
    holds = np.array([np.isin(range(len(kinetics.modes)), modes) for modes in kinds.values()])
    if not any(found):
        raise InputError("every species is left out, so there is nothing to compare")
    of_species = [holds[:, modes[0]].argmax() if modes else -1 for modes in found]
    return Kinds([*kinds], holds, np.array(of_species, np.int8), notes)


def _plain(name: object) -> str:
    return str(name).strip().casefold().replace(" ", "_").removesuffix("(solution)")


def _modes(model: Model, species: object, state: str) -> list[int]:
    if _plain(state) == TOTAL:
        return list(range(len(kinetics_of(model).modes)))
    modes = modes_called(model, state, f"the species {species!r} is matched with")[1]
    return [mode for mode in modes if mode != GONE]


def _kinds(model: Model, targets: list[list[int]]) -> dict[str, list[int]]:
    """Modes are told apart, unless some species stands for several of them."""
    kinetics, kinds = kinetics_of(model), dict[str, list[int]]()
    if any(len({*kinetics.state_of_mode[modes]}) > 1 for modes in targets):
        return {TOTAL: list(range(len(kinetics.modes)))}
    for k, state in enumerate(kinetics.states):
        modes = np.flatnonzero(kinetics.state_of_mode == k).tolist()
        for mode in modes:
            wholes = (state, modes), (kinetics.entry_of_mode[mode], kinetics.directions_of(mode))
            name, held = next(
                (w for w in wholes if w[1] in targets), (kinetics.modes[mode], [mode])
            )
            kinds[name] = held
    return kinds
