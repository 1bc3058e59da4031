"""Running a download in threads, a few files at once, while this thread shows how it goes.

The threads are daemons, and not an executor's, which Python would wait for on Ctrl-C for as long
as a server stalls.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeVar

import requests

from stressbench.common.progress import Transfer, duration, meter, time_left
from stressbench.datasets.download.connections import BadFileError, Client, status_of
from stressbench.datasets.download.fetching import Fetch

FILES_AT_ONCE = 6
_POLL_SECONDS = 0.2
_SHORT_WAIT, _SHORT_STALL = 1.5, 5.0  # seconds that are not worth a word
T = TypeVar("T")


def _join_briefly(threads: list[threading.Thread]) -> None:
    deadline = time.monotonic() + 1  # enough for all but a thread whose server stalls
    for thread in filter(threading.Thread.is_alive, threads):
        thread.join(max(deadline - time.monotonic(), 0))


def _watch(
    client: Client,
    work: Callable[[], None],
    threads: int,
    description: str,
    count: Callable[[], tuple[int, int, int]],
) -> None:
    """Run ``work`` in threads until all end, or one fails.

    ``count`` returns the bytes that are here, the total, and those that came in this run.
    """
    errors: list[BaseException] = []

    def guarded() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)

    running = [threading.Thread(target=guarded, daemon=True) for _ in range(threads)]
    started = last_news = time.monotonic()
    last_count = count()
    try:
        with meter(description) as show:
            for thread in running:
                thread.start()
            for thread in running:
                while thread.is_alive() and not errors:
                    now, (done, total, received) = time.monotonic(), count()
                    wait, why = client.longest_wait()
                    if (done, total, received) != last_count or wait:
                        last_news, last_count = now, (done, total, received)
                    trouble = ""
                    if wait > _SHORT_WAIT:
                        trouble = f"{why}; trying again in {duration(wait)}"
                    elif now - last_news > _SHORT_STALL and (done < total or not total):
                        trouble = f"nothing new for {duration(now - last_news)}"
                    left = time_left(now - started, received, received + total - done)
                    show(Transfer(done, total, left, trouble))
                    thread.join(_POLL_SECONDS)
        if errors:
            _join_briefly(running)  # so that files which are arriving need not be fetched again
            raise errors[0]
    except BaseException:
        client.close()
        _join_briefly(running)
        raise


def visibly(client: Client, task: Callable[[], T], description: str) -> T:
    """Return the result of a task that may have to wait for a server."""
    results: list[T] = []
    _watch(client, lambda: results.append(task()), 1, description, lambda: (0, 0, 0))
    return results[0]


class Batch:
    """The files of one download. ``usual_size`` is a guess for a file of unknown size."""

    def __init__(self, client: Client, fetches: Sequence[Fetch], usual_size: int) -> None:
        self.client, self.fetches, self.usual_size = client, fetches, usual_size
        self._queue = deque(enumerate(fetches))
        self._skipped: set[int] = set()
        self._faults: dict[str, Exception] = {}
        self._endings = ("", ".gz")  # the one that the server last had comes first

    def run(self, description: str) -> dict[str, Exception]:
        """Fetch them. Return the files that were wrong or absent, which do not stop the others."""
        _watch(self.client, self._work_until_failure, FILES_AT_ONCE, description, self._count)
        return dict(sorted(self._faults.items()))

    def _work_until_failure(self) -> None:
        try:
            self._work()
        finally:
            self._queue.clear()  # after a failure, no thread begins another file

    def _work(self) -> None:
        while True:
            try:
                index, fetch = self._queue.popleft()
            except IndexError:
                return
            try:
                self._complete(index, fetch)
            except (BadFileError, requests.HTTPError) as error:
                is_absent = status_of(error) in (403, 404, 410)
                if not (is_absent or isinstance(error, BadFileError)):
                    raise
                self._skipped.add(index)
                if not (is_absent and fetch.remote.optional):
                    self._faults[fetch.remote.name] = error

    def _complete(self, index: int, fetch: Fetch) -> None:
        if fetch.is_kept():
            self._skipped.add(index)
        elif fetch.remote.may_be_gzipped:
            self._endings = (".gz", "") if fetch.run(self._endings) else ("", ".gz")
        else:
            fetch.run()

    def _count(self) -> tuple[int, int, int]:
        """Return the bytes that are here, the total, and those that came in this run."""
        done = known = guessed_known = guessed_rest = 0
        for index, fetch in enumerate(self.fetches):
            if index in self._skipped:
                continue
            remote = fetch.remote
            guess = remote.size or (remote.pin.size if remote.pin else self.usual_size)
            done += fetch.done
            if fetch.total is None:
                guessed_rest += guess
            else:
                known, guessed_known = known + fetch.total, guessed_known + guess
        # A mirror's files may be smaller than the originals. Take the rest to be like those seen.
        total = known + round(guessed_rest * (known / guessed_known if guessed_known else 1))
        return done, max(total, done), sum(fetch.received for fetch in self.fetches)
