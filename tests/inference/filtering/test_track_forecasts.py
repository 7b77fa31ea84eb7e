import numpy as np
import pandas as pd
import pytest

import riskloop as rl

pytestmark = pytest.mark.filterwarnings("ignore:A step of 1 days is coarse")


def test_a_forecast_covers_what_came(follow, weekly):
    ahead = rl.forecast(follow(weekly[:12]), days=28, keep=["recoveries", "beds"])
    lower, upper = np.quantile(ahead.draws.xs("cases", level="target"), [0.025, 0.975], axis=1)
    assert ((lower < weekly[12:]) & (weekly[12:] < upper)).all()
    assert (np.diff(upper / lower) > 0).all()
    beds, recoveries = (ahead.draws.xs(name, level="target").values for name in ("beds", "recoveries"))
    assert recoveries[:-1] == pytest.approx(2.5 * (beds[:-1] + beds[1:]) / 2, rel=0.01)


def test_a_what_if_runs_on_the_same_paths_of_drift(now):
    """Only the product of beta and reach counts, so scaling either does the same."""
    one, other = (rl.forecast(now, {name: 0.8}, days=21).outcomes for name in ("beta.factor", "reach"))
    assert one.values == pytest.approx(other.values, rel=1e-5)
    assert (one.loc["baseline"] > one.loc["what-if"]).all(axis=None)


def test_a_value_replaces_a_parameter_that_drifts(now):
    beds = rl.forecast(now, {"beta": 0.1}, days=14, since="2021-06-25", keep="beds").draws.xs(
        "beds", level="target"
    )
    assert beds.loc["what-if"].values[:5] == pytest.approx(beds.loc["baseline"].values[:5], rel=1e-5)
    growth = np.diff(np.log(beds.loc["what-if"].values[4:]), axis=0)
    assert growth == pytest.approx(0.1 - 0.25, abs=0.002)
    with pytest.raises(rl.RiskloopError, match="'beta' drifts, so a what-if can give it one value"):
        rl.forecast(now, {"beta": rl.steps({"2021-07-01": 0.1})}, days=14)


def test_a_scaled_parameter_drifts_no_further_than_its_bounds(wave, weekly):
    model = wave.copy()
    model.output("rate", model.parameters["beta"].expression + 0 * model["I"], unit="people")
    now = rl.track(model, {"cases.noise": 0.1}, data=weekly[:4], observe="cases", drift={"beta": 0.03})
    rates = (
        rl.forecast(now, {"beta.factor": 9.9}, days=7, keep="rate").draws.loc["what-if", "rate"].to_numpy()
    )
    assert rates.max() == pytest.approx(3)
    assert rates.min() < 2.9


def test_what_acts_on_day_zero_alone_cannot_drift(wave, weekly):
    with pytest.raises(rl.RiskloopError, match="'seeds' has no effect after day 0"):
        rl.track(wave, data=weekly, observe="cases", drift={"seeds": 0.03})


def test_a_what_if_can_begin_in_the_past(now):
    usual = rl.forecast(now, days=7).outcomes.loc["baseline"]
    past = rl.forecast(now, {"reach": 0.9}, days=7, since="2021-05-24").outcomes
    whole = "recovered, whole run"
    assert past.loc["baseline", whole].median() == pytest.approx(usual.loc[whole].median(), rel=0.002)
    # Four and a half weeks of growth that is lower by a tenth of beta, and a tenth fewer infections by each.
    ratio = past.loc["what-if", "cases, total ahead"] / past.loc["baseline", "cases, total ahead"]
    assert ratio.median() == pytest.approx(0.9 * np.exp(-0.023 * 31.5), rel=0.05)


def test_a_back_test_is_the_forecast_from_the_data_up_to_each_origin(follow, weekly, now):
    scores = rl.backtest(now, days=14, origins=weekly.index[[8, 12]]).scores
    for week in (8, 12):
        draws = rl.forecast(follow(weekly[: week + 1]), days=14).draws
        assert (
            scores["median"][scores["origin"] == weekly.index[week]].tolist()
            == draws.median(axis=1).round().tolist()
        )


def test_a_back_test_holds_a_schedule_after_its_origin(follow, weekly):
    medians = [
        rl.backtest(
            follow(weekly, {"reach": rl.steps({0: 1, 92: later})}),
            days=14,
            origins="2021-05-30",
            hold="reach",
        )
        .scores["median"]
        .tolist()
        for later in (1, 0.95)
    ]
    assert medians[0] == medians[1]


def test_a_stochastic_track_goes_on_from_its_particles(follow, weekly):
    now = follow(weekly[:6], stochastic=True, step=1, particles=300)
    ahead = rl.forecast(now, {"reach": 0}, days=7).outcomes.xs("cases, total ahead", level="quantity")
    assert (ahead.loc["what-if"] == 0).all()
    assert (ahead.loc["baseline"] % 1 == 0).all()
    assert ahead.loc["baseline"].median() == pytest.approx(weekly.iloc[6], rel=0.4)
    with pytest.raises(rl.RiskloopError, match="cannot begin before the data end"):
        rl.forecast(now, {"reach": 0}, days=7, since=pd.Timestamp("2021-03-10"))
