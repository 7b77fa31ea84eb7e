import subprocess
import sys
import warnings

import h5netcdf
import numpy as np
import pandas as pd
import pytest

import riskloop as rl
from riskloop.cli import main


def counting():
    calls = []
    return calls, lambda done, total: calls.append(done)


def test_it_follows_a_falling_transmission_rate(now):
    bands = now.smoothed()
    assert set(bands) == {"cases", "recoveries", "so_far", "beds", "beta", "seeds", "Rt"}
    lower, upper = bands["beta"].sel(quantile=[0.025, 0.975]).values
    assert lower[3] < 0.3 < upper[3]
    assert lower[13] < 0.23 < upper[13] < 0.3
    assert bands["Rt"].values == pytest.approx(bands["beta"].values / 0.25, rel=0.01)
    assert now.estimates.loc["beta", "estimate"] == now.filtered()["beta"].sel(quantile=0.5)[-1]
    assert now.diagnostics["log_likelihood"].sum() == pytest.approx(now.log_likelihood)
    assert not now.notes


def test_a_seed_gives_the_same_result_on_any_threads(follow, weekly, now):
    assert follow(weekly, threads=3).log_likelihood == now.log_likelihood
    assert follow(weekly, seed=1).log_likelihood != now.log_likelihood


def test_an_update_does_only_the_new_dates_and_equals_a_fresh_start(follow, weekly, now):
    earlier, (calls, progress) = follow(weekly[:13]), counting()
    before = earlier.log_likelihood
    later = earlier.update(weekly[13:], progress=progress)
    assert calls == [14, 15, 16]
    pd.testing.assert_frame_equal(later.diagnostics, now.diagnostics)
    assert earlier.log_likelihood == before
    assert now.update(weekly).log_likelihood == now.log_likelihood


@pytest.mark.parametrize(
    ("week", "factor", "redone"), [(14, 1.2, 2), (15, np.nan, 0), (9, np.nan, 8), (0, 1.2, 16)]
)
def test_a_revision_goes_back_no_further_than_it_must(follow, weekly, now, week, factor, redone):
    revised, (calls, progress) = weekly.copy(), counting()
    revised.iloc[week] = np.rint(revised.iloc[week] * factor)
    assert (
        now.update(revised[week : week + 1], progress=progress).log_likelihood
        == follow(revised).log_likelihood
    )
    assert len(calls) == redone


def test_series_that_end_on_different_dates_are_updated_and_saved(wave, weekly, tmp_path):
    beds = pd.Series(np.rint(weekly.values / 17), weekly.index - pd.Timedelta(days=3))
    settings = {"cases.noise": 0.2, "beds.noise": 0.2, "cases.lag": 1.5, "cases.lag_sd": 1}
    keywords = {"observe": ["cases", "beds"], "drift": {"beta": 0.03, "beds.share": 0.01}, "particles": 300}
    keywords |= {"free": {"beds.lag": (0, 3)}, "start_date": "2021-02-24"}
    rl.track(wave, settings, data={"cases": weekly[:9], "beds": beds[:11]}, **keywords).save(tmp_path)
    later = rl.open_track(tmp_path).update({"cases": weekly}).update({"beds": beds})
    whole = rl.track(wave, settings, data={"cases": weekly, "beds": beds}, **keywords)
    assert later.log_likelihood == whole.log_likelihood


def test_a_saved_track_opens_as_it_was(now, tmp_path):
    now.save(tmp_path / "week")
    opened = rl.open_track(tmp_path / "week")
    assert str(opened) == str(now)
    pd.testing.assert_frame_equal(rl.forecast(opened, days=14).draws, rl.forecast(now, days=14).draws)


def test_files_that_cannot_be_opened_say_why(now, tmp_path):
    with pytest.raises(rl.RiskloopError, match="no saved track"):
        rl.open_track(tmp_path)
    now.save(tmp_path)
    path = tmp_path / "particles.nc"
    whole = path.read_bytes()
    middle = len(whole) // 2
    for damaged in (whole[:middle], whole[:middle] + b"damage" + whole[middle + 6 :]):
        path.write_bytes(damaged)
        with pytest.raises(rl.RiskloopError, match="damaged"):
            rl.open_track(tmp_path)
    path.write_bytes(whole)
    with h5netcdf.File(path, "a") as file:
        file.attrs["riskloop_track_format"] = 99
    with pytest.raises(rl.RiskloopError, match=r"format 99.*Upgrade"):
        rl.open_track(tmp_path)


def test_a_wild_value_is_a_named_collapse_unless_outliers_are_allowed_for(follow, weekly, now):
    dumped = weekly.copy()
    dumped.iloc[10] *= 30
    with pytest.warns(rl.RiskloopWarning, match=r"collapsed on 2021-05-16.*outliers=0.02"):
        collapsed = follow(dumped[:11], particles=200)
    with pytest.warns(rl.RiskloopWarning, match="collapsed on 2021-05-16"):
        rl.forecast(collapsed, days=7)
    robust = follow(dumped, outliers=0.02)
    assert list(robust.fitted["outlier"] > 0.5) == [week == 10 for week in range(16)]
    assert "outlier (given little weight): 2021-05-16" in robust.summary
    assert robust.estimates.loc["beta"].values == pytest.approx(now.estimates.loc["beta"].values, rel=0.05)


def test_it_recovers_from_a_collapse_with_more_particles(follow, weekly):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        now = follow(weekly, free={"seeds": (1e-3, 1e6, "log")}, particles=300)
    assert now.diagnostics["particles"].iloc[[0, -1]].tolist() == [4800, 300]
    assert "Done again with 4,800 particles" in now.summary
    assert now.estimates.loc["seeds", "lower"] < 200 < now.estimates.loc["seeds", "upper"]


def test_data_that_no_particle_can_give_are_refused_with_their_date(follow, weekly):
    with pytest.raises(rl.RiskloopError, match=r"collapsed on 2021-03-07: none of .* can give"):
        follow(weekly, {"seeds": 0}, free={})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"drift": {"bta": 0.1}}, "Did you mean 'beta'"),
        ({"drift": {"cases.lag": 0.1}}, "cannot drift"),
        ({"drift": {"beta.factor": 0.1}}, "Only a whole parameter"),
        ({"drift": None}, "Nothing in 'wave' is random"),
        ({"particles": 5}, "'particles' must be a whole number from 20"),
        ({"particles": 10**8}, "would take .* of memory.*Use at most"),
        ({"outliers": 0.9}, "from 0 to 0.5"),
        ({"outliers": {"beds": 0.1}}, "'beds' is not observed"),
        ({"stochastic": "no"}, "must be True or False"),
        ({"runs": 5}, "takes no 'runs'"),
        ({"settings": {"cases.correlation": 0.5}}, "cannot take correlated errors"),
        ({"settings": {"cases.lag": 2}, "free": {"cases.lag_sd": (1, 2)}}, "both spread .* and free"),
    ],
)
def test_mistakes_are_named(follow, weekly, keywords, message):
    with pytest.raises(rl.RiskloopError, match=message):
        follow(weekly, **keywords)


def test_mistakes_in_later_calls_are_named(now, weekly):
    with pytest.raises(rl.RiskloopError, match="Did you mean 'Rt'"):
        now.filtered("rt")
    with pytest.raises(rl.RiskloopError, match="would overlap"):
        now.update(weekly[-1:].shift(2, "D"))
    with pytest.raises(rl.RiskloopError, match="no column 'cases'"):
        now.update({"deaths": weekly})
    with pytest.raises(rl.RiskloopError, match="not whole"):
        now.update(weekly + 0.5)


def test_the_plot_has_a_panel_for_each_part(now):
    labels = [axes.get_ylabel() for axes in rl.plot_track(now).axes]
    assert labels == ["cases\n(counts per week)", "beta", "Rt", "effective\nsample size"]


def test_an_rt_that_is_refused_is_left_out_unless_it_is_asked_for(wave, weekly):
    model = wave.copy()
    model.transfer(model["I"], model["R"], people=1, on=5)
    now = rl.track(model, data=weekly[:3], observe="cases", drift={"beta": 0.03}, particles=200)
    with pytest.warns(rl.RiskloopWarning, match="Rt is left out.*moves infected people"):
        assert "beta" in now.filtered()
    with pytest.raises(rl.RiskloopError, match="moves infected people"):
        now.filtered("Rt")


def test_the_commands_track_update_and_forecast(wave_file, weekly, now, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    weekly.rename_axis("date").to_csv("cases.csv")
    common = ["track", str(wave_file), "--data", "cases.csv", "--observe", "cases=cases"]
    flags = (
        "--set cases.noise=0.1 --free seeds=50:1000:log --drift beta=0.03 --particles 1000 --to 2021-06-01"
    )
    assert main([*common, *flags.split(), "--out", "before"]) == 0
    assert main([*common, "--update", "before", "--out", "after"]) == 0
    assert rl.open_track("after").log_likelihood == now.log_likelihood
    assert main(["forecast", "after", "--days", "14", "--out", "ahead.csv", "--plot", "ahead.png"]) == 0
    assert pd.read_csv("ahead.csv")["horizon"].max() == 2
    assert main([*common, "--update", "before", "--drift", "beta=0.1"]) == 2
    assert "takes no --drift" in capsys.readouterr().err


@pytest.mark.slow
def test_tracking_and_forecasting_load_no_library_that_only_fits_need():
    script = (
        "import sys, riskloop as rl; rl.load('report-awareness'), rl.track, rl.forecast; print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"scipy.stats", "scipy.optimize", "arviz_stats"} & set(loaded)
