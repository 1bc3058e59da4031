"""Sending requests, and trying again when a server is busy or a connection is cut."""

import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
from requests.utils import urldefragauth
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import duration

TIMEOUT = 30.0  # seconds without a byte
BUSY_LIMIT, CUT_LIMIT = 90 * 60.0, 15 * 60.0  # seconds in which nothing new arrives
# Not mounted on the session, where it would see neither a cut body nor a file's other addresses.
_RETRY = Retry(
    total=sys.maxsize,  # the limits are times
    status_forcelist={408, 429, *range(500, 600)},
    backoff_factor=0.5,
    backoff_max=60,
    retry_after_max=sys.maxsize,
)
T = TypeVar("T")


class BadFileError(StressbenchError):
    """The server sent something other than the file."""


class CutError(requests.RequestException):
    """Only a part of the file arrived."""


class Stopped(Exception):
    """The download was stopped, by Ctrl-C or by a fault in another file."""


def status_of(error: BaseException) -> int | None:
    """Return the HTTP status behind an error, if there is one."""
    return getattr(getattr(error, "response", None), "status_code", None)


def _retry_after(error: BaseException) -> float:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        with suppress(InvalidHeader):
            return _RETRY.get_retry_after(error.response.raw) or 0
    return 0


def cause_of(error: BaseException) -> str:
    """Describe a failure in a few words."""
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


class Client(requests.Session):
    """The session of one download. No request or redirect leaves the address ``within``."""

    def __init__(self, within: str | None = None) -> None:
        super().__init__()
        self.headers["Accept-Encoding"] = "identity"
        self.next_try = (0.0, "")  # when the longest wait ends, and its reason
        self._within = within and plain_url(within)
        self._stopped = threading.Event()
        self._hosts_reached: set[str] = set()
        self._last_good_host = ""

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        """Send one request, as ``get`` and ``head`` do for each step of a redirect."""
        url = plain_url(request.url or "")
        if self._within and not url.startswith(self._within):
            raise BadFileError(f"the mirror redirects to {url}, which is not a part of it")
        response = super().send(request, **options | {"timeout": TIMEOUT})
        self._hosts_reached.add(_host(url))
        return response

    def close(self) -> None:
        """End every wait, and close the connections."""
        self._stopped.set()
        super().close()

    def raise_if_stopped(self) -> None:
        """Call this before changing a file, since a stalled thread can outlive its download."""
        if self._stopped.is_set():
            raise Stopped

    def retry(
        self, urls: Sequence[str], attempt: Callable[[str], T], progress: Callable[[], int] = int
    ) -> T:
        """Call ``attempt`` with each address in turn, in rounds, until it works.

        ``progress`` counts the bytes that are here. A new highest count resets waits and limits.
        """
        remaining = sorted(urls, key=lambda url: _host(url) != self._last_good_host)
        errors: dict[str, Exception] = {}
        retries, since, furthest = _RETRY, time.monotonic(), progress()
        while True:
            for url in remaining:
                self.raise_if_stopped()
                try:
                    result = attempt(url)
                except (requests.RequestException, BadFileError) as error:
                    errors[url] = error
                else:
                    self._last_good_host = _host(url)
                    return result
            if progress() > furthest:
                retries, since, furthest = _RETRY, time.monotonic(), progress()
            retries = retries.increment()
            remaining = [
                url for url in remaining if self._may_retry(url, errors[url], retries, since)
            ]
            if not remaining:
                raise errors[urls[0]]
            url = max(remaining, key=lambda url: _retry_after(errors[url]))
            wait = max(_retry_after(errors[url]), retries.get_backoff_time())
            reason = f"{_host(url)}: {cause_of(errors[url])}"
            self.next_try = max(self.next_try, (time.monotonic() + wait, reason))
            self._sleep(wait)

    def _may_retry(self, url: str, error: Exception, retries: Retry, since: float) -> bool:
        if isinstance(error, BadFileError | ValueError | requests.TooManyRedirects):
            return False
        if _host(url) not in self._hosts_reached:  # a wrong address, or no network
            return len(retries.history) < 3
        asked = _retry_after(error)
        waited = time.monotonic() - since + max(asked, retries.get_backoff_time())
        if status := status_of(error):
            return (asked > 0 or retries.is_retry("GET", status)) and waited <= BUSY_LIMIT
        return waited <= CUT_LIMIT

    def _sleep(self, seconds: float) -> None:
        self._stopped.wait(seconds)
