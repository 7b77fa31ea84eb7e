"""Doing a block of runs, and doing again, in another way, those that the first way could not finish.

A stiff run goes to the implicit solver, one that is held at a threshold to equations that slide along it, and one
whose recorded past is too coarse to shorter ticks. What happens to a run depends on that run alone.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskloop.engine.codegen.native import host_lanes
from riskloop.engine.kernel import Job, Kernel, Outcome
from riskloop.engine.options import STOCHASTIC
from riskloop.engine.program import Recipe
from riskloop.engine.reports import METRICS, PAST_ERROR, STATUS
from riskloop.engine.solvers.implicit import MOST_STIFF_STATES
from riskloop.engine.status import Status
from riskloop.equations.leaves import SWITCH
from riskloop.equations.sliding import with_sliding
from riskloop.equations.system import Equations
from riskloop.expressions.nodes import Expression

# A run is given up when it takes more steps than these: (per day in the long run, in a burst).
STEP_BUDGETS = {"stiff": (60, 2_000), "hopeless": (5_000, 50_000)}
# Beyond this many states a block of runs falls out of the cache, and one run at a time is faster.
_MOST_STATES_IN_LANES = 20_000
_MOST_STATES_IN_TWO_VECTORS, _LEAST_RUNS_IN_TWO_VECTORS = 32, 128
# Of the last hundred steps or so.
_FLIPS_OF_CHATTER = 5
_MOST_THRESHOLDS = 3
# The estimate of a past's error is on the safe side, so it may be this many times the tolerance.
PAST_ALLOWANCE = 5
# The work of a kernel grows with the square of its refinement.
_MOST_REFINEMENT, _MOST_REFINEMENT_OF_KERNELS = 64, 8

_compiling = threading.RLock()

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Attempt:
    """One way to do a run. Its ticks are `refinement` times shorter than the model's resolution asks."""

    recipe: Recipe
    refinement: int = 1

    @property
    def can_go_implicit(self) -> bool:
        return self.recipe.method == "adaptive" and self.recipe.equations.size <= MOST_STIFF_STATES

    @property
    def step_budget(self) -> tuple[int, int]:
        is_first = self.can_go_implicit and not self.recipe.equations.rewrites
        return STEP_BUDGETS["stiff" if is_first else "hopeless"]

    def kernel(self, runs: int | None = None) -> Kernel:
        """With `runs`, it has the lanes that suit so many."""
        recipe = self.recipe
        if runs is not None:
            recipe = recipe._replace(lanes=lanes_for(recipe.equations, recipe.method, runs))
        cache = recipe.equations.model._cache
        with _compiling:
            if ("kernel", *recipe) not in cache:
                cache["kernel", *recipe] = Kernel(recipe)
            return cache["kernel", *recipe]


def lanes_for(equations: Equations, method: str, runs: int) -> int:
    size = equations.size
    one_by_one = method == "implicit" or size > _MOST_STATES_IN_LANES
    if one_by_one or 2 * runs <= host_lanes():
        return 1
    # A small model's step is one chain of dependent operations, so a second vector of runs comes almost free.
    # So is a draw in any model.
    most = _MOST_STATES_IN_TWO_VECTORS * (16 if method in STOCHASTIC else 1)
    is_small = size <= most and runs >= _LEAST_RUNS_IN_TWO_VECTORS
    return host_lanes() * (2 if is_small else 1)


class Try(NamedTuple):
    """An attempt that was made for some rows of a block."""

    attempt: Attempt
    rows: Rows
    kernel: Kernel
    outcome: Outcome


class Finished(NamedTuple):
    """The outcome of a block, in which each row is that of the last of the `tries` that had it."""

    outcome: Outcome
    tries: list[Try]


def attempted(
    attempt: Attempt,
    runs: int,
    job_for: Callable[[Attempt, Rows | slice], Job],
    tolerance: float,
    outcome: Outcome | None = None,
) -> Finished:
    """Does the runs. `job_for` gives the job of an attempt for some of them.

    `outcome` is that of the first attempt, if it has been made.
    """
    kernel = attempt.kernel()
    outcome = outcome or kernel(job_for(attempt, slice(None)))
    tries = [Try(attempt, np.arange(runs), kernel, outcome)]
    waiting = _further(attempt, kernel, outcome, np.arange(runs), tolerance, None)
    while waiting:
        attempt, rows = waiting.pop()
        job = job_for(attempt, rows)
        if job.interrupted[0]:
            break
        kernel = attempt.kernel(len(rows))
        again = kernel(job)
        tries.append(Try(attempt, rows, kernel, again))
        waiting += _further(attempt, kernel, again, rows, tolerance, outcome.summary[rows, PAST_ERROR])
        width = METRICS + outcome.metric_width
        outcome.summary[rows, :width], outcome.series[rows] = again.summary[:, :width], again.series
        if outcome.end and again.end:
            outcome.end.rows[rows] = again.end.rows
    return Finished(outcome, tries)


def needs_more(outcome: Outcome, tolerance: float) -> NDArray[np.bool_]:
    """Which runs another attempt might mend."""
    status = outcome.summary[:, STATUS]
    if not status.any():
        return outcome.summary[:, PAST_ERROR] > PAST_ALLOWANCE * tolerance
    coarse = (status == Status.FINISHED) & (outcome.summary[:, PAST_ERROR] > PAST_ALLOWANCE * tolerance)
    return coarse | (status == Status.STIFF) | (status == Status.STUCK)


def _further(
    attempt: Attempt,
    kernel: Kernel,
    outcome: Outcome,
    rows: Rows,
    tolerance: float,
    earlier_errors: NDArray[np.float64] | None,
) -> list[tuple[Attempt, Rows]]:
    groups: dict[Attempt, list[int]] = {}
    for place in np.flatnonzero(needs_more(outcome, tolerance)):
        summary = outcome.summary[place]
        if summary[STATUS] == Status.FINISHED:
            # An error that shorter ticks did not lower comes from a jump, and would stay.
            stays = (
                attempt.refinement > 1
                and earlier_errors is not None
                and summary[PAST_ERROR] > earlier_errors[place] / 3
            )
            following = (
                None if stays else _refined(attempt, summary[PAST_ERROR] / (PAST_ALLOWANCE * tolerance))
            )
        else:
            following = _rescued(attempt, chattering(kernel, summary), summary)
        if following:
            groups.setdefault(following, []).append(rows[place])
    return [(following, np.array(members)) for following, members in groups.items()]


def most_refinement(equations: Equations) -> int:
    return (
        _MOST_REFINEMENT
        if all(lag.kind == "delay" for lag in equations.lags)
        else _MOST_REFINEMENT_OF_KERNELS
    )


def _refined(attempt: Attempt, excess: float) -> Attempt | None:
    most = most_refinement(attempt.recipe.equations)
    if attempt.refinement >= most or attempt.recipe.pauses:
        return None
    factor = 2 ** min(math.ceil(math.log2(min(excess, 1e9)) / 4 + 0.1), 3)
    return replace(attempt, refinement=min(attempt.refinement * factor, most))


def chattering(kernel: Kernel, summary: NDArray[np.float64]) -> list[Expression]:
    """The conditions and switches that kept flipping as a run ended, the busiest first."""
    counts = summary[len(summary) - len(kernel.flipping) :]
    return [
        kernel.flipping[place]
        for place in np.argsort(-counts, kind="stable")
        if counts[place] > _FLIPS_OF_CHATTER
    ]


def _rescued(attempt: Attempt, flipping: list[Expression], summary: NDArray[np.float64]) -> Attempt | None:
    recipe, equations = attempt.recipe, attempt.recipe.equations
    if any(part.op is SWITCH and equations.switches[part.detail].name for part in flipping):
        summary[STATUS] = Status.CHATTERS
        return None
    for condition in flipping if len(equations.rewrites) < _MOST_THRESHOLDS else ():
        key, cache = ("sliding", equations, condition), equations.model._cache
        with _compiling:
            if key not in cache:
                cache[key] = None if condition.op is SWITCH else with_sliding(equations, condition)
        if cache[key] is not None:
            return replace(attempt, recipe=recipe._replace(equations=cache[key]))
    if attempt.can_go_implicit:
        return replace(attempt, recipe=recipe._replace(method="implicit", lanes=1))
    return None
