"""Running tasks in this process, on local cores through joblib, or on dask.distributed."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

import cloudpickle

from stressbench import __version__
from stressbench.common import cache
from stressbench.common.errors import CodeFailed, StressbenchError, require
from stressbench.common.progress import log, track
from stressbench.execution.cluster import connect, map_on_cluster
from stressbench.execution.cores import map_on_cores
from stressbench.execution.isolation import running
from stressbench.execution.isolation.child import Context, MustRunAlone
from stressbench.execution.reuse import CacheUse

Task = Callable[[], Any]
_FAMILIES_APART = sys.platform == "darwin"
_ONE_AT_A_TIME = threading.Lock()  # tasks seed process-wide generators


@lru_cache(maxsize=1)
def _thread_pools(_loaded_modules: int) -> Any:
    """Finding the libraries is slow, so it is repeated only after something was imported."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _on_one_thread(task: Task) -> Any:
    # One thread a task: workers do not oversubscribe, and sums come out alike everywhere.
    with _thread_pools(len(sys.modules)).limit(limits=1):
        return task()


def _remote(
    place: tuple[Path, float], level: int, version: str, index: int, payload: bytes
) -> tuple[int, Any]:
    if version != __version__:
        raise StressbenchError(
            f"A worker has stressbench {__version__}, not {version}. Install the same."
        )
    if level <= logging.INFO and not log.handlers:
        log.addHandler(logging.StreamHandler())
        log.setLevel(level)
    with _ONE_AT_A_TIME, cache.using(*place):
        return index, _on_one_thread(cloudpickle.loads(payload))


def _isolated(
    task: bytes | Task, context: Context, keep_in: Path | None, stop: threading.Event | None = None
) -> Any:
    try:
        return running.run(task, context, keep_in, stop)
    except CodeFailed as error:
        return error


def _on_threads(calls: Iterator[tuple[int, Callable]], count: int) -> Iterator[tuple[int, Any]]:
    """Wait for ``count`` processes at a time. Each call takes an event that tells it to stop."""
    stop, started = threading.Event(), dict[Future, int]()
    with ThreadPoolExecutor(count) as pool:

        def top_up() -> None:
            for index, call in islice(calls, count - len(started)):
                started[pool.submit(call, stop)] = index

        try:
            top_up()
            while started:
                future = wait(started, return_when=FIRST_COMPLETED).done.pop()
                index, value = started.pop(future), future.result()
                if not isinstance(value, StressbenchError):  # a failure may cancel what follows
                    top_up()
                yield index, value
                top_up()
        finally:
            stop.set()


class Workers:
    """A context in which ``map`` runs tasks. ``jobs`` -1 means every core.

    With ``fresh``, nothing is taken from the cache of earlier runs. With ``debug``, a user's
    featurizer runs in this process, and no progress is shown.
    """

    def __init__(
        self, jobs: int = 1, scheduler: str | None = None, fresh: bool = False, debug: bool = False
    ) -> None:
        if jobs == 0 or jobs < -1:
            raise StressbenchError(
                f"`jobs={jobs}` is impossible. Give 1 or more, or -1 for all cores."
            )
        if scheduler:
            require("distributed", "cluster", "`scheduler`")
        from joblib import cpu_count

        self.jobs = cpu_count() if jobs == -1 else jobs
        self.scheduler, self.fresh, self.cache_use = scheduler, fresh, CacheUse()
        self.debug = debug
        self.device = "auto"  # where networks and encoders run
        self.started = time.time_ns()
        self.is_serial = self.jobs == 1 and not scheduler
        self._client: Any = None
        self._family: str | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        if self.scheduler:
            self._client = connect(self.scheduler, self.jobs, self._stack)
        if self.fresh:
            self._stack.enter_context(cache.using(cache.root(), cache.now()))
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        self._stack.close()
        self.cache_use.close(finished=error is None)

    @contextmanager
    def at_most(self, jobs: int | None) -> Iterator[None]:
        """Use no more than ``jobs`` local processes inside the block."""
        before, self.jobs = self.jobs, min(self.jobs, jobs or self.jobs)
        try:
            yield
        finally:
            self.jobs = before

    def map(
        self,
        tasks: Sequence[Task],
        description: str,
        family: str | None = None,
        wanted: Callable[[int], bool] = lambda _: True,
    ) -> Iterator[tuple[int, Any]]:
        """Yield each task's position and value as it finishes.

        ``wanted`` is asked about each position just before its task is sent.

        Each task of the ``family`` "own code" gets a process that has never trained, and its value
        is a ``CodeFailed`` if it crashed. What it writes goes to its ``output_folder``, if it has
        one. On macOS, where xgboost and torch can crash in one process, the other families are
        kept apart too.
        """
        if not tasks:
            return
        if family == "own code":
            yield from track(self._map_isolated(tasks, wanted), description, len(tasks))
            return
        apart = _FAMILIES_APART and family is not None
        # Read here: joblib draws from the generator on a thread that cannot see ``cache.using``.
        remote = partial(_remote, cache.in_force(), log.getEffectiveLevel(), __version__)
        due = ((index, task) for index, task in enumerate(tasks) if wanted(index))
        calls = (partial(remote, index, cloudpickle.dumps(task)) for index, task in due)
        if self._client:
            results = map_on_cluster(self._client, calls)
        elif apart or (self.jobs > 1 and len(tasks) > 1):
            if apart and self.jobs > 1 and self._family not in (None, family):
                from joblib.externals.loky import get_reusable_executor

                get_reusable_executor(reuse=True).shutdown()
            self._family = family or self._family
            results = map_on_cores(calls, self.jobs)
        else:
            results = ((index, _on_one_thread(task)) for index, task in due)
        yield from results if self.debug else track(results, description, len(tasks))

    def _map_isolated(
        self, tasks: Sequence[Task], wanted: Callable[[int], bool]
    ) -> Iterator[tuple[int, Any]]:
        """Run tasks side by side until some turn out to share a file, and the rest one by one."""
        left, clashes = dict(enumerate(tasks)), list[MustRunAlone]()
        for alone in (self.is_serial, True):
            context = running.context(self.started, alone)
            due = ((i, task) for i, task in list(left.items()) if wanted(i) and not clashes)
            for index, value in self._dispatch_isolated(due, context):
                if isinstance(value, MustRunAlone):
                    clashes.append(value)
                else:
                    del left[index]
                    yield index, value
            if not clashes:
                return
            if len(tasks) > 1:
                log.warning("Folds now run one at a time. %s", clashes[0])
            clashes.clear()

    def _dispatch_isolated(
        self, due: Iterator[tuple[int, Task]], context: Context
    ) -> Iterator[tuple[int, Any]]:
        def call(task: Task) -> Callable[..., Any]:
            try:
                packed = running.pack(task, may_fork=not self._client)
                return partial(_isolated, packed, context, getattr(task, "output_folder", None))
            except CodeFailed as error:
                return partial(lambda failure, *_: failure, error)

        alone = context.alone
        if not self._client:
            return _on_threads(((i, call(task)) for i, task in due), 1 if alone else self.jobs)
        remote = partial(_remote, context.cache, context.log_level, __version__)
        calls = (partial(remote, index, cloudpickle.dumps(call(task))) for index, task in due)
        return map_on_cluster(self._client, calls, alone)
