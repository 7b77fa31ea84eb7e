"""The whole kernel of a model: from day 0 or a checkpoint, tick by tick, to the metrics."""

from collections.abc import Callable
from typing import NamedTuple

from riskloop.engine.codegen.blocks import Assignment
from riskloop.engine.codegen.frame import Differentiated, Frame, control
from riskloop.engine.codegen.ir import Function
from riskloop.engine.codegen.memory import Variability
from riskloop.engine.health import Health
from riskloop.engine.reports import Reports
from riskloop.engine.solvers.explicit import CashKarp, RungeKutta4, Tsitouras
from riskloop.engine.solvers.implicit import Rodas
from riskloop.engine.solvers.interpolating import Interpolating
from riskloop.engine.solvers.leaping import TauLeaping
from riskloop.engine.solvers.stepper import ErrorControlled, Stepper
from riskloop.engine.solvers.stochastic import EulerMultinomial
from riskloop.engine.status import Status
from riskloop.engine.timeline.agenda import MOST_ROUNDS, Agenda
from riskloop.engine.timeline.kernels import Convolved
from riskloop.engine.timeline.queues import Queue
from riskloop.equations.system import Equations
from riskloop.expressions.axes import size_of
from riskloop.expressions.functions import where
from riskloop.expressions.nodes import Expression


class Recipe(NamedTuple):
    """All that a kernel's code depends on.

    `ramped` has the parameters that follow a schedule, with whether it is one of ramps. With `long_steps`, nothing
    happens daily, so steps span days and reports come from the interpolant. One that `pauses` can read and write
    checkpoints. One that is `differentiated` keeps a tape.
    """

    equations: Equations
    ramped: tuple[tuple[str, bool], ...]
    drifting: tuple[str, ...]
    method: str
    lanes: int
    series: tuple[Expression, ...]
    long_steps: bool
    pauses: bool
    differentiated: Differentiated | None = None


_STEPPERS: dict[str, Callable[[Agenda], Stepper]] = {
    "fixed": RungeKutta4,
    "implicit": Rodas,
    "euler-multinomial": EulerMultinomial,
    "tau-leaping": TauLeaping,
}


def _stepper(method: str, agenda: Agenda) -> Stepper:
    if method != "adaptive":
        return _STEPPERS[method](agenda)
    conditions, between_days = agenda.conditions, any(tracker.peak.between_days for tracker in agenda.peaks)
    looks_within = conditions.guards or conditions.curves or between_days or agenda.rates.looks_within_steps
    return Tsitouras(agenda) if agenda.long_steps or looks_within else CashKarp(agenda)


class Program:
    """Writes the function `run`, which works through the job's runs, as many at a time as there are lanes."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        frame = self.frame = Frame(recipe.equations, recipe.lanes, recipe.differentiated)
        agenda = self.agenda = Agenda(
            frame, recipe.method, dict(recipe.ramped), recipe.drifting, recipe.long_steps
        )
        stepper = self._stepper = _stepper(recipe.method, agenda)
        self._health = Health(agenda, isinstance(stepper, ErrorControlled))
        self._reports = Reports(agenda, recipe.series)
        self._rounds = frame.work.slot()
        if isinstance(stepper, Interpolating) and recipe.long_steps:
            stepper.observers += [sampler.follow for sampler in self._reports.samplers]
        self.pasts: list[Queue | Convolved] = [
            *(delay.queue for delay in agenda.delays),
            *(waiting.queue for waiting in agenda.transfers.waiting),
            *agenda.kernels,
        ]

        # What is computed ahead is known only once its users are written, hence this order.
        for sampler in self._reports.samplers:
            sampler.write()
        functions: dict[str, Callable[[Function], None]] = {
            "step": stepper.step,
            "restart": stepper.restart,
            "check_rates_now": agenda.rates.check_now,
            "read_held": agenda.read_held,
            "measure": self._health.measure,
            "transfer": self.transfer,
            **{delay.closing_function: delay.close for delay in agenda.delays},
            "open_tick": self.open_tick,
            "go_on": self.go_on,
            "at_a_stop": self.at_a_stop,
            "close_tick": self.close_tick,
            "finish": self._reports.finish,
            "begin": self.begin,
            "settle": agenda.settle,
            "new_interval": agenda.new_interval,
            "load": self.load,
            "run": self.run,
        }
        for name, write in functions.items():
            with frame.module.function(name) as code:
                write(code)
        if frame.tape:
            frame.tape.write()
            frame.scratch_size = max(frame.scratch_size, frame.tape.scratch_size)

    def run(self, code: Function) -> None:
        frame = self.frame
        with code.loop(code.count("runs"), stride=frame.lanes) as first:
            code.set_count("first run", first)
            code.call("load")
            code.call("begin")
            with code.repeat() as ended:
                code.leave_unless(frame.anywhere(code, frame.alive), ended)
                tick, last = code.count("tick"), code.count("last tick")
                onward = code.plus(tick, 1)
                if self.recipe.long_steps:
                    span = code.count("ticks at once")
                    whole = code.plus(code.minus(tick, code.remainder(tick, span)), span)
                    onward = code.least(whole, code.most(last, onward))
                code.set_count("next tick", onward)
                if self.recipe.pauses:
                    with code.when(code.compare("eq", tick, last)):
                        self._checkpoint(code, saving=True)
                code.call("open_tick")
                code.leave_unless(code.compare("slt", tick, last), ended)
                code.call("go_on")
                self._cross_tick(code, ended)
                code.call("close_tick")
                self._count_tick(code)
            code.call("finish")

    def _count_tick(self, code: Function) -> None:
        """The day and the places within it and within a report are kept up, since dividing is slow."""
        code.set_count("tick", code.count("next tick"))
        if self.recipe.long_steps:
            code.set_count("day", code.count("tick"))
            return
        for period in ("day", "report"):
            code.set_count(f"tick of {period}", place := code.plus(code.count(f"tick of {period}"), 1))
            with code.when(code.compare("eq", place, code.count(f"ticks per {period}"))):
                code.set_count(f"tick of {period}", 0)
                if period == "day":
                    code.set_count("day", code.plus(code.count("day"), 1))

    def load(self, code: Function) -> None:
        """Reads the runs' inputs, and computes what is constant through a run."""
        frame = self.frame
        self._stepper.load(code)
        for kernel in self.agenda.kernels:
            kernel.load(code)
        is_first = code.compare("eq", code.count("first run"), 0)
        is_new = code.value(f"or i1 {is_first}, {code.compare('ne', code.count('inputs stride'), 0)}")
        with code.when(is_new):
            with frame.each_lane(code) as (lane, run):
                frame.copy_in(code, frame.row_of(code, "inputs", run), "%inputs", lane, frame.input_area.used)
            frame.assign(code, frame.ahead[Variability.RUN])

    def begin(self, code: Function) -> None:
        frame, agenda = self.frame, self.agenda
        code.set_count("tick", code.count("first tick"))
        code.set_count("day", code.count("first day"))
        code.set_count("tick of day", 0)
        code.set_count("tick of report", 0)
        zeros = (
            frame.clock,
            frame.step,
            frame.tick_start,
            frame.failure_day,
            frame.coarseness,
            *(s.number for s in self._reports.samplers),
        )
        starts: list[Assignment] = [
            (slot, 0)
            for slot in (*zeros, *(s for state, s in frame.now.items() if state.records is not None))
        ]
        frame.assign(code, [*starts, (frame.status, frame.given(control("status"))), *agenda.starting()])
        fresh = code.compare("eq", code.count("first tick"), 0) if self.recipe.pauses else "true"
        with code.when(fresh):
            equations = frame.equations
            frame.assign(
                code,
                {frame.now[s]: frame.instant(equations.day_zero(s.start)) for s in equations.states.values()},
            )
            self._health.begin(code)
            self._stepper.begin(code)
            for lag in agenda.lags:
                lag.begin(code)
        if self.recipe.pauses:
            with code.unless(fresh):
                self._checkpoint(code, saving=False)
                code.call("measure")
                for delay in agenda.delays:
                    delay.rewind(code)
        self._stepper.resume(code)

    def _checkpoint(self, code: Function, saving: bool) -> None:
        """A run's row has a place for its status, then the kept slots. Each recorded past has a table of its own."""
        frame, way = self.frame, "end" if saving else "start"
        with frame.each_lane(code) as (lane, run):
            if not saving:
                run = code.value(f"load i64, ptr {code.offset(code.pointer('parents'), run)}")
            row, place = frame.row_of(code, way, run), 1
            if saving:
                code.store_one("0.0", row)
            else:
                earlier = code.load_one(row)
                with code.when(code.value(f"fcmp une double {earlier}, 0.0")):
                    code.store_one(earlier, code.offset(frame.start_of(code, frame.status), lane))
            for slot in frame.kept.values():
                with code.loop(size_of(slot.axes)) as element:
                    inside = code.plus(code.times(element, slot.detail.stride * frame.lanes), lane)
                    ends = (
                        code.offset(frame.start_of(code, slot), inside),
                        code.offset(row, code.plus(element, place)),
                    )
                    source, target = ends if saving else ends[::-1]
                    code.store_one(code.load_one(source), target)
                place += size_of(slot.axes)
            for past in self.pasts:
                (past.save if saving else past.restore)(
                    code, lane, frame.row_of(code, f"{past.name} {way}", run)
                )

    def open_tick(self, code: Function) -> None:
        """Everything up to the report."""
        frame, agenda = self.frame, self.agenda
        tick = code.count("tick")
        for slot, ticks in (
            (frame.tick_start, tick),
            (frame.tick_length, code.minus(code.count("next tick"), tick)),
        ):
            above, below = (
                code.value(f"sitofp i64 {n} to double") for n in (ticks, code.count("ticks per day"))
            )
            frame.set_all(code, slot, code.spread(code.value(f"fdiv double {above}, {below}")))
        instant = 1e-13 * (frame.tick_start + frame.tick_length + 10)
        frame.assign(code, {frame.clock: 0, frame.since: 0, frame.stopped: 1, frame.instant_length: instant})
        for schedule in agenda.schedules:
            schedule.advance(code)
        for lag in agenda.lags:
            lag.open_tick(code)
        new_day = code.compare("eq", code.count("tick of day"), 0)
        with code.when(new_day):
            self._stepper.start_day(code)
            for drift in agenda.drifts:
                drift.advance(code)
            if agenda.relays and frame.equations.held:
                # A held value reads the switches, which need yesterday's held values to say what they are.
                with code.when(code.compare("eq", tick, 0)):
                    code.call("read_held")
                code.call("settle")
            code.call("read_held")
            self._health.check(code)
        code.call("settle")
        if self.recipe.long_steps:
            for sampler in self._reports.samplers:
                sampler.at_a_stop(code)
        else:
            for grid, due in (
                (self._reports.peaks, new_day),
                (self._reports.series, code.compare("eq", code.count("tick of report"), 0)),
            ):
                if grid:
                    with code.when(due):
                        grid.in_all_lanes(code)

    def go_on(self, code: Function) -> None:
        """What follows the report as a tick begins."""
        self._leave_the_stop(code)
        if kernels := self.agenda.kernels:
            self.frame.assign(code, [kernel.opening() for kernel in kernels])
            code.call("settle")
        self._start_stepping(code)

    def _cross_tick(self, code: Function, ended: str) -> None:
        frame, agenda = self.frame, self.agenda
        unfinished = frame.alive & (frame.clock < frame.tick_length)
        with code.repeat() as crossed:
            interrupted = code.value(f"load volatile i64, ptr {code.pointer('interrupted')}")
            code.leave_unless(code.compare("eq", interrupted, 0), ended)
            agenda.rates.before_step(code)
            code.call("step")
            code.leave_unless(frame.anywhere(code, unfinished), crossed)
            if agenda.has_stops:
                stopped = (frame.stop <= frame.clock) | frame.crossed | agenda.turning
                frame.assign(code, {frame.stopped: unfinished & stopped})
                with code.when(frame.anywhere(code, frame.stopped)):
                    code.call("at_a_stop")

    def at_a_stop(self, code: Function) -> None:
        frame, agenda = self.frame, self.agenda
        for delay in agenda.delays:
            delay.note_end(code)
        frame.assign(code, {frame.since: where(frame.stopped, frame.clock, frame.since)})
        for schedule in agenda.schedules:
            schedule.advance(code)
        for delay in agenda.delays:
            delay.advance(code)
        code.call("settle")
        if self.recipe.long_steps and agenda.transfers:
            for sampler in self._reports.samplers:
                sampler.at_a_stop(code)
        self._leave_the_stop(code)
        self._start_stepping(code)

    def _leave_the_stop(self, code: Function) -> None:
        """Does what is due at this instant, and what that sets off in turn."""
        frame, transfers = self.frame, self.agenda.transfers
        if not transfers:
            return
        is_new = frame.stopped & (frame.time > transfers.last_time + 4 * frame.instant_length)
        frame.assign(
            code,
            {
                transfers.timed: is_new,
                transfers.last_time: where(is_new, frame.time, transfers.last_time),
                self._rounds: 0,
            },
        )
        with code.repeat() as done:
            code.leave_unless(frame.anywhere(code, transfers.any_due), done)
            endless = frame.failing((transfers.any_due > 0) & (self._rounds >= MOST_ROUNDS), Status.CHATTERS)
            frame.assign(code, {self._rounds: self._rounds + 1, **endless})
            code.call("transfer")
            code.call("settle")
        frame.assign(code, {relay.onset: 0 for relay in self.agenda.relays})

    def transfer(self, code: Function) -> None:
        agenda = self.agenda
        if agenda.transfers:
            agenda.transfers.happen(code, self._stepper.transferred)
            self.frame.assign(
                code, {agenda.transfers.timed: 0, **{relay.onset: 0 for relay in agenda.relays}}
            )

    def _start_stepping(self, code: Function) -> None:
        if (conditions := self.agenda.conditions).has_instants:
            self.frame.assign(code, {conditions.leaving: 1})
            code.call("settle")
            self.frame.assign(code, {conditions.leaving: 0})
        for delay in self.agenda.delays:
            delay.reopen(code)
        self.agenda.rates.reconsider(code)
        code.call("restart")

    def close_tick(self, code: Function) -> None:
        for lag in self.agenda.lags:
            lag.note_end(code)
        for lag in self.agenda.lags:
            lag.close_tick(code)
