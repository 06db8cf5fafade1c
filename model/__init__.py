"""What is simulated: states, rates, the cell, its mesh, and the settings."""

from ..base.errors import InputError
from ..geometry.cell import Cell
from ._model import Model
from .results import model_of
from .states import MODES, STATES

__all__ = ["MODES", "STATES", "Cell", "InputError", "Model", "model_of"]
