"""Many filters side by side, one for each set of parameter values, in the same calls of the kernel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from riskloop.engine.checkpoint import Checkpoint
from riskloop.engine.options import RunOptions
from riskloop.expressions.arrays import Array
from riskloop.inference.building import check_free, tie_to_data
from riskloop.inference.filtering.errors import check_error_models
from riskloop.inference.filtering.particles import Advance, Cloud, Propagator
from riskloop.inference.filtering.problem import (
    LEAST_PARTICLES,
    MOST_PARTICLES,
    FilterProblem,
    Stage,
    filter_options,
)
from riskloop.inference.filtering.resampling import Indices, systematic
from riskloop.inference.problem import Problem
from riskloop.keywords import whole_number
from riskloop.language.model import Model
from riskloop.language.settings import Columns, Settings

# Enough to hide Python's share of a stage, and few enough to stay in the cache.
_PARTICLES_AT_ONCE = 20_000


def build_stochastic_problem(
    model: Model, settings: Any, *, particles: int | None, options: RunOptions, **given: Any
) -> Problem:
    """Takes what `build_problem` takes."""
    Settings.check_model(model)
    check_free(given["free"], given["changing"], given["smooth"])
    problem = tie_to_data(model, settings, options=filter_options({**options, "stochastic": True}), **given)
    check_error_models(problem)
    if particles is None:
        return problem
    chosen = whole_number("particles", particles, LEAST_PARTICLES, MOST_PARTICLES)
    return replace(problem, solver={**problem.solver, "particles": chosen})


def stochastic_problem(problem: Problem, seed: int) -> FilterProblem:
    """The filter of a stochastic fit, which keeps its number of particles with the solver's options."""
    solver = dict(problem.solver)
    particles = solver.pop("particles", 0)
    return FilterProblem(replace(problem, solver=solver), particles, seed)


def _groups(values: Columns, particles: int) -> Iterator[Columns]:
    size = max(_PARTICLES_AT_ONCE // particles, 1)
    for first in range(0, max(map(len, values.values())), size):
        yield {name: column[first : first + size] for name, column in values.items()}


def _filters(
    propagator: Propagator, values: Columns, particles: int, generator: np.random.Generator
) -> Iterator[tuple[Stage, Advance, Array, Indices]]:
    """At each stage: the advance, each filter's part of its log-likelihood, and the parents of the next particles."""
    count = max(map(len, values.values()))
    cloud = propagator.start(
        {name: np.repeat(column, particles) for name, column in values.items()}, count * particles
    )
    seed = int(generator.integers(2**63))
    for stage in propagator.problem.stages:
        advance = propagator.advance(cloud, stage.day, generator, seed)
        densities = propagator.weigh(advance, stage)[0].reshape(count, particles)
        highest = densities.max(axis=1, keepdims=True)
        # A filter that has lost all its particles has a likelihood of 0, and goes along with the others.
        with np.errstate(invalid="ignore"):
            weights = np.where(highest > -np.inf, np.exp(densities - highest), 1)
        parents = systematic(weights, particles, generator)
        yield stage, advance, highest[:, 0] + np.log(weights.mean(axis=1)), parents
        cloud = advance.cloud.take(parents)


def log_likelihoods(
    propagator: Propagator, values: Columns, particles: int, generator: np.random.Generator
) -> Array:
    """For each row of values, the logarithm of an unbiased estimate of its likelihood."""
    return np.concatenate(
        [
            np.sum([part for _, _, part, _ in _filters(propagator, group, particles, generator)], axis=0)
            for group in _groups(values, particles)
        ]
    )


def expected_paths(problem: Problem, values: Columns, seed: int, threads: int | None) -> list[Array]:
    return draw_paths(Propagator(stochastic_problem(problem, seed), threads), values)[0]


def draw_paths(propagator: Propagator, values: Columns) -> tuple[list[Array], Cloud]:
    """For each row of values, one run drawn from its filter: what it expected of each series, and where it ends.

    A row whose filter loses all its particles takes the run of another.
    """
    problem = propagator.problem
    generator, particles = np.random.default_rng(problem.seed), problem.particles
    paths, ends, alive = [], [], []
    for group in _groups(values, particles):
        steps, total = [], np.zeros(1)
        for stage, advance, part, parents in _filters(propagator, group, particles, generator):
            steps.append(
                ({place: propagator.expected(advance, place, [stage.day]) for place in stage.values}, parents)
            )
            total = total + part
        chosen = np.arange(len(total)) * particles + generator.integers(particles, size=len(total))
        ends.append(advance.cloud.take(parents[chosen]))
        columns: list[list[Array]] = [[] for _ in problem.base.observations]
        for expected, parents in reversed(steps):
            chosen = parents[chosen]
            for place, column in expected.items():
                columns[place].append(column[chosen])
        paths.append([np.hstack(series[::-1]) for series in columns])
        alive.append(total > -np.inf)
        ends[-1] = _gathered(ends[-1])
    lived = np.concatenate(alive)
    rows = np.where(lived, np.arange(len(lived)), generator.choice(np.flatnonzero(lived), len(lived)))
    return [np.vstack(series)[rows] for series in zip(*paths, strict=True)], _joined(ends).take(rows)


def _gathered(cloud: Cloud) -> Cloud:
    assert cloud.runs is not None
    return replace(
        cloud, runs=Checkpoint(cloud.day, cloud.runs.rows[cloud.rows], cloud.runs.layout), rows=None
    )


def _joined(clouds: Sequence[Cloud]) -> Cloud:
    first, runs = clouds[0], [cloud.runs for cloud in clouds if cloud.runs]
    return Cloud(
        first.day,
        sum(cloud.size for cloud in clouds),
        Checkpoint(first.day, np.vstack([part.rows for part in runs]), runs[0].layout),
        None,
        {name: np.concatenate([cloud.values[name] for cloud in clouds]) for name in first.values},
        {},
        [np.vstack(pasts) for pasts in zip(*(cloud.pasts for cloud in clouds), strict=True)],
    )
