"""Every usual type of date and duration means the same."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import riskloop as rl
from riskloop.forecasting.origins import choose_origins, horizon_days
from riskloop.inference.building import build_problem

DATES = {
    "text": str,
    "date": dt.date.fromisoformat,
    "datetime": dt.datetime.fromisoformat,
    "datetime64": np.datetime64,
    "nanoseconds": lambda text: np.datetime64(text, "ns"),
    "timestamp": pd.Timestamp,
    "zoned": lambda text: pd.Timestamp(text, tz="Asia/Tokyo"),
    "period": lambda text: pd.Period(text, "D"),
    "coordinate": lambda text: xr.DataArray(pd.to_datetime([text]))[0],
}
WEEKS = [
    dt.timedelta(7),
    pd.Timedelta(weeks=1),
    np.timedelta64(1, "W"),
    np.timedelta64(7 * 86_400 * 10**9, "ns"),
]


@pytest.mark.parametrize("date", DATES.values(), ids=DATES)
def test_a_date_of_any_type(date, fitted, sir, counts):
    ahead = rl.forecast(fitted, {"beta": 0.2}, days=date("2021-04-21"), since=date("2021-04-17"), draws=20)
    assert ahead.draws.equals(rl.forecast(fitted, {"beta": 0.2}, days=7, since=47, draws=20).draws)
    for origins in (date("2021-03-20"), [date("2021-03-20")]):
        assert choose_origins(fitted._problem, origins, 7) == [np.datetime64("2021-03-20")]
    problem = build_problem(
        sir,
        None,
        data=counts,
        observe="cases",
        free={"beta": (0, 1)},
        changing=None,
        smooth=None,
        errors=None,
        first=date("2021-03-05"),
        last=date("2021-03-09"),
        options={"start_date": date("2021-02-27")},
    )
    assert problem.start_date == dt.date(2021, 2, 27)
    assert problem.observations[0].values.tolist() == counts["cases"][4:9].tolist()


@pytest.mark.parametrize("week", WEEKS, ids=repr)
def test_a_duration_of_any_type(week, fitted):
    assert len(rl.forecast(fitted, days=week, draws=20).draws) == horizon_days("days", week) == 7


def test_a_backtest_from_one_numpy_date(fitted):
    scores = rl.backtest(fitted, days=2, origins=np.datetime64("2021-04-10"), threads=1).scores
    assert scores["date"].dt.day.tolist() == [11, 12]


@pytest.mark.parametrize("wrong", [np.datetime64("NaT"), pd.NaT, pd.Period("2021-03", "M"), None], ids=repr)
def test_what_is_no_one_day_is_refused(wrong, fitted):
    with pytest.raises(rl.RiskloopError, match="An origin must be a"):
        rl.backtest(fitted, origins=wrong)


def test_a_month_is_no_number_of_days(fitted):
    with pytest.raises(rl.RiskloopError, match="not '1 months'"):
        rl.forecast(fitted, days=np.timedelta64(1, "M"))


def test_a_blank_last_row_does_not_move_the_reference_date(fitted, tmp_path):
    (observed,) = fitted._problem.observations
    dates = pd.date_range(observed.dates[0], periods=len(observed.dates) + 1)
    data = pd.Series([*observed.values, np.nan], dates)
    free = dict(fitted._problem.priors)
    rl.fit(
        fitted.model, data=data, observe=observed.output, free={next(iter(free)): (0.1, 1)}, method="prior"
    ).save(tmp_path)
    rows = rl.forecast(rl.open_fit(tmp_path), days=2, draws=20).quantiles
    assert set(rows["reference_date"]) == {dates[-1]}
    assert set((rows["target_end_date"] - dates[-1]).dt.days) == set(rows["horizon"]) == {1, 2}
