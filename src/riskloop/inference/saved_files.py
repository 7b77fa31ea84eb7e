"""Opening the netCDF file of a fit or a track, with a clear error for each way in which that can fail."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from riskloop.errors import RiskloopError


@contextmanager
def saved(kind: str, path: Path, newest_format: int) -> Iterator[xr.DataTree]:
    """What goes wrong while the file is read counts as damage to it."""
    if not path.is_file():
        raise RiskloopError(f"There is no saved {kind} at '{path}'.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            stored = tree.attrs.get(f"riskloop_{kind}_format")
            if stored is None:
                raise RiskloopError(f"'{path}' is not a {kind} that riskloop saved.")
            if stored not in range(1, newest_format + 1):
                raise RiskloopError(
                    f"'{path}' is stored in format {stored}, and this riskloop reads up to format {newest_format}. "
                    "Upgrade riskloop."
                )
            yield tree
    except RiskloopError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError):
        raise RiskloopError(f"'{path}' is not a saved {kind}, or it is damaged.") from None
