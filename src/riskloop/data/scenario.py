"""Scenario files: settings in TOML, with the options of the run in a table called `run`."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from riskloop.errors import RiskloopError
from riskloop.language.storage import plain_value, value_from_plain


def read_scenario(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings and the run options that a file holds."""
    try:
        document = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise RiskloopError(f"Cannot read the scenario '{path}': {error.strerror}.") from None
    except ValueError as error:
        raise RiskloopError(f"The scenario '{path}' is not valid TOML: {error}.") from None
    options = document.pop("run", {})
    if not isinstance(options, dict):
        raise RiskloopError(
            f"In the scenario '{path}', 'run' must be a table of options, such as days = 200."
        )
    settings = {}
    for name, value in document.items():
        if isinstance(value, dict) and set(value) == {"factor"}:  # TOML reads name.factor as a table
            name, value = f"{name}.factor", value["factor"]
        settings[name] = setting_from_plain(name, value)
    return settings, options


def setting_from_plain(name: str, value: Any) -> Any:
    try:
        return value_from_plain(value)
    except RiskloopError as error:
        raise RiskloopError(f"Parameter '{name}': {error}") from None


def scenario_text(settings: Mapping[str, Any], options: Mapping[str, Any]) -> str:
    """A scenario file that `read_scenario` reads back as these settings and options."""
    import tomli_w

    document = {name: plain_value(value) for name, value in settings.items()}
    return tomli_w.dumps(document | ({"run": dict(options)} if options else {}))
