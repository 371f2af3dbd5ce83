"""Downloads, from a server on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from epiarena import EpiarenaError
from epiarena.data.datasets.definition import read_definition
from epiarena.data.datasets.download import DownloadFailed, fetch

CONTENT = b"date,n\n2031-01-06,4\n"


@pytest.fixture
def download(monkeypatch, tmp_path):
    """Fetches from a server that gives these answers in turn: a status, a body, or none."""
    waiting = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if isinstance(answer := waiting.pop(0), int):
                self.send_error(answer)
            elif answer:
                self.send_response(200)
                self.end_headers()
                self.wfile.write(answer)

    def download(*answers):
        waiting[:] = answers
        try:
            return fetch(dataset, dataset.files["a"]).read_bytes()
        finally:
            assert not waiting

    monkeypatch.setenv("EPIARENA_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Path("made-up.toml").write_text(
            'about = "Made up"\ncredit = "Us."\n[files.a]\nseries = { cases = "n" }\n'
            f'address = "http://127.0.0.1:{server.server_port}/a.csv"\n'
            f'sha256 = "{hashlib.sha256(CONTENT).hexdigest()}"'
        )
        dataset = read_definition(Path("made-up.toml"))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield download
        server.shutdown()


@pytest.mark.parametrize("fault", [503, None, CONTENT[:5]])
def test_a_passing_fault_is_outlasted_and_the_file_is_kept(download, fault):
    assert download(fault, fault, CONTENT) == CONTENT
    assert download() == CONTENT


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (404, "answered 404 Not Found"),
        (None, "connection for a.csv failed"),
        (b"Please sign in", "not the published file: its SHA-256"),
    ],
)
def test_a_lasting_fault_is_named_and_leaves_no_file(download, fault, cause):
    with pytest.raises(DownloadFailed, match=f"In 3 tries.*{cause}.*EPIARENA_DATA=DIR"):
        download(fault, fault, fault)
    assert not list(Path("cache/data/made-up").iterdir())


def test_a_cache_that_cannot_be_written_is_not_blamed_on_the_network(download):
    Path("cache").touch()
    with pytest.raises(EpiarenaError, match=r"cannot be saved.*EPIARENA_CACHE"):
        download()
