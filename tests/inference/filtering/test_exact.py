"""The filter against answers that are known exactly, or published."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp
from support.tracks import consett

import riskloop as rl
from riskloop.inference.filtering.errors import draw_reports, log_densities
from riskloop.inference.filtering.reading import Reader
from riskloop.inference.filtering.resampling import systematic
from riskloop.inference.observation.observations import Observation
from riskloop.simulation.drift import noise_from

pytestmark = pytest.mark.filterwarnings("ignore:A step of 1 days is coarse")

DAYS, STEP, NOISE = 30, 0.1, 0.15
DATES = pd.date_range("2021-01-01", periods=DAYS)
ONE_SD = stats.norm.cdf([-1, 0, 1])


@pytest.fixture(scope="module")
def gauge():
    """Its output is its parameter, so that with log-normal errors all is linear and Gaussian in logarithms."""
    model = rl.Model("gauge")
    height = model.parameter("height", 1, positive=True)
    model.output("level", height * model.state("one", 1), unit="people")
    return model


def kalman(logs, start, keep=1.0, share=0.0):
    """The Kalman filter and the Rauch-Tung-Striebel smoother for (log height, log share), with the priors' SDs."""
    move, mean, cov, total, steps = (
        np.diag([keep, 1]),
        np.zeros(2),
        np.diag([start, share + 1e-9]) ** 2,
        0,
        [],
    )
    for day, value in enumerate(logs):
        if day:
            mean, cov = move @ mean, move @ cov @ move + np.diag([STEP**2, 0])
        before = mean, cov
        if not np.isnan(value):
            variance = cov.sum() + NOISE**2
            total += stats.norm.logpdf(value, mean.sum(), variance**0.5) - value
            gain = cov.sum(axis=1) / variance
            mean, cov = mean + gain * (value - mean.sum()), cov - np.outer(gain, gain) * variance
        steps.append((before, (mean, cov)))
    smooth = [steps[-1][1]]
    for (_, (mean, cov)), ((ahead, spread), _) in zip(steps[-2::-1], steps[:0:-1], strict=True):
        gain = cov @ move @ np.linalg.inv(spread)
        smooth.append((mean + gain @ (smooth[-1][0] - ahead), cov + gain @ (smooth[-1][1] - spread) @ gain.T))
    return total, [after for _, after in steps], smooth[::-1]


def assert_near(band, moments, part, within):
    means, sds = np.array([(mean[part], cov[part, part] ** 0.5) for mean, cov in moments]).T
    errors = (np.log(band.values) - means) / sds - np.array([[-1], [0], [1]])
    assert np.abs(errors).max() < within


def readings(seed):
    generator = np.random.default_rng(seed)
    return np.cumsum(generator.normal(0, STEP, DAYS)) + generator.normal(0, NOISE, DAYS)


def track_gauge(gauge, logs, **keywords):
    settings = {"level.noise": NOISE, "level.errors": "log-normal"}
    data = pd.Series(np.exp(logs), DATES)
    return rl.track(gauge, settings, data=data, observe="level", particles=20_000, threads=1, **keywords)


@pytest.mark.parametrize("drifting", ["height", "level.share"])
def test_a_linear_gaussian_case_matches_the_kalman_filter_and_smoother(gauge, drifting):
    logs = readings(0)
    logs[[7, 8, 20]] = np.nan
    now = track_gauge(gauge, logs, free={drifting: "lognormal(1, 0.5)"}, drift={drifting: STEP})
    total, filtered, smoothed = kalman(logs, 0.5)
    assert now.log_likelihood == pytest.approx(total, abs=0.15)
    assert_near(now.filtered(drifting, ONE_SD)[drifting], filtered, 0, 0.1)
    assert_near(now.smoothed(drifting, ONE_SD)[drifting], smoothed, 0, 0.25)


def test_a_parameter_that_does_not_drift_keeps_its_exact_posterior(gauge):
    logs = readings(1) + 0.5
    now = track_gauge(
        gauge, logs, free={"level.share": "lognormal(1, 0.7)"}, drift={"height": {"sd": STEP, "pull": 10}}
    )
    total, filtered, _ = kalman(logs, 1e-9, np.exp(-0.1), 0.7)
    assert now.log_likelihood == pytest.approx(total, abs=0.25)
    assert_near(now.filtered("level.share", ONE_SD)["level.share"], filtered, 1, 0.25)
    assert len(np.unique(now._history.latest.cloud.values["level.share"])) == 20_000


def test_a_collapse_over_many_dates_is_avoided(gauge, tmp_path):
    """No date's weights are very uneven here, but only a handful of the first draws suit all the data."""
    logs = 0.5 + np.random.default_rng(0).normal(size=DAYS)
    data, variance = pd.Series(np.exp(logs), DATES), 1 / (DAYS + 1 / 81)
    given = {
        "observe": "level",
        "errors": "log-normal",
        "free": {"height": "lognormal(1, 9)"},
        "drift": {"height": 1e-6},
    }

    now = rl.track(gauge, {"level.noise": 1}, data=data, particles=100, **given)
    assert now.diagnostics["particles"].iloc[0] == 1600
    exact = variance * logs.sum() + np.sqrt(variance) * np.array([0, -1.96, 1.96])
    np.testing.assert_allclose(np.log(now.estimates.loc["height"]), exact, atol=0.1)
    rl.track(gauge, {"level.noise": 1}, data=data[:3], particles=100, **given).save(tmp_path)
    assert rl.open_track(tmp_path).update(data).log_likelihood == now.log_likelihood


def test_without_chance_the_likelihood_is_that_of_the_one_run(wave, weekly):
    run = rl.simulate(wave, days=113, tolerance=1e-10)
    dates = weekly.index[1:] - pd.Timedelta(days=3)
    days = (dates - pd.Timestamp("2021-03-01")).days
    counts = 0.5 * np.diff(run["so_far"][5::7])[:15]
    beds = 0.25 * run["beds"].values[days] + 0.75 * run["beds"].values[days - 5]
    data = {
        "cases": pd.Series(np.rint(counts * 1.1), weekly.index[1:]),
        "beds": pd.Series(np.rint(beds), dates),
    }
    settings = {"cases.lag": 2, "cases.share": 0.5, "beds.lag": [0.25, 0, 0, 0, 0, 0.75]}
    now = rl.track(
        wave,
        settings,
        data=data,
        observe=list(data),
        errors="poisson",
        start_date="2021-03-01",
        tolerance=1e-10,
    )
    exact = stats.poisson.logpmf(data["cases"], counts).sum() + stats.poisson.logpmf(data["beds"], beds).sum()
    assert now.log_likelihood == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("kind", ["level", "flux"])
@pytest.mark.parametrize(
    "fields",
    [
        {"lag": 2.25},
        {"lag": 9, "lag_sd": 3},
        {"lag_weights": (0.5, 0, 0.5)},
        {"period": 1, "weekdays": (1, 2, 3, 4, 5, 6, 7)},
        {"period": "month"},
    ],
)
def test_particles_are_read_as_the_runs_of_a_fit_are(now, kind, fields):
    problem, curves = now._filter, np.random.default_rng(0).random((5, 130)).cumsum(axis=1)
    target = replace(problem.base.observations[0], kind=kind, **fields)
    dates, share = target.dates_after(problem.base.start, 120), np.array([[0.5]])
    wanted = target.read(curves, problem.base.start, dates, share, np.array([[target.lag]]))
    found = Reader(problem, target).read(curves, 129, problem.days_of(dates), share, {})
    np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("errors", "exact"),
    [
        ("poisson", lambda y, m, s: stats.poisson.logpmf(y, m)),
        ("negative-binomial", lambda y, m, s: stats.nbinom.logpmf(y, s**-2, 1 / (1 + m * s**2))),
        ("log-normal", lambda y, m, s: stats.lognorm.logpdf(y, s, scale=m)),
        ("normal", stats.norm.logpdf),
        ("student-t", lambda y, m, s: stats.t.logpdf(y, 4, m, s)),
    ],
)
def test_the_compiled_densities_are_those_of_scipy(errors, exact):
    observed = Observation("y", "y", np.array([]), np.array([]), "level", 1, errors)
    means, noises = (
        grid.ravel() for grid in np.meshgrid(np.geomspace(0.1, 1e7, 9), np.geomspace(0.01, 30, 9))
    )
    for value in (1.0, 7.0, 8.0, 1e6):
        found, _ = log_densities(observed, value, means, noises, 0)
        np.testing.assert_allclose(found, exact(value, means, noises), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("tails", [2.1, 4, 1e6])
def test_heavy_tailed_steps_follow_students_t(tails):
    drawn = noise_from(np.random.default_rng(0), 1001)(range(200), tails)
    assert stats.kstest(drawn.ravel(), stats.t(tails).cdf).pvalue > 1e-3
    assert np.mean(abs(drawn) > stats.t(tails).isf(0.0005)) == pytest.approx(0.001, rel=0.25)


def test_delays_memories_and_switches_go_on_across_the_pauses():
    model = rl.Model("reacting", days=84)
    S, I, R = model.compartments("S I R")
    model.start(S=1e6, I=100)
    closed = rl.switch(on=I > 3000, off=I < 1000, at_least=10)
    seen = rl.delay(I, model.parameter("lag", 6, positive=True)) + rl.hold(I)
    cases = model.infection(S, I, rate=0.4 * (1 - 0.4 * closed) / (1 + seen / 2e4) * I / 1e6)
    model.output("so_far", rl.total(model.output("cases", cases)))
    model.flow(I, R, rate=0.25)
    model.transfer(S, R, people=1e5, upon=I > 2000)
    means = np.diff(rl.simulate(model)["so_far"][::7])
    given = {"data": pd.Series(np.rint(means), pd.date_range("2021-03-07", periods=12, freq="7D"))}
    now = rl.track(model, observe="cases", errors="poisson", particles=20, **given)
    assert now.log_likelihood == pytest.approx(stats.poisson.logpmf(given["data"], means).sum(), abs=0.01)
    given |= {"free": {"lag": (1, 6.1)}, "drift": {"cases.share": 0.001}, "particles": 200}
    now = rl.track(model, {"cases.noise": 0.03}, observe="cases", **given)
    assert not now.notes
    assert 5 < now.estimates.loc["lag", "estimate"] < 6.1


def test_an_observed_flux_counts_the_people_who_moved():
    model = rl.Model("leaving")
    here, gone = model.compartments("here gone")
    model.start(here=12)
    model.output("left", model.flow(here, gone, rate=0.3))
    counts = np.array([5, 1, 3])
    data = pd.Series(counts + 0.0, DATES[:3])
    settings = {"left.errors": "normal", "left.noise": 0.01}
    now = rl.track(model, settings, data=data, observe="left", stochastic=True, step=1, particles=50_000)
    exact = stats.binom.logpmf(counts, [12, 7, 6], -np.expm1(-0.3)).sum() + 3 * stats.norm.logpdf(0, 0, 0.01)
    assert now.log_likelihood == pytest.approx(exact, abs=0.08)


@pytest.mark.parametrize(
    ("beta", "mu", "rho", "eta", "of_pomp", "scatter"),
    [
        (3.629251, 2, 0.0556942, 0.6125641, -104.337, 0.07),
        (11.48893, 1.7, 0.6, 0.1409992, -116.840, 0.15),
        (44.27741, 2, 0.4658232, 0.0551396, -116.986, 0.15),
    ],
)
def test_the_consett_likelihoods_are_those_of_pomp(shared, measles, beta, mu, rho, eta, of_pomp, scatter):
    model, settings = (
        measles,
        {"beta": beta, "mu": mu, "eta": eta, "reports.share": rho, "reports.noise": 0.1**0.5},
    )
    keywords = {
        "data": consett(shared),
        "observe": "reports",
        "stochastic": True,
        "step": 1,
        "particles": 10_000,
    }
    found = [rl.track(model, settings, seed=seed, **keywords).log_likelihood for seed in range(4)]
    assert logsumexp(found) - np.log(4) == pytest.approx(of_pomp, abs=3 * scatter / 2)


def test_the_bands_are_calibrated_on_simulated_data(wave):
    """Truths are drawn from the prior, so each quantile should lie above its share of them."""
    generator, count = np.random.default_rng(0), 30
    dates, below = (
        pd.date_range("2021-03-07", periods=8, freq="7D"),
        {"filtered": [], "smoothed": [], "ahead": []},
    )
    for seed in range(count):
        betas = 0.3 * np.exp(np.cumsum([0, *generator.normal(0, 0.02, 55)]))
        truth = {"beta": rl.steps(dict(enumerate(betas))), "seeds": 50 * 20 ** generator.random()}
        means = np.diff(rl.simulate(wave, truth, days=56)["so_far"][::7])
        data = pd.Series(generator.negative_binomial(25, 25 / (25 + means)), dates)
        keywords = {
            "free": {"seeds": (50, 1000, "log")},
            "drift": {"beta": 0.02},
            "particles": 1000,
            "seed": seed,
        }
        now = rl.track(wave, {"cases.noise": 0.2}, data=data, observe="cases", threads=1, **keywords)
        below["filtered"].append(betas[6::7] < now.filtered("beta", [0.1, 0.5, 0.9])["beta"].values)
        below["smoothed"].append(betas[6::7] < now.smoothed("beta", [0.1, 0.5, 0.9])["beta"].values)
        below["ahead"].append(now.misfit["coverage_95"].item())
    for kind in ("filtered", "smoothed"):
        assert np.mean(below[kind], axis=(0, 2)) == pytest.approx([0.1, 0.5, 0.9], abs=0.08)
    assert np.mean(below["ahead"]) == pytest.approx(0.95, abs=0.035)


@pytest.mark.parametrize("errors", ["negative-binomial", "poisson", "log-normal", "normal"])
def test_outliers_are_drawn_as_they_are_weighed(errors):
    observed = Observation("x", "x", np.array([]), np.array([]), "flux", 1, errors)
    counted, mean, noise = errors in ("negative-binomial", "poisson"), np.array([6.0]), np.array([0.3])
    width, low = (1, 0) if counted else (0.02, -60 if errors == "normal" else 0)
    grid = np.arange(low, 15, width) + width / 2 * (not counted)
    mass = np.exp([log_densities(observed, value, mean, noise, 0.3)[0][0] for value in grid]) * width
    drawn = draw_reports(observed, np.full(200_000, 6.0), noise, 0.3, np.random.default_rng(0))
    for edge in (3, 7, 15):
        assert mass[grid < edge].sum() == pytest.approx(np.mean(drawn < edge), abs=0.005)


def test_resampling_gives_each_particle_its_share_of_children():
    generator = np.random.default_rng(0)
    weights = generator.exponential(size=(5, 40)) ** 3 * (generator.random((5, 40)) < 0.7)
    children = np.bincount(systematic(weights, 100, generator), minlength=200).reshape(5, 40)
    assert (children.sum(axis=1) == 100).all()
    assert np.abs(children - 100 * weights / weights.sum(axis=1, keepdims=True)).max() < 1
    assert not children[weights == 0].any()
