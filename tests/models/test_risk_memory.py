"""risk-memory against the output of the program of Dönges and others."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import riskloop as rl

# In scenarios 1, 3 and 5.
METRICS = {
    "winter_peak": (212.346, 53.7309, 13.4465),
    "spring_peak": (55.8474, 68.8124, 328.142),
    "total_deaths": (429.822, 360.758, 496.75),
    "first_dose_coverage": (0.768312, 0.749139, 0.769769),
    "booster_coverage": (0.471057, 0.515127, 0.561508),
}
PEAK_DAYS = {"winter_peak_day": (97.3, 133.1, 0), "spring_peak_day": (360, 261.1, 251.9)}
ON_DAYS = {
    ("icu", 90): (204.863, 28.1574, 0.750028),
    ("icu", 360): (55.8474, 30.2237, 1.51856),
    ("contact_memory", 90): (188.227, 23.2568, 0.77316),
    ("first_dose_memory", 180): (138.609, 51.7129, 0.859223),
    ("deaths", 180): (331.38, 121.318, 7.68011),
}
# In the youngest and the oldest group.
DAY_0 = {
    "susceptible": (122140.4, 2765.702),
    "vaccinated": (20520, 31920),
    "waned_natural": (15300, 350),
    "waned_vaccinated": (1350, 26600),
    "exposed": (65.23171, 0.8691071),
    "exposed_natural": (8.171293, 0.1099856),
    "exposed_vaccinated": (0.7209964, 8.358907),
    "infectious": (163.0858, 2.172724),
    "infectious_natural": (20.42905, 0.2749586),
    "infectious_vaccinated": (1.802563, 20.89685),
    "icu_unvaccinated": (0.1343104, 0.561598),
    "icu_vaccinated": (0.0002896459, 1.053602),
    "recovered": (15300, 350),
    "recovered_vaccinated": (5130, 7980),
    "dead": (0, 0),
    "dead_vaccinated": (0, 0),
}
LAYERS = ("household", "school", "work", "community")


@cache
def model():
    return rl.load("risk-memory")


def run(**settings):
    return rl.simulate(model(), settings)


@pytest.mark.parametrize("scenario", [1, 3, 5])
def test_the_published_trajectories(shared, scenario):
    reference = pd.read_csv(shared / f"reference/risk-memory/scenario_{scenario}.csv", index_col="day")
    result = run(scenario=scenario)
    found = rl.totals(result).to_pandas()
    for name in reference.columns[:7]:
        for age in result["age"].values:
            found[f"{name}_{age.replace('-', '_').replace('+', '_plus')}"] = result[name].sel(age=age)
    for name, published in reference.items():
        distance = (found[name] - published).abs().max() / published.max()
        assert distance <= (3e-3 if "flux" in name else 1e-3), name


@pytest.mark.parametrize(("place", "scenario"), list(enumerate([1, 3, 5])))
def test_the_published_check_values(place, scenario):
    result = run(scenario=scenario)
    series = rl.totals(result)
    for name, values in METRICS.items():
        assert result[name] == pytest.approx(values[place], rel=1e-3), name
    for name, values in PEAK_DAYS.items():
        assert result[name] == pytest.approx(values[place], abs=0.5), name
    for (name, day), values in ON_DAYS.items():
        assert series[name][day] == pytest.approx(values[place], rel=1e-3), name
    peak, day = [(5269.83, 72.1), (2206.02, 233.9), (9433.16, 231.6)][place]
    assert series["incidence"].max() == pytest.approx(peak, rel=1e-3)
    assert series["incidence"].idxmax() == pytest.approx(day, abs=1)


def test_day_0_and_the_size_of_each_group():
    result = run()
    for name, values in DAY_0.items():
        np.testing.assert_allclose(result[name][0, [0, -1]], values, rtol=1e-6, err_msg=name)
    first = rl.totals(result).isel(day=0)
    expected = {
        "incidence": 63.7652,
        "first_dose_memory": 13.44225,
        "first_dose_flux": 3095.063,
        "booster_flux": 6227.626,
    }
    assert {name: float(first[name]) for name in expected} == pytest.approx(expected, rel=1e-4)
    sizes = 1e6 * np.array([0.18, 0.25, 0.28, 0.13, 0.09, 0.07])
    np.testing.assert_allclose(sum(result[name] for name in DAY_0) / sizes, 1, rtol=1e-12)


def test_the_force_of_infection_on_day_0():
    probed = model().copy()
    probed.derived("force", probed.flux(probed["susceptible"], probed["exposed"]) / probed["susceptible"])
    force = rl.derived(probed, vary={"scenario": [1, 3, 5]})["force"].sel(age=["0-19", "80+"])
    expected = [[3.68440e-04, 5.09901e-05], [1.94579e-04, 3.87053e-05], [8.27833e-05, 1.20177e-05]]
    np.testing.assert_allclose(force, expected, rtol=1e-5)


def test_a_later_saturation_moves_the_peaks_as_in_the_authors_program():
    usual, later = run(), run(risk_saturation=37)
    assert later["winter_peak"] / usual["winter_peak"] == pytest.approx(1.024, abs=1e-3)
    assert later["spring_peak"] / usual["spring_peak"] == pytest.approx(0.981, abs=1e-3)


@pytest.mark.parametrize(
    ("slow", "drop"), [({"vaccine_memory_rate": 0.2}, 0.11), ({"vaccine_memory_shape": 12}, 0.05)]
)
def test_the_cut_off_matters_for_slow_memories(slow, drop):
    uncut, cut = run(**slow, memory_cutoff=300), run(**slow)
    assert 1 - uncut["spring_peak"] / cut["spring_peak"] == pytest.approx(drop, abs=0.01)


def test_without_feedback_nobody_reacts():
    result = run(scenario=1, feedback=False)
    np.testing.assert_allclose(result["contact_level"], 1)
    other = run(scenario=1, feedback=False, risk_saturation=5, first_dose_sensitivity=1, booster_delay=3)
    np.testing.assert_allclose(other["icu"], result["icu"], rtol=1e-9)


def test_refusal_limits_vaccination():
    assert (
        run(**{"first_dose_refusal.factor": 1.26})["first_dose_coverage"]
        < run()["first_dose_coverage"] - 0.01
    )


def test_day_0_can_keep_the_default_rates():
    faster = {"latency_rate": 0.5, "severity_protection": 0.6, "icu_admission_rate.factor": 2}
    usual, kept, moved = (
        result[list(DAY_0)].isel(day=0)
        for result in (run(), run(**faster, initial_rates="default"), run(**faster))
    )
    assert kept.equals(usual)
    latent = ["exposed", "exposed_natural", "exposed_vaccinated"]
    np.testing.assert_allclose(sum(moved[name] for name in latent), sum(usual[name] for name in latent) / 2)


def test_counts_scale_with_the_population():
    heads = pd.Series([7, 9, 13, 28, 25, 18], ["80+", "70-79", "60-69", "40-59", "20-39", "0-19"]) * 830_000
    large = run(population=heads.sum(), population_share=heads)
    np.testing.assert_allclose(large["icu"], 83 * run()["icu"], rtol=1e-5)


def test_a_matrix_has_the_person_at_risk_in_its_row():
    ages = list(model().axes["age"].labels)[::-1]
    matrix = pd.DataFrame(0.0, ages, ages)
    matrix.loc["80+", "0-19"] = 1
    others = {f"{layer}_contacts": 0 for layer in LAYERS}
    late = run(**others | {"work_contacts": matrix}, normalise_contacts=False)["incidence"][-1]
    assert (late > 1e-9).values.tolist() == [False] * 5 + [True]
    with pytest.raises(rl.RiskloopError, match="no contacts to normalise"):
        run(**others)


def test_the_scale_of_the_matrices_counts_only_without_normalising():
    doubled = {f"{layer}_contacts.factor": 2 for layer in LAYERS}
    assert rl.derived(model(), doubled)["contact_radius"] == pytest.approx(2)
    np.testing.assert_allclose(run(**doubled)["icu"], run()["icu"], rtol=1e-5)
    as_given = run(**doubled, normalise_contacts=False, transmission_rate=0.25)
    np.testing.assert_allclose(as_given["icu"], run()["icu"], rtol=1e-5)


def test_merged_age_bands_take_weighted_means():
    merged = rl.load("risk-memory", ages=[0, 20, 60])
    assert merged.axes["age"].labels == ("0-19", "20-59", "60+")
    default = {name: parameter.default for name, parameter in merged.parameters.items()}
    assert default["population_share"] == pytest.approx([0.18, 0.53, 0.29])
    assert default["death_rate"][1] == pytest.approx((0.25 * 0.000014 + 0.28 * 0.000111) / 0.53)
    assert default["initial_icu"].sum() == pytest.approx(13.44654)


def test_splitting_age_bands_changes_no_total():
    with pytest.warns(rl.RiskloopWarning, match="split evenly") as caught:
        finer = rl.load("risk-memory", ages="0,10,20,40,45,60,70,80")
    assert len(caught) == 1
    np.testing.assert_allclose(rl.totals(rl.simulate(finer))["icu"], rl.totals(run())["icu"], rtol=1e-5)


def test_the_open_age_band_cannot_be_split():
    with pytest.raises(rl.RiskloopError, match=r"80\+ cannot be split at 90"):
        rl.load("risk-memory", ages=[0, 60, 90])


def test_a_scenario_file_moves_the_model_to_another_country(shared, tmp_path):
    folder = shared / "data/contact-matrices/epydemix-data/data/United_Kingdom"
    people, bands = folder / "demographic/age_distribution.csv", [0, 20, 60]
    lines = [
        f"ages = {bands}",
        f"population_share = {{ read = 'population', file = '{people}', bands = {bands} }}",
    ]
    for layer in LAYERS:
        file = (
            folder / f"contact_matrices/mistry_2021/contacts_matrix_{layer.replace('household', 'home')}.csv"
        )
        entry = f"read = 'contacts', file = '{file}', population = '{people}', bands = {bands}"
        lines.append(f"{layer}_contacts = {{ {entry} }}")
    (tmp_path / "uk.toml").write_text("\n".join(lines))
    british, settings, _ = rl.load_scenario("risk-memory", tmp_path / "uk.toml")
    values, heads = rl.derived(british, settings), rl.read_population(people, bands=bands)
    np.testing.assert_allclose(values["people"], 1e6 * heads / heads.sum())
    contacts = sum(settings[f"{layer}_contacts"] for layer in LAYERS)
    assert values["contact_radius"] == pytest.approx(np.abs(np.linalg.eigvals(contacts)).max())


def test_contacts_that_change_later_are_not_scaled_back():
    closed, usual = (
        result["incidence"].sum("age") for result in (run(school_contacts=rl.steps({50: 0})), run())
    )
    np.testing.assert_allclose(closed[:51], usual[:51], rtol=1e-6)
    assert closed[80] < 0.8 * usual[80]
