"""Weitz et al.'s model, against its plateau formula and values computed with SciPy (rtol 1e-10)."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import riskloop as rl

FATIGUE = {"death_delay": 21}


@pytest.fixture(scope="module")
def model():
    return rl.load("death-awareness")


@pytest.mark.parametrize(
    ("variant", "settings", "peaks", "total"),
    [
        ("short-term", {"sharpness": 1}, {104.4: 93.47}, 26_425),
        ("short-term", {}, {80.4: 69.61}, 22_070),
        ("short-term", {"sharpness": 4}, {63.9: 60.34}, 19_754),
        ("delayed", {}, {78.7: 111.12, 142.2: 73.59}, 22_130),
        ("delayed", {"death_delay": 28}, {84.8: 128.26, 178.8: 79.37}, 22_346),
        ("long-term", {}, {78.7: 110.86}, 8314),
        ("fatigue", FATIGUE, {111.4: 1474.1}, 87_504),
        ("fatigue-lasting", FATIGUE, {93.4: 642.8}, 29_188),
    ],
)
def test_peaks_and_totals(model, variant, settings, peaks, total):
    run = rl.simulate(model, {"variant": variant} | settings, every=0.1)
    found = run.daily_deaths[find_peaks(run.daily_deaths.values)[0][: len(peaks)]]
    assert found.day.values == pytest.approx(list(peaks), abs=0.11)
    assert found.values == pytest.approx(list(peaks.values()), rel=1e-3)
    assert run.total_deaths == pytest.approx(total, rel=1e-4)


@pytest.mark.parametrize(("power", "plateau"), [(1, 100), (2, 70.711), (4, 59.460)])
def test_deaths_settle_on_the_plateau(model, power, plateau):
    settings = {"variant": "short-term", "population": 1e12, "sharpness": power}
    assert rl.simulate(model, settings).daily_deaths[-1] == pytest.approx(plateau, rel=1e-4)
    assert rl.derived(model, settings)["plateau"] == pytest.approx(plateau, rel=1e-4)


@pytest.mark.parametrize("variant", ["short-term", "delayed"])
def test_the_plateau_sinks_as_the_susceptible_run_out(model, variant):
    end = rl.simulate(model, {"variant": variant}).isel(day=-1)
    assert end.daily_deaths == pytest.approx(50 * np.sqrt(3 * end.S.item() / 1e7 - 1), rel=0.01)
    if variant == "short-term":
        assert end.attack_rate == pytest.approx(1 - 0.7747, abs=1e-4)


@pytest.mark.parametrize(
    ("variant", "lowest", "day"), [("fatigue", 0.3060, 81.9), ("fatigue-lasting", 0.3058, 82)]
)
def test_with_fatigue_mobility_turns_up_before_deaths_peak(model, variant, lowest, day):
    run = rl.simulate(model, {"variant": variant} | FATIGUE, every=0.1)
    assert 0.5 * run.mobility.min() == pytest.approx(lowest, abs=1e-4)
    assert run.mobility.idxmin() == pytest.approx(day, abs=0.11)
    assert run.mobility.idxmin() < run.deaths_peak_day


def test_waves_about_the_plateau_have_the_linearised_period_and_damping(model):
    run = rl.simulate(model, {"population": 1e15}, days=500, every=0.1, tolerance=1e-11)
    excess = run.daily_deaths - 50 * np.sqrt(2)
    late = excess[find_peaks(excess.values)[0][-3:]]
    assert np.diff(late.day) == pytest.approx(60.2, abs=0.15)
    assert np.diff(np.log(late)) / np.diff(late.day) == pytest.approx(-0.02629, rel=2e-3)


def test_r0_is_the_parameter(model):
    assert rl.reproduction_number(model, {"r0": 2.2}) == pytest.approx(2.2)


def test_stochastic_runs_keep_everyone_and_average_out(model):
    settings = {"seeds": 1000}
    runs = rl.simulate(model, settings, stochastic=True, runs=8, seed=1)
    assert (sum(runs[name] for name in "SEIRHD") == 1e7).all()
    assert runs.total_deaths.mean() == pytest.approx(
        rl.simulate(model, settings).total_deaths.item(), rel=0.02
    )
