"""Running tasks on a Dask cluster."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 600


def connect(address: str, jobs: int, stack: ExitStack) -> Any:
    """Return a client, which ``stack`` closes. The address "local" starts ``jobs`` workers."""
    import distributed

    target: Any = address
    if address == "local":
        with _script_hidden():
            cluster = distributed.LocalCluster(
                n_workers=jobs,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.ERROR,
            )
        target = stack.enter_context(cluster)
    try:
        client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StressbenchError(
            f"Cannot reach a Dask scheduler at '{address}' ({error}). Start one with 'dask "
            "scheduler' and give its tcp://HOST:PORT, or use `scheduler='local'`."
        ) from error
    stack.enter_context(client)
    if not client.nthreads():
        log.info("Waiting for a worker to join %s", address)
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise StressbenchError(
                f"No worker joined {address}. Start one with 'dask worker'."
            ) from None
    if max(client.nthreads().values()) > 1:
        log.warning("A worker runs one task at a time. Start them with --nthreads 1 --nworkers N.")
    return client


def map_on_cluster(
    client: Any, calls: Iterator[Callable[[], Any]], serial: bool = False
) -> Iterator[Any]:
    """Yield the value of each call as it finishes. With ``serial``, they run one at a time."""
    import distributed

    running = distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        room = (1 if serial else 2 * max(1, len(client.nthreads()))) - running.count()
        for call in islice(calls, max(room, 0)):
            running.add(client.submit(call, pure=False))

    top_up()
    for future in running:
        try:
            value = future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise StressbenchError(
                f"The cluster lost a task ({error}). Run the command again; finished work is kept."
            ) from error
        future.release()
        top_up()
        yield value


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep new processes from running the user's script again. Its classes travel by value."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {key: main.pop(key) for key in ("__file__", "__spec__") if key in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)
