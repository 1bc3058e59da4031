"""Fetching one file: resumed where it stopped, and checked before it gets its name."""

import hashlib
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import requests

from stressbench.datasets.download.connections import BadFileError, Client, CutError, status_of
from stressbench.datasets.pins import FilePin

_BLOCK = 2**14
_WEB_PAGE = "it is a web page (HTML), and not the file"
_WRONG_CHECKSUM = "the checksum does not match"
_NOT_PINNED = "it does not hold the data that stressbench pins"


@dataclass(frozen=True)
class Remote:
    """A file on a server, and how to tell that it is right.

    ``urls`` all give the same bytes. ``checksum`` is ``kind:hex``; with none, the ``pin`` decides.
    ``unpack`` matches the members to take out of a zip.
    """

    urls: tuple[str, ...]
    name: str
    checksum: str | None = None
    size: int | None = None
    optional: bool = False
    unpack: str | None = None
    pin: FilePin | None = None
    may_be_gzipped: bool = False


def _is_page(start: bytes) -> bool:
    return bool(
        re.match(
            rb"(?is)(\xef\xbb\xbf)?\s*(<\?xml.*?>\s*)?<(!doctype html|html|head|body|!--)", start
        )
    )


def text(client: Client, urls: tuple[str, ...]) -> str:
    """Return a small listing."""

    def attempt(url: str) -> str:
        with client.request("GET", url) as response:
            response.raise_for_status()
            if _is_page(response.content[:500]):
                raise BadFileError("it returned a web page (HTML), and not a list of files")
            return response.content.decode(errors="replace")

    return client.patiently(urls, attempt)


def _size(file: Path) -> int:
    return file.stat().st_size if file.exists() else 0


def _fault(file: Path, remote: Remote) -> str | None:
    """Say what is wrong with a file, if anything is."""
    with file.open("rb") as stream:
        if _is_page(stream.read(500)):
            return _WEB_PAGE
        if remote.size is not None and _size(file) != remote.size:
            return f"it has {_size(file):,} bytes, and should have {remote.size:,}"
        if remote.checksum:
            stream.seek(0)
            kind, _, expected = remote.checksum.partition(":")
            if hashlib.file_digest(stream, kind).hexdigest() != expected.lower():
                return _WRONG_CHECKSUM
        elif remote.pin and not remote.pin.accepts(file):
            return _NOT_PINNED
    if remote.name.lower().endswith(".zip"):
        try:
            zipfile.ZipFile(file).close()
        except zipfile.BadZipFile:
            return "the archive does not open"
    return None


def _hidden(file: Path, role: str) -> Path:
    return file.with_name(f".{file.name}.{role}")


def _part_of(file: Path) -> Path:
    return file.with_name(f".part.{file.name}")  # the ending stays, since readers go by it


@dataclass
class Fetch:
    """The work of making ``place`` hold a remote file. What arrives is kept for the next try.

    Another thread may read the counts of bytes: those that are here, those that came in this run,
    and the ``total`` once the server has stated it.
    """

    client: Client
    remote: Remote
    place: Path
    done: int = field(default=0, init=False)
    received: int = field(default=0, init=False)
    total: int | None = field(default=None, init=False)

    def is_kept(self) -> bool:
        """Tell whether the file is there and whole. One that is plainly bad is set aside."""
        remote, place = self.remote, self.place
        if not place.exists():
            return False
        fault = _fault(place, remote)
        if fault and remote.pin and remote.pin.accepts(place):  # a trimmed or gzipped copy
            return True
        if fault and fault not in (_WRONG_CHECKSUM, _NOT_PINNED):  # those could be a user's own
            with self.client.writing():
                place.replace(_hidden(place, "bad"))
        if fault:
            return False
        if remote.checksum or remote.size or remote.pin:
            return True
        return self.client.patiently(remote.urls, self._has_same_size)

    def _has_same_size(self, url: str) -> bool:
        with self.client.request("HEAD", url) as response:
            if response.status_code not in (403, 404, 405, 501):  # those are for a GET to judge
                response.raise_for_status()
            return response.ok and response.headers.get("Content-Length") == str(_size(self.place))

    def run(self, endings: tuple[str, ...] = ("",)) -> str:
        """Fetch the file under the first of ``endings`` that the server has, and return that."""
        name = PurePosixPath(self.remote.name).name
        targets = {ending: self.place.with_name(name + ending) for ending in endings}
        *others, last = sorted(endings, key=lambda ending: not _part_of(targets[ending]).exists())
        for ending in others:
            try:
                self._fetch(targets[ending], ending)
            except requests.HTTPError as error:
                if status_of(error) not in (403, 404):  # a bucket says 403 for a missing file
                    raise
            else:
                return ending
        self._fetch(targets[last], last)
        return last

    def _fetch(self, target: Path, ending: str) -> None:
        part, version = _part_of(target), _hidden(target, "version")
        with self.client.writing():
            if _hidden(target, "part").exists():  # as earlier releases named it
                _hidden(target, "part").replace(part)
        self.done = _size(part)
        can_tell = self.remote.checksum or self.remote.pin
        if not (self.done and can_tell and not _fault(part, self.remote)):
            urls = [url + ending for url in self.remote.urls]
            self.client.patiently(
                urls, lambda url: self._try(url, part, version), lambda: self.done
            )
        with self.client.writing():
            for stale in (version, _hidden(self.place, "bad"), self.place):
                stale.unlink(missing_ok=True)
            part.replace(target)

    def _try(self, url: str, part: Path, version: Path) -> None:
        """Complete ``part`` and check it. A wrong one is removed."""
        for is_last in (False, True):
            had = _size(part)
            try:
                is_one_piece = self._continue(url, part, version)
                fault = _fault(part, self.remote)
            except BadFileError:
                if not had or _size(part) != had:  # a passing page spoils no earlier part
                    self._discard(part, version)
                raise
            if not fault:
                return
            self._discard(part, version)
            if is_one_piece or is_last:  # otherwise the fault may be in how it arrived
                raise BadFileError(fault)

    def _discard(self, *files: Path) -> None:
        with self.client.writing():
            for file in files:
                file.unlink(missing_ok=True)
        self.done = 0

    def _continue(self, url: str, part: Path, version: Path) -> bool:
        """Add the rest of the file to ``part``. Return whether it surely all came just now.

        ``version`` holds the server's mark of which file ``part`` is the start of.
        """
        have, headers = _size(part), {}
        if have:
            headers["Range"] = f"bytes={have}-"
            # A checksum makes it safe to go on from another server, whose marks differ.
            if _size(version) and not self.remote.checksum:
                headers["If-Range"] = version.read_text()
        with self.client.request("GET", url, headers) as response:
            stated = re.fullmatch(
                r"bytes (?:(\d+)-\d+|\*)/(\d+|\*)", response.headers.get("Content-Range", "")
            )
            total = int(stated[2]) if stated and stated[2] != "*" else None
            if response.status_code == 416 and have in (total, self.remote.size):
                return False
            if response.status_code == 416 or (
                response.status_code == 206 and (not stated or stated[1] != str(have))
            ):
                self._discard(part)
                raise CutError("the server sent another range")
            response.raise_for_status()
            if "html" in response.headers.get("Content-Type", ""):
                raise BadFileError(_WEB_PAGE)
            if response.status_code != 206:  # the server ignores ranges, or the file has changed
                length = response.headers.get("Content-Length", "")
                have, total = 0, int(length) if length.isdecimal() else None
            # Some servers call a .gz file an encoding of its content. It is kept as it is.
            decode = "Content-Encoding" in response.headers and not url.endswith(".gz")
            total = None if decode else total
            if None not in (total, self.remote.size) and total != self.remote.size:
                raise BadFileError(f"it has {total:,} bytes, and should have {self.remote.size:,}")
            self.done, self.total = have, total or self.remote.size
            if not decode:
                response.raw.headers.pop("Content-Encoding", None)
            self._receive(response, part, version)
        with part.open("rb") as file:
            if self.total and self.done < self.total and not _is_page(file.read(500)):
                raise CutError("the connection was cut")
        return not have and total is not None

    def _receive(self, response: requests.Response, part: Path, version: Path) -> None:
        most = self.total or float("inf")
        if self.remote.pin and not self.remote.checksum:
            most = min(most, 2 * self.remote.pin.size + _BLOCK)
        with self.client.writing():
            part.parent.mkdir(parents=True, exist_ok=True)
            if not self.done:
                part.write_bytes(b"")
                mark = response.headers.get("ETag", "W/")
                weak = mark.startswith("W/")
                version.write_text(response.headers.get("Last-Modified", "") if weak else mark)
        with part.open("ab") as file:
            for block in response.iter_content(_BLOCK):
                with self.client.writing():
                    file.write(block)
                    file.flush()
                self.done += len(block)
                self.received += len(block)
                if self.done > most:
                    raise BadFileError(f"it has more than the {most:,} bytes that it may")
