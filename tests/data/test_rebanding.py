import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from riskloop.data.rebanding import reband
from riskloop.errors import RiskloopError, RiskloopWarning

pytestmark = pytest.mark.filterwarnings("error::riskloop.errors.RiskloopWarning")
PEOPLE = pd.Series({"0-9": 100, "10-19": 300, "20-49": 400, "50+": 200})


def test_counts_add_up_in_the_order_asked():
    assert list(reband(PEOPLE, ["20+", "[0,20)"]).items()) == [("20+", 600), ("0-19", 400)]


def test_counts_split_by_population_or_evenly():
    assert list(reband({"0-19": 8, "20+": 6}, PEOPLE.index, population=PEOPLE)) == [2, 6, 4, 2]
    with pytest.warns(RiskloopWarning, match="10-19 were split evenly"):
        assert_allclose(reband(PEOPLE, [0, 18]), [340, 660])
    with pytest.raises(RiskloopError, match="finer bands"):
        reband(PEOPLE, [0, 60])


def test_those_left_out_are_named():
    with pytest.warns(RiskloopWarning, match=r"leave out ages 0-9 \(100 of 1,000\)"):
        assert list(reband(PEOPLE, [10, 50])) == [700, 200]


def test_rates_are_means_over_people():
    rates = {"0-9": 0.1, "10-19": 0.5, "20+": 0.9}
    assert_allclose(reband(rates, [0, 20, 50, 80], population=PEOPLE, rates=True), [0.4, 0.9, 0.9, 0.9])
    with pytest.raises(RiskloopError, match="Give a population"):
        reband(rates, [0, 20], rates=True)
    with pytest.raises(RiskloopError, match="nothing about ages 0-19"):
        reband({"20+": 0.9}, [0, 50], population=PEOPLE, rates=True)


def test_matrix_keeps_total_contacts_and_reciprocity():
    totals = np.array([[4, 1, 2, 1], [1, 9, 3, 2], [2, 3, 8, 4], [1, 2, 4, 6]]) * 100
    fine = pd.DataFrame(totals / PEOPLE.to_numpy()[:, None], PEOPLE.index, PEOPLE.index)
    coarse = reband(fine.iloc[::-1], [0, 20], population=PEOPLE)
    assert_allclose(coarse, [[1500 / 400, 800 / 400], [800 / 600, 2200 / 600]])
    again = reband(coarse, PEOPLE.index, population=PEOPLE).mul(PEOPLE, axis=0)
    assert_allclose(again, again.T)
    assert again.sum().sum() == pytest.approx(totals.sum())


def test_doses_over_time():
    doses = pd.DataFrame({"10-49": [7, np.nan], "50+": [5, 6]}, pd.date_range("2021-01-01", periods=2))
    with pytest.warns(RiskloopWarning, match="no counts for ages 0-9"):
        assert_allclose(reband(doses, [0, 20, 50], population=PEOPLE), [[3, 4, 5], [np.nan, np.nan, 6]])


def test_answers_keep_their_columns():
    answers = pd.DataFrame([[1, 2], [3, 4]], ["0-19", "20+"], [1, 2])
    assert reband(answers, [0]).to_dict("list") == {1: [4], 2: [6]}
