"""The vector samplers against exact distributions."""

import numpy as np
import pytest
from scipy import stats

from riskloop.engine.codegen.vector_math import _LOG_OF_MANTISSA, ROUGH_LOG_ERROR
from riskloop.engine.random.arrays import sample
from riskloop.engine.random.binomial import _Series
from riskloop.expressions.nodes import as_expression

RUNS, DAYS = range(1000), range(300)
# Bins that reach far into both tails.
LEVELS = np.concatenate([[1e-4, 1e-3], np.linspace(0.01, 0.99, 40), [1 - 1e-3, 1 - 1e-4]])


def chance_of_so_poor_a_match(drawn, distribution, edges=None):
    edges = np.unique(distribution.ppf(LEVELS) if edges is None else edges)
    expected = np.diff([0, *distribution.cdf(edges), 1]) * drawn.size
    counts = np.bincount(np.searchsorted(edges, drawn.ravel()), minlength=len(expected))
    assert not counts[expected == 0].any()
    return stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue


BINOMIALS = [
    (1, 0.3),
    (7, 0.9),
    (50, 0.5),
    (119, 0.5),
    (125, 0.51),
    (1000, 0.0599),
    (1000, 0.06),
    (10**6, 0.999),
]
BINOMIALS += [(10**6, 1e-7), (10**12, 3e-12), (10**12, 2e-10), (10**12, 0.3)]


def test_binomial_draws_are_exact_beside_lanes_of_every_other_kind():
    trials, chances = (np.tile(column, 1000) for column in zip(*BINOMIALS, strict=True))
    drawn = sample("binomial", trials, chances, seed=1, runs=range(len(trials)), days=DAYS)
    for place, (n, p) in enumerate(BINOMIALS):
        edges = np.floor(n * p + stats.norm.ppf(LEVELS) * np.sqrt(n * p * (1 - p))) if n * p > 1e6 else None
        assert chance_of_so_poor_a_match(drawn[place :: len(BINOMIALS)], stats.binom(n, p), edges) > 1e-3, (
            n,
            p,
        )


@pytest.mark.parametrize("mean", [0.01, 3, 59.9, 60, 1e4, 1e12])
def test_poisson_draws_are_exact(mean):
    edges = np.floor(mean + stats.norm.ppf(LEVELS) * np.sqrt(mean)) if mean > 1e6 else None
    drawn = sample("poisson", mean, seed=2, runs=RUNS, days=DAYS)
    assert chance_of_so_poor_a_match(drawn, stats.poisson(mean), edges) > 1e-3


@pytest.mark.parametrize("shape", [0.05, 0.9, 1, 2.5, 1e9])
def test_gamma_draws_are_exact(shape):
    assert (
        chance_of_so_poor_a_match(sample("gamma", shape, seed=3, runs=RUNS, days=DAYS), stats.gamma(shape))
        > 1e-3
    )


def test_normal_draws_are_exact_and_independent_between_runs_and_days():
    drawn = sample("normal", seed=4, runs=RUNS, days=DAYS)
    assert chance_of_so_poor_a_match(drawn, stats.norm()) > 1e-3
    square = drawn[1:, 1:] * drawn[:-1, :-1] * drawn[1:, :-1] * drawn[:-1, 1:]
    for products in (drawn[1:] * drawn[:-1], drawn[:, 1:] * drawn[:, :-1], square):
        assert abs(products.mean()) < 4 / np.sqrt(products.size)


def test_certain_and_senseless_draws_end():
    trials, chances = np.array([[0, 0.5], [5, 0], [5, 1], [5, np.nan], [np.nan, 0.5], [-3, 0.5], [5, 2]]).T
    drawn = sample("binomial", trials, chances, seed=1, runs=range(7), days=range(1))
    assert drawn.ravel().tolist() == [0, 0, 5, 0, 0, 0, 5]


def test_a_draw_does_not_depend_on_the_lanes_or_the_block():
    trials = np.geomspace(1, 1e9, 37).round()
    whole = sample("binomial", trials, 0.3, seed=5, runs=range(37), days=range(20))
    for lanes in (1, 2):
        part = sample("binomial", trials[9:], 0.3, seed=5, runs=range(9, 37), days=range(4, 20), lanes=lanes)
        np.testing.assert_array_equal(part, whole[9:, 4:])


LARGE = [(120, 0.5), (121, 0.5), (195, 0.31), (10**4, 0.006), (10**7, 6.097e-6), (10**5, 0.4)]


@pytest.mark.parametrize(("n", "p"), LARGE)
def test_the_squeeze_holds_the_exact_ratio(n, p):
    mode = np.floor((n + 1) * p)
    beyond = np.unique(np.round(np.linspace(-0.5, 0.5, 101) ** 3 * 4 * mode))
    series = _Series.of(*map(as_expression, (n, p, mode)))
    estimate, slack = np.array([[part.detail for part in series.at(as_expression(x))] for x in beyond]).T
    exact = stats.binom.logpmf(mode + beyond, n, p) - stats.binom.logpmf(mode, n, p)
    assert (abs(estimate - exact) <= slack + 1e-14 * n).all()
    assert slack[abs(beyond) < np.sqrt(n * p * (1 - p))].max() < 0.006


@pytest.mark.parametrize(("n", "p"), LARGE)
def test_the_bound_on_the_tails_holds_everywhere(n, p):
    mode = np.floor((n + 1) * p)
    counts = np.unique(np.clip(mode + np.round(np.linspace(-1, 1, 201) ** 3 * 9 * mode), 0, n))
    series = _Series.of(*map(as_expression, (n, p, mode)))
    exact = stats.binom.logpmf(counts, n, p) - stats.binom.logpmf(mode, n, p)
    for count, level in zip(counts, exact, strict=True):
        assert series.may_reach(as_expression(count - mode), as_expression(level + ROUGH_LOG_ERROR)).detail
    assert not series.may_reach(as_expression(mode), as_expression(-mode / 4)).detail


def test_the_rough_logarithm_keeps_to_its_error():
    mantissas = np.linspace(1, 2, 100_001)
    assert abs(np.polyval(_LOG_OF_MANTISSA[::-1], mantissas) - np.log(mantissas)).max() < ROUGH_LOG_ERROR
