import datetime as dt

import numpy as np
import pandas as pd
import pytest

import riskloop as rl


def counting(default, days=40, **options):
    """A quiet model that reports a parameter and its integral."""
    model = rl.Model("quiet", days=days, **options)
    moved = model.compartment("moved")
    model.output("value", model.flow(None, moved, flux=model.parameter("flux", default, bounds=(0, 2000))))
    model.metric("in_all", rl.final(moved))
    return model


def test_windows_that_meet_act_as_one():
    model = counting(rl.windows(outside=0))
    apart, joined = (rl.simulate(model, {"flux": w}) for w in ([(10, 20, 1), (20, 30, 1)], [(10, 30, 1)]))
    assert apart.equals(joined)


@pytest.mark.parametrize("options", [{}, {"step": 1}])
def test_a_brief_window_is_not_stepped_over(options):
    run = rl.simulate(counting(rl.windows([(100, 100.1, 1000)], outside=0), days=200), **options)
    assert run["in_all"] == pytest.approx(100, rel=1e-12)


def test_a_comparison_with_time_is_not_stepped_over():
    model = rl.Model("quiet", days=200)
    start, moved = model.parameter("start", 100.3), model.compartment("moved")
    model.flow(None, moved, flux=1000 * ((model.time >= start) & (model.time < start + 0.01)))
    assert rl.simulate(model)["moved"][-1] == pytest.approx(10, rel=1e-10)


def test_every_step_of_a_schedule_applies_to_a_plain_parameter():
    run = rl.simulate(counting(2, days=5), {"flux": rl.steps({1: 3, 2: 4, 3: 5})})
    assert run["value"].values.tolist() == [2, 3, 4, 5, 5, 5]
    assert run["in_all"] == pytest.approx(19)


def test_ramps_are_straight_lines():
    run = rl.simulate(counting(rl.ramps({2: 1, 4.5: 6, 6: 0}), days=7))
    np.testing.assert_allclose(run["value"], [1, 1, 1, 3, 5, 4, 0, 0])
    assert run["in_all"] == pytest.approx(2 + 8.75 + 4.5)


@pytest.mark.parametrize(
    ("rule", "both"), [("multiply", 0.1), ("compound", 0.6), ("add", 0.7), ("min", 0.2), ("max", 0.5)]
)
def test_overlapping_windows_follow_their_rule(rule, both):
    run = rl.simulate(counting(rl.windows([(1, 3, 0.5), (2, np.inf, 0.2)], outside=9, overlap=rule), days=4))
    np.testing.assert_allclose(run["value"], [9, 0.5, both, 0.2, 0.2])


def test_dates_and_day_numbers_give_one_run():
    model = counting(1, start_date="2020-01-01")
    by_date = rl.simulate(model, {"flux": rl.steps({"2020-03-01": 2})}, days="2020-07-01")
    assert by_date.equals(rl.simulate(model, {"flux": rl.steps({60: 2})}, days=182))
    assert by_date["date"][-1] == np.datetime64("2020-07-01")


def test_a_dated_series_is_a_schedule_by_group():
    model = rl.Model("doses", days=4)
    age = model.axis("age", ["0-59", "60+"])
    model.flow(None, model.compartment("V", over=age), flux=model.parameter("doses", 0, over=age))
    doses = pd.DataFrame({"[60,Inf)": [5, 0], "[0,60)": [1, 2]}, pd.to_datetime(["2021-01-02", "2021-01-04"]))
    run = rl.simulate(model, {"doses": doses}, start_date=dt.date(2021, 1, 1))
    np.testing.assert_allclose(run["V"][-1], [4, 10])


def test_the_parts_of_a_schedule_can_be_swept():
    model = counting(rl.windows([(10, 20, 1)], outside=0))
    grid = {"flux[10]": [1, 2], "flux[10].start": [5, 15.5], "flux[#1].end": [20, 25], "flux.factor": [1, 3]}
    result = rl.sweep(model, vary=grid)
    level, start, end, factor = (result[name] for name in grid)
    np.testing.assert_allclose(*np.broadcast_arrays(result["in_all"], (level * (-start + end) * factor)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"flux": [(1, 1), (1, 2)]}, "'flux'.* two points at 1"),
        ({"flux": [(5, 1), (2, 2)]}, "'flux'.* out of order: 2 comes after 5"),
        ({"flux": {1: np.nan}}, "'flux' on day 1 is nan"),
        ({"flux": {1: -3}}, "'flux' is -3; it must be between 0 and 2000"),
        ({"flux": {"2021-01-01": 1}}, "the run has no start date"),
        ({"flux": {"3/4/2021": 1}}, "a date such as 2021-03-17"),
        ({"flux": [1, 2, 3]}, r"a list of \[day, value\]"),
        ({"flux": rl.windows([(1, 5, 1), (4, 9, 2)])}, "overlap on day 4"),
        ({"flux[7]": 1}, "Its starts: 0, 10"),
        ({"flux[10].start": -1}, "out of order"),
    ],
)
def test_a_bad_schedule_is_named(settings, message):
    with pytest.raises(rl.RiskloopError, match=message):
        rl.simulate(counting(rl.steps({0: 1, 10: 2})), settings)


def test_a_window_must_end_after_it_starts():
    with pytest.raises(rl.RiskloopError, match="from 5 to 2 must end later"):
        rl.windows([(5, 2, 1)])


def test_a_factor_and_the_bounds_act_on_what_windows_combine_to(tmp_path):
    model = counting(rl.windows([(1, 3, 40), (2, 4, 5)], outside=1, overlap="multiply"), days=4)
    assert rl.simulate(model, {"flux.factor": 0.5})["value"].values.tolist() == [0.5, 20, 100, 2.5, 0.5]
    rl.save_model(model, tmp_path / "halved.json", {"flux.factor": 0.5})
    assert rl.simulate(rl.load(tmp_path / "halved.json"))["value"].values.tolist() == [0.5, 20, 100, 2.5, 0.5]
    with pytest.raises(rl.RiskloopError, match="'flux' is 4000"):
        rl.simulate(model, {"flux[2]": 100})
