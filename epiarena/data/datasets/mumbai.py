"""COVID-19 in Mumbai: the municipal corporation's dashboard, extracted by the IDFC Institute."""

from collections.abc import Sequence

import pandas as pd

from epiarena.data.datasets.definition import Dataset
from epiarena.data.datasets.download import published_table
from epiarena.data.types import DateLike
from epiarena.errors import EpiarenaError

# The file of deaths calls these bands 0-10, 10-20, ..., "Above 90".
AGES = (*(f"{age}-{age + 9}" for age in range(0, 90, 10)), "90+")
# DCH and DCHC are the dedicated hospitals and health centres. The file's totals add care centres.
BEDS = {
    "DCH & DCHC_ Beds_Occupancy": "beds",
    "ICU_Beds_Occupancy": "icu",
    "DCH & DCHC_ Bed_Capacity": "beds_capacity",
    "ICU_Bed_Capacity": "icu_capacity",
}


def table(dataset: Dataset) -> pd.DataFrame:
    severities = ["Stable_Asymptomatic", "Stable_Symptomatic", "Critical"]
    # Positives alone can repeat by chance; with the number of tests too, the row is stale.
    tests = _reports(dataset, "tests", ["Total_positive_tests", "Total_tests"])
    counts = {
        "cases": tests["Total_positive_tests"],
        "deaths": _by_age(dataset, "deaths", "total deaths").sum(axis=1),
        "active": _reports(dataset, "severity", severities).sum(axis=1),
    }
    hospitals = _reports(dataset, "hospitals", list(BEDS)).rename(columns=BEDS)
    rows = pd.DataFrame(counts).join(hospitals, how="outer")
    return rows.reset_index(names="date").assign(location="Mumbai")


def deaths_by_age(dataset: Dataset, date: DateLike) -> pd.DataFrame:
    """The table `age, cases, deaths`: totals on the last day up to `date` that reports both."""
    cases = _by_age(dataset, "cases_by_age", "cases_age_group")
    deaths = _by_age(dataset, "deaths", "total deaths")
    days = cases.index.intersection(deaths.index)
    known = days[days <= pd.Timestamp(date)]
    if known.empty:
        raise EpiarenaError(
            f"Mumbai has no counts by age up to {pd.Timestamp(date):%Y-%m-%d}. "
            f"Choose {days.min():%Y-%m-%d} or later."
        )
    table = pd.DataFrame({"cases": cases.loc[known.max()], "deaths": deaths.loc[known.max()]})
    return table.astype(int).reset_index(names="age")


def _by_age(dataset: Dataset, file: str, label: str) -> pd.DataFrame:
    bands = [name for name in published_table(dataset, file) if label in name]
    return _reports(dataset, file, bands).set_axis(AGES, axis=1)


def _reports(dataset: Dataset, file: str, columns: Sequence[str]) -> pd.DataFrame:
    """The columns by date, less the rows that say nothing new. No rule looks at a later row."""
    rows = published_table(dataset, file)
    rows = rows.set_index(pd.to_datetime(rows["Date"]))[list(columns)].dropna()
    rows = rows[~rows.index.duplicated()]
    return rows[rows.ne(rows.shift()).any(axis=1)]
