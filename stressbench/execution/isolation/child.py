"""The life of a process that runs one task."""

import atexit
import gc
import io
import logging
import os
import pickle
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import reduction, util
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple, NoReturn

import cloudpickle

from stressbench.common import cache
from stressbench.common.errors import CodeFailed, StressbenchError
from stressbench.common.progress import log
from stressbench.common.seeding import SAFE_GPU_CHECK
from stressbench.execution.code import KNOWN_LIBRARIES
from stressbench.execution.isolation import listening
from stressbench.execution.isolation.workspace import Workspace
from stressbench.execution.plugins import describe

JOB, ANSWER, OUTPUTS = "job", "answer", ("stdout", "stderr")  # files in a job's folder
# One thread a task: workers do not oversubscribe, and sums come out alike everywhere.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_SECONDS_TO_END = 10  # for the code's own threads and workers, once its answer is in


class MustRunAlone(CodeFailed):
    """A task read back a file which one that runs at the same time may also have written."""


@dataclass(frozen=True)
class Context:
    """What a task takes over from the command or notebook that started the run.

    ``since`` is when the run began, in ns. ``alone`` says that no other task runs meanwhile.
    """

    since: int
    alone: bool
    cache: tuple[Path, float]
    cwd: Path
    import_path: list[str]
    log_level: int
    sklearn_config: dict[str, Any] | None
    arguments: list[str]  # of the command line, which a user's script may read at any time


class Job(NamedTuple):
    """``task`` is a pickle, or the task itself in a process that was forked from the caller."""

    task: bytes | Callable[[], Any]
    context: Context
    workspace: Workspace
    environment: dict[str, str]


class Answer(NamedTuple):
    """A task's value or error, and the modules that the next one can be spared from importing."""

    value: Any
    error: BaseException | None
    imported: list[str]


def _settle(job: Job, folder: Path) -> None:
    for number, name in enumerate(OUTPUTS, 1):
        os.dup2(os.open(folder / name, os.O_WRONLY | os.O_APPEND), number)
        stream = os.fdopen(number, "w", 1, "utf-8", "replace", closefd=False)
        setattr(sys, name, stream)
    temporary = str(job.workspace.temporary)
    wanted = (
        job.environment
        | ONE_THREAD
        | SAFE_GPU_CHECK
        | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), temporary)
    )
    for name in os.environ.keys() - wanted.keys():
        del os.environ[name]
    os.environ.update(wanted.items() - os.environ.items())
    tempfile.tempdir = temporary
    os.chdir(job.workspace.cwd)
    sys.argv = job.context.arguments
    sys.path += [path for path in job.context.import_path if path not in sys.path]
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.setLevel(job.context.log_level)
    if job.context.sklearn_config:
        import sklearn

        sklearn.set_config(**job.context.sklearn_config)


def _by_value(_: pickle.Pickler, value: Any) -> Any:
    """Send a class or function of a notebook or script to the code's own worker processes."""
    if isinstance(value, type | FunctionType):
        found = sys.modules.get(value.__module__)
        for name in value.__qualname__.split("."):
            found = getattr(found, name, None)
        if found is not value and value.__module__ != "builtins":
            return pickle.loads, (cloudpickle.dumps(value),)
    return NotImplemented


def _perform(job: Job) -> Any:
    from joblib import parallel_config

    reduction.ForkingPickler.reducer_override = _by_value  # type: ignore[method-assign]
    # The folds already fill the cores, and a pool for each would cost more than its work.
    with cache.using(*job.context.cache), parallel_config("sequential"):
        task = pickle.loads(job.task) if isinstance(job.task, bytes) else job.task
        with listening.listening(job.workspace.root):
            try:
                return task()
            finally:  # another fold's file may also be why it failed
                if not job.context.alone and (shared := listening.reads()["read_back"]):
                    raise MustRunAlone(
                        f"It writes {shared[0]} and reads it back, which is safe only with "
                        "`jobs=1`. A new relative name, or tempfile, is safe with any number."
                    )


def _exit() -> NoReturn:
    """End as Python would, with pools closed and files written out, but without its teardown."""
    (watchdog := threading.Timer(_SECONDS_TO_END, os._exit, [0])).daemon = True
    watchdog.start()
    with suppress(Exception):  # the steps with which multiprocessing ends a fork
        threading._shutdown()  # type: ignore[attr-defined]
        atexit._run_exitfuncs()
        util._exit_function()  # type: ignore[attr-defined]
    for value in gc.get_objects():
        if issubclass(type(value), io.IOBase):
            with suppress(Exception):
                value.flush()
    os._exit(0)


def run(folder: Path, job: Job | None = None) -> NoReturn:
    """Do the job in ``folder``, leave its answer there, and end the process."""
    try:
        gc.freeze()  # what was inherited is not ours to flush
        atexit._clear()
        util._finalizer_registry.clear()  # type: ignore[attr-defined]
        before, value, failure = set(sys.modules), None, None
        try:
            job = job or pickle.loads((folder / JOB).read_bytes())
            _settle(job, folder)
            value = _perform(job)
        except (StressbenchError, KeyboardInterrupt) as error:
            failure = error
        except BaseException as error:
            failure = CodeFailed(describe(error))
        known = KNOWN_LIBRARIES | sys.stdlib_module_names
        imported = [n for n in sys.modules if n not in before and n.partition(".")[0] in known]
        (folder / ANSWER).write_bytes(pickle.dumps(Answer(value, failure, imported)))
        _exit()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


if __name__ == "__main__":
    from stressbench.execution.isolation import child

    child.run(Path(sys.argv[1]))
elif __name__ == "__mp_main__":  # a worker that the user's code has spawned
    listening.install()
