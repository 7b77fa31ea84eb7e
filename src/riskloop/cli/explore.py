"""riskloop explore"""

from typing import Annotated

import typer

from riskloop.cli import options as o


def explore(
    model: Annotated[
        str | None,
        typer.Argument(
            metavar="MODEL",
            help="A ready-made name, or a .py file. Without it the page offers the ready-made models.",
            show_default=False,
        ),
    ] = None,
    settings: o.Set = None,
    scenario: o.Scenario = None,
    port: Annotated[
        int | None,
        typer.Option("--port", metavar="N", help="The port (default: a free one).", show_default=False),
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
) -> None:
    """Open a live page for a model, served to this machine alone."""
    import riskloop as rl

    rl.explore(model, o.settings_from(settings), scenario=scenario, port=port, browser=not no_browser)
