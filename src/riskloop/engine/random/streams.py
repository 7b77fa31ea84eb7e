"""The generator: xoroshiro128++ (Blackman and Vigna 2021, ACM Trans. Math. Softw. 47: 36), one in each lane.

A run's stream starts afresh each day, from a hash of the seed, the run's number and the day. So a run that pauses
needs nothing saved, and copies of a run go their own ways. A lane's stream moves only when that lane draws, so its
neighbours do not matter.
"""

import functools
from collections.abc import Mapping

import numpy as np

from riskloop.engine.codegen.ir import Function
from riskloop.engine.codegen.registers import Registers
from riskloop.expressions.nodes import Expression

# The vectors that a stream takes: its state, then the run's keys.
WORDS = 4
# Of SplitMix64 (Steele, Lea and Flood 2014).
_INCREMENT, _MULTIPLIERS = 0x9E3779B97F4A7C15, (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


@functools.lru_cache(maxsize=64)
def seed_fields(seed: int) -> Mapping[str, int]:
    """What a job must hold for its streams."""
    words = np.random.SeedSequence(seed).generate_state(4, np.uint64).view(np.int64).tolist()
    return {f"seed {place}": word for place, word in enumerate(words)}


class _Words:
    """Arithmetic on 64-bit words, in every lane or in none."""

    def __init__(self, code: Function, in_lanes: bool = True) -> None:
        self._code, self._in_lanes = code, in_lanes
        self.kind = code.module.whole if in_lanes else "i64"

    def __call__(self, instruction: str, a: str, b: str | int) -> str:
        if isinstance(b, int):
            signed = b - 2**64 * (b >= 2**63)
            b = self._code.module.bits(signed) if self._in_lanes else str(signed)
        return self._code.value(f"{instruction} {self.kind} {a}, {b}")

    def rotated(self, word: str, by: int) -> str:
        return self("or", self("shl", word, by), self("lshr", word, 64 - by))

    def folded(self, word: str, by: int) -> str:
        return self("xor", word, self("lshr", word, by))

    def hashed(self, number: str, salt: str) -> str:
        word = self("add", self("mul", number, _INCREMENT), salt)
        for by, multiplier in zip((30, 27), _MULTIPLIERS, strict=True):
            word = self("mul", self.folded(word, by), multiplier)
        return self.folded(word, 31)

    def load(self, stream: str, place: int) -> str:
        return self._code.value(f"load {self.kind}, ptr {self._address(stream, place)}, align 8")

    def store(self, word: str, stream: str, place: int) -> None:
        """Volatile, for the reason in `Function.store`."""
        self._code.line(f"store volatile {self.kind} {word}, ptr {self._address(stream, place)}, align 8")

    def _address(self, stream: str, place: int) -> str:
        return self._code.offset(stream, place * self._code.module.lanes)


def key_lane(code: Function, stream: str, lane: str, run: str) -> None:
    """Gives a lane the keys of the run with this number."""
    words = _Words(code, in_lanes=False)
    for place in range(2):
        words.store(words.hashed(run, code.count(f"seed {place}")), code.offset(stream, lane), 2 + place)


def start_day(code: Function, stream: str, day: str) -> None:
    words, single = _Words(code), _Words(code, in_lanes=False)
    for place, multiplier in enumerate(_MULTIPLIERS):
        salt = code.spread(single.hashed(day, code.count(f"seed {2 + place}")), "i64")
        mixed = words("mul", words.folded(words("add", words.load(stream, 2 + place), salt), 32), multiplier)
        words.store(words.folded(mixed, 32), stream, place)


def uniforms(registers: Registers, stream: str, wanted: Expression, count: int = 1) -> list[Expression]:
    """Uniform on (0, 1), with 52 bits. Only the streams of the `wanted` lanes move."""
    code, words, drawn = registers.code, _Words(registers.code), []
    old = first, second = words.load(stream, 0), words.load(stream, 1)
    for _ in range(count):
        output = words("add", words.rotated(words("add", first, second), 17), first)
        bits = words("or", words("lshr", output, 12), 0x3FF0000000000000)
        drawn.append(
            registers.leaf(code.value(f"bitcast {words.kind} {bits} to {code.module.real}")) - (1 - 2.0**-53)
        )
        second = words("xor", second, first)
        first = words("xor", words("xor", words.rotated(first, 49), second), words("shl", second, 21))
        second = words.rotated(second, 28)
    flags = code.nonzero(registers[wanted])
    for place, (new, kept) in enumerate(zip((first, second), old, strict=True)):
        words.store(
            code.value(f"select {code.module.flag} {flags}, {words.kind} {new}, {words.kind} {kept}"),
            stream,
            place,
        )
    return drawn
