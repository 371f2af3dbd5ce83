import numpy as np
import pandas as pd
import pytest
from scipy import stats

from epiarena import EpiarenaError, Panel
from epiarena.questions.base import Known
from epiarena.questions.channel import Channel, channel_table
from epiarena.questions.registry import question_for
from epiarena.questions.sheets import Sheet


def table(freq="W-SAT", start="2010-01-01", end="2019-12-10"):
    dates = pd.date_range(start, end, freq=freq)
    rng = np.random.default_rng(0)
    season = 40 * np.exp(np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365))
    return pd.DataFrame({name: rng.poisson(season) for name in "ab"}, dates, dtype=float)


def panel_of(wide, kind="new"):
    long = wide.rename_axis(index="date", columns="location").melt(ignore_index=False)
    frame = long.rename(columns={"value": "cases"}).reset_index()
    return Panel.from_frame(frame, kinds={"cases": kind})


def ahead(channel, history, horizon):
    return channel.lines(history, "cases", history.future_dates(horizon))


def past_values(series, date, years, window, monthly):
    """A list for each of the latest years that have a report."""
    found = []
    for back in range(1, 12):
        centre = date - pd.DateOffset(years=back)
        if monthly:
            wanted = [centre + pd.DateOffset(months=n) for n in range(-window, window + 1)]
        else:
            near = pd.date_range(centre - pd.Timedelta(days=3), periods=7)
            centre = near[near.day_of_week == date.day_of_week][0]
            wanted = [centre + pd.Timedelta(weeks=n) for n in range(-window, window + 1)]
        found.append(series.reindex(wanted).dropna().tolist())
    return [own for own in found if own][:years]


def lines_by_pandas(years, method):
    values = pd.Series([value for year in years for value in year])
    if method == "quartiles":
        return np.percentile(values, [25, 50, 75])
    if method == "mean":
        return np.maximum(values.mean() + values.std() * np.array([-2, 0, 2]), 0)
    logs = np.log(values + 1)
    low, high = stats.t.interval(0.95, len(years) - 1, logs.mean(), logs.std() / len(years) ** 0.5)
    return np.exp([low, logs.mean(), high]) - 1


@pytest.mark.parametrize("freq", ["D", "W-SAT", "MS"])
@pytest.mark.parametrize(
    ("method", "years", "window"), [("mean", 5, 0), ("quartiles", 4, 1), ("geometric", 3, 2)]
)
def test_the_lines_are_those_of_pandas_with_gaps(freq, method, years, window):
    wide = table(freq)
    wide.loc["2018-10":"2019-04", "b"] = np.nan
    history = panel_of(wide)
    found = ahead(Channel.parse(f"{method}:years={years}:window={window}"), history, 4)
    for row, name in enumerate("ab"):
        for at, date in enumerate(history.future_dates(4)):
            past = past_values(wide[name], date, years, window, freq == "MS")
            assert found[:, row, at] == pytest.approx(lines_by_pandas(past, method))


def test_week_53_is_set_against_the_turn_of_earlier_years():
    wide = table("W-SUN", end="2015-12-27")
    history = panel_of(wide)
    assert history.future_dates(1)[0].isocalendar().week == 53
    same = ["2015-01-04", "2014-01-05", "2013-01-06", "2012-01-01", "2011-01-02"]
    assert ahead(Channel(), history, 1)[1, 0, 0] == pytest.approx(wide.a[same].mean())


@pytest.mark.parametrize("text", ["", "geometric:window=3:without=epidemics"])
def test_no_later_date_moves_it(text):
    wide, origin = table(), "2016-06-04"
    changed = wide.copy()
    changed.loc["2016-06-05":] *= 50
    cut = ahead(Channel.parse(text), panel_of(wide[:origin]), 60)
    later = ahead(Channel.parse(text), panel_of(changed).until(origin), 60)
    assert np.isfinite(cut).all()
    np.testing.assert_array_equal(later, cut)


def test_an_epidemic_year_is_left_out_by_name_or_by_size():
    wide = table()
    wide.loc["2017", "a"] *= 5
    history = panel_of(wide)
    plain, named, found = (
        ahead(Channel.parse(text), history, 2)[2]
        for text in ("", "without=2017", "without=epidemics")
    )
    past = past_values(wide.a[wide.index.year != 2017], history.future_dates(1)[0], 5, 0, False)
    assert named[0, 0] == pytest.approx(lines_by_pandas(past, "mean")[2])
    assert (named[0] < plain[0] / 2).all()
    np.testing.assert_array_equal(found, [named[0], plain[1]])


@pytest.mark.parametrize("method", ["mean", "quartiles", "geometric"])
def test_a_rates_unit_does_not_matter_and_zeros_give_zero(method):
    wide = table().assign(b=0.0)
    small, large = (
        ahead(Channel(method), panel_of(wide * unit, "rate"), 3) for unit in (1e-4, 0.1)
    )
    assert 1000 * small == pytest.approx(large)
    assert (large[:, 0] > 0).all()
    assert (large[:, 1] == 0).all()


def test_a_young_place_has_no_lines_and_young_data_are_refused():
    wide = table()
    wide.loc[:"2017-06", "b"] = np.nan
    history = panel_of(wide)
    Channel().check(history, "cases", 4)
    assert np.isnan(ahead(Channel(), history, 4)[2]).all(axis=1).tolist() == [False, True]
    with pytest.raises(EpiarenaError, match=r"needs 3 past years.*no place has more than 1 "):
        Channel().check(panel_of(wide["2018-06":]), "cases", 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("quartile", "Did you mean 'quartiles'"),
        ("year=4", "Did you mean 'years'"),
        ("years=1", "3 years or more"),
        ("window=-1", "whole number"),
        ("without=19", "whole year"),
        ("window=30", "covers the whole year"),
    ],
)
def test_a_bad_variant_is_refused(text, message):
    with pytest.raises(EpiarenaError, match=message):
        Channel.parse(text).check(panel_of(table()), "cases", 4)


def test_the_chances_are_the_shares_of_paths_and_a_young_place_is_named():
    wide = pd.DataFrame({"a": 0.0, "b": np.nan}, pd.date_range("2015", "2019-12", freq="MS"))
    wide["a"] = 10.0 * (wide.index.year - 2014)  # quartiles of 20, 30 and 40
    wide.loc["2019", "b"] = 5.0
    known = Known(panel_of(wide), "cases", 2)
    paths = np.tile([[20.0, 5, 31, 40, 0], [0, 21, 0, 0, 41]], (2, 1, 1))
    (zones,) = question_for("channel:quartiles").pose(known)
    above, _ = question_for("above=channel:quartiles").pose(known)
    assert zones.outcomes == ("success", "safety", "alert", "epidemic")
    np.testing.assert_allclose(
        zones.answer(known.past, paths), [[0.2, 0.2, 0.4, 0.2], [np.nan] * 4]
    )
    np.testing.assert_allclose(above.answer(known.past, paths), [[0.2], [np.nan]])
    assert above.note == zones.note
    assert above.note.endswith("Under 3 past years, so no answer: b.")


def test_the_table_has_the_lines_of_the_dates_forecast():
    wide = table("MS")
    known = Known(panel_of(wide), "cases", 2)
    sheets = [
        Sheet(own.question, "", "cases", known.origin, own.form, (), {}, np.empty(0), {}, own.lines)
        for text in ("above=50", "channel", "above=channel")
        for own in question_for(text).pose(known)
    ]
    found = channel_table(sheets, known.history, 2)
    assert found["question"].tolist() == ["channel"] * 4 + ["above=channel"] * 4
    rows = found[(found["location"] == "b") & (found["date"] == pd.Timestamp("2020-02-01"))]
    februaries = wide.b[wide.index.month == 2][-5:]
    assert rows["middle"].iloc[0] == pytest.approx(februaries.mean())
    assert rows["limit"].tolist() == pytest.approx([februaries.mean() + 2 * februaries.std()] * 2)
