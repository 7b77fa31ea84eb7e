import numpy as np
import pytest

import riskloop as rl


@pytest.fixture
def model():
    """A model with nothing in it but a state, on which to hang outputs."""
    model = rl.Model("bench", days=40)
    model.state("unused")
    return model


@pytest.fixture
def course(model):
    """Runs that model, and gives the values of an expression by day."""

    def run(value, settings=None, **options):
        watched = model.copy()
        watched.output("value", value)
        return rl.simulate(watched, settings, keep=["value"], **options)["value"].values

    return run


@pytest.fixture
def at(model, course):
    """The compiled values of a block at some points."""

    def values(block, points):
        axis = model.axis(f"axis{len(model.axes)}", range(len(points)))
        x = model.parameter(f"x{len(model.axes)}", np.asarray(points, float), over=axis)
        return course(block(x), days=1)[0]

    return values
