import numpy as np
import pandas as pd
import pytest

from epiarena.data.countries import countries_of, holidays_known
from epiarena.data.panel import Panel
from epiarena.errors import EpiarenaError
from epiarena.experiments.config import Data
from epiarena.experiments.panels import narrowed
from epiarena.storage.observations import PanelRecord


def day(text):
    return int(np.datetime64(text).astype(int))


@pytest.mark.parametrize("given", ["GB", "gb", "GBR", "UK", "United Kingdom"])
def test_a_country_goes_by_code_or_name(given):
    assert countries_of(["Leeds"], given) == {"Leeds": "GB"}


def test_each_location_may_be_a_country():
    assert countries_of(["Czechia", "FR", "A ship"], "each") == {"Czechia": "CZ", "FR": "FR"}
    with pytest.raises(EpiarenaError, match="no location, such as 'Leeds'"):
        countries_of(["Leeds"], "each")


def test_an_unknown_country_gets_a_suggestion():
    with pytest.raises(EpiarenaError, match="Did you mean 'Germany'"):
        countries_of(["A"], "Germny")


def test_a_holiday_declared_later_is_unknown_until_it_has_come():
    first, last, funeral = day("2022-08-01"), day("2022-12-31"), day("2022-09-19")
    before = holidays_known("GB", first, day("2022-09-01"), last).days
    assert funeral not in before
    assert day("2022-12-26") in before
    assert funeral in holidays_known("GB", first, day("2022-09-20"), last).days


def test_the_country_is_stored_and_changes_the_fingerprint_only_if_given():
    table = pd.DataFrame({"date": pd.date_range("2030-01-01", periods=9), "cases": 1})
    plain = Panel.from_frame(table)
    german = narrowed(plain, Data(country="DE"))
    assert german.fingerprint() != plain.fingerprint()
    assert narrowed(german, Data(country="none")).fingerprint() == plain.fingerprint()
    record = PanelRecord.model_validate_json(PanelRecord.of(german).model_dump_json())
    assert record.panel(dates=plain.dates, series=plain.series).countries == german.countries
