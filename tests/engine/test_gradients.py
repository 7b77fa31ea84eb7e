"""Gradients agree with finite differences, for every feature of the language."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.gradients import assert_gradient
from support.sir import sir

import riskloop as rl
from riskloop.engine.runner import Runner
from riskloop.engine.setup import Setup


def reacting(response, **options):
    model = sir(lambda m: m.parameter("beta", 0.5) * response(m, m["I"], m.parameter), **options)
    model.metric("top", rl.peak(model["I"], between_days=True))
    model.metric("top_day", rl.peak_day(model["I"], between_days=True))
    return model


FEATURES = {
    "smooth": (lambda m, I, p: 1 - rl.hill(I, half=p("a", 1e5), power=p("b", 1.5)), {"a": 1e5, "b": 1.5}),
    "steps": (
        lambda m, I, p: p("a", rl.steps({0: 1, 20: 0.6, 31: 1.2})),
        {"a[0]": 1, "a[20]": 0.6, "a[31]": 0.6, "a[20].start": 20},
    ),
    "ramps": (
        lambda m, I, p: p("a", rl.ramps({5: 1, 25: 0.7})),
        {"a[25]": 0.7, "a[25].start": 25, "a.factor": 1},
    ),
    "windows": (
        lambda m, I, p: p("a", rl.windows([(10, 20, 0.5), (20, 30, 0.8)], outside=1, overlap="multiply")),
        {"a[10]": 0.5, "a[10].end": 22, "a[20].start": 20},
    ),
    "a day": (lambda m, I, p: rl.where(m.time > p("a", 20), 0.8, 1) + 0 * rl.hold(I), {"a": 20}),
    "a period": (lambda m, I, p: rl.where(m.time % p("a", 7) > 5, 0.5, 1.3), {"a": 7.1}),
    "crests": (lambda m, I, p: rl.where(rl.sin(m.time) > p("a", 0.5), 0.7, 1.2), {"a": 0.5}),
    "a threshold": (lambda m, I, p: rl.where(p("a", 5000) < I, p("b", 0.8), 1), {"a": 5000, "b": 0.8}),
    "sliding": (lambda m, I, p: rl.where(p("a", 5000) < I, 0.2, 1), {"a": 5000}),
    "a switch": (
        lambda m, I, p: 1 - 0.8 * rl.switch(on=p("a", 5000) < I, off=I < 3000, at_least=p("b", 12)),
        {"a": 5000, "b": 12},
    ),
    "held": (
        lambda m, I, p: 1 / (1 + rl.hold(I) / p("a", 1e5) + rl.daily(m.flux(m["S"], I)) / 1e5),
        {"a": 1e5},
    ),
    "a delay": (
        lambda m, I, p: 1 / (1 + rl.delay(I, p("a", 5), before=p("b", 1e4)) / 1e5),
        {"a": 5, "b": 1e4},
    ),
    "a chain": (lambda m, I, p: 1 / (1 + rl.remember(I, mean=p("a", 5), shape=3) / 1e5), {"a": 5}),
    "a kernel": (
        lambda m, I, p: 1 / (1 + rl.remember(I, mean=p("a", 5), shape=p("b", 2.5), cutoff=p("c", 9)) / 1e5),
        {"a": 5, "b": 2.5, "c": 9},
    ),
    "weights": (
        lambda m, I, p: 1 / (1 + rl.remember(I, kernel=[1, p("a", 2), 1], spacing=p("b", 2)) / 1e5),
        {"a": 2, "b": 2},
    ),
}


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.slow
def test_each_way_to_react_has_its_gradient(feature):
    response, point = FEATURES[feature]
    model = reacting(response)
    if feature in ("sliding", "a switch"):
        del model.metrics["top_day"]  # many days are equally high
    assert_gradient(model, point | {"beta": 0.5}, tolerance=1e-8)


def test_caps_and_transfers_have_their_gradients():
    model = reacting(lambda *_: 1, also="V W")
    S, I, V, W, p = *(model[name] for name in "SIVW"), model.parameter
    model.transfer(S, V, people=p("doses", 1e5), on=p("campaign", 10.5))
    model.transfer(S, V, people=0.1 * S, upon=p("alarm", 1e4) < I)
    model.flow(V, W, flux=p("capacity", 8000))
    model.metric("first", rl.first_day(W > 5e4))
    assert_gradient(model, {"doses": 1e5, "campaign": 10.4, "alarm": 1e4, "capacity": 8000}, tolerance=1e-8)


@pytest.mark.parametrize(("options", "runs"), [({}, 1), ({}, 11), ({"step": 0.5}, 2)])
def test_groups_and_stages_have_their_gradients(options, runs):
    model = rl.Model("ages", days=40)
    age = model.axis("age", ["young", "middle", "old"])
    S, R = model.compartments("S R", over=age)
    I = model.compartment("I", over=age, stages=2)
    contacts = model.parameter("contacts", np.arange(1, 10).reshape(3, 3), over=(age, age.contact))
    model.start(S=1e5, I=model.parameter("seeds", [5, 0, 1], over=age))
    model.infection(S, I, rate=0.6 * rl.mix(contacts, I) / 1e5 / rl.spectral_radius(contacts))
    model.flow(I, R, rate=0.2)
    model.flow(S, S, rate=model.parameter("ageing", 0.01), along=age)
    model.flow(R, R, rate=0.001 * contacts, along=age)
    model.flow(R.sel(age="old"), S.sel(age="young"), rate=0.05)
    assert_gradient(
        model, {"contacts[young,old]": 3, "seeds[young]": 5, "ageing": 0.01}, runs=runs, **options
    )


@pytest.mark.parametrize("feature", ["steps", "a threshold"])
@pytest.mark.slow
def test_a_stiff_run_has_its_gradient(feature):
    response, point = FEATURES[feature]
    model = reacting(response, also="P")
    alarm = 1 + model["I"] / 1e5 + 0.3 * rl.sin(model.time / model.parameter("period", 5))
    model.flow(model["S"], model["P"], rate=model.parameter("away", 1e3) * alarm)
    model.flow(model["P"], model["S"], rate=1e4)
    del model.metrics["top_day"]
    assert_gradient(model, point | {"away": 1e3, "period": 5, "beta": 0.6}, runs=2, tolerance=1e-8)


def test_a_gradient_is_the_same_each_time_and_in_any_company():
    runner = Runner(Setup.of(reacting(FEATURES["a threshold"][0]), varied=["beta"]))
    rates = np.array([0.5, -1, *np.linspace(0.4, 0.6, 70)])
    _, together = runner.differentiate({"beta": rates}, threads=2)
    slopes = together(metrics={"top": 1})["beta"]
    assert np.isnan(slopes).tolist() == (rates < 0).tolist()
    np.testing.assert_array_equal(together(metrics={"top": 1})["beta"], slopes)
    assert runner.differentiate({"beta": rates[-2:]})[1](metrics={"top": 1})["beta"][-1] == slopes[-1]


def test_a_later_gradient_of_very_many_levels_equals_the_first():
    model = sir(lambda m: m.parameter("beta", rl.steps(dict.fromkeys(range(200), 0.3))), days=200)
    columns = {f"beta[{day}]": np.array([0.25, 0.3, 0.35]) for day in range(200)}
    runner = Runner(Setup.of(model, varied=columns), ["R"])
    first, later = (list(runner.differentiate(columns)[1](series={"R": 1}).values()) for _ in range(2))
    assert_allclose(later, first, rtol=1e-9)


def test_a_stochastic_run_has_no_gradient():
    runner = Runner(Setup.of(reacting(lambda *_: 1), None, {"stochastic": True}))
    with pytest.raises(rl.RiskloopError, match="stochastic run has no gradient"):
        runner.differentiate({"beta": np.ones(1)})
