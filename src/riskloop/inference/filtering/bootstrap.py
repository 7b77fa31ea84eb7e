"""The bootstrap particle filter (Gordon, Salmond and Smith 1993). It meets a collapse with more particles."""

import bisect
import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from riskloop.errors import RiskloopError, option
from riskloop.expressions.arrays import Array
from riskloop.inference.filtering.families import Families
from riskloop.inference.filtering.particles import Advance, Cloud, Propagator
from riskloop.inference.filtering.problem import FilterProblem, Stage
from riskloop.inference.filtering.rejuvenation import rejuvenated
from riskloop.inference.filtering.resampling import Indices, effective_size, systematic
from riskloop.simulation.limits import check_fits
from riskloop.simulation.rows import Progress

# A collapse is met by doing its stage and those just before it again, with so many times the particles.
_STAGES_REDONE, _REINFORCEMENT, _MOST_REINFORCED = 3, 16, 200_000
# The filter can be taken up again after each of the last few stages, and after ever fewer of those before them.
_RECENT = 4


@dataclass(frozen=True)
class Weighted:
    """A cloud whose weights add up to 1. `has_failures` says that some of its runs cannot go on."""

    cloud: Cloud
    weights: Array
    has_failures: bool = False
    families: Families | None = None

    @cached_property
    def ess(self) -> float:
        return effective_size(self.weights)


@dataclass(frozen=True)
class Record:
    """What is kept of a stage. `outliers` has, by series, the chance that its value is one."""

    particles: int
    log_likelihood: float
    ess: float
    failed: int
    outliers: Mapping[int, float]


@dataclass(frozen=True)
class Step:
    """One stage. `parents` is None if it did not resample; `predictive` are the weights before its data.

    If the particles have collapsed over several dates, `dwindled_since` is the day before the first of these.
    """

    parents: Indices | None
    advance: Advance
    predictive: Array
    after: Weighted
    record: Record
    dwindled_since: int | None = None


@dataclass(frozen=True)
class History:
    """A record for each stage done, and the particles after some numbers of stages, which include the last."""

    records: Sequence[Record]
    kept: Mapping[int, Weighted]

    @property
    def latest(self) -> Weighted:
        return self.kept[len(self.records)]

    def back_to(self, stages: int) -> "History":
        """The longest part that has at most so many stages and can be taken up again."""
        kept = {done: weighted for done, weighted in self.kept.items() if done <= stages}
        return History(self.records[: max(kept, default=0)], kept)

    def unaffected(self, stages: int, particles: int) -> "History":
        """Such a part on which the later stages have had no bearing, by calling for more than so many particles."""
        raised = [record.particles > particles for record in self.records] + [False]
        ends = (done for done in self.kept if done <= stages and not (raised[done - 1] and raised[done]))
        return self.back_to(max(ends, default=0))


def least_ess(problem: FilterProblem) -> float:
    """Below this effective sample size the particles have collapsed."""
    return min(20, problem.particles / 10)


class _Hashed(ISeedSequence):
    """A seed from a hash of some text. NumPy's own would take a tenth of the time of a stage."""

    def __init__(self, text: str) -> None:
        self._hash = hashlib.shake_128(text.encode())

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.frombuffer(self._hash.digest(8 * n_words), "<u8").astype(dtype)


def stream(problem: FilterProblem, day: int, purpose: int = 0) -> np.random.Generator:
    """Each day has random numbers of its own, so a filter that is taken up again goes on as if it had never stopped."""
    seed: Any = _Hashed(f"{problem.seed} {day} {purpose}")  # NumPy's annotations name its own class alone
    return np.random.Generator(np.random.SFC64(seed))


def step(propagator: Propagator, before: Weighted | None, stage: Stage, count: int) -> Step:
    """Resample if half the particles' worth is lost, advance `count` of them to the stage, and weigh them."""
    problem = propagator.problem
    generator, parents, families = stream(problem, stage.day), None, before.families if before else None
    if before is None:
        predictive = np.full(count, 1 / count)
        priors = problem.base.free_parameters.priors
        # A Latin hypercube covers each prior evenly.
        shares = {
            name: (generator.permutation(count) + generator.uniform(1e-9, 1, count)) / count
            for name in priors
        }
        cloud = propagator.start({name: priors[name].quantile(shares[name]) for name in priors}, count)
        families = Families.founded(problem, cloud)
    elif before.ess < count / 2 or before.has_failures or before.cloud.size != count:
        predictive, parents = np.full(count, 1 / count), systematic(before.weights, count, generator)
        cloud = rejuvenated(propagator, before.cloud.take(parents), before.ess, generator)
        families = families and families.take(parents)
    else:
        cloud, predictive = before.cloud, before.weights
    advance = propagator.advance(cloud, stage.day, generator, problem.seed)
    densities, chances = propagator.weigh(advance, stage)
    if parents is None:
        np.copyto(densities, -np.inf, where=predictive == 0)
    failed, highest = int(np.count_nonzero(advance.batch.status)), densities.max()
    if highest == -np.inf:
        nothing = Weighted(advance.cloud, np.zeros(count))
        return Step(parents, advance, predictive, nothing, Record(count, -math.inf, 0.0, failed, {}))
    densities -= highest
    weights = np.exp(densities, out=densities)
    weights *= predictive
    total = weights.sum()
    weights /= total
    outliers = {place: float((weights * chance).sum()) for place, chance in chances.items()}
    after = Weighted(advance.cloud, weights, failed > 0, families)
    ess, since = after.ess, None
    if families and families.number(weights) < least_ess(problem) / 2:
        inherited = families.effective_size(problem, advance.cloud, weights)
        if inherited < least_ess(problem) <= ess:
            ess, since = max(inherited, 1), families.since
        after = replace(after, families=Families.founded(problem, advance.cloud))
    record = Record(count, float(highest + math.log(total)), ess, failed, outliers)
    return Step(parents, advance, predictive, after, record, since)


def run_filter(propagator: Propagator, history: History, progress: Progress | None = None) -> History:
    """Take a history on to the end of the problem's data."""
    problem = propagator.problem
    stages, records, kept = problem.stages, list(history.records), dict(history.kept)
    counts = [record.particles for record in records]
    counts += [propagator.room_for(problem.particles)] * (len(stages) - len(counts))
    while (done := len(records)) < len(stages):
        taken = step(propagator, kept.get(done), stages[done], counts[done])
        if taken.record.ess < least_ess(problem):
            wanted = min(_REINFORCEMENT * problem.particles, _MOST_REINFORCED)
            reinforced = propagator.room_for(problem.particles, wanted)
            # Stages that had the larger number already gain nothing by being done again.
            if weak := [stage for stage in _blamed(problem, taken, done) if counts[stage] < reinforced]:
                counts[weak[0] : done + 1] = [reinforced] * (done + 1 - weak[0])
                earlier = History(records, kept).back_to(weak[0])
                records, kept = list(earlier.records), dict(earlier.kept)
                continue
        if not taken.record.ess:
            raise RiskloopError(_impossible(propagator, stages[done], taken))
        records.append(taken.record)
        kept[done + 1] = taken.after
        kept = {number: weighted for number, weighted in kept.items() if _is_kept(number, done + 1)}
        if progress:
            progress(done + 1, len(stages))
    return History(records, kept)


def _blamed(problem: FilterProblem, taken: Step, last: int) -> range:
    """The stages in which more particles may avoid a collapse."""
    if taken.dwindled_since is None:
        return range(max(last + 1 - _STAGES_REDONE, 0), last + 1)
    return range(bisect.bisect(problem.stages, taken.dwindled_since, key=lambda stage: stage.day), last + 1)


def replay(
    propagator: Propagator, records: Sequence[Record], done: int = 0, before: Weighted | None = None
) -> Iterator[tuple[Stage, Step]]:
    """The steps of a filter once more, for those who need more of them than was kept.

    It can begin with the particles that were there `before`, when so many stages were `done`.
    """
    for stage, record in zip(propagator.problem.stages[done:], records[done:], strict=True):
        taken = step(propagator, before, stage, record.particles)
        if not taken.record.ess:
            raise RiskloopError(_impossible(propagator, stage, taken))
        before = taken.after
        yield stage, taken


@dataclass(frozen=True)
class Lineages:
    """The ancestors of some particles through the stage that ends on the day `until`, and what drove their runs."""

    until: int
    ancestors: Indices
    values: Mapping[str, Array]
    logs: Mapping[str, Array]
    factors: Mapping[str, Array]


def lineages(
    propagator: Propagator, records: Sequence[Record], count: int, generator: np.random.Generator
) -> list[Lineages]:
    """Stage by stage, the past of so many particles drawn at the end of the data."""
    problem, steps = propagator.problem, []
    width = len(problem.drift) * problem.base.days + len(records) * (
        len(problem.base.free_parameters.names) + 2
    )
    check_fits(8 * width * max(record.particles for record in records), "Begin the what-if after the data.")
    for stage, taken in replay(propagator, records):
        cloud = taken.advance.cloud
        steps.append((stage.day, taken.parents, cloud.values, cloud.logs, taken.advance.factors))
    chosen, lines = generator.permutation(systematic(taken.after.weights, count, generator)), []
    for until, parents, *parts in reversed(steps):
        own = ({name: column[..., chosen] for name, column in part.items()} for part in parts)
        lines.append(Lineages(until, chosen, *own))
        chosen = chosen if parents is None else parents[chosen]
    return lines[::-1]


def _is_kept(number: int, done: int) -> bool:
    """A revision then costs at most about three times the stages since its date."""
    age = done - number
    return age < _RECENT or age < 2 * (number & -number)


def advice(problem: FilterProblem) -> str:
    """What helps against a collapse."""
    ways = [] if problem.outliers else [f"allow for outliers ({option('outliers', 0.02)})"]
    ways += [f"let parameters drift more ({option('drift', ...)})", "widen the noise or the priors"]
    fitting = " Free parameters that hardly drift are better found by a fit." * bool(
        problem.base.free_parameters.names
    )
    return f"Check the data there; or {', '.join(ways)}, or use more {option('particles', ...)}.{fitting}"


def _impossible(propagator: Propagator, stage: Stage, taken: Step) -> str:
    problem, batch = propagator.problem, taken.advance.batch
    date = problem.date(stage.day)
    if batch.status.all():
        cause = propagator.runner.causes[int(batch.status[0])]
        return f"The run of every particle failed by {date}: {cause}. Check the settings, the priors and the drift."
    values = " and ".join(
        f"{value:g} in '{propagator.targets[place].column}'" for place, value in stage.values.items()
    )
    return (
        f"The particles collapsed on {date}: none of {taken.record.particles:,} can give {values}, as each expects "
        f"nothing there, or no finite value. If the outbreak dies out in the model, give it imports. {advice(problem)}"
    )
