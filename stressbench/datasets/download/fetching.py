"""Fetching one file: resumed where it stopped, and checked before it gets its name."""

import gzip
import hashlib
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import requests

from stressbench.datasets.download.client import BadFileError, Client, CutError, status_of
from stressbench.datasets.pins import FilePin

_BLOCK = 2**14
_GZIP_START = b"\x1f\x8b\x08"
_TOO_LONG = "it has more than the {:,} bytes that it may"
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

    @property
    def can_be_checked(self) -> bool:
        """Whether a whole file can be told from a part without asking the server."""
        return bool(self.checksum or self.size or self.pin)

    @property
    def size_limit(self) -> float:
        """The bytes at which to give up. It leaves room for other line ends or an encoding."""
        size = self.size or (self.pin.size if self.pin and not self.checksum else math.inf)
        return 2 * size + _BLOCK


def _is_page(start: bytes) -> bool:
    html = rb"(?is)(\xef\xbb\xbf)?\s*(<\?xml.*?>\s*)?<(!doctype html|html|head|body|!--)"
    return bool(re.match(html, start))


def read_listing(client: Client, urls: tuple[str, ...]) -> str:
    """Return the text of a server's list of files."""

    def attempt(url: str) -> str:
        response = client.get(url, stream=True)  # so that a cut body counts as an answer
        response.raise_for_status()
        if _is_page(response.content[:500]):
            raise BadFileError("it returned a web page (HTML), and not a list of files")
        return response.content.decode(errors="replace")

    return client.retry(urls, attempt)


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(500)


def _is_gzipped(response: requests.Response) -> bool:
    encoding = response.headers.get("Content-Encoding", "").lower()
    if encoding in ("deflate", "br", "zstd"):
        raise BadFileError(f"it came in the encoding '{encoding}', which was not asked for")
    return encoding in ("gzip", "x-gzip")


def _continues(response: requests.Response, part: Path) -> bool:
    """Tell whether a range starts where ``part`` ends, and in the same encoding."""
    stated = response.headers.get("Content-Range", "")
    if not (response.ok and stated.startswith(f"bytes {_size(part)}-")):
        return False
    if not _size(part) or part.suffix == ".gz":  # its start does not show the encoding
        return True
    return _is_gzipped(response) == _start(part).startswith(_GZIP_START)


def _size(file: Path) -> int:
    return file.stat().st_size if file.exists() else 0


def _fault(file: Path, remote: Remote) -> str | None:
    """Say what is wrong with a file, if anything is."""
    if _is_page(_start(file)):
        return _WEB_PAGE
    if remote.size is not None and _size(file) != remote.size:
        return f"it has {_size(file):,} bytes, and should have {remote.size:,}"
    if remote.checksum:
        kind, _, expected = remote.checksum.partition(":")
        with file.open("rb") as stream:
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


class Fetch:
    """The download of one file to ``path``. What arrives is kept for the next try.

    A part holds the bytes as they were sent, since that is what ranges count. If the server has
    gzipped them, they are decoded once all are here.
    """

    def __init__(self, client: Client, remote: Remote, path: Path, usual_size: int) -> None:
        self.client, self.remote, self.path = client, remote, path
        self.guess = remote.size or (remote.pin.size if remote.pin else usual_size)
        self.total: int | None = None  # once the server has stated it
        self.done = 0  # the bytes that are here
        self.received = 0  # those that came in this run

    def leave_out_of_progress(self) -> None:
        """Count no bytes for a file that will not be fetched."""
        self.guess = self.total = self.done = 0

    def is_complete(self) -> bool:
        """Tell whether the file is there and whole. One that is plainly bad is set aside."""
        remote, path = self.remote, self.path
        if not path.exists():
            return False
        fault = _fault(path, remote)
        if not fault:
            return remote.can_be_checked or self.client.retry(remote.urls, self._has_same_size)
        if remote.pin and remote.pin.accepts(path):  # a trimmed or gzipped copy
            return True
        if fault not in (_WRONG_CHECKSUM, _NOT_PINNED):  # those could be a user's own
            self.client.raise_if_stopped()
            path.replace(_hidden(path, "bad"))
        return False

    def _has_same_size(self, url: str) -> bool:
        response = self.client.head(url, allow_redirects=True)
        if response.status_code not in (403, 404, 405, 501):  # those are for a GET to judge
            response.raise_for_status()
        return response.ok and response.headers.get("Content-Length") == str(_size(self.path))

    def run(self, gzipped_first: bool) -> Path:
        """Fetch the file, or ``FILE.gz`` where that will do. Return the path that was written."""
        plain = self.path.with_name(PurePosixPath(self.remote.name).name)
        if not self.remote.may_be_gzipped:
            return self._fetch(plain, "")
        choices = [(plain, ""), (plain.with_name(f"{plain.name}.gz"), ".gz")]
        if gzipped_first:
            choices.reverse()
        first, second = sorted(choices, key=lambda choice: not _part_of(choice[0]).exists())
        try:
            return self._fetch(*first)
        except requests.HTTPError as error:
            if status_of(error) not in (403, 404):  # a bucket says 403 for a missing file
                raise
        return self._fetch(*second)

    def _fetch(self, target: Path, ending: str) -> Path:
        part = _part_of(target)
        if _hidden(target, "part").exists():  # as earlier releases named it
            _hidden(target, "part").replace(part)
        self.done = _size(part)
        if not (self.done and self.remote.can_be_checked and not _fault(part, self.remote)):
            urls = [url + ending for url in self.remote.urls]
            self.client.retry(urls, lambda url: self._attempt(url, target), lambda: self.done)
        self._remove(_hidden(target, "version"), _hidden(self.path, "bad"), self.path)
        return part.replace(target)

    def _attempt(self, url: str, target: Path, is_last: bool = False) -> None:
        """Complete the part and check it. A wrong one is removed."""
        part, version = _part_of(target), _hidden(target, "version")
        with self._request_rest(url, part, version) as response:
            is_one_piece = not self.done and self.total is not None
            is_gzipped = _is_gzipped(response)
            fault = self._receive(response, part, version)
        if is_gzipped and not fault:
            fault = self._gunzip(part)
        if fault := fault or _fault(part, self.remote):
            self._remove(part, version)
            if is_one_piece or is_last:
                raise BadFileError(fault)
            self._attempt(url, target, is_last=True)  # the fault may be in how it arrived

    def _remove(self, *files: Path) -> None:
        self.client.raise_if_stopped()
        for file in files:
            file.unlink(missing_ok=True)

    @contextmanager
    def _request_rest(self, url: str, part: Path, version: Path) -> Iterator[requests.Response]:
        """Yield a response whose body starts at byte ``self.done``.

        ``version`` holds the ETag or date of the file that ``part`` is the start of.
        """
        have, headers, size = _size(part), {}, self.remote.size
        if have:
            headers["Range"] = f"bytes={have}-"
            # A checksum makes it safe to go on from another server, whose ETags differ.
            if _size(version) and not self.remote.checksum:
                headers["If-Range"] = version.read_text()
        with self.client.get(url, headers=headers, stream=True) as response:
            if response.status_code in (206, 416) and not _continues(response, part):
                self._remove(part)
                raise CutError("the server sent another range")
            response.raise_for_status()
            if "html" in response.headers.get("Content-Type", ""):
                raise BadFileError(_WEB_PAGE)
            if response.status_code == 206:
                length = response.headers["Content-Range"].rpartition("/")[2]
            else:  # the server ignores ranges, or the file has changed
                have, length = 0, response.headers.get("Content-Length", "")
            total = int(length) if length.isdecimal() else None
            if not _is_gzipped(response):
                if None not in (total, size) and total != size:
                    raise BadFileError(f"it has {total:,} bytes, and should have {size:,}")
                total = total or size
            self.done, self.total = have, total
            yield response

    def _receive(self, response: requests.Response, part: Path, version: Path) -> str | None:
        """Add the body to ``part``. Return a fault if it is too long."""
        self.client.raise_if_stopped()
        if not self.done:
            part.parent.mkdir(parents=True, exist_ok=True)
            part.write_bytes(b"")
            etag, date = response.headers.get("ETag", ""), response.headers.get("Last-Modified", "")
            version.write_text(etag if etag.startswith('"') else date)  # If-Range takes no weak tag
        response.raw.headers.discard("Content-Encoding")  # or requests would decode it
        limit = min(self.total or math.inf, self.remote.size_limit)
        with part.open("ab") as file:
            for block in response.iter_content(_BLOCK):
                self.client.raise_if_stopped()
                file.write(block)
                file.flush()
                self.done += len(block)
                self.received += len(block)
                if self.done > limit:
                    return _TOO_LONG.format(limit)
        if self.total and self.done < self.total and not _is_page(_start(part)):
            raise CutError("the connection was cut")
        return None

    def _gunzip(self, part: Path) -> str | None:
        """Undo a server's gzip encoding. Return a fault if that fails."""
        if not _start(part).startswith(_GZIP_START):
            return None  # the header was untrue
        decoded = _hidden(part, "decoded")
        try:
            with gzip.open(part) as source, decoded.open("wb") as file:
                # Some servers call a .gz file an encoding of its content. It is kept as it is.
                if part.suffix == ".gz" and not source.peek(3).startswith(_GZIP_START):
                    return None
                while block := source.read(_BLOCK):
                    self.client.raise_if_stopped()
                    file.write(block)
                    if file.tell() > self.remote.size_limit:
                        return _TOO_LONG.format(self.remote.size_limit)
            decoded.replace(part)
        except EOFError as error:
            raise CutError("the connection was cut") from error
        except (gzip.BadGzipFile, zlib.error):
            return "its gzip encoding is damaged"
        finally:
            decoded.unlink(missing_ok=True)
        return None
