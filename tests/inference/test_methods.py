"""The choice of a method, the gradients that NUTS follows, and the usual checks of a fit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import riskloop as rl
from riskloop.inference.building import build_problem
from riskloop.inference.posterior import Posterior

pytestmark = pytest.mark.filterwarnings("ignore::riskloop.RiskloopWarning")

FREE = {"beta": (0.3, 0.5), "seeds": "lognormal(50, 0.3)"}
LASTING = {"cases.correlation": "beta(2, 2)"}


def posterior_of(model, settings, data, free, changing=None, smooth=None):
    keywords = {
        "errors": None,
        "first": None,
        "last": None,
        "options": {"start_date": "2021-03-01", "step": 0.5},
    }
    problem = build_problem(
        model,
        settings,
        data=data,
        observe=list(data),
        free=free,
        changing=changing,
        smooth=smooth,
        **keywords,
    )
    return Posterior(problem, 1)


def assert_gradient_is_that_of_the_density(posterior):
    points = np.random.default_rng(0).normal(0, 0.3, (3, posterior.size))
    densities, gradients = posterior.gradients(points)
    np.testing.assert_allclose(densities, np.add(*posterior(points)), rtol=1e-5)
    for point, gradient in zip(points, gradients, strict=True):
        higher, lower = (np.add(*posterior(point + step * np.eye(posterior.size))) for step in (1e-5, -1e-5))
        np.testing.assert_allclose(
            gradient, (higher - lower) / 2e-5, rtol=1e-4, atol=1e-5 * np.abs(gradient).max()
        )


@pytest.mark.parametrize(
    ("settings", "free"),
    [
        ({"cases.errors": "poisson"}, {"cases.share": stats.weibull_min(3)}),
        ({"cases.lag": 1.5, "cases.weekdays": True}, LASTING),
        ({"cases.errors": "log-normal", "cases.lag": [0.2, 0.5, 0.3]}, LASTING),
        (
            {"cases.errors": "normal", "cases.weekdays": [1, 2, 1, 1, 1, 3, 1]},
            LASTING | {"cases.lag": (0, 5)},
        ),
        ({"cases.errors": "student-t"}, LASTING | {"cases.lag": (1, 4), "cases.lag_sd": (0.5, 2, "log")}),
    ],
)
def test_gradients_pass_through_every_way_of_reporting(sir, counts, settings, free):
    data = counts[["cases"]][10:40].drop(counts.index[[15, 16, 30]])
    assert_gradient_is_that_of_the_density(posterior_of(sir, settings, data, FREE | free))


def test_gradients_reach_a_random_walk_from_several_series(sir, counts):
    posterior = posterior_of(sir, {}, counts[:30], FREE, changing={"beta": 10}, smooth={"beta": 0.1})
    assert_gradient_is_that_of_the_density(posterior)


def test_gradients_need_no_free_parameter_of_the_model(sir, counts):
    assert_gradient_is_that_of_the_density(
        posterior_of(sir, {}, counts[["cases"]], {"cases.share": (0.5, 2)})
    )


def test_nuts_is_chosen_for_19_unknowns_and_matches_the_reference(shared, tmp_path):
    model = rl.Model("seir")
    seeds = model.parameter("seeds", 100)
    S, E, I, R = model.compartments("S E I R")
    model.start(S=1e6 - seeds, I=seeds)
    model.infection(S, E, rate=model.parameter("beta", 0.3) * I / 1e6)
    model.output("cases", model.flow(E, I, rate=1 / 3))
    model.flow(I, R, rate=1 / 5)
    fit = rl.fit(
        model,
        {"cases.share": 0.3},
        data=rl.read_series(shared / "reference/inference/random_walk_seir.csv", column="cases"),
        observe="cases",
        free={"beta": (0.02, 2, "log"), "seeds": (10, 1000, "log")},
        changing={"beta": 7},
        smooth={"beta": 0.15},
        threads=1,
    )
    assert fit.converged
    assert f"(nuts, 8 chains, {fit.divergences} divergences)" in fit.summary
    reference = pd.read_csv(shared / "reference/inference/random_walk_seir_posterior.csv")
    ends = reference[["median", "lower", "upper"]].to_numpy()
    below = [
        (draws.values.ravel()[:, None] < own).mean(axis=0)
        for draws, own in zip(fit.posterior.values(), ends, strict=True)
    ]
    # Four standard errors of 1,000 effective draws.
    assert (np.abs(np.array(below) - [0.5, 0.025, 0.975]) < [0.063, 0.02, 0.02]).all()
    fit.save(tmp_path)
    assert rl.open_fit(tmp_path).summary == fit.summary


def test_too_many_unknowns_are_refused(sir):
    data = pd.Series(5, pd.date_range("2021-03-01", periods=1000))
    keywords = {
        "observe": "cases",
        "free": {"beta": (0.1, 1)},
        "changing": {"beta": 1},
        "smooth": {"beta": 0.1},
    }
    with pytest.raises(rl.RiskloopError, match="at most 1,000 free parameters, not 1,001"):
        rl.fit(sir, data=data, **keywords)
    with pytest.raises(rl.RiskloopError, match=r"at most 100 free parameters, not 101.*nuts"):
        rl.fit(sir, data=data[:100], method="smc", **keywords)


def test_the_priors_predict_the_data_without_seeing_them(sir, counts):
    prior = rl.fit(sir, data=counts[:40], observe="cases", free={"beta": (0.05, 0.1)}, method="prior")
    assert stats.kstest(prior.posterior["beta"].values.ravel(), stats.uniform(0.05, 0.05).cdf).pvalue > 0.001
    assert "NOT fitted" in prior.summary
    assert "hardly allow the data" in prior.notes[0]
    with pytest.raises(rl.RiskloopError, match="needs a fit"):
        rl.backtest(prior, days=7)
    assert not prior.converged
    for criterion in ("waic", "loo"):
        with pytest.raises(rl.RiskloopError, match="need a fit"):
            getattr(prior, criterion)
    with pytest.warns(rl.RiskloopWarning, match="from the priors alone"):
        rl.forecast(prior, days=7)


def test_loo_is_what_leaving_each_value_out_gives(tmp_path):
    model = rl.Model("arrivals")
    model.output(
        "new", model.flow(None, model.compartment("A"), flux=model.parameter("rate", 3, positive=True))
    )
    counts = np.array([2, 0, 3, 7, 4, 1, 5, 3])
    data = pd.Series(counts, pd.date_range("2021-01-01", periods=8))
    fit = rl.fit(model, data=data, observe="new", free={"rate": (0, 30)}, errors="poisson", threads=1)
    # Without one count the rate is gamma-distributed, and so that count negative binomial.
    exact = stats.nbinom(1 + counts.sum() - counts, 7 / 8).logpmf(counts)
    assert fit.loo == pytest.approx(-2 * exact.sum(), abs=0.2)
    fit.save(tmp_path)
    with xr.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf") as tree:
        rates = tree["posterior"]["rate"].values[..., None]
        np.testing.assert_allclose(
            tree["log_likelihood"]["observed"], stats.poisson(rates).logpmf(counts), atol=1e-6
        )


def test_trace_and_pair_plots_show_the_parameters_asked_for(fitted):
    titles = [axes.get_title("left") for axes in rl.plot_trace(fitted, ["seeds"]).axes]
    assert titles == ["seeds", ""]
    assert len(rl.plot_pairs(fitted).axes) == 6
    with pytest.raises(rl.RiskloopError, match=r"no free parameter 'seed'.*seeds"):
        rl.plot_pairs(fitted, "seed")
