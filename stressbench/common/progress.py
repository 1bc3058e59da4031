"""Progress and warnings, on standard error or in a notebook."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import TypeVar

from stressbench.common import notebook

log = logging.getLogger("stressbench")

T = TypeVar("T")
_QUIET_SECONDS, _REDRAW_SECONDS = 20, 0.2


def duration(seconds: float) -> str:
    """Write ``40 s`` or ``3 min``."""
    return f"{seconds / 60:.0f} min" if seconds > 90 else f"{max(seconds, 1):.0f} s"


def time_left(seconds: float, done: float, total: float) -> str:
    """Return ``(about 3 min left)``, with a space before it; nothing while that is unknown."""
    if not 0 < done < total:
        return ""
    return f" (about {duration(seconds * (total - done) / done)} left)"


def _track_in_notebook(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    bar = notebook.Bar(description, total)
    started = last = time.monotonic()
    try:
        for done, item in enumerate(items, 1):
            yield item
            if time.monotonic() - last > _REDRAW_SECONDS:
                last = time.monotonic()
                bar.update(done, time_left(last - started, done, total))
    finally:
        bar.close()


def track(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    """Yield ``items`` under a bar, or with an occasional line where there is no terminal."""
    if notebook.in_notebook():
        yield from _track_in_notebook(items, description, total)
        return
    if sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        ) as bar:
            yield from bar.track(items, total=total, description=description)
        return
    started = last = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if done == 1:  # the first also pays for starting workers and compiling
            started = time.monotonic()
        if time.monotonic() - last > _QUIET_SECONDS:
            last = time.monotonic()
            left = time_left(last - started, done - 1, total - 1)
            log.info("%s: %d of %d%s", description, done, total, left)


@dataclass(frozen=True)
class Transfer:
    """The bytes of a download so far. ``trouble`` says why it waits, if it does."""

    done: int
    total: int
    left: str = ""
    trouble: str = ""

    def amounts(self) -> tuple[int, int, str]:
        """Return what is done and the total in one unit, and the text that follows them."""
        unit, size = ("MB", 10**6) if self.total >= 10**7 else ("kB", 10**3)
        remark = f" ({self.trouble})" if self.trouble else self.left
        return self.done // size, -(-self.total // size), f" {unit}{remark}"

    def __str__(self) -> str:
        if not self.total:
            return self.trouble
        done, total, rest = self.amounts()
        return f"{done} of {total}{rest}"


ShowTransfer = Callable[[Transfer], None]


@contextmanager
def _meter_in_notebook(description: str) -> Iterator[ShowTransfer]:
    bar = notebook.Bar(description, 1)

    def show(transfer: Transfer) -> None:
        done, bar.total, rest = transfer.amounts()
        bar.update(done, rest)

    try:
        yield show
    finally:
        bar.close()


@contextmanager
def _meter_in_terminal(description: str) -> Iterator[ShowTransfer]:
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=15),
        progress.TextColumn("{task.fields[text]}", markup=False, table_column=Column()),  # wraps
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(description, total=None, text="")
        yield lambda now: bar.update(task, completed=now.done, total=now.total, text=str(now))


@contextmanager
def _meter_in_lines(description: str) -> Iterator[ShowTransfer]:
    last, was_waiting = time.monotonic(), False

    def show(transfer: Transfer) -> None:
        nonlocal last, was_waiting
        if time.monotonic() - last > _QUIET_SECONDS or (transfer.trouble and not was_waiting):
            last, was_waiting = time.monotonic(), bool(transfer.trouble)
            # Python prints a warning even where nobody has set up logging.
            log.log(
                logging.WARNING if was_waiting else logging.INFO, "%s: %s", description, transfer
            )

    yield show


def meter(description: str) -> AbstractContextManager[ShowTransfer]:
    """Yield a function that shows a download: on a bar, or in an occasional line in a pipe."""
    if notebook.in_notebook():
        return _meter_in_notebook(description)
    return _meter_in_terminal(description) if sys.stderr.isatty() else _meter_in_lines(description)
