"""Three ways to start a task's process: from the template, afresh, or from the caller."""

import atexit
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from stressbench.common.seeding import SAFE_GPU_CHECK
from stressbench.execution.isolation import child

CAN_FORK = sys.platform == "linux"  # macOS has a fork, but its system libraries do not survive one
_LARGE_PAGES = ":".join(
    f"glibc.malloc.{rule}" for rule in ("hugetlb=1", "top_pad=0x800000", "mmap_threshold=0x2000000")
)
_LOCK = threading.RLock()


class Process(NamedTuple):
    """``ended`` gets its exit code, which is negative for a signal."""

    ended: Future[int]
    kill: Callable[[], object]


@cache
def _scratch(pid: int) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="stressbench-"))

    @atexit.register
    def remove() -> None:
        if os.getpid() == pid:  # and not a fork of ours
            shutil.rmtree(folder, ignore_errors=True)

    return folder


def scratch() -> Path:
    """Return the folder for this process's jobs and workspaces."""
    with _LOCK:
        (folder := _scratch(os.getpid())).mkdir(mode=0o700, exist_ok=True)
    return folder


def _python(module: str, argument: Path, **streams: int) -> subprocess.Popen:
    """Start one of our modules with this process's import path, out of reach of Ctrl-C."""
    environment = os.environ | child.ONE_THREAD | SAFE_GPU_CHECK
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
    # Fewer, larger pages of memory make a fork quicker.
    environment.setdefault("GLIBC_TUNABLES", _LARGE_PAGES)
    command = [sys.executable, "-P", "-m", f"{__package__}.{module}", str(argument)]
    return subprocess.Popen(command, env=environment, start_new_session=True, **streams)  # type: ignore[call-overload]


class _Template:
    """Our end of the template process. It lasts as long as we do, so later runs start at once."""

    def __init__(self) -> None:
        self.owner, self.imported = os.getpid(), set[str]()
        self.process = _python("template", scratch(), stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.running: dict[str, Future[int]] = {}
        self.alive = True
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout
        for folder, code in map(json.loads, self.process.stdout):
            self.running.pop(folder).set_result(code)
        with _LOCK:
            self.alive = False
        self.process.wait()
        for ended in self.running.values():
            ended.set_result(-signal.SIGKILL)

    def send(self, verb: str, subject: object) -> None:
        assert self.process.stdin
        with _LOCK, suppress(OSError):  # if it has died, ``_listen`` says so
            self.process.stdin.write(f"{json.dumps([verb, subject])}\n".encode())
            self.process.stdin.flush()


_templates: list[_Template] = []


def _template() -> _Template:
    if not (_templates and _templates[0].alive and _templates[0].owner == os.getpid()):
        _templates[:] = [_Template()]
    return _templates[0]


def preload(modules: Iterable[str]) -> None:
    """Have the template import modules, in the background, so that no task needs to.

    For ``module:function``, it also calls that function.
    """
    with _LOCK:
        if CAN_FORK and (new := [name for name in modules if name not in _template().imported]):
            _template().imported.update(new)
            _template().send("import", new)


def _waited_for(wait: Callable[[], int]) -> Future[int]:
    ended: Future[int] = Future()
    threading.Thread(target=lambda: ended.set_result(wait()), daemon=True).start()
    return ended


def start(folder: Path) -> Process:
    """Start the job that is written in ``folder``."""
    if not CAN_FORK:
        process = _python("child", folder, stdin=subprocess.DEVNULL)
        return Process(_waited_for(process.wait), process.kill)
    with _LOCK:
        template = _template()
        ended = template.running[str(folder)] = Future()
        template.send("start", str(folder))
    return Process(ended, lambda: template.send("stop", str(folder)))


def fork_caller(folder: Path, job: child.Job) -> Process:
    """Start a job that cannot be pickled. The caller has never trained its model either."""
    with warnings.catch_warnings(action="ignore"):
        pid = os.fork()
    if pid == 0:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
        child.run(folder, job)
    ended = _waited_for(lambda: os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
    return Process(ended, lambda: os.kill(pid, signal.SIGKILL))
