"""Errors as real data have them: lasting, weekly, delayed by varying times, and of either sign."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import riskloop as rl
from riskloop.inference.building import build_problem
from riskloop.inference.diagnostics import residual_notes
from riskloop.inference.observation.delays import gamma_weights
from riskloop.inference.problem import Predictor

pytestmark = pytest.mark.filterwarnings("ignore::riskloop.RiskloopWarning")
QUICK = {"rhat": 1.05, "threads": 1}
WEEK = np.array([1.5, 1.2, 1.1, 1.1, 1.1, 0.7, 0.3])


@pytest.fixture(scope="module")
def steady():
    model = rl.Model("steady")
    rate = model.parameter("rate", 3)
    arrivals = model.flow(None, model.compartment("A"), flux=abs(rate))
    model.output("arrivals", arrivals)
    model.output("level", rate + 0 * arrivals, unit="share")
    return model


def daily(values):
    return pd.Series(values, pd.date_range("2021-03-01", periods=len(values)))


def problem_of(model, settings, data, observe, free, **options):
    unused = dict.fromkeys(["changing", "smooth", "errors", "first", "last"])
    return build_problem(model, settings, data=data, observe=observe, free=free, options=options, **unused)


def autoregression(correlation, count, seed):
    shocks = np.random.default_rng(seed).normal(0, np.sqrt(1 - correlation**2), count + 200)
    return signal.lfilter([1], [1, -correlation], shocks)[200:]


@pytest.mark.parametrize("errors", ["normal", "log-normal"])
def test_correlated_errors_are_a_multivariate_normal_even_across_gaps(steady, errors):
    days = np.array([0, 1, 2, 5, 6, 10])
    data = daily(np.linspace(2, 4, 11)).iloc[days]
    settings = {"level": {"errors": errors, "noise": 0.4, "correlation": 0.8, "kind": "level"}}
    problem = problem_of(steady, settings, data, "level", {"rate": (1, 5)})
    ours = problem.pointwise_log_likelihood({}, [np.full((1, 6), 3.0)]).sum()
    joint = stats.multivariate_normal(cov=0.16 * 0.8 ** np.abs(days - days[:, None]))
    exact = (
        joint.logpdf(data - 3) if errors == "normal" else joint.logpdf(np.log(data / 3)) - np.log(data).sum()
    )
    assert ours == pytest.approx(exact)


@pytest.mark.parametrize(("mean", "noise"), [(2, 0.5), (5, 0.3), (30, 0.3), (5000, 0.7)])
def test_correlated_counts_keep_their_mean_variance_and_memory(steady, mean, noise):
    settings = {"arrivals.noise": noise, "arrivals.correlation": 0.9}
    problem = problem_of(steady, settings, daily(np.ones(20)), "arrivals", {"rate": (1, 5)})
    expected = np.full((50_000, 20), float(mean))
    drawn = problem.draw_observations(problem.observations[0], {}, expected, np.random.default_rng(0))
    lasting = (noise * mean) ** 2
    assert drawn[:, -1].mean() == pytest.approx(mean, rel=0.02)
    assert drawn[:, -1].var() == pytest.approx(mean + lasting, rel=0.06)
    # Only the error beyond the Poisson's lasts, with the covariances of a factor whose logarithm is AR(1).
    exact = mean**2 * ((1 + noise**2) ** 0.9 ** np.arange(7, 0, -1) - 1) / (mean + lasting)
    assert np.corrcoef(drawn[:, -8:].T)[-1, :-1] == pytest.approx(exact, abs=0.03)


def hidden_factor(counts, expected, noise, correlation):
    """The forward algorithm, on a grid of a gamma factor whose normal score is AR(1)."""
    scores = np.linspace(-4.5, 4.5, 70)
    factors = stats.gamma(noise**-2, scale=noise**2).ppf(stats.norm.cdf(scores))
    moves = stats.norm.pdf(scores, correlation * scores[:, None], np.sqrt(1 - correlation**2))
    moves, chances = moves / moves.sum(axis=1, keepdims=True), stats.norm.pdf(scores)
    for count, means in zip(counts, expected.T, strict=True):
        chances = (chances @ moves) * stats.poisson.pmf(count, means[:, None] * factors)
    return chances, moves, factors


def test_small_correlated_counts_tell_as_much_of_a_trend_as_their_hidden_factor_allows(steady):
    factor, days = stats.gamma(0.3**-2, scale=0.3**2), np.arange(150)
    counts = np.random.default_rng(0).poisson(5 * factor.ppf(stats.norm.cdf(autoregression(0.9, 150, 1))))
    rates = np.linspace(-0.015, 0.015, 61)
    expected = 5 * np.exp(rates[:, None] * (days - 75))

    def moments(log_likelihood):
        weights = np.exp(log_likelihood - log_likelihood.max())
        return np.average(rates, weights=weights), np.sqrt(np.cov(rates, aweights=weights, bias=True))

    mean, sd = moments(np.log(hidden_factor(counts, expected, 0.3, 0.9)[0].sum(axis=1)))
    settings = {"arrivals.noise": 0.3, "arrivals.correlation": 0.9}
    problem = problem_of(steady, settings, daily(counts), "arrivals", {"rate": (1, 5)})
    ours = moments(problem.pointwise_log_likelihood({}, [expected]).sum(axis=1))
    assert ours[0] == pytest.approx(mean, abs=0.25 * sd)
    assert ours[1] == pytest.approx(sd, rel=0.1)


def test_a_forecast_of_counts_goes_on_from_all_the_errors_so_far(steady):
    settings = {"arrivals.noise": 0.5, "arrivals.correlation": 0.95}
    problem = problem_of(steady, settings, daily([4] * 18 + [2]), "arrivals", {"rate": (1, 5)})
    observed, expected = problem.observations[0], np.full((40_000, 20), 2.0)
    ahead = observed.dates[-1:] + 3, expected[:, 1:]
    drawn = problem.draw_observations(observed, {}, expected[:, :1], np.random.default_rng(0), ahead)
    chances, moves, factors = hidden_factor(observed.values, expected[:1, 1:], 0.5, 0.95)
    exact = 2 * (chances[0] @ moves @ moves @ moves @ factors) / chances.sum()
    assert exact > 3
    assert drawn.mean() == pytest.approx(exact, rel=0.03)


def test_lasting_errors_are_pointed_out_widen_the_intervals_and_go_on_in_forecasts(steady, tmp_path):
    errors = 2 * autoregression(0.9, 150, seed=2)
    errors[-8:] = np.linspace(errors[-8], 4, 8)
    given = {"data": daily(errors - 1), "observe": "level", "errors": "normal", **QUICK}
    plain = rl.fit(steady, free={"rate": (-9, 9)}, **given)
    assert "Free 'level.correlation' from 0 to 1." in plain.notes[0]
    fit = rl.fit(steady, free={"rate": (-9, 9), "level.correlation": (0, 1)}, **given)
    assert not any("long stretches" in note for note in fit.notes)
    for name, truth in {"rate": -1, "level.correlation": 0.9, "level.noise": 2}.items():
        assert fit.estimates.loc[name, "lower"] < truth < fit.estimates.loc[name, "upper"]
    assert fit.posterior["rate"].std() > 3 * plain.posterior["rate"].std()

    fit.save(tmp_path)
    ahead = rl.forecast(rl.open_fit(tmp_path), days=100).draws
    rate, correlation = fit.estimates["estimate"][["rate", "level.correlation"]]
    assert ahead.iloc[0].median() == pytest.approx(rate + correlation * (3 - rate), abs=0.15)
    assert ahead.iloc[-1].median() == pytest.approx(rate, abs=0.3)
    assert ahead.iloc[0].std() < 0.6 * ahead.iloc[-1].std()
    assert rl.backtest(fit, days=30, origins=1, threads=1).scores["persistence_lower"].min() < 0


def test_a_weekly_pattern_is_pointed_out_fitted_and_forecast(steady, tmp_path):
    data = daily(np.random.default_rng(0).poisson(400 * np.tile(WEEK, 6)))
    given = {"data": data, "observe": "arrivals", "free": {"rate": (100, 900)}, "errors": "poisson", **QUICK}
    notes = " ".join(rl.fit(steady, **given).notes)
    assert "Set arrivals.weekdays to true" in notes
    assert "Set arrivals.errors to negative-binomial" in notes
    for weekdays in (True, list(10 * WEEK)):
        rl.fit(steady, {"arrivals.weekdays": weekdays}, **given).save(tmp_path)
        fit = rl.open_fit(tmp_path)
        assert fit.notes == []
        assert rl.forecast(fit, days=7).draws.mean(axis=1).tolist() == pytest.approx(400 * WEEK, rel=0.08)
        if weekdays is True:
            assert fit.estimates["estimate"]["arrivals.sunday"] == pytest.approx(0.3, abs=0.03)


def residual_notes_of(model, settings, values, observe="arrivals", expected=100.0):
    """Those of a fit that expects one value throughout, with a band of 20 to either side."""
    data = daily(values).dropna()
    problem = problem_of(model, settings, data, observe, {"rate": (1, 5)})
    columns = {"output": observe, "date": data.index, "observed": data.to_numpy(), "expected": expected}
    return " ".join(
        residual_notes(problem, pd.DataFrame(columns).assign(lower=expected - 20, upper=expected + 20))
    )


def test_notes_on_weekdays_and_outliers_name_a_remedy_that_works(steady):
    counts, week = np.random.default_rng(0).poisson(100, 70), np.tile(WEEK, 10)
    assert residual_notes_of(steady, {}, counts) == ""
    assert "2021-03-11 lie far" in residual_notes_of(steady, {}, np.where(np.arange(70) == 10, 400, counts))
    given = {"arrivals.weekdays": [1, 1, 1, 1, 1, 2, 2]}
    assert "given factors do not match" in residual_notes_of(steady, given, np.rint(counts * week))
    workdays = np.where(week > 1, counts, np.nan)
    assert "no values on Saturday, Sunday" in residual_notes_of(steady, {"arrivals.weekdays": True}, workdays)

    signed, normal = counts - 100 - 15 * (week < 1), {"errors": "normal", "kind": "level"}
    notes = residual_notes_of(steady, {"level": normal}, 1.0 * signed - 30 * (week < 1), "level", 0.0)
    assert "day of the week. Fit weekly values." in notes
    with pytest.raises(rl.RiskloopError, match=r"whose sign changes\. Fit weekly values"):
        residual_notes_of(steady, {"level": normal | {"weekdays": True}}, signed, "level")


@pytest.mark.slow
def test_a_negative_series_has_no_errors_on_the_log_scale(steady):
    data = daily(np.random.default_rng(0).normal(-7, 0.5, 30))
    settings = {"level.errors": "normal", "level.correlation": 0.1}
    fit = rl.fit(steady, settings, data=data, observe="level", free={"rate": (-9, 9)}, **QUICK)
    assert "(correlation per day)" in fit.summary
    assert np.isnan(fit.misfit.loc["level", "rms_log_error"])
    assert fit.misfit.loc["level", "rms_error"] == pytest.approx(data.std(ddof=0), rel=0.01)
    test = rl.backtest(fit, days=3, origins=1, threads=1)
    assert test.summary[["log_wis", "persistence_log_wis"]].isna().all(axis=None)
    assert "log scale" not in [
        line.get_label() for axes in rl.plot_backtest(test).axes for line in axes.lines
    ]
    with pytest.raises(rl.RiskloopError, match="is above 0"):
        rl.plot_fit(fit, log=True)


def test_an_outlier_is_pointed_out_and_students_t_withstands_it(steady):
    data = daily(np.append(np.random.default_rng(0).normal(-2, 0.1, 60), 30))
    given = {"data": data, "observe": "level", "free": {"rate": (-9, 9)}, **QUICK}
    assert "Set level.errors to student-t" in " ".join(rl.fit(steady, errors="normal", **given).notes)
    robust = rl.fit(steady, errors="student-t", **given)
    assert robust.estimates["estimate"]["rate"] == pytest.approx(-2, abs=0.03)


@pytest.mark.parametrize(("mean", "sd"), [(7.3, 3), (2, 4), (4.25, 0.001)])
def test_the_weights_of_a_delay_keep_its_mean(mean, sd):
    weights = gamma_weights(mean, sd, 1000)
    assert (weights.sum(), weights @ np.arange(len(weights))) == pytest.approx((1, mean))


def test_a_spread_delay_damps_growth_by_its_laplace_transform():
    model = rl.Model("growth", start_date="2021-01-01")
    flux = model.parameter("size", 1) * rl.exp(0.1 * model.time)
    model.output("cases", model.flow(None, model.compartment("A"), flux=flux))

    def expected(settings):
        problem = problem_of(model, settings, daily(np.ones(3)), "cases", {"size": (0, 2)})
        predictor, values = Predictor(problem), {"size": np.ones(1)}
        return predictor.read(predictor.run(values), values)[0]

    np.testing.assert_allclose(
        expected({"cases.lag": 8, "cases.lag_sd": 4}) / expected({}), 1.2**-4, rtol=2e-3
    )
    np.testing.assert_allclose(expected({"cases.lag": [0, 0, 0.75, 0.25]}), expected({"cases.lag": 2.25}))


def test_the_spread_of_a_delay_is_fitted(sir, truth):
    weights = np.diff(stats.gamma(4, scale=2.5).cdf(np.arange(100) - 0.5))
    data = pd.Series(
        np.random.default_rng(0).poisson(np.convolve(truth["cases"], weights)[:100]), truth.index
    )
    free = {"cases.lag": (3, 14), "cases.lag_sd": (1, 8)}
    fit = rl.fit(
        sir, data=data[30:], observe="cases", free=free, errors="poisson", start_date="2021-03-01", **QUICK
    )
    assert fit.estimates["estimate"].tolist() == pytest.approx([10, 5], abs=0.05)


@pytest.mark.parametrize(
    ("settings", "free", "message"),
    [
        ({"correlation": 1}, {}, "at least 0 and below 1"),
        ({}, {"correlation": (-1, 1)}, "must be between 0 and 1"),
        ({"errors": "poisson"}, {"correlation": (0, 1)}, "no meaning with poisson errors"),
        ({"errors": "poisson", "correlation": 0.5}, {}, "no meaning with poisson errors"),
        ({"lag_sd": 2}, {}, "set or free 'arrivals.lag' too"),
        ({"lag": 2}, {"lag_sd": "lognormal(2, 1)"}, "'arrivals.lag_sd' must stay within"),
        ({"lag": [0.5, 0.2]}, {}, "add up to 0.7"),
        ({"lag": [1.5, -0.5]}, {}, "none of them negative"),
        ({"lag": [0.5, 0.5], "lag_sd": 1}, {}, "lists the share of each delay"),
        ({"weekdays": [1, 2]}, {}, "seven factors from Monday to Sunday"),
        ({"weekdays": "yes"}, {}, "must be true, or seven factors"),
        ({"weekdays": True, "kind": "level", "period": 7}, {}, "needs daily data"),
        ({}, {"weekdays": (0, 1)}, "set it to true"),
    ],
)
def test_mistakes_are_named(steady, settings, free, message):
    free = {"rate": (1, 5)} | {f"arrivals.{field}": prior for field, prior in free.items()}
    with pytest.raises(rl.RiskloopError, match=message):
        rl.fit(steady, {"arrivals": settings}, data=daily(np.ones(9)), observe="arrivals", free=free)
