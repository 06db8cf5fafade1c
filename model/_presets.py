"""Named settings that stand in for a settings file."""

from ._model import Settings

PRESETS: dict[str, Settings] = {"baseline": {}}
