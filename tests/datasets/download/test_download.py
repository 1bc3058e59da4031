"""Downloads from a dataset's own host, which a server on loopback stands in for."""

import hashlib
import io
import json
import os
import random
import socket
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest
from servers import serving

from stressbench import StressbenchError, load_dataset
from stressbench.datasets.adapters import tabled
from stressbench.datasets.download import parallel, sources, whole_dataset

pytestmark = pytest.mark.usefixtures("waits")


def publish(root, files):
    for name, content in files.items():
        (root / name).write_bytes(content)
    (root / "SHA256SUMS.txt").write_text(
        "".join(f"{hashlib.sha256(c).hexdigest()} {n}\n" for n, c in files.items())
    )


def names(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file() and path.name[0] != ".")


def test_it_fetches_what_is_needed_once_into_the_place_that_is_searched(
    server, cli, tmp_path, monkeypatch
):
    monkeypatch.setenv("STRESSBENCH_DATA", str(tmp_path / "data"))
    publish(
        server.root, {"Subject00_1.edf": b"one", "Subject00_2.edf": b"two", "README.html": b"no"}
    )
    for _ in range(2):
        cli("download eegmat --mirror", server.url)
    assert names(tmp_path / "data" / "eegmat") == ["Subject00_1.edf", "Subject00_2.edf"]
    assert server.asked.count("/Subject00_1.edf") == 1


def test_a_wrong_checksum_or_a_cut_connection_leaves_no_file(server, cli, tmp_path):
    publish(server.root, {"a.edf": b"one", "b.edf": b"two"})
    (server.root / "b.edf").write_bytes(b"tampered")
    cli("download eegmat --to got --mirror", server.url, fails="checksum does not match")
    server.plan["/b.edf"] = ["cut"] * 999
    cli("download eegmat --to got --mirror", server.url, fails="by hand into got")
    assert names(tmp_path / "got") == ["a.edf"]


def test_a_cut_listing_is_asked_for_again(server, cli):
    publish(server.root, {"Subject00_1.edf": b"one"})
    server.plan["/SHA256SUMS.txt"] = ["cut"] * 5
    cli("download eegmat --to got --mirror", server.url)


def test_a_listed_name_cannot_leave_the_folder(server, cli):
    (server.root / "SHA256SUMS.txt").write_text(f"{'0' * 64} ../evil.edf\n")
    cli("download eegmat --to got --mirror", server.url, fails="lies outside")


def test_gudb_annotations_that_a_host_lacks_are_counted(data, server, cli, tmp_path):
    (server.root / "subject_03").symlink_to(data / "gudb" / "experiment_data" / "subject_03")
    warning = cli("download gudb-beats --to got --mirror", server.url).stderr
    assert "lacks 118 files" in warning
    assert (tmp_path / "got/experiment_data/subject_03/maths/annotation_cs.tsv").is_file()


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


@pytest.mark.parametrize("name", whole_dataset.SOURCES)
def test_without_a_network_it_says_what_to_fetch_and_where_to_put_it(cli, name, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"http://127.0.0.1:{closed.getsockname()[1]}"
        error = cli(
            "download", name, "--to", "got", "--mirror", address, fails="by hand into got"
        ).stderr
    assert whole_dataset.SOURCES[name].by_hand in error


def test_a_dataset_without_a_link_prints_its_steps(cli):
    cli("download lab-cohort", fails="data access agreement")


def zipped(seed=0):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("S2.pkl"), random.Random(seed).randbytes(2**19))
    return buffer.getvalue()


@pytest.fixture
def wesad(server, cli, monkeypatch):
    """Fetch a small stand-in while the listed things go wrong."""
    (server.root / "w").write_bytes(zipped())
    monkeypatch.setattr(sources, "WESAD_BYTES", len(zipped()))

    def fetch(*faults, fails=None):
        server.plan["/w"] = list(faults)
        cli("download wesad --to got --mirror", f"{server.url}/w", fails=fails)
        return Path("got/WESAD.zip").read_bytes() if Path("got/WESAD.zip").exists() else None

    return fetch


@pytest.mark.parametrize("faults", [["cut"], ["cut", "503", "cut"], ["/w", "cut", "/w"]])
def test_a_cut_download_fetches_only_the_rest(server, wesad, faults):
    assert wesad(*faults) == zipped()
    assert sum(server.sent) < len(zipped()) + 2**16  # a block that was cut is fetched again
    assert [file.name for file in Path("got").iterdir()] == ["WESAD.zip"]


@pytest.mark.parametrize("faults", [["stall"], ["cut", "no ranges"]])
@pytest.mark.usefixtures("short_timeout")
def test_a_stall_and_a_server_without_ranges_are_survived(wesad, faults):
    assert wesad(*faults) == zipped()


@pytest.mark.parametrize("changed", [False, True])
def test_a_later_command_resumes_unless_the_file_has_changed(server, wesad, changed):
    assert wesad("cut", *["503"] * 999, fails="HTTP 503") is None
    (server.root / "w").write_bytes(zipped(changed))
    assert wesad() == zipped(changed)
    assert (sum(server.sent) < len(zipped()) + 2**16) != changed


def test_it_backs_off_and_honours_retry_after(wesad, waits):
    assert wesad("503", "503", "429", "503") == zipped()
    assert waits == pytest.approx([0, 1, 7, 4])


@pytest.mark.parametrize("fault", ["bare 429", "503"])
def test_it_outlasts_a_long_block_and_gives_up_after_90_minutes(wesad, waits, fault):
    assert wesad(*[fault] * 999, fails=f"HTTP {fault[-3:]}") is None
    assert 89 * 60 <= sum(waits) <= 90 * 60 and max(waits) == pytest.approx(60)
    assert wesad(*[fault] * 40) == zipped()


def test_it_waits_an_hour_if_asked_to_but_not_a_day(wesad, waits):
    assert wesad("wait 86400", fails="asking for a pause of 1440 min") is None
    assert wesad("wait 3600") == zipped()
    assert waits == pytest.approx([3600])


def test_it_gives_up_on_cuts_after_15_minutes_with_nothing_new(server, wesad, waits):
    server.ranges = False
    assert wesad(*["cut"] * 999, fails="the connection was cut") is None
    assert 14 * 60 <= sum(waits) <= 15 * 60


def test_a_part_from_an_earlier_release_is_resumed(server, wesad):
    Path("got").mkdir()
    Path("got/.WESAD.zip.part").write_bytes(zipped()[:1000])
    assert wesad() == zipped()
    assert server.sent == [len(zipped()) - 1000]


def test_a_few_connections_carry_all_files_at_once(server, cli):
    publish(server.root, {f"Subject{number:02}_1.edf": b"%d" % number for number in range(40)})
    server.plan = {f"/Subject0{n}_1.edf": ["meet"] for n in range(parallel.FILES_AT_ONCE)}
    server.plan["/Subject30_1.edf"] = ["503"]
    cli("download eegmat --to got --mirror", server.url)
    assert len(names(Path("got"))) == 40 and not server.meeting.broken
    assert len(server.connections) <= parallel.FILES_AT_ONCE + 1  # and one for the listing


@pytest.fixture
def bucket(server, tmp_path, monkeypatch):
    """A second address of eegmat, where ``server`` is the first."""
    with serving(tmp_path / "bucket") as second:
        for root in (server.root, second.root):
            publish(root, {"Subject00_1.edf": zipped()})
        both = replace(sources.SOURCES["eegmat"], addresses=(f"{server.url}/", f"{second.url}/"))
        monkeypatch.setitem(sources.SOURCES, "eegmat", both)
        yield second


def test_the_bucket_is_used_only_when_the_host_fails_and_continues_its_file(server, bucket, cli):
    cli("download eegmat --to first")
    assert bucket.asked == []
    server.plan["/Subject00_1.edf"] = ["cut"]
    cli("download eegmat --to got")
    assert Path("got/Subject00_1.edf").read_bytes() == zipped()
    assert sum(bucket.sent) == pytest.approx(len(zipped()) / 2, abs=2**14)


def test_a_failing_host_is_not_asked_first_for_every_file(server, bucket, cli):
    server.plan["/SHA256SUMS.txt"] = ["wait 3600"]
    cli("download eegmat --to got")
    assert server.asked == ["/SHA256SUMS.txt"]


def test_a_bucket_without_the_file_does_not_end_the_wait_for_the_host(server, bucket, cli):
    (bucket.root / "Subject00_1.edf").unlink()
    server.plan["/Subject00_1.edf"] = ["bare 429"] * 9
    cli("download eegmat --to got")
    assert Path("got/Subject00_1.edf").read_bytes() == zipped()
    assert bucket.asked == ["/Subject00_1.edf"]


@pytest.mark.parametrize("fault", ["page", "disguised page"])
def test_a_web_page_is_never_kept(wesad, fault):
    assert wesad(fault, fails="was discarded") is None
    assert [file.name for file in Path("got").iterdir()] == [".wesad.unfinished"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [(zipped()[:-9], "should have"), (bytes(len(zipped())), "does not open")],
    ids=["short", "no zip"],
)
def test_a_wrong_size_or_a_broken_archive_is_never_kept(server, wesad, content, cause):
    (server.root / "w").write_bytes(content)
    assert wesad(fails=cause) is None


def test_a_bad_file_from_an_earlier_release_is_replaced(wesad):
    Path("got").mkdir()
    Path("got/WESAD.zip").write_text("<html>Sign in</html>")
    assert wesad("page", fails="web page") is None
    assert wesad() == zipped()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_downloads_results_and_the_cache_follow_the_umask(wesad, cli, tmp_path, empty_cache):
    before = os.umask(0o002)
    try:
        wesad()
        cli("run --dataset synthetic,subjects=3,rate=125,scale=0.2 --protocol loso --model chance")
    finally:
        os.umask(before)
    made = [path for name in ("got", "results", "cache") for path in (tmp_path / name).rglob("*")]
    assert {path.stat().st_mode & 0o777 for path in made} == {0o664, 0o775}


def test_swell_in_deflate64_says_what_to_unpack(tmp_path):
    with zipfile.ZipFile(tmp_path / "0_SWELL.zip", "w") as archive:
        archive.writestr("video.avi", "x")
        archive.writestr("pp1_1-1-2012_c1.S00", "x")
        archive.filelist[0].file_size = 2**35  # what is not unpacked may have any size
        archive.filelist[1].compress_type = 9
    with pytest.raises(StressbenchError, match=r"Deflate64.*7z x 0_SWELL\.zip"):
        whole_dataset._unpack(tmp_path / "0_SWELL.zip", r".*\.s00", tmp_path)


def test_a_tabled_cohort_is_fetched_from_its_pinned_paths(data, server, cli, tmp_path):
    for row in tabled.read_rows("office-tasks", "files"):
        (server.root / row["source_path"]).parent.mkdir(parents=True, exist_ok=True)
        (server.root / row["source_path"]).write_bytes(
            (data / "office-tasks" / row["file"]).read_bytes()
        )
    cli("download office-tasks --to got --mirror", server.url)
    assert "Sensor%20Data" in server.asked[0]
    assert len(load_dataset(f"office-tasks={tmp_path / 'got'}").subjects) == 52
