"""Forecasts from a fit in which parameters drift."""

import warnings

import numpy as np
import pandas as pd
import pytest

import riskloop as rl
from riskloop.forecasting.drifting import drifted
from riskloop.language.uncertainty.drift import as_drifts

pytestmark = pytest.mark.slow
DRIFT = {"rate": 0.05}


@pytest.fixture(scope="module")
def late():
    """A fit to precise reports of arrivals, which come ten days late."""
    model = rl.Model("arrivals", start_date="2021-01-01")
    rate, wait = model.parameter("rate", 100, positive=True), model.parameter("wait", 2, positive=True)
    arrivals = model.flow(None, model.compartment("A"), flux=rate)
    model.output("arrivals", arrivals, unit="people per day")
    model.output("earlier", rl.delay(arrivals, wait, before=0), unit="people per day")
    data = pd.Series(100.0, pd.date_range("2021-01-11", periods=40))
    settings = {"arrivals": {"lag": 10, "errors": "log-normal", "noise": 0.002}}
    return rl.fit(model, settings, data=data, observe="arrivals", free={"rate": (50, 200)}, threads=1)


def test_the_drift_begins_where_the_data_stop_showing_it(late):
    ahead = np.log(rl.forecast(late, days=30, drift=DRIFT, draws=2500).draws.to_numpy() / 100)
    assert ahead.shape == (30, 2500)
    # The first step falls on the day after the last one that was reported on, and shows in the second value.
    assert ahead.std(axis=1)[[4, 14, 29]] == pytest.approx(0.05 * np.sqrt([4, 14, 29]), rel=0.06)
    assert np.abs(np.median(ahead, axis=1)).max() < 0.02


def test_the_last_errors_bear_on_the_drift_as_in_a_kalman_filter(late):
    logs = np.append(np.zeros(36), [0.1, 0.2, 0.2, 0.3])
    data = pd.Series(100 * np.exp(logs), pd.date_range("2021-01-01", periods=40))
    settings = {"arrivals": {"errors": "log-normal", "noise": 0.2}}
    fit = rl.fit(
        late.model, settings, data=data, observe="arrivals", free={"rate": (50, 200, "log")}, threads=1
    )
    values, factors = drifted(fit, as_drifts(DRIFT), 4000, 41, 1)
    today = np.log(values["rate"] * factors["rate"][:, 40] / 100)

    steps = np.cumsum(np.ptp(factors["rate"], axis=0) > 0)[:41]
    assert steps[-1] >= 5
    walk = 100 + 0.05**2 * np.minimum(steps, steps[:, None])
    gain = np.linalg.solve(walk[:40, :40] + 0.2**2 * np.eye(40), walk[40, :40])
    assert gain @ logs > 0.1
    assert today.mean() == pytest.approx(gain @ logs, abs=0.01)
    assert today.std() == pytest.approx(np.sqrt(walk[40, 40] - gain @ walk[40, :40]), rel=0.07)


def test_a_change_that_the_drift_cannot_reach_back_to_is_told(late):
    data = pd.Series([100.0] * 60 + [150.0] * 14, pd.date_range("2021-01-01", periods=74))
    settings = {"arrivals": {"errors": "log-normal", "noise": 0.1}}
    with warnings.catch_warnings(action="ignore"):
        fit = rl.fit(late.model, settings, data=data, observe="arrivals", free={"rate": (50, 200)}, threads=1)
    with pytest.warns(rl.RiskloopWarning, match="suggest a change in rate.*Track the model"):
        rl.forecast(fit, days=7, drift=DRIFT)


def test_a_what_if_has_the_same_walks_unless_it_sets_the_value(late):
    halved = rl.forecast(late, {"rate.factor": 0.5}, days=20, drift=DRIFT, draws=50).outcomes
    alone = rl.forecast(late, days=20, drift=DRIFT, draws=50).outcomes
    np.testing.assert_allclose(halved.loc["baseline"], alone.loc["baseline"], rtol=1e-6)
    shares = (halved.loc["what-if"] / halved.loc["baseline"]).to_numpy()
    assert np.abs(shares - 0.75).max() < 0.06
    fixed = rl.forecast(late, {"rate": 7}, days=20, drift=DRIFT, draws=50).draws
    np.testing.assert_allclose(fixed.loc["what-if"].iloc[-1], 7, rtol=0.01)


@pytest.mark.filterwarnings("ignore::riskloop.RiskloopWarning")
def test_back_tests_and_comparisons_drift_too(late):
    data = pd.Series(100.0, pd.date_range("2021-01-11", periods=20))
    given = {"data": data, "observe": "arrivals", "free": {"rate": (50, 200)}, "rhat": 1.1, "threads": 1}
    settings = {"arrivals": {"lag": 10, "errors": "log-normal", "noise": 0.002}}
    ranking = rl.compare([late.model] * 2, settings, ahead=10, origins=1, drift=DRIFT, **given)
    last = ranking.backtests["arrivals"].scores.iloc[-1]
    assert np.log(last["upper"] / last["lower"]) == pytest.approx(2 * 1.96 * 0.05 * 3, rel=0.15)


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        ({"rat": 0.1}, "no parameter 'rat'"),
        ({"arrivals.share": 0.1}, "about reporting"),
        ({"rate": "0.1:spread=1"}, "takes no 'spread'"),
        ({"wait": 0.1}, "wait"),
        (0.1, "is a dict"),
    ],
)
def test_mistakes_are_named(late, drift, message):
    with pytest.raises(rl.RiskloopError, match=message):
        rl.forecast(late, days=7, drift=drift)
