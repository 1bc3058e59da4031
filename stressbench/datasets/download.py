"""Fetching open datasets, with checksums where they are published."""

import re
import shutil
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from stressbench.common.errors import StressbenchError
from stressbench.common.files import atomic_file, open_zip
from stressbench.common.progress import track
from stressbench.datasets import registry
from stressbench.datasets.adapters import gudb

_TIMEOUT = 30  # seconds without an answer
_MAX_MEMBER_BYTES = 2 * 2**30


@dataclass(frozen=True)
class Remote:
    """A file to fetch. ``unpack`` is a pattern for the members to take out of a zip."""

    url: str
    name: str
    checksum: str | None = None
    optional: bool = False
    unpack: str | None = None


def _get(url: str) -> Any:
    import requests

    response = requests.get(url, timeout=_TIMEOUT)
    response.raise_for_status()
    return response


def _physionet(wanted: str) -> Callable[[str], Iterator[Remote]]:
    def files(base: str) -> Iterator[Remote]:
        for checksum, name in re.findall(
            r"(?m)^(\w{64}) [ *]?(.+?)\s*$", _get(f"{base}SHA256SUMS.txt").text
        ):
            if re.fullmatch(wanted, name):
                yield Remote(base + name, name, f"sha256:{checksum}")

    return files


def _gudb(*names: str) -> Callable[[str], Iterator[Remote]]:
    def files(base: str) -> Iterator[Remote]:
        for subject in range(25):
            for path in (f"subject_{subject:02}/{t}/{name}" for t in gudb.STATES for name in names):
                yield Remote(base + path, f"experiment_data/{path}", optional="annotation" in path)

    return files


def _wesad(url: str) -> Iterator[Remote]:
    # The authors publish no checksum; the zip's own CRCs are checked as it is read.
    yield Remote(url, "WESAD.zip")


def _swell(base: str) -> Iterator[Remote]:
    listing = f"{base}datasets/:persistentId/?persistentId=doi:10.17026/dans-x55-69zp"
    files = [entry["dataFile"] for entry in _get(listing).json()["data"]["latestVersion"]["files"]]
    for file in files:
        if file["filename"] == "0_SWELL.zip":
            kind, value = (
                file["checksum"]["type"].lower().replace("-", ""),
                file["checksum"]["value"],
            )
            wanted = r".*\.s00|.*D - Physiology features[^/]*\.csv"
            url = f"{base}access/datafile/{file['id']}"
            yield Remote(url, file["filename"], f"{kind}:{value}", unpack=wanted)


_PHYSIONET = "https://physionet.org/files/"
_GUDB = "https://berndporr.github.io/ECG-GUDB/experiment_data/"
# name: (address, the files there, what to fetch by hand)
SOURCES: dict[str, tuple[str, Callable[[str], Iterator[Remote]], str]] = {
    "eegmat": (f"{_PHYSIONET}eegmat/1.0.0/", _physionet(r".*\.(edf|csv)"), "the .edf files"),
    "drivedb": (
        f"{_PHYSIONET}drivedb/1.0.0/",
        _physionet(r".*\.(hea|dat)"),
        "the .hea and .dat files",
    ),
    "mitdb": (
        f"{_PHYSIONET}mitdb/1.0.0/",
        _physionet(r"\d+\.(hea|dat|atr)"),
        "the .hea, .dat and .atr files",
    ),
    "e4-stress": (
        f"{_PHYSIONET}wearable-device-dataset/1.0.1/",
        _physionet(r".*(IBI|tags|Stress_Level_v\d)\.csv"),
        "Wearable_Dataset and the Stress_Level tables",
    ),
    "gudb": (_GUDB, _gudb("ECG.tsv", "annotation_cs.tsv"), "the subject folders"),
    "gudb-beats": (_GUDB, _gudb("annotation_cs.tsv"), "the subject folders"),
    "wesad": ("https://uni-siegen.sciebo.de/s/HGdUkoNlW1Ub0Gx/download", _wesad, "WESAD.zip"),
    "swell": (
        "https://ssh.datastations.nl/api/",
        _swell,
        "and unpack 0_SWELL.zip (https://doi.org/10.17026/dans-x55-69zp)",
    ),
}


def _inside(folder: Path, name: str) -> Path:
    parts = PurePosixPath(name.replace("\\", "/")).parts
    if not parts or parts[0] == "/" or ".." in parts or ":" in parts[0]:
        raise StressbenchError(f"Refused a file named '{name}', which lies outside {folder}.")
    return folder.joinpath(*parts)


def _fetch(remote: Remote, folder: Path, own_bar: bool) -> None:
    import pooch
    import requests

    target = _inside(folder, remote.name)
    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(progressbar=own_bar and sys.stderr.isatty(), timeout=_TIMEOUT)
    try:
        pooch.retrieve(
            remote.url, remote.checksum, target.name, target.parent, downloader=downloader
        )
    except requests.HTTPError as error:
        if not (
            remote.optional and error.response is not None and error.response.status_code == 404
        ):
            raise
    except requests.RequestException:
        raise
    except ValueError as error:
        raise StressbenchError(
            f"{remote.url}: the checksum does not match, so the file was discarded. Try again."
        ) from error
    if remote.unpack:
        with open_zip(target, _MAX_MEMBER_BYTES) as archive:
            for name in archive.namelist():
                if re.fullmatch(remote.unpack, name, re.IGNORECASE):
                    with atomic_file(_inside(folder, name)) as draft, draft.open("wb") as out:
                        shutil.copyfileobj(archive.open(name), out)


def download(name: str, folder: Path | None = None, mirror: str | None = None) -> Path:
    """Fetch a dataset and return its folder. Files that are already whole are kept."""
    import requests

    folder = folder or registry.places(name)[0]
    if name not in SOURCES:
        card = registry.built_in(name)[1]
        where = "" if card.simulated else f" Its place is {folder}."
        raise StressbenchError(f"'{name}' has no public download. {card.access}{where}")
    address, listing, by_hand = SOURCES[name]
    if mirror:
        address = mirror if name == "wesad" else mirror.rstrip("/") + "/"
    try:
        files = list(listing(address))
        if not files:
            raise requests.RequestException("no files are listed")
        for remote in files if len(files) == 1 else track(files, f"Fetching {name}", len(files)):
            _fetch(remote, folder, own_bar=len(files) == 1)
    except (requests.RequestException, KeyError) as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"HTTP {status}" if status else type(error).__name__
        raise StressbenchError(
            f"Could not fetch '{name}' from {address} ({cause}). Check the network and run this "
            f"again, which resumes; or fetch {by_hand} from there by hand into {folder}."
        ) from error
    except OSError as error:
        raise StressbenchError(
            f"Cannot write to {folder}: {error.strerror}. Use --to DIR."
        ) from error
    return folder
