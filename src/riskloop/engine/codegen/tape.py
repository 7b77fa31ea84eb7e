"""Reverse-mode differentiation of a whole kernel (Griewank and Walther, Evaluating Derivatives, 2008).

On the way forward, each set of assignments puts the values that it overwrites on a tape, with its own number. The
function `reverse` reads the tape backwards: it restores those values, and passes the cotangents of what was assigned
on to what was read. The cotangent of a number lies in its shadow, a fixed distance further on in memory.

The length of a step and the place of a crossing are assigned like any other value, so a jump whose time depends on a
parameter needs no rule of its own.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from riskloop.engine.codegen.blocks import Assignment, Block, Fold
from riskloop.engine.codegen.ir import Function, Module
from riskloop.engine.codegen.memory import Area
from riskloop.engine.codegen.primitives import SLOT
from riskloop.expressions import operations as ops
from riskloop.expressions.axes import size_of
from riskloop.expressions.derivatives import cotangents, differentiable_parts
from riskloop.expressions.functions import where
from riskloop.expressions.graph import Substitution
from riskloop.expressions.nodes import ZERO, Expression, as_expression, broadcast, narrowest, node
from riskloop.expressions.walking import walk

_COPY = 0


@dataclass
class _Entry:
    """`by_hand` writes the way back for code that is no set of assignments, and may read the tick."""

    assignments: list[tuple[Expression, Expression]]
    folds: Sequence[Fold]
    by_hand: Callable[[Function], None] | None = None
    backward: list[Assignment] = field(default_factory=list)
    # Where the result of a "least" is kept while the values that it came from are restored.
    results: dict[Expression, Expression] = field(default_factory=dict)

    @property
    def written(self) -> list[tuple[Expression, Sequence[Expression]]]:
        return [
            *((slot, [value]) for slot, value in self.assignments),
            *((f.slot, f.values) for f in self.folds),
        ]


class _Cells:
    """A set of places in memory. Slots can overlap, so it is no set of slots."""

    def __init__(self, areas: Sequence[Area], slots: Iterable[Expression] = ()) -> None:
        self._marks = {area.pointer: np.zeros(area.used, bool) for area in areas}
        self.add(slots)

    def _of(self, slot: Expression) -> np.ndarray:
        return self._marks[slot.detail.area][slot.detail.first :: slot.detail.stride][: size_of(slot.axes)]

    def __contains__(self, slot: Expression) -> bool:
        return bool(self._of(slot).any())

    def add(self, slots: Iterable[Expression]) -> None:
        for slot in slots:
            self._of(slot)[:] = True

    def spread(self, links: list[tuple[list[Expression], list[Expression]]]) -> None:
        """Takes in the second slots of each link whose first ones it meets, until there are no more."""
        while True:
            met = [any(slot in self for slot in first) for first, _ in links]
            if not any(met):
                return
            self.add(
                slot for (_, second), is_met in zip(links, met, strict=True) if is_met for slot in second
            )
            links = [link for link, is_met in zip(links, met, strict=True) if not is_met]


class Tape:
    """Only what leads from `sources` to `sinks` is differentiated. Nothing passes through a `frozen` slot.

    `links` are the (slot, slots) pairs where a value comes from others by way of a table or a ring.
    The slots in the values that are `read_by_hand` are restored on the way back, whether or not a rule needs them.
    The job gives the tape's two stacks: vectors from its start up, and words from its end down.
    """

    def __init__(
        self, module: Module, work: Area, inputs: Area, given: Callable[[Expression], Expression]
    ) -> None:
        self._with_inputs = Substitution(lambda part: given(part) if part.op is ops.ARRAY else None)
        self._module, self._work, self._areas = module, work, [work, inputs]
        self._entries: list[_Entry] = []
        self.sources: list[Expression] = []
        self.sinks: list[Expression] = []
        self.frozen: set[Expression] = set()
        self.links: list[tuple[Expression, list[Expression]]] = []
        self.read_by_hand: list[Expression] = []
        self.scratch_size = 0

    def record(
        self,
        code: Function,
        assignments: Iterable[Assignment],
        folds: Sequence[Fold] = (),
        by_hand: Callable[[Function], None] | None = None,
    ) -> None:
        """Comes just before the code that makes these assignments."""
        pairs = [(slot, as_expression(value)) for slot, value in assignments]
        self._entries.append(_Entry([(s, v) for s, v in pairs if s is not narrowest(v)], folds, by_hand))
        code.call(f"record{len(self._entries)}")

    def record_copy(self, code: Function, source: str, target: str, count: object, *strides: object) -> None:
        """Comes just before the code that copies so many numbers, with these strides in source and target."""
        _, words = self._reserve(code, 0, code.plus(count, 6))
        with code.loop(count) as element:
            old = code.load_one(code.offset(target, code.times(element, strides[1])))
            code.store_one(old, code.offset(words, code.plus(element, 6)))
        ends = (code.value(f"ptrtoint ptr {end} to i64") for end in (source, target))
        for place, word in enumerate((_COPY, *ends, count, *strides)):
            code.line(f"store i64 {word}, ptr {code.offset(words, place)}")

    def write(self) -> None:
        """Once the whole kernel is written."""
        links = list(self.links)
        for entry in self._entries:
            for slot, values in entry.written:
                if slot not in self.frozen:
                    links.append((slot, [part for part in differentiable_parts(values) if part.op is SLOT]))
        varied, useful = _Cells(self._areas, self.sources), _Cells(self._areas, self.sinks)
        varied.spread([(read, [slot]) for slot, read in links])
        useful.spread([([slot], read) for slot, read in links])
        for entry in self._entries:
            self._derive(entry, lambda part: part.op is SLOT and part in varied and part in useful)
        backward = (as_expression(value) for entry in self._entries for _, value in entry.backward)
        read = walk([*backward, *self.read_by_hand])
        needed = _Cells(
            self._areas, (p for p in read if p.op is SLOT and p.detail.area in ("%work", "%inputs"))
        )
        needed.add(slot for entry in self._entries for slot in entry.results)
        numbers = [_COPY]
        for number, entry in enumerate(self._entries, 1):
            saved = [slot for slot, _ in entry.written if slot in needed]
            if saved or entry.backward or entry.by_hand:
                self._write_entry(number, entry, saved)
                numbers.append(number)
            else:
                self._module.dropped.add(f"record{number}")
        with self._module.function(f"reverse{_COPY}") as code:
            self._reverse_copy(code)
        with self._module.function("reverse") as code, code.repeat() as done:
            code.leave_unless(code.compare("ult", code.count("tape words"), code.count("tape end")), done)
            code.call_one_of(code.value(f"load i64, ptr {code.pointer('tape words')}"), "reverse", numbers)

    def _derive(self, entry: _Entry, is_active: Callable[[Expression], bool]) -> None:
        seeds = [
            (broadcast(value, slot.axes), shadow(slot))
            for slot, value in entry.assignments
            if is_active(slot)
        ]
        for fold in (fold for fold in entry.folds if is_active(fold.slot)):
            values, share = list(map(narrowest, fold.values)), shadow(fold.slot)
            if fold.how == "add":
                seeds += [(value, share) for value in values]
                continue
            least = entry.results[fold.slot] = self._work.slot()
            # Worked out again, a value may differ in its last bits.
            ties = [value <= least + 1e-12 * abs(least) for value in values]
            share = share / sum((tie.sum() for tie in ties), ZERO)
            seeds += [(value, where(tie, share, 0)) for value, tie in zip(values, ties, strict=True)]
        passed = cotangents(seeds, is_active)
        cleared = {slot: ZERO for slot, _ in entry.written if is_active(slot)}
        entry.backward = [
            (shadow(slot), cleared.get(slot, shadow(slot)) + self._with_inputs(passed.get(slot, ZERO)))
            for slot in cleared | passed
        ]

    def _write_entry(self, number: int, entry: _Entry, saved: list[Expression]) -> None:
        lanes, size, words = (
            self._module.lanes,
            sum(size_of(slot.axes) for slot in saved),
            1 + bool(entry.by_hand),
        )
        with self._module.function(f"record{number}") as code:
            vectors, trailer = self._reserve(code, size * lanes, words)
            self._exchange(code, saved, vectors, saving=True)
            code.line(f"store i64 {number}, ptr {trailer}")
            if entry.by_hand:
                code.line(f"store i64 {code.count('tick')}, ptr {code.offset(trailer, 1)}")
        with self._module.function(f"reverse{number}") as code:
            for area in self._areas:
                code.line(
                    f"{area.pointer}.shadow = getelementptr double, ptr {area.pointer}, i64 {code.count('shadow')}"
                )
            self._assign(code, [(kept, slot) for slot, kept in entry.results.items()])
            code.set_count("tape vectors", code.minus(code.count("tape vectors"), 8 * size * lanes))
            self._exchange(code, saved, code.pointer("tape vectors"), saving=False)
            if entry.by_hand:
                code.set_count(
                    "tick", code.value(f"load i64, ptr {code.offset(code.pointer('tape words'), 1)}")
                )
                entry.by_hand(code)
            code.set_count("tape words", code.plus(code.count("tape words"), 8 * words))
            self._assign(code, entry.backward)

    def _assign(self, code: Function, assignments: list[Assignment]) -> None:
        block = Block(code, assignments)
        block.write()
        self.scratch_size = max(self.scratch_size, block.scratch.used)

    def _exchange(self, code: Function, slots: list[Expression], vectors: str, saving: bool) -> None:
        lanes, done = self._module.lanes, 0
        for size in dict.fromkeys(size_of(slot.axes) for slot in slots):
            alike = [slot.detail for slot in slots if size_of(slot.axes) == size]
            with code.loop(size) as element:
                for place, (area, first, stride, _) in enumerate(alike):
                    ends = (
                        code.offset(area, code.plus(code.times(element, stride * lanes), first * lanes)),
                        code.offset(vectors, code.times(code.plus(element, done + place * size), lanes)),
                    )
                    source, target = ends if saving else ends[::-1]
                    code.store(code.load(source), target)
            done += size * len(alike)

    @staticmethod
    def _reserve(code: Function, doubles: int, words: object) -> tuple[str, str]:
        """Room on each stack. A full tape is begun again, and its laps tell the caller how long it has to be."""
        gap = code.minus(code.count("tape words"), code.count("tape vectors"))
        with code.when(code.compare("slt", gap, code.times(code.plus(words, doubles), 8))):
            code.set_count("tape vectors", code.count("tape start"))
            code.set_count("tape words", code.count("tape end"))
            code.set_count("tape laps", code.plus(code.count("tape laps"), 1))
        vectors = code.pointer("tape vectors")
        code.set_count("tape vectors", code.plus(code.count("tape vectors"), 8 * doubles))
        code.set_count("tape words", code.minus(code.count("tape words"), code.times(words, 8)))
        return vectors, code.pointer("tape words")

    @staticmethod
    def _reverse_copy(code: Function) -> None:
        words, distance = code.pointer("tape words"), code.count("shadow")
        source, target, count, *strides = (
            code.value(f"load {kind}, ptr {code.offset(words, place)}")
            for place, kind in enumerate(("ptr", "ptr", "i64", "i64", "i64"), 1)
        )
        with code.loop(count) as element:
            read, written = (
                code.offset(end, code.times(element, stride))
                for end, stride in zip((source, target), strides, strict=True)
            )
            code.store_one(code.load_one(code.offset(words, code.plus(element, 6))), written)
            read, written = code.offset(read, distance), code.offset(written, distance)
            code.store_one(code.value(f"fadd double {code.load_one(read)}, {code.load_one(written)}"), read)
            code.store_one("0.0", written)
        code.set_count("tape words", code.plus(code.count("tape words"), code.times(code.plus(count, 6), 8)))


def shadow(slot: Expression) -> Expression:
    return node(SLOT, detail=slot.detail._replace(area=f"{slot.detail.area}.shadow"), axes=slot.axes)
