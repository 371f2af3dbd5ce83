"""The tidy tables of datasets whose series must be worked out, and not only read."""

import pandas as pd

from epiarena.data.datasets.definition import Dataset
from epiarena.data.datasets.download import published_table
from epiarena.data.tables import reported_totals


def jhu(dataset: Dataset) -> pd.DataFrame:
    """Active cases are those that have neither recovered nor died, while all three are reported."""
    rows = published_table(dataset, "counts")
    rows = rows.set_axis(["date", "location", "cases", "recoveries", "deaths"], axis=1)
    grid = rows.pivot(index="location", columns="date")
    cases, recoveries, deaths = (
        reported_totals(grid[name].to_numpy()) for name in ("cases", "recoveries", "deaths")
    )
    active = pd.DataFrame(cases - recoveries - deaths, grid.index, grid["cases"].columns).unstack()
    return rows.join(active.where(active >= 0).rename("active"), on=["date", "location"])


def dengue_san_juan(dataset: Dataset) -> pd.DataFrame:
    """Weather is the mean of the seven days up to each date, so no week holds later weather."""
    weeks, days = published_table(dataset, "cases"), published_table(dataset, "weather")
    starts = pd.to_datetime(weeks["week_start_date"])
    steps = ((starts - starts[0]).dt.days / 7).round()
    ends = starts[0] + pd.to_timedelta(7 * steps + 6, unit="D")
    rows = pd.DataFrame({"location": "San Juan", "date": ends, "cases": weeks["total_cases"]})
    days.index = pd.to_datetime({"year": days["YYYY"], "month": days["MM"], "day": days["DD"]})
    weather = pd.DataFrame({"temperature": days["TAVG"], "rainfall": days["PRCP"]})
    # The station marks a missing reading as -9999.
    means = weather.where(weather > -99).asfreq("D").rolling(7, min_periods=1).mean()
    return rows.join(means, on="date")


def covid_germany(dataset: Dataset) -> pd.DataFrame:
    """Each age group's admissions as they stood on each day. "00+" is all ages."""
    reports = published_table(dataset, "reports").sort_values("delay", kind="stable")
    reports = reports[reports["age_group"] != "00+"]
    rows = pd.DataFrame(
        {
            "location": "age " + reports["age_group"],
            "date": reports["reference_date"],
            "as_of": reports["report_date"],
            "admissions": reports.groupby(["age_group", "reference_date"])["count"].cumsum(),
        }
    )
    # A row stands until another replaces it, so a report that adds nothing needs none.
    return rows[(reports["delay"] == 0) | (reports["count"] != 0)]


def flu_us(dataset: Dataset) -> pd.DataFrame:
    # The laboratories' reports were split in two from the season of 2015-16.
    tests = pd.concat(published_table(dataset, key) for key in ("early_tests", "late_tests"))
    positive = tests.set_index(["REGION", "YEAR", "WEEK"])["PERCENT POSITIVE"]
    weeks = published_table(dataset, "visits").join(positive, on=["region", "year", "week"])
    rows = pd.DataFrame(
        {
            "location": weeks["region"],
            "date": pd.to_datetime(weeks["week_start"]) + pd.Timedelta(days=6),
            "percent_ili": weeks["unweighted_ili"],
            "ili_plus": weeks["unweighted_ili"] * weeks["PERCENT POSITIVE"],
        }
    )
    return rows[rows["percent_ili"].notna()]


def malaria_india(dataset: Dataset) -> pd.DataFrame:
    """Each species in each city is a location, with the weather and population of its city."""
    species = {"PF": "falciparum", "PV": "vivax"}
    names = {
        "pop": "population",
        "temp": "temperature",
        "rain_chirps": "rainfall",
        "RH": "humidity",
    }

    def by_month(key: str) -> pd.DataFrame:
        rows = published_table(dataset, key)
        months = (12 * rows.pop("time")).round().astype(int)  # February 1997 is 1997.0833.
        starts = pd.to_datetime({"year": months // 12, "month": months % 12 + 1, "day": 1})
        return rows.set_index(starts.rename("date"))

    tables = []
    for city in ("Ahmedabad", "Surat"):
        weather = by_month(f"{city}_weather")[list(names)].rename(columns=names)
        for code, cases in by_month(f"{city}_cases").items():
            tables.append(weather.assign(cases=cases, location=f"{species[code]} | {city}"))
    rows = pd.concat(tables).reset_index()
    return rows[["location", "date", "cases", *names.values()]]


def lassa_nigeria(dataset: Dataset) -> pd.DataFrame:
    """A report leaves the cell blank for a state that it lists with no confirmed case."""
    rows = published_table(dataset, "reports")
    sundays = (2000 + rows["year"]).astype(str) + "-" + rows["week"].astype(str) + "-7"
    is_none = rows["confirmed"].isna() & rows["suspected"].notna()
    return pd.DataFrame(
        {
            "location": rows["states"],
            "date": pd.to_datetime(sundays, format="%G-%V-%u"),
            "cases": rows["confirmed"].mask(is_none, 0),
        }
    )
