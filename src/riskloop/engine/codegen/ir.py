"""Writing LLVM IR as text: loops, branches, and arithmetic on one value per lane.

Nothing that a user names appears in the text, so no name can break or alter the code.
"""

import itertools
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

# Every function takes the workspace, the inputs, scratch space, and the job's counts and addresses.
ARGUMENTS = "ptr noalias %work, ptr noalias %inputs, ptr noalias %scratch, ptr noalias %job"


def _hexadecimal(value: float) -> str:
    return f"0x{struct.unpack('Q', struct.pack('d', value))[0]:016X}"


class Module:
    """The functions of one kernel, which works on `lanes` runs at a time."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.real, self.whole, self.flag = (
            kind if lanes == 1 else f"<{lanes} x {kind}>" for kind in ("double", "i64", "i1")
        )
        self.fields: dict[str, int] = {}
        self.declarations: dict[str, str] = {}
        self._definitions: list[str] = []
        self._numbers = itertools.count()
        # How to write the operations that only some kernels have: the random draws.
        self.emitters: dict[object, Callable[..., str]] = {}
        self._routines: set[str] = set()
        # Functions that turned out to have nothing to do. They are not defined, and their calls are left out.
        self.dropped: set[str] = set()

    @contextmanager
    def function(self, name: str) -> Iterator["Function"]:
        code = Function(self)
        yield code
        body = "\n".join(code.variables + code.scopes[0])
        self._definitions.append(
            f"define void @{name}({ARGUMENTS}) noinline nounwind {{\n{body}\nret void\n}}"
        )

    def routine(self, name: str, write: Callable[..., str], values: int) -> None:
        """Defines, once, a function of a pointer and so many values per lane, whose result `write` gives."""
        if name not in self._routines:
            self._routines.add(name)
            code, names = Function(self), [f"%argument{place}" for place in range(values)]
            result = write(code, "%pointer", *names)
            arguments = ", ".join(["ptr noalias %pointer", *(f"{self.real} {name}" for name in names)])
            body = "\n".join(code.variables + code.scopes[0])
            self._definitions.append(
                f"define internal fastcc {self.real} @routine.{name}({arguments}) noinline nounwind "
                f"{{\n{body}\nret {self.real} {result}\n}}"
            )

    def table(self, name: str, values: list[float]) -> str:
        """The address of some constant numbers."""
        entries = ", ".join(f"double {_hexadecimal(value)}" for value in values)
        self.declarations[name] = f"@{name} = private constant [{len(values)} x double] [{entries}]"
        return f"@{name}"

    def new_name(self) -> str:
        return f"part{next(self._numbers)}"

    def literal(self, value: float) -> str:
        return self._splat("double", _hexadecimal(value))

    def bits(self, value: int) -> str:
        return self._splat("i64", str(value))

    def _splat(self, kind: str, text: str) -> str:
        return text if self.lanes == 1 else "<" + ", ".join([f"{kind} {text}"] * self.lanes) + ">"

    def __str__(self) -> str:
        text = "\n".join([*self.declarations.values(), *self._definitions])
        return re.sub(r"call void @(\w+).*", lambda call: "" if call[1] in self.dropped else call[0], text)


class Function:
    """A function being written. An instruction can be placed in an enclosing scope, ahead of the open loop."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.variables: list[str] = []
        self.scopes: list[list[str]] = [[]]
        self.depth = -1
        self._count = 0

    def _name(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def line(self, text: str) -> None:
        self.scopes[self.depth].append(text)

    def value(self, text: str) -> str:
        name = f"%{self._name()}"
        self.line(f"{name} = {text}")
        return name

    @contextmanager
    def placed_at(self, depth: int) -> Iterator[None]:
        outer, self.depth = self.depth, depth
        yield
        self.depth = outer

    def variable(self, kind: str, start: object) -> str:
        name = f"%{self._name()}"
        self.variables.append(f"{name} = alloca {kind}")
        self.line(f"store {kind} {start}, ptr {name}")
        return name

    def call(self, name: str) -> None:
        self.line(f"call void @{name}({ARGUMENTS.replace(' noalias', '')})")

    def call_one_of(self, number: str, prefix: str, numbers: list[int]) -> None:
        """Calls the function whose name ends in this number."""
        end = self._name()
        cases = " ".join(f"i64 {case}, label %{end}.{case}" for case in numbers)
        self.line(f"switch i64 {number}, label %{end} [{cases}]")
        for case in numbers:
            self.line(f"{end}.{case}:")
            self.call(f"{prefix}{case}")
            self.line(f"br label %{end}")
        self.line(f"{end}:")

    def routine(self, name: str, write: Callable[..., str], pointer: str, *values: str) -> str:
        """Calls a function of `Module.routine`."""
        real = self.module.real
        self.module.routine(name, write, len(values))
        return self.value(
            f"call fastcc {real} @routine.{name}({', '.join([f'ptr {pointer}', *(f'{real} {v}' for v in values)])})"
        )

    def external(self, name: str, result: str, *args: tuple[str, str]) -> str:
        kinds = ", ".join(kind for kind, _ in args)
        self.module.declarations[name] = f"declare {result} @{name}({kinds})"
        return self.value(f"call {result} @{name}({', '.join(f'{kind} {arg}' for kind, arg in args)})")

    # Control flow

    @contextmanager
    def scope(self) -> Iterator[None]:
        self.scopes.append([])
        yield
        inner = self.scopes.pop()
        self.scopes[-1] += inner

    @contextmanager
    def repeat(self) -> Iterator[str]:
        """An endless loop. Yields the label that `leave_unless` jumps to."""
        top, end = self._name(), self._name()
        with self.scope():
            self.line(f"br label %{top}\n{top}:")
            yield end
            self.line(f"br label %{top}\n{end}:")

    def give_back(self, value: str) -> None:
        """Ends a routine early."""
        self.line(f"ret {self.module.real} {value}\n{self._name()}:")

    def leave_unless(self, condition: str, end: str) -> None:
        onward = self._name()
        self.line(f"br i1 {condition}, label %{onward}, label %{end}\n{onward}:")

    @contextmanager
    def loop(
        self, stop: object, start: object = 0, stride: object = 1, as_long_as: Callable[[], str] | None = None
    ) -> Iterator[str]:
        """`as_long_as` writes a test that comes before each pass."""
        counter = self.variable("i64", start)
        never_empty = isinstance(stop, int) and isinstance(start, int) and start < stop
        with (
            nullcontext() if never_empty else self.when(self.compare("slt", start, stop)),
            self.repeat() as end,
        ):
            if as_long_as:
                self.leave_unless(as_long_as(), end)
            index = self.value(f"load i64, ptr {counter}")
            yield index
            following = self.plus(index, stride)
            self.line(f"store i64 {following}, ptr {counter}")
            self.leave_unless(self.compare("slt", following, stop), end)

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        end = self._name()
        with self.scope():
            self.leave_unless(condition, end)
            yield
            self.line(f"br label %{end}\n{end}:")

    def unless(self, condition: str) -> AbstractContextManager[None]:
        return self.when(self.value(f"xor i1 {condition}, true"))

    # Whole numbers, the same in all lanes

    def plus(self, a: object, b: object) -> str:
        return self.value(f"add nsw i64 {a}, {b}")

    def minus(self, a: object, b: object) -> str:
        return self.value(f"sub nsw i64 {a}, {b}")

    def times(self, a: object, b: object) -> str:
        return self.value(f"mul nsw i64 {a}, {b}")

    def remainder(self, a: object, b: object) -> str:
        return self.value(f"urem i64 {a}, {b}")

    def least(self, a: object, b: object) -> str:
        return self.external("llvm.smin.i64", "i64", ("i64", str(a)), ("i64", str(b)))

    def most(self, a: object, b: object) -> str:
        return self.external("llvm.smax.i64", "i64", ("i64", str(a)), ("i64", str(b)))

    def compare(self, relation: str, a: object, b: object) -> str:
        return self.value(f"icmp {relation} i64 {a}, {b}")

    # The job: counts and addresses that Python fills in by name

    def _field(self, name: str) -> str:
        place = self.module.fields.setdefault(name, len(self.module.fields))
        return self.value(f"getelementptr inbounds i64, ptr %job, i64 {place}")

    def count(self, name: str) -> str:
        return self.value(f"load i64, ptr {self._field(name)}")

    def set_count(self, name: str, value: object) -> None:
        self.line(f"store i64 {value}, ptr {self._field(name)}")

    def pointer(self, name: str) -> str:
        return self.value(f"load ptr, ptr {self._field(name)}")

    # Memory. Offsets count doubles.

    def offset(self, pointer: str, doubles: object) -> str:
        return self.value(f"getelementptr inbounds double, ptr {pointer}, i64 {doubles}")

    def load(self, pointer: str) -> str:
        return self.value(f"load {self.module.real}, ptr {pointer}, align {min(8 * self.module.lanes, 64)}")

    def store(self, value: str, pointer: str, whole: bool = False) -> None:
        """With `whole`, LLVM cannot turn it into a masked store, which takes some processors forty cycles."""
        volatile = " volatile" if whole and self.module.lanes > 1 else ""
        self.line(
            f"store{volatile} {self.module.real} {value}, ptr {pointer}, align {min(8 * self.module.lanes, 64)}"
        )

    def load_one(self, pointer: str) -> str:
        return self.value(f"load double, ptr {pointer}")

    def store_one(self, value: str, pointer: str) -> None:
        self.line(f"store double {value}, ptr {pointer}")

    # Real numbers, one per lane

    def real(self, instruction: str, *args: str) -> str:
        return self.value(f"{instruction} {self.module.real} {', '.join(args)}")

    def intrinsic(self, name: str, *args: str) -> str:
        lanes, real = self.module.lanes, self.module.real
        suffix = "f64" if lanes == 1 else f"v{lanes}f64"
        return self.external(f"llvm.{name}.{suffix}", real, *((real, arg) for arg in args))

    def select(self, flags: str, then: str, otherwise: str) -> str:
        real = self.module.real
        return self.value(f"select {self.module.flag} {flags}, {real} {then}, {real} {otherwise}")

    def nonzero(self, value: str) -> str:
        return self.real("fcmp une", value, self.module.literal(0))

    def any_lane(self, value: str) -> str:
        lanes, flags = self.module.lanes, self.nonzero(value)
        if lanes == 1:
            return flags
        return self.external(f"llvm.vector.reduce.or.v{lanes}i1", "i1", (self.module.flag, flags))

    def count_negative(self, value: str, counts: str) -> None:
        """Adds the sign bit to a variable of whole numbers, which spares the units that multiply."""
        module, whole = self.module, self.module.whole
        sign = self.value(
            f"lshr {whole} {self.value(f'bitcast {module.real} {value} to {whole}')}, {module.bits(63)}"
        )
        total = self.value(f"add {whole} {self.value(f'load {whole}, ptr {counts}')}, {sign}")
        self.line(f"store {whole} {total}, ptr {counts}")

    def counted(self, counts: str) -> str:
        """Such a variable as real numbers, by way of the low bits of 2**52."""
        module, whole = self.module, self.module.whole
        bits = self.value(
            f"or {whole} {self.value(f'load {whole}, ptr {counts}')}, {module.bits(1075 << 52)}"
        )
        return self.real(
            "fsub", self.value(f"bitcast {whole} {bits} to {module.real}"), module.literal(2.0**52)
        )

    def in_all_lanes(self, count: str) -> str:
        return self.spread(self.value(f"sitofp i64 {count} to double"))

    def side_by_side(self, values: list[str]) -> str:
        """A value for each lane."""
        if self.module.lanes == 1:
            return values[0]
        vector = "poison"
        for lane, value in enumerate(values):
            vector = self.value(f"insertelement {self.module.real} {vector}, double {value}, i32 {lane}")
        return vector

    def spread(self, value: str, kind: str = "double") -> str:
        """One value, in every lane."""
        lanes = self.module.lanes
        if lanes == 1:
            return value
        vector = f"<{lanes} x {kind}>"
        first = self.value(f"insertelement {vector} poison, {kind} {value}, i32 0")
        return self.value(f"shufflevector {vector} {first}, {vector} poison, <{lanes} x i32> zeroinitializer")
