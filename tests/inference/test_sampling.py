"""The sampler and the priors, on posteriors that are known exactly."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskloop as rl
from riskloop.inference import sampling
from riskloop.inference.diagnostics import estimate_notes
from riskloop.inference.observation.likelihoods import LIKELIHOODS
from riskloop.inference.samplers import nuts, smc
from riskloop.inference.samplers.chains import Chains, shortfall
from riskloop.inference.samplers.options import SamplerOptions
from riskloop.inference.samplers.peaks import Peak, find_peaks, has_jumps
from riskloop.language.uncertainty.priors import as_prior

SHARES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])


class Known:
    """A posterior with this log density, under a wide normal prior."""

    def __init__(self, log_density, size):
        self.log_density, self.size = log_density, size

    def draw_prior(self, count, generator):
        return generator.normal(0, 5, (count, self.size))

    def reported(self, points):
        return points

    def first_guess(self):
        return np.zeros(self.size)

    def __call__(self, points):
        prior = -0.5 * ((points / 5) ** 2).sum(axis=1)
        return prior, self.log_density(points) - prior


class Smooth(Known):
    """With gradients, by complex steps."""

    def gradients(self, points):
        stepped = (points[:, None] + 1e-20j * np.eye(self.size)).reshape(-1, self.size)
        return self.log_density(points), self.log_density(stepped).imag.reshape(points.shape) * 1e20


def sampled(log_density, size, sampler, most_steps=5000):
    return sampler.sample(
        Smooth(log_density, size), SamplerOptions(0, most_steps, 1.01), np.random.default_rng(0)
    )


def drawn(log_density, size, sampler=smc):
    chains = sampled(log_density, size, sampler)
    np.testing.assert_allclose(chains.densities[:, -1], log_density(chains.points[:, -1]), atol=1e-6)
    assert shortfall(chains.points, 1.01) <= 1
    return chains.points.reshape(-1, size)


@pytest.fixture(scope="module")
def arrivals():
    model = rl.Model("arrivals")
    model.output(
        "arrivals", model.flow(None, model.compartment("A"), flux=model.parameter("rate", 3, positive=True))
    )
    return model


def test_a_thin_curved_ridge_is_sampled_to_its_ends():
    def log_density(points):
        x, y = points.T
        return -0.5 * (x**2 + ((y - x**2) / 0.05) ** 2)

    x, y = drawn(log_density, 2).T
    np.testing.assert_allclose(stats.norm.cdf(np.quantile(x, SHARES)), SHARES, atol=0.02)
    assert np.std(y - x**2) == pytest.approx(0.05, rel=0.05)


def rosenbrock(parents, bend):
    """A hybrid Rosenbrock distribution: its log density, and exact draws.

    A coordinate without a parent is a standard normal, and the others lie within 0.1 of a parabola of their parent.
    """

    def log_density(points):
        shocks = [
            column if parent is None else (column - bend * points[:, parent] ** 2) / 0.1
            for column, parent in zip(points.T, parents, strict=True)
        ]
        return -sum(shock**2 for shock in shocks) / 2

    exact = np.random.default_rng(1).normal(size=(100_000, len(parents)))
    for place, parent in enumerate(parents):
        if parent is not None:
            exact[:, place] = bend * exact[:, parent] ** 2 + 0.1 * exact[:, place]
    return log_density, exact


def least_mass_held(points, exact):
    lower, upper = np.quantile(points.reshape(-1, exact.shape[1]), [0.025, 0.975], axis=0)
    return np.mean((lower < exact) & (exact < upper), axis=0).min()


@pytest.mark.slow
def test_doubly_curved_ridges_are_sampled_to_their_ends():
    log_density, exact = rosenbrock([None, 0, 1, None, 3, 4, None, None], 0.5)
    chains = sampled(log_density, 8, smc)
    assert chains.converged(Known(log_density, 8), 1.01)
    assert least_mass_held(chains.points, exact) > 0.93


@pytest.mark.slow
def test_draws_that_stop_short_on_a_ridge_are_not_called_converged():
    log_density, exact = rosenbrock([None, 0, 1, 0, 3, 0, 5, None], 1)
    chains = smc.sample(Known(log_density, 8), SamplerOptions(0, 400, 1.1), np.random.default_rng(0))
    assert shortfall(chains.points, 1.1) <= 1
    assert least_mass_held(chains.points, exact) < 0.9
    assert chains.cut_short
    assert not chains.converged(Known(log_density, 8), 1.1)


def test_a_fit_that_was_cut_short_says_so_even_after_saving(arrivals, monkeypatch, tmp_path):
    def cut_short(target, *_):
        points = np.random.default_rng(0).normal(size=(4, 500, 1))
        return Chains(points, np.zeros((4, 500)), cut_short=True)

    monkeypatch.setattr(smc, "sample", cut_short)
    data = pd.Series([2, 0, 3], pd.date_range("2021-01-01", periods=3))
    given = {"data": data, "observe": "arrivals", "free": {"rate": (1, 4)}, "errors": "poisson"}
    with pytest.warns(rl.RiskloopWarning) as caught:
        rl.fit(arrivals, method="smc", **given).save(tmp_path)
    assert "thin, curved ridge" in str(caught[0].message)
    assert "NOT converged" in rl.open_fit(tmp_path).summary


def chosen(log_density, size, method="auto", most_steps=200):
    options = SamplerOptions(0, most_steps, 1.01, method)
    return sampling.sample(Smooth(log_density, size), options, np.random.default_rng(0), None)


@pytest.mark.slow
def test_smc_steps_in_where_nuts_cannot_cross_between_peaks():
    def log_density(points):
        return (
            -((points[:, 0] ** 2 - 4) ** 2) * 3 + 0.25 * points[:, 0] - (points[:, 1:] ** 2).sum(axis=1) / 2
        )

    method, chains = chosen(log_density, 16, most_steps=1000)
    assert method == "smc"
    assert np.mean(chains.points[..., 0] > 0) == pytest.approx(1 / (1 + np.exp(-1)), abs=0.04)


@pytest.mark.parametrize(
    ("size", "method", "converging", "tried", "kept"),
    [
        (16, "auto", "nuts smc", "nuts", "nuts"),
        (16, "auto", "smc", "nuts smc", "smc"),
        (16, "auto", "", "nuts smc", "nuts"),
        (16, "nuts", "smc", "nuts", "nuts"),
        (31, "auto", "smc", "nuts", "nuts"),
        (15, "auto", "nuts smc", "smc", "smc"),
        (15, "auto", "nuts", "smc nuts", "nuts"),
        (15, "auto", "", "smc nuts", "smc"),
        (15, "smc", "nuts", "smc", "smc"),
    ],
)
def test_auto_tries_the_other_method_and_keeps_it_if_it_converges(
    monkeypatch, size, method, converging, tried, kept
):
    made = {}
    for name, sampler in {"nuts": nuts, "smc": smc}.items():

        def sample(*_, name=name):
            points = np.random.default_rng(0).normal(size=(4, 1000, 1))
            made[name] = Chains(points, points[..., 0], cut_short=name not in converging)
            return made[name]

        monkeypatch.setattr(sampler, "sample", sample)
    used, chains = chosen(None, size, method)
    assert (list(made), used) == (tried.split(), kept)
    assert chains is made[kept]


def test_nuts_prefers_a_broad_peak_with_the_weight_to_a_higher_one():
    def log_density(points):
        narrow, broad = 25 - ((points - 3) ** 2).sum(axis=1) / 2e-4, -((points + 3) ** 2).sum(axis=1) / 2
        return np.where(points[:, 0].real > 0, narrow, broad)

    # The narrow peak has exp(25) / 100 ** 8, or 7e-6, of the broad one's weight.
    peaks, _ = find_peaks(Smooth(log_density, 8), np.random.default_rng(0))
    assert [peak.point.mean().round() for peak in peaks] == [-3]


@pytest.mark.slow
def test_nuts_finds_a_minor_peak_far_from_the_best_draws():
    model = rl.Model("square")
    flux = model.parameter("root", 1) ** 2
    model.output("arrivals", model.flow(None, model.compartment("A"), flux=100 * flux))
    data = pd.Series(400, pd.date_range("2021-01-01", periods=5))
    given = {"data": data, "observe": "arrivals", "free": {"root": "normal(2, 2)"}, "errors": "poisson"}
    with (
        pytest.warns(rl.RiskloopWarning, match="not converged"),
        pytest.warns(rl.RiskloopWarning, match="2 peaks"),
    ):
        fit = rl.fit(model, method="nuts", most_steps=200, threads=1, **given)
    assert fit.posterior["root"].min() < -1.9


@pytest.mark.parametrize(("step", "found"), [(0, False), (2, True)])
def test_a_jump_is_told_from_a_kink(step, found):
    def log_density(points):
        beyond = points[:, 0].real > 0.3
        return -(points**2).sum(axis=1) / 2 - beyond * (step + 50 * (points[:, 0] - 0.3))

    peak = Peak(np.zeros(3), 0.0, np.eye(3), 0.0)
    assert has_jumps(Smooth(log_density, 3), peak, np.random.default_rng(0)) is found


def test_the_first_level_of_a_random_walk_keeps_its_prior(arrivals):
    data = pd.Series([100] * 5, pd.date_range("2021-01-01", periods=5))
    levels = {"rate": rl.steps({0: 100, 10: 100, 20: 100, 30: 100})}
    given = {"data": data, "observe": "arrivals", "free": {"rate": (50, 200)}, "smooth": {"rate": 0.5}}
    with pytest.warns(rl.RiskloopWarning, match="say little"):
        flat = rl.fit(arrivals, levels | {"arrivals.noise": 1e6}, errors="normal", threads=1, **given)
    prior = rl.fit(arrivals, levels, method="prior", threads=1, **given)
    for fit in (flat, prior):
        first = fit.posterior["rate[0]"]
        assert (float(first.mean()), float(first.std())) == pytest.approx((125, 43.3), abs=1.8)


def test_nuts_samples_a_skewed_posterior_whose_scales_differ_a_thousandfold():
    generator = np.random.default_rng(1)
    mixing = np.linalg.qr(generator.normal(size=(12, 12)))[0] * np.geomspace(0.3, 300, 12)

    def log_density(points):
        logs = points @ mixing
        return (4 * logs - np.exp(logs)).sum(axis=1)

    shares = stats.gamma(4).cdf(np.exp(drawn(log_density, 12, nuts) @ mixing))
    np.testing.assert_allclose(np.quantile(shares, SHARES), SHARES, atol=0.01)  # three standard errors
    assert np.abs(shares.mean(axis=0) - 0.5).max() < 0.03


def test_nuts_does_not_call_a_posterior_with_separate_peaks_converged():
    def log_density(points):
        return -((points**2 - 9) ** 2).sum(axis=1)

    assert shortfall(sampled(log_density, 2, nuts, 200).points, 1.01) > 10


def test_nuts_reports_the_divergences_at_a_cliff():
    def log_density(points):
        return -(points**2).sum(axis=1) / 2 - 1e4 * (points[:, 0].real > 0.5)

    chains = sampled(log_density, 2, nuts, 200)
    assert chains.divergent.mean() > 0.05
    assert chains.points[..., 0].max() <= 0.5


def test_two_modes_get_their_true_weights():
    def log_density(points):
        near, far = (-0.5 * (((points - centre) / 0.1) ** 2).sum(axis=1) for centre in (2, 6))
        return np.logaddexp(np.log(0.8) + near, np.log(0.2) + far)

    assert np.mean(drawn(log_density, 2)[:, 0] < 4) == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(("size", "seed"), [(3, 0), (5, 1), (9, 2), (13, 3)])
@pytest.mark.slow
def test_a_narrow_minor_peak_gets_its_weight(size, seed):
    def log_density(points):
        return 0.5 * points[:, 0] - (points[:, 0] ** 2 - 4) ** 2 * 80 - (points[:, 1:] ** 2).sum(axis=1) * 40

    target = Known(log_density, size)
    chains = smc.sample(target, SamplerOptions(0, 5000, 1.01), np.random.default_rng(seed))
    assert chains.converged(target, 1.01)
    assert np.mean(chains.points[..., 0] < 0) == pytest.approx(1 / (1 + np.exp(2)), abs=0.025)


def test_a_narrow_peak_and_a_broad_one_get_their_true_weights():
    def log_density(points):
        narrow, broad = (stats.norm(*peak).logpdf(points).sum(axis=1) for peak in ((-3, 0.3), (3, 1)))
        return np.logaddexp(narrow, broad)

    assert np.mean(drawn(log_density, 3).mean(axis=1) < -1) == pytest.approx(0.5, abs=0.04)


def test_a_funnel_is_sampled_down_its_neck():
    def log_density(points):
        return stats.norm.logpdf(points[:, 0]) + stats.norm.logpdf(
            points[:, 1:], 0, np.exp(points[:, :1])
        ).sum(axis=1)

    np.testing.assert_allclose(
        stats.norm.cdf(np.quantile(drawn(log_density, 5)[:, 0], SHARES)), SHARES, atol=0.03
    )


@pytest.mark.parametrize(
    ("prior", "shape", "rate"),
    [((0, 30), 1, 0), ((0.01, 30, "log"), 0, 0), ("gamma(2, 1)", 4, 2), (stats.expon(scale=0.5), 1, 2)],
)
def test_poisson_counts_give_the_conjugate_posterior(arrivals, prior, shape, rate):
    data = pd.Series([2, 0, 3], pd.date_range("2021-01-01", periods=3))
    fit = rl.fit(arrivals, data=data, observe="arrivals", free={"rate": prior}, errors="poisson", threads=1)
    exact = stats.gamma(shape + 5, scale=1 / (rate + 3))
    np.testing.assert_allclose(exact.cdf(np.quantile(fit.posterior["rate"], SHARES)), SHARES, atol=0.02)
    assert fit.converged


def test_a_level_beyond_the_data_follows_the_random_walk(arrivals):
    data = pd.Series([10_000] * 5, pd.date_range("2021-01-01", periods=5))
    fit = rl.fit(
        arrivals,
        {"rate": rl.steps({0: 1, 50: 1})},
        data=data,
        observe="arrivals",
        free={"rate": (100, 1e6)},
        smooth={"rate": 0.5},
        errors="poisson",
        threads=1,
    )
    step = np.log(fit.posterior["rate[50]"] / fit.posterior["rate[0]"])
    assert (float(step.mean()), float(step.std())) == pytest.approx((0, 0.5), abs=0.03)


@pytest.mark.filterwarnings("ignore::riskloop.RiskloopWarning")
def test_intervals_cover_truths_drawn_from_the_priors(sir):
    generator, ranks = np.random.default_rng(3), []
    free = {"beta": (0.3, 0.6), "seeds": (20, 200), "cases.noise": (0.05, 0.4)}
    for seed in range(8):
        truth = {name: generator.uniform(*ends) for name, ends in free.items()}
        run = rl.simulate(sir, {"beta": truth["beta"], "seeds": truth["seeds"]}, days=30)
        size = truth["cases.noise"] ** -2
        counts = generator.negative_binomial(size, size / (size + np.diff(run["cases_so_far"])))
        data = pd.Series(counts, pd.date_range("2021-01-01", periods=30))
        fit = rl.fit(
            sir, {"cases.kind": "flux"}, data=data, observe="cases", free=free, seed=seed, rhat=1.1, threads=1
        )
        ranks += [float((fit.posterior[name] < truth[name]).mean()) for name in free]
    off_centre = np.abs(np.array(ranks) - 0.5)
    # Of 24, an exact method expects 22.8 in the 95% intervals and 12 in the 50% ones.
    assert np.sum(off_centre < 0.475) >= 21
    assert 7 <= np.sum(off_centre < 0.25) <= 17


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("poisson", stats.poisson(40)),
        ("negative-binomial", stats.nbinom(25, 25 / 65)),
        ("log-normal", stats.lognorm(0.2, scale=40)),
        ("normal", stats.norm(40, 0.2)),
        ("student-t", stats.t(4, 40, 0.2)),
    ],
)
def test_errors_are_the_named_distributions(name, exact):
    errors, values, noise = LIKELIHOODS[name], np.array([1.0, 30, 90]), np.array(0.2)
    density = exact.logpmf if errors.for_counts else exact.logpdf
    np.testing.assert_allclose(errors.log_density(values, np.array(40.0), noise), density(values))
    draws = errors.draw(np.random.default_rng(0), np.full(50_000, 40.0), noise)
    assert (draws.mean(), draws.std()) == pytest.approx((exact.mean(), exact.std()), rel=0.02)


def test_spelled_priors_mean_what_they_say():
    assert as_prior("x", "normal(3, 2)").quantile(stats.norm.cdf([0, 1])) == pytest.approx([3, 5])
    assert as_prior("x", "lognormal(3, 1)").quantile(stats.norm.cdf([0, 1])) == pytest.approx([3, 3 * np.e])
    assert as_prior("x", "1:100:log").quantile(np.array(0.5)) == pytest.approx(10)
    cut = as_prior("x", stats.norm(scale=2)).truncated("x", 0, np.inf)
    assert cut.quantile(SHARES) == pytest.approx(stats.halfnorm(scale=2).ppf(SHARES))


def test_notes_tell_a_ridge_of_three_and_a_vague_estimate_from_a_tight_correlation():
    generator = np.random.default_rng(0)
    a, b, vague, wobble = generator.uniform(0, 1, (4, 4000))
    narrow = generator.normal(0.5, 0.01, 4000)
    draws = {
        "a": a,
        "b": b,
        "c": (a + b) / 2 + wobble / 1000,
        "vague": vague,
        "x": narrow,
        "y": narrow + wobble / 1000,
    }
    free_parameters = SimpleNamespace(priors=dict.fromkeys(draws, as_prior("any", (0, 1))), implied=())
    ridge, little = estimate_notes(free_parameters, draws)
    assert ridge.startswith("'a', 'b' and 'c' cannot be told apart")
    assert little.startswith("The data say little about vague:")
