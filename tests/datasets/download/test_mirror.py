"""STRESSBENCH_MIRROR, and folders that are only partly fetched."""

import gzip
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from servers import serving

from stressbench import StressbenchError, load_dataset, load_result
from stressbench.datasets import inventory, noise, pins, registry
from stressbench.datasets.download import sources
from stressbench.datasets.download.fetching import Fetch
from stressbench.datasets.download.whole_dataset import download
from stressbench.leaderboards import official

pytestmark = pytest.mark.usefixtures("waits")
BEATS = inventory.gudb_files("annotation_cs.tsv")[:10]


def write(folder, files, content=b"x"):
    for file in files:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_bytes(content)


def held(folder):
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


@pytest.fixture
def home(server, tmp_path, monkeypatch):
    """An empty data folder. ``server`` is the mirror, and no name but its own is looked up."""
    real = socket.getaddrinfo

    def only_loopback(host, *rest, **options):
        assert host == "127.0.0.1"
        return real(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    monkeypatch.setenv("STRESSBENCH_MIRROR", server.url)
    monkeypatch.setenv("STRESSBENCH_DATA", str(tmp_path / "data"))
    return tmp_path / "data"


@pytest.fixture
def beats(server, home, monkeypatch):
    """The folder for a gudb-beats of ten made-up files, which are pinned and on the mirror."""
    pinned = {}
    for number, file in enumerate(BEATS):
        lines = "".join(f"{sample}\n" for sample in range(50, 30_000, 190 + number))
        write(server.root / "gudb", [file], lines.encode())
        digest = pins.content_digest(server.root / "gudb" / file)
        row = {"file": file, "bytes": str(len(lines)), "values": digest}
        pinned[file] = pins.FilePin("gudb-beats", row)
    monkeypatch.setattr(pins, "file_pins", lambda name: pinned if name == "gudb-beats" else {})
    return home / "gudb"


def test_a_wrong_or_absent_file_is_named_and_the_rest_is_fetched_once(server, beats, cli):
    wrong, absent = (server.root / "gudb" / file for file in BEATS[2:4])
    right = {file: file.read_bytes() for file in (wrong, absent)}
    wrong.write_bytes(right[wrong].replace(b"50\n", b"51\n", 1))
    absent.unlink()
    error = cli("download gudb-beats", fails=f"{BEATS[2]} was discarded").stderr
    assert f"{BEATS[3]} was not sent: HTTP 404" in error
    assert held(beats) == sorted([".gudb-beats.unfinished", *BEATS[:2], *BEATS[4:]])
    for file, content in right.items():
        file.write_bytes(content.replace(b"\n", b"\r\n"))
    server.asked.clear()
    cli("download gudb-beats")
    cli("download gudb-beats")
    assert held(beats) == sorted(BEATS)
    assert sorted(server.asked) == sorted(f"/gudb/{file}" for file in BEATS[2:4])


def test_two_downloads_at_once_fetch_each_file_once(server, beats):
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(download, ["gudb-beats"] * 2)) == [beats] * 2
    assert sorted(server.asked) == sorted(f"/gudb/{file}" for file in BEATS)


def test_files_that_are_arriving_when_another_fails_are_kept(server, beats, cli, monkeypatch):
    receive = Fetch._receive

    def late(*arguments):
        time.sleep(0.3)
        receive(*arguments)

    monkeypatch.setattr(Fetch, "_receive", late)
    server.plan[f"/gudb/{BEATS[5]}"] = ["wait 86400"]
    cli("download gudb-beats", fails="HTTP 429")
    cli("download gudb-beats")
    assert sorted(server.finished) == sorted(f"/gudb/{file}" for file in BEATS)


def test_a_mirror_may_redirect_only_within_itself(server, beats, cli, tmp_path, monkeypatch):
    (server.root / "lab").mkdir()
    shutil.copytree(server.root / "gudb", server.root / "lab" / "gudb")
    monkeypatch.setenv("STRESSBENCH_MIRROR", server.url.replace("//", "//me:secret@") + "/lab")
    path = f"/gudb/{BEATS[0]}"
    with serving(server.root / "lab") as other:
        for away in (other.url + path, path, f"{server.url}/lab/..{path}"):
            server.plan[f"/lab{path}"] = [away]
            assert "secret" not in cli("download gudb-beats", fails="not a part of it").stderr
    assert other.asked == [] and path not in server.asked
    server.plan[f"/lab{path}"] = [f"/lab{path}"]
    cli("download gudb-beats")


def test_a_file_far_larger_than_its_pin_is_dropped(server, beats, cli):
    write(server.root / "gudb", BEATS[:1], b"1\n" * 10**6)
    cli("download gudb-beats", fails="it has more than")
    assert not list(beats.rglob(".part*"))


@pytest.mark.parametrize("address", ["/shared/data", "lab:8000", "ftp://lab/data", "http://"])
def test_a_mirror_must_be_a_web_address(home, cli, monkeypatch, address):
    monkeypatch.setenv("STRESSBENCH_MIRROR", address)
    cli("download eegmat", fails="STRESSBENCH_MIRROR must be an address")


@pytest.mark.parametrize("name", sources.SOURCES)
def test_every_dataset_asks_only_the_mirror_and_for_no_listing(server, home, name):
    source, within = sources.choose(name)
    urls = [url for file in source.files(None, name, source.addresses) for url in file.urls]
    assert urls and all(url.startswith(f"{within}{name.removesuffix('-beats')}/") for url in urls)


def test_the_noise_is_fetched_and_checked_like_a_dataset(data, server, home, cli):
    shutil.copytree(data / "nstdb", server.root / "nstdb")
    cli("download nstdb")
    assert held(home / "nstdb") == ["bw.dat", "em.dat", "ma.dat"]
    noise.find()["muscle"].write_bytes(b"0" * 1_950_000)
    with pytest.raises(StressbenchError, match=r"ma\.dat is missing or damaged"):
        noise.find()


def test_a_dataset_without_pins_comes_with_a_warning(server, home, cli):
    cli("download mitdb", fails="none of its files is there")
    write(server.root / "mitdb", ["105.atr", "105.dat", "105.hea"])
    assert "has no pins for 'mitdb'" in cli("download mitdb").stderr
    assert held(registry.find("mitdb")) == ["105.atr", "105.dat", "105.hea"]


@pytest.mark.parametrize("marked", [True, False], ids=["marked", "earlier release"])
def test_a_partial_folder_is_never_present(server, beats, cli, marked):
    shutil.copytree(server.root / "gudb", beats)
    for file in BEATS[7:]:
        (beats / file).unlink()
    if marked:
        write(beats, [".gudb-beats.unfinished", "LICENSE"])
    advice = f"lacks {BEATS[7]} and 2 other files. Finish it with: stressbench download gudb-beats"
    cli("inspect gudb-beats", fails=advice)
    cli("run --dataset gudb-beats --protocol loso --model chance", fails=advice)
    cli("run --suite transfer --model chance", fails="the rest of gudb-beats")
    listed = cli("list datasets")
    row = next(line for line in listed.stdout.splitlines() if "gudb-beats" in line)
    assert advice in listed.stderr and "yes" not in row.split()
    assert len(load_dataset(f"gudb-beats={beats}").recordings) == 7
    cli("download gudb-beats")
    assert sorted(server.asked) == sorted(f"/gudb/{file}" for file in BEATS[7:])
    assert len(load_dataset("gudb-beats").recordings) == 10


def test_a_hand_filled_folder_works_and_is_completed_in_its_own_layout(server, beats, cli, caplog):
    shutil.copytree(server.root / "gudb" / "experiment_data", beats / "mine")
    shutil.rmtree(beats / "mine" / "subject_01")
    assert load_dataset("gudb-beats").subjects == ["subject_00"]
    assert "and 4 other files" in caplog.text
    cli("download gudb-beats")
    assert held(beats) == sorted(file.replace("experiment_data", "mine") for file in BEATS)
    assert len(server.asked) == 5
    write(beats, [".gudb-beats.unfinished"])  # a download that was finished by hand
    assert registry.find("gudb-beats") == beats


def test_a_download_goes_on_where_it_began(server, beats, cli, tmp_path, monkeypatch):
    write(tmp_path / "user" / "gudb", BEATS[:1], (server.root / "gudb" / BEATS[0]).read_bytes())
    monkeypatch.setattr("platformdirs.user_data_path", lambda _: tmp_path / "user")
    cli("download gudb-beats")
    assert (registry.find("gudb-beats"), len(server.asked)) == (tmp_path / "user" / "gudb", 9)


@pytest.mark.parametrize(
    ("name", "files", "present"),
    [
        ("wesad", [".WESAD.zip.part", ".WESAD.zip.version"], False),
        ("wesad", [".WESAD.zip.part", "S2/S2.pkl"], True),
        ("swell", [".0_SWELL.zip.part"], False),
        ("eegmat", [".DS_Store"], False),
        ("pilots", ["P02Sc1MRF_mV.csv"], False),
        ("mitdb", ["100.atr", "100.dat", "100.hea", "101.atr"], False),
        ("mitdb", ["100.atr", "100.dat", "100.hea", "105.atr", "105.dat", "105.hea"], True),
        ("drivedb", inventory.fetched_files("drivedb")[:11], False),
        ("drivedb", inventory.needed_files("drivedb"), True),
        ("gudb", inventory.fetched_files("gudb")[:11], False),
        ("gudb", inventory.needed_files("gudb-beats"), False),
    ],
)
def test_what_an_earlier_release_left_is_told_from_a_choice(home, name, files, present):
    write(home / name, files)
    assert bool(registry.find(name)) == present


def test_swell_is_present_only_once_it_is_unpacked(server, home, cli):
    (server.root / "swell").mkdir()
    with zipfile.ZipFile(server.root / "swell" / "0_SWELL.zip", "w") as archive:
        for person in (1, 2):
            archive.writestr(f"raw/pp{person}_1-1-2012_c1.S00", "x")
    cli("download swell")
    (home / "swell" / "raw" / "pp2_1-1-2012_c1.S00").unlink()
    with pytest.raises(StressbenchError, match="lacks pp2_"):
        load_dataset("swell")
    cli("download swell")
    assert registry.find("swell") and len(server.asked) == 1


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_a_stalled_download_and_keeps_its_part(server, home):
    write(server.root / "swell", ["0_SWELL.zip"], bytes(2**20))
    server.plan["/swell/0_SWELL.zip"] = ["wait 2", "stall"]
    with subprocess.Popen(
        [sys.executable, "-m", "stressbench", "download", "swell"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert server.stalling.wait(60)
            server.closing.wait(0.3)
            process.send_signal(signal.SIGINT)
            error = process.communicate(timeout=20)[1]  # the stall would last 30 s
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in error
    assert "HTTP 429; trying again in 2 s" in error
    assert (home / "swell" / ".part.0_SWELL.zip").stat().st_size == 2**19
    assert registry.find("swell") is None


def test_trimmed_and_gzipped_copies_pass_only_with_the_same_signal(data, tmp_path):
    eegmat, pilots = pins.file_pins("eegmat"), pins.file_pins("pilots")
    assert eegmat["Subject01_1.edf"].accepts(data / "eegmat" / "Subject01_1.edf")
    assert not eegmat["Subject01_1.edf"].accepts(data / "eegmat" / "Subject03_1.edf")
    whole = (data / "pilots" / "P02Sc1MRF_mV.csv").read_bytes()
    for content, is_right in ((whole, True), (whole[: whole.rindex(b"\n", 0, -50)], False)):
        (tmp_path / "a.csv.gz").write_bytes(gzip.compress(content, 1))
        assert pilots["P02Sc1MRF_mV.csv"].accepts(tmp_path / "a.csv.gz") == is_right


def test_a_gzipped_copy_is_fetched_as_it_is(data, server, home, cli, monkeypatch):
    some = dict(list(pins.file_pins("pilots").items())[:3])
    monkeypatch.setattr(pins, "file_pins", lambda _: some)
    (server.root / "pilots").symlink_to(data / "pilots")
    files = [next((data / "pilots").glob(f"{name}*")).name for name in some]
    server.plan = {f"/pilots/{files[1]}": ["encoded"]} if files[1].endswith(".gz") else {}
    write(home / "pilots", list(some)[2:], b"wrong")
    cli("download pilots")
    assert held(home / "pilots") == files


@pytest.mark.usefixtures("short_timeout")
def test_a_suite_reaches_the_published_score_through_a_bad_mirror(data, server, home, cli):
    Path("small.toml").write_text(
        'name = "small"\n[[board]]\ndataset = "gudb-beats"\ntest_dataset = "eegmat"\n'
        'protocol = "cross-dataset"\n'
    )
    paths = []
    for name in ("eegmat", "gudb-beats"):
        folder = name.removesuffix("-beats")
        (server.root / folder).symlink_to(data / folder)
        paths += [f"/{folder}/{file}" for file in pins.file_pins(name)]
    server.ranges = False  # like python -m http.server
    faults = [["cut"], ["bare 429"] * 8, ["429", "cut"], ["503"]]
    server.plan = {path: list(faults[i % 4]) for i, path in enumerate(paths[::9])}
    server.plan |= {paths[1]: ["stall"], paths[40]: ["wait 86400"], paths[150]: ["wait 86400"]}
    command = "run --suite small.toml --model logistic --yes --fresh"
    for failure in ("HTTP 429", "HTTP 429", None):
        kept = {f"/{file}" for file in held(home)}
        server.asked.clear()
        cli(command, fails=failure)
        assert not kept & set(server.asked)
    assert sorted(f"/{file}" for file in held(home)) == sorted(paths)
    (mine,) = Path("results").glob("gudb-beats-to-eegmat*/logistic")
    published = official.packaged().parent / "entries" / mine.parent.name / "logistic"
    found, expected = (load_result(f).metrics.loc["auroc", "value"] for f in (mine, published))
    assert found == pytest.approx(expected, abs=0.001)
