"""A table's column of states, read by a model's names and numbers."""

import numpy as np

from ...base.errors import InputError
from ...base.names import listed
from ...model.kinetics import Kinetics
from ..tables.table import Table


def states_of(table: Table, kinetics: Kinetics) -> np.ndarray:
    """Return each row's state by its number in the model."""
    known = _spellings(kinetics, table.headers["state"] == "mode")
    words = [cell.casefold() for cell in table.columns["state"]]
    found = [known.get(word, known.get(word.replace(" ", "_"))) for word in words]
    if None in found:
        row = found.index(None)
        raise InputError(
            f"{table.where(row)}: {table.headers['state']} is {words[row]!r:.40}, and neither a "
            f"state's number nor its name ({listed(kinetics.states)}); a table of another scheme "
            "is read with that scheme's model"
        )
    return np.array(found, np.int8)


def _spellings(kinetics: Kinetics, of_modes: bool) -> dict[str, int]:
    """Names come before numbers. If some name is another's number, no numbers are read."""
    states = list(zip(kinetics.states, range(len(kinetics.states)), strict=True))
    modes = list(zip(kinetics.modes, kinetics.state_of_mode.tolist(), strict=True))
    other, meant = (states, modes) if of_modes else (modes, states)
    entries = zip(kinetics.entry_of_mode, kinetics.state_of_mode.tolist(), strict=True)
    names = {name.casefold(): state for name, state in (*entries, *other, *meant)}
    numbers = {f"{k}{end}": n for k, (_, n) in enumerate(meant) for end in ("", ".0", ",0")}
    if any(names.get(word, state) != state for word, state in numbers.items()):
        numbers = {}
    return numbers | {name.replace(" ", "_"): state for name, state in names.items()} | names
