"""`epiarena fit`, and the built-in studies on the real data."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient

import epiarena as ea
from epiarena.experiments.study import analysis
from tests.support import epiarena


def values(run, model):
    own = run.summary[run.summary["model"] == model]
    return own.pivot(index="location", columns="quantity", values="value")


@pytest.fixture
def counts(simulated):
    coast = simulated.select(["Coast"]).until("2030-05-01")
    columns = {name: coast[name][0] for name in ("cases", "deaths")}
    pd.DataFrame({"date": coast.dates} | columns).to_csv("counts.csv", index=False)
    return coast


def test_a_users_file_gets_a_summary_a_report_and_an_mlflow_run(counts, tracking_uri):
    done = epiarena(
        *("fit", "counts.csv", "--population", "2000000", "--out", "out"),
        *("--scenario", "2030-02-01: transmission *= 0.7", "--tracking-uri", tracking_uri),
    )
    assert (done.returncode, done.stderr) == (0, "")
    summary = pd.read_csv("out/summary.csv")
    assert list(summary) == ["model", "location", "quantity", "value", "published"]
    found = summary.set_index("quantity")["value"]
    assert float(found["r2_deaths"]) > 0.98
    assert pd.Timestamp(found["peak_active_date"]) in counts.dates
    tolls = pd.read_csv("out/scenarios.csv").query("quantity == 'total_deaths'")["value"]
    assert float(tolls.iloc[1]) < 0.8 * float(tolls.iloc[0])

    client = MlflowClient(tracking_uri)
    experiment = client.get_experiment_by_name("counts").experiment_id
    (child,) = client.search_runs([experiment], "tags.model = 'seird'")
    assert child.data.metrics["r2_deaths"] == float(found["r2_deaths"])

    page = Path("out/report.html").read_text()
    shutil.move("out", "moved")
    Path("moved/report.html").unlink()
    assert epiarena("report", "moved", "--tracking-uri", tracking_uri).returncode == 0
    assert Path("moved/report.html").read_text() == page


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        ('model = "arima"', "no whole-history fit"),
        ('model = "sir"\nscenarios = [{name="a", start=2030-02-01, changes=["etta = 1"]}]', "etta"),
        ('model = "sir"\nscenarios = [{name="a", start=2030-02-01, changes=["k 2"]}]', "NAME = "),
        ('model = "sir"\npublished = { r2_death = 1 }', "Did you mean 'r2_deaths'"),
    ],
)
def test_a_mistaken_study_names_the_remedy(counts, fit, message):
    data = '[data]\nfile = "counts.csv"\npopulation = 2e6\n'
    Path("study.toml").write_text(f"{data}[[study.fits]]\n{fit}")
    with pytest.raises(ea.EpiarenaError, match=message):
        ea.fit("study.toml")


def test_a_fault_in_one_location_does_not_lose_the_others(monkeypatch, tracking_uri):
    def analyse(case):
        if case.panel.locations == ("Lakes",):
            raise FloatingPointError("overflow")
        return analysis.analyse(case)

    monkeypatch.setattr("epiarena.experiments.study.fit.analyse", analyse)
    data = '[data]\ndataset = "simulated"\nlocations = ["Coast", "Lakes"]\nend = 2030-05-01\n'
    Path("study.toml").write_text(f'{data}[[study.fits]]\nmodel = "sir"')
    run = ea.fit("study.toml", tracking_uri=tracking_uri)
    assert set(run.summary["location"]) == {"Coast"}
    failures = pd.read_csv(run.folder / "failures.csv")
    assert failures.to_numpy().tolist() == [["sir", "Lakes", "FloatingPointError: overflow"]]


def test_seaihcrd_reaches_the_published_r2(real_data, tracking_uri):
    run = ea.fit("seaihcrd-countries", tracking_uri=tracking_uri)
    rows = run.summary[run.summary["quantity"] == "r2_deaths"]
    assert len(rows) == 6
    assert (rows["value"].astype(float) >= rows["published"].astype(float)).all()


def test_seiqrdp_dates_the_peak_only_with_the_published_rates(real_data, tracking_uri):
    run = ea.fit("seiqrdp-india", tracking_uri=tracking_uri)
    held, free = (values(run, name).loc["India"] for name in ("published rates", "free fit"))
    assert abs(pd.Timestamp(held["peak_active_date"]) - pd.Timestamp("2020-09-10")).days <= 7
    assert float(free["rmse"]) <= float(held["rmse"])
    first, last = (free[f"peak_active_date_{end}"][-10:] for end in ("earliest", "latest"))
    assert (pd.Timestamp(last) - pd.Timestamp(first)).days > 90
