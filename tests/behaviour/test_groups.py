import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import riskloop as rl

SIZES = [10, 30, 5, 40, 15]


@pytest.mark.parametrize("shape", rl.SHAPES)
def test_a_trait_has_the_asked_mean_and_variance_and_follows_its_scores(model, course, shape):
    level = model.axis("level", range(5))
    scores, sizes = (rl.array(values, over=level) for values in (rl.SHAPES[shape], SIZES))
    trait = course(rl.heterogeneous(scores, mean=0.6, variance=0.04, weights=sizes), days=1)[0]
    assert np.average(trait, weights=SIZES) == pytest.approx(0.6)
    assert np.average((trait - 0.6) ** 2, weights=SIZES) == pytest.approx(0.04)
    assert np.corrcoef(trait, rl.SHAPES[shape])[0, 1] == pytest.approx(1)


def test_a_trait_is_the_mean_if_all_who_count_share_a_score(model, course):
    level = model.axis("level", range(3))
    scores, sizes = (rl.array(values, over=level) for values in ([0.1, 0.1, 7], [1, 2, 0]))
    assert course(rl.heterogeneous(scores, mean=2, variance=1, weights=sizes)) == pytest.approx(2)


def test_scores_need_an_axis():
    with pytest.raises(rl.RiskloopError, match="Scores must run over an axis"):
        rl.heterogeneous(3, mean=1, variance=1)


@pytest.fixture(scope="module")
def doses():
    model = rl.Model("doses", days=1)
    model.state("unused")
    group = model.axis("group", range(4))
    eligible, priority = (model.parameter(name, 0, over=group) for name in ("eligible", "priority"))
    model.output("reached", rl.allocate(model.parameter("supply", 0), eligible, priority=priority))
    return lambda **settings: rl.simulate(model, settings).reached.values[0]


def test_the_first_in_line_are_served_and_equals_share(doses):
    reached = doses(supply=60, eligible=[100, 20, 60, 40], priority=[0, 1, 1, 2])
    assert reached == pytest.approx([0, 0.25, 0.25, 1])


def four(most):
    return st.lists(st.integers(0, most), min_size=4, max_size=4).map(np.array)


@given(supply=st.integers(0, 300), eligible=four(100), priority=four(2))
def test_no_dose_is_wasted_or_given_out_of_turn(doses, supply, eligible, priority):
    reached = doses(supply=supply, eligible=eligible, priority=priority)
    assert ((reached >= 0) & (reached <= 1)).all()
    assert reached @ eligible == pytest.approx(min(supply, eligible.sum()))
    served, waiting = priority[reached * eligible > 0], priority[(reached < 1) & (eligible > 0)]
    assert served.min(initial=2) >= waiting.max(initial=0)


def test_a_supply_by_region_stays_in_its_region(model, course):
    region, age = model.axis("region", ["north", "south"]), model.axis("age", ["young", "old"])
    eligible, supply = rl.array([[10, 20], [30, 40]], over=(region, age)), rl.array([25, 10], over=region)
    reached = course(rl.allocate(supply, eligible, priority=rl.array([0, 1], over=age)))[0]
    assert reached == pytest.approx(np.array([[0.5, 1], [0, 0.25]]))
    with pytest.raises(rl.RiskloopError, match="region, which the eligible do not"):
        rl.allocate(supply, eligible.sum(region))


def test_each_layer_of_contacts_takes_its_own_factor(model, course):
    place, age = model.axis("place", ["home", "work"]), model.axis("age", ["young", "old"])
    matrices, x = np.array([[[2, 6], [2, 4]], [[1, 0], [3, 9]]]), np.array([0.1, 0.3])
    contacts, ill = rl.array(matrices, over=(place, age, age.contact)), rl.array(x, over=age)
    found = course(rl.layered(contacts, ill, layer=place, factors={"work": model.time / 40, "home": 1}))
    assert found[10] == pytest.approx(matrices[0] @ x + 0.25 * matrices[1] @ x)
    assert course(rl.layered(contacts, ill, layer=place))[0] == pytest.approx(matrices.sum(0) @ x)
    with pytest.raises(rl.RiskloopError, match="no value for place work"):
        rl.layered(contacts, ill, layer=place, factors={"home": 1})
    with pytest.raises(rl.RiskloopError, match="not over 'place'"):
        rl.layered(contacts.sum(place), ill, layer=place)
