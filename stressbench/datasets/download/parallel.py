"""Fetching a few files at once, while the main thread shows the progress."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.pool import ThreadPool  # Ctrl-C would wait for an executor's stalled thread
from typing import Any

import requests

from stressbench.common.progress import Progress, duration, meter, time_left
from stressbench.datasets.download.client import BadFileError, Client, status_of
from stressbench.datasets.download.fetching import Fetch

FILES_AT_ONCE = 6
_POLL_SECONDS, _GRACE_SECONDS, _SHORT_WAIT = 0.2, 1.0, 1.5


def _progress(client: Client, fetches: Sequence[Fetch], seconds: float) -> Progress:
    begun = [fetch for fetch in fetches if fetch.total]
    # A mirror's files may be smaller than the originals. Take the rest to be like those begun.
    scale = sum(fetch.total or 0 for fetch in begun) / (sum(fetch.guess for fetch in begun) or 1)
    done = sum(fetch.done for fetch in fetches)
    total = max(done, round((scale or 1) * sum(fetch.guess for fetch in fetches)))
    until, reason = client.next_try
    if (wait := until - time.monotonic()) > _SHORT_WAIT:
        return Progress.of_bytes(done, total, trouble=f"{reason}; trying again in {duration(wait)}")
    received = sum(fetch.received for fetch in fetches)
    return Progress.of_bytes(done, total, time_left(seconds, received, received + total - done))


def run_with_progress(
    client: Client, tasks: Sequence[Callable], description: str, fetches: Sequence[Fetch] = ()
) -> list[Any]:
    """Return the results of tasks that run in threads. None begins after one has failed."""
    errors: list[BaseException] = []

    def run(task: Callable) -> Any:
        try:
            return None if errors else task()
        except BaseException as error:
            errors.append(error)

    started = time.monotonic()
    with ThreadPool(FILES_AT_ONCE) as pool, meter(description) as show:
        results = pool.map_async(run, tasks, chunksize=1)
        try:
            while not (results.ready() or errors):
                show(_progress(client, fetches, time.monotonic() - started))
                results.wait(_POLL_SECONDS)
            if errors:
                results.wait(_GRACE_SECONDS)  # for the files that are arriving
                raise errors[0]
        except BaseException:
            client.close()
            results.wait(_GRACE_SECONDS)  # for the threads to end
            raise
        return results.get()


def fetch_files(client: Client, fetches: Sequence[Fetch], description: str) -> dict[str, Exception]:
    """Fetch files. Return those that were wrong or absent, which do not stop the others."""
    faults: dict[str, Exception] = {}
    gzipped_first = False  # follows the last file, to spare a request for each

    def fetch_one(fetch: Fetch) -> None:
        nonlocal gzipped_first
        try:
            if fetch.is_complete():
                fetch.leave_out_of_progress()
            else:
                gzipped_first = fetch.run(gzipped_first).suffix == ".gz"
        except (BadFileError, requests.HTTPError) as error:
            is_absent = status_of(error) in (403, 404, 410)
            if not (is_absent or isinstance(error, BadFileError)):
                raise
            fetch.leave_out_of_progress()
            if not (is_absent and fetch.remote.optional):
                faults[fetch.remote.name] = error

    tasks = [partial(fetch_one, fetch) for fetch in fetches]
    run_with_progress(client, tasks, description, fetches)
    return dict(sorted(faults.items()))
