"""A process that imports libraries and then only forks. It never runs a user's code.

It reads a line of JSON for each request, and writes one for each process that ends.
"""

import gc
import json
import os
import select
import shutil
import signal
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from stressbench.execution.isolation import child, listening


def _stop(pid: int) -> None:
    """End a task's process, and any that it started."""
    with suppress(OSError):
        os.killpg(pid, signal.SIGKILL)


def _fork(folder: str, ours: list[int]) -> int:
    with warnings.catch_warnings(action="ignore"):  # of pyarrow's idle thread
        pid = os.fork()
    if pid == 0:
        os.setpgid(0, 0)
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        for descriptor in ours:
            os.close(descriptor)
        child.run(Path(folder))
    with suppress(OSError):
        os.setpgid(pid, pid)
    return pid


def _preload(modules: list[str]) -> None:
    gc.disable()  # imports make no garbage
    for module, _, function in (name.partition(":") for name in modules):
        with suppress(Exception):  # the task will meet the same error, and report it
            loaded = import_module(module)
            if function:
                getattr(loaded, function)()
    gc.freeze()
    gc.enable()


def serve(scratch: str) -> None:
    """Answer requests until the caller is gone, however it went. Then remove ``scratch``."""
    requests, replies, (wake, waker) = os.dup(0), os.dup(1), os.pipe()
    for descriptor in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    os.set_blocking(waker, False)
    signal.set_wakeup_fd(waker)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    listening.install()
    running: dict[int, str] = {}
    unread = b""
    try:
        while True:
            ready = select.select([requests, wake], [], [])[0]
            if wake in ready:
                os.read(wake, 4096)
            for pid in list(running):
                ended, status = os.waitpid(pid, os.WNOHANG)
                if ended:
                    _stop(pid)
                    reply = [running.pop(pid), os.waitstatus_to_exitcode(status)]
                    os.write(replies, f"{json.dumps(reply)}\n".encode())
            if requests not in ready:
                continue
            if not (received := os.read(requests, 2**16)):
                return
            *lines, unread = (unread + received).split(b"\n")
            for verb, subject in map(json.loads, lines):
                if verb == "import":
                    _preload(subject)
                elif verb == "start":
                    running[_fork(subject, [requests, replies, wake, waker])] = subject
                else:
                    for pid in [pid for pid, folder in running.items() if folder == subject]:
                        _stop(pid)
    finally:
        for pid in running:
            _stop(pid)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


if __name__ == "__main__":
    serve(sys.argv[1])
elif __name__ == "__mp_main__":  # a worker that the user's code has spawned
    listening.install()
