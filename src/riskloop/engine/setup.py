"""What a user asked to run, resolved and checked once. Everything below takes this in place of raw settings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from riskloop.engine.options import Options, RunOptions
from riskloop.engine.status import Status
from riskloop.equations.evaluator import evaluate, parameter_leaves
from riskloop.equations.system import Equations, equations_of
from riskloop.expressions.arrays import Array
from riskloop.expressions.nodes import Expression
from riskloop.language.model import Model
from riskloop.language.settings import Columns, Settings, Values


class Inputs(NamedTuple):
    """The parameters of a batch of runs. `status` has the first requirement that each run does not meet."""

    values: Values
    leaves: Mapping[Expression, Array]
    status: Array | float


@dataclass(frozen=True)
class Setup:
    """A model with its settings and the options of its runs. `seeded` says that the user chose the seed."""

    model: Model
    settings: Settings
    options: Options
    seeded: bool = False
    drifting: tuple[str, ...] = ()

    @staticmethod
    def of(
        model: Model,
        settings: Mapping[str, Any] | None = None,
        options: RunOptions | None = None,
        varied: Iterable[str] = (),
        drifting: Iterable[str] = (),
    ) -> "Setup":
        """`varied` are the addresses that differ by run, and `drifting` the parameters with a daily factor."""
        Settings.check_model(model)
        given = options or {}
        checked = Options.of(model, given)
        return Setup(
            model,
            Settings(model, settings, checked.start_date, varied),
            checked,
            given.get("seed") is not None,
            tuple(drifting),
        )

    @property
    def equations(self) -> Equations:
        return equations_of(self.model, {*self.settings.scheduled, *self.drifting})

    def inputs(self, columns: Columns) -> Inputs:
        return self._inputs(columns) if columns else self._fixed_inputs

    @cached_property
    def _fixed_inputs(self) -> Inputs:
        return self._inputs({})

    @cached_property
    def _requirements(self) -> list[Expression]:
        equations = self.equations
        return [equations.day_zero(condition) for condition, _ in equations.requirements]

    def _inputs(self, columns: Columns) -> Inputs:
        values = self.settings.at(columns)
        leaves, status = parameter_leaves(self.model, values), np.zeros(1)
        for number, met in reversed(list(enumerate(evaluate(self._requirements, leaves)))):
            status = np.where(met.reshape(len(met), -1).all(axis=1), status, Status.UNMET + number)
        return Inputs(values, leaves, status if status.any() else 0.0)
