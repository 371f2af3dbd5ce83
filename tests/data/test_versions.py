import pickle

import numpy as np
import pandas as pd
import pytest

from epiarena import EpiarenaError, Panel, Task, backtest, model

NAN = np.nan
ROWS = [  # as_of, date, cases
    ("2024-01-17", "2024-01-06", 10),
    ("2024-01-17", "2024-01-13", 12),
    # Released on the first date forecast from 01-13, so that origin must not see it.
    ("2024-01-20", "2024-01-13", 20),
    ("2024-01-20", "2024-01-20", 25),
    # The week to 01-27 came late.
    ("2024-02-07", "2024-01-06", NAN),
    ("2024-02-07", "2024-01-27", 40),
    ("2024-02-07", "2024-02-03", 50),
]


def versioned(rows=ROWS, **options):
    return Panel.from_frame(pd.DataFrame(rows, columns=["as_of", "date", "cases"]), **options)


@pytest.mark.parametrize(
    ("origin", "seen"),
    [
        ("2024-01-06", [NAN]),
        ("2024-01-13", [10, 12]),
        ("2024-01-20", [10, 20, 25]),
        ("2024-01-27", [10, 20, 25, NAN]),
        ("2024-02-03", [NAN, 20, 25, 40, 50]),
    ],
)
def test_an_origin_sees_the_data_as_they_then_stood(origin, seen):
    history = versioned().select(["all"]).between("2024-01-01").until(origin)
    np.testing.assert_array_equal(history["cases"][0], seen)
    if history.versions:
        assert history.versions.releases[-1] < pd.Timestamp(origin) + pd.Timedelta(days=7)
        assert history.versions.series["cases"].shape[-1] == len(seen)


def test_running_totals_are_differenced_within_each_version():
    panel = versioned(kinds={"cases": "cumulative"})
    assert [panel.until(day)["cases"][0, 1] for day in ("2024-01-13", "2024-01-20")] == [2, 10]


def test_forecasts_use_the_old_version_and_scores_the_newest():
    origins = ["2024-01-13", "2024-01-27"]
    result = backtest(versioned(), {"naive": model("naive")}, Task(["cases"], 1), origins)
    np.testing.assert_allclose(result.quantiles("naive", "cases")[:, 0, 0, 11], [12, 25])
    assert result.observed("cases").ravel().tolist() == [25, 50]


def test_a_change_to_an_old_version_changes_the_hash():
    other = [ROWS[0], ("2024-01-17", "2024-01-13", 13), *ROWS[2:]]
    np.testing.assert_array_equal(versioned(other)["cases"], versioned()["cases"])
    assert versioned(other).fingerprint() != versioned().fingerprint()


def test_two_values_in_one_version_are_refused():
    with pytest.raises(EpiarenaError, match="two rows"):
        versioned([*ROWS, ("2024-01-17", "2024-01-13", 99)])


def test_every_cut_holds_what_the_rows_released_by_then_say():
    rng = np.random.default_rng(0)
    days = pd.date_range("2030-01-01", periods=12)
    keys = ["location", "date", "as_of"]
    rows = pd.MultiIndex.from_product([list("abc"), days, days], names=keys).to_frame(index=False)
    rows = rows.assign(y=rng.choice([0, 1, 2, NAN], len(rows))).sample(frac=0.6, random_state=0)
    history = Panel.from_frame(rows).select(["c", "a"]).until(days[8], window=5).extended(days[9])
    history = pickle.loads(pickle.dumps(history))
    assert list(history.versions.releases) == list(days[:9])
    for release, state in zip(days[:9], history.versions.series["y"], strict=True):
        known = rows[(rows["as_of"] <= release) & (rows["date"] <= days[8])].sort_values("as_of")
        known = known.drop_duplicates(keys[:2], keep="last").set_index(keys[:2])["y"].unstack()
        np.testing.assert_array_equal(state, known.reindex(index=["c", "a"], columns=days[4:10]))
    assert not history.versions.series["y"].value.flags.writeable


def test_whole_releases_are_kept_as_their_changes_alone():
    repeated = [*ROWS, ("2024-01-20", "2024-01-06", 10), ("2024-02-07", "2024-01-13", 20)]
    assert len(versioned(repeated).versions.series["cases"].value) == len(ROWS)
    assert versioned(repeated[::-1]).fingerprint() == versioned().fingerprint()
