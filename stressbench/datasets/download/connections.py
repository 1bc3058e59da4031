"""Talking to servers: connections that stay open, and waiting for a server that is busy."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
from requests.utils import urldefragauth

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import duration

TIMEOUT = 30.0  # seconds without a byte
FIRST_WAIT, LONGEST_WAIT = 0.5, 60.0  # seconds, unless the server asks for more
BUSY_PATIENCE, CUT_PATIENCE = 90 * 60.0, 15 * 60.0  # seconds in which nothing new arrives
_SHORT_BODY = 2**16
T = TypeVar("T")


class BadFileError(StressbenchError):
    """The server sent something other than the file."""


class CutError(requests.RequestException):
    """The transfer must be tried again."""


class Stopped(Exception):
    """The download was stopped, by Ctrl-C or by a fault in another file."""


def status_of(error: BaseException) -> int | None:
    """Return the HTTP status behind an error, if there is one."""
    return getattr(getattr(error, "response", None), "status_code", None)


def _retry_after(error: BaseException) -> float:
    response = getattr(error, "response", None)
    text = "" if response is None else response.headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    with suppress(ValueError):
        moment = parsedate_to_datetime(text)
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    return 0.0


def cause_of(error: BaseException) -> str:
    """Word a failure."""
    if status := status_of(error):
        wait = _retry_after(error)
        return f"HTTP {status}" + (f", asking for a pause of {duration(wait)}" if wait > 60 else "")
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection"
    if isinstance(error, CutError | requests.exceptions.ChunkedEncodingError):
        return "the connection was cut"
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "no answer"
    return str(error) if isinstance(error, BadFileError) else type(error).__name__


def _host(url: str) -> str:
    return urlsplit(urldefragauth(url)).netloc


def plain_url(url: str) -> str:
    """Return an address as it is sent, and without any password."""
    return urldefragauth(requests.Request("GET", url).prepare().url or "")


class _Session(requests.Session):
    """Sends no request, redirects included, to an address that does not start with ``within``."""

    def __init__(self, within: str | None) -> None:
        super().__init__()
        self.within = within and plain_url(within)
        self.headers["Accept-Encoding"] = "identity"  # ranges and sizes count the file's own bytes

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        if self.within and not (url := plain_url(request.url or "")).startswith(self.within):
            raise BadFileError(f"the mirror redirects to {url}, which is not a part of it")
        return super().send(request, **options)


@dataclass
class _Try:
    """How one address of a file has fared since anything new arrived."""

    url: str
    failures: int = 0
    since: float = 0.0
    ready: float = 0.0


class Client:
    """What the threads of one download share. Each has its own connections."""

    def __init__(self, within: str | None = None) -> None:
        self._within = within
        self._sessions: dict[int, _Session] = {}
        self._stopped, self._writing = threading.Event(), threading.Lock()
        self._reached: set[str] = set()
        self._silent: set[str] = set()
        self._pauses: dict[str, tuple[float, str]] = {}  # by host: until when, and why
        self._waits: dict[int, tuple[float, str]] = {}  # by thread

    def close(self) -> None:
        """End every wait and every connection. No file changes once this has returned."""
        with self._writing:
            self._stopped.set()
        for session in list(self._sessions.values()):
            session.close()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Guard a change to a file, since a stalled thread can outlive its download."""
        with self._writing:
            if self._stopped.is_set():
                raise Stopped
            yield

    def longest_wait(self) -> tuple[float, str]:
        """Return the seconds that a thread has yet to wait, and why."""
        until, why = max(list(self._waits.values()), default=(0.0, ""))
        return max(until - time.monotonic(), 0), why

    def request(self, method: str, url: str, headers: dict | None = None) -> requests.Response:
        """Send a request. The caller reads the body, and closes the response."""
        thread = threading.get_ident()
        if thread not in self._sessions:
            self._sessions[thread] = _Session(self._within)
        response = self._sessions[thread].request(
            method, url, headers=headers, stream=True, timeout=TIMEOUT
        )
        self._reached.add(_host(url))
        length = response.headers.get("Content-Length", "")
        if method == "HEAD" or (
            not response.ok and length.isdecimal() and int(length) < _SHORT_BODY
        ):
            _ = response.content  # a connection is used again only once its answer has been read
        return response

    def _sleep(self, seconds: float) -> None:
        self._stopped.wait(seconds)

    def _ready(self, one: _Try) -> float:
        return max(one.ready, self._pauses.get(_host(one.url), (0.0, ""))[0])

    def _choose(self, tries: list[_Try]) -> _Try:
        """Return the address that is ready soonest. A host that has been silent loses a tie."""
        now, silent = time.monotonic(), self._silent - self._reached
        return min(tries, key=lambda one: (max(self._ready(one), now), _host(one.url) in silent))

    def _wait_for(self, one: _Try, why: str) -> None:
        while (left := self._ready(one) - time.monotonic()) > 0.01 and not self._stopped.is_set():
            pause = self._pauses.get(_host(one.url), (0.0, ""))
            self._waits[threading.get_ident()] = max((one.ready, why), pause)
            self._sleep(left)
        if self._stopped.is_set():
            raise Stopped

    def _plan_retry(self, one: _Try, error: Exception, why: str) -> bool:
        """Set when to try an address again. Return False if waiting will not help."""
        now, host, status = time.monotonic(), _host(one.url), status_of(error)
        if isinstance(error, BadFileError | ValueError | requests.TooManyRedirects):
            return False
        asked = _retry_after(error)
        if status and status < 500 and status not in (408, 429) and not asked:
            return False
        one.since = one.since if one.failures else now
        one.failures += 1
        if host not in self._reached:  # it has never answered: a wrong address, or no network
            self._silent.add(host)
            if one.failures >= 3:
                return False
        one.ready = now + max(min(FIRST_WAIT * 2 ** min(one.failures - 1, 20), LONGEST_WAIT), asked)
        if one.ready - one.since > (BUSY_PATIENCE if status else CUT_PATIENCE):
            return False
        if status == 429 or asked > 0:  # that is meant for all our threads
            self._pauses[host] = max(self._pauses.get(host, (0.0, "")), (one.ready, why))
        return True

    def patiently(
        self, urls: Sequence[str], attempt: Callable[[str], T], progress: Callable[[], int] = int
    ) -> T:
        """Call ``attempt`` with an address until it works, waiting twice as long each time.

        While the first address is busy or fails, the next is tried. ``progress`` counts the bytes
        that have arrived: whenever it passes its highest, the patience starts anew.
        """
        tries = [_Try(url) for url in urls]
        errors: dict[str, Exception] = {}
        furthest, why = progress(), ""
        while tries:
            one = self._choose(tries)
            self._wait_for(one, why)
            try:
                return attempt(one.url)
            except (requests.RequestException, BadFileError) as error:
                errors[one.url], why = error, f"{_host(one.url)}: {cause_of(error)}"
                if progress() > furthest:
                    one.failures, furthest = 0, progress()
                if not self._plan_retry(one, error, why):
                    tries.remove(one)
        raise errors[urls[0]]
