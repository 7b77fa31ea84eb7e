import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    database=None,
    suppress_health_check=list(HealthCheck),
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


@pytest.fixture
def sir():
    """An SIR model of a million people with R0 = 2."""
    import riskloop as rl

    model = rl.Model("sir", days=200)
    beta = model.parameter("beta", 0.5, bounds=(0, None))
    gamma = model.parameter("gamma", 0.25, positive=True)
    seeds = model.parameter("seeds", 10)
    S, I, R = model.compartments("S I R")
    model.start(S=1e6 - seeds, I=seeds)
    model.output("incidence", model.infection(S, I, rate=beta * I / 1e6))
    model.flow(I, R, rate=gamma)
    model.metric("recovered", rl.final(R))
    return model
