"""The reconstructions in examples/, against closed forms and values computed with SciPy (rtol 1e-10)."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import find_peaks

import riskloop as rl
from riskloop.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
YEAR = 365


@pytest.fixture(scope="module")
def fear():
    model = rl.load(EXAMPLES / "fear_contagion.py")
    return lambda **settings: rl.simulate(model, settings, days=3000)


@pytest.fixture(scope="module")
def imitation():
    return rl.load(EXAMPLES / "vaccination_imitation.py")


@pytest.fixture(scope="module")
def information():
    return rl.load(EXAMPLES / "information_index.py")


def waves(model, settings, level, years=100):
    """The growth rate a day and the period of small waves of prevalence about a level."""
    run = rl.simulate(model, settings, days=years * YEAR, keep=["I"], tolerance=1e-10)
    excess = run["I"].values - level
    days = find_peaks(excess)[0][2:]
    return np.polyfit(days, np.log(excess[days]), 1)[0], np.diff(days).mean()


@pytest.mark.parametrize("name", ["fear_contagion", "vaccination_imitation", "information_index"])
def test_the_command_runs_it(name, capsys):
    assert main(["run", str(EXAMPLES / f"{name}.py"), "--days", "100"]) == 0
    assert name.replace("_", "-") in capsys.readouterr().out


def test_fear_that_protects_nobody_leaves_plain_sir(fear):
    assert fear(afraid_risk=1).final_size == pytest.approx(0.796812, rel=1e-5)


@pytest.mark.parametrize("rate", [0.2, 1])
def test_lasting_local_fear_has_a_final_size_relation(fear, rate):
    both = 0.2 + rate
    size = brentq(lambda z: 0.2 / both * -math.expm1(-both * z / 0.1) - z, 1e-3, 1)
    run = fear(fear="local", fear_rate=rate, afraid_risk=0, calming_rate=0)
    assert run.final_size == pytest.approx(size, rel=1e-4)


def test_global_fear(fear):
    run = fear(fear="global", fear_rate=0.5, afraid_risk=0.5)
    assert run.I.max() == pytest.approx(30_820, rel=1e-3)
    assert run.I.idxmax() == 188
    assert run.final_size == pytest.approx(0.527962, rel=1e-3)


def test_fear_that_feeds_itself_outlasts_the_disease(fear):
    run = fear(fear_rate=12)
    assert run.final_size == pytest.approx(0.008706, rel=1e-3)
    assert run.lasting_fear == pytest.approx(0.947762, rel=1e-3)
    assert run.lasting_fear == pytest.approx(1 - run.final_size.item() * 1.2 / 0.2, rel=1e-6)


def test_weaker_fear_gives_two_waves_and_dies_out(fear):
    run = fear()
    days = find_peaks(run.I.values)[0]
    assert days == pytest.approx([106.6, 512.1], abs=0.5)
    assert run.I.values[days] == pytest.approx([3105, 12_087], rel=1e-3)
    assert run.final_size == pytest.approx(0.534926, rel=1e-3)
    assert run.F[-1] < 1


def test_imitation_settles_below_herd_immunity(imitation):
    end = rl.simulate(imitation, days=600 * YEAR, every=YEAR).isel(day=-1)
    assert [end.S, end.I, end.coverage] == pytest.approx([0.1, 1 / 5000, 0.5348], rel=1e-3)
    assert rl.reproduction_number(imitation) == pytest.approx(10)


def test_nobody_vaccinates_below_a_risk_ratio_of_2029(imitation):
    ratios = {"risk_ratio": [1900, 2200]}
    coverage = rl.sweep(imitation, vary=ratios, days=4000 * YEAR).final_coverage
    assert coverage[0] < 1e-6
    assert coverage[1] == pytest.approx(0.9 * (1 - 2028.9 / 2200), rel=1e-3)


def test_imitation_loses_stability_at_the_critical_rate(imitation):
    near = {"initial_infectious": 2.002e-4, "initial_coverage": 0.5348}
    growth, _ = waves(imitation, near, 2e-4)
    assert growth == pytest.approx(-5.927e-5, rel=1e-3)
    growth, period = waves(imitation, near | {"imitation_rate": 3.74176e-4}, 2e-4)
    assert abs(growth) < 5e-8
    assert period == pytest.approx(1404.2, abs=0.5)


def test_fast_imitation_is_followed_through_troughs_below_1e_100(imitation):
    run = rl.simulate(imitation, {"imitation_rate": 5e-4}, days=1000 * YEAR, every=5)
    deepest = int(run.I.argmin("day"))
    assert 0 < run.I[deepest] < 1e-100
    assert run.I[int(np.argmax(run.I.values < 1e-100)) :].max() > 1e-3
    assert 0 <= run.coverage.min() <= run.coverage.max() <= 1


def test_a_short_memory_settles(information):
    end = rl.simulate(information, {"memory_days": 10}, days=2000 * YEAR, every=YEAR).isel(day=-1)
    assert [end.I, end.coverage] == pytest.approx([2.53734e-5, 0.800747], rel=1e-3)


def test_a_longer_memory_sustains_a_cycle(information):
    run = rl.simulate(information, days=2040 * YEAR, keep=["I"])
    late = run.I.values[2000 * YEAR :]
    assert np.diff(find_peaks(late)[0]).mean() == pytest.approx(3320, rel=1e-3)
    assert [late.min(), late.max()] == pytest.approx([3.27e-8, 2.331e-4], rel=2e-3)


@pytest.mark.parametrize(("memory", "grows"), [(27, False), (28.3, True), (6500, True), (7500, False)])
def test_memories_between_28_and_6983_days_are_unstable(information, memory, grows):
    births = 1 / (75 * YEAR)
    level = births * 0.15 / (births + 1 / 7 + births * 2000)
    near = {"memory_days": memory, "initial_infectious": level, "initial_susceptible": 0.100001}
    assert (waves(information, near, level, years=200)[0] > 0) == grows


@pytest.mark.parametrize("signal", ["prevalence", "incidence"])
@pytest.mark.parametrize("response", ["capped", "saturating"])
def test_only_base_coverage_can_keep_the_disease_out(information, signal, response):
    keen = {"signal": signal, "response": response, "sensitivity": 1e6, "initial_infectious": 1e-20}
    for base, invades in ((0.89, True), (0.91, False)):
        settings = keen | {"base_coverage": base, "initial_susceptible": 1 - base}
        assert (rl.simulate(information, settings, days=YEAR).I[-1] > 1e-20) == invades
