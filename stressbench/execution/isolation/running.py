"""Running one task in a process that has never trained."""

import codecs
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import cloudpickle

from stressbench.common import cache
from stressbench.common.errors import CodeFailed
from stressbench.common.progress import log
from stressbench.execution.isolation import child, processes
from stressbench.execution.isolation.child import Context
from stressbench.execution.isolation.workspace import Workspace
from stressbench.execution.plugins import describe

_idle: list[tuple[int, Workspace]] = []  # unused workspaces, each with the start of its run
_LOCK = threading.Lock()


def context(since: int, alone: bool) -> Context:
    """Describe this process to the tasks of a run."""
    sklearn = sys.modules.get("sklearn")
    return Context(
        since,
        alone,
        cache.in_force(),
        Path.cwd(),
        [str(Path(path).absolute()) for path in sys.path],
        log.getEffectiveLevel(),
        sklearn.get_config() if sklearn else None,
        list(sys.argv),
    )


def _workspace(context: Context) -> Workspace:
    with _LOCK:
        while _idle:
            since, workspace = _idle.pop()
            if since == context.since and not workspace.is_used():
                return workspace
            workspace.discard()
    # On a cluster, the caller's folder may not be there.
    return Workspace(context.cwd if context.cwd.is_dir() else Path.cwd(), processes.scratch())


def _follow(process: processes.Process, folder: Path, stop: threading.Event | None) -> int:
    """Wait for a process, and print what it prints, so that it shows in a notebook too."""
    with ExitStack() as stack:
        files = {name: stack.enter_context((folder / name).open("rb")) for name in child.OUTPUTS}
        decoders = {name: codecs.getincrementaldecoder("utf-8")("replace") for name in files}
        while not (stop and stop.is_set()):
            done = wait([process.ended], timeout=0.2).done
            for name, file in files.items():
                if text := decoders[name].decode(file.read()):
                    print(text, end="", file=getattr(sys, name), flush=True)
            if done:
                return process.ended.result()
    raise CancelledError


def _attempt(
    task: bytes | Callable[[], Any],
    context: Context,
    keep_in: Path | None,
    stop: threading.Event | None,
) -> child.Answer | int:
    """Return the task's answer, or the exit code of a process that gave none."""
    folder, workspace = Path(tempfile.mkdtemp(dir=processes.scratch())), _workspace(context)
    job, process = child.Job(task, context, workspace, dict(os.environ)), None
    try:
        for name in child.OUTPUTS:
            (folder / name).touch()
        if isinstance(task, bytes):
            (folder / child.JOB).write_bytes(pickle.dumps(job))
            process = processes.start(folder)
        else:
            process = processes.fork_caller(folder, job)
        code = _follow(process, folder, stop)
        if not (folder / child.ANSWER).exists():
            return code
        return pickle.loads((folder / child.ANSWER).read_bytes())
    finally:
        if process and not process.ended.done():
            with suppress(OSError):
                process.kill()
        if keep_in:
            shutil.rmtree(keep_in, ignore_errors=True)  # of an earlier attempt
        if workspace.is_used():
            workspace.discard(keep_in)
        else:
            _idle.append((context.since, workspace))
        shutil.rmtree(folder, ignore_errors=True)


def pack(task: Callable[[], Any], may_fork: bool = True) -> bytes | Callable[[], Any]:
    """Pickle a task. One that cannot be pickled is returned as it is, if the caller can fork."""
    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        torch = sys.modules.get("torch")  # a fork cannot use a GPU that its parent has used
        if may_fork and processes.CAN_FORK and not (torch and torch.cuda.is_initialized()):
            return task
        raise CodeFailed(
            f"It cannot be sent to another process ({describe(error)}). Put it in a file, and "
            "name it as file.py:name."
        ) from error


def run(
    task: bytes | Callable[[], Any],
    context: Context,
    keep_in: Path | None = None,
    stop: threading.Event | None = None,
) -> Any:
    """Return the value of a task from ``pack``, or raise its error.

    What it writes in its working folder is moved to ``keep_in``. Setting ``stop`` ends it.
    """
    answer = _attempt(task, context, keep_in, stop)
    if answer == -9:  # killed from outside, which need not happen again
        answer = _attempt(task, context, keep_in, stop)
    if isinstance(answer, int):
        raise CodeFailed(_cause_of_death(answer))
    if isinstance(task, bytes):
        processes.preload(answer.imported)
    if answer.error:
        raise answer.error
    return answer.value


def _cause_of_death(code: int) -> str:
    if code == -9:
        return "Its process was killed, perhaps for lack of memory. Try fewer `jobs`."
    if code < 0:
        return f"Its process crashed ({signal.strsignal(-code)}), most likely in compiled code."
    return f"Its process ended with status {code}, before it had finished."
