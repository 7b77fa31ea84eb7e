import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import riskloop as rl
from riskloop.cli import main

CUBE = dict.fromkeys(["x", "y", "z"], (-math.pi, math.pi))
COMMAND = "sensitivity death-awareness --free r0=2:4 --free half_daily_deaths=5:500:log --metric total_deaths"


@pytest.fixture(scope="module")
def model():
    """Known functions of the parameters, each the value that a state reaches after one day."""
    model = rl.Model("known", days=1)
    side = model.axis("side", ["left", "$right^$"])
    x, y, z = (model.parameter(name, 1, bounds=(-10, 10)) for name in CUBE)
    pair = model.parameter("pair", [1, 5], over=side)
    model.choice("style", ["a", "b"])
    model.require(z > -9, "z is too low")
    clock = model.state("clock")
    model.change(clock, 1)
    for name, value in {
        "ishigami": rl.sin(x) + 7 * rl.sin(y) ** 2 + 0.1 * z**4 * rl.sin(x),
        "line": 2 * x - 3 * y + pair.sum(),
        "logarithm": rl.log(x) + y,
        "arch": -(x**2),
        "sides": pair * x,
    }.items():
        model.metric(name, rl.final(value * clock))
    return model


def test_sobol_indices_of_the_ishigami_function(model):
    by_x, by_y, by_both = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    variance = by_x + by_y + by_both
    exact = {"first_order": [by_x, by_y, 0], "total": [by_x + by_both, by_y, by_both]}
    found = rl.sensitivity(model, free=CUBE, metric="ishigami", samples=8192).sel(metric="ishigami")
    assert found.attrs["runs"] == 8192 * 5
    for name, parts in exact.items():
        shares = np.array(parts) / variance
        assert found[name].values == pytest.approx(shares, abs=0.005)
        assert (found[f"{name}_lower"] < shares).all()
        assert (shares < found[f"{name}_upper"]).all()
        assert (found[f"{name}_upper"] - found[f"{name}_lower"] < 0.08).all()


def test_a_logarithmic_range_is_even_in_the_logarithm(model):
    found = rl.sensitivity(model, free={"x": (1, math.e**2, "log"), "y": (0, 1)}, metric="logarithm")
    assert found.total.values[0] == pytest.approx([0.8, 0.2], abs=0.005)
    assert found.scale.values.tolist() == ["log", "linear"]


def test_morris_effects_of_a_line_are_its_rise_over_each_range(model):
    found = rl.sensitivity(model, free={"x": (0, 5), "y": (0, 1)}, metric="line", method="morris")
    assert found.mu.values[0] == pytest.approx([10, -3])
    assert found.mu_star.values[0] == pytest.approx([10, 3])
    assert found.sigma.values[0] == pytest.approx([0, 0], abs=1e-9)


def test_morris_sees_a_parameter_that_acts_only_with_another(model):
    z = rl.sensitivity(model, free=CUBE, metric="ishigami", method="morris").sel(parameter="z")
    assert 0 < z.mu_star_lower < z.mu_star < z.mu_star_upper
    assert abs(z.mu) < z.mu_star / 2 < z.sigma


def test_one_at_a_time_leaves_the_others_as_they_are_set(model):
    free = {"x": (-1, 4), "pair": (0, 1)}
    found = rl.sensitivity(
        model, {"y": 2, "x.factor": 1}, free=free, metric=["line", "arch"], method="one-at-a-time"
    )
    line, arch = found.sel(metric="line"), found.sel(metric="arch", parameter="x")
    assert line.base.values == pytest.approx([2, 2])
    assert line.at_low.values == pytest.approx([-2, -4])
    assert line.at_high.values == pytest.approx([8, -2])
    assert [arch.lowest, arch.highest, arch.swing] == pytest.approx([-16, 0, 16])


def test_parts_and_factors_are_free_and_a_metric_over_an_axis_is_split(model):
    free = {"pair[left]": (0, 1), "pair.factor": (1, 2)}
    found = rl.sensitivity(model, free=free, metric="sides", method="one-at-a-time")
    assert found.metric.values.tolist() == ["sides[left]", "sides[$right^$]"]
    assert found.swing.values == pytest.approx(np.array([[1, 1], [0, 5]]))
    rl.plot_sensitivity(found).draw_without_rendering()


@pytest.mark.parametrize("method", ["sobol", "morris"])
def test_the_seed_alone_decides_the_result(model, method):
    first, again, other = (
        rl.sensitivity(model, free=CUBE, metric="ishigami", method=method, samples=32, **keywords)
        for keywords in ({"threads": 1}, {"threads": 3}, {"seed": 1})
    )
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize("method", ["sobol", "morris", "one-at-a-time"])
def test_what_changes_nothing_is_named(model, method):
    with pytest.warns(rl.RiskloopWarning, match="y, z changed no metric"):
        rl.sensitivity(model, free=CUBE, metric="arch", method=method, samples=8)
    with pytest.warns(rl.RiskloopWarning, match="No free parameter changes arch"):
        found = rl.sensitivity(model, free={"y": (0, 1)}, metric="arch", method=method, samples=8)
    assert np.isfinite(found.to_dataarray()).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "sobel"}, "Did you mean 'sobol'"),
        ({"metric": "lines"}, "no metric 'lines'. Did you mean 'line'"),
        ({"free": {}}, "at least one parameter"),
        ({"free": {"pairs": (0, 1)}}, "Did you mean 'pair'"),
        ({"free": {"x": (1, 0)}}, "range of 'x' must be finite and rise"),
        ({"free": {"x": (0, 11)}}, "'x' is 11; it must be between -10 and 10"),
        ({"free": {"x": "normal(0, 1)"}}, "not a distribution"),
        ({"free": {"style": (0, 1)}}, "'style' is a choice"),
        ({"free": {"z": (-10, 0)}}, r"of 3,072 failed \(z is too low\), such as the one with z=-9\."),
        ({"metric": "logarithm"}, "have no finite 'logarithm', such as the one with x=-"),
        ({"samples": 1000}, "take 1,024, not 1,000"),
        ({"samples": 2**20}, "from 2 to 65,536"),
        ({"seed": -1}, "'seed' must be a whole number"),
        ({"stochastic": True}, "needs deterministic runs"),
        ({"keep": ["clock"]}, "no option 'keep'"),
    ],
)
def test_mistakes_are_named(model, keywords, message):
    with pytest.raises(rl.RiskloopError, match=message):
        rl.sensitivity(model, **{"free": CUBE, "metric": "ishigami"} | keywords)


def test_the_plot_ranks_the_parameters(model):
    figure = rl.plot_sensitivity(rl.sensitivity(model, free=dict(reversed(CUBE.items())), metric="ishigami"))
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["x", "y", "z"]
    with pytest.raises(rl.RiskloopError, match="Expected a result of"):
        rl.plot_sensitivity(rl.simulate(model))


def test_the_command_prints_and_writes_the_same_indices(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for extra in ("", "--out s.csv", "--out s.nc --plot s.png"):
        assert main(f"{COMMAND} --samples 64 {extra}".split()) == 0
    table, stored = pd.read_csv("s.csv"), rl.open_result("s.nc")
    assert list(table)[:3] == ["metric", "parameter", "first_order"]
    assert table.total.values == pytest.approx(stored.total.values[0])
    assert f"{table.total[1]:.3f} (" in capsys.readouterr().out.splitlines()[4]
    assert (tmp_path / "s.png").stat().st_size > 5000
    assert len(rl.plot_sensitivity(stored).axes) == 1


def test_a_result_stored_in_format_1_still_opens():
    stored = rl.open_result(Path(__file__).parent / "sensitivity-format-1.nc")
    assert stored.mu.sel(metric="line", parameter="x") == pytest.approx(10)
    assert stored.high.values.tolist() == [5, 1]
    assert len(rl.plot_sensitivity(stored).axes) == 1


def test_the_command_finds_an_unwritable_file_first(tmp_path, capsys):
    assert main([*COMMAND.split(), "--method", "none", "--out", str(tmp_path / "no" / "s.csv")]) == 2
    assert "does not exist" in capsys.readouterr().err
