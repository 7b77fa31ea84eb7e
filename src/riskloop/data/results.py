"""Opening stored results. netCDF keeps all of a result, with the model and settings that made it."""

import os
from pathlib import Path

import xarray as xr

from riskloop.errors import RiskloopError

RESULT_FORMAT = 1


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """A result that `save_result` wrote as netCDF. Its model is `Model.from_json(result.attrs["model"])`."""
    path = Path(path)
    if not path.exists():
        raise RiskloopError(f"There is no file '{path}'.")
    try:
        result = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError):
        raise RiskloopError(f"'{path}' is not a netCDF file, or it is damaged.") from None
    check_format(result.attrs.get("riskloop_format"), path)
    return result


def check_format(stored: object, path: Path) -> None:
    if stored is None:
        raise RiskloopError(f"'{path}' is not a riskloop result: it records no format.")
    if stored != RESULT_FORMAT:
        raise RiskloopError(
            f"'{path}' is stored in format {stored}, and this riskloop reads format {RESULT_FORMAT}. Upgrade riskloop."
        )
