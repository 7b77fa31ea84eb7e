"""A stretch of days that runs cover, and the job that a kernel is given for it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from riskloop.engine.attempts import Attempt, Rows
from riskloop.engine.checkpoint import Checkpoint
from riskloop.engine.kernel import Job
from riskloop.engine.setup import Setup
from riskloop.expressions.arrays import Array
from riskloop.language.settings import Columns

Factors = Mapping[str, Array]


@dataclass(frozen=True)
class Runs:
    """Consecutive runs, or some of them: their numbers, varied values and daily factors.

    `parents` are the rows of a checkpoint from which they go on.
    """

    numbers: Rows
    columns: Columns
    factors: Factors = field(default_factory=dict)
    parents: Rows | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice | Rows) -> "Runs":
        columns, factors = (
            {name: v[rows] for name, v in table.items()} for table in (self.columns, self.factors)
        )
        return Runs(
            self.numbers[rows], columns, factors, None if self.parents is None else self.parents[rows]
        )


@dataclass(frozen=True)
class Leg:
    """Runs that `pause` end in a checkpoint. See `Job` for the last three."""

    setup: Setup
    days: range
    pauses: bool = False
    start: Checkpoint | None = None
    seed: int | None = None
    remembered_days: int = 0
    by_quantity: bool = False
    least_widths: Mapping[str, int] = field(default_factory=dict)

    def job(
        self, attempt: Attempt, runs: Runs, interrupted: NDArray[np.int64] | None = None, checked: bool = True
    ) -> Job:
        """Unless it is `checked`, no run is refused for a requirement of the model."""
        model, options = self.setup.model, self.setup.options
        values, leaves, status = self.setup.inputs(runs.columns)
        for name in self.setup.drifting:
            rows, days = runs.factors[name].shape
            if rows != len(runs) or days - len(self.days) not in (0, 1):
                raise ValueError(f"the factors of '{name}' need a row per run and a column per day")
        recipe = attempt.recipe
        ticks = options.ticks(recipe.equations, recipe.long_steps, self.days, attempt.refinement)
        tolerance, (per_day, burst) = options.tolerance or 1e-6, attempt.step_budget
        controls = {
            "status": status if checked else 0.0,
            "first day": self.days.start,
            "ticks per day": ticks.per_day,
            "days per report": max(options.every, 1),
            "reports per day": options.reports_per_day,
            "tolerance": tolerance,
            "step": options.step or 1,
            "longest step": model.longest_step or math.inf,
            "population": options.population or 0,
            "steps per day": per_day * (1e-6 / min(tolerance, 1e-6)) ** 0.2 + 4 * ticks.per_day,
            "steps in a burst": burst,
        }
        return Job(
            len(runs),
            values,
            leaves,
            controls,
            ticks,
            np.zeros(1, np.int64) if interrupted is None else interrupted,
            runs.factors,
            self.start,
            runs.parents,
            self.remembered_days,
            self.least_widths,
            options.seed if self.seed is None else self.seed,
            int(runs.numbers[0]),
            self.by_quantity,
        )
