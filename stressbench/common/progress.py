"""Progress and warnings, on standard error or in a notebook."""

import logging
import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from html import escape
from typing import Self, TypeVar

from stressbench.common import notebook

log = logging.getLogger("stressbench")

T = TypeVar("T")
_QUIET_SECONDS, _ALIVE_SECONDS, _REDRAW_SECONDS = 20, 7, 0.2


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back notes and warnings inside the block."""

    def is_error(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.ERROR

    log.addFilter(is_error)
    try:
        yield
    finally:
        log.removeFilter(is_error)


@contextmanager
def without_repeats() -> Iterator[None]:
    """Give a message about one file only once inside the block. Its first argument is the file."""
    seen = set()

    def is_new(record: logging.LogRecord) -> bool:
        key = (record.msg, str(tuple(record.args or ())[1:]))
        is_repeat = key in seen and str(record.msg).startswith("%s: ")
        seen.add(key)
        return not is_repeat

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def duration(seconds: float) -> str:
    """Write ``40 s`` or ``3 min``."""
    return f"{seconds / 60:.0f} min" if seconds > 90 else f"{max(seconds, 1):.0f} s"


def time_left(seconds: float, done: float, total: float) -> str:
    """Return ``(about 3 min left)``, with a space before it; nothing while that is unknown."""
    if not 0 < done < total:
        return ""
    return f" (about {duration(seconds * (total - done) / done)} left)"


@dataclass(frozen=True)
class Progress:
    """How far some work is. ``trouble`` says why it waits, and then replaces the time ``left``."""

    done: int
    total: int
    left: str = ""
    trouble: str = ""
    unit: str = ""

    @classmethod
    def of_bytes(cls, done: int, total: int, left: str = "", trouble: str = "") -> Self:
        """Count bytes in kB or MB."""
        unit, size = (" MB", 10**6) if total >= 10**7 else (" kB", 10**3)
        return cls(done // size, math.ceil(total / size), left, trouble, unit)

    @property
    def suffix(self) -> str:
        """The text that follows the two counts."""
        return self.unit + (f" ({self.trouble})" if self.trouble else self.left)

    def __str__(self) -> str:
        return f"{self.done} of {self.total}{self.suffix}" if self.total else self.trouble


Show = Callable[[Progress], None]


@contextmanager
def _meter_in_notebook(description: str) -> Iterator[Show]:
    """Show a progress bar that needs no widgets."""
    from IPython.display import display

    def content(now: Progress) -> dict[str, str]:
        text = f"{description}: {now.done} of {now.total}{now.suffix}"
        bar = f'<progress value="{now.done}" max="{now.total}"></progress>'
        return {"text/plain": text, "text/html": f"{bar} {escape(text)}"}

    handle, last = display(content(Progress(0, 1)), raw=True, display_id=True), -math.inf

    def show(now: Progress) -> None:
        nonlocal last
        if time.monotonic() - last > _REDRAW_SECONDS:
            last = time.monotonic()
            handle.update(content(now), raw=True)

    try:
        yield show
    finally:
        handle.update({"text/plain": "", "text/html": ""}, raw=True)


@contextmanager
def _meter_in_terminal(description: str) -> Iterator[Show]:
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=15),
        progress.TextColumn("{task.fields[text]}", markup=False, table_column=Column()),  # wraps
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(description, total=None, text="")
        yield lambda now: bar.update(task, completed=now.done, total=now.total, text=str(now))


@contextmanager
def _meter_in_lines(description: str) -> Iterator[Show]:
    last, was_waiting = time.monotonic(), False

    def show(now: Progress) -> None:
        nonlocal last, was_waiting
        if time.monotonic() - last > _QUIET_SECONDS or (now.trouble and not was_waiting):
            last, was_waiting = time.monotonic(), bool(now.trouble)
            # Python prints a warning even where nobody has set up logging.
            log.log(logging.WARNING if was_waiting else logging.INFO, "%s: %s", description, now)

    yield show


def meter(description: str) -> AbstractContextManager[Show]:
    """Yield a function that shows progress: on a bar, or in an occasional line in a pipe."""
    if notebook.in_notebook():
        return _meter_in_notebook(description)
    return _meter_in_terminal(description) if sys.stderr.isatty() else _meter_in_lines(description)


def track(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    """Yield ``items``, and show how many are done. During a long wait, show that it goes on."""
    now, since, ended = Progress(0, total), time.monotonic(), threading.Event()

    def keep_showing() -> None:
        while not ended.wait(_ALIVE_SECONDS):
            if (waited := time.monotonic() - since) >= _ALIVE_SECONDS:
                show(replace(now, left=f"{now.left}; the next has run for {duration(waited)}"))

    with meter(description) as show:
        show(now)
        threading.Thread(target=keep_showing, daemon=True).start()
        try:
            for done, item in enumerate(items, 1):
                yield item
                since = time.monotonic()
                if done == 1:  # the first also pays for starting workers and compiling
                    started = since
                now = Progress(done, total, time_left(since - started, done - 1, total - 1))
                show(now)
        finally:
            ended.set()
