import numpy as np
import pandas as pd
import pytest
from scipy import stats

from epiarena import EpiarenaError, Panel
from epiarena.questions.channel import Channel


def table(freq="W-SAT", start="2010-01-01", end="2019-12-10"):
    dates = pd.date_range(start, end, freq=freq)
    rng = np.random.default_rng(0)
    season = 40 * np.exp(np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365))
    return pd.DataFrame({name: rng.poisson(season) for name in "ab"}, dates, dtype=float)


def panel_of(wide, kind="new"):
    long = wide.rename_axis(index="date", columns="location").melt(ignore_index=False)
    frame = long.rename(columns={"value": "cases"}).reset_index()
    return Panel.from_frame(frame, kinds={"cases": kind})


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
    found = Channel.parse(f"channel:{method}:years={years}:window={window}").limits(
        history, "cases", 4
    )
    for row, name in enumerate("ab"):
        for at, date in enumerate(history.future_dates(4)):
            past = past_values(wide[name], date, years, window, freq == "MS")
            assert found[:, row, at] == pytest.approx(lines_by_pandas(past, method))


def test_week_53_is_set_against_the_turn_of_earlier_years():
    wide = table("W-SUN", end="2015-12-27")
    history = panel_of(wide)
    assert history.future_dates(1)[0].isocalendar().week == 53
    same = ["2015-01-04", "2014-01-05", "2013-01-06", "2012-01-01", "2011-01-02"]
    assert Channel().limits(history, "cases", 1)[1, 0, 0] == pytest.approx(wide.a[same].mean())


@pytest.mark.parametrize("text", ["channel", "channel:geometric:window=3:without=epidemics"])
def test_no_later_date_moves_it(text):
    wide, origin = table(), "2016-06-04"
    changed = wide.copy()
    changed.loc["2016-06-05":] *= 50
    cut = Channel.parse(text).limits(panel_of(wide[:origin]), "cases", 60)
    later = Channel.parse(text).limits(panel_of(changed).until(origin), "cases", 60)
    assert np.isfinite(cut).all()
    np.testing.assert_array_equal(later, cut)


def test_an_epidemic_year_is_left_out_by_name_or_by_size():
    wide = table()
    wide.loc["2017", "a"] *= 5
    history = panel_of(wide)
    plain, named, found = (
        Channel.parse(text).threshold(history, "cases", 2)
        for text in ("channel", "channel:without=2017", "channel:without=epidemics")
    )
    past = past_values(wide.a[wide.index.year != 2017], history.future_dates(1)[0], 5, 0, False)
    assert named[0, 0] == pytest.approx(lines_by_pandas(past, "mean")[2])
    assert (named[0] < plain[0] / 2).all()
    np.testing.assert_array_equal(found, [named[0], plain[1]])


@pytest.mark.parametrize("method", ["mean", "quartiles", "geometric"])
def test_a_rates_unit_does_not_matter_and_zeros_give_zero(method):
    wide = table().assign(b=0.0)
    small, large = (
        Channel(method).limits(panel_of(wide * unit, "rate"), "cases", 3) for unit in (1e-4, 0.1)
    )
    assert 1000 * small == pytest.approx(large)
    assert (large[:, 0] > 0).all()
    assert (large[:, 1] == 0).all()


def test_a_young_place_has_no_lines_and_young_data_are_refused():
    wide = table()
    wide.loc[:"2017-06", "b"] = np.nan
    history = panel_of(wide)
    Channel().check(history, "cases", 4)
    assert np.isnan(Channel().threshold(history, "cases", 4)).all(axis=1).tolist() == [False, True]
    with pytest.raises(EpiarenaError, match=r"needs 3 past years.*no place has more than 1 "):
        Channel().check(panel_of(wide["2018-06":]), "cases", 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("channel:quartile", "Did you mean 'quartiles'"),
        ("channel:year=4", "Did you mean 'years'"),
        ("channel:years=1", "3 years or more"),
        ("channel:window=-1", "whole number"),
        ("channel:without=19", "whole year"),
        ("channel:window=30", "covers the whole year"),
    ],
)
def test_a_bad_variant_is_refused(text, message):
    with pytest.raises(EpiarenaError, match=message):
        Channel.parse(text).check(panel_of(table()), "cases", 4)
