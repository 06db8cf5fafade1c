"""The symbols of a model's equations, and what they mean."""

from ..geometry.cell import WALL_PARTS, landing_part
from ..model import Model
from ..model.formulas.definitions import spelled
from ..model.formulas.expression import (
    ALL_STATES,
    COMPARISONS,
    OF_PLACE,
    OF_STATES,
    ONE,
    ZERO,
    Expression,
    Felt,
)
from ..model.formulas.parsing import parse
from ..model.formulas.uses import formulas_in, names_used
from ..model.kinetics import GONE, IN_CYTOSOL, SLIDE, Jump, Kinetics, kinetics_of
from ..model.scheme.checked import WALLS
from ._expressions import felt_symbol, symbol_for
from ._formulas import words

_VARIABLES = {"x": "x", "y": "y", "t": "t", "size": "s", "pi": r"\pi "} | {
    f"to_{place.lower()}": f"d_{{{words(place)}}}" for place in ("membrane", "nucleus", "MTOC")
}
_OF_A_PAIR = {"r": "d", "other_size": "s'"}


def indexed(letter: str, *indices: str) -> str:
    """Write a letter with words as its subscript."""
    return f"{letter}_{{{words(', '.join(indices))}}}"


def varies_in_place(formula: Expression) -> bool:
    """Tell whether a formula depends on the place, itself or through `near` or a field."""
    return bool(formula.names & OF_PLACE) or any(felt.kind != "count" for felt in formula.felt)


def state_called(kinetics: Kinetics, given: str) -> str:
    """Return the group or state of a `count` or a `near`, as the scheme spells it."""
    known = (*kinetics.states, *kinetics.scheme.states, ALL_STATES)
    return next(name for name in known if name.casefold() == given.casefold())


def first_modes(kinetics: Kinetics) -> list[int]:
    """Return the first mode of each entry of `[states]`, which stands for all its directions."""
    return [kinetics.entry_of_mode.index(name) for name in kinetics.scheme.states]


def transitions_of(kinetics: Kinetics) -> list[Jump]:
    """Return a jump between first modes for each transition that acts, with the sources first."""

    def first(mode: int) -> int:
        return kinetics.directions_of(mode)[0]

    jumps = {jump.name: jump for jump in (*kinetics.sources, *kinetics.jumps)}.values()
    return [jump._replace(source=first(jump.source), target=first(jump.target)) for jump in jumps]


def schedule_letter(kinetics: Kinetics) -> str:
    """Return the letter of a schedule, which leaves h to the landscapes if there are any."""
    return "b" if any(one.landscape != ZERO for one in kinetics.movements) else "h"


class Symbols:
    """Writes the symbols of one model. Modes and walls go by their numbers in `Kinetics`."""

    def __init__(self, model: Model) -> None:
        self.model, self.kinetics = model, kinetics_of(model)
        self.modes, self.jumps = first_modes(self.kinetics), transitions_of(self.kinetics)
        self.ray = rf"\hat{{{model.cell.filaments.symbol}}}"
        self.schedule = schedule_letter(self.kinetics)
        has_nucleus = landing_part(model.cell, "nucleus") == 1
        self.walls = "the membrane", "the nucleus" if has_nucleus else "the MTOC's disc"
        self.sizes_change = bool(model.fusion.active and self.kinetics.fuses.any())
        scheme, definitions = self.kinetics.scheme, self.kinetics.definitions
        kernel = model.fusion.kernel if self.sizes_change else None
        self.names_in_use = names_used(scheme, definitions, kernel)
        self.sizes_matter = self.sizes_change or "size" in self.names_in_use
        self.is_weighted = self.kinetics.interacts and definitions.weight != 1
        self.written = [(use.key, parse(use.text)) for use in formulas_in(scheme, definitions)]
        self.written += [("kernel", parse(kernel))] if isinstance(kernel, str) else []
        calls = (p for _, tree in self.written for p in tree.parts() if p.op in OF_STATES)
        self.felt = sorted({Felt(call.op, call.value.state.casefold()) for call in calls})
        self._names = self._of_names()

    def _of_names(self) -> dict[str, str]:
        """A parameter or a map whose symbol has another meaning here is set as it was typed."""
        kinetics, found = self.kinetics, dict(_VARIABLES)
        states, jumps = kinetics.scheme.states, kinetics.scheme.transitions
        taken = {*found.values(), r"\nu ", "P", "e", *(r"\tau ",) * (SLIDE in kinetics.rule)}
        taken |= {*"ijQ" * self.has_directions, *[*"FHKRcdgruw", r"\phi "] * self.sizes_change}
        taken |= {indexed(k, name) for k in (*"nDvhUVJANa", r"\lambda ") for name in states}
        taken |= {indexed(k, name) for k in "kqfp" + self.schedule for name in jumps}
        taken |= {indexed("f", "0"), *(indexed("E", k) for k in kinetics.definitions.filaments)}
        taken |= self._of_interactions()
        found |= {name: indexed("c", name) for name in kinetics.definitions.fields}
        for name in (*kinetics.definitions.parameters, *kinetics.definitions.maps):
            found[name] = symbol_for(name)
            if found[name] in taken:
                found[name] = words(name if len(name) > 1 else f"“{name}”")
            taken.add(found[name])
        return found

    def _of_interactions(self) -> set[str]:
        """The symbols that interactions take."""
        kinetics = self.kinetics
        taken = {*"r" * kinetics.interacts, *"W" * self.is_weighted}
        taken |= {self.of_state("count", felt.name) for felt in self.felt}
        taken |= {r"\sigma " for felt in self.felt if felt.kind == "near"}
        taken |= {self.of_field("D", name) for name in kinetics.definitions.fields}
        taken |= {indexed("c", name) for name in kinetics.definitions.fields}
        return taken | {indexed(k, n) for k in ("R", r"\beta ") for n in kinetics.scheme.reactions}

    def name(self, given: str) -> str:
        """Write a variable, a parameter, a map or a field."""
        return self._names[self.kinetics.definitions.name_for(given) or given]

    def name_in_kernel(self, given: str) -> str:
        """Write the same in `fusion.kernel`, which has two more variables."""
        known = self._names | _OF_A_PAIR
        return known[spelled(given, known) or given]

    def of_state(self, kind: str, state: str, reach: str = "") -> str:
        """Write a `count` or a `near`."""
        return felt_symbol(kind, state_called(self.kinetics, state), reach)

    def of_field(self, letter: str, name: str) -> str:
        """Write what belongs to a field, which may have a state's name."""
        return indexed(letter, "field " * (name in self.kinetics.scheme.states) + name)

    @property
    def has_directions(self) -> bool:
        return len(self.modes) < len(self.kinetics.modes)

    def is_turned(self, mode: int) -> bool:
        """Tell whether a mode is one of several directions."""
        return len(self.kinetics.directions_of(mode)) > 1

    def of_entry(self, letter: str, mode: int, *more: str) -> str:
        """Write what all directions of a state have in common."""
        return indexed(letter, self.kinetics.entry_of_mode[mode], *more)

    def of(self, letter: str, mode: int, index: str = "j") -> str:
        """Write what each direction has for itself."""
        if not self.is_turned(mode):
            return self.of_entry(letter, mode)
        return f"{letter}_{{{words(self.kinetics.entry_of_mode[mode])},{index}}}"

    def summed(self, letter: str, mode: int) -> str:
        """Write the sum of that over the directions."""
        return r"\sum_{i} " * self.is_turned(mode) + self.of(letter, mode, "i")

    def share(self, mode: int) -> str:
        """Write the factor by which one direction gets its share of what enters a state."""
        return (self.of(r"\omega ", mode) + r"\,") * self.is_turned(mode)

    def filament(self, name: str | None) -> str:
        """Write the unit vector along an entry of `[filaments]`, or along the cell's own."""
        return self.ray if name is None else indexed(r"\hat{e}", name)

    def drifts(self, mode: int) -> list[str]:
        """Write the terms of a mode's drift."""
        own = self.kinetics.movements[mode]
        along = self.filament(own.along)
        if self.is_turned(mode):
            along = rf"Q(\theta {self.of('', mode)})\,{along}"
        terms = {
            rf"{self.of_entry('v', mode)}\,{along}": own.speed != ZERO,
            rf"\nabla {self.of_entry('h', mode)}": own.landscape != ZERO,
            self.of_entry("U", mode): own.flow != (ZERO, ZERO),
        }
        return [term for term, acts in terms.items() if acts]

    def names_its_drift(self, mode: int) -> bool:
        """Tell whether a mode's drift is too long to be written out in each equation."""
        return len(self.drifts(mode)) > (not self.is_turned(mode))

    def reactivity(self, mode: int, wall: int) -> str:
        return self.of_entry(r"\kappa ", mode, WALLS[wall])


def notation(model: Model) -> str:
    """Say in words what the symbols of a model's equations mean."""
    symbols, kinetics = Symbols(model), kinetics_of(model)
    entries = [kinetics.scheme.transitions[jump.name] for jump in symbols.jumps]
    moves, names = kinetics.movements, symbols.names_in_use
    ray = f"{model.cell.filaments.symbol}\N{COMBINING CIRCUMFLEX ACCENT}"
    is_on_rays = kinetics.is_plain or any(one.speed != ZERO and not one.along for one in moves)
    vectors = [f"{ray} points {model.cell.filaments.heading}"] * is_on_rays
    vectors += ["ê points along the filaments"] * any(one.along for one in moves)
    vectors.append("and ν" if vectors else "and ν points")
    may_leave = any(one.drifts and not (one.diffuses or one.is_plain) for one in moves)
    of_motion = [part for one in moves for part in one.formulas]
    of_motion += [part for own in kinetics.filament_formulas.values() for part in own]
    is_restless = any("t" in part.names or part.felt for part in of_motion)
    sentences = {
        "n is a density in the cytosol, per µm², and λ one on a wall, per µm. J is the flux, "
        f"{', '.join(vectors)} out of the cytosol. k is a transition's rate.": True,
        "h is a landscape.": symbols.schedule != "h",
        "U is a flow.": any(one.flow != (ZERO, ZERO) for one in moves),
        "V is a state's whole drift.": any(map(symbols.names_its_drift, symbols.modes)),
        "i and j number a state's directions, Q(θ) turns a vector anticlockwise, and ω is a "
        "direction's share of what enters the state.": symbols.has_directions,
        "f is a profile in space.": any(one.profile for one in entries)
        or isinstance(kinetics.scheme.start.profile, str),
        f"{symbols.schedule} is a schedule.": any(one.schedule for one in entries),
        "q is a source's rate, and p says where its vesicles appear: in proportion to its "
        "profile, or else uniformly, with an integral of 1.": bool(kinetics.sources),
        "⟨u⟩ is the integral of u over the cytosol and the walls, spread evenly along the wall of "
        "the equation. P[u] puts each vesicle at that wall's nearest point instead.": any(
            jump.target != GONE and kinetics.on[jump.target] != IN_CYTOSOL
            for jump in kinetics.jumps
        )
        or any(
            product != GONE and kinetics.on[product] != IN_CYTOSOL
            for one in kinetics.interactions.reactions
            for product in one.into
        ),
        "A is what a wall takes out of a state, per µm and s.": (kinetics.rule >= GONE).any(),
        "It is 0 wherever no equation gives it.": (kinetics.rule >= GONE).any()
        and any(one.where != (ONE, ONE) for one in moves),
        "κ is a wall's reactivity.": any(one.reactivity != (None, None) for one in moves),
        "ℓ is the length along a wall and τ its tangent. Sliding vesicles enter the cytosol where "
        f"their {'way' if may_leave else 'ray'} is free again, and gather in a corner that traps "
        "them.": SLIDE in kinetics.rule,
        "If the drift or a patch changes with time, what lies on a wall leaves it, or is taken, as "
        "soon as the conditions say so.": may_leave and is_restless,
        "d is the distance to a wall or to the MTOC, in µm.": any(
            str(name).startswith("to_") and name in _VARIABLES for name in names
        ),
        "s is a vesicle's size, and the equations hold for each size.": "size" in names
        and not symbols.sizes_change,
        "Densities also depend on the size s, and F is fusion and fission, in the "
        f"{model.fusion.closure} closure.": symbols.sizes_change,
        "H is the chance that a close pair has not fused already. R is the rate at which changes "
        "of state, motion and arrivals at a wall renew such pairs, and Kₙ is K's mean within the "
        "radius. Only splits whose fragments part before they fuse again count as "
        "fission.": model.fusion.follows_pairs and kinetics.fuses.any(),
        "The end at x = 0 counts as the nucleus, and the far end as the membrane. Nothing crosses "
        f"the sides{', and what only drifts stalls on them' * may_leave}.": WALL_PARTS.index("side")
        in model.cell.walls.part,
        "The MTOC's disc follows the nucleus's conditions.": 2 in model.cell.walls.part,
        "A comparison in square brackets is 1 where it holds, and else 0.": any(
            part.op in COMPARISONS
            for key, tree in symbols.written
            if not key.endswith(".where") or tree.op not in COMPARISONS
            for part in tree.parts()
        ),
    } | _on_interactions(symbols)
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _on_interactions(symbols: Symbols) -> dict[str, bool]:
    """Sentences, and whether each applies."""
    kinetics, kinds = symbols.kinetics, {felt.kind for felt in symbols.felt}
    reactions = kinetics.interactions.reactions
    adds_sizes = any(one.adds_sizes for one in reactions)
    return {
        "The vesicles interact, so these equations are a mean field.": kinetics.interacts,
        "C is a formula's count.": "count" in kinds,
        "ρ is a formula's near: the convolution of a density with the Gaussian G, which walls do "
        "not change.": "near" in kinds,
        "The landscapes of state 3 are the paper's attraction h₃.": bool(
            symbols.model.fusion.attraction
        ),
        "c with a name is a field.": bool(kinetics.interactions.fields),
        "β is the rate at which a pair reacts within the range R, and γ the rate that follows for "
        "its first or its second vesicle.": bool(reactions),
        "Integrals over r take n over the cytosol and λ along the walls"
        f"{', and what a vesicle feels or meets is over all sizes' * symbols.sizes_matter}.": bool(
            kinds or reactions
        ),
        "Γ gives the vesicle that is left both sizes.": adds_sizes and symbols.sizes_matter,
        "Some reactions add sizes, which changes none of these densities.": adds_sizes
        and not symbols.sizes_matter,
        "W is what one vesicle weighs in an interaction.": symbols.is_weighted,
    }
