import numpy as np
import pytest

import riskloop as rl


@pytest.fixture
def two_groups():
    model = rl.Model("two groups", days=50)
    group = model.axis("group", ["a", "b"])
    people = model.parameter("people", [1000, 3000], over=group)
    contacts = model.parameter("contacts", [[2, 6], [2, 4]], over=(group, group.contact))
    S, I, R = model.compartments("S I R", over=group)
    model.start(S=people - I, I=[0, 30])
    model.infection(S, I, rate=model.output("force", 0.1 * rl.mix(contacts, I / people)))
    model.flow(I, R, rate=0.2)
    return model


def test_the_row_is_the_person_at_risk(two_groups):
    np.testing.assert_allclose(rl.simulate(two_groups)["force"][0], [0.006, 0.004])


def test_contacts_are_never_rescaled(two_groups):
    assert rl.reproduction_number(two_groups) == pytest.approx(3.3028, abs=5e-5)
    assert rl.reproduction_number(two_groups, {"contacts.factor": 2}) == pytest.approx(6.6056, abs=5e-5)


def test_the_effective_number_follows_the_susceptibles(two_groups):
    susceptible = rl.simulate(two_groups)["S"].values
    matrices = 0.5 * susceptible[:, :, None] * np.array([[2, 6], [2, 4]]) / [1000, 3000]
    expected = np.linalg.eigvals(matrices).max(axis=1)
    np.testing.assert_allclose(rl.effective_reproduction_number(two_groups), expected, rtol=1e-9)


def seirs(stages=1):
    model = rl.Model("seirs", days=100)
    S, R = model.compartments("S R")
    E, I = model.compartments("E I", stages=stages)
    model.start(S=600, I=10, R=390)
    caution = model.output("caution", rl.hill(I, half=50, power=0.5))
    lockdown = model.parameter("lockdown", rl.steps({0: 1, 40: 0.5}))
    model.infection(S, E, rate=0.9 * lockdown * (1 - caution) * I / (S + E + I + R))
    model.flow(E, I, rate=0.5)
    model.flow(I, R, rate=0.2)
    model.flow(R, S, rate=0.01)
    return model


@pytest.mark.parametrize("stages", [1, 3])
def test_r0_takes_everyone_as_susceptible_and_nobody_as_cautious(stages):
    assert rl.reproduction_number(seirs(stages)) == pytest.approx(4.5)


def test_a_model_can_state_its_disease_free_state():
    model = seirs()
    model.disease_free(S=500, R=500)
    assert rl.reproduction_number(model) == pytest.approx(2.25)


def test_the_effective_number_includes_behaviour_and_schedules():
    model = seirs(stages=2)
    run = rl.simulate(model)
    expected = 4.5 * np.where(run["day"] < 40, 1, 0.5) * (1 - run["caution"]) * run["S"] / 1000
    np.testing.assert_allclose(rl.effective_reproduction_number(model), expected, rtol=1e-9)


def test_a_model_without_infection_or_recovery_has_none():
    model = rl.Model("si")
    S, I = model.compartments("S I")
    model.start(S=1)
    with pytest.raises(rl.RiskloopError, match=r"declares no model\.infection"):
        rl.reproduction_number(model)
    model.infection(S, I, rate=I)
    with pytest.raises(rl.RiskloopError, match="never stop being infected"):
        rl.reproduction_number(model)


def test_hosts_are_not_pooled_between_species_or_strata():
    model = rl.Model("vector-borne")
    region = model.axis("region", ["immune", "naive"])
    S, I, R = model.compartments("S I R", over=region)
    U, V = model.compartments("U V", over=region)
    model.start(S=[200, 1000], R=[800, 0], U=5000)
    model.infection(S, I, rate=0.2 * V / 1000)
    model.infection(U, V, rate=0.2 * I / 1000)
    model.flow(I, R, rate=0.1)
    model.flow(I, model.compartment("D"), rate=0.1)
    model.flow(V, U, rate=0.1)
    assert rl.reproduction_number(model) == pytest.approx(10**0.5)


def through(carrier, stages=1):
    model = rl.Model("indirect", days=20)
    S, (I, R) = model.compartment("S", stages=stages), model.compartments("I R")
    model.start(S=999, I=1)
    model.flow(I, R, rate=0.2)
    model.infection(S, I, rate=0.6 * carrier(model, I) / 1000)
    return model


def reservoir(model, I):
    W = model.compartment("W")
    model.flow(None, W, flux=I / 2)
    model.flow(W, None, rate=0.5)
    return W


def test_a_reservoir_counts_and_infection_reaches_every_stage():
    assert rl.reproduction_number(through(reservoir)) == pytest.approx(3)
    assert rl.reproduction_number(through(lambda _, I: I, stages=2)) == pytest.approx(3)


@pytest.mark.parametrize("carrier", [rl.hold, lambda I: rl.delay(I, 2), lambda I: rl.remember(I, mean=2)])
def test_infection_that_bypasses_compartments_is_refused(carrier):
    with pytest.raises(rl.RiskloopError, match="no next-generation matrix"):
        rl.reproduction_number(through(lambda _, I: carrier(I)))


def test_the_effective_number_takes_removal_as_it_is_that_day():
    model = through(lambda _, I: I)
    model.flow(model["I"], model["R"], flux=rl.minimum(0.1 * model["I"], 2))
    run = rl.simulate(model)
    expected = 0.6 * run["S"] / 1000 / (0.2 + np.minimum(0.1, 2 / run["I"]))
    np.testing.assert_allclose(rl.effective_reproduction_number(model), expected, rtol=1e-9)
