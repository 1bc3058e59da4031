"""Where each dataset with a public link is, and which files to ask its host or a mirror for."""

import json
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from urllib.parse import quote

import requests

from stressbench.common.errors import StressbenchError
from stressbench.datasets import inventory, pins
from stressbench.datasets.adapters.tabled import Tabled
from stressbench.datasets.download.client import Client, plain_url, status_of
from stressbench.datasets.download.fetching import Remote, read_listing
from stressbench.datasets.inventory import SWELL_MEMBERS, SWELL_ZIP

WESAD_BYTES = 2_249_444_501
# Given a dataset's name and addresses, the files there.
Listing = Callable[[Client, str, tuple[str, ...]], Iterator[Remote]]


@dataclass(frozen=True)
class Source:
    """A dataset's addresses: its host, then any fallback. ``megabytes`` is rough, without pins."""

    addresses: tuple[str, ...]
    files: Listing
    by_hand: str
    megabytes: int = 0


def _urls(bases: tuple[str, ...], path: str) -> tuple[str, ...]:
    return tuple(base + quote(path) for base in bases)


def _known_files(name: str, bases: tuple[str, ...]) -> Iterator[Remote]:
    """List a folder that is laid out like ours, without asking the server what it has."""
    pinned = pins.file_pins(name)
    # Any of mitdb's records will do, and a mirror may keep only some.
    needed = set() if name == "mitdb" else set(inventory.needed_files(name))
    for file in pinned or inventory.fetched_files(name):
        yield Remote(
            _urls(bases, file),
            file,
            optional=file not in needed,
            pin=pinned.get(file),
            may_be_gzipped=name in pins.TABLED,
        )


def _physionet(path: str, wanted: str, by_hand: str, megabytes: int = 0) -> Source:
    def files(client: Client, name: str, bases: tuple[str, ...]) -> Iterator[Remote]:
        try:
            listing = read_listing(client, _urls(bases, "SHA256SUMS.txt"))
        except requests.HTTPError as error:
            if status_of(error) not in (403, 404):
                raise
            yield from _known_files(name, bases)
            return
        pinned = pins.file_pins(name)
        for checksum, file in re.findall(r"(?m)^(\w{64}) [ *]?(.+?)\s*$", listing):
            if re.fullmatch(wanted, file):
                yield Remote(_urls(bases, file), file, f"sha256:{checksum}", pin=pinned.get(file))

    # The second is PhysioNet's open bucket, which keeps the same files under the same paths.
    hosts = ("https://physionet.org/files/", "https://physionet-open.s3.amazonaws.com/")
    return Source(_urls(hosts, path), files, by_hand, megabytes)


def _gudb(*names: str, megabytes: int = 0) -> Source:
    def files(client: Client, name: str, bases: tuple[str, ...]) -> Iterator[Remote]:
        annotations = pins.file_pins("gudb-beats")  # two recordings have none
        for file in inventory.gudb_files(*names):
            if file.endswith("ECG.tsv") or file in annotations:
                urls = _urls(bases, file.removeprefix("experiment_data/"))
                yield Remote(urls, file, optional=file in annotations, pin=annotations.get(file))

    address = "https://berndporr.github.io/ECG-GUDB/experiment_data/"
    return Source((address,), files, "the subject folders", megabytes)


def _wesad(client: Client, name: str, urls: tuple[str, ...]) -> Iterator[Remote]:
    # The authors publish no checksum; the zip's own CRCs are checked as it is read.
    yield Remote(urls, "WESAD.zip", size=WESAD_BYTES)


def _swell(client: Client, name: str, bases: tuple[str, ...]) -> Iterator[Remote]:
    listing = f"{bases[0]}datasets/:persistentId/?persistentId=doi:10.17026/dans-x55-69zp"
    for entry in json.loads(read_listing(client, (listing,)))["data"]["latestVersion"]["files"]:
        file = entry["dataFile"]
        if file["filename"] == SWELL_ZIP:
            kind = file["checksum"]["type"].lower().replace("-", "")
            yield Remote(
                _urls(bases, f"access/datafile/{file['id']}"),
                file["filename"],
                f"{kind}:{file['checksum']['value']}",
                file.get("filesize"),
                unpack=SWELL_MEMBERS,
            )


def _tabled(cohort: Tabled) -> Source:
    def files(client: Client, name: str, bases: tuple[str, ...]) -> Iterator[Remote]:
        for pin in pins.file_pins(name).values():
            urls = _urls(bases, pin.row["source_path"])
            yield Remote(urls, pin.name, f"sha256:{pin.row['sha256']}", pin.size, pin=pin)

    address = f"https://raw.githubusercontent.com/{cohort.repository}/{cohort.commit}/"
    by_hand = f"the files listed in the package's tables/{cohort.name}/files.csv"
    return Source((address,), files, by_hand)


SOURCES: dict[str, Source] = {
    "eegmat": _physionet("eegmat/1.0.0/", r".*\.(edf|csv)", "the .edf files"),
    "drivedb": _physionet("drivedb/1.0.0/", r".*\.(hea|dat)", "the .hea and .dat files", 110),
    "mitdb": _physionet("mitdb/1.0.0/", r"\d+\.(hea|dat|atr)", "the .hea, .dat and .atr files", 95),
    "nstdb": _physionet("nstdb/1.0.0/", r"(bw|em|ma)\.dat", "bw.dat, em.dat and ma.dat"),
    "e4-stress": _physionet(
        "wearable-device-dataset/1.0.1/",
        r".*(IBI|tags|Stress_Level_v\d)\.csv",
        "Wearable_Dataset and the Stress_Level tables",
    ),
    **{name: _tabled(cohort) for name, cohort in pins.TABLED.items()},
    "gudb": _gudb("ECG.tsv", "annotation_cs.tsv", megabytes=400),
    "gudb-beats": _gudb("annotation_cs.tsv"),
    "wesad": Source(
        ("https://uni-siegen.sciebo.de/s/HGdUkoNlW1Ub0Gx/download",), _wesad, "WESAD.zip", 2250
    ),
    "swell": Source(
        ("https://ssh.datastations.nl/api/",),
        _swell,
        "and unpack 0_SWELL.zip (https://doi.org/10.17026/dans-x55-69zp)",
        7500,
    ),
}


def _mirrored(client: Client, name: str, bases: tuple[str, ...]) -> Iterator[Remote]:
    if name == "wesad":
        yield from _wesad(client, name, _urls(bases, "WESAD.zip"))
    elif name == "swell":
        yield Remote(_urls(bases, SWELL_ZIP), SWELL_ZIP, unpack=SWELL_MEMBERS)
    elif name == "gudb":
        annotations = [replace(file, optional=True) for file in _known_files("gudb-beats", bases)]
        yield from (Remote(_urls(bases, file), file) for file in inventory.needed_files(name))
        yield from annotations
    else:
        yield from _known_files(name, bases)


def _checked_address(address: str, given_as: str) -> str:
    try:
        if re.match(r"https?://", plain_url(address)):
            return address
    except ValueError:
        pass
    raise StressbenchError(
        f"{given_as} must be an address that starts with http:// or https://. For a folder on "
        "this machine, set STRESSBENCH_DATA."
    )


def choose(name: str, mirror: str | None = None) -> tuple[Source, str | None]:
    """Return where to fetch a dataset, and the address that no request may leave, if any.

    ``mirror`` stands in for the dataset's own host. ``$STRESSBENCH_MIRROR`` is a data folder.
    """
    source = SOURCES[name]
    if mirror:
        address = _checked_address(mirror, "--mirror")
        address = address if name == "wesad" else address.rstrip("/") + "/"
        return replace(source, addresses=(address,)), None
    if root := os.environ.get("STRESSBENCH_MIRROR", "").strip():
        root = _checked_address(root, "STRESSBENCH_MIRROR").rstrip("/") + "/"
        address = f"{root}{name.removesuffix('-beats')}/"
        return replace(source, addresses=(address,), files=_mirrored), root
    return source, None
