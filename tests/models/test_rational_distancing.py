"""rational-distancing against values computed independently from our reconstruction; they are not the paper's."""

from functools import cache
from math import inf

import numpy as np
import pandas as pd
import pytest

import riskloop as rl
from riskloop.models.rational_distancing import infer_perception

LOCKDOWN = {"lockdowns": [[30, 85, 0.23]]}
# Stages and settings; deaths on days 85 and 320; the peak and its day; admissions on days 200 and 300;
# effort and contact intensity on day 200; the final attack rate.
RUNS = {
    "A": (2, {"behaviour": False}, [307231, 312630, 79410.2, 51, 0, 0, 0, 1, 0.9332]),
    "B": (2, {}, [22267, 74341, 5691.5, 31, 1277.6, 1146.9, 0.3639, 0.4046, 0.2283]),
    "C": (2, LOCKDOWN, [17401, 66866, 5691.5, 31, 1329.0, 1195.0, 0.3731, 0.3930, 0.2062]),
    "D": (
        2,
        LOCKDOWN | {"measures": [[85, inf, 0.2]]},
        [17401, 61767, 5691.5, 31, 1212.3, 1077.8, 0.3028, 0.3889, 0.1903],
    ),
    "E": (
        2,
        LOCKDOWN | {"campaigns": [[85, inf, 1.25]]},
        [17401, 58100, 5691.5, 31, 1083.7, 996.22, 0.3775, 0.3875, 0.1790],
    ),
    "F": (2, {"risk_salience": 0.5}, [32678, 121137, 5772.4, 31, 2149.7, 1703.8, 0.3249, 0.4558, 0.3708]),
    "G": (2, {"risk_salience": 2}, [16627, 44874, 5654.0, 31, 694.75, 659.65, 0.3835, 0.3800, 0.1376]),
    "H": (1, {}, [18088, 71193, 3491.3, 30, 1302.6, 1170.2, 0.3684, 0.3989, 0.2190]),
    "I": (1, LOCKDOWN, [12320, 62705, 3491.3, 30, 1359.6, 1224.4, 0.3784, 0.3864, 0.1940]),
}


@cache
def model(stages=2):
    return rl.load("rational-distancing", stages=stages)


@pytest.mark.parametrize("name", RUNS)
def test_check_values(name):
    stages, settings, expected = RUNS[name]
    run = rl.simulate(model(stages), settings)
    found = [
        *(run["deaths"][85], run["total_deaths"], run["peak_admissions"], run["peak_admissions_day"]),
        *run["admissions"][[200, 300]],
        *(run["effort"][200], run["contact_intensity"][200], run["final_attack_rate"]),
    ]
    for value, wanted in zip(found, expected, strict=True):
        assert float(value) == pytest.approx(wanted, rel=1e-3, abs=0 if wanted else 1e-3)
    np.testing.assert_allclose(sum(run[compartment] for compartment in "SLAIRD"), 67e6, rtol=1e-12)


@pytest.mark.parametrize(("stages", "growth"), [(1, 0.186477), (2, 0.204845)])
def test_r0_and_early_growth(stages, growth):
    assert rl.reproduction_number(model(stages)) == pytest.approx(2.9)
    early = rl.simulate(model(stages), {"behaviour": False, "initial_latent": 1e-6})["admissions"]
    assert np.log(early[61] / early[60]) == pytest.approx(growth, abs=1e-6)


def test_derived_values():
    values = rl.derived(model())
    expected = {
        "transmission_rate": 0.241727,
        "hospital_death_rate": 0.0297619,
        "transmitting_days": 11.997,
        "perception_weight": 413.690,
    }
    assert {name: float(values[name]) for name in expected} == pytest.approx(expected, rel=3e-6)


def test_the_plateau_sinks_along_its_formula():
    run = rl.simulate(model())
    assert run["admissions"][100] == pytest.approx(1421, rel=1e-3)
    assert (run["admissions"][100:].diff("day") < 0).all()
    plateau = 67e6 * (np.sqrt(2.9 * (1 - run["attack_rate"])) - 1) / (300 * 0.241727 * 413.690)
    np.testing.assert_allclose(run["admissions"][[200, 300]], plateau[[200, 300]], rtol=0.02)


@pytest.mark.parametrize(
    ("policy", "one", "other", "together"),
    [("lockdowns", 0.1, 0.3, 0.1), ("measures", 0.2, 0.5, 0.6), ("campaigns", 1.5, 2, 3)],
)
def test_overlapping_windows_combine(policy, one, other, together):
    overlapping = rl.simulate(model(), {policy: [[40, 80, one], [60, 100, other]]})
    spelt_out = rl.simulate(model(), {policy: [[40, 60, one], [60, 80, together], [80, 100, other]]})
    np.testing.assert_allclose(overlapping["admissions"], spelt_out["admissions"], rtol=1e-9)
    assert overlapping["total_deaths"] < rl.simulate(model())["total_deaths"]


def test_a_lockdown_by_date_binds_without_behaviour():
    run = rl.simulate(model(), {"behaviour": False, "lockdowns": [["2020-03-17", "2020-05-11", 0.23]]})
    np.testing.assert_allclose(run["contact_intensity"][[29, 30, 84, 85]], [1, 0.23, 0.23, 1])


def test_more_deaths_than_admissions_are_refused():
    with pytest.raises(rl.RiskloopError, match="must be below hospitalised_fraction"):
        rl.simulate(model(), {"infection_fatality_ratio": 0.03})


def test_the_model_says_that_it_is_a_reconstruction():
    assert "our reconstruction" in model().about


def test_perception_inferred_from_french_admissions(shared):
    file = next((shared / "data/france-hospital").glob("*.csv"))
    table = infer_perception(rl.read_series(file, column="incid_hosp", sum=True))
    columns = [
        "admissions",
        "growth_rate",
        "contact_intensity_1",
        "contact_intensity_2",
        "weight_1",
        "weight_2",
        "spread",
    ]
    expected = [
        [150.857, 0.020508, 0.43709, 0.42582, 3139.2, 3260.9, 0.03880],
        [518.000, 0.039001, 0.50447, 0.48374, 727.58, 780.85, 0.07320],
        [1075.71, 0.062378, 0.59628, 0.56438, 253.39, 284.38, 0.12233],
    ]
    np.testing.assert_allclose(
        table.loc[["2020-08-15", "2020-09-15", "2020-10-15"], columns], expected, rtol=1.3e-4
    )
    spread = table.loc["2020-08-01":"2020-10-29", "spread"]
    assert (spread.count(), spread.min().round(3), spread.max().round(3)) == (90, 0.008, 0.131)
    assert spread.resample("MS").mean().round(3).tolist() == [0.044, 0.062, 0.092]


@pytest.mark.parametrize("stages", [1, 2])
def test_inference_recovers_the_weight_of_a_simulated_plateau(stages):
    settings = {"risk_salience": 2, "infection_disutility": 500, "population": 1e7, "initial_latent": 100}
    run = rl.simulate(model(stages), settings)
    table = infer_perception(pd.Series(run["admissions"].values, run["date"].values), settings)
    np.testing.assert_allclose(table[f"weight_{stages}"].iloc[150:300], 2 * 413.690, rtol=5e-3)


def test_inference_leaves_undefined_days_missing():
    dates = pd.date_range("2020-01-01", periods=30)
    flat = infer_perception(pd.Series(10.0, dates))
    assert flat["spread"].notna().tolist() == [False] * 10 + [True] * 10 + [False] * 10
    assert flat["spread"].abs().max() == 0
    for growth in (0.4, -0.5):
        assert infer_perception(pd.Series(np.exp(growth * np.arange(30)), dates))["spread"].isna().all()


@pytest.mark.parametrize(
    ("admissions", "message"),
    [
        ([1, 2, 3], "Series indexed by date"),
        (pd.Series(-1.0, pd.date_range("2020-01-01", periods=30)), "negative"),
        (pd.Series(5.0, pd.date_range("2020-01-01", periods=30, freq="W")), "21 days in a row"),
    ],
)
def test_unfit_admissions_are_refused(admissions, message):
    with pytest.raises(rl.RiskloopError, match=message):
        infer_perception(admissions)
