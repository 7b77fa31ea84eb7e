"""Parameters that follow a schedule, inside a kernel: each lane works through its own table of pieces."""

import math

import numpy as np

from riskloop.engine.codegen.blocks import Assignment
from riskloop.engine.codegen.frame import Frame
from riskloop.engine.codegen.ir import Function
from riskloop.engine.codegen.memory import Variability
from riskloop.expressions.arrays import Array, in_stored_order
from riskloop.expressions.axes import size_of
from riskloop.expressions.nodes import TIME
from riskloop.language.parameters import Parameter
from riskloop.language.timetables import Timetable


class Drifting:
    """A factor on a parameter, which each run reads from its row of a table as each day begins.

    The last column holds from then on.
    """

    def __init__(self, frame: Frame, name: str, number: int) -> None:
        self._frame, self.name, self.table_name = frame, name, f"factors {number}"
        self.factor = frame.work.slot((), Variability.INTERVAL)

    def advance(self, code: Function) -> None:
        frame, name = self._frame, self.table_name
        column = code.minus(code.count("day"), code.count("first day"))
        is_new = code.compare("slt", column, code.count(f"{name} columns"))
        with code.when(is_new):
            frame.set_all(
                code, self.factor, frame.column(code, name, code.times(column, code.count(f"{name} step")))
            )


class Scheduled:
    """Holds the piece in force, laid out as a row of the table: begin, end, level and, for ramps, slope."""

    def __init__(self, frame: Frame, parameter: Parameter, ramped: bool, number: int) -> None:
        self._frame, self.parameter, self._ramped = frame, parameter, ramped
        self.table_name = f"schedule {number}"
        axes = parameter.expression.axes
        self._piece, self._begin, self._end, level = (
            frame.work.slot(over, Variability.INTERVAL) for over in ((), (), (), axes)
        )
        slopes = [frame.work.slot(axes, Variability.INTERVAL)] if ramped else []
        value = level + slopes[0] * (TIME - self._begin) if ramped else level
        if frame.tape and frame.is_differentiated([parameter.expression]):
            days = [self._begin, self._end] if (parameter.name, True) in frame.differentiated else []
            frame.tape.sources += [level, *slopes, *days]
        self._width = 2 + size_of(axes) * (1 + ramped)
        self._over = frame.passed(self._end - frame.tick_start)
        self.value = value

    def starting(self) -> list[Assignment]:
        return [(self._piece, -1), (self._end, -math.inf)]

    def advance(self, code: Function) -> None:
        """Moves each lane on to the piece that is in force now."""
        frame = self._frame
        with code.when(frame.anywhere(code, self._over)), frame.each_lane(code) as (lane, run):
            piece, end, tick_start, since, instant = (
                code.offset(frame.start_of(code, slot), lane)
                for slot in (self._piece, self._end, frame.tick_start, frame.since, frame.instant_length)
            )
            now = code.value(f"fadd double {code.load_one(since)}, {code.load_one(instant)}")
            with code.repeat() as done:
                ends_in = code.value(f"fsub double {code.load_one(end)}, {code.load_one(tick_start)}")
                code.leave_unless(code.value(f"fcmp ole double {ends_in}, {now}"), done)
                following = code.value(f"fadd double {code.load_one(piece)}, 1.0")
                code.store_one(following, piece)
                skipped = code.times(code.value(f"fptosi double {following} to i64"), self._width)
                row = code.offset(frame.row_of(code, self.table_name, run), skipped)
                frame.copy_in(code, row, frame.start_of(code, self._begin), lane, self._width)

    def table(self, timetable: Timetable) -> Array:
        """The pieces of each run, as (runs, all their rows end to end)."""
        begins, levels, slopes = timetable.segments()
        ends = np.concatenate([begins[:, 1:], np.full((len(begins), 1), np.inf)], axis=1)
        if timetable.joins_equal_pieces and not self._frame.tape:
            changes = (levels[:, 1:] != levels[:, :-1]).reshape(
                *begins[:, 1:].shape, size_of(self.value.axes)
            )
            ends[:, :-1] = np.where(changes.any(axis=2), ends[:, :-1], np.inf)
            ends = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
        columns = [np.where(np.isfinite(begins), begins, 0)[..., None], ends[..., None]]
        for values in (levels, slopes) if self._ramped else (levels,):
            columns.append(in_stored_order(values, self.parameter.over).reshape(*begins.shape, -1))
        return np.concatenate(columns, axis=2).reshape(len(begins), -1)
