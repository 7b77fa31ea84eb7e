import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference results and public data, which is not part of the project."""
    folder = os.environ.get("RISKLOOP_TEST_DATA")
    if not folder:
        pytest.skip("needs outside data: set RISKLOOP_TEST_DATA to its folder")
    return Path(folder).resolve()
