"""Servers that compress what they send."""

import gzip
import hashlib
import random

import pytest

from stressbench.datasets.download.client import BadFileError, Client
from stressbench.datasets.download.fetching import Fetch, Remote

pytestmark = pytest.mark.usefixtures("waits")
CONTENT = random.Random(0).randbytes(2**19).hex().encode()  # gzip about halves it
PACKED = gzip.compress(CONTENT, mtime=0)
CHECKS = {
    "none": {},
    "size": {"size": len(CONTENT)},
    "checksum": {"checksum": f"sha256:{hashlib.sha256(CONTENT).hexdigest()}"},
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "got").mkdir()
    return tmp_path / "got"


@pytest.fixture
def fetch(server, folder):
    """Fetch one file while the listed things go wrong, and return its bytes."""
    (server.root / "a.csv").write_bytes(CONTENT)
    (server.root / "a.csv.gz").write_bytes(PACKED)

    def run(*faults, name="a.csv", **checks):
        server.plan[f"/{name}"] = list(faults)
        remote = Remote((f"{server.url}/{name}",), name, **checks)
        with Client() as client:
            path = Fetch(client, remote, folder / name, 0).run(gzipped_first=False)
        assert list(folder.iterdir()) == [path]
        return path.read_bytes()

    return run


def test_it_asks_for_no_encoding(server, fetch):
    fetch("cut")
    assert server.encodings == {"identity"}


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("lengths", [True, False], ids=["length", "no length"])
@pytest.mark.parametrize("ranges", [True, False], ids=["ranges", "no ranges"])
@pytest.mark.parametrize("mode", ["file", "range", "unless ranged"])
def test_a_cut_download_recovers_however_it_is_gzipped(server, fetch, mode, ranges, lengths, check):
    server.gzip, server.ranges, server.lengths = mode, ranges, lengths
    assert fetch("cut", "cut", "cut", **CHECKS[check]) == CONTENT


def test_it_resumes_at_the_count_of_bytes_that_were_sent(server, fetch):
    server.gzip = "file"
    assert fetch("cut", "cut") == CONTENT
    assert sum(server.sent) < len(PACKED) + 2**16


@pytest.mark.parametrize(
    ("part", "mode"),
    [(CONTENT[:1000], "file"), (PACKED[:1000], None), (PACKED, "file")],
    ids=["plain part", "gzipped part", "whole but not decoded"],
)
def test_a_part_that_cannot_be_continued_starts_again(server, fetch, folder, part, mode):
    (folder / ".part.a.csv").write_bytes(part)
    server.gzip = mode
    assert fetch() == CONTENT


def test_a_gz_file_that_is_called_an_encoding_is_resumed_and_kept_as_it_is(server, fetch):
    assert fetch("encoded cut", "encoded", name="a.csv.gz") == PACKED
    assert sum(server.sent) < len(PACKED) + 2**16


def test_a_gz_file_that_is_gzipped_again_loses_one_layer(server, fetch):
    server.gzip = "file"
    assert fetch("cut", name="a.csv.gz") == PACKED


def test_a_plain_file_that_is_called_gzipped_is_kept_as_it_is(fetch):
    assert fetch("encoded") == CONTENT


def test_the_size_limit_holds_for_decoded_bytes(server, fetch, folder):
    (server.root / "a.csv").write_bytes(bytes(10**6))
    server.gzip = "file"
    with pytest.raises(BadFileError, match="it has more than"):
        fetch(size=1000)
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("mode", "fault", "cause"), [("file", "damaged", "damaged"), (None, "brotli", "'br'")]
)
def test_what_cannot_be_decoded_is_not_kept(server, fetch, folder, mode, fault, cause):
    server.gzip = mode
    with pytest.raises(BadFileError, match=cause):
        fetch(fault)
    assert not list(folder.iterdir())
