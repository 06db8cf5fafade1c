"""A scheme as a diagram of boxes and arrows. Places are complex numbers, in inches."""

import re
import textwrap
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from ...model import Model
from ...model.formulas.expression import OF_PLACE, ONE, ZERO, Expression
from ...model.interactions import FieldLaw, Meeting
from ...model.kinetics import GONE, IN_CYTOSOL, SLIDE, Jump, Kinetics, kinetics_of
from ...model.scheme.checked import WALLS
from .._symbols import first_modes, schedule_letter, state_called, transitions_of
from ._graph_layout import grid_places
from .lettering import can_draw, literal, use_fonts_for
from .states import looks_of

MAX_LABELLED = 120  # arrows; more are drawn without their rates
_MAX_DETAILED = 40  # boxes; more hold only their names
_MAX_OUTSIDES = 12  # modes with an "outside" of their own; more share one
_MAX_FELT = 3  # in one label
_NEUTRAL = "0.35"  # the colour of a reaction or a field
_LETTER, _LINE = 0.062, 0.135  # of small text
_ALONG = np.linspace(0, 1, 81)


class _Box(NamedTuple):
    name: list[str]
    details: list[str]
    colour: str | None  # None for the outside
    outline: str = "solid"
    rounding: float = 0.07

    @property
    def half(self) -> complex:
        widths = [1.45 * len(line) for line in self.name] + [len(line) for line in self.details]
        height = _LINE * (1.2 * len(self.name) + len(self.details))
        return complex(_LETTER * max(widths) / 2 + 0.08, height / 2 + 0.07)


class _Arrow(NamedTuple):
    start: int
    end: int
    label: str
    line: str = "solid"


def plot_scheme(model: Model) -> Figure:
    """Draw a model's scheme: its states as boxes, and its transitions and wall rules as arrows.

    Parameters
    ----------
    model
        Any model. The paper's short form is drawn as the scheme that it stands for.

    Returns
    -------
    matplotlib.figure.Figure
        Solid arrows carry their rates in 1/s, with f for a profile and h(t) for a schedule.
        A formula shows only what it depends on. Dashed ones are what a wall does. Over 120 arrows
        are drawn without their rates. A reaction is a square box between its states. A field is a
        dotted one, with dotted arrows from what drives it and to what feels it.
    """
    boxes, arrows = _boxes(model), _arrows(model)
    nodes = 1 + max([len(boxes) - 1, *(max(arrow[:2]) for arrow in arrows)])
    boxes += [_Box([], ["outside"], None)] * (nodes - len(boxes))
    linked = np.zeros((nodes, nodes), bool)
    for start, end, *_ in arrows:
        linked[start, end] = linked[end, start] = True
    halves, is_labelled = np.array([box.half for box in boxes]), len(arrows) <= MAX_LABELLED
    gap = 0.45 + 0.45j if not is_labelled else 1.2 + 0.85j if nodes <= 16 else 0.85 + 0.75j
    widest = max((len(line) for arrow in arrows for line in arrow.label.split("\n")), default=0)
    gap += is_labelled * _LETTER * max(widest - 14, 0) * (1 + 0.3j)
    pitch = 2 * complex(halves.real.max(), halves.imag.max()) + gap
    centres = grid_places(linked) @ (pitch.real, -1j * pitch.imag)
    curves = _curves(arrows, centres, halves)

    drawn = np.concatenate([centres - halves, centres + halves, *curves])
    left, right = drawn.real.min() - 0.55, drawn.real.max() + 0.55
    bottom, top = drawn.imag.min() - 0.25, drawn.imag.max() + 0.25
    figure = Figure(figsize=(right - left, top - bottom))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    for box, centre in zip(boxes, centres, strict=True):
        _draw_box(axes, box, centre)
    _draw_arrows(axes, arrows, curves)
    if is_labelled:
        _label_arrows(axes, arrows, curves, centres, halves)
    kinetics = kinetics_of(model)
    names = *kinetics.modes, *kinetics.states, *kinetics.scheme.reactions
    use_fonts_for(figure, [*names, *model.filaments, *model.fields])
    return figure


def _boxes(model: Model) -> list[_Box]:
    """A box for each entry of `[states]` with all its directions, each reaction and each field."""
    kinetics, looks, boxes = kinetics_of(model), looks_of(model), []
    for k, (name, entry) in enumerate(kinetics.scheme.states.items()):
        mode = kinetics.entry_of_mode.index(name)
        state, details = kinetics.states[kinetics.state_of_mode[mode]], _motion(kinetics, mode)
        if not details:
            details = ["at rest" if kinetics.on[mode] == IN_CYTOSOL else f"on the {entry.on}"]
        slides = [
            f"{'part of ' * (patch != ONE)}the {wall}"
            for wall, rule, patch in zip(
                WALLS, kinetics.rule[mode], kinetics.movements[mode].where, strict=True
            )
            if rule == SLIDE
        ]
        slides = ["both walls"] if slides == [f"the {wall}" for wall in WALLS] else slides
        details += [f"slides on {where}" for where in slides]
        details += ["fuses"] * (entry.fuses and model.fusion.active)
        details += textwrap.wrap(f"counted as {state}", 26) * (state != name)
        lines = textwrap.wrap(name if can_draw(name) else f"{k} {name}", 16)
        boxes.append(_Box(lines, details, looks[state].colour))
    boxes += [_reaction_box(kinetics, one) for one in kinetics.interactions.reactions]
    boxes += [_field_box(kinetics, law) for law in kinetics.interactions.fields]
    return boxes if len(boxes) <= _MAX_DETAILED else [box._replace(details=[]) for box in boxes]


def _reaction_box(kinetics: Kinetics, one: Meeting) -> _Box:
    entry = kinetics.scheme.reactions[one.name]
    rate = kinetics.definitions.meaning(f"reactions.{one.name}.rate", entry.rate)
    details = [
        f"{before} → {after}" for before, after in zip(entry.between, entry.into, strict=True)
    ]
    details += [_quantity(kinetics, "β", rate, "/s"), f"within {one.range:.3g} µm"]
    details += ["sizes add"] * one.adds_sizes
    lines = [line for detail in details for line in textwrap.wrap(detail, 26)]
    return _Box(textwrap.wrap(one.name, 16), lines, _NEUTRAL, rounding=0)


def _field_box(kinetics: Kinetics, law: FieldLaw) -> _Box:
    details = ["a field"]
    details += [_quantity(kinetics, "D", law.diffusion, "µm²/s")] * (law.diffusion != ZERO)
    return _Box(textwrap.wrap(law.name, 16), details, _NEUTRAL, "dotted", 0.16)


def _function(kinetics: Kinetics, letter: str, *formulas: Expression) -> str:
    """Say what formulas depend on, as in "k(place, t, count docked)", on lines if it is long."""
    names = frozenset[str]().union(*(formula.names for formula in formulas))
    used = ["place"] * bool(names & OF_PLACE) + [name for name in ("t", "size") if name in names]
    felt = [
        one.name if one.kind == "field" else f"{one.kind} {state_called(kinetics, one.name)}"
        for one in sorted({one for formula in formulas for one in formula.felt})
    ]
    felt = [*dict.fromkeys(felt)]
    used += felt[:_MAX_FELT] + ["…"] * (len(felt) > _MAX_FELT)
    text = f"{letter}({', '.join(used)})"
    return textwrap.fill(text, 26) if felt else text


def _quantity(
    kinetics: Kinetics, letter: str, formula: Expression, unit: str, sign: str = ""
) -> str:
    if formula.constant is None:
        return _function(kinetics, letter, formula)
    return f"{letter} = {formula.constant:{sign}.3g} {unit}".replace(" -", " −")


def _motion(kinetics: Kinetics, mode: int) -> list[str]:
    own, count = kinetics.movements[mode], len(kinetics.directions_of(mode))
    lines = [_quantity(kinetics, "D", own.diffusion, "µm²/s")] * own.diffuses
    lines += [_quantity(kinetics, "v", own.speed, "µm/s", "+")] * (own.speed != ZERO)
    lines += textwrap.wrap(f"along {own.along}", 26) * bool(own.along)
    lines += [f"in {count} directions"] * (count > 1)
    lines += [_function(kinetics, "landscape h", own.landscape)] * (own.landscape != ZERO)
    if any(part.constant is None for part in own.flow):
        lines.append(_function(kinetics, "flow U", *own.flow))
    elif own.flow != (ZERO, ZERO):
        u, v = (part.value for part in own.flow)
        lines.append(re.sub("(?<!e)-", "−", f"flow ({u:.3g}, {v:.3g}) µm/s"))
    return [part for line in lines for part in line.split("\n")]


def _rate(kinetics: Kinetics, jump: Jump) -> str:
    entry = kinetics.scheme.transitions[jump.name]
    rate = kinetics.definitions.meaning(f"transitions.{jump.name}.rate", entry.rate)
    letter = "q" if jump.source == GONE else "k"
    label = _function(kinetics, letter, rate) if rate.constant is None else f"{rate.constant:.3g}"
    schedule = f" {schedule_letter(kinetics)}(t)"
    return label + " f" * bool(entry.profile) + schedule * bool(entry.schedule)


def _wall_arrows(kinetics: Kinetics, mode: int) -> list[_Arrow]:
    own, walls = kinetics.movements[mode], defaultdict(list)
    for wall, rule, patch, kappa in zip(
        WALLS, kinetics.rule[mode].tolist(), own.where, own.reactivity, strict=True
    ):
        if rule >= GONE:
            how = "" if kappa is None else "\n" + _quantity(kinetics, "κ", kappa, "µm/s")
            walls[rule, "part of " * (patch != ONE), how].append(wall)
    return [
        _Arrow(mode, rule, f"at {part}{'either wall' if names[1:] else names[0]}{how}", "dashed")
        for (rule, part, how), names in sorted(walls.items())
    ]


def _arrows(model: Model) -> list[_Arrow]:
    """The arrows between boxes. Those for the outside are numbered after all others."""
    kinetics = kinetics_of(model)
    modes, jumps = first_modes(kinetics), transitions_of(kinetics)
    box_of = {mode: k for k, mode in enumerate(modes)} | {GONE: GONE}
    arrows = [_Arrow(jump.source, jump.target, _rate(kinetics, jump)) for jump in jumps]
    arrows += [arrow for mode in modes for arrow in _wall_arrows(kinetics, mode)]
    arrows = [one._replace(start=box_of[one.start], end=box_of[one.end]) for one in arrows]
    reactions, fields = kinetics.interactions.reactions, kinetics.interactions.fields
    for k, one in enumerate(reactions, len(modes)):
        arrows += [_Arrow(box_of[mode], k, "") for mode in sorted({one.first[0], one.second[0]})]
        arrows += [_Arrow(k, box_of[mode], "") for mode in sorted({*one.into})]
    arrows += _field_arrows(kinetics)
    opened = sorted({max(arrow[:2]) for arrow in arrows if GONE in arrow[:2]})

    def box(own: int, other: int) -> int:
        if own != GONE:
            return own
        first = len(modes) + len(reactions) + len(fields)
        return first + opened.index(other) * (len(opened) <= _MAX_OUTSIDES)

    return [_Arrow(box(a, b), box(b, a), *rest) for a, b, *rest in arrows]  # type: ignore[arg-type]


def _field_arrows(kinetics: Kinetics) -> list[_Arrow]:
    """To each field from what drives it, and from it to the states that move or change by it."""
    own, modes = kinetics.interactions, first_modes(kinetics)
    box_of = {law.felt: k for k, law in enumerate(own.fields, len(modes) + len(own.reactions))}
    links = set()
    for k, mode in enumerate(modes):
        formulas = [*kinetics.movements[mode].formulas]
        formulas += [jump.formula for jump in kinetics.jumps if jump.source == mode]
        links |= {(box_of[felt], k) for one in formulas for felt in one.felt if felt in box_of}
    for law in own.fields:
        for felt in law.change.felt - {law.felt}:
            drivers = (
                [box_of[felt]] if felt in box_of else np.flatnonzero(own.modes_of(felt)[modes])
            )
            links |= {(int(k), box_of[law.felt]) for k in drivers}
    return [_Arrow(start, end, "", "dotted") for start, end in sorted(links)]


def _covered(points: np.ndarray, centres: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """By point and box, whether the point lies in the box."""
    offset = points[:, None] - centres
    return (np.abs(offset.real) < halves.real) & (np.abs(offset.imag) < halves.imag)


def _curves(arrows: list[_Arrow], centres: np.ndarray, halves: np.ndarray) -> list[np.ndarray]:
    """Each arrow's points from box to box. It bends to its left, past other arrows and boxes."""
    pairs, curves = {arrow[:2] for arrow in arrows}, []
    earlier: Counter[tuple[int, int]] = Counter()
    for start, end, label, _ in arrows:
        way, ends = centres[end] - centres[start], [start, end]
        width = max(0.1, _LETTER * len(label.partition("\n")[0]) / 2 - 0.25)
        apart = 0.17 + width * abs(way.imag / abs(way))  # labels are wider than high
        least = apart * (((end, start) in pairs) + 1.7 * earlier[start, end])
        earlier[start, end] += 1
        options = []
        for more in (0, 0.25, 0.5, 0.75) if len(arrows) <= MAX_LABELLED else (0,):
            bulge = 4j * (least + more) * _ALONG * (1 - _ALONG) * way / abs(way)
            points = centres[start] + _ALONG * way + bulge
            covered = _covered(points, centres, halves + 0.04 + 0.04j)
            free = ~covered[:, ends].any(axis=1)
            options.append((covered[free].sum(), points[free]))
        curves.append(min(options, key=lambda option: option[0])[1])
    return curves


def _draw_box(axes: Axes, box: _Box, centre: complex) -> None:
    half, corner = box.half, centre - box.half
    if box.colour:
        axes.add_artist(
            FancyBboxPatch(
                (corner.real, corner.imag),
                2 * half.real,
                2 * half.imag,
                f"round,pad=0,rounding_size={box.rounding}" if box.rounding else "square,pad=0",
                facecolor=tuple(0.85 + 0.15 * np.array(to_rgb(box.colour))),
                edgecolor=box.colour,
                linewidth=1.4,
                linestyle=box.outline,
                zorder=3,
            )
        )
    name, details = ("\n".join(map(literal, lines)) for lines in (box.name, box.details))
    above, below = _LINE * len(box.details) / 2, 1.2 * _LINE * len(box.name) / 2
    for text, y, size, colour in ((name, above, 10, "black"), (details, -below, 7.5, "0.25")):
        if text:
            axes.text(
                centre.real, centre.imag + y, text, size=size, c=colour, ha="center", va="center"
            )


def _draw_arrows(axes: Axes, arrows: list[_Arrow], curves: list[np.ndarray]) -> None:
    def xy(points: np.ndarray) -> np.ndarray:
        return np.column_stack([points.real, points.imag])

    if not arrows:
        return
    head = np.array([0, -0.1 + 0.035j, -0.1 - 0.035j])
    heads = [xy(c[-1] + head * np.exp(1j * np.angle(c[-1] - c[-2]))) for c in curves]
    dashes = [arrow.line for arrow in arrows]
    lines = [xy(curve[:-1]) for curve in curves]
    width = 0.9 if len(arrows) <= MAX_LABELLED else 0.4
    axes.add_collection(LineCollection(lines, colors="0.3", linewidths=width, linestyles=dashes))
    axes.add_collection(PolyCollection(heads, facecolors="0.3", linewidths=0))


def _label_arrows(
    axes: Axes,
    arrows: list[_Arrow],
    curves: list[np.ndarray],
    centres: np.ndarray,
    halves: np.ndarray,
) -> None:
    """Put each label on its arrow, where it hides least of the boxes, labels and other arrows."""
    ground = {"facecolor": "white", "linewidth": 0, "pad": 1}
    shares = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18])
    for k, (arrow, curve) in enumerate(zip(arrows, curves, strict=True)):
        if not arrow.label:
            continue
        lines = arrow.label.split("\n")
        half = complex(_LETTER * max(map(len, lines)) / 2 + 0.03, _LINE * len(lines) / 2)
        spots = curve[(shares * len(curve)).astype(int)]
        others = np.concatenate([curve[-1:], *curves[:k], *curves[k + 1 :]])
        hidden = _covered(others, spots, np.array([half])).sum(axis=0)
        spot = spots[np.argmin(100 * _covered(spots, centres, halves + half).sum(axis=1) + hidden)]
        centres, halves = np.append(centres, spot), np.append(halves, half)
        text = "\n".join(map(literal, lines))
        axes.text(spot.real, spot.imag, text, size=7.5, ha="center", va="center", bbox=ground)
