import shlex

import pandas as pd
import pytest

from riskloop.cli import main


@pytest.fixture
def riskloop(tmp_path, monkeypatch, sir_file, counts, capsys):
    """Runs a command line in a folder with sir.py and data.csv, and returns its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sir.py").write_text(sir_file.read_text())
    counts.assign(dead=counts["deaths"].cumsum()).to_csv("data.csv", index_label="date")
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_fit_then_forecast_without_the_users_files(riskloop, tmp_path):
    status, out, _ = riskloop(
        "fit sir.py --data data.csv --observe beds=beds --observe deaths=dead --cumulative --weekly "
        "--free beta=0.1:1 --to 2021-04-25 --start-date 2021-03-01 --rhat 1.1 --threads 1 --out fit"
    )
    assert status == 0
    assert "beds fitted to 'beds' as the level on each date" in out
    assert "deaths fitted to 'dead' as counts per week" in out
    assert pd.read_csv("fit/estimates.csv")["estimate"][0] == pytest.approx(0.4, abs=0.005)
    assert (tmp_path / "fit/fit.png").stat().st_size > 10_000
    for name in ("sir.py", "data.csv"):
        (tmp_path / name).unlink()

    status, out, _ = riskloop(
        "forecast fit --days 14 --set beta.factor=0.5 --out q.csv --averted a.csv --plot f.png"
    )
    assert status == 0
    assert "total_deaths, whole run" in out
    assert pd.read_csv("q.csv").groupby("target")["horizon"].max().to_dict() == {"beds": 14, "deaths": 2}
    assert pd.read_csv("a.csv", index_col="quantity").loc["deaths, total ahead", "lower"] > 0

    assert riskloop("forecast fit --backtest --origins 2021-04-11 --days 7 --threads 1 --out s.csv")[0] == 0
    assert pd.read_csv("s.csv")["target"].value_counts().to_dict() == {"beds": 7, "deaths": 1}

    widths = []
    for drift in ("", "--drift beta=0.1"):
        assert riskloop(f"forecast fit --days 14 --draws 200 {drift} --out d.csv")[0] == 0
        last = pd.read_csv("d.csv").query("target == 'beds' and horizon == 14")["value"]
        widths.append(last.max() - last.min())
    assert widths[1] > 1.5 * widths[0]


def test_compare_needs_no_free(riskloop, tmp_path):
    (tmp_path / "slow.py").write_text(
        (tmp_path / "sir.py").read_text().replace('"sir"', '"slow"').replace("/ 5", "/ 15")
    )
    line = "compare slow.py sir.py --data data.csv --observe cases=cases --origins 0 --rhat 1.1 --threads 1 --out out"
    assert riskloop(line)[0] == 0
    assert list(pd.read_csv("out/comparison.csv")["model"]) == ["sir", "slow"]
    assert (tmp_path / "out/comparison.png").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit sir.py --data data.csv --observe cases=cases --out o", "Say which parameters to fit"),
        ("fit sir.py --free beta=0:1 --out o", "Say what to fit to"),
        ("fit sir.py --data data.csv --observe cases=cases --free beta=0.3 --out o", "takes LOW:HIGH"),
        (
            "fit sir.py --data data.csv --observe beds=beds --weekly --free beta=0:1 --out o",
            "'beds' is a level",
        ),
        ("fit sir.py --data data.csv --observe deaths=dead --free beta=0:1 --out o", "--cumulative"),
        ("fit sir.py --data data.csv --observe cases=cases --free beta=0:1 --out data.csv", "it is a file"),
        ("compare sir.py --data data.csv --observe cases=cases --out o", "at least two"),
        (
            "compare sir.py sir.py --data data.csv --observe cases=cases --set bta=1 --out o",
            "Did you mean 'beta'",
        ),
        ("forecast nowhere --days 5", "no saved fit"),
        ("forecast nowhere --days 5 --out q.txt", "must end in"),
        ("forecast nowhere --origins 2", "Add --backtest"),
    ],
)
def test_mistakes_get_a_line_and_leave_nothing_behind(riskloop, tmp_path, line, message):
    status, _, error = riskloop(line)
    assert status == 2
    assert message in error
    assert not (tmp_path / "o").exists()
