"""The errors and warnings that riskloop raises, and the helpers that word them."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class RiskloopError(ValueError):
    """A mistake in a model, a setting or a file. The message names the cause."""


class RiskloopWarning(UserWarning):
    """The work went on, but the result needs a second look."""


def listing(names: Iterable[object], most: int = 12) -> str:
    """The names separated by commas, cut short when there are many."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the closest known name, or else lists them."""
    by_folded = {str(option).casefold(): str(option) for option in known}
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if close:
        return f"Did you mean '{by_folded[close[0]]}'?"
    return f"Choose from: {listing(by_folded.values())}." if by_folded else "There are none."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which command installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise RiskloopError(
            f"{purpose} needs the '{extra}' extra. Install it from a clone of riskloop with: "
            f'pip install ".[{extra}]"'
        ) from error
