"""A known truth, published in a random layout and spelling, is read as it was or is refused."""

import gzip

import numpy as np
import pandas as pd

from epiarena.errors import EpiarenaError

PLACES = ["Avaria", "Bórland", "Corvia"]
DATED = ["%F", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y", "%y%m%d"]
# A heading and a pattern for each column that says when.
SPELLINGS = {
    "D": [
        *({"date": pattern} for pattern in DATED),
        {"year": "%Y", "month": "%m", "day": "%d"},
        {"year": "%y", "month": "%m", "day": "%d"},
        {"year": "%Y", "day": "%j"},
    ],
    "W-SUN": [
        *({"date": pattern} for pattern in [*DATED, "%G%V", "%G-W%V", "%GW%V"]),
        *({"week": pattern} for pattern in ["%G%V", "%G-%V", "Semana %V %G"]),
        {"period": "%GW%V"},  # As in DHIS2, whose period 203105 is a month.
        {"year": "%G", "week": "%V"},
        {"year": "%g", "week": "%V"},
        {"年": "%G", "週": "%V"},
        {"έτος": "%G", "εβδομάδα": "%V"},
    ],
    "MS": [
        *({"date": pattern} for pattern in [*DATED, "%Y-%m", "%Y%m", "%b %Y", "%YM%m"]),
        *({"month": pattern} for pattern in ["%b-%y", "%m/%Y", "%Y%m"]),
        {"period": "%Y%m"},
        {"year": "%Y", "month": "%B"},
        {"έτος": "%Y", "μήνας": "%m"},
    ],
}


def pick(random, choices):
    return choices[random.integers(len(choices))]


def draw(random):
    step = pick(random, list(SPELLINGS))
    start = pd.Timestamp("2001-01-01") + pd.Timedelta(days=int(random.integers(11_000)))
    dates = pd.date_range(start, periods=pick(random, [9, 20, 60]), freq=step)
    places = PLACES[: random.integers(1, 4)]
    counts = random.poisson(pick(random, [4, 30, 2000]), (len(dates), len(places)))
    counts[len(dates) // 2] = 0  # No running total falls so.
    return pd.DataFrame(counts, dates, places), step


def publish(random, truth, step):
    when = {name: truth.index.strftime(p) for name, p in pick(random, SPELLINGS[step]).items()}
    layout, hints = pick(random, ["long", "stacked", "dates across", "places across"]), {}
    if layout == "dates across" and len(when) == 1:
        rows = truth.set_axis(*when.values()).T.rename_axis("region").reset_index()
        if random.random() < 0.5:
            rows["Total"] = truth.sum().to_numpy()
    elif layout == "places across":
        rows = pd.DataFrame(when | {place: truth[place].to_numpy() for place in truth})
        hints = {"location": "columns"}
    else:
        rows = pd.concat(
            pd.DataFrame(when | {"region": place, "cases": truth[place].to_numpy()})
            for place in truth
        )
        if layout == "stacked":
            rows = rows.rename(columns={"cases": "value"}).assign(series="cases")
        rows = rows[random.permutation(rows.columns)]
    if random.random() < 0.5:
        rows = rows.iloc[random.permutation(len(rows))]
    text = rows.to_csv(index=False, sep=pick(random, ",;\t"))
    text = pick(random, ["", "Invented fever\n\n"]) + text + pick(random, ["", "Source: none\n"])
    content = text.encode(pick(random, ["utf-8", "utf-8-sig", "utf-16"]))
    return pick(random, [bytes, gzip.compress])(content), hints


def test_the_truth_or_a_refusal(reads, seeds=range(100)):
    refused = []
    for seed in seeds:
        truth, step = draw(random := np.random.default_rng(seed))
        content, hints = publish(random, truth, step)
        try:
            panel = reads(content, "cases", kind="new", **hints).panel
        except EpiarenaError as error:
            refused.append((seed, str(error)))
            continue
        assert list(panel.dates) == list(truth.index), seed
        assert panel.locations == tuple(truth), seed
        assert panel["cases"].tolist() == truth.T.to_numpy().tolist(), seed
    # Refusing everything is no way to pass.
    assert len(refused) < len(seeds) / 4, refused
