"""The model: what a modeller declares, checked as it is written."""

import copy
import datetime as dt
import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from riskloop.errors import RiskloopError, suggestion
from riskloop.language.axes import Axis, Label, Over, as_axes, joined, names_of, size_of, without
from riskloop.language.dates import When, as_date, day_number
from riskloop.language.expressions import (
    ONE,
    TIME,
    ZERO,
    Expression,
    Value,
    as_expression,
    broadcast,
    narrowest,
    node,
)
from riskloop.language.flows import Compartment, Flow, Place, Transfer
from riskloop.language.functions import array
from riskloop.language.graph import contains, walk
from riskloop.language.history import CHANGING
from riskloop.language.metrics import SUMMARIES
from riskloop.language.parameters import Choice, ChoiceLabel, Parameter, label_text

MOST_STATES = 1_000_000
MOST_DAYS = 10_000_000
MOST_STAGES = 1_000
# Results use these for their own coordinates.
RESERVED = ("day", "date", "run", "point", "run_status", "failure_day")


@dataclass(frozen=True)
class Quantity:
    """An output, a metric or a derived value. `weights` makes its total over axes a weighted mean."""

    name: str
    value: Expression
    weights: Expression | None = None
    unit: str = ""
    about: str = ""


class Model:
    """A compartmental model: who is where, how they move, and what is reported.

    `days` is the length of a run, or its last date. `resolution` is how finely, in days, the past of delayed
    signals is recorded. `tolerance` is the solver's relative error per step, unless a run says otherwise.
    `source` credits the work that the model comes from.
    """

    def __init__(
        self,
        name: str,
        *,
        days: When = 365,
        start_date: str | dt.date | None = None,
        about: str = "",
        source: str = "",
        resolution: float = 0.25,
        tolerance: float = 1e-6,
    ) -> None:
        self.name, self.about, self.source = str(name), about, source
        self.start_date = None if start_date is None else as_date(start_date, "The start date")
        self.days = run_length(days, self.start_date)
        self.resolution = 1 / parts_of_a_day(resolution, "The resolution")
        self.tolerance = tolerance
        self.axes: dict[str, Axis] = {}
        self.parameters: dict[str, Parameter] = {}
        self.outputs: dict[str, Quantity] = {}
        self.metrics: dict[str, Quantity] = {}
        self._derived: dict[str, Quantity] = {}
        self._compartments: dict[str, Compartment] = {}
        self._states: dict[str, Expression] = {}
        self._changes: dict[str, Expression] = {}
        self._starts: dict[str, Expression] = {}
        self._disease_free: dict[str, Expression] = {}
        self._flows: list[Flow] = []
        self._transfers: list[Transfer] = []
        self._requirements: list[tuple[Expression, str]] = []
        # The arguments with which its function built the model, if it was loaded.
        self._structure: dict[str, Any] = {}
        # What analyses have worked out from the declarations; any new declaration empties it.
        self._cache: dict[object, Any] = {}

    @property
    def time(self) -> Expression:
        """Days since day 0. The solver stops where a comparison such as `model.time >= start` flips."""
        return TIME

    def axis(self, name: str, labels: Iterable[Label]) -> Axis:
        """Declare an axis with one label per group."""
        if isinstance(labels, str) or not isinstance(labels, Iterable):
            raise RiskloopError(f"Axis '{name}' needs a list of labels, not {labels!r}.")
        kept = tuple(int(label) if isinstance(label, numbers.Integral) else str(label) for label in labels)
        if len({type(label) for label in kept}) > 1:
            kept = tuple(map(str, kept))
        if not kept or len(set(kept)) < len(kept):
            raise RiskloopError(f"Axis '{name}' needs at least one label, and no label twice.")
        self._claim(f"{name}_contact")
        self.axes[self._claim(name)] = Axis(name, kept, len(self.axes))
        return self.axes[name]

    def parameter(
        self,
        name: str,
        default: Any,
        *,
        over: Over = None,
        bounds: tuple[float | None, float | None] = (None, None),
        positive: bool = False,
        unit: str = "",
        about: str = "",
        main: bool = False,
    ) -> Expression:
        """Declare a number, an array over axes, or a schedule. `main` puts it first in the explorer."""
        axes = as_axes(over)
        low, high = (
            float(edge if edge is not None else sign * math.inf)
            for edge, sign in zip(bounds, (-1, 1), strict=True)
        )
        if not low <= high:
            raise RiskloopError(f"The bounds of parameter '{name}' must be (low, high), not {bounds}.")
        declared = Parameter(self._claim(name), None, axes, (low, high), positive, (), unit, about, main)
        self._check_axes(axes, f"Parameter '{name}'")
        self.parameters[name] = replace(declared, default=declared.accept(default))
        return declared.expression

    def choice(
        self,
        name: str,
        labels: Iterable[ChoiceLabel],
        *,
        default: ChoiceLabel | None = None,
        about: str = "",
        main: bool = False,
    ) -> Choice:
        """Declare a parameter that takes one of some labels; the first, unless `default` says otherwise."""
        choices = () if isinstance(labels, str) else tuple(labels)
        if not choices or len({label_text(label).casefold() for label in choices}) < len(choices):
            raise RiskloopError(f"Choice '{name}' needs a list of labels, with no label twice.")
        declared = Parameter(self._claim(name), None, choices=choices, about=about, main=main)
        self.parameters[name] = replace(
            declared, default=declared.accept(choices[0] if default is None else default)
        )
        return Choice(declared)

    def compartment(self, name: str, *, over: Over = None, stages: int = 1, about: str = "") -> Expression:
        """Declare a compartment. With `stages`, a stay in it is Erlang, with the mean that its exits imply."""
        axes = joined(as_axes(over))
        if not isinstance(stages, numbers.Integral) or not 1 <= stages <= MOST_STAGES:
            raise RiskloopError(
                f"The stages of '{name}' must be a whole number from 1 to {MOST_STAGES}, not {stages}."
            )
        self._check_axes(axes, f"Compartment '{name}'", contacts_allowed=False)
        states = size_of(axes) * stages + sum(size_of(c.axes) * c.stages for c in self._compartments.values())
        if states > MOST_STATES:
            raise RiskloopError(
                f"With '{name}' the model has {states:,} states; the limit is {MOST_STATES:,}."
            )
        self._compartments[self._claim(name)] = Compartment(name, axes, int(stages), about)
        return self._compartments[name].expression

    def compartments(
        self, names: str | Iterable[str], *, over: Over = None, stages: int = 1
    ) -> tuple[Expression, ...]:
        """Declare several compartments, as in `S, I, R = model.compartments("S I R")`."""
        names = names.replace(",", " ").split() if isinstance(names, str) else names
        return tuple(self.compartment(name, over=over, stages=stages) for name in names)

    def state(self, name: str, start: Any = 0, *, over: Over = None) -> Expression:
        """Declare a state that is not people (a mobility level, a share of imitators). See `change`."""
        axes = joined(as_axes(over))
        self._check_axes(axes, f"State '{name}'")
        state = node("variable", detail=self._claim(name), axes=axes)
        self._starts[name] = self._spread(start, state, as_axes(over), f"The start of '{name}'")
        self._states[name] = state
        return state

    def change(self, state: Expression, per_day: Value) -> None:
        """Add to the rate at which a `state` changes."""
        if not isinstance(state, Expression) or self._states.get(state.detail) is not state:
            raise RiskloopError(
                f"model.change takes what model.state returns, not '{state}'. People move by flows."
            )
        change = self._spread(per_day, state, state.axes, f"The change of '{state}'")
        self._changes[state.detail] = self._changes.get(state.detail, ZERO) + change

    def start(self, /, *, shares_of: Value | None = None, **values: Any) -> None:
        """Set values on day 0; other compartments start empty. A value that lacks an axis holds in each group.

        A compartment named in a value stands for its own day-0 value. With `shares_of`, the values are shares
        of that population and must add up to 1.
        """
        given = self._by_state(values, "The start")
        if shares_of is not None:
            whole = sum(given.values(), ZERO)
            self.require(abs(whole - 1) <= 1e-9, "the shares given to model.start must add up to 1")
            given = self._by_state({name: share * shares_of for name, share in given.items()}, "The start")
        for name, value in given.items():
            plain = narrowest(value)
            known = plain.detail if plain.op == "array" else [plain.detail] if plain.op == "constant" else [0]
            if name in self._compartments and min(known) < -1e-12:
                raise RiskloopError(f"Compartment '{name}' cannot start negative ({min(known):g}).")
        self._starts |= given

    def disease_free(self, /, **values: Any) -> None:
        """Say where people are when R0 is taken. Compartments that are not named are empty."""
        self._disease_free |= self._by_state(values, "The disease-free value")

    def flow(
        self,
        source: Expression | None,
        target: Expression | None,
        *,
        rate: Value | None = None,
        flux: Value | None = None,
        along: Axis | None = None,
        overdraw: bool = False,
        any_stage: bool = False,
    ) -> Expression:
        """Move people at a `rate` per person and day, or as a `flux` of people per day. Returns the flux.

        None is the outside. `along` moves them to the next label of an axis or, if the rate runs over
        (axis, axis.contact), from each row to each column. A flux takes no more people than are there unless
        `overdraw`. Out of a staged compartment people leave from the last stage unless `any_stage`.
        """
        declared = self._flow(source, target, rate, flux, along)
        return self._add(replace(declared, overdraw=overdraw, any_stage=any_stage))

    def infection(
        self,
        source: Expression | None,
        target: Expression,
        *,
        rate: Value | None = None,
        flux: Value | None = None,
    ) -> Expression:
        """A `flow` that counts as new infections, from which reproduction numbers are derived."""
        if target is None:
            raise RiskloopError("An infection needs a compartment to lead to.")
        return self._add(replace(self._flow(source, target, rate, flux, None), infection=True))

    def flux(self, source: Expression | None, target: Expression | None) -> Expression:
        """All who go from one compartment to another per day, by flows declared before or after this call.

        It lets people react to a flux that their reaction changes. It runs over the axes that both ends share.
        """
        ends = [self._place(end) for end in (source, target)]
        if any(end and end.fixed for end in ends) or not any(ends):
            raise RiskloopError(
                "model.flux takes whole compartments; pick groups from the result with .sel()."
            )
        present = [end.axes for end in ends if end]
        shared = tuple(axis for axis in present[0] if axis in present[-1])
        return node(
            "between", detail=tuple(end.compartment.name if end else None for end in ends), axes=shared
        )

    def transfer(
        self,
        source: Expression | None,
        target: Expression | None,
        *,
        people: Value,
        on: When | Expression | Sequence[When | Expression] | None = None,
        when: Value = 1,
        along: Axis | None = None,
    ) -> None:
        """Move people at once, at most as many as are there, at the start of the days `on` (or of every day).

        It happens only `when` a condition holds, and just after that day has been reported.
        """
        due = ONE if on is None else ZERO
        for day in [] if on is None else on if isinstance(on, list | tuple | range) else [on]:
            if not isinstance(day, Expression):
                day = day_number(day, self.start_date, "The day of a transfer")
                if day < 0 or not day.is_integer():
                    raise RiskloopError(f"Transfers happen on whole days from 0 on, not on day {day:g}.")
            due = due | ((day <= TIME) & (day + 1 > TIME))
        moved = self._flow(source, target, None, people, along)
        condition = self._own(when if due is ONE else due & when, "The condition of a transfer")
        if without(condition.axes, moved.axes):
            raise RiskloopError(
                f"The condition of the transfer {moved} runs over an axis that it does not have."
            )
        self._transfers.append(Transfer(moved, condition))

    def require(self, condition: Value, message: str) -> None:
        """Refuse runs whose parameters do not meet a condition, with this message."""
        self._requirements.append((self._own(condition, "A requirement"), str(message)))

    def output(
        self, name: str, value: Value, *, weights: Value | None = None, unit: str = "", about: str = ""
    ) -> Expression:
        """Report a value for every day. Its total over axes is the sum or, with `weights`, the weighted mean."""
        value = self._own(value, f"Output '{name}'")
        if weights is not None:
            weights = self._spread(weights, value, value.axes, f"The weights of output '{name}'")
            self._claim(f"{name}_weights")
        self.outputs[name] = Quantity(self._claim(name), value, weights, unit, about)
        return value

    def metric(self, name: str, value: Value, *, unit: str = "", about: str = "") -> Expression:
        """Report a value for the whole run, built from `final`, `peak`, `peak_day` and parameters."""
        value = self._own(value, f"Metric '{name}'", summaries_allowed=True)
        for part in walk([value], stop=lambda part: part.op in (*SUMMARIES, "initial")):
            if part.op in CHANGING:
                raise RiskloopError(
                    f"Metric '{name}' uses '{part}', which changes with time. Wrap it in rl.final."
                )
        self.metrics[name] = Quantity(self._claim(name), value, None, unit, about)
        return value

    def derived(self, name: str, value: Value, *, unit: str = "", about: str = "") -> Expression:
        """Name a value that needs no run, for `describe` and `rl.derived`. What changes is taken on day 0."""
        value = self._own(value, f"Derived value '{name}'")
        self._derived[name] = Quantity(self._claim(name), value, None, unit, about)
        return value

    def __getitem__(self, name: str) -> Expression:
        """The expression of a compartment, state, parameter, output, metric or derived value."""
        known = {key: part.expression for key, part in (self.parameters | self._compartments).items()}
        known |= {key: part.value for key, part in (self.outputs | self.metrics | self._derived).items()}
        known |= self._states
        if name not in known:
            raise RiskloopError(f"Model '{self.name}' has nothing called '{name}'. {suggestion(name, known)}")
        return known[name]

    def copy(self) -> "Model":
        """A model with the same declarations, to which more can be added."""
        twin = Model.__new__(Model)
        twin.__dict__ = {key: copy.copy(part) for key, part in self.__dict__.items()}
        return twin

    def to_json(self) -> str:
        """The whole model as versioned JSON."""
        from riskloop.language.storage import model_to_json

        return model_to_json(self)

    @staticmethod
    def from_json(text: str) -> "Model":
        """The model that `to_json` wrote, as results and fits carry it. No code is run."""
        from riskloop.language.storage import model_from_json

        return model_from_json(text)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_json, (self.to_json(),)

    def __str__(self) -> str:
        from riskloop.language.printing import model_as_text

        return model_as_text(self)

    def __repr__(self) -> str:
        return f"<Model '{self.name}': {len(self._compartments)} compartments, {len(self.parameters)} parameters>"

    def _claim(self, name: str) -> str:
        if not isinstance(name, str) or not name.isidentifier():
            raise RiskloopError(
                f"{name!r} cannot be a name: use letters, digits and _, starting with a letter."
            )
        if name in RESERVED:
            raise RiskloopError(
                f"'{name}' cannot be a name, because results use it for their own coordinate."
            )
        taken = {
            "an axis": [*self.axes, *(axis.contact.name for axis in self.axes.values())],
            "a parameter": self.parameters,
            "a compartment": self._compartments,
            "a state": self._states,
            "an output": [
                *self.outputs,
                *(f"{o.name}_weights" for o in self.outputs.values() if o.weights is not None),
            ],
            "a metric": self.metrics,
            "a derived value": self._derived,
        }
        for kind, names in taken.items():
            if name in names:
                raise RiskloopError(f"Model '{self.name}' already has {kind} called '{name}'.")
        self._cache = {}
        return name

    def _check_axes(self, axes: Iterable[Axis], what: str, contacts_allowed: bool = True) -> None:
        for axis in axes:
            own = axis.mirrors or axis
            if self.axes.get(own.name) != own:
                raise RiskloopError(f"{what} uses the axis '{own.name}' of another model.")
            if axis.mirrors and not contacts_allowed:
                raise RiskloopError(f"{what} cannot run over the contact axis '{axis.name}'.")

    def _own(self, value: Value, what: str, summaries_allowed: bool = False) -> Expression:
        """The value as an expression, once it is known to be made of this model's parts."""
        self._cache = {}
        value = as_expression(value)
        for part in walk([value]):
            if part.op in SUMMARIES and (
                not summaries_allowed or any(contains(a, SUMMARIES) for a in part.args)
            ):
                raise RiskloopError(f"{what} uses rl.{part.op}, which is known only once the run has ended.")
            declared: Any = {"parameter": self.parameters, "compartment": self._compartments}.get(part.op)
            if declared is not None:
                own = part.detail in declared and declared[part.detail].expression is part
            elif part.op == "flow":
                own = part.detail < len(self._flows) and self._flows[part.detail].axes == part.axes
            else:
                own = part.op != "variable" or self._states.get(part.detail) is part
            if not own:
                raise RiskloopError(f"{what} uses '{part}', which belongs to another model.")
            if part.op == "array":
                self._check_axes(part.axes, what)
        return value

    def _spread(self, value: Any, like: Expression, order: tuple[Axis, ...], what: str) -> Expression:
        """The value over exactly the axes of `like`."""
        if not isinstance(value, Expression | numbers.Real):
            try:
                value = array(value, over=order)
            except RiskloopError as error:
                raise RiskloopError(str(error).replace("The array", what)) from None
        elif isinstance(value, numbers.Real) and not math.isfinite(value):
            raise RiskloopError(f"{what} is {value}; it must be finite.")
        value = self._own(value, what)
        if stray := without(value.axes, like.axes):
            raise RiskloopError(f"{what} runs over {names_of(stray)}, which '{like}' does not have.")
        return broadcast(value, like.axes)

    def _by_state(self, values: dict[str, Any], what: str) -> dict[str, Expression]:
        known = {name: part.expression for name, part in self._compartments.items()} | self._states
        for name in values:
            if name not in known:
                raise RiskloopError(
                    f"Model '{self.name}' has no compartment '{name}'. {suggestion(name, known)}"
                )
        return {
            name: self._spread(value, known[name], known[name].axes, f"{what} of '{name}'")
            for name, value in values.items()
        }

    def _place(self, end: Expression | None) -> Place | None:
        if end is None:
            return None
        part, fixed = end, []
        while isinstance(part, Expression) and part.op == "gather" and part.detail[1] is None:
            fixed.append((part.args[0]._axis(part.detail[0]), part.detail[2]))
            part = part.args[0]
        if not isinstance(part, Expression) or part.op != "compartment":
            raise RiskloopError(
                f"A flow runs between compartments, as model.compartments returns them, not '{end}'."
            )
        self._own(part, "A flow")
        return Place(self._compartments[part.detail], tuple(reversed(fixed)))

    def _flow(
        self,
        source: Expression | None,
        target: Expression | None,
        rate: Value | None,
        flux: Value | None,
        along: Axis | None,
    ) -> Flow:
        flow = Flow(
            self._place(source), self._place(target), ZERO, flux is None, next(iter(as_axes(along)), None)
        )
        if flow.source == flow.target and not along:
            raise RiskloopError(
                f"The flow {flow} leads nowhere. To move people between groups, give along=axis."
            )
        amount = rate if flux is None else flux
        if amount is None or (rate is not None and flux is not None):
            raise RiskloopError(
                f"The flow {flow} needs either a rate (per person) or a flux (people per day)."
            )
        if flow.per_capita and flow.source is None:
            raise RiskloopError(f"The flow {flow} comes from outside, so it needs a flux and not a rate.")
        flow = replace(flow, amount=self._own(amount, f"The flow {flow}"))
        if flow.amount.op == "constant" and not 0 <= flow.amount.detail < math.inf:
            raise RiskloopError(
                f"The flow {flow} is given {flow.amount.detail:g}; it must be finite and at least 0."
            )
        flow.check_axes()
        return flow

    def _add(self, flow: Flow) -> Expression:
        self._flows.append(flow)
        return node("flow", detail=len(self._flows) - 1, axes=flow.axes)


def run_length(days: When, start_date: dt.date | None) -> int:
    length = day_number(days, start_date, "The end of the run")
    if not 1 <= length <= MOST_DAYS or not length.is_integer():
        raise RiskloopError(f"A run lasts a whole number of days from 1 to {MOST_DAYS:,}, not {length:g}.")
    return int(length)


def parts_of_a_day(interval: float, what: str) -> int:
    parts = round(1 / interval) if isinstance(interval, numbers.Real) and 1e-4 <= interval <= 1 else 0
    if not parts or abs(parts * interval - 1) > 1e-3:
        raise RiskloopError(
            f"{what} must divide a day evenly (1, 0.5, 0.25, 0.1 ... 0.0001), not {interval!r}."
        )
    return parts
