import math

import numpy as np
import pytest
from scipy import integrate, stats

import riskloop as rl


def watching(make, days=30, **options):
    """A model that reports `make(model, signal)` of a smooth signal, which is `wave`."""
    model = rl.Model("lags", days=days, **options)
    model.state("unused")
    model.output("seen", make(model, 2 + rl.sin(0.4 * model.time) ** 3))
    return model


def wave(time):
    return 2 + np.sin(0.4 * np.maximum(time, 0)) ** 3


def test_a_delay_of_any_length_shifts_the_signal():
    model = watching(lambda model, signal: rl.delay(signal, model.parameter("lag", 1)))
    result = rl.sweep(model, vary={"lag": [0, 0.01, 0.2, 0.25, 1, 2.37, 14, 1e6]}, keep=["seen"], every=0.1)
    np.testing.assert_allclose(result["seen"], wave(result["day"] - result["lag"]).T, atol=1e-4)


@pytest.mark.parametrize("lag", [0.1, 0.7, 1, 2.3])
def test_a_delay_equation_matches_its_series_solution(lag):
    model = rl.Model("retarded", days=6, resolution=0.1)
    x = model.state("x", 1)
    model.change(x, -0.5 * rl.delay(x, lag))
    exact = [
        sum((-0.5 * (t - (k - 1) * lag)) ** k / math.factorial(k) for k in range(int(t / lag) + 2))
        for t in range(7)
    ]
    np.testing.assert_allclose(rl.simulate(model)["x"], exact, atol=2e-6)


def test_a_delayed_jump_stays_sharp_and_a_delayed_flux_keeps_its_total():
    model = rl.Model("pulse", days=20)
    model.state("unused")
    late = rl.delay(model.parameter("pulse", rl.windows([(3, 5, 10), (8.1, 8.3, 5)], outside=0)), 2.6)
    model.output("late", late)
    model.metric("in_all", rl.final(rl.total(late)))
    run = rl.simulate(model, every=0.1)
    np.testing.assert_allclose(run["late"].sel(day=[5.5, 5.7, 7.5, 7.7]), [0, 10, 10, 0], atol=1e-9)
    assert run["late"].min() >= 0
    assert run["in_all"] == pytest.approx(21, rel=1e-9)


def test_the_past_before_day_zero_can_be_stated():
    run = rl.simulate(watching(lambda _, signal: rl.delay(signal, 3, before=7)))
    np.testing.assert_allclose(run["seen"][:4], [7, 7, 7, 2])
    for shape in (2, 2.0000001):
        run = rl.simulate(watching(lambda *_, shape=shape: rl.remember(1, mean=4, shape=shape, before=0)))
        np.testing.assert_allclose(run["seen"], stats.gamma.cdf(run["day"], 2, scale=2), atol=1e-5)


@pytest.mark.parametrize("renormalise", [True, False])
def test_a_gamma_kernel_matches_quadrature(renormalise):
    def memory(model, signal):
        shape, cutoff = model.parameter("shape", 2), model.parameter("cutoff", 10)
        return rl.remember(signal, mean=5, shape=shape, cutoff=cutoff, renormalise=renormalise)

    result = rl.sweep(
        watching(memory), vary={"shape": [0.4, 1, 2.5, 40], "cutoff": [4.1, 500]}, keep=["seen"]
    )
    for shape, cutoff, day in [
        (s, c, d) for s in result["shape"].values for c in (4.1, 500) for d in (0, 3, 29)
    ]:
        kernel, reach = stats.gamma(shape, scale=5 / shape), min(day, cutoff)
        recent = integrate.quad(lambda p, d=day, k=kernel: wave(d - k.ppf(p)), 0, kernel.cdf(reach))[0]
        expected = (recent + 2 * (kernel.cdf(cutoff) - kernel.cdf(reach))) / (
            kernel.cdf(cutoff) if renormalise else 1
        )
        assert result["seen"].sel(shape=shape, cutoff=cutoff, day=day) == pytest.approx(expected, abs=5e-5)


def test_an_erlang_chain_and_the_general_kernel_give_one_epidemic():
    def deaths(shape):
        model = rl.Model("aware", days=200)
        S, I, R = model.compartments("S I R")
        model.start(S=1 - 1e-5, I=1e-5)
        alarm = rl.remember(model.flux(S, I), mean=10, shape=shape(model), before=0)
        model.infection(S, I, rate=0.5 * I * (1 - rl.hill(alarm, half=1e-3)))
        model.flow(I, R, rate=0.2)
        return rl.simulate(model)["I"]

    np.testing.assert_allclose(
        deaths(lambda model: model.parameter("shape", 3)), deaths(lambda _: 3), rtol=2e-5
    )


def test_a_sampled_kernel_weighs_the_days_it_names():
    def memory(model, signal):
        weights = model.parameter("weights", [1, 2, 0, 1], over=model.axis("lag", range(4)))
        return rl.remember(signal, kernel=weights, spacing=model.parameter("spacing", 1))

    result = rl.sweep(watching(memory), vary={"spacing": [1, 2.3]}, keep=["seen"])
    day, spacing = result["day"], result["spacing"]
    expected = (wave(day) + 2 * wave(day - spacing) + wave(day - 3 * spacing)) / 4
    np.testing.assert_allclose(result["seen"], expected.T, atol=2e-5)


def test_held_daily_and_total_values(sir):
    sir.output("held", rl.hold(sir["I"]))
    sir.output("yesterday", rl.daily(sir["incidence"]))
    sir.output("so_far", rl.total(sir["incidence"]))
    run = rl.simulate(sir, every=0.5)
    np.testing.assert_array_equal(run["held"], np.repeat(run["I"][::2], 2)[:-1])
    np.testing.assert_allclose(run["so_far"], run["S"][0] - run["S"], rtol=1e-9)
    np.testing.assert_allclose(run["yesterday"][::2], [0, *np.diff(run["so_far"][::2])], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m, x: rl.delay(x, -1), "delay of .* is -1 days"),
        (lambda m, x: rl.delay(x, m.parameter("lag", -2)), "the delay 'lag' cannot be negative"),
        (lambda m, x: rl.delay(x, x), "changes during the run"),
        (lambda m, x: rl.remember(x, mean=0), "has no mass: its mean is 0"),
        (lambda m, x: rl.remember(x, mean=m.parameter("span", 0)), "has no mass: 'span' must be above 0"),
        (lambda m, x: rl.remember(x, mean=50, shape=200.5, cutoff=1), "no mass before its cut-off"),
        (lambda m, x: rl.remember(x, kernel=[0, 0]), "has no mass"),
        (lambda m, x: rl.remember(x, kernel=[0, m.parameter("weight", 0)]), "has no mass: 'weight'"),
        (lambda m, x: rl.remember(x), "either a mean lag or a sampled kernel"),
    ],
)
def test_a_bad_lag_is_named(make, message):
    with pytest.raises(rl.RiskloopError, match=message):
        rl.simulate(watching(make))


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        (lambda flux: flux, "S -> I depends on itself"),
        (rl.hold, "S -> I depends on itself"),
        (lambda flux: rl.remember(flux, mean=3), "as in before=0"),
        (lambda flux: rl.delay(flux, 0, before=0), "must be above 0, since that signal depends on it"),
    ],
)
def test_a_flux_that_needs_itself_is_named(seen, message):
    model = rl.Model("circular")
    S, I = model.compartments("S I")
    model.flow(S, I, rate=1 / (1 + seen(model.flux(S, I))))
    with pytest.raises(rl.RiskloopError, match=message):
        rl.simulate(model)


def test_ticks_shrink_to_a_short_delay():
    model = rl.Model("brief", days=10)
    pulse = model.parameter("pulse", rl.windows([(6.1, 6.2, 1000)], outside=0))
    model.flow(None, model.compartment("arrived"), flux=rl.delay(pulse, 0.07))
    assert rl.simulate(model)["arrived"][-1] == pytest.approx(100)


def test_a_curved_response_to_a_random_flux_does_not_see_its_spikes():
    model = rl.Model("spikes", days=50)
    arriving = model.flow(None, model.compartment("X"), flux=2)
    model.output("remembered", rl.remember(rl.hill(arriving, half=2), mean=3))
    model.output("delayed", rl.hill(rl.delay(arriving, 2), half=2))
    model.output("counted", rl.total(arriving))
    run = rl.simulate(model, stochastic=True, seed=1)
    np.testing.assert_allclose(run[["remembered", "delayed"]].to_dataarray(), 0.5)
    np.testing.assert_array_equal(run["counted"], run["X"])
