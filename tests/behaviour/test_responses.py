import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import expit

import riskloop as rl

X = np.linspace(-5, 20, 26)
EXTREMES = [-1e300, -1e3, -1e-300, 0, 1e-300, 1e3, 1e300]


def test_logistic(at):
    assert at(lambda x: rl.logistic(x, midpoint=3, slope=0.7), X) == pytest.approx(expit(0.7 * (X - 3)))
    assert at(lambda x: rl.logistic(x, slope=-2), X) == pytest.approx(expit(-2 * X), rel=1e-12, abs=0)


@pytest.mark.parametrize("power", [1, 1.5, 4])
def test_hill(at, power):
    felt = np.maximum(X, 0) ** power
    assert at(lambda x: rl.hill(x, half=3, power=power), X) == pytest.approx(felt / (3**power + felt))


def test_softplus(at):
    expected = 0.5 * np.logaddexp(0, X / 0.5)
    assert at(lambda x: rl.softplus(x, width=0.5), X) == pytest.approx(expected, rel=1e-12, abs=0)
    assert at(rl.softplus, [-1e300, 1e300]) == pytest.approx([0, 1e300])


def test_saturating_keeps_its_digits_near_0(at):
    points = np.array([0, 1e-200, 1e-12, 1, 50, 1e300])
    found = at(lambda x: rl.saturating(x, sensitivity=0.3), points)
    assert found == pytest.approx(-np.expm1(-0.3 * points), rel=1e-12, abs=0)


@pytest.mark.parametrize("block", [rl.logistic, rl.nash_effort, lambda x: rl.hill(x, half=2, power=7.5)])
def test_shares_rise_from_0_to_1_without_overflow(at, block):
    found = at(block, EXTREMES)
    assert (np.diff(found) >= 0).all()
    assert found[[0, -1]] == pytest.approx([0, 1])


@pytest.mark.parametrize("least", [0, 0.4])
def test_nash_effort_is_the_best_reply_to_itself(at, least):
    risks = [0, 0.1, 1, 3, 50]
    for risk, effort in zip(risks, at(lambda x: rl.nash_effort(x, least=least), risks), strict=True):
        reply = minimize_scalar(
            lambda own, exposure: own**2 / 2 + exposure * (1 - own),
            bounds=(least, 1),
            args=risk * (1 - effort),
        )
        assert reply.x == pytest.approx(effort, abs=1e-4)


@pytest.mark.parametrize("gain", [2, -2])
def test_imitation_of_a_fixed_gain_is_logistic_growth(model, course, gain):
    share = model.state("share", 0.2)
    model.change(share, rl.imitation(share, gain=gain, rate=0.1))
    assert course(share) == pytest.approx(expit(np.log(0.25) + 0.1 * gain * np.arange(41)), rel=1e-5)


def test_seasonality(model, course):
    wave = np.cos(2 * np.pi * (np.arange(41) - 5) / 30)
    assert course(rl.seasonality(0.3, peak_day=5, period=30)) == pytest.approx(1 + 0.3 * wave)
    squarer = rl.seasonality(0.3, peak_day=5, period=30, exponent=model.parameter("exponent", 0.5))
    assert course(squarer) == pytest.approx(1 + 0.3 * np.sign(wave) * np.abs(wave) ** 0.5)
