"""The files that a visitor takes away, and the command that makes the same results from them."""

import io
import re
import shlex
import tempfile
from pathlib import Path

import xarray as xr

from riskloop.analysis.saving import save_result
from riskloop.analysis.simulation import simulate
from riskloop.data.scenario import scenario_text
from riskloop.errors import RiskloopError
from riskloop.views.explorer.exploration import Exploration

SCENARIO_FILE = "scenario.toml"


def model_file(exploration: Exploration) -> str:
    """The name under which a model that has no file is saved."""
    return (re.sub(r"\W+", "-", exploration.subject.model.name).strip("-")[:60] or "model") + ".json"


def command(exploration: Exploration) -> str:
    """What writes the table of `results` from the scenario file."""
    split = ["--by", axis] if (axis := _table_split(exploration)) else []
    model = exploration.subject.reference or model_file(exploration)
    return shlex.join(["riskloop", "run", model, "--scenario", SCENARIO_FILE, *split, "--out", "results.csv"])


def scenario(exploration: Exploration) -> str:
    chosen = exploration.scenario
    try:
        return scenario_text({**exploration.subject.structure, **chosen.settings}, chosen.options)
    except TypeError:
        raise RiskloopError(
            "The model was built from a value that a scenario file cannot hold. Load it with rl.load, "
            "and explore the model that it returns."
        ) from None


def results(exploration: Exploration, ending: str) -> io.BytesIO:
    """The model's own result, without what the page adds to it."""
    chosen = exploration.scenario
    result = simulate(exploration.subject.model, chosen.settings, **chosen.options)
    return saved(result, ending, _table_split(exploration))


def saved(result: xr.Dataset, ending: str, split: str | None = None) -> io.BytesIO:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"result{ending}")
        save_result(result, path, by=[split] if split else [])
        return io.BytesIO(path.read_bytes())


def _table_split(exploration: Exploration) -> str | None:
    """The page's split, if anything in the table runs over it."""
    subject = exploration.subject
    axes = {axis.name for name in subject.model.outputs or subject.curves for axis in subject.axes[name]}
    return exploration.split if exploration.split in axes else None
