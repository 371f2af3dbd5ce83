import functools
import sys

import numpy as np
import pandas as pd
import pytest

from epiarena import EpiarenaError, load_dataset

CALENDARS = {
    "dengue-san-juan": "weekly",
    "chickenpox-hungary": "weekly",
    "measles-england": "weekly",
    "cholera-haiti": "weekly",
    "ebola-sierra-leone": "weekly",
    "mpox-2022": "weekly",
    "covid-germany-delays": "daily",
    "dengue-thailand": "monthly",
    "flu-us-history": "weekly",
}
# Stored runs hold these, so a change would part them from their data.
FINGERPRINTS = {
    "chickenpox-hungary": "d9cd084410c0737caf3cef71220f8a910dc3eb6e65eafea94573fc1ada342052",
    "cholera-1849": "bc94908b8ab56d5be6f8b2ed20af685ccf7cfadec89f3edefff53a38c8da7e1e",
    "cholera-haiti": "b496f68e0d9fa3c8c0ec209ca32844410ad0f49b24008cbc8aac7c07b53b9c9a",
    "covid-germany-delays": "f43fc3e9d4b13f16a4154295a7c4ea53815c9215bba3830068357f89c5d7d66d",
    "dengue-san-juan": "a92ed5c555943ba616405a7c2f5aac34b869c1fe3f6ca3d32f8c63500fc21bc5",
    "dengue-thailand": "d2bd54df1e4ce46c9076f1b973d80a7d2724f8b02dbf31c50a99e18e13ffa3de",
    "ebola-sierra-leone": "44b3f6af1e6fb3577020551bd66fa9d8ff293c9ed6c155d4ffb1f162bd2dca6a",
    "flu-us-history": "4e91122798622253ebab78e190d1d308dfe7a457bc830d52b89548ca3fcbdbf7",
    "jhu": "fedd4b5226f057e403833abb36381dde0dda77208953715dc76aec2f44e52522",
    "measles-england": "b7e3b617c88553f49bf2268cc8b5ddd9eb7c67ba0d40aa26b995890fe6b29e8c",
    "mpox-2022": "ebff4527de2e7464e07ab0c39688d69ebccb3ffdbee91c3a6cf81d9f19455ce1",
    "mumbai": "04942420d34e692fe68cba808817f1111b0e094d6669c1cd347e2868c3275e21",
    "simulated": "de0176be138b5a6722728ad006f431f038410611d79b978513aa115aba85dfeb",
}
loaded = functools.cache(load_dataset)


@pytest.fixture
def tidy(real_data):
    """A dataset's reference table, made without epiarena."""

    def tidy(name):
        path = real_data / "tidy" / f"{name}.csv"
        if not path.is_file():
            pytest.skip(f"needs tidy/{name}.csv in EPIARENA_DATA")
        return pd.read_csv(path, parse_dates=["date"])

    return tidy


def assert_holds(panel, rows):
    newest = rows.drop_duplicates(["location", "date"], keep="last")
    assert set(panel.locations) == set(rows["location"])
    assert (panel.dates[0], panel.dates[-1]) == (rows["date"].min(), rows["date"].max())
    assert set(panel.series) == set(rows) - {"location", "date", "as_of", "population"}
    for name, values in panel.series.items():
        expected = newest.pivot(index="location", columns="date", values=name)
        expected = expected.reindex(index=panel.locations, columns=panel.dates)
        # The reference rounds what is not a count.
        rounding = 0 if panel.measure(name) == "count" else 0.0051
        np.testing.assert_allclose(values, expected, rtol=0, atol=rounding, err_msg=name)


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_a_dataset_keeps_its_fingerprint(name, real_data):
    assert loaded(name).in_country("none").fingerprint() == FINGERPRINTS[name]


@pytest.mark.parametrize("name", CALENDARS)
def test_a_dataset_matches_its_reference(name, tidy):
    rows, panel = tidy(name), loaded(name)
    assert_holds(panel, rows)
    assert (panel.name, panel.calendar.name) == (name, CALENDARS[name])
    assert panel.notes[0].startswith("Source: ")
    assert panel.kinds == {c: "covariate" for c in ("temperature", "rainfall") if c in rows}


@pytest.mark.parametrize("origin", ["2021-04-20", "2021-11-21", "2022-04-30"])
def test_an_origin_sees_only_the_reports_made_by_then(origin, tidy):
    rows = tidy("covid-germany-delays")
    assert_holds(loaded("covid-germany-delays").until(origin), rows[rows["as_of"] <= origin])


def test_populations_date_from_the_start(tidy):
    towns = tidy("measles-england").groupby("location")["population"].first()
    measles = loaded("measles-england")
    # The reference has those of 1950, by when London had refilled after the war.
    ratios = dict(zip(measles.locations, measles.population / towns.to_numpy(), strict=True))
    assert ratios["London"] < 0.8
    assert all(0.5 < ratio < 1.2 for ratio in ratios.values())
    assert loaded("dengue-thailand").select(["Bangkok"]).population[0] == 6_539_064
    assert loaded("dengue-san-juan").population[0] == tidy("dengue-san-juan")["population"][0]


def test_flu_history_is_not_counts(tidy):
    tidy("flu-us-history")
    assert loaded("flu-us-history").measures == {"percent_ili": "percent", "ili_plus": "rate"}


def test_an_r_file_is_parsed_once(tidy, tmp_path, monkeypatch):
    rows = tidy("ebola-sierra-leone")
    monkeypatch.setenv("EPIARENA_CACHE", str(tmp_path))
    assert_holds(load_dataset("ebola-sierra-leone"), rows)
    monkeypatch.delattr("rdata.read_rda")
    assert_holds(load_dataset("ebola-sierra-leone"), rows)


def test_an_r_file_without_rdata_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(EpiarenaError, match=r"measles-england.*pip install rdata"):
        load_dataset("measles-england")
