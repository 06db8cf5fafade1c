"""A batch of whole cells, which are taken through time together."""

import math
from typing import Any

import numpy as np
from numba import typeof
from numpy.random import Generator

from ...base.errors import InputError
from ...base.limits import require_memory
from ...base.progress import Stopped
from ...model import Model
from ...model.kinetics import GONE
from .._world import for_one_run
from ..fields.stepping import Fields, FieldValues
from ..motion.vesicle import Snapshots
from ..pace import new_watch
from .cell_lists import squares_for
from .channels import LOCAL, MOST_VESICLES, SOURCE
from .entrances import arrivals_of, initial_rows, spare_rows
from .events import advance, settle_in
from .instants import AFTER_FIELDS, BEFORE_FIELDS, WHOLE, interact
from .rules import MOTION_KEYS, NONE, rulebook_of
from .state import CELL_LIST, MEASURES, NOTES, TALLY, UNDER_WAY, VESICLE, Cells, Desk, machine_of
from .steps import StepControl, stretches_of

_SPARES = 512
_AHEAD = 3.0  # steps: past the end of the next, however much longer that is
_SLACK = 0.88  # of the longest step: room for it to shrink
_SHORTEST = 1e-11  # of the time that it leads to: a step that cannot be taken


class Batch:
    """`cells.vesicles` holds all of them at the time `now`, in s after the start."""

    def __init__(
        self,
        model: Model,
        replicates: int,
        rng: Generator,
        start: tuple[float, Snapshots | None, FieldValues | None] = (0.0, None, None),
        until: float = 0.0,
        fates: np.ndarray | None = None,
    ) -> None:
        """`start` has the time in s, and any vesicles and fields by replicate.

        The run may last `until` a time beyond the model's last. `fates` are by mode, then outside.
        """
        self._model, self._rng, self._clock, self.now = model, rng, start[0], 0.0
        self._book = book = rulebook_of(model, self._clock, until)
        initial = model.vesicles.count if start[1] is None else start[1].x.shape[1]
        self._watch = new_watch(replicates * max(initial, 1))
        self._world, self._rules = for_one_run(book.world, self._watch), book.rules
        self._cuts, self._longest = stretches_of(book, self._clock)
        self.fields: Fields | None = None
        if book.equations:
            self.fields = Fields(book.equations, replicates, start[2], self._clock)
        self._control = StepControl(model, book) if book.has_instants else None
        self._is_sensed, self._step = False, math.inf
        self._allocate(replicates, initial + 1, fates)
        self.cells.vesicles["fate"][:, :initial] = UNDER_WAY
        rows = initial_rows(model, self._world, (replicates, initial), start[1], self._clock, rng)
        settle_in(machine_of(self._world), self._rules, self.cells, self._desk.fates, rows)

    def _allocate(self, replicates: int, slots: int, fates: np.ndarray | None) -> None:
        rules, modes = self._rules, len(self._rules.conduct)
        tally, notes = np.zeros((replicates, 1), TALLY), np.zeros(1, NOTES)
        tally["window"], tally["largest"], notes["fault"] = self._cuts[-1] / 64, 1e-300, NONE
        nodes = rules.grids["nodes"]
        tally["number"][:, 0] = range(replicates)
        self.cells = Cells(
            np.zeros((replicates, 0), VESICLE),
            tally,
            np.zeros((replicates, modes, 0), np.int32),
            np.zeros((replicates, modes), np.int64),
            np.zeros((replicates, 0, (rules.senses["held"] != NONE).sum(), 6)),
            np.zeros((replicates, len(rules.channels))),
        )
        is_source = rules.channels["kind"] == SOURCE
        self._desk = Desk(
            notes,
            np.zeros(1, MEASURES),
            np.zeros(0, np.int32),
            np.zeros(0, np.int32),
            np.zeros(6),
            np.zeros(len(rules.channels)),
            np.zeros(len(rules.channels)),
            np.zeros(len(rules.reaches), CELL_LIST),
            np.zeros((0, 0, 3), np.int32),
            np.zeros((0, 0, 3), np.int32),
            np.zeros(nodes.sum()),
            rules.taps.copy(),
            self.fields.values if self.fields else np.zeros((0, 0, replicates)),
            np.zeros((len(self._model.fields), replicates)),
            np.zeros((nodes[rules.senses["is_for_fields"]].sum(), replicates)),
            np.zeros((modes - 1, 3)),
            np.zeros((0, 6)),
            np.zeros((len(is_source), _SPARES * is_source.any(), 6)),
            np.where(is_source, 0, 1),
            np.full(modes, UNDER_WAY, np.int8) if fates is None else fates.astype(np.int8),
        )
        self._widen(slots)

    def _widen(self, slots: int) -> None:
        cells, lists = self.cells, len(self._desk.lists)
        if slots > MOST_VESICLES:
            raise InputError(
                f"by t = {self._clock + cells.tally['now'].min():.4g} s one cell has had over "
                f"{MOST_VESICLES // 2:,} vesicles, the limit; a source or fission is running away"
            )
        each = VESICLE.itemsize + 4 * cells.members.shape[1] + 48 * cells.held.shape[2]
        job, remedy = f"cells of {slots:,} vesicles", "lower vesicles.count or the sources' rates"
        if slots * len(cells.tally) > 1e6:
            require_memory(2 * slots * (each * len(cells.tally) + 90 * lists), job, remedy)
        more = np.zeros((len(cells.tally), slots - cells.vesicles.shape[1]), VESICLE)
        more["mode"], more["in_queue"], more["is_fresh"] = GONE, NONE, True
        wider, self._compiled = (0, more.shape[1]), dict[Any, Any]()
        self.cells = cells._replace(
            vesicles=np.concatenate([cells.vesicles, more], axis=1, dtype=VESICLE),
            members=np.pad(cells.members, [(0, 0), (0, 0), wider]),
            held=np.pad(cells.held, [(0, 0), wider, (0, 0), (0, 0)]),
        )
        self._desk = self._desk._replace(
            queue=np.zeros(slots, np.int32),
            chosen=np.zeros(slots + 3, np.int32),
            heads=np.zeros((lists, squares_for(slots), 3), np.int32),
            links=np.zeros((lists, slots, 3), np.int32),
        )

    def run_to(self, time: float) -> None:
        """Go on until so many s after the start."""
        while self.now < time or not self._is_sensed:
            stretch = int(np.searchsorted(self._cuts[:-1], self.now, "right")) - 1
            end = min(time, self._cuts[stretch + 1]) if stretch < len(self._cuts) - 2 else time
            changed = self._begin(end)
            if not self._is_sensed:
                self._instant(0.0, end)
            self._is_sensed = True
            if end > self.now:
                self._steps_to(end, changed, self._longest[stretch])

    def _begin(self, end: float) -> float:
        """Set the rates and the arrivals until `end`, and return when the rates last changed."""
        starts, desk = self._book.kinetics.epoch_starts - self._clock, self._desk
        epoch = np.searchsorted(starts, (self.now + end) / 2, "right") - 1
        desk.rates[:] = [one.by_epoch[epoch] for one in self._book.channels]
        desk.notes["epoch"] = np.searchsorted(self._world.epoch_ends, (self.now + end) / 2, "right")
        if self.fields and starts[epoch] == self.now:
            self.fields.forget_course()
        tally, span = self.cells.tally[:, 0], (self._clock + self.now, self._clock + end)
        rows, counts = arrivals_of(
            self._model, self._world, len(tally), span, self._clock, self._rng
        )
        tally["last_arrival"] = np.cumsum(counts)
        tally["next_arrival"] = tally["last_arrival"] - counts
        rows[:, 5] = rows[:, 5].clip(self.now, end)
        self._desk = desk._replace(arrivals=rows)
        return max(starts[epoch], 0.0)

    def _steps_to(self, end: float, changed: float, longest: float) -> None:
        """Equal steps to the end, which are fitted anew only when needed: fields like them so."""
        control, is_fixed = self._control, self._rules.takes_fixed_steps
        if control is None and not is_fixed:
            return self._advance(end)
        wanted, left, step = self._model.run.time_step, 0, math.inf
        while self.now < end:
            start = end - left * step if left else self.now
            if control and not is_fixed:
                wanted = min(control.longest(start - changed, self._cuts[-1] - changed), longest)
                self._check_step(wanted := min(wanted, 2 * self._step), end)
            if not left or not (is_fixed or _SLACK**3 * wanted <= step <= wanted):
                left = math.ceil((end - start) / (wanted * _SLACK ** (not is_fixed)) * (1 - 1e-12))
                step = (end - start) / left
            self._step, left = max(step, min(self._step, wanted)), left - 1
            if control:
                self._advance(start + step / 2)
                self._instant(step, end)
            if not (left and control):
                self._advance(end - left * step)
        return self._instant(0.0, end) if self.fields else None

    def _check_step(self, step: float, end: float) -> None:
        if step > _SHORTEST * end:
            return
        if self.fields and self.fields.stiffness * step > 1e-4:
            raise self.fields.blow_up()
        raise InputError(
            f"at t = {self._clock + self.now:.4g} s the vesicles' interactions need steps of "
            f"{step:.1e} s, which is past the limit; weaken them, or widen their ranges"
        )

    def _call(self, kernel: Any, *numbers: float) -> Any:
        """To find these arguments' types takes numba as long as a step, so that is done once."""
        arguments = self._world, self._rules, self.cells, self._desk, *numbers, self._rng
        if kernel not in self._compiled:
            self._compiled[kernel] = kernel.compile(tuple(map(typeof, arguments)))
        return self._compiled[kernel](*arguments)

    def _advance(self, end: float) -> None:
        share = (end - self.now) / self._cuts[-1]
        while not self._call(advance, float(end), float(share)):
            self._check()
            for k in np.flatnonzero(self._desk.spares_left == 0):
                source = self._book.channels[k].number
                rows = spare_rows(self._model, self._world, source, _SPARES, self._clock, self._rng)
                self._desk.spares[k], self._desk.spares_left[k] = rows, _SPARES
            if (used := self.cells.tally["used"].max()) == self.cells.vesicles.shape[1]:
                self._widen(used + used // 2 + 16)
            share = 0.0
        self._check()
        self.now = end

    def _instant(self, dt: float, end: float) -> None:
        if self._control is None:
            return
        fields = self.fields
        self._desk.measures[:] = np.zeros((), MEASURES)
        if fields:
            if dt and (self._rules.channels["kind"] == LOCAL).any():
                self._desk.field_changes[:] = _AHEAD * self._step * fields.mean_slopes()
            fields.foresee(self._clock + self.now)
            self._call(interact, BEFORE_FIELDS, float(dt))
            self._check()
            fields.advance(self._clock + self.now, self._felt_by_fields(), end - self.now + dt)
        self._call(interact, AFTER_FIELDS if fields else WHOLE, float(dt))
        self._check()
        self._desk.notes["sensed_at"] = self.now
        self._control.note(dt, self._desk.measures, self._desk.liveliest, fields)

    def _felt_by_fields(self) -> dict:
        found, first, rules = {}, 0, self._rules
        for felt, sense, grid, modes in zip(
            self._book.felt, rules.senses, rules.grids, rules.counted, strict=True
        ):
            if felt.kind == "count":
                found[felt] = self.cells.counts @ modes.astype(float)
            elif sense["is_for_fields"]:
                found[felt], first = (
                    self._desk.field_sources[first : first + grid["nodes"]],
                    first + grid["nodes"],
                )
        return found

    def _check(self) -> None:
        if self._watch[1]:
            raise Stopped
        notes, channels = self._desk.notes[0], self._book.channels
        if (fault := int(notes["fault"])) == NONE:
            return
        x, y = np.add(self._model.cell.mtoc, (notes["fault_x"], notes["fault_y"])).round(3) + 0.0
        where = f"x = {x:g} µm, y = {y:g} µm, "
        if fault < len(channels):
            key, where = channels[fault].key, where * (channels[fault].kind != SOURCE)
        else:
            mode, part = divmod(fault - len(channels), 4)
            state = f"states.{self._book.kinetics.entry_of_mode[mode]}"
            key = f"{state}.{MOTION_KEYS[part - 1]}" if part else f"the drift of {state}"
        is_negative = -math.inf < notes["fault_value"] < 0
        raise InputError(
            f"{key} is {'negative' if is_negative else 'not finite'} among the agents at {where}"
            f"t = {self._clock + notes['fault_time']:.4g} s"
            + "; max(0, …) would keep it at 0 there"
            * bool(is_negative)
        )

    def snapshot(self) -> Snapshots:
        """Return the vesicles by replicate and number."""
        own = self.cells.vesicles[:, : self.cells.tally["used"].max()]
        is_there = own["mode"] != GONE
        x, y, size = (np.where(is_there, own[name], np.nan) for name in ("x", "y", "size"))
        return Snapshots(x, y, size, own["mode"].astype(np.int8), own["on_wall"] & is_there)
