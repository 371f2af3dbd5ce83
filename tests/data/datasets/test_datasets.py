import hashlib
import http.server
import re
import threading
from pathlib import Path

import numpy as np
import pytest

from epiarena import EpiarenaError, load_dataset
from epiarena.data.datasets import DATASETS, definition_of
from epiarena.data.datasets.definition import Dataset, File
from epiarena.data.datasets.download import fetch


def test_every_definition_is_valid_and_documented():
    docs = (Path(__file__).parents[3] / "docs" / "datasets.md").read_text(encoding="utf-8")
    for name in DATASETS:
        dataset = definition_of(name)
        assert f"| `{name}` |" in docs
        for file in dataset.every_file:
            assert not file.is_remote or re.search(r"/[0-9a-f]{40}/", file.address), "not pinned"


def test_cholera_has_farrs_total():
    panel = load_dataset("cholera-1849")
    assert (len(panel), panel["deaths"].sum()) == (365, 53_293)


def test_simulated_is_labelled_seeded_and_has_waves(simulated):
    assert "simulated" in simulated.label
    assert load_dataset("simulated").fingerprint() == simulated.fingerprint()
    weekly = simulated["cases"].reshape(4, -1, 7)
    above = weekly.sum(axis=2) > weekly.sum(axis=2).mean(axis=1, keepdims=True)
    assert ((above[:, 1:] & ~above[:, :-1]).sum(axis=1) >= 2).all()
    assert weekly[..., 6].sum() < 0.75 * weekly[..., 1].sum()


def test_jhu_knows_that_recoveries_stopped(real_data):
    panel = load_dataset("jhu")
    assert len(panel.locations) == 195
    india = panel.select(["India"])
    assert india.between("2021-06-10", "2021-06-10")["deaths"][0, 0] == 7374
    assert np.isnan(india.between("2021-08-05")["recoveries"]).all()
    assert india.population[0] == 1_380_004_385


@pytest.fixture
def publisher(tmp_path, monkeypatch):
    monkeypatch.delenv("EPIARENA_DATA", raising=False)
    monkeypatch.setenv("EPIARENA_CACHE", str(tmp_path / "cache"))
    (tmp_path / "a.csv").write_bytes(b"counts")
    server = http.server.HTTPServer(("127.0.0.1", 0), http.server.SimpleHTTPRequestHandler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    address = f"http://127.0.0.1:{server.server_port}/"
    digest = hashlib.sha256(b"counts").hexdigest()
    file = File(address=f"{address}a.csv", sha256=digest, series={"cases": "cases"})
    yield Dataset(path="made-up.toml", about="", credit="Us.", files={"a": file}), file
    server.shutdown()
    server.server_close()


def test_a_file_is_downloaded_once(publisher, tmp_path):
    assert fetch(*publisher).read_bytes() == b"counts"
    (tmp_path / "a.csv").unlink()
    assert fetch(*publisher).read_bytes() == b"counts"


def test_a_failed_download_says_what_to_put_where(publisher, tmp_path):
    (tmp_path / "a.csv").write_bytes(b"something else")
    with pytest.raises(EpiarenaError, match=r"save a.csv from http.*DIR/made-up/.*EPIARENA_DATA"):
        fetch(*publisher)


def test_a_copy_is_checked_against_its_hash(publisher, tmp_path, monkeypatch):
    monkeypatch.setenv("EPIARENA_DATA", str(tmp_path))
    (tmp_path / "made-up").mkdir()
    (tmp_path / "made-up" / "a.csv").write_bytes(b"edited")
    with pytest.raises(EpiarenaError, match="not the published file"):
        fetch(*publisher)
