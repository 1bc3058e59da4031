"""Which files and datasets a user's code reads, so that a result can name its weights.

This finds no leaks; ``bench/controls.py`` does. Python reports each file that it opens, and the
code's own worker processes report to the same log. A compiled library opens files unheard, so
weights that the code only names count too.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache as once
from functools import wraps
from pathlib import Path
from typing import Any, TypedDict

from stressbench.common import cache
from stressbench.common.hashing import file_digest
from stressbench.execution.code import KNOWN_LIBRARIES, installed_package
from stressbench.execution.isolation import weights

Files = dict[str, str]  # the SHA-256 at each path
_LOG = "STRESSBENCH_READS"  # names the log, for worker processes too
_CODE = (".py", ".pyc", ".so", ".dll", ".dylib", ".pyd", ".nbi", ".nbc")
_SYSTEM = ("/proc/", "/sys/", "/etc/", "/usr/share/", f"{Path(__file__).parents[2]}{os.sep}")
_SETTINGS = (".json", ".yaml", ".yml", ".toml", ".ini", ".cfg")


class Reads(TypedDict):
    """What one task read, as JSON data.

    ``files`` were there before the task, and it left them as they were. Of those, ``of_method``
    decide what the method is, and ``weights`` may hold what it learnt elsewhere. ``newest`` is the
    last change, in ns, to any weights or database that it found; ``found`` has that time for each
    of those that it opened or left as it was. ``read_back`` are weights outside its own folder that
    changed before it read them. ``people`` are the datasets and subjects that it loaded.
    """

    files: Files
    of_method: list[str]
    weights: list[str]
    newest: int
    found: dict[str, int]
    read_back: list[str]
    people: list[list[str]]


def is_on() -> bool:
    """Tell whether anybody is listening."""
    return _LOG in os.environ


def _tell(kind: str, value: Any) -> None:
    if log := os.environ.get(_LOG):
        with suppress(OSError), open(log, "a", encoding="utf-8") as file:  # noqa: PTH123
            file.write(f"{json.dumps([kind, value])}\n")


def _changed(path: str) -> int | None:
    """Return when a file last changed, in ns, or None if it is no file or is empty."""
    with suppress(OSError, ValueError):
        if Path(path).is_file() and (found := Path(path).stat()).st_size:
            return found.st_mtime_ns
    return None


def _heard(file: Any, kind: str = "read") -> None:
    if isinstance(file, str | bytes | os.PathLike) and is_on():
        path = os.fsdecode(file)
        if not (path.endswith(_CODE) or path.startswith(_SYSTEM)) and (changed := _changed(path)):
            _tell(kind, [os.path.realpath(path), changed])


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and not arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_APPEND):
        _heard(arguments[0])
    elif event == "sqlite3.connect":
        _heard(str(arguments[0]).removeprefix("file:").partition("?")[0], "database")


@once
def install() -> None:
    """Start hearing of opened files in this process. Python cannot undo that."""
    sys.addaudithook(_audit)
    with suppress(ImportError):
        import safetensors  # the usual format of pretrained weights, which compiled code reads

        safe_open = safetensors.safe_open

        @wraps(safe_open, updated=())
        def heard_open(filename: Any, *arguments: Any, **named: Any) -> Any:
            _heard(filename)
            return safe_open(filename, *arguments, **named)

        safetensors.safe_open = heard_open  # type: ignore[assignment, misc]


def expect(declared: Iterable[str], named: Iterable[str], folder: Path | None) -> None:
    """Take the files that the user declared, and those that code in ``folder`` names."""
    for path in declared:
        _heard(path, "declared")
    for name in named:
        for path in (name, *([folder / name.lstrip("/\\")] if folder else ())):
            _heard(path, "named")


def imported(path: str) -> None:
    """Note a module beside the model's file that its code imports only while it runs."""
    _tell("imported", [path, _changed(path) or 0])


def loaded(people: Iterable[tuple[str, str]], files: Iterable[Path]) -> None:
    """Note a dataset that is opened: each recording's dataset, subject and files."""
    if is_on():
        _tell("people", sorted(set(people)))
        for file in set(files):
            _heard(file)


def hear_again(earlier: Reads) -> None:
    """Note what some work read, when its cached result is used in its place."""
    _tell("people", earlier["people"])
    for path in {*earlier["files"], *earlier["found"]}:
        _heard(path)


@contextmanager
def listening(private: Path | None = None) -> Iterator[None]:
    """Listen inside the block. Files in the folder ``private`` are the task's own affair."""
    install()
    descriptor, log = tempfile.mkstemp(".log")
    os.close(descriptor)
    before, os.environ[_LOG] = os.environ.get(_LOG), log
    _tell("start", [time.time_ns(), private and str(private)])
    try:
        yield
    finally:
        del os.environ[_LOG]
        os.environ.update({_LOG: before} if before else {})
        Path(log).unlink(missing_ok=True)


def _is_of_interest(path: str, private: str | None) -> bool:
    if package := installed_package(path):
        return weights.is_named_as_weights(path) and package not in KNOWN_LIBRARIES
    ours = [f"{cache.root() / kind}{os.sep}" for kind in cache.KINDS]
    return not path.startswith((*ours, *_SYSTEM, *([private] if private else ())))


def reads() -> Reads:
    """Return what the code has read so far; nothing, if nobody is listening."""
    found = Reads(files={}, of_method=[], weights=[], newest=0, found={}, read_back=[], people=[])
    if not (log := os.environ.pop(_LOG, None)):  # so that our own reading is not heard
        return found
    try:
        lines = dict.fromkeys(Path(log).read_text("utf-8").splitlines())
        (_, (started, private)), *events = map(json.loads, lines)
        heard: dict[str, dict[str, list[int]]] = {}
        for kind, value in events:
            if kind == "people":
                found["people"] += value
            elif kind == "declared" or _is_of_interest(value[0], private):
                heard.setdefault(value[0], {}).setdefault(kind, []).append(value[1])
        for path, how in heard.items():
            with suppress(OSError):  # it may be gone by now
                _sort_out(path, how, started, found)
        folders = {Path(path).parent for path in found["weights"]}
        configs = [p for p in found["files"] if _is_settings(p) and Path(p).parent in folders]
        found["of_method"] = list(dict.fromkeys([*found["of_method"], *configs]))
    finally:
        os.environ[_LOG] = log
    return found


def _sort_out(path: str, how: dict[str, list[int]], started: int, found: Reads) -> None:
    """Put a file where it belongs. ``how`` has its times of change, for each way of hearing."""
    is_weights = "imported" not in how and weights.holds_weights(path)
    is_weights |= "declared" in how and not _is_settings(path)
    times = [time for kind in how.values() for time in kind]
    is_given = weights.is_download(path) or Path(path).stat().st_mtime_ns == min(times) < started
    if not weights.is_download(path):
        if (is_weights or "database" in how) and (is_given or how.keys() != {"named"}):
            found["newest"] = max([found["newest"], *(time for time in times if time < started)])
        if is_given and (is_weights or "database" in how):  # compiled code may have read it
            found["found"][path] = min(times)
        elif is_weights and (opened := min(how.get("read", [started]))) < started:
            found["found"][path] = opened
        if is_weights and max(how.get("read", [0])) >= started:
            found["read_back"].append(path)
    if is_given and (is_weights or how.keys() != {"named"}):
        found["files"][path] = file_digest(Path(path))
        is_named_setting = "named" in how and _is_settings(path)
        if is_weights or is_named_setting or how.keys() & {"declared", "imported"}:
            found["of_method"].append(path)
        if is_weights:
            found["weights"].append(path)


def _is_settings(path: str) -> bool:
    return path.lower().endswith((*_SETTINGS, ".py"))


def unchanged(files: Files) -> bool:
    """Tell whether some files still have these digests."""
    return all(_changed(path) and file_digest(Path(path)) == then for path, then in files.items())
