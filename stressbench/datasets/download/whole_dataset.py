"""Fetching all of a dataset's files into its folder, or the rest of them."""

import json
import re
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock
import requests

from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.files import atomic_file, open_zip
from stressbench.common.progress import log, track
from stressbench.common.wording import count
from stressbench.datasets import inventory, pins, registry
from stressbench.datasets.download import parallel, sources
from stressbench.datasets.download.client import BadFileError, Client, cause_of, plain_url
from stressbench.datasets.download.fetching import Fetch
from stressbench.datasets.download.sources import SOURCES, Source
from stressbench.datasets.inventory import inside

_MAX_MEMBER_BYTES = 16 * 2**30


def destination(name: str) -> Path:
    """Return the folder that a dataset goes to: the one that lacks files, or the first searched."""
    found, first = registry.holdings(name), registry.search_paths(name)[0]
    if not found or found[0].path.is_file():
        return first
    held = found[0]
    return held.path if held.missing or held.path.parent == first.parent else first


def megabytes(names: list[str]) -> int:
    """Return roughly how much is still to fetch of some datasets, as their own hosts keep them."""
    total = 0.0
    for name in names:
        pinned = pins.file_pins(name)
        paths = inventory.locate(name, destination(name), pinned)
        total += sum(pin.size for pin in pinned.values() if not paths[pin.name].exists()) / 1e6
        total += SOURCES[name].megabytes
    return max(1, round(total))


def _unpack(file: Path, pattern: str, folder: Path) -> None:
    with open_zip(file, _MAX_MEMBER_BYTES, pattern) as archive:
        wanted = [m for m in archive.infolist() if re.fullmatch(pattern, m.filename, re.IGNORECASE)]
        missing = [
            member
            for member in wanted
            if not (path := inside(folder, member.filename)).is_file()
            or path.stat().st_size != member.file_size
        ]
        readable = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
        if any(member.compress_type not in readable for member in missing):
            raise StressbenchError(
                f"{file} is whole, but packed in a way (such as Deflate64) that Python cannot "
                f"read. In {folder}, unpack its .S00 files and its table of physiology features "
                f"with: 7z x {file.name} -r '*.S00' '*Physiology features*.csv'"
            )
        for member in track(missing, f"Unpacking {file.name}", len(missing)):
            with atomic_file(inside(folder, member.filename)) as draft, draft.open("wb") as out:
                shutil.copyfileobj(archive.open(member), out)


def _describe(faults: dict[str, Exception]) -> str:
    """Name the first few files that were wrong or absent."""
    parts = [
        f"{name} was discarded: {error}"
        if isinstance(error, BadFileError)
        else f"{name} was not sent: {cause_of(error)}"
        for name, error in list(faults.items())[:3]
    ]
    if len(faults) > 3:
        parts.append(f"and {count(len(faults) - 3, 'more file')}")
    return "; ".join(parts)


def _fetch_all(name: str, folder: Path, source: Source, client: Client) -> None:
    listing = source.files(client, name, source.addresses)
    (files,) = parallel.run_with_progress(client, [lambda: list(listing)], f"Listing {name}")
    if not files:
        raise BadFileError("no files are listed")
    paths = inventory.locate(name, folder, [file.name for file in files])
    absent = [file for file in files if not paths[file.name].exists()]
    if absent:
        log.info(
            "Fetching %s of %s from %s",
            count(len(absent), "file"),
            name,
            plain_url(source.addresses[0]),
        )
    if not all(file.checksum or file.pin for file in absent):
        log.warning(
            "stressbench has no pins for '%s', so it cannot tell whether these are the authors' "
            "own files. It checks only that they arrive whole.",
            name,
        )
    marker, needed = inventory.marker(name, folder), inventory.needed_files(name)
    if any(not file.optional or file.name in needed for file in absent):
        folder.mkdir(parents=True, exist_ok=True)
        marker.touch()
    usual_size = source.megabytes * 10**6 // len(files)
    fetches = [Fetch(client, file, paths[file.name], usual_size) for file in files]
    if faults := parallel.fetch_files(client, fetches, f"Fetching {name}"):
        raise BadFileError(_describe(faults))
    for file in files:
        if file.unpack:
            _unpack(paths[file.name], file.unpack, folder)
    if marker.exists():
        marker.unlink()
    held = inventory.holding(name, folder) if folder.is_dir() else None
    if not held:
        raise BadFileError("none of its files is there")
    if held.missing:
        lacking = count(len(held.missing), "file")
        log.warning("The server lacks %s of '%s', such as %s.", lacking, name, held.missing[0])


@contextmanager
def _only_download_into(folder: Path) -> Iterator[None]:
    """Wait for any other process that fetches into a folder, as the jobs of a cluster may."""
    lock = cache.lock("download", str(folder.resolve()))
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        log.info("Waiting for another download into %s", folder)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def download(name: str, folder: Path | None = None, mirror: str | None = None) -> Path:
    """Fetch a dataset and return its folder. Files that are already whole are kept.

    ``mirror`` replaces the address of the dataset's host. Without it, everything comes from
    ``$STRESSBENCH_MIRROR`` if that is set.
    """
    if name not in SOURCES:
        card = registry.built_in(name)[1]
        where = (
            "" if card.simulated else f" Its place is {folder or registry.search_paths(name)[0]}."
        )
        raise StressbenchError(f"'{name}' has no public download. {card.access}{where}")
    folder = folder or destination(name)
    source, within = sources.choose(name, mirror)
    try:
        with _only_download_into(folder), Client(within) as client:
            _fetch_all(name, folder, source, client)
    except (requests.RequestException, BadFileError, KeyError, json.JSONDecodeError) as error:
        suspect = "the mirror (STRESSBENCH_MIRROR)" if within else "the network"
        raise StressbenchError(
            f"Could not fetch '{name}' from {plain_url(source.addresses[0])} ({cause_of(error)}). "
            f"Check {suspect} and run this again, which resumes; or fetch {source.by_hand} by "
            f"hand into {folder}."
        ) from error
    except OSError as error:
        raise StressbenchError(
            f"Cannot write to {folder}: {error.strerror}. Free some space, set STRESSBENCH_DATA "
            f"to another folder, or run: stressbench download {name} --to DIR"
        ) from error
    return folder
