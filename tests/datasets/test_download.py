"""Downloads, against a server on loopback."""

import hashlib
import json
import socket
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from stressbench.datasets import download, registry


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.path not in self.server.cut:
            return super().do_GET()
        self.send_response(200)
        self.send_header("Content-Length", "100000")
        self.end_headers()
        self.wfile.write(b"half")

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    root = tmp_path / "served"
    root.mkdir()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root)) as running:
        running.root, running.asked, running.cut = root, [], []
        running.url = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def publish(root, files):
    for name, content in files.items():
        (root / name).write_bytes(content)
    (root / "SHA256SUMS.txt").write_text(
        "".join(f"{hashlib.sha256(c).hexdigest()} {n}\n" for n, c in files.items())
    )


def names(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def test_it_fetches_what_is_needed_once_into_the_place_that_is_searched(
    server, cli, tmp_path, monkeypatch
):
    monkeypatch.setenv("STRESSBENCH_DATA", str(tmp_path / "data"))
    publish(
        server.root, {"Subject00_1.edf": b"one", "Subject00_2.edf": b"two", "README.html": b"no"}
    )
    for _ in range(2):
        cli("download eegmat --mirror", server.url)
    assert names(registry.find("eegmat")) == ["Subject00_1.edf", "Subject00_2.edf"]
    assert server.asked.count("/Subject00_1.edf") == 1


def test_a_wrong_checksum_or_a_cut_connection_leaves_no_file(server, cli, tmp_path):
    publish(server.root, {"a.edf": b"one", "b.edf": b"two"})
    (server.root / "b.edf").write_bytes(b"tampered")
    cli("download eegmat --to got --mirror", server.url, fails="checksum does not match")
    server.cut.append("/b.edf")
    cli("download eegmat --to got --mirror", server.url, fails="by hand into got")
    assert names(tmp_path / "got") == ["a.edf"]


def test_a_listed_name_cannot_leave_the_folder(server, cli):
    (server.root / "SHA256SUMS.txt").write_text(f"{'0' * 64} ../evil.edf\n")
    cli("download eegmat --to got --mirror", server.url, fails="lies outside")


def test_absent_gudb_annotations_are_no_fault(server, cli, tmp_path):
    (server.root / "subject_03" / "maths").mkdir(parents=True)
    (server.root / "subject_03" / "maths" / "annotation_cs.tsv").write_text("1\n")
    cli("download gudb-beats --to got --mirror", server.url)
    assert (
        tmp_path / "got/experiment_data/subject_03/maths/annotation_cs.tsv"
    ).read_text() == "1\n"


def test_swell_unpacks_only_what_it_reads(server, cli, tmp_path):
    archive = server.root / "access" / "datafile" / "7"
    for folder in (archive.parent, server.root / "datasets" / ":persistentId"):
        folder.mkdir(parents=True)
    with zipfile.ZipFile(archive, "w") as packed:
        for name in ("0_SWELL/raw/pp1_1-1-2012_c1.S00", "0_SWELL/video.avi"):
            packed.writestr(name, "x")
    checksum = {"type": "SHA-1", "value": hashlib.sha1(archive.read_bytes()).hexdigest()}
    files = [{"dataFile": {"id": 7, "filename": "0_SWELL.zip", "checksum": checksum}}]
    (folder / "index.html").write_text(json.dumps({"data": {"latestVersion": {"files": files}}}))
    cli("download swell --to got --mirror", server.url)
    assert names(tmp_path / "got") == ["0_SWELL.zip", "pp1_1-1-2012_c1.S00"]


@pytest.mark.parametrize("name", download.SOURCES)
def test_without_a_network_it_says_what_to_fetch_and_where_to_put_it(cli, name, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"http://127.0.0.1:{closed.getsockname()[1]}"
        error = cli(
            "download", name, "--to", "got", "--mirror", address, fails="by hand into got"
        ).stderr
    assert download.SOURCES[name][2] in error


def test_a_dataset_without_a_link_prints_its_steps(cli):
    cli("download lab-cohort", fails="data access agreement")
