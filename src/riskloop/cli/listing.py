"""riskloop list"""

from riskloop.cli.terminal import print_table


def list_models() -> None:
    """List the ready-made models."""
    import riskloop as rl

    print_table(
        [(name, rl.load(name).about.partition(". ")[0].rstrip(".")) for name in rl.ready_made()], indent=""
    )
