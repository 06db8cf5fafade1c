"""A scheme: a model's states and the transitions between them, checked as a whole."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ...base.errors import InputError, nearest
from ...base.sections import Expected
from .entries import Reaction, Start, State, Transition, check_name, may_move, rule_at

MAX_STATES = 125
MAX_TRANSITIONS = 2000
MAX_REACTIONS = 100
MAX_CHANGES = 200  # different times in all schedules together
WALLS = ("membrane", "nucleus")
_RULES = ("stall", "slide", "outside")


@dataclass(frozen=True, eq=False)
class Scheme:
    """A model of your own: states, the transitions between them, and the start.

    Give it to `Model(scheme=…)`. Names are matched in any letter case. A wrong entry raises an
    `InputError` that names it.

    Parameters
    ----------
    states
        Each `State` by its name. Results number them in this order.
    transitions
        Each `Transition` by a name of your choice, by which settings, sweeps and fits reach it.
    start
        The states and places at t = 0. By default all vesicles are in the first state.
    reactions
        Each `Reaction` between two vesicles, by a name of your choice.

    Examples
    --------
    >>> from vesicula.model import Model, Scheme, State, Transition
    >>> scheme = Scheme(
    ...     {"free": State(diffusion=0.02), "inward": State(speed=-0.8, at_nucleus="outside")},
    ...     {"bind": Transition("free", "inward", 0.06), "drop": Transition("inward", "free", 0.4)},
    ... )
    >>> model = Model(scheme=scheme).with_settings({"transitions.bind.rate": 0.1})
    >>> model.scheme.transitions["bind"].rate
    0.1
    """

    states: Mapping[str, State]
    transitions: Mapping[str, Transition] = field(default_factory=dict)
    start: Start = field(default_factory=Start)
    reactions: Mapping[str, Reaction] = field(default_factory=dict)

    def __post_init__(self) -> None:
        states = _named("states", self.states, State, MAX_STATES)
        transitions = _named("transitions", self.transitions, Transition, MAX_TRANSITIONS)
        reactions = _named("reactions", self.reactions, Reaction, MAX_REACTIONS)
        if not states:
            raise InputError("[states] must name at least one state")
        if (modes := sum(state.directions or 1 for state in states.values())) > MAX_STATES:
            raise InputError(
                f"with their directions the scheme has {modes:,} states; the limit is {MAX_STATES}"
            )
        if not isinstance(self.start, Start):
            raise InputError(f"start must be a Start, not {self.start!r:.60}")
        names = _StateNames(states)
        states = {name: _resolved_state(name, states, names) for name in states}
        _check_circles(states)
        transitions = {k: _resolved(k, one, states, names) for k, one in transitions.items()}
        changes = {t for one in transitions.values() if one.schedule for t in one.schedule.s}
        if len(changes) > MAX_CHANGES:
            raise InputError(f"the schedules have {len(changes)} times; the limit is {MAX_CHANGES}")
        object.__setattr__(self, "states", states)
        object.__setattr__(self, "transitions", transitions)
        object.__setattr__(self, "start", _resolved_start(self.start, names))
        reactions = {k: _resolved_reaction(k, one, names) for k, one in reactions.items()}
        object.__setattr__(self, "reactions", reactions)

    def _entries(self) -> tuple:
        shares = tuple((self.start.shares or {}).items())
        named = (*self.states.items(), *self.transitions.items(), *self.reactions.items())
        return *named, shares, self.start.profile

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scheme) and self._entries() == other._entries()

    def __hash__(self) -> int:
        return hash(self._entries())


def _named(section: str, entries: Mapping[str, Any], kind: type, limit: int) -> dict[str, Any]:
    if not isinstance(entries, Mapping):
        raise InputError(f"{section} must give each {kind.__name__} by its name")
    if len(entries) > limit:
        raise InputError(f"the scheme has {len(entries):,} {section}; the limit is {limit:,}")
    found: dict[str, tuple[str, Any]] = {}
    for given, entry in entries.items():
        try:
            name = check_name(given)
        except Expected as expected:
            raise InputError(f"{section}: {given!r:.80} must be {expected}") from None
        if not isinstance(entry, kind):
            raise InputError(f"{section}.{name} must be a {kind.__name__}, not {entry!r:.60}")
        if name.casefold() in found:
            raise InputError(f"{section}.{name} is given twice, in any letter case")
        found[name.casefold()] = name, entry
    return dict(found.values())


class _StateNames:
    """The states' names, to look up in any letter case."""

    def __init__(self, names: Iterable[str]) -> None:
        self.spelling = {name.casefold(): name for name in names}
        if reserved := self.spelling.keys() & {*_RULES, "total"}:
            name = self.spelling[min(reserved)]
            raise InputError(f"states.{name}: that word has a meaning of its own; choose another")

    def find(self, key: str, name: str, words: tuple[str, ...] = ()) -> str:
        known = self.spelling | {word: word for word in words}
        if name.casefold() not in known:
            closest = known[nearest(name.casefold(), known)]
            raise InputError(f"{key} names the unknown state {name!r}; the nearest is {closest!r}")
        return known[name.casefold()]


def mode_names(name: str, state: State) -> list[str]:
    """Return a state's name, or one for each of its `directions`: "myosin[0]", "myosin[1]", …"""
    count = state.directions or 1
    return [f"{name}[{k}]" for k in range(count)] if count > 1 else [name]


def _resolved_state(name: str, states: Mapping[str, State], names: _StateNames) -> State:
    state, rules = states[name], {}
    for wall in WALLS:
        key, given = f"states.{name}.at_{wall}", rule_at(state, wall)
        rule = names.find(key, given.to, _RULES)
        rules[f"at_{wall}"] = replace(given, to=rule)
        if given.reactivity is not None and not state.diffusion:
            raise InputError(
                f"{key}.reactivity is for a state that diffuses, and this one does not"
            )
        if state.on and rule != "stall":
            raise InputError(f"{key}: a state on a wall does not move, and takes no rule for one")
        if rule in states and states[rule].on not in (None, wall):
            raise InputError(f"{key} names {rule!r}, which is on the {states[rule].on}")
    if taken := states.keys() & {*mode_names(name, state)} - {name}:
        raise InputError(f"states.{min(taken)}: that is the name of one of {name}'s directions")
    if (state.group or "").casefold() == "total":
        raise InputError(f"states.{name}.group: 'total' means all states; choose another name")
    return replace(state, **rules)  # type: ignore[arg-type]


def _check_circles(states: Mapping[str, State]) -> None:
    for wall in WALLS:
        for name in states:
            path = [name]
            while (rule := (own := rule_at(states[path[-1]], wall)).to) in states:
                if own.reactivity is not None and rule != path[-1]:  # that takes time
                    break
                if rule in path:
                    circle = " → ".join([*path[path.index(rule) :], rule])
                    raise InputError(
                        f"states.{rule}.at_{wall}: the rules lead round in a circle, {circle}"
                    )
                path.append(rule)


def _resolved(
    name: str, one: Transition, states: Mapping[str, State], names: _StateNames
) -> Transition:
    key = f"transitions.{name}"
    source = names.find(f"{key}.from", one.source, ("outside",))
    target = names.find(f"{key}.to", one.target, ("outside",))
    if source == target:
        raise InputError(f"{key} leads from {source!r} to itself")
    if one.landing == "nearest" and (source == "outside" or not states.get(target, State()).on):
        raise InputError(f"{key}.landing is for a change from a state into one that is on a wall")
    return replace(one, source=source, target=target)


def _resolved_reaction(name: str, one: Reaction, names: _StateNames) -> Reaction:
    key = f"reactions.{name}"
    first, second = (names.find(f"{key}.between", own) for own in one.between)
    into = [names.find(f"{key}.into", own, ("outside",)) for own in one.into]
    if into == [first, second]:
        raise InputError(f"{key} leaves both vesicles as they are")
    if one.sizes == "add" and into.count("outside") != 1:
        raise InputError(f'{key}.sizes = "add" needs exactly one "outside" in into')
    return replace(one, between=(first, second), into=(into[0], into[1]))


def _resolved_start(start: Start, names: _StateNames) -> Start:
    given = {next(iter(names.spelling.values())): 1.0} if start.shares is None else start.shares
    shares = {names.find("start.shares", name): share for name, share in given.items()}
    if len(shares) < len(given):
        raise InputError("start.shares gives one state twice, in any letter case")
    if not sum(shares.values()) > 0:
        raise InputError("start.shares must give some state a share above 0")
    return replace(start, shares=shares)


def doubts_about(scheme: Scheme) -> list[str]:
    """Name, in a sentence each, what is allowed in a scheme but is probably a slip."""
    leads_to: dict[str, set[str]] = {name: set() for name in (*scheme.states, "outside")}
    for one in scheme.transitions.values():
        leads_to[one.source].add(one.target)
    for reaction in scheme.reactions.values():
        for before, after in zip(reaction.between, reaction.into, strict=True):
            leads_to[before].add(after)
    found = []
    for name, state in scheme.states.items():
        rules = {rule_at(state, wall).to for wall in WALLS}
        if (state.along or state.directions) and not state.speed:
            found.append(f"states.{name} has no speed, so its along and directions do nothing")
        if may_move(state):
            leads_to[name] |= rules & scheme.states.keys()
        elif rules - {"stall", "slide"}:
            found.append(f"states.{name} does not move, so its rule at the walls never applies")
    for name, one in scheme.transitions.items():
        wall = one.source != "outside" and scheme.states[one.source].on
        new = scheme.states.get(one.target)
        rule = wall and new and new.diffusion and getattr(new, f"at_{wall}")
        if isinstance(rule, str) and rule not in ("stall", "slide"):
            found.append(
                f"transitions.{name} frees a vesicle on the {wall}, which absorbs "
                f"states.{one.target} at once"
            )
    shares = scheme.start.shares or {}
    reached, waiting = set(), ["outside", *(name for name, share in shares.items() if share > 0)]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += leads_to[name]
    found += [
        f"states.{name} is never reached: no start, transition or wall leads to it"
        for name in scheme.states
        if name not in reached
    ]
    if abs(sum(shares.values()) - 1) > 0.011:
        found.append(f"start.shares add up to {sum(shares.values()):g}, and are scaled to 1")
    return found
