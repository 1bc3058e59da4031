"""The life of a process that runs one task."""

import gc
import io
import logging
import os
import pickle
import sys
import tempfile
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from stressbench.common import cache
from stressbench.common.errors import CodeFailed, StressbenchError
from stressbench.common.progress import log
from stressbench.execution.isolation import watching
from stressbench.execution.isolation.places import KNOWN_LIBRARIES
from stressbench.execution.isolation.workspace import Workspace
from stressbench.execution.plugins import describe

JOB, ANSWER, OUTPUTS = "job", "answer", ("stdout", "stderr")  # files in a job's folder
# One thread a task: workers do not oversubscribe, and sums come out alike everywhere.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@dataclass(frozen=True)
class Context:
    """What a task takes over from the command or notebook that started the run."""

    rules: watching.Rules
    cache: tuple[Path, float]
    cwd: Path
    import_path: list[str]
    log_level: int
    sklearn_config: dict[str, Any] | None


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
    wanted = job.environment | ONE_THREAD | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), temporary)
    for name in os.environ.keys() - wanted.keys():
        del os.environ[name]
    os.environ.update(wanted.items() - os.environ.items())
    tempfile.tempdir = temporary
    os.chdir(job.workspace.cwd)
    sys.path += [path for path in job.context.import_path if path not in sys.path]
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.setLevel(job.context.log_level)
    if job.context.sklearn_config:
        import sklearn

        sklearn.set_config(**job.context.sklearn_config)


def _perform(job: Job) -> Any:
    with cache.using(*job.context.cache):
        task = pickle.loads(job.task) if isinstance(job.task, bytes) else job.task
        with watching.watching(job.context.rules, job.workspace) as watch:
            try:
                return task()
            finally:
                watch.check()  # a file from another fold may be why it failed


def _exit() -> NoReturn:
    """End at once, but write out the files that the user's code has left open."""
    for value in gc.get_objects():
        if issubclass(type(value), io.IOBase):
            with suppress(Exception):
                value.flush()
    os._exit(0)


def run(folder: Path, job: Job | None = None) -> NoReturn:
    """Do the job in ``folder``, leave its answer there, and end the process."""
    try:
        gc.freeze()  # what was inherited is not ours to flush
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


def can_copy_itself() -> bool:
    """Tell whether this is a task's own process, with no thread or GPU that a fork would lose."""
    watch, torch = watching.current(), sys.modules.get("torch")
    if not (watch and watch.workspace and sys.platform == "linux"):
        return False
    threads = len(list(Path("/proc/self/task").iterdir()))
    return threads == 1 and not (torch and torch.cuda.is_initialized())


def in_a_copy(function: Callable[[], Any]) -> Any:
    """Call a function in a fork of this process, so that the call leaves no trace here."""
    watch = watching.current()
    assert watch and watch.workspace
    before, (reader, writer) = set(watch.workspace.new_files()), os.pipe()
    if (pid := os.fork()) == 0:
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            try:
                answer = function()
            except BaseException as error:
                ours = isinstance(error, StressbenchError)
                answer = error if ours else StressbenchError(describe(error))
            with os.fdopen(writer, "wb") as pipe:
                pickle.dump(answer, pipe)
        finally:
            os._exit(0)
    os.close(writer)
    try:
        with os.fdopen(reader, "rb") as pipe:
            answer = pickle.load(pipe)
    except EOFError:
        answer = StressbenchError("Its process crashed while it predicted.")
    os.waitpid(pid, 0)
    for file in set(watch.workspace.new_files()) - before:
        file.unlink()
    if isinstance(answer, StressbenchError):
        raise answer
    return answer


if __name__ == "__main__":
    from stressbench.execution.isolation import child

    child.run(Path(sys.argv[1]))
