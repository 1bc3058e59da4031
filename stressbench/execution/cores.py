"""Running tasks on the cores of this machine, through joblib."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from stressbench.common.errors import StressbenchError


def map_on_cores(calls: Iterator[Callable[[], Any]], jobs: int) -> Iterator[Any]:
    """Yield the value of each call as it finishes."""
    from joblib import Parallel, delayed, parallel_config
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    # joblib takes the import of torch for a leak and replaces the worker, which loses nothing.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs")
    warnings.filterwarnings("ignore", r"\d+ tasks (have been|which were)")
    _hush_shutdown_race()
    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(
            jobs,
            return_as="generator_unordered",
            batch_size=1,
            pre_dispatch="3 * n_jobs",
            initializer=_follow_parent,
            initargs=(os.getpid(),),
        )
    try:
        if jobs == 1:  # which joblib would run in this process
            yield from _in_one_worker(calls)
            return
        with _interrupts_held():
            results = pool(delayed(call)() for call in calls)
        yield from results
    except TerminatedWorkerError as error:
        raise StressbenchError(
            "A worker process died, perhaps for lack of memory. Run the command again, with "
            "fewer `jobs`; finished work is kept."
        ) from error


def _in_one_worker(calls: Iterator[Callable[[], Any]]) -> Iterator[Any]:
    from joblib.externals.loky import ProcessPoolExecutor

    worker = ProcessPoolExecutor(1, initializer=_follow_parent, initargs=(os.getpid(),))
    try:
        for call in calls:
            with _interrupts_held():
                future = worker.submit(call)
            yield future.result()
    finally:
        worker.shutdown(kill_workers=True)


@lru_cache(maxsize=1)
def _hush_shutdown_race() -> None:
    """After Ctrl-C, loky's thread may look up a task that it has just dropped."""
    report = threading.excepthook

    def hook(raised: threading.ExceptHookArgs) -> None:
        from_loky = raised.thread and raised.thread.name == "ExecutorManagerThread"
        if not (from_loky and raised.exc_type is KeyError):
            report(raised)

    threading.excepthook = hook


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Start workers that ignore Ctrl-C, which would otherwise print a traceback from each."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    resource_tracker.ensure_running()  # starting one would lift the mask
    loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and stop when it is gone, however it went."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()
