"""Loops that numba compiles on first use: once for all workers, who share the work."""

import getpass
from collections.abc import Callable
from contextlib import suppress
from functools import cache as once
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock, Timeout

from stressbench.common import cache
from stressbench.common.progress import log

_WAIT = 60  # seconds for another process to compile
_LOOPS: list["Loop"] = []


class Loop:
    """A compiled function. ``signature`` gives the types that it is usually called with."""

    def __init__(self, function: Callable, signature: str) -> None:
        self.py_func, self._signature, self._ready = function, f"({signature},)", False
        _LOOPS.append(self)

    def __call__(self, *arguments: Any) -> Any:
        if not self._ready:
            self._prepare()
        return self._dispatcher(*arguments)

    @cached_property
    def _dispatcher(self) -> Any:
        """Keep the code beside the package or at home, else in our cache, else nowhere."""
        options = {"no_cfunc_wrapper": True, "error_model": "numpy"}
        with suppress(RuntimeError):
            return numba.njit(cache=True, **options)(self.py_func)
        usual = numba.config.CACHE_DIR
        try:
            numba.config.CACHE_DIR = str(_private_folder())
            return numba.njit(cache=True, **options)(self.py_func)
        except (RuntimeError, OSError):
            return numba.njit(**options)(self.py_func)
        finally:
            numba.config.CACHE_DIR = usual

    def _prepare(self) -> None:
        if not self._compile(wait=0):
            for other in _LOOPS[::-1]:  # another process is at this one
                if other is not self and not other._ready:
                    other._compile(wait=0)
            self._compile(wait=_WAIT)
        self._ready = True

    def _compile(self, wait: float) -> bool:
        """Load or compile the code; return False if another process holds it."""
        dispatcher, name = self._dispatcher, self.py_func.__name__
        folder = dispatcher.stats.cache_path
        if folder is None:
            return True
        try:
            with FileLock(Path(folder, f"{name}.lock"), timeout=wait):
                if not any(Path(folder).glob(f"*.{name}-*.nbi")):
                    _announce()
                dispatcher.compile(self._signature)
        except Timeout:
            return False
        except (OSError, NotImplementedError):  # a file system without locks
            pass
        self._ready = True
        return True


@once
def _announce() -> None:
    log.info("Compiling the signal loops, which takes a few seconds, this once.")


def _private_folder() -> Path:
    """Compiled code is run, so unlike the rest of the cache it is not shared."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = "anonymous"
    folder = cache.root() / f"compiled-{user}"
    folder.parent.mkdir(parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder


def compiled(signature: str) -> Callable[[Callable], Loop]:
    """Decorate a loop with its argument types, in numba's short form."""
    return lambda function: Loop(function, signature)
