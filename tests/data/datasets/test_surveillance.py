import functools

import numpy as np
import pandas as pd
import pytest

from epiarena import load_dataset
from epiarena.experiments.suite import load_suite

# Stored runs hold these, so a change would part them from their data.
FINGERPRINTS = {
    "ari-germany": "11ff1bb5a5ac88a6a4f619cb1c5e7268b96833fbf6d361bad69974b23093f652",
    "bird-flu-europe": "8ab65853f7515de833ac768cc4784735237bb42f214db0cf01e4503c65555e9c",
    "campylobacter-germany": "f51060e9ffb067534fcdbaab42be867c0455f4d955298c0f3e8cdafb9f3a468f",
    "cholera-dhaka": "9afb2f2cd2ca0ad6cdca200d7a3da2668e4595dd6f676ad6b9609add81115545",
    "covid-new-york": "85cdf22c5d5810a6e006fc38d053cbce9d7abfe823fb9dacadeeedc375a3fa47",
    "covid-south-africa": "b6b11d8ed03d053c3d17f778bb73a96edcb8879076cf7e3a15b9a2fbd40288c2",
    "dengue-mato-grosso": "503f879acec1c42bc331d6f727cc821c965aa12fb3c24d8a0cfec584350434a2",
    "dengue-sao-paulo": "fc77cb844fcad179d684969e92f04085f89da2b0eec67147c6bc5a57dbb22dc9",
    "dengue-sri-lanka": "af4108557fb031176f2fd0ee426d92f29ead97f9a6df6ca0f06946dc371c7576",
    "ehec-japan": "3c95362252d845934e534c11051e7d9a98a0513b4bc9ca94998f5649fb544110",
    "flu-australia": "6692d8ec3baa6cc33eb49149a67e47545d566446655e49796cd05b2afa2684a9",
    "flu-hong-kong": "fd77385fcb5c322e2ece25fbfda09b179a65299cb1d30925fae163e91add8025",
    "ili-europe": "74a2027e038f5aea6995d294deaf695c346d8b69847d03f68f548a2e95fedbec",
    "ili-italy": "42dc7acd29e317c2acc122365b9571b4275fc0b05bcde1a7bedbc8bcdd2305bf",
    "lassa-nigeria": "dd96334a40a5ac35fe1e1f6500fc435c1b90322cfa6bdff4839c827d8ffde48f",
    "malaria-india": "df2a3e6b87ddf049eabcde4613c0d12a30c1cbd62f32cc4e98b364871ec3937c",
    "measles-world": "c0cd14574ab7187ee4b3765244e208fed3a7bae5617ecde1e50e4a6c014281ff",
    "pertussis-england": "c4cd362281bc0693e018be5a69d328da075f7414a064eb252d7062016e256f54",
    "rotavirus-brandenburg": "5484ea41ea57a79563b72569298f43d9940a1d3ab0fa07dcf2558759e43481bf",
    "salmonella-australia": "6062c92c4cfa8c41c3364316cb434b4b3072b3a67c85dcda9411b989c40bd5c2",
    "sari-brazil": "ce9974638f2441077d3b0e5e93a4fc5c077a3d575261adf76d6530de59fd5928",
    "sari-europe": "a1c72e8a7bd421da9da93cd7e64cbd96e77c5a07c37571a01700267f0104685c",
    "scrub-typhus-japan": "2398b756b21823771697140f8af2c1e98bdd86aa1faa3f4b23e7a6f1494c6e9c",
    "syphilis-japan": "481c7108f908a6cd21ad62654ae9b2ebf371e72c90cb9a550f13d72b99f0b639",
}
# How many zeros and negative counts are kept as published, where the reference has no value.
KEPT = {"covid-south-africa": 35, "dengue-sri-lanka": 26, "measles-world": 3}
ROUTES = {"respiratory", "vector", "water or food", "contact", "animal"}
loaded = functools.cache(load_dataset)


@pytest.fixture
def listed(real_data):
    """The tasks' settings, written without epiarena."""
    path = real_data / "surveillance" / "tasks.csv"
    if not path.is_file():
        pytest.skip("needs surveillance/tasks.csv in EPIARENA_DATA")
    return pd.read_csv(path, index_col="task", keep_default_na=False)


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_a_dataset_matches_its_reference(name, listed, real_data):
    panel, task = loaded(name), listed.loc[name]
    rows = pd.read_csv(real_data / "tidy" / f"{name}.csv", parse_dates=["date"])
    covariates = task["covariates"].split(";") if task["covariates"] else []
    assert set(panel.locations) == set(rows["location"])
    assert set(panel.dates) >= set(rows["date"])
    assert panel.dates[-1] == rows["date"].max()  # Origins count back from it.
    assert panel.calendar.name == task["frequency"]
    assert set(panel.series) == {task["target"], *covariates}
    assert panel.kinds == dict.fromkeys(covariates, "covariate")
    assert panel.measure(task["target"]) == {"cases": "count", "rate": "rate"}[task["target"]]

    for series, values in panel.series.items():
        expected = rows.pivot(index="location", columns="date", values=series)
        expected = expected.reindex(index=panel.locations, columns=panel.dates).to_numpy(float)
        kept = np.isnan(expected) & (values <= 0)
        assert kept.sum() == KEPT.get(name, 0)
        np.testing.assert_allclose(values[~kept], expected[~kept], atol=1e-4, err_msg=series)


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_a_dataset_keeps_its_fingerprint(name, listed):
    assert loaded(name).in_country("none").fingerprint() == FINGERPRINTS[name]


def test_the_suite_extends_diseases():
    tasks, diseases = load_suite("surveillance")[0].tasks, load_suite("diseases")[0].tasks
    assert tasks[: len(diseases)] == diseases
    assert sorted(task.dataset for task in tasks[len(diseases) :]) == sorted(FINGERPRINTS)
    assert {task.route for task in tasks} == ROUTES


def test_the_suite_has_the_listed_settings(listed):
    tasks = {task.dataset: task for task in load_suite("surveillance")[0].tasks}
    for name, row in listed.iterrows():
        task = tasks[name]
        assert [task.horizon, task.origins, task.step] == list(row[["horizon", "origins", "step"]])
    for names in listed.groupby("source").groups.values():
        assert len({tasks[name].source for name in names}) == 1
