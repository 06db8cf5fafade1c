"""What is simulated: states, rates, the cell, its mesh, and the settings."""

from ._cell import Cell
from ._errors import InputError
from ._model import Model
from ._record import model_of
from ._states import MODES, STATES

__all__ = ["MODES", "STATES", "Cell", "InputError", "Model", "model_of"]
