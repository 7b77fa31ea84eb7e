import numpy as np
import pandas as pd
import pytest
import xarray as xr

import riskloop as rl


@pytest.fixture(scope="module")
def model():
    model = rl.Model("ages", days=1)
    age = model.axis("age", ["0-4", "5-14", "15+"])
    model.compartment("S")
    model.metric("risks", model.parameter("risk", [0.1, 0.2, 0.3], over=age, bounds=(0, 1)))
    model.metric("matrix", model.parameter("contacts", np.arange(9).reshape(3, 3), over=(age, age.contact)))
    model.metric("dose", model.choice("plan", ["low", "high"]).pick({"high": 2, "low": 1}))
    model.metric("is_on", model.choice("behaviour", [True, False]) == "true")
    model.parameter("gamma", 0.2, positive=True)
    return model


@pytest.mark.parametrize(
    "risk",
    [
        [0.5, 0.6, 0.7],
        {"15+": 0.7, "0-4": 0.5, "5-14": 0.6},
        pd.Series([0.7, 0.6, 0.5], ["15+", "5-14", "0-4"]),
        pd.Series([0.7, 0.5, 0.6], ["[15,Inf)", "[0,5)", "[5,15)"]),
        pd.Series([0.5, 0.6, 0.7]),
        xr.DataArray([0.7, 0.6, 0.5], {"age": ["15+", "5-14", "0-4"]}),
    ],
)
def test_arrays_are_aligned_by_label(model, risk):
    assert rl.simulate(model, {"risk": risk})["risks"].values.tolist() == [0.5, 0.6, 0.7]


def test_a_matrix_is_aligned_by_both_its_labels(model):
    expected = rl.simulate(model)["matrix"]
    for shuffled in (expected.to_pandas().iloc[::-1, [1, 2, 0]], expected.T):
        assert rl.simulate(model, {"contacts": shuffled})["matrix"].equals(expected)


def test_parts_are_set_after_wholes_and_factors_last(model):
    run = rl.simulate(
        model,
        {"risk.factor": 2, "risk[15+]": 0.4, "risk": 0.1, "contacts[:,0-4]": 0, "contacts[[5,15),15+]": 50},
    )
    assert run["risks"].values.tolist() == [0.2, 0.2, 0.8]
    assert run["matrix"].values.tolist() == [[0, 1, 2], [0, 4, 50], [0, 7, 8]]


def test_choices_and_tables_can_be_swept(model):
    table = pd.DataFrame({"risk[0-4]": [0.5, 0.9], "behaviour": ["off", True]})
    result = rl.sweep(model, vary={"plan": ["HIGH", "low"]}, table=table)
    assert result["dose"].sel(plan="high").values.tolist() == [2, 2]
    assert result["is_on"].sel(plan="low").values.tolist() == [0, 1]
    assert result["risks"].sel(plan="low", age="0-4").values.tolist() == [0.5, 0.9]


def test_a_new_value_does_not_recompile(model, monkeypatch):
    rl.simulate(model)
    monkeypatch.setattr("riskloop.engine.kernel.NativeFunction", None)
    assert rl.simulate(model, {"plan": "high", "risk": 0.5}, days=3)["dose"] == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gama": 1}, "has no parameter 'gama'. Did you mean 'gamma'"),
        ({"gamma": 0}, "'gamma' is 0; it must be above 0"),
        ({"gamma": np.inf}, "'gamma' is inf; it must be finite"),
        ({"gamma": "fast"}, "'gamma' must be a number, not 'fast'"),
        ({"gamma": None}, "'gamma' must be a number, not None"),
        ({"gamma": [1, 2]}, "'gamma' takes one number, but was given 2"),
        ({"risk": [0.1, 0.2]}, r"takes 3 values \(age\), but was given 2"),
        ({"risk": [0.1, np.nan, 0.2]}, "at age 5-14 is nan"),
        ({"risk": {"0-4": 0.1}}, r"no value for age 5-14, 15\+"),
        ({"risk.factor": 4}, r"at age 15\+ is 1.2; it must be between 0 and 1"),
        ({"risk[16+]": 0.1}, r"no label '16\+'. Did you mean '15\+'"),
        ({"risk.facter": 1}, "Did you mean 'factor'"),
        ({"contacts": [1, 2, 3]}, "takes 3 x 3 values"),
        ({"plan": "hi"}, "no choice 'hi'. Did you mean 'high'"),
    ],
)
def test_a_bad_setting_is_named(model, settings, message):
    with pytest.raises(rl.RiskloopError, match=message):
        rl.simulate(model, settings)


def test_a_varied_value_out_of_bounds_is_refused_before_the_work(model):
    with pytest.raises(rl.RiskloopError, match="'gamma' is -1"):
        rl.sweep(model, vary={"gamma": [1, -1]})
