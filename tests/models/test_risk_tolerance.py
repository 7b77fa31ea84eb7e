"""risk-tolerance against values computed independently from the equations of Nguyen and others."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import find_peaks

import riskloop as rl
from riskloop.models.risk_tolerance import final_susceptible

FIGURE_5 = {"effectiveness": 0.7, "averse_relaxation": 0.5, "tolerant_relaxation": 0.5, "mean_adoption": 5}


@pytest.fixture(scope="module")
def model():
    return rl.load("risk-tolerance")


@pytest.fixture(scope="module")
def one_group():
    return rl.load("risk-tolerance", groups=1)


@pytest.fixture(scope="module")
def indexed():
    return {mean: rl.load("risk-tolerance", mean=mean) for mean in ("geometric", "arithmetic")}


def test_the_grid_of_figure_3(model, shared):
    reference = pd.read_csv(shared / "reference/risk-tolerance/fig3.csv")
    sizes = rl.sweep(model, table=reference[["averse_share", "effectiveness"]])["epidemic_size"]
    np.testing.assert_allclose(sizes, reference["epidemic_size"], rtol=0, atol=1e-5)


def test_points_a_to_f_under_both_drivers(model):
    points = {
        "averse_share": [0.05, 0.2, 0.9, 0.5, 0.95, 0.75],
        "effectiveness": [0.8, 0.1, 0.2, 0.9, 0.85, 0.5],
    }
    runs = rl.sweep(model, table=points, vary={"driver": ["prevalence", "incidence"]})
    expected = [
        [0.607254, 0.773498, 0.664280, 0.501723, 0.501193, 0.502385],
        [0.586623, 0.771325, 0.663288, 0.501728, 0.501196, 0.502396],
    ]
    np.testing.assert_allclose(runs["epidemic_size"].T, expected, rtol=0, atol=1e-6)
    np.testing.assert_allclose(runs["overshoot"], runs["epidemic_size"] - 0.5)


def test_the_waves_of_figure_2_return_from_deep_troughs(one_group):
    settings = {"transmission_rate": 3, "adoption": 10, "relaxation": 0.01, "initial_infected": 1e-6}
    run = rl.simulate(one_group, settings, days=1500, every=0.01, keep=["infected"])
    infected = run["infected"]
    peaks = find_peaks(infected.values)[0]
    assert len(peaks) == 8
    np.testing.assert_allclose(infected[peaks[:4]], [0.089487, 0.0067282, 0.0022175, 0.0010023], rtol=6e-5)
    np.testing.assert_allclose(infected["day"][peaks[:4]], [6.82, 115.78, 205.51, 297.83], atol=0.011)
    assert infected[peaks[0] : peaks[1]].min() == pytest.approx(7.1e-8, abs=0.05e-8)

    daily = rl.simulate(one_group, settings, days=1500, keep=["infected"])
    assert daily["epidemic_size"] == pytest.approx(0.662475, abs=1e-6)
    assert daily["peak_infected"] == pytest.approx(0.089487, abs=1e-6)


@pytest.mark.parametrize(
    ("mean", "share", "printed", "preserving"),
    [
        ("geometric", 0.2, [0.7143, 0.7109, 0.6573, 0.6162], [0.6403, 0.6195, 0.5928, 0.6162]),
        ("geometric", 0.35, [0.5936, 0.6416, 0.6376, 0.6162], [0.5037, 0.5230, 0.5995, 0.6162]),
        ("arithmetic", 0.8, [0.5341, 0.5367, 0.5543, 0.6162], [0.6236, 0.6221, 0.6177, 0.6162]),
    ],
)
def test_both_forms_of_the_homogeneity_index_with_the_stiff_rows(indexed, mean, share, printed, preserving):
    vary = {"index_form": ["printed", "mean-preserving"], "homogeneity": [0.01, 0.1, 0.5, 1]}
    sizes = rl.sweep(indexed[mean], FIGURE_5 | {"averse_share": share}, vary=vary)["epidemic_size"]
    np.testing.assert_allclose(sizes, [printed, preserving], rtol=0, atol=5.1e-5)


@pytest.mark.parametrize(("mean", "scale"), [("geometric", np.log), ("arithmetic", np.positive)])
def test_the_printed_index_keeps_the_mean_only_for_equal_groups(indexed, mean, scale):
    vary = {"index_form": ["mean-preserving", "printed"], "averse_share": [0.2, 0.5, 0.8]}
    rates = rl.derived(indexed[mean], {"homogeneity": 0.3}, vary=vary)
    share = rates["averse_share"]
    average = scale(rates["averse_adoption"]) * share + scale(rates["tolerant_adoption"]) * (1 - share)
    assert np.isclose(average, scale(5)).tolist() == [[True, True, True], [False, True, False]]


def test_the_closed_form_agrees_with_the_engine(one_group):
    assert final_susceptible(transmission_rate=2, adoption=10).share == pytest.approx(0.417202, abs=1e-6)
    settings = {"effectiveness": 1, "recovery_rate": 0.5, "relaxation": 0.5}
    vary = {"transmission_rate": [0.6, 1, 4], "adoption": [0, 1, 10, 50]}
    for (beta, adoption), size in (
        rl.sweep(one_group, settings, vary=vary)["epidemic_size"].to_series().items()
    ):
        exact = final_susceptible(transmission_rate=beta, adoption=adoption, recovery_rate=0.5)
        assert 1 - size == pytest.approx(exact.share, abs=2e-6)
        assert exact.lower <= exact.share <= exact.upper == 0.5 / beta
        assert exact.lower == pytest.approx(adoption * 0.5 / beta / (beta + adoption), abs=1e-15)


@pytest.mark.parametrize("susceptible", [0, 0.3, 0.5, 0.5 + 1e-12])
def test_the_closed_form_without_an_epidemic(susceptible):
    final = final_susceptible(transmission_rate=2, adoption=10, susceptible=susceptible)
    assert final.share == pytest.approx(susceptible, abs=1e-8)


def test_splitting_a_group_changes_nothing(model):
    three = rl.load("risk-tolerance", groups=["wary", "also wary", "bold"])
    split = rl.totals(rl.simulate(three, {"share": [0.2, 0.3, 0.5], "adoption": [100, 100, 1]}, days=200))
    whole = rl.totals(rl.simulate(model, days=200))
    np.testing.assert_allclose(split.to_dataarray(), whole.to_dataarray(), atol=1e-6)
    np.testing.assert_allclose(whole["susceptible"] + whole["infected"] + whole["recovered"], 1)


def test_r0_is_transmission_over_recovery(model):
    assert rl.reproduction_number(model, {"transmission_rate": 3, "recovery_rate": 0.5}) == pytest.approx(6)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: rl.load("risk-tolerance", groups=0), "whole number from 1"),
        (lambda: rl.load("risk-tolerance", groups=2.5), "whole number from 1"),
        (lambda: rl.load("risk-tolerance", mean="harmonic"), "geometric or arithmetic"),
        (lambda: rl.load("risk-tolerance", groups=3, mean="geometric"), "takes groups=2"),
        (lambda: rl.simulate(rl.load("risk-tolerance", groups=1), {"share": 0.9}), "add up to 1"),
        (lambda: rl.simulate(rl.load("risk-tolerance", mean="geometric"), {"averse_share": 0}), "above 0"),
        (lambda: final_susceptible(transmission_rate=2, adoption=-1), "adoption of at least 0"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(rl.RiskloopError, match=message):
        mistake()


def test_long_steps_do_not_miss_the_top_of_a_slow_wave(model):
    settings = {"averse_share": 0, "effectiveness": 0.1, "transmission_rate": 1.5}
    finely = rl.simulate(model, settings, days=100, every=0.002, keep=["infected"])["infected"].max()
    assert rl.simulate(model, settings, keep=[])["peak_infected"] == pytest.approx(float(finely), rel=1e-5)
