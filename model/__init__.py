"""What is simulated: the scheme of states, fusion, the settings and the presets."""

from ..base.errors import InputError
from ..geometry.cell import Cell
from ._model import Model
from .formulas.definitions import Field
from .results import model_of
from .scheme.checked import Scheme
from .scheme.entries import Profile, Reaction, Schedule, Start, State, Transition, WallRule
from .scheme.short_form import MODES, STATES

__all__ = [
    "MODES",
    "STATES",
    "Cell",
    "Field",
    "InputError",
    "Model",
    "Profile",
    "Reaction",
    "Schedule",
    "Scheme",
    "Start",
    "State",
    "Transition",
    "WallRule",
    "model_of",
]
