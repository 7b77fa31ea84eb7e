"""The next-generation matrix of any model, from the derivatives of its flows (van den Driessche and Watmough 2002)."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from riskloop.engine.evaluator import evaluate
from riskloop.errors import RiskloopError
from riskloop.language.arrays import Array
from riskloop.language.axes import shape_of, size_of
from riskloop.language.derivatives import tangents
from riskloop.language.equations import EMPTYING_RATE, Equations
from riskloop.language.expressions import ZERO, Expression, broadcast, node, summed_to
from riskloop.language.functions import maximum, where
from riskloop.language.graph import Substitution, walk
from riskloop.language.moves import State

MOST_INFECTED_STATES = 6_000
# Stands for "nobody infected": a derivative at exactly 0 may be undefined where the limit is not.
_NEXT_TO_NONE = 1e-150
_VALUES_AT_ONCE = 2_000_000


class NextGeneration:
    """The infected are those whom an infection leads to and who can still come to infect others."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        infections = [move for move in equations.moves if move.flow.infection]
        if not infections:
            raise RiskloopError(
                f"Model '{equations.model.name}' has no reproduction number: it declares no model.infection."
            )
        self.susceptible = list(dict.fromkeys(move.source for move in infections if move.source))
        self._reached = self._downstream([move.target for move in infections if move.target])
        self.susceptible = [state for state in self.susceptible if state not in self._reached]
        self._size = sum(size_of(state.axes) for state in self._reached)
        if self._size > MOST_INFECTED_STATES:
            raise RiskloopError(
                f"A reproduction number takes up to {MOST_INFECTED_STATES:,} states after infection; "
                f"'{equations.model.name}' has {self._size:,}."
            )
        rooms = {
            node("room", detail=state.name, axes=state.axes): maximum(state.leaf, 0) * EMPTYING_RATE
            for state in equations.drains
        }
        written_out = Substitution(rooms.get)
        self._arrivals, others = [], []
        for state in self._reached:
            arriving = sum((move.arriving(move.flux) for move in infections if move.target is state), ZERO)
            self._arrivals.append(written_out(equations.expand(broadcast(arriving, state.axes))))
            moves = [move for move in equations.moves if not (move.flow.infection and move.target is state)]
            others.append(
                written_out(equations.expand(equations.net_change(state, ((m, m.flux) for m in moves))))
            )
        self._directions = [node("direction", detail=state.name, axes=state.axes) for state in self._reached]
        seeds = {
            state.leaf: direction for state, direction in zip(self._reached, self._directions, strict=True)
        }
        self._slopes = tangents(self._arrivals + others, seeds)
        parts = walk(self._arrivals + others)
        self.leaves = [part for part in parts if part.op in ("state", "held", "lag", "scheduled", "time")]
        self._widest = max(size_of(part.axes) for part in parts)

    def _downstream(self, first: list[State]) -> list[State]:
        reached = list(dict.fromkeys(first))
        for state in reached:
            onward = [move.target for move in self._equations.moves if move.source is state and move.target]
            reached += [s for s in dict.fromkeys(onward) if s not in reached and s not in self.susceptible]
        return reached

    def disease_free(self) -> dict[Expression, Expression]:
        """Each leaf's value when R0 is taken, in terms of parameters."""
        equations = self._equations
        people = [state for state in equations.states.values() if state.people]
        values = {leaf: equations.day_zero(leaf) for leaf in self.leaves}
        if equations.disease_free:
            values |= {state.leaf: broadcast(0, state.axes) for state in people}
            return values | {
                equations.states[n].leaf: equations.day_zero(v) for n, v in equations.disease_free.items()
            }
        stratum = tuple(axis for axis in people[0].axes if all(axis in state.axes for state in people))
        everyone, at_risk = (
            sum((summed_to(equations.day_zero(state.leaf), stratum) for state in group), ZERO)
            for group in (people, self.susceptible)
        )
        for state in people:
            share = where(at_risk > 0, equations.day_zero(state.leaf) * everyone / at_risk, 0)
            values[state.leaf] = share if state in self.susceptible else broadcast(0, state.axes)
        return values

    def number(self, leaves: Mapping[Expression, Array], under_way: bool = False) -> float:
        """The spectral radius at one state. `under_way`, that state has infected people in it.

        What they have already made others do counts then: each row of new infections is scaled from its value
        with nobody infected to the infections that do occur.
        """
        leaves = dict(leaves)
        present = self._joined([leaves.get(s.leaf, np.zeros((1, *shape_of(s.axes)))) for s in self._reached])[
            0
        ]
        # The recovered stay in place, as they may count towards the population that dilutes contacts.
        infected = self._infected(*self._jacobians(leaves | self._emptied(np.zeros_like(present))))
        without = leaves | self._emptied(np.where(infected, 0, present))
        new, moves = (matrix[np.ix_(infected, infected)] for matrix in self._jacobians(without))
        if under_way:
            caused, imported = (
                self._joined(evaluate(self._arrivals, at))[0, infected] for at in (leaves, without)
            )
            expected = new @ present[infected]
            telling = (expected > 1e-100) & (expected > 1e-9 * imported)
            new = (
                new
                * np.divide(caused - imported, expected, out=np.ones_like(expected), where=telling)[:, None]
            )
        entries = np.flatnonzero(new.any(axis=1))
        if not np.isfinite(new).all() or not np.isfinite(moves).all():
            raise RiskloopError("No reproduction number: with nobody infected, a rate is not a number.")
        try:
            stays = np.linalg.solve(-moves, np.eye(len(moves))[:, entries])
        except np.linalg.LinAlgError:
            raise RiskloopError(
                "No reproduction number: some infected people never stop being infected."
            ) from None
        return float(np.abs(np.linalg.eigvals(new[entries] @ stays)).max(initial=0))

    def _emptied(self, people: Array) -> dict[Expression, Array]:
        return self._split(
            np.where(people == 0, _NEXT_TO_NONE, people)[None], [s.leaf for s in self._reached]
        )

    @staticmethod
    def _infected(new: Array, moves: Array) -> NDArray[np.bool_]:
        """Which elements cause new infections, or lead to one that does."""
        causes = np.abs(np.nan_to_num(new, nan=1)).max(axis=0)
        infected, leads_to = causes > 1e-40 * causes.max(), moves > 1e-40
        while ((wider := infected | leads_to[infected].any(axis=0)) != infected).any():
            infected = wider
        return infected

    def _jacobians(self, leaves: dict[Expression, Array]) -> tuple[Array, Array]:
        """Of new infections and of all other flows, with respect to the states after infection."""
        columns = np.empty((self._size, 2 * self._size))
        at_once = max(_VALUES_AT_ONCE // self._widest, 1)
        for start in range(0, self._size, at_once):
            directions = np.eye(min(at_once, self._size - start), self._size, start)
            slopes = evaluate(self._slopes, leaves | self._split(directions, self._directions))
            columns[start : start + at_once] = self._joined(slopes)
        return columns.T[: self._size], columns.T[self._size :]

    @staticmethod
    def _split(rows: Array, leaves: list[Expression]) -> dict[Expression, Array]:
        parts = np.split(rows, np.cumsum([size_of(leaf.axes) for leaf in leaves])[:-1], axis=1)
        return {
            leaf: part.reshape(-1, *shape_of(leaf.axes)) for leaf, part in zip(leaves, parts, strict=True)
        }

    @staticmethod
    def _joined(arrays: list[Array]) -> Array:
        rows = max(map(len, arrays))
        return np.hstack(
            [np.broadcast_to(array.reshape(len(array), -1), (rows, array[0].size)) for array in arrays]
        )
