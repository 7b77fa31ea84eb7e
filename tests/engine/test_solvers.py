import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import riskloop as rl
from riskloop.engine import attempts
from riskloop.expressions import operations as ops
from riskloop.expressions.nodes import apply


def sir_by_scipy(days, beta=0.5, gamma=0.25):
    def slopes(_, y):
        return [-beta * y[0] * y[1] / 1e6, (beta * y[0] / 1e6 - gamma) * y[1]]

    return solve_ivp(slopes, (0, days), [1e6 - 10, 10], "DOP853", np.arange(days + 1), rtol=1e-13, atol=0).y


def test_the_default_solver_matches_scipy(sir):
    np.testing.assert_allclose(rl.simulate(sir)["I"], sir_by_scipy(200)[1], rtol=1e-5)


def test_a_tighter_tolerance_gives_a_smaller_error(sir):
    exact = sir_by_scipy(60, 3, 1)[1]
    for tolerance in (1e-5, 1e-8, 1e-11):
        run = rl.simulate(sir, {"beta": 3, "gamma": 1}, days=60, tolerance=tolerance)
        assert tolerance / 10 < np.abs(run["I"] / exact - 1).max() < 200 * tolerance


def test_fixed_steps_converge_at_order_four(sir):
    exact = sir_by_scipy(60)[1, -1]
    errors = [
        abs(rl.simulate(sir, days=60, step=step)["I"][-1].item() - exact) for step in (1 / 4, 1 / 8, 1 / 16)
    ]
    np.testing.assert_allclose(np.log2(errors[:-1]) - np.log2(errors[1:]), 4, atol=0.15)


@pytest.mark.parametrize(
    ("method", "daily", "order"), [("adaptive", 1, 5), ("adaptive", 0, 5), ("implicit", 0, 4)]
)
def test_the_error_controlled_methods_have_their_order(method, daily, order, monkeypatch):
    """With a tolerance that never binds, each step spans one piece of a schedule."""
    monkeypatch.setattr("riskloop.engine.options.Options.method", method)
    model = rl.Model("turning", days=2)
    x, y = model.state("x", 1), model.state("y", 0)
    model.change(x, -3 * y)
    model.change(y, 3 * x)
    model.parameter("pieces", 0)
    if daily:
        model.output("held", rl.hold(x))
    errors = []
    for parts in (32, 64):
        run = rl.simulate(
            model, {"pieces": rl.steps({n / parts: n for n in range(2 * parts)})}, tolerance=1e-2
        )
        errors.append(abs(complex(run["x"][-1], run["y"][-1]) - np.exp(6j)))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.35)


@pytest.mark.parametrize("groups", [False, True])
def test_a_state_that_falls_to_1e_minus_130_returns_on_time(groups):
    model = rl.Model("trough", days=200)
    over = model.axis("strain", ["steady", "swinging"]) if groups else None
    I = model.compartment("I", over=over)
    model.start(I=1)
    swing = rl.array([0, 1], over=over) if groups else 1
    model.flow(I, None, rate=3 * swing * (model.time < 100))
    model.flow(None, I, flux=3 * swing * I * (model.time >= 100))
    infected = rl.simulate(model, tolerance=1e-8)["I"].values.reshape(201, -1)[:, -1]
    np.testing.assert_allclose(infected[[100, 200]], [math.exp(-300), 1], rtol=1e-5)


def test_a_fractional_power_of_a_dying_epidemic_stays_a_number(sir):
    I, R = sir["I"], sir["R"]
    sir.flow(sir["S"], R, rate=0.1 * rl.hill(I / 1e6, half=1e-4, power=1.5) + 1e-9 * I**1.5 + 1e-9 * R**0.5)
    run = rl.simulate(sir, {"beta": 0.125}, days=5000)
    assert np.isfinite(run["S"]).all()
    assert 0 <= run["I"][-1] < 1e-200


def test_a_stiff_run_is_finished_and_leaves_the_others_as_they_were(sir):
    rates = np.linspace(0.1, 0.4, 100)
    calm = rl.sweep(sir, vary={"gamma": rates}, keep=["I"])
    rates[37] = 1e9
    mixed = rl.sweep(sir, vary={"gamma": rates}, keep=["I"])
    assert mixed.drop_isel(gamma=37).equals(calm.drop_isel(gamma=37))
    assert mixed["recovered"][37] == pytest.approx(10, rel=1e-6)


def test_robertsons_stiff_problem():
    model = rl.Model("robertson", days=40)
    A, B, C = model.compartments("A B C")
    model.start(A=1)
    model.flow(A, B, rate=0.04)
    model.flow(B, A, rate=1e4 * C)
    model.flow(B, C, rate=3e7 * B)
    last = rl.simulate(model).isel(day=-1)
    np.testing.assert_allclose(
        [last["A"], last["B"], last["C"]], [0.7158270687, 9.185534765e-6, 0.2841637457], rtol=1e-5
    )


def test_a_stiff_run_too_large_for_the_implicit_solver_says_so(sir, monkeypatch):
    monkeypatch.setattr(attempts, "MOST_STIFF_STATES", 2)
    with pytest.raises(rl.RiskloopError, match="too many states for the implicit solver"):
        rl.simulate(sir, {"gamma": 1e9})


def test_a_peak_between_days_is_the_top_of_the_curve(sir):
    sir.metric("top", rl.peak(sir["I"], between_days=True))
    sir.metric("when", rl.peak_day(sir["I"], between_days=True))
    sir.metric("daily_top", rl.peak(sir["I"]))
    sir.metric("late", rl.peak(sir["I"], start=10))
    run = rl.simulate(sir, {"beta": 4, "gamma": 1})
    assert run["top"] == pytest.approx(1e6 - 2.5e5 * (1 + math.log(4 * (1 - 1e-5))), rel=2e-6)
    fine = rl.simulate(sir, {"beta": 4, "gamma": 1}, every=0.001, days=10)["I"]
    assert run["when"] == pytest.approx(fine.idxmax("day").item(), abs=2e-3)
    assert run["daily_top"] == run["I"].max() < 0.999 * run["top"]
    assert run["late"] == run["I"][10]


def test_a_peak_in_a_window_outside_the_run_warns(sir):
    sir.metric("never", rl.peak(sir["I"], start=500))
    with pytest.warns(rl.RiskloopWarning, match="never"):
        assert np.isnan(rl.simulate(sir)["never"])


WIDE = np.concatenate([-np.geomspace(1e-300, 800, 200), [0], np.geomspace(1e-300, 800, 200), [1e300]])


@pytest.mark.filterwarnings("ignore::riskloop.RiskloopWarning")
def test_the_vector_functions_match_numpy():
    model = rl.Model("functions", days=1)
    x, y = model.parameter("x", 0), model.parameter("y", 0)
    model.state("unused")
    for op in (ops.EXP, ops.EXPM1, ops.LOG, ops.LOG1P):
        model.metric(op.name, apply(op, x))
    model.metric("power", x**y)
    model.metric("sine", rl.sin(x))
    model.metric("cosine", rl.cos(x))
    exponents = np.array([-3, -0.5, 0, 1, 1.5, 2])
    result = rl.sweep(model, vary={"y": exponents, "x": WIDE})
    with np.errstate(all="ignore"):
        for op in (ops.EXP, ops.EXPM1, ops.LOG, ops.LOG1P):
            np.testing.assert_allclose(result[op.name][0], op.numpy(WIDE), rtol=1e-15, atol=1e-320)
        np.testing.assert_allclose(result["sine"][0, :-1], np.sin(WIDE[:-1]), rtol=1e-15)
        np.testing.assert_allclose(result["cosine"][0, :-1], np.cos(WIDE[:-1]), rtol=1e-15)
        np.testing.assert_allclose(result["power"], WIDE ** exponents[:, None], rtol=3e-13, atol=1e-320)


def test_reports_leave_the_steps_as_they_are(sir):
    settings = {"beta": rl.steps({70.5: 0.6})}
    daily = rl.simulate(sir, settings)
    np.testing.assert_array_equal(rl.simulate(sir, settings, every=50)["R"], daily["R"][::50])
    np.testing.assert_array_equal(rl.simulate(sir, settings, every=0.25)["R"][::4], daily["R"])
    sir.metric("top", rl.peak(sir["I"]))
    assert rl.simulate(sir, keep=[])["top"] == rl.simulate(sir)["I"].max()


def test_a_longest_step_is_obeyed(sir):
    exact = sir_by_scipy(200)[1]
    free = np.abs(rl.simulate(sir, tolerance=1e-3)["I"] / exact - 1).max()
    sir.longest_step = 1
    assert np.abs(rl.simulate(sir, tolerance=1e-3)["I"] / exact - 1).max() < 1e-6 < 1e-4 < free


def test_long_steps_do_not_go_over_a_peak(sir):
    sir.days = 2000
    sir.metric("top", rl.peak(sir["I"], between_days=True))
    beta = np.linspace(0.27, 2, 300)
    exact = 1e6 - 0.25e6 / beta * (1 + np.log(4 * beta * (1 - 1e-5)))
    np.testing.assert_allclose(rl.sweep(sir, vary={"beta": beta})["top"], exact, rtol=1e-5)


@pytest.mark.parametrize("function", [lambda x: x**0.37, lambda x: -np.expm1(-x)])
def test_a_shortcut_for_ordinary_numbers_changes_no_bit(function):
    model = rl.Model("curve", days=1)
    people, x = model.compartment("people"), model.parameter("x", 1)
    model.start(people=1)
    model.metric("y", rl.final(function(x * people)))
    ordinary = np.geomspace(1e-20, 0.3, 64)
    mixed = np.where(np.arange(64) % 2, ordinary, 1e40 * np.arange(1, 65))
    alone, beside = (rl.sweep(model, vary={"x": values})["y"].values for values in (ordinary, mixed))
    np.testing.assert_array_equal(alone[1::2], beside[1::2])
    np.testing.assert_allclose(alone, function(ordinary), rtol=1e-14)
