"""Fetching, from a server on loopback."""

import bz2
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from proxfed.errors import RunError
from proxfed.experiments import datasets
from proxfed.experiments.base import Context
from proxfed.experiments.fetching import Download, fetch

CONTENT = b"1 1:1 2:3\n2 2:1\n"
SHA256 = hashlib.sha256(CONTENT).hexdigest()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(404 if self.path == "/absent" else 200)
        self.send_header("Content-Length", str(len(CONTENT) + (self.path == "/short")))
        self.end_headers()
        self.wfile.write(CONTENT.replace(b"3", b"4") if self.path == "/altered" else CONTENT)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.source = [], lambda name: Download(f"http://127.0.0.1:{server.server_port}/{name}", SHA256)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_without_a_folder_a_data_set_is_fetched_once(server, tmp_path):
    told, dataset = [], datasets.Dataset("tiny", server.source("tiny"), rows=2, features=2)
    for _ in range(2):
        features, labels = datasets.load(dataset, Context(True, None, tmp_path, told.append))
        assert (features.tolist(), labels.tolist()) == ([[1, 3], [0, 1]], [1, 2])
    assert server.asked == ["/tiny"]
    assert [dataset.source.url in line for line in told] == [True]


def test_a_damaged_copy_is_fetched_again(server):
    fetch(server.source("tiny"), print).write_bytes(CONTENT[:-3])
    assert fetch(server.source("tiny"), print).read_bytes() == CONTENT


@pytest.mark.parametrize(("name", "cause"), [("altered", "SHA-256"), ("short", "cut short"), ("absent", "Not Found")])
def test_a_bad_download_is_refused_and_not_kept(name, cause, server, tmp_path):
    with pytest.raises(RunError, match=f"{cause}.*--data"):
        fetch(server.source(name), print)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_a_cache_that_cannot_be_written_is_named(server, tmp_path):
    (tmp_path / "proxfed").touch()
    with pytest.raises(RunError, match="set XDG_CACHE_HOME"):
        fetch(server.source("tiny"), print)


@pytest.mark.parametrize("dataset", [datasets.W8A, datasets.MUSHROOMS, datasets.MNIST], ids=lambda each: each.name)
def test_the_checksums_are_those_of_the_public_files(dataset, real_data):
    if dataset.source.url.endswith(".gz"):
        content = real_data(f"{dataset.name}.gz").read_bytes()
    else:
        content = bz2.decompress(real_data(f"{dataset.name}.bz2").read_bytes())
    assert dataset.source.matches(content)
