"""The endemic channel: what past years make usual for each place and time of year."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from epiarena.data.calendar import DAILY, MONTHLY, Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError, check_among
from epiarena.questions.above import Above
from epiarena.questions.base import Known, Posed, Question, unanswered_note
from epiarena.questions.sheets import Sheet

ZONES = ("success", "safety", "alert", "epidemic")
LINES = ("lower", "middle", "limit")
METHODS = {
    "mean": "the mean plus two standard deviations",
    "quartiles": "the third quartile",
    "geometric": "the upper 95% limit of the geometric mean",
}


@dataclass(frozen=True)
class ChannelSettings:
    # Two years give a standard deviation, but not one to raise an alarm on.
    fewest_years: int = 3
    # An epidemic year has more than this many times the cases of the place's median year.
    epidemic_ratio: float = 2.0
    # A year with less than this share of its dates reported is not judged.
    judged_share: float = 0.75


SETTINGS = ChannelSettings()


@dataclass(frozen=True)
class Channel:
    """One way to draw it."""

    method: str = "mean"
    years: int = 5
    """The latest years that have a report for the time of year."""
    window: int = 0
    """The weeks, or months, on either side of the date that count too."""
    without: tuple[int, ...] = ()
    """Calendar years to leave out."""
    without_epidemics: bool = False

    @classmethod
    def parse(cls, text: str) -> "Channel":
        """From text such as "quartiles:years=7:window=1:without=2019"."""
        channel = cls()
        for option in filter(None, text.split(":")):
            key, equals, value = (part.strip() for part in option.partition("="))
            if not equals:
                check_among(key, METHODS, "Unknown method")
                channel = replace(channel, method=key)
                continue
            check_among(key, ("years", "window", "without"), "Unknown option")
            if (key, value) == ("without", "epidemics"):
                channel = replace(channel, without_epidemics=True)
            elif key == "without":
                year = _whole(value, 1000, "Give without=epidemics or a whole year")
                channel = replace(channel, without=(*channel.without, year))
            elif key == "years":
                fewest = SETTINGS.fewest_years
                years = _whole(value, fewest, f"Give {fewest} years or more")
                channel = replace(channel, years=years)
            else:
                window = _whole(value, 0, "Give the window as a whole number")
                channel = replace(channel, window=window)
        return channel

    def describe(self, calendar: Calendar) -> str:
        """The upper limit, in words."""
        unit = "month" if calendar == MONTHLY else "week"
        text = (
            f"{METHODS[self.method]} of the same {calendar.unit} in up to {self.years} past years"
        )
        if self.window:
            text += f", with {self.window} {unit}{'s' * (self.window > 1)} on either side"
        left_out = [*map(str, self.without), *["epidemic years"] * self.without_epidemics]
        return f"{text}, leaving out {' and '.join(left_out)}" if left_out else text

    def lines(self, history: Panel, target: str, dates: pd.DatetimeIndex) -> Array:
        """The lower, middle and upper line, by location and date. NaN with too few past years."""
        usual, year = self._usual(history, target), history.calendar.year
        # A year of dates at a time, to spare memory.
        parts = (dates[at : at + year] for at in range(0, len(dates), year))
        found = [self._drawn(history, target, self._past(history, usual, own)) for own in parts]
        return np.concatenate(found, axis=-1)

    def _drawn(self, history: Panel, target: str, past: Array) -> Array:
        years = _reported_years(past)
        enough = years >= SETTINGS.fewest_years
        lines = np.full((3, *enough.shape), np.nan)
        if not enough.any():
            return lines
        values = past[enough].reshape(enough.sum(), -1)
        if self.method == "quartiles":
            lines[:, enough] = _quartiles(values)
        elif self.method == "mean":
            lines[:, enough] = _band(values, 2.0)
        else:
            # Bortman's interval. Neighbouring weeks are alike, so only years count as evidence.
            reach = stdtrit(years[enough] - 1, 0.975) / np.sqrt(years[enough])
            case = _one_case(history, target)[np.nonzero(enough)[0]]
            lines[:, enough] = case * np.expm1(_band(np.log1p(values / case[:, None]), reach))
        # Rounding keeps a value that is the same every year from passing its own limit.
        return np.clip(lines.round(12), 0.0, history.upper_bound(target))

    def check(self, history: Panel, target: str, horizon: int) -> None:
        """Refuse data in which no place has enough past years."""
        usual = self._usual(history, target)
        years = _reported_years(self._past(history, usual, history.future_dates(horizon)))
        if (most := years.min(axis=1).max()) < SETTINGS.fewest_years:
            left = " that are not left out" * bool(self.without or self.without_epidemics)
            raise EpiarenaError(
                f"An endemic channel needs {SETTINGS.fewest_years} past years, and by "
                f"{history.dates[-1]:%Y-%m-%d} no place has more than {most}{left} for {target}. "
                "Give a longer history, or a limit of your own with --ask above=NUMBER."
            )

    def _past(self, history: Panel, usual: Array, dates: pd.DatetimeIndex) -> Array:
        """By location, date, years back and place in the window; NaN where not used."""
        calendar = history.calendar
        if 2 * self.window * calendar.stride >= calendar.year:
            raise EpiarenaError(
                f"The channel's window of {self.window} on either side covers the whole year. "
                "Give a smaller one, such as window=1."
            )
        back = range(1, dates[-1].year - history.dates[0].year + 2)
        steps = np.column_stack([_steps_back(calendar, dates, years) for years in back])
        around = calendar.stride * np.arange(-self.window, self.window + 1)
        at = (history.positions(dates)[:, None] - steps)[..., None] + around
        known = (at >= 0) & (at < len(history))
        past = np.where(known, usual[:, np.where(known, at, 0)], np.nan)
        rank = np.cumsum(~np.isnan(past).all(axis=-1), axis=-1)
        return np.where(rank[..., None] <= self.years, past, np.nan)

    def _usual(self, history: Panel, target: str) -> Array:
        """The series without the years that are left out."""
        values, years = history.counts(target), history.dates.year.to_numpy()
        left_out = np.isin(years, self.without)
        if self.without_epidemics:
            by_year = pd.DataFrame(values.T).groupby(years)
            judged = by_year.count() >= SETTINGS.judged_share * history.calendar.year
            means = by_year.mean().where(judged)
            epidemic = means > SETTINGS.epidemic_ratio * means.median()
            left_out = left_out | epidemic.loc[years].to_numpy().T
        return np.where(left_out, np.nan, values)


@dataclass(frozen=True)
class AboveChannel(Question):
    """Will the upper line be passed on any date forecast?"""

    name: str
    channel: Channel

    def pose(self, known: Known) -> tuple[Posed, ...]:
        self.channel.check(known.history, known.target, known.horizon)
        lines = self.channel.lines(
            known.history, known.target, known.history.dates.append(known.dates)
        )
        passed, first = Above(self.name, lambda _: lines[-1]).pose(known)
        return replace(passed, note=_note(self.channel, known, lines)), first


@dataclass(frozen=True)
class Zone(Question):
    """Which is the highest zone that any date forecast reaches? A line itself counts as below."""

    name: str
    channel: Channel

    def pose(self, known: Known) -> tuple[Posed, ...]:
        history = known.history
        self.channel.check(history, known.target, known.horizon)
        dates = history.dates[-history.calendar.year :].append(known.dates)
        lines = self.channel.lines(history, known.target, dates)
        ahead = lines[..., -known.horizon :, None]

        def highest(_: Array, paths: Array) -> Array:
            passed = sum((paths > line).any(axis=1).astype(int) for line in ahead)
            return np.where(np.isnan(ahead[0]).any(axis=1), np.nan, passed)

        drawn, note = dict(zip(LINES, lines, strict=True)), _note(self.channel, known, lines)
        return (Posed(self.name, "category", highest, ZONES, lines=drawn, note=note),)


def channel_table(sheets: Iterable[Sheet], truth: Panel, horizon: int) -> pd.DataFrame:
    """The table of channel.csv: the lines on the dates forecast from the last origin."""
    tables = []
    for sheet in sheets:
        if sheet.lines and sheet.question.removeprefix("above=").split(":")[0] == "channel":
            dates = truth.calendar.shift(sheet.origin, np.arange(1, horizon + 1))
            rows = pd.MultiIndex.from_product([truth.locations, dates], names=["location", "date"])
            lines = {name: own[:, -horizon:].ravel() for name, own in sheet.lines.items()}
            about = {"target": sheet.target, "origin": sheet.origin, "question": sheet.question}
            tables.append(pd.DataFrame(about | lines, rows).dropna().reset_index())
    whole = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return whole.reindex(columns=["location", "target", "origin", "question", "date", *LINES])


def _note(channel: Channel, known: Known, lines: Array) -> str:
    young = np.isnan(lines[-1, :, -known.horizon :].sum(axis=1))
    reason = f"Under {SETTINGS.fewest_years} past years"
    threshold = f"The outbreak threshold is {channel.describe(known.history.calendar)}."
    return threshold + unanswered_note(known, young, reason)


def _whole(text: str, least: int, remedy: str) -> int:
    if not text.isdecimal() or int(text) < least:
        raise EpiarenaError(f"{remedy}, not '{text}'.")
    return int(text)


def _steps_back(calendar: Calendar, dates: pd.DatetimeIndex, years: int) -> Array:
    """To the same month, or to the nearest same weekday, which gives week 53 a past too."""
    earlier = dates - pd.DateOffset(years=years)
    if calendar == MONTHLY:
        return calendar.offsets(earlier, dates)
    return calendar.stride * np.rint(DAILY.offsets(earlier, dates) / 7).astype(int)


def _reported_years(past: Array) -> Array:
    return np.sum(~np.isnan(past).all(axis=-1), axis=-1)


def _band(values: Array, deviations: Array | float) -> Array:
    mean, reach = np.nanmean(values, axis=1), deviations * np.nanstd(values, axis=1, ddof=1)
    return np.stack([mean - reach, mean, mean + reach])


def _quartiles(values: Array) -> Array:
    """Rows with as many values go together, since `nanquantile` takes one row at a time."""
    ordered, counts = np.sort(values, axis=1), np.sum(~np.isnan(values), axis=1)
    found = np.empty((3, len(values)))
    for count in np.unique(counts):
        rows = counts == count
        found[:, rows] = np.quantile(ordered[rows, :count], [0.25, 0.5, 0.75], axis=1)
    return found


def _one_case(history: Panel, target: str) -> Array:
    """By location, what is added before taking logs. For a rate, its least value above 0."""
    values = history.counts(target)
    least = np.where(values > 0, values, np.inf).min(axis=1)
    return np.where(np.isinf(least) | (history.measure(target) == "count"), 1.0, least)
