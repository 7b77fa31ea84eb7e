import subprocess
import sys

import numpy as np
import pytest

import riskloop as rl
from riskloop.cli import main
from riskloop.cli.options import value_of, values_of

MODEL = """
import riskloop as rl

def build(stages=1):
    model = rl.Model("mine", days=50, source="Our own")
    S, I = model.compartment("S"), model.compartment("I", stages=stages)
    model.start(S=999, I=1)
    model.infection(S, I, rate=model.parameter("β", 0.5, bounds=(0, 2)) * I / 1000)
    model.flow(I, None, rate=model.parameter("gamma", 0.25) / model.parameter("double", 2))
    return model
"""


@pytest.fixture
def mine(tmp_path):
    path = tmp_path / "my model.py"
    path.write_text(MODEL, encoding="utf-8")
    return path


def test_list_names_every_ready_made_model(capsys):
    assert main(["list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == rl.ready_made()


@pytest.mark.parametrize("name", rl.ready_made())
def test_every_ready_made_model_is_described_with_its_source_and_r0(name, capsys):
    assert main(["describe", name]) == 0
    shown = capsys.readouterr().out
    assert "Source: " in shown
    assert f"R0 = {rl.reproduction_number(rl.load(name)):.6g}" in shown


def test_settings_reach_the_parameters_and_the_structure_of_a_file(mine, capsys):
    assert main(["describe", str(mine), "--set", "β=1/4", "--set", "stages=3"]) == 0
    shown = capsys.readouterr().out
    assert "I (3 stages)" in shown
    assert "R0 = 2\n" in shown
    assert main(["run", str(mine)]) == 0


def test_a_mistake_in_a_file_is_shown_with_its_line(mine, capsys):
    mine.write_text(MODEL.replace("S=999", "s=999"), encoding="utf-8")
    assert main(["run", str(mine)]) == 2
    assert capsys.readouterr().err.splitlines() == [
        "Error: Model 'mine' has no compartment 's'. Did you mean 'S'?",
        "  my model.py:7 | model.start(s=999, I=1)",
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("describe percieved-severity", "Did you mean 'perceived-severity'?"),
        ("describe nowhere.py", "There is no file 'nowhere.py'"),
        ("describe risk-tolerance --set effectiveness", "--set takes NAME=VALUE"),
        ("describe risk-tolerance --set effectiveness=nan", "it must be finite"),
        ("describe risk-tolerance --set effectiveness=0,5", "'effectiveness' must be a number, not '0,5'"),
        ("describe risk-tolerance --plot nowhere/flows.png", "the folder 'nowhere' does not exist"),
        ("sweep risk-tolerance --vary effectiveness=0:1", "START:STOP:COUNT"),
        ("sweep risk-tolerance --vary effectiveness=0:1:0.1", "how many values"),
        ("sweep risk-tolerance --vary effectiveness=0:1:5:log", "both its ends above 0"),
        ("sweep rational-distancing --vary stages=1,2", "changes the model's structure"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(line, message, capsys):
    assert main(line.split()) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error


def test_the_spellings_of_values():
    texts = [".5", "1/4", "true", "oldest-first", "1,2,3", "[[30, inf, 0.2]]"]
    assert list(map(value_of, texts)) == [0.5, 0.25, True, "oldest-first", [1, 2, 3], [[30, np.inf, 0.2]]]
    np.testing.assert_allclose(values_of("x", "1:100:3:log"), [1, 10, 100])


def test_help_imports_nothing_heavy():
    script = "import sys; from riskloop.cli import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "pandas", "xarray", "matplotlib", "llvmlite"} & set(loaded.split())
