"""A run that goes on from another's end equals the uninterrupted run."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support.sir import sir

import riskloop as rl


@pytest.fixture(scope="module")
def plain():
    model = sir(
        lambda m: m.parameter("transmission", 0.5) * (1 - m.parameter("cut", 0)), start_date="2021-01-01"
    )
    model.metric("top", rl.peak(model["I"]))
    model.metric("top_day", rl.peak_day(model["I"], between_days=True))
    return model


@pytest.fixture(scope="module")
def eventful():
    """It has every kind of state that is no compartment."""

    def transmission(m):
        I, cases = m["I"], m.flux(m["S"], m["I"])
        seen = rl.delay(I, m.parameter("lag", 3.3)) + rl.remember(I, mean=4, shape=2.5, cutoff=12)
        seen = seen + rl.hold(I) + rl.remember(rl.daily(cases), mean=5)
        closed = m.output("closed", rl.switch(on=I > 2000, off=I < 1500, at_least=9))
        m.output("cases", rl.daily(cases))
        return (
            m.parameter("transmission", rl.ramps({0: 0.5, 60: 0.6})) * (1 - 0.7 * closed) / (1 + seen / 1e5)
        )

    model = sir(transmission, also="V W")
    S, V, W = (model[name] for name in "SVW")
    model.transfer(S, V, people=5000, on=[18, 20, 24.5])
    model.transfer(S, V, people=100, upon=model["I"] > 100)
    model.flow(V, W, flux=rl.delay(model.flux(S, V), 4.5, before=0))
    model.metric("alarm", rl.first_day(model["I"] > 100))
    model.metric("top", rl.peak(model["I"]))
    return model


def in_legs(model, days, settings=None, **options):
    run = rl.simulate(model, settings, days=days[0], **options)
    for last in days[1:]:
        run = rl.simulate(model, start_from=run, days=last)
    return run


def assert_same(later, whole, tolerance):
    rest = whole.sel(day=later["day"])
    assert set(later.variables) == set(rest.variables)
    for name in whole.data_vars:
        assert_allclose(later[name], rest[name], rtol=tolerance, atol=tolerance, err_msg=name)


def test_days_dates_settings_and_metrics_go_on(plain):
    later = in_legs(plain, [30, 50, 70], {"transmission": 0.6}, every=0.5)
    assert later["day"].values[[0, 1, -1]].tolist() == [50, 50.5, 70]
    assert later["date"][0] == np.datetime64("2021-02-20")
    assert_same(later, rl.simulate(plain, {"transmission": 0.6}, days=70, every=0.5), 1e-5)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({}, 1e-6), ({"stochastic": True, "runs": 3, "seed": 2}, 1e-13)],
    ids=["adaptive", "random"],
)
def test_pasts_held_values_and_switches_go_on(eventful, options, tolerance):
    assert_same(in_legs(eventful, [2, 20, 23, 60], **options), rl.simulate(eventful, **options), tolerance)


def test_a_drift_goes_on(plain):
    options = {"drift": {"transmission": {"sd": 0.05, "every": 7, "pull": 30}}, "runs": 4, "seed": 5}
    assert_same(in_legs(plain, [10, 21, 60], **options), rl.simulate(plain, **options), 1e-9)


def test_a_drift_that_is_turned_off_stays_where_it_was(plain):
    plain = plain.copy()
    plain.output("rate", plain.parameters["transmission"].expression + 0 * plain["I"])
    first = rl.simulate(plain, drift={"transmission": 0.05}, runs=3, seed=5, days=20)
    second = rl.simulate(plain, drift={"transmission": 0}, start_from=first, days=30)
    third = rl.simulate(plain, start_from=second, days=40)
    reached = first["rate"].sel(day=20, drop=True)
    assert len(set(reached.values)) == 3
    for later in (second, third):
        assert abs(later["rate"] - reached).max() < 1e-12


def test_new_settings_act_from_the_pause_on(plain, tmp_path):
    rl.simulate(plain, {"transmission": 0.6}, days=20, keep=(), out=tmp_path / "first.nc")
    later = rl.simulate(plain, {"cut": 0.5}, start_from=rl.open_result(tmp_path / "first.nc"))
    assert_same(later, rl.simulate(plain, {"transmission": 0.6, "cut": rl.steps({0: 0, 20: 0.5})}), 1e-5)


def test_a_delay_made_longer_reads_the_past_as_it_was():
    model = rl.Model("clock", days=40)
    x = model.state("x", 0)
    model.change(x, 1)
    model.output("seen", rl.delay(x * x, model.parameter("lag", 1)))
    later = rl.simulate(model, {"lag": 25}, start_from=rl.simulate(model, days=30))
    assert_allclose(later["seen"], (later["day"] - 25) ** 2, rtol=1e-9)


def test_a_copy_with_a_new_flow_goes_on(plain):
    extended, planned = plain.copy(), plain.copy()
    extended.flow(plain["R"], plain["S"], rate=0.1)
    planned.flow(plain["R"], plain["S"], rate=0.1 * (planned.time > 30))
    run = rl.simulate(extended, start_from=rl.simulate(plain, days=30), days=45)
    assert_same(rl.simulate(extended, start_from=run), rl.simulate(planned), 1e-5)


def test_a_part_of_a_result_is_a_place_to_start(plain):
    runs = rl.sweep(plain, vary={"transmission": [0.4, 0.6]}, keep=["I"])
    later = rl.simulate(plain, start_from=runs.sel(transmission=0.6, day=slice(0, 25)))
    assert later["day"][0] == 25
    assert_same(later, rl.simulate(plain, {"transmission": 0.6}), 1e-5)


def test_one_random_run_branches_into_many(plain):
    one = rl.simulate(plain, stochastic=True, runs=4, days=15).sel(run=2)
    many = rl.simulate(plain, start_from=one, runs=6, days=20)
    assert (many["I"].sel(day=15) == one["I"].sel(day=15).item()).all()
    assert one["I"][-1] == 0 or len(np.unique(many["I"].sel(day=20))) > 1


def test_what_cannot_go_on_is_refused(plain):
    run = rl.simulate(plain, days=20)
    for start, options, message in [
        (run, {"days": 20}, "ends on day 20, and days go on counting"),
        (run, {"stochastic": True}, "'stochastic' cannot change"),
        (run, {"every": 3}, "40 further days"),
        (run.assign(I=run["I"] * 2), {}, "'I' on day 20 is not what its model and settings give"),
        (rl.sweep(plain, vary={"cut": [0, 1]}, days=20), {}, "several along 'cut'"),
        (xr.Dataset(), {}, "takes a whole result"),
        (rl.simulate(sir(lambda _: 0.5, also="V", start_date="2021-01-01"), days=5), {}, "other states"),
    ]:
        with pytest.raises(rl.RiskloopError, match=message):
            rl.simulate(plain, start_from=start, **options)


def test_new_settings_do_not_reach_back_to_day_zero():
    model = sir(lambda m: rl.initial(m.parameter("transmission", 0.5)))
    model.start(R=model.parameter("immune", 0))
    run = rl.simulate(model, days=10)
    with pytest.raises(rl.RiskloopError, match="day 0 is past"):
        rl.simulate(model, {"transmission": 0.4}, start_from=run)
    with pytest.warns(rl.RiskloopWarning, match="how R start"):
        rl.simulate(model, {"immune": 5}, start_from=run)
