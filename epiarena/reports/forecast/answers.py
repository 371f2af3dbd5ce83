"""A forecast and its answers in plain words, for the page and the terminal."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from epiarena.data.calendar import MONTHLY, WEEKLY, YEAR_DAYS, Calendar
from epiarena.data.sums import adding_up, adds_over_places
from epiarena.data.types import Array, Measure
from epiarena.evaluation.backtest import Backtest
from epiarena.forecasters.forecast import level_index
from epiarena.questions.above import FIRST, NEVER
from epiarena.questions.peak import LATER
from epiarena.questions.sheets import Sheet
from epiarena.reports.common.text import amount, counted, listed, quantity
from epiarena.reports.forecast.adjustments import all_as_used, at_last_origin
from epiarena.reports.forecast.standing import FEW, Standing, standing

LOCATIONS_SHOWN = 6
"""With more places than this, the opening sums them up, and names only the first few."""
NAMED = 3
PROBABLY, VERY_LIKELY = 0.6, 0.9
WORTH_A_DATE = 0.1
"""Under this chance of passing a limit, too few paths pass it to say when."""
DIRECTIONS = ("falling", "steady", "rising")
ON_DIRECTIONS = (
    "A small change counts as steady. So rising is the trend's increase and large_increase in "
    "answers.csv, whose question 'rising' counts any rise at all."
)
ABOVE = "above="
RANGE = (0.5, 0.025, 0.975)
RANGE_AT = [level_index(level) for level in RANGE]
RT_TIMES = {
    "rt_now": "Each case now infects",
    "rt": "By the end of the forecast, each should infect",
}
ESTIMATED = {"second-signal": "an estimated level of ", "nowcast": "a nowcast of "}


def chance_text(chance: float, paths: int = 0) -> str:
    """Never 0% or 100%, which no finite number of paths can show."""
    edge = min(math.ceil(100 / paths), 49) if paths else 1
    percent = round(100 * chance)
    if percent < edge:
        return f"under {edge}%"
    return f"over {100 - edge}%" if percent > 100 - edge else f"{percent}%"


@lru_cache(maxsize=4096)
def _day(date: pd.Timestamp | str, origin: pd.Timestamp, calendar: Calendar) -> str:
    date = pd.Timestamp(date)
    if calendar == MONTHLY:
        return f"{date.month_name()} {date.year}"
    year = f" {date.year}" * (abs((date - origin).days) > 120)
    return f"{date.day} {date.month_name()}{year}"


@dataclass(frozen=True, eq=False)
class Answers:
    """What one model says of one target from the last origin. A place is a location's position."""

    result: Backtest
    model: str
    target: str

    @cached_property
    def sheets(self) -> dict[str, Sheet]:
        """By label, such as "peak size"."""
        return {
            sheet.label: sheet
            for sheet in self.result.sheets
            if (sheet.target, sheet.origin) == (self.target, self.result.origins[-1])
            and self.model in sheet.answers
        }

    @property
    def paths(self) -> Array | None:
        """By place, horizon and path."""
        paths = self.result.entries[self.model].paths
        if paths is None or self.result.origins[-1] not in self.result.path_origins:
            return None
        return paths[-1, :, self.result.targets.index(self.target)]

    @property
    def target_name(self) -> str:
        return _spaced(self.target)

    @cached_property
    def limits(self) -> list[Sheet]:
        """An outbreak threshold first, as it is set by each place's own past."""
        found = [sheet for label, sheet in self.sheets.items() if label.startswith(ABOVE)]
        for sheet in self.channels:
            if (name := ABOVE + sheet.question) not in self.sheets:
                top_zone = {self.model: sheet.answers[self.model][:, -1:]}
                found.append(replace(sheet, question=name, form="event", answers=top_zone))
        return sorted(found, key=lambda sheet: not _is_channel(sheet))

    @cached_property
    def channels(self) -> list[Sheet]:
        return [sheet for label, sheet in self.sheets.items() if label.startswith("channel")]

    @cached_property
    def standing(self) -> Standing:
        chance = self.limits[0].answers[self.model][:, 0] if self.limits else None
        return standing(self.result, self.model, self.target, chance)

    @cached_property
    def directions(self) -> Array | None:
        """By place, the chance of each of `DIRECTIONS`."""
        if "trend" not in self.sheets:
            return None
        return np.add.reduceat(self.sheets["trend"].answers[self.model], [0, 2, 3], axis=1)

    @cached_property
    def order(self) -> list[int]:
        """The places with a forecast: a total of the others, then the most unusual."""
        return sorted(self.standing.order.tolist(), key=lambda place: not self.is_whole[place])

    @cached_property
    def is_whole(self) -> Array:
        """Whether each place is the total of others. Of several, only the largest counts."""
        sums = np.isin(self.result.truth.locations, self.result.unscored)
        sizes = np.where(sums, np.nan_to_num(self.standing.expected), -1)
        return sums & (np.arange(len(sums)) == sizes.argmax())

    @property
    def is_many(self) -> bool:
        return len(self.order) > LOCATIONS_SHOWN

    def name(self, place: int) -> str:
        return self.result.truth.place(self.result.truth.locations[place])

    def opening(self) -> list[tuple[str, str]]:
        """The first paragraphs, each with the name of the place that it is about, if any."""
        first = self.order[0]
        if len(self.result.truth.locations) == 1:
            return [("", line) for line in self.of(first)]
        if not self.is_many:
            return [(self.name(place), " ".join(self.of(place))) for place in self.order]
        overview = [("", line) for line in self._overview()]
        if self.is_whole[first]:
            return [*((self.name(first), line) for line in self.of(first)), *overview]
        return [*overview, *((self.name(first), line) for line in self._forecast(first))]

    def notes(self) -> list[str]:
        notes = list(dict.fromkeys(sheet.note for sheet in self.sheets.values() if sheet.note))
        if self.directions is not None:
            notes.append(ON_DIRECTIONS)
        if apart := self._not_adding_up():
            notes.append(
                f"The paths of {listed(apart)} are not the sums of the parts' paths. Some parts "
                "have no forecast here, or the parts have not lately made up the whole."
            )
        if lacking := [
            self.name(at) for at in np.flatnonzero(np.isnan(self.standing.expected)).tolist()
        ]:
            notes.append(f"There is no forecast for {listed(lacking)}. failures.csv says why.")
        return notes

    def _not_adding_up(self) -> list[str]:
        truth, paths = self.result.truth, self.paths
        if paths is None or not (self.result.unscored and adds_over_places(truth, self.target)):
            return []
        sound = adding_up(truth, self.target, paths)
        return [
            self.name(whole)
            for whole in np.flatnonzero(np.isin(truth.locations, self.result.unscored)).tolist()
            if whole not in sound and not np.isnan(paths[whole]).any()
        ]

    def of(self, place: int) -> list[str]:
        """A line for each question that has an answer there, then one for the forecast."""
        by_question = [
            self._trend(place),
            *(self._above(sheet, place) for sheet in self.limits),
            *(say(place) for say in (self._zones, self._peak, self._total, self._rt)),
            self._forecast(place),
        ]
        return [line for sentences in by_question if (line := " ".join(sentences))]

    def chance(self, value: float) -> str:
        return chance_text(value, self.result.path_count)

    def amount(self, value: float) -> str:
        """Counts are whole, but for those so small that a fraction says more."""
        if self.measure == "count" and abs(value) < 1e9:
            return f"{value:,.0f}" if abs(value) >= 9.95 else f"{round(value, 1):g}"
        return amount(value, self.measure)

    def limit_name(self, sheet: Sheet) -> str:
        given = sheet.question.removeprefix(ABOVE)
        if _is_channel(sheet):
            variant = given.partition(":")[2]
            return "the outbreak threshold" + f" ({variant})" * bool(variant)
        try:
            return f"{float(given):,.10g}" + "%" * (self.measure == "percent")
        except ValueError:
            return _spaced(given)

    @cached_property
    def measure(self) -> Measure:
        return self.result.truth.measure(self.target)

    @cached_property
    def _end(self) -> pd.Timestamp:
        return self.result.truth.calendar.shift(self.result.origins[-1], self.result.horizon)[0]

    @cached_property
    def _subject(self) -> str:
        name = self.target_name.capitalize() if self.target.islower() else self.target_name
        return f"{name} {'are' if name.endswith('s') else 'is'}"

    def _day(self, date: pd.Timestamp | str) -> str:
        return _day(date, self.result.origins[-1], self.result.truth.calendar)

    def _on(self, date: pd.Timestamp | str) -> str:
        words = {MONTHLY: "in", WEEKLY: "in the week to"}.get(self.result.truth.calendar, "on")
        return f"{words} {self._day(date)}"

    def _answer(self, label: str, place: int) -> Array | None:
        found = self.sheets[label].answers[self.model][place] if label in self.sheets else None
        return None if found is None or np.isnan(found).any() else found

    def _about(self, quantiles: Array, what: str = "") -> str:
        median, low, high = map(self.amount, quantiles)
        return f"about {median}{what} (95% interval {low} to {high})"

    def _trend(self, place: int) -> Iterator[str]:
        if self.directions is None or np.isnan(chances := self.directions[place]).any():
            return
        if (top := chances.max()) >= PROBABLY:
            how = "very likely" if top >= VERY_LIKELY else "probably"
            yield f"{self._subject} {how} {DIRECTIONS[chances.argmax()]} ({self.chance(top)})."
        else:
            each = [f"{DIRECTIONS[at]} ({self.chance(chances[at])})" for at in np.argsort(-chances)]
            yield f"The trend is unclear: {each[0]}, {each[1]} or {each[2]}."
        is_told = top < PROBABLY or DIRECTIONS[chances.argmax()] == "rising"
        if is_told and (rising := self._answer("rising", place)) is not None:
            any_rise = self.chance(rising[0])
            if any_rise != self.chance(chances[-1]):
                yield f"Counting the small rises too, the chance of a rise is {any_rise}."

    def _above(self, sheet: Sheet, place: int) -> Iterator[str]:
        name, horizon = self.limit_name(sheet), self.result.horizon
        if np.isnan(found := sheet.answers[self.model][place]).any():
            yield f"The chance of passing {name} is not known here."
            return
        limits = sheet.lines["limit"][place]
        if not (_is_channel(sheet) or name[0].isdigit()) and np.ptp(limits[-horizon:]) == 0:
            name += f" ({self.amount(limits[-1])})"
        odds = _with_article(self.chance(found[0]))
        if self._used[place, -1] > limits[-horizon - 1]:
            yield (
                f"{self._subject} above {name} already. There is {odds} chance of being above it "
                f"again by {self._day(self._end)}."
            )
            return
        yield f"There is {odds} chance of passing {name} by {self._day(self._end)}."
        first = self._answer(FIRST + sheet.label, place)
        if first is not None and found[0] >= WORTH_A_DATE and horizon > 1:
            dates = self.sheets[FIRST + sheet.label].outcomes
            date = dates[first[: dates.index(NEVER)].argmax()]
            yield f"If so, it is most likely to happen first {self._on(date)}."

    def _zones(self, place: int) -> Iterator[str]:
        for sheet in self.channels:
            if (found := self._answer(sheet.label, place)) is not None:
                zone = f"the {sheet.outcomes[found.argmax()]} zone ({self.chance(found.max())})"
                yield f"At its worst, it is most likely in {zone} of the endemic channel."

    def _peak(self, place: int) -> Iterator[str]:
        dates, size = self._answer("peak date", place), self._answer("peak size", place)
        passed = self._answer("past_peak", place)
        if dates is None or size is None or passed is None or not size.any():
            return
        outcomes = self.sheets["peak date"].outcomes
        date, chance = outcomes[dates.argmax()], self.chance(dates.max())
        if date != LATER and (self.result.origins[-1] - pd.Timestamp(date)).days > YEAR_DAYS:
            # To say that this peak has passed would reassure people in the middle of a new wave.
            yield (
                f"The highest value so far was {self._on(date)}, over a year ago. There is "
                f"{_with_article(self.chance(1 - passed[0]))} chance of a higher one by "
                f"{self._day(self._end)}."
            )
            return
        if passed[0] >= PROBABLY:
            yield f"The peak has probably passed ({self.chance(passed[0])}), {self._on(date)}."
        elif date == LATER and dates.max() >= PROBABLY:
            yield f"The peak is probably after {self._day(self._end)} ({chance})."
        elif outcomes[-1] == LATER and dates.argmax() == len(outcomes) - 2:
            # Paths that are still rising pile up on the last date, which says little of that date.
            chance = self.chance(dates[-2:].sum())
            yield f"The likeliest time for the peak is {self._on(date)} or later ({chance})."
        else:
            when = f"after {self._day(self._end)}" if date == LATER else self._on(date)
            yield f"The likeliest time for the peak is {when} ({chance})."
        if np.ptp(ends := size[RANGE_AT]) == 0:
            yield f"Its height is {self.amount(ends[0])}."
        else:
            yield f"Its height is {self._about(ends)}."

    def _total(self, place: int) -> Iterator[str]:
        if (found := self._answer("total", place)) is not None:
            span = counted(self.result.horizon, self.result.truth.calendar.unit)
            total = self._about(found[RANGE_AT])
            yield f"The total over the {span} to {self._day(self._end)} should be {total}."

    def _rt(self, place: int) -> Iterator[str]:
        for label in self.sheets:
            word, equals, given = label.partition("=")
            if word not in RT_TIMES:
                continue
            found = self._answer(label, place)
            over_one = self._answer(f"{word}_above_1{equals}{given}", place)
            if found is not None and over_one is not None:
                median, low, high = found[RANGE_AT]
                yield (
                    f"{RT_TIMES[word]} about {median:.2f} others (Rt; 95% interval {low:.2f} to "
                    f"{high:.2f}), with {_with_article(self.chance(over_one[0]))} chance that "
                    "it is above 1."
                )

    def _forecast(self, place: int) -> Iterator[str]:
        """Where the series is heading, beside where it last was. This needs no paths."""
        if not np.isnan(found := self._last_quantiles[place]).any():
            median, low, high = map(self.amount, found)
            what = f"{self.target_name} at {median}"
            if self.measure == "count":
                what = f"about {median} {self._quantity}"
            interval = f"95% interval {low} to {high}"
            yield f"Expect {what} {self._on(self._end)} ({interval}){self._against(place)}."

    @cached_property
    def _quantity(self) -> str:
        truth = self.result.truth
        return _spaced(quantity(truth, self.target)).removesuffix(f" a {truth.calendar.unit}")

    @cached_property
    def _last_quantiles(self) -> Array:
        levels = [level_index(level, self.result.levels) for level in RANGE]
        return self.result.quantiles(self.model, self.target)[-1, :, -1][:, levels]

    @cached_property
    def _used(self) -> Array:
        stop = self.result.truth.positions(self.result.origins[-1])[0] + 1
        return all_as_used(self.result, self.target)[:, :stop]

    @cached_property
    def _reasons(self) -> dict[tuple[str, int], str]:
        rows = at_last_origin(self.result)
        rows = rows[(rows["target"] == self.target) & rows["reason"].isin(ESTIMATED)]
        keys = zip(rows["location"], self.result.truth.positions(rows["date"]), strict=True)
        return dict(zip(keys, rows["reason"], strict=True))

    def _against(self, place: int) -> str:
        """The latest values that can be trusted: a week of daily flows, or else one."""
        truth, used = self.result.truth, self._used[place]
        if not len(known := np.flatnonzero(~np.isnan(used))):
            return ""
        steps = truth.calendar.stride if truth.kind(self.target) == "new" else 1
        recent, end = known[known > known[-1] - steps], truth.dates[known[-1]]
        when = self._on(end)
        if steps > 1:
            is_last = known[-1] == len(used) - 1
            span = f"last {steps} days" if is_last else f"{steps} days to {self._day(end)}"
            when = f"on average in the {span}"
        reasons = {self._reasons.get((truth.locations[place], at)) for at in recent}
        what = next((words for reason, words in ESTIMATED.items() if reason in reasons), "")
        return f", against {what}{self.amount(used[recent].mean())} {when}"

    def _overview(self) -> Iterator[str]:
        locations, sums = self.result.truth.locations, set(self.result.unscored)
        places = [place for place in self.order if locations[place] not in sums]
        if self.directions is not None:
            falling, _, rising = np.sum(self.directions[places] >= PROBABLY, axis=0)
            yield (
                f"{self._subject} probably rising in {rising:,} of {len(places):,} places, and "
                f"probably falling in {falling:,}."
            )
        for sheet in self.limits:
            chances = sheet.answers[self.model][places, 0]
            count, known = np.sum(likely := chances > 0.5), np.sum(~np.isnan(chances))
            line = (
                f"{count:,} of {known:,} places {'is' if count == 1 else 'are'} more likely than "
                f"not to pass {self.limit_name(sheet)} by {self._day(self._end)}."
            )
            if few := np.sum(likely & self.standing.few[places]):
                line += f" In {few:,} of those, the forecast is under {FEW}{self.per_stride}."
            yield line
        ranked = self.order[int(self.is_whole.any()) :]
        first = listed([self.name(place) for place in ranked[:NAMED]])
        if self.limits:
            limit = self.limit_name(self.limits[0])
            yield f"{first} lead the list, by their chance of passing {limit}."
        else:
            yield f"Against each place's own past, the forecast is highest in {first}."

    @property
    def per_stride(self) -> str:
        truth = self.result.truth
        unit = "month" if truth.calendar == MONTHLY else "week"
        return f" a {unit}" if truth.is_additive(self.target) else ""


def _spaced(column: str) -> str:
    return column.replace("_", " ")


def _is_channel(sheet: Sheet) -> bool:
    return sheet.question.partition(":")[0] == f"{ABOVE}channel"


def _with_article(chance: str) -> str:
    """As in "a 30%", "an 85%" and "less than a 1%"."""
    side, _, percent = chance.rpartition(" ")
    article = "an" if percent[0] == "8" or percent in ("11%", "18%") else "a"
    return {"under": "less than ", "over": "more than ", "": ""}[side] + f"{article} {percent}"
