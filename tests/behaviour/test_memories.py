import numpy as np
import pytest
from scipy import stats

import riskloop as rl

DAYS = np.arange(41.0)
KINDS = [{"mean": 5}, {"mean": 5, "shape": 3}, {"mean": 5, "shape": 2.5, "cutoff": 6}, {"kernel": [1, 2, 1]}]


@pytest.mark.parametrize("shape", [1, 4, 0.5, 2.5, 60])
def test_a_step_is_remembered_as_the_gamma_distribution(course, shape):
    found = course(rl.remember(1, mean=8, shape=shape, before=0))
    assert found == pytest.approx(stats.gamma.cdf(DAYS, shape, scale=8 / shape), abs=1e-5)


@pytest.mark.parametrize("renormalise", [True, False])
def test_lags_beyond_the_cut_off_are_forgotten(course, renormalise):
    kept = stats.gamma.cdf(np.minimum(DAYS, 10), 2, scale=4)
    found = course(rl.remember(1, mean=8, shape=2, cutoff=10, renormalise=renormalise, before=0))
    assert found == pytest.approx(kept / kept[-1] if renormalise else kept, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_steady_signal_is_remembered_as_it_is(course, kind):
    assert course(rl.remember(7, **kind)) == pytest.approx(7)


@pytest.mark.parametrize("shape", [4, 3.5])
def test_a_ramp_is_remembered_late_by_the_mean(model, course, shape):
    memory = rl.remember(model.time, mean=model.parameter("mean", 1), shape=shape)
    assert course(memory, {"mean": 3})[-1] == pytest.approx(37, rel=1e-6)


@pytest.mark.parametrize(("renormalise", "mass"), [(True, 8), (False, 1)])
def test_a_sampled_kernel_weighs_its_lags(model, course, renormalise, mass):
    found = course(rl.remember(model.time**2, kernel=[1, 2, 5], spacing=2, renormalise=renormalise))
    late = [np.maximum(DAYS - lag, 0) ** 2 for lag in (0, 2, 4)]
    assert found == pytest.approx((late[0] + 2 * late[1] + 5 * late[2]) / mass)


def test_a_kernel_can_be_a_parameter(model, course):
    kernel = model.parameter("weights", [1, 0, 0], over=model.axis("lag", [0, 1, 2]))
    assert course(rl.remember(model.time, kernel=kernel), {"weights": [0, 1, 3]})[-1] == pytest.approx(38.25)


def test_each_group_can_have_its_own_memory(model, course):
    means = model.parameter("means", [2, 10], over=model.axis("group", ["a", "b"]))
    found = course(rl.remember(1, mean=means, before=0))
    assert found == pytest.approx(1 - np.exp(-DAYS[:, None] / [2, 10]), abs=1e-5)


@pytest.mark.parametrize("days", [0, 0.1, 3.3, 100])
def test_delay(model, course, days):
    found = course(rl.delay(rl.cos(model.time / 5), days))
    assert found == pytest.approx(np.cos(np.maximum(DAYS - days, 0) / 5), abs=1e-6)


def test_a_delay_starts_from_the_stated_past(model, course):
    assert course(rl.delay(model.time + 1, 2.5, before=-4))[:5] == pytest.approx([-4, -4, -4, 1.5, 2.5])


def test_hold_daily_total_and_initial(model, course):
    times, time = np.arange(0, 40.1, 0.25), model.time
    day = np.floor(times)
    assert course(rl.hold(time), every=0.25) == pytest.approx(day)
    assert course(rl.daily(time), every=0.25) == pytest.approx(np.maximum(day - 0.5, 0))
    assert course(rl.total(time), every=0.25) == pytest.approx(times**2 / 2)
    assert course(rl.initial(time + 3)) == pytest.approx(3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "either a mean lag or a sampled kernel"),
        ({"mean": 3, "kernel": [1]}, "either a mean lag or a sampled kernel"),
        ({"mean": 0}, "its mean is 0"),
        ({"mean": 3, "shape": -1}, "its shape is -1"),
        ({"mean": 3, "cutoff": 0}, "its cut-off is 0"),
        ({"mean": 300, "shape": 40, "cutoff": 1}, "no mass before its cut-off"),
        ({"kernel": []}, "no mass"),
        ({"kernel": [0, 0]}, "no mass"),
        ({"kernel": [2, -1]}, "negative weight"),
        ({"kernel": [1, 1], "spacing": 0}, "must be above 0"),
    ],
)
def test_a_bad_memory_is_named(model, course, keywords, message):
    with pytest.raises(rl.RiskloopError, match=message):
        course(rl.remember(model.time, **keywords))


def test_a_bad_length_is_named_when_it_is_set(model, course):
    length = model.parameter("length", 1)
    with pytest.raises(rl.RiskloopError, match="delay 'length' cannot be negative"):
        course(rl.delay(model.time, length), {"length": -1})
    with pytest.raises(rl.RiskloopError, match="'length' must be above 0"):
        course(rl.remember(model.time, mean=length), {"length": 0})
    with pytest.raises(rl.RiskloopError, match="is -2 days"):
        rl.delay(model.time, -2)
