"""Many places at once: tracks, messy data, hub tables, pooling and back-tests on versions."""

import importlib.util
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import riskloop as rl
from riskloop.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*Negative values")

WEEKS = pd.date_range("2023-10-07", periods=12, freq="7D")
WEEK = pd.Timedelta(weeks=1)
PLACES = pd.DataFrame({"location": ["06", "NA", "=x/y"], "name": list("abc"), "population": [4e7, 3e6, 1e6]})
HUB_COLUMNS = [
    "reference_date",
    "target",
    "horizon",
    "target_end_date",
    "location",
    "output_type",
    "output_type_id",
    "value",
]


@pytest.fixture(scope="module")
def model():
    return rl.load("report-awareness")


@pytest.fixture(scope="module")
def table():
    generator = np.random.default_rng(0)
    return pd.concat(
        pd.DataFrame(
            {
                "location": code,
                "date": WEEKS,
                "value": generator.poisson(n / 2e4 * 1.1 ** np.arange(12)) + 0.0,
            }
        )
        for code, n in zip(PLACES["location"], PLACES["population"], strict=True)
    ).reset_index(drop=True)


@pytest.fixture(scope="module")
def track(model):
    def tracked(data, settings=None, **keywords):
        usual = {
            "observe": {"reports": "value"},
            "each": "location",
            "places": PLACES,
            "particles": 400,
            "threads": 1,
        }
        return rl.track(model, settings, data=data, **usual | keywords)

    return tracked


@pytest.fixture(scope="module")
def now(track, table):
    return track(table)


def likelihoods(tracks):
    return {place: one.log_likelihood for place, one in tracks.items()}


def changed(table, place, week, value):
    return table.assign(
        value=table["value"].mask((table["location"] == place) & (table["date"] == WEEKS[week]), value)
    )


def test_a_place_depends_on_its_own_rows_and_settings_alone(track, table, now):
    assert list(now) == ["06", "=x/y", "NA"]
    assert likelihoods(track(table.sample(frac=1, random_state=0), threads=3)) == likelihoods(now)
    alone = track(table[table["location"] == "NA"], {"population": 3e6}, places=None)
    assert alone["NA"].log_likelihood == now["NA"].log_likelihood


def test_dates_as_text_and_codes_without_their_zeros_read_alike(track, table, now):
    spelt = table.assign(
        date=table["date"].dt.strftime("%Y-%m-%d"), location=table["location"].replace("06", "6")
    )
    assert likelihoods(track(spelt)) == likelihoods(now)


def test_a_cluster_gives_the_same(track, table, now):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.Client(n_workers=1, threads_per_worker=2, set_as_default=False, **local) as client:
        earlier = track(table[table["date"] < WEEKS[-1]], client=client, threads=None)
        assert likelihoods(earlier.update(table, client=client)) == likelihoods(now)


def test_a_place_that_fails_is_named_and_can_come_back(track, table, now, tmp_path):
    with pytest.warns(rl.RiskloopWarning, match="NA could not be tracked: The table of places has no row"):
        assert list(track(table, places=PLACES[::2])) == ["06", "=x/y"]
    with pytest.warns(rl.RiskloopWarning, match="NA could not be tracked: .*not whole"):
        now.update(changed(table, "NA", 11, 0.5)).save(tmp_path)
    broken = rl.open_track(tmp_path)
    with pytest.warns(rl.RiskloopWarning, match="NA could not be tracked, so there is no forecast"):
        assert set(rl.forecast(broken, days=7).quantiles["location"]) == {"06", "=x/y"}
    assert likelihoods(broken.update(table)) == likelihoods(now)
    with pytest.raises(rl.RiskloopError, match=r"^Model .* has no parameter 'populaton'"):
        track(table, {"populaton": 5})


def test_it_says_what_it_did_with_each_irregular_value(track, table, now):
    messy = table
    for week, value in {3: -50, 5: np.nan, 7: 0, 9: 60_000, 11: np.nan}.items():
        messy = changed(messy, "06", week, value)
    found = track(messy).update(changed(messy, "NA", 10, 400))
    rows = found.irregularities[["location", "date", "kind"]].to_numpy().tolist()
    kinds = {3: "negative", 5: "missing", 7: "outlier", 9: "outlier", 11: "missing"}
    assert rows == [
        *(["06", WEEKS[week], kind] for week, kind in kinds.items()),
        ["NA", WEEKS[10], "revised"],
    ]
    ours, clean = (rl.forecast(one["06"], days=7).draws.median(axis=1) for one in (found, now))
    assert ours.index.equals(clean.index)
    assert ours.item() == pytest.approx(clean.item(), rel=0.3)


def test_a_run_of_outliers_is_a_warning_that_the_filter_has_lost_track(table, now):
    jumped = table[table["date"] >= WEEKS[9]].assign(value=1e6)
    with pytest.warns(rl.RiskloopWarning, match="since 2023-12-09 was taken for an outlier"):
        lost = now["NA"].update(jumped[jumped["location"] == "NA"].set_index("date")["value"])
    with pytest.warns(rl.RiskloopWarning, match="lost track of 'reports' on 2023-12-09"):
        rl.forecast(lost, days=7)


def test_resuming_equals_a_fresh_start_and_does_only_what_is_new(track, table, now):
    earlier = track(changed(table, "NA", 10, 400)[table["date"] < WEEKS[11]])
    for rows in (table, table[table["date"] >= WEEKS[10]]):
        resumed = track(rows, resume=earlier)
        assert likelihoods(resumed) == likelihoods(now)
        assert [one._shared for one in resumed.values()] == [11, 11, 10]
    other = track(table, {"feedback": 0}, resume=earlier)
    assert likelihoods(other) == likelihoods(track(table, {"feedback": 0})) != likelihoods(now)


def test_resuming_tells_what_it_loses(track, table, now):
    others = table[table["location"] != "NA"]
    with pytest.warns(rl.RiskloopWarning, match="NA could not be tracked: The data have no rows"):
        without = track(others, resume=now)
    assert track(table[table["date"] == WEEKS[-1]], resume=without).estimates.equals(now.estimates)
    with pytest.warns(rl.RiskloopWarning, match="earlier track of NA is dropped"):
        assert not track(others, resume=now, places=PLACES[PLACES["location"] != "NA"]).failed
    with pytest.warns(rl.RiskloopWarning, match="starts afresh, without its values from before"):
        track(table[table["date"] > WEEKS[8]], {"feedback": 0}, resume=now)


def test_a_place_whose_rows_stop_is_told(track, table):
    behind = track(table[(table["location"] != "NA") | (table["date"] <= WEEKS[6])])
    odd = behind.irregularities
    assert odd[["location", "date", "kind"]].to_numpy().tolist() == [["NA", d, "missing"] for d in WEEKS[7:]]
    with pytest.warns(rl.RiskloopWarning, match="In NA: The last value is of 2023-11-18"):
        rl.forecast(behind, days=7, draws=20)


def test_rows_without_a_place_and_places_without_a_population_are_told(track, table):
    with (
        pytest.warns(rl.RiskloopWarning, match="without a 'location' are left out"),
        pytest.warns(rl.RiskloopWarning, match="default 'population'"),
    ):
        found = track(table.replace({"location": {"06": ""}}), places=None)
    assert "location" in rl.forecast(found, days=7, draws=20).quantiles


def test_one_place_without_a_population_is_told(model, table):
    counts = table[table["location"] == "NA"].set_index("date")["value"]
    with pytest.warns(rl.RiskloopWarning, match="default 'population' of 10,000,000 is used"):
        rl.track(model, data=counts, observe="reports", particles=400)


@pytest.mark.parametrize("spelling", [str, "datetime64[s]"])
def test_a_code_that_was_read_as_missing_is_refused(track, table, spelling):
    with pytest.raises(rl.RiskloopError, match="Is a code such as NA"):
        track(table.astype({"date": spelling}).replace({"location": {"NA": None}}))


def test_a_week_with_a_wrong_date_is_named(track, table):
    dates = table["date"].mask(table.index == 4, WEEKS[4] + pd.Timedelta(days=1))
    with pytest.warns(rl.RiskloopWarning, match="06 could not.*2023-11-05 comes 8 days after 2023-10-28"):
        track(table.assign(date=dates))


def test_the_command_says_that_a_place_is_not_in_the_table(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.to_csv("data.csv", index=False)
    PLACES[1:].to_csv("places.csv", index=False)
    flags = "--data data.csv --observe reports=value --each location --places places.csv --particles 400"
    main(["track", "report-awareness", *flags.split()])
    assert "06 could not be tracked: The table of places has no row" in capsys.readouterr().err


def test_the_table_is_a_hub_submission_though_a_place_is_late(track, table):
    ahead = rl.forecast(track(table.drop(index=[10, 11])), days=28, reference_date=WEEKS[-1] + WEEK)
    rows = ahead.hub_table(target="wk inc flu hosp", samples=100)
    assert list(rows) == HUB_COLUMNS
    assert (rows["target_end_date"] == rows["reference_date"] + rows["horizon"] * WEEK).all()
    assert rows.groupby(["location", "horizon"]).size().to_dict() == {
        (place, horizon): 123 for place in PLACES["location"] for horizon in range(4)
    }
    assert (rows["value"] % 1 == 0).all()
    paths = rows[rows["output_type"] == "sample"].groupby("output_type_id")
    assert (paths["location"].nunique() == 1).all()
    assert (paths["horizon"].nunique() == 4).all()
    quantiles = ahead.quantiles["value"].to_numpy().reshape(-1, 23)
    assert quantiles[:, 1] == pytest.approx(ahead.draws.quantile(0.025, axis=1), abs=0.5)
    with pytest.raises(rl.RiskloopError, match=r"ends on 2023-12-25\. One ends on 2023-12-23"):
        rl.forecast(ahead.fit, days=28, reference_date="2023-12-25")


def test_parquet_has_the_types_of_the_hubverse(now, tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    for samples, kind in ((0, "double"), (5, "string")):
        rl.forecast(now, days=14).save(tmp_path / "f.parquet", samples=samples)
        types = ["date32[day]", "string", "int32", "date32[day]", "string", "string", kind, "double"]
        assert [str(field.type) for field in parquet.read_schema(tmp_path / "f.parquet")] == types


def test_horizons_agree_with_the_dates_when_series_end_on_different_days(model, table):
    weekly = table[table["location"] == "NA"].set_index("date")["value"]
    daily = pd.Series(500.0, pd.date_range(WEEKS[0] - 6 * WEEK / 7, WEEKS[-1] + 3 * WEEK / 7))
    given = {"data": {"reports": weekly, "cases": daily}, "observe": ["reports", "cases"], "particles": 400}
    rows = rl.forecast(rl.track(model, {"population": 4e7}, **given), days=14).quantiles
    assert set(rows["reference_date"]) == {WEEKS[-1]}
    days = (rows["target_end_date"] - rows["reference_date"]).dt.days
    assert (days == rows["horizon"] * rows["target"].map({"reports": 7, "cases": 1})).all()


def test_a_what_if_is_done_for_each_place(now):
    averted = rl.forecast(now, {"transmission.factor": 0.8}, days=14, draws=100).averted
    assert (averted.xs("reports, total ahead", level="quantity")["lower"] > 0).tolist() == [True] * 3


def test_a_pool_is_the_mixture_of_its_members(track, table, now):
    members = [
        rl.forecast(one, days=14)
        for one in (
            now,
            track(
                table.assign(value=table["value"] * 100),
                places=PLACES.assign(population=PLACES["population"] * 100),
            ),
        )
    ]
    pooled = rl.pool(members, weights=[3, 1]).draws
    large = pooled.gt(10 * members[0].draws.median(axis=1), axis=0)
    assert large.mean(axis=1).to_numpy() == pytest.approx(0.25, abs=0.015)
    assert large.iloc[:, :100].mean(axis=1).to_numpy() == pytest.approx(0.25, abs=0.04)
    with pytest.raises(rl.RiskloopError, match="on the same dates"):
        rl.pool([members[0], rl.forecast(now, days=21)])
    with pytest.raises(rl.RiskloopError, match="for each of the 2 forecasts"):
        rl.pool(members, weights=[1])


def test_a_place_that_a_member_lacks_is_pooled_from_the_others(track, table, now):
    whole, part = (rl.forecast(one, days=14) for one in (now, track(table[table["location"] != "NA"])))
    with pytest.warns(rl.RiskloopWarning, match="Not all of the forecasts have NA"):
        mixture = rl.pool([part, whole])
    pooled = mixture.draws
    assert list(mixture.fit) == list(now)
    pd.testing.assert_frame_equal(
        pooled.loc["NA"].dropna(axis=1), whole.draws.loc["NA"], check_column_type=False
    )
    assert pooled.loc["06"].count(axis=1).tolist() == [2000, 2000]


@pytest.fixture(scope="module")
def versions(table):
    """Each week is first reported at 70%, and in full a week later."""
    first = table.assign(as_of=table["date"], value=table["value"] * 7 // 10)
    return pd.concat([first, table.assign(as_of=table["date"] + WEEK)], ignore_index=True)


def test_a_back_test_sees_the_data_as_they_stood(track, table, now, versions):
    test = rl.backtest(now, days=14, origins=WEEKS[[6, 8]], versions=versions)
    stood = versions[versions["as_of"] <= WEEKS[8]].drop_duplicates(["location", "date"], keep="last")
    rows = rl.forecast(track(stood), days=14).quantiles
    scores = test.scores[test.scores["origin"] == WEEKS[8]]
    assert scores["median"].tolist() == rows["value"][rows["output_type_id"] == 0.5].tolist()
    assert (
        scores["observed"].tolist()
        == table.set_index(["location", "date"])["value"][
            list(zip(scores["location"], scores["date"], strict=True))
        ].tolist()
    )
    levels, errors = (
        rows["output_type_id"],
        np.log1p(np.repeat(scores["observed"].values, 23)) - np.log1p(rows["value"]),
    )
    losses = 2 * np.maximum(levels * errors, (levels - 1) * errors).to_numpy().reshape(-1, 23).mean(axis=1)
    assert scores["log_wis"].to_numpy() == pytest.approx(losses)
    assert test.calibration[0.5].tolist() == test.by("horizon")["coverage_50"].tolist()
    assert test.by("location", "horizon").shape[0] == 6


def test_the_weekly_commands(table, versions, now, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PLACES.to_csv("locations.csv", index=False)
    versions.to_csv("versions.csv", index=False)
    line = (
        "track report-awareness --data admissions.csv --observe reports=value --particles 400 --out this-week"
    )
    for rows in (table[table["date"] < WEEKS[-1]], table):
        rows.to_csv("admissions.csv", index=False)
        assert main(f"{line} --each location --places locations.csv".split()) == 0
    assert ["06", "2023-12-23", "12", "1"] in [
        row.split()[:4] for row in capsys.readouterr().out.splitlines()
    ]
    assert likelihoods(rl.open_track("this-week")) == likelihoods(now)
    assert (
        main(["forecast", "this-week", "this-week", "--out", "f.csv", "--plot", "f.png", "--target", "flu"])
        == 0
    )
    written = pd.read_csv("f.csv", dtype=str, keep_default_na=False)
    assert set(written["location"]) == {"06", "NA", "'=x/y"}
    assert set(written["target"]) == {"flu"}
    testing = (
        "forecast this-week --backtest --days 7 --origins 1 --versions versions.csv --plot b.png --out b.csv"
    )
    assert main(testing.split()) == 0
    assert len(pd.read_csv("b.csv")) == 3


def test_no_forecast_of_the_benchmark_sees_anything_after_its_origin(model, versions, tmp_path):
    spec = importlib.util.spec_from_file_location("hubs", Path(__file__).parents[2] / "benchmarks/hubs.py")
    hubs = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(hubs)
    PLACES.to_csv(tmp_path / "locations.csv", index=False)
    rows = versions.assign(origin_date=versions["as_of"].clip(lower=WEEKS[5])).drop(columns="as_of")
    rows = rows[rows["origin_date"].isin(WEEKS[[5, 8, 9]])].drop_duplicates(
        ["location", "date", "origin_date"], keep="last"
    )

    def forecasts(factor):
        value = rows["value"].mask(rows["origin_date"] == WEEKS[9], rows["value"] * factor)
        rows.assign(value=value).to_csv(tmp_path / "truth_as_of.csv", index=False)
        with warnings.catch_warnings(action="ignore"):
            return hubs.forecasts(tmp_path, model=model, particles=200, threads=1).set_index("reference_date")

    usual, other = forecasts(1), forecasts(2)
    assert usual.groupby("reference_date")["horizon"].unique().map(list).to_dict() == {
        origin: [1, 2, 3, 4] for origin in WEEKS[5:10]
    }
    pd.testing.assert_frame_equal(usual.loc[: WEEKS[8]], other.loc[: WEEKS[8]])
    assert other.loc[WEEKS[9], "value"].sum() > 1.2 * usual.loc[WEEKS[9], "value"].sum()
