"""Writing a routine of one's own in expressions, whose leaves are values in registers."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

from riskloop.engine.codegen.instructions import instruction
from riskloop.engine.codegen.ir import Function
from riskloop.engine.codegen.primitives import ARGUMENT
from riskloop.expressions.nodes import Expression, Value, as_expression, node
from riskloop.expressions.walking import walk


class Registers:
    """Each expression is computed once, where it is first needed, and forgotten when that branch or loop ends."""

    def __init__(self, code: Function) -> None:
        self.code = code
        self._known: dict[Expression, str] = {}
        self._numbers = itertools.count()

    def leaf(self, value: str) -> Expression:
        leaf = node(ARGUMENT, detail=("register", next(self._numbers)))
        self.bind(leaf, value)
        return leaf

    def bind(self, leaf: Expression, value: str) -> None:
        """For a leaf from which nothing has been computed yet."""
        self._known[leaf] = value

    def __getitem__(self, value: Value) -> str:
        known, root = self._known, as_expression(value)
        for part in walk([root], stop=known.__contains__):
            if part not in known:
                known[part] = instruction(self.code, part, known.__getitem__, inline=True)
        return known[root]

    def compute(self, *values: Expression) -> None:
        """Ahead of a loop that needs them."""
        for value in values:
            self[value]

    def variable(self, start: Value) -> str:
        return self.code.variable(self.code.module.real, self[start])

    def read(self, variable: str) -> Expression:
        return self.leaf(self.code.value(f"load {self.code.module.real}, ptr {variable}"))

    def write(self, variable: str, value: Value) -> None:
        self.code.line(f"store {self.code.module.real} {self[value]}, ptr {variable}")

    def anywhere(self, condition: Expression) -> str:
        return self.code.any_lane(self[condition])

    @contextmanager
    def forgetting(self) -> Iterator[None]:
        before = dict(self._known)
        yield
        self._known = before

    @contextmanager
    def if_anywhere(self, condition: Expression) -> Iterator[None]:
        with self.code.when(self.anywhere(condition)), self.forgetting():
            yield

    @contextmanager
    def repeat(self) -> Iterator[str]:
        with self.code.repeat() as end, self.forgetting():
            yield end
