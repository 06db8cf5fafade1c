"""The columns of one of Cytosim's reports, from the comment that heads them.

| objects | after the class and the identity |
|---|---|
| beads | posX posY |
| solids, spheres | cenX cenY, or point0X point0Y, and further points |
| singles | posX posY, perhaps forceX forceY, then fiber abscissa, perhaps aster |
| couples | active posX posY fiber1 abscissa1 fiber2 abscissa2 |

Up to 2017 one word, such as `position`, heads all axes, and the hands' states come first.
"""

import re

HEADER = re.compile(
    r"^[^\S\n]*%\s*class\s+(identity|id)\s+((active|state[12]?)\s+)*(pos|cen|point0)\w*",
    re.IGNORECASE | re.MULTILINE,
)


class Columns:
    """Where a row has its position and its hands. A header of one axis raises a ValueError."""

    def __init__(self, words: list[str]) -> None:
        self.words = words
        self.x = next(k for k, word in enumerate(words) if word.startswith(("pos", "cen", "point")))
        self._hands = [k for k, word in enumerate(words) if re.fullmatch(r"(state|fiber)\d?", word)]
        self._names_axes = words[self.x].endswith("x")
        if self._names_axes and words[self.x + 1 : self.x + 2] != [words[self.x][:-1] + "y"]:
            raise ValueError
        self.has_depth = any(word.endswith("z") for word in words[self.x + 2 : self.x + 3])
        self._has_points = any(word.startswith(("cen", "point")) for word in words)
        self._shape: tuple[int, int] | None = None

    @property
    def category(self) -> str:
        """The kind of object, for reports that do not name theirs."""
        if self._has_points:
            return "solid" if "cen" in self.words[self.x] else "sphere"
        return ("bead", "single", "couple")[min(len(self._hands), 2)]

    @property
    def gives_feet(self) -> bool:
        """Whether this is single:position, which has the foot where single:state has the head."""
        return self.category == "single" and not any("force" in word for word in self.words)

    def prefixes(self, fields: list[str]) -> int:
        """Count the fields before the class, which have no header: a frame or a time, or none.

        A row that differs from the first in that, or in its width, raises a ValueError.
        """
        if not self._names_axes:
            extra = int("." in fields[0])
            coordinates = len(fields) - extra - self.x
            vectors = 1 if self._has_points else len(self.words) - self.x
            if coordinates % vectors or coordinates // vectors < 2:
                raise ValueError
            self.has_depth = coordinates // vectors == 3
            width = len(fields) if not self._has_points else 0
            if self._has_points and coordinates % 2 and coordinates % 3:
                raise ValueError
        elif self._has_points:  # a solid has as many points as it likes
            extra, width = (len(fields) - self.x) % (2 + self.has_depth), 0
        else:
            extra = width = len(fields) - len(self.words)
        self._shape = self._shape or (extra, width)
        if extra not in (0, 1) or (extra, width) != self._shape:
            raise ValueError
        return extra

    def state(self, fields: list[str]) -> str:
        """Return "(bound)" if a hand holds a fiber, "(free)" if none does, or "" without hands."""
        if not self._hands:
            return ""
        return "(bound)" if max(int(fields[k]) for k in self._hands) else "(free)"
