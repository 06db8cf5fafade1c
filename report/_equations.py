"""The equations that the PDE solves for a model, term by term."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..geometry.cell import WALL_PARTS, Cell, landing_part
from ..model import Model
from ..model.kinetics import GONE, IN_CYTOSOL, SLIDE, WALL_OF_PART, Jump, kinetics_of
from ._formulas import Equation, as_latex, latex_text, number, words


class EquationGroup(NamedTuple):
    """The equations of one mode, or those of fusion, or the values, under a title."""

    title: str
    equations: list[Equation]


def equations(model: Model) -> str:
    r"""Write the equations that `continuum.solve` solves for a model, as LaTeX.

    Parameters
    ----------
    model
        Any model. The paper's short form is written out as its scheme.

    Returns
    -------
    str
        For each entry of the scheme, its density equation and its conditions at the walls; then
        fusion and fission if they are on, and the values in µm and s. It needs the package
        amsmath, and XeLaTeX or LuaLaTeX if a name has letters that are not Latin.

    Examples
    --------
    >>> from vesicula import report
    >>> from vesicula.model import Model, Scheme, State
    >>> source = report.equations(Model(scheme=Scheme({"free": State(diffusion=0.02)})))
    >>> print(next(line for line in source.splitlines() if "partial" in line))
      \partial_{t} n_{\text{free}} &= D_{\text{free}} \nabla^{2} n_{\text{free}} \\
    """
    blocks = [
        f"\\paragraph{{{latex_text(title)}}}\n{as_latex(own)}" for title, own in groups_of(model)
    ]
    return "\n\n".join(["% Needs \\usepackage{amsmath}.\n\\allowdisplaybreaks", *blocks]) + "\n"


def groups_of(model: Model) -> list[EquationGroup]:
    """Return the equations of each mode, then those of fusion and fission, then the values."""
    writer = _Writer(model)
    groups = [
        EquationGroup(name, list(writer.of_mode(mode)))
        for mode, name in enumerate(writer.kinetics.modes)
    ]
    if writer.sizes_change:
        groups.append(EquationGroup("Fusion and fission", list(writer.fusion())))
    return [*groups, EquationGroup("Values", list(writer.values()))]


def notation(model: Model) -> str:
    """Say in words what the symbols of a model's equations mean."""
    kinetics = kinetics_of(model)
    jumps = [*kinetics.jumps, *kinetics.sources]
    ray = f"{model.cell.filaments.symbol}\N{COMBINING CIRCUMFLEX ACCENT}"
    sentences = {
        "n is a density in the cytosol, per µm², and λ one on a wall, per µm. J is the flux, "
        f"{ray} points {model.cell.filaments.heading}, and ν out of the cytosol. k is a "
        "transition's rate.": True,
        "f is a profile in space.": any(jump.profile for jump in jumps),
        "h is a schedule.": len(kinetics.epoch_starts) > 1,
        "q is a source's rate, and p says where its vesicles appear: in proportion to its "
        "profile, or else uniformly, with an integral of 1.": bool(kinetics.sources),
        "⟨u⟩ is the integral of u over the cytosol and the walls, spread evenly along the wall of "
        "the equation. P[u] puts each vesicle at that wall's nearest point instead.": any(
            jump.target != GONE and kinetics.on[jump.target] != IN_CYTOSOL
            for jump in kinetics.jumps
        ),
        "A is what a wall takes out of a state, per µm and s.": (kinetics.rule >= GONE).any(),
        "ℓ is the length along a wall and τ its tangent. Sliding vesicles enter the cytosol where "
        "their ray is free again, and gather in a corner that traps them.": SLIDE in kinetics.rule,
        "Densities also depend on the size s, and F is fusion and fission, in the "
        f"{model.fusion.closure} closure.": model.fusion.active and kinetics.fuses.any(),
        "H is the chance that a close pair has not fused already. R is the rate at which changes "
        "of state, motion and arrivals at a wall renew such pairs, and Kₙ is K's mean within the "
        "radius. Only splits whose fragments part before they fuse again count as "
        "fission.": model.fusion.follows_pairs and kinetics.fuses.any(),
        "The end at x = 0 counts as the nucleus, and the far end as the membrane. Nothing crosses "
        "the sides.": WALL_PARTS.index("side") in model.cell.walls.part,
        "The MTOC's disc follows the nucleus's conditions.": 2 in model.cell.walls.part,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _symbol(letter: str, name: str) -> str:
    return f"{letter}_{{{words(name)}}}"


def _negated(terms: list[str]) -> list[str]:
    return [f"-{term}" for term in terms]


def _directions_into(cell: Cell, wall: int) -> set[float]:
    """The signs that r̂·ν takes along a wall: 1 where it stops what moves away from the MTOC."""
    own = WALL_OF_PART[cell.walls.part] == wall
    start, end = ((points[own] - cell.mtoc) @ (1, 1j) for points in cell.walls[:2])
    ray = cell.filaments.direction(start.real, start.imag)
    return set(np.sign(((end - start) / ray).imag).tolist())


class _Writer:
    """Writes one model's equations. Modes and walls go by their numbers in `Kinetics`."""

    def __init__(self, model: Model) -> None:
        self.model, self.kinetics = model, kinetics_of(model)
        self.ray = rf"\hat{{{model.cell.filaments.symbol}}}"
        has_nucleus = landing_part(model.cell, "nucleus") == 1
        self.walls = "the membrane", "the nucleus" if has_nucleus else "the MTOC's disc"
        self.directions = [_directions_into(model.cell, wall) for wall in (0, 1)]
        self.sizes_change = bool(model.fusion.active and self.kinetics.fuses.any())

    def of_mode(self, mode: int) -> Iterator[Equation]:
        if (wall := self.kinetics.on[mode]) != IN_CYTOSOL:
            yield from self._at_wall(mode, wall, f"on {self.walls[wall]}")
            return
        yield from self._in_cytosol(mode)
        both = [list(self._at_wall(mode, wall, "on both walls")) for wall in (0, 1)]
        if both[0] == both[1]:
            yield from both[0]
        else:
            for wall, name in enumerate(self.walls):
                yield from self._at_wall(mode, wall, f"on {name}")

    def _of(self, letter: str, mode: int) -> str:
        return _symbol(letter, self.kinetics.modes[mode])

    def _rate(self, jump: Jump) -> str:
        is_source = jump.source == GONE
        factors = [_symbol("q" if is_source else "k", jump.name)]
        if self.kinetics.scheme.transitions[jump.name].schedule:
            factors.append(_symbol("h", jump.name) + "(t)")
        if is_source or jump.profile:
            factors.append(_symbol("p" if is_source else "f", jump.name))
        return r"\,".join(factors)

    def _into(self, mode: int) -> list[Jump]:
        return [jump for jump in self.kinetics.jumps if jump.target == mode]

    def _supply(self, mode: int) -> list[str]:
        return [self._rate(source) for source in self.kinetics.sources if source.target == mode]

    def _losses(self, letter: str, mode: int) -> list[str]:
        """What transitions take from a density, and what fusion and fission do to it."""
        own = self._of(letter, mode)
        terms = [rf"-{self._rate(j)}\,{own}" for j in self.kinetics.jumps if j.source == mode]
        return terms + [f"F[{own}]"] * bool(self.sizes_change and self.kinetics.fuses[mode])

    def _in_cytosol(self, mode: int) -> Iterator[Equation]:
        density, motion, flux = self._of("n", mode), [], []
        if self.kinetics.diffusion[mode]:
            motion.append(rf"{self._of('D', mode)} \nabla^{{2}} {density}")
            flux.append(rf"-{self._of('D', mode)} \nabla {density}")
        if self.kinetics.speed[mode]:
            flux.append(rf"{self._of('v', mode)}\,{self.ray}\,{density}")
            motion.append(rf"-\nabla \cdot ({flux[-1]})")
        gains = [
            rf"{self._rate(jump)}\,{self._of('n', jump.source)}"
            for jump in self._into(mode)
            if self.kinetics.on[jump.source] == IN_CYTOSOL
        ]
        terms = motion + gains + self._supply(mode) + self._losses("n", mode)
        yield Equation(rf"\partial_{{t}} {density}", terms)
        if flux:
            yield Equation(self._of("J", mode), flux)

    def _stays(self, mode: int, wall: int) -> bool:
        """Whether a mode can have a line density on a wall."""
        kinetics = self.kinetics
        if kinetics.on[mode] != IN_CYTOSOL:
            return bool(kinetics.on[mode] == wall)
        if not kinetics.diffusion[mode] and not kinetics.speed[mode]:
            return bool(self._reaches(mode, wall))
        return self._meets(mode, wall) and not (
            kinetics.diffusion[mode] or kinetics.rule[mode, wall] >= GONE
        )

    def _meets(self, mode: int, wall: int) -> bool:
        """Whether a mode's own motion can take it into a wall of this cell."""
        direction = np.sign(self.kinetics.speed[mode])
        return bool(self.kinetics.diffusion[mode]) or direction in self.directions[wall]

    def _reaches(self, mode: int, wall: int) -> bool:
        """Whether anything may leave a vesicle of a resting mode on a wall."""
        diffuses = self.kinetics.diffusion > 0
        return mode in self.kinetics.rule[:, wall] or any(
            not diffuses[jump.source] for jump in self._into(mode)
        )

    def _inflow(self, mode: int, wall: int) -> list[str]:
        """What enters a mode on a wall: by transitions, and by other modes' rules there."""
        terms = []
        for jump in self._into(mode):
            rate, line = self._rate(jump), self._of(r"\lambda", jump.source)
            if self.kinetics.on[mode] == IN_CYTOSOL:
                terms += [rf"{rate}\,{line}"] * self._stays(jump.source, wall)
                continue
            held = [self._of("n", jump.source)] * bool(self.kinetics.on[jump.source] == IN_CYTOSOL)
            held += [line] * (self._stays(jump.source, 0) or self._stays(jump.source, 1))
            moved = rf"{rate}\,{held[0]}" if len(held) == 1 else rf"{rate}\,({' + '.join(held)})"
            terms.append(f"P[{moved}]" if jump.lands_nearest else rf"\langle {moved}\rangle ")
        rules = self.kinetics.rule[:, wall]
        taken = [k for k, rule in enumerate(rules) if rule == mode and self._meets(k, wall)]
        return terms + [self._of("A", other) for other in taken]

    def _at_wall(self, mode: int, wall: int, place: str) -> Iterator[Equation]:
        kinetics, inflow = self.kinetics, self._inflow(mode, wall)
        rule, line = kinetics.rule[mode, wall], self._of(r"\lambda", mode)
        change, outflow = rf"\partial_{{t}} {line}", rf"{self._of('J', mode)} \cdot \nu "
        speed, losses, where = self._of("v", mode), self._losses(r"\lambda", mode), words(place)
        if kinetics.on[mode] != IN_CYTOSOL:
            yield Equation(change, inflow + self._supply(mode) + losses, where)
        elif kinetics.diffusion[mode] and rule < GONE:
            yield Equation(outflow, _negated(inflow), where)
        elif kinetics.diffusion[mode]:
            yield Equation(self._of("n", mode), [], where)
            yield Equation(self._of("A", mode), [outflow, *inflow], where)
        elif kinetics.speed[mode]:
            pushing = leaving = where
            if is_mixed := len(self.directions[wall]) > 1:
                where = words(f"{place}, where ") + rf"{speed}\,{self.ray} \cdot \nu "
                pushing, leaving = f"{where} > 0", rf"{where} \le 0"
            if self._stays(mode, wall):
                sliding = rf"-\partial_{{\ell }}({speed}\,({self.ray} \cdot \tau )\,{line})"
                terms = [outflow, *[sliding] * bool(rule == SLIDE), *inflow, *losses]
                yield Equation(change, terms, pushing)
            elif self._meets(mode, wall):
                yield Equation(self._of("A", mode), [outflow, *inflow], pushing)
            if is_mixed or not self._meets(mode, wall):
                yield Equation(outflow, _negated(inflow), leaving)
        elif self._stays(mode, wall):
            yield Equation(change, inflow + losses, where)

    def fusion(self) -> Iterator[Equation]:
        fusion, terms = self.model.fusion, []
        if fusion.affinity:
            terms += [
                r"\int_{s/2}^{s} g(s')\,u(s')\,\phi (s - s')\,ds'",
                r"-g(s)\,u(s) \int_{0}^{\infty } \phi (s')\,ds'",
            ]
        if fusion.fission:
            terms += [r"w \int_{s}^{\infty } u(s')\,ds'", r"-(w\,s/2)\,u(s)"]
        yield Equation("F[u](s)", terms)
        if fusion.affinity:
            modes = [mode for mode, fuses in enumerate(self.kinetics.fuses) if fuses]
            held = [self._of("n", m) for m in modes if self.kinetics.on[m] == IN_CYTOSOL]
            held += [
                self._of(r"\lambda", m) for m in modes if self._stays(m, 0) | self._stays(m, 1)
            ]
            unfused = r"H\," * fusion.follows_pairs
            yield Equation(r"\phi (r, s)", [rf"g(s) \int K(|r - r'|)\,{unfused}c(r', s)\,dr'"])
            if fusion.follows_pairs:
                yield Equation("H", [r"R / (R + g(s_{1})\,g(s_{2})\,K_{n})"])
            yield Equation("c", held)
            yield Equation(
                "K(d)",
                [f"{number(fusion.affinity)} / ({number(fusion.distance)} + d)"],
                words("for ") + rf"d \le {number(fusion.radius)}" + words(" µm, and else 0"),
            )
            yield Equation("g(s)", [rf"1 / (1 + \exp (0.05\,(s - {number(fusion.max_size)})))"])
        if fusion.fission:
            yield Equation("w", [number(fusion.fission) + words(" /s")])

    def values(self) -> Iterator[Equation]:
        kinetics = self.kinetics
        for mode, (diffusion, speed) in enumerate(
            zip(kinetics.diffusion, kinetics.speed, strict=True)
        ):
            if diffusion:
                unit = words(" µm") + "^{2}" + words("/s")
                yield Equation(self._of("D", mode), [number(diffusion) + unit])
            if speed:
                yield Equation(self._of("v", mode), [number(speed) + words(" µm/s")])
        for jump in (*kinetics.sources, *kinetics.jumps):
            entry = kinetics.scheme.transitions[jump.name]
            letter, unit = ("q", " vesicles/s") if jump.source == GONE else ("k", " /s")
            yield Equation(_symbol(letter, jump.name), [number(entry.rate) + words(unit)])
            if profile := entry.profile:
                place = "MTOC" if profile.distance_to == "mtoc" else profile.distance_to
                knots = words(" at ") + _listed(profile.um) + words(f" µm from the {place}")
                where = words("(straight between, flat beyond)")
                yield Equation(_symbol("f", jump.name), [_listed(profile.factor) + knots], where)
            if schedule := entry.schedule:
                steps = words(" from ") + f"t = {_listed(schedule.s)}" + words(" s on")
                where = words("(1 before)") if schedule.s[0] else ""
                yield Equation(_symbol("h", jump.name), [_listed(schedule.factor) + steps], where)
        for mode, share in enumerate(kinetics.start_shares):
            if share:
                count = number(share * self.model.vesicles.count) + words(" vesicles")
                yield Equation(self._of("N", mode) + "(0)", [count], words(self._start_place()))

    def _start_place(self) -> str:
        if not (profile := self.kinetics.scheme.start.profile):
            return "on average, spread uniformly"
        factor, um = (", ".join(f"{v:g}" for v in row) for row in (profile.factor, profile.um))
        place = "MTOC" if profile.distance_to == "mtoc" else profile.distance_to
        return f"on average, in proportion to {factor} at {um} µm from the {place}"


def _listed(values: tuple[float, ...]) -> str:
    return r",\;".join(map(number, values))
