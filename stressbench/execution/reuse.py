"""When earlier work may be used again.

Our own work, and that of objects built from known libraries alone, is cached for good. Other code
could have read anything, so its work is kept only to resume a run that did not finish, and only
while the files that it read are unchanged.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from stressbench.common import cache
from stressbench.common.progress import log
from stressbench.common.wording import count
from stressbench.execution.isolation import listening


@dataclass(frozen=True)
class CachedWork:
    """Where one piece of work is cached.

    ``owner`` is a hash of the user's code, where that code may read outside state.
    """

    lasting_kind: str
    key: str
    owner: str | None = None

    @property
    def kind(self) -> str:
        """The folder of the cache that holds it."""
        return "unfinished" if self.owner else self.lasting_kind

    def path(self, suffix: str = cache.SUFFIX) -> Path:
        """Return its file."""
        return cache.path_of(self.kind, self.key, suffix)

    def load(self) -> cache.Arrays | None:
        """Return the work if it is there and still holds."""
        entry = cache.load(self.kind, self.key)
        if (
            entry
            and "reads" in entry
            and not listening.unchanged(cache.unpack(entry["reads"])["files"])
        ):
            return None
        return entry

    def fill(self, compute: Callable[[], cache.Arrays]) -> cache.Arrays:
        """Do the work, keep it and return it."""
        return cache.store(self.kind, self.key, compute())


class CacheUse:
    """What one run took from earlier ones, and what it must remove when it ends."""

    def __init__(self) -> None:
        self._failed: set[str] = set()
        self._asked: set[str] = set()
        self._unfinished: dict[Path, str] = {}  # the owner of each file
        self._earlier: dict[str, Counter[str]] = defaultdict(Counter)

    def load(self, work: CachedWork, unit: str, name: str) -> cache.Arrays | None:
        """Return cached work, which is one ``unit`` of ``name``, noting where it came from."""
        self.until_done(work)
        entry = work.load()
        if entry and work.key not in self._asked:
            self._earlier[unit][name] += 1
        self._asked.add(work.key)
        return entry

    def until_done(self, work: CachedWork, suffix: str = cache.SUFFIX) -> None:
        """Have the file of some work removed when the run ends, unless it may last."""
        if work.owner:
            self._unfinished[work.path(suffix)] = work.owner

    def discard(self, owners: set[str]) -> None:
        """Have the work of code that failed removed, even if the run can be resumed."""
        self._failed |= owners

    def close(self, finished: bool) -> None:
        """Say what was reused. Unless there is a run to resume, remove what was kept for that."""
        parts = [
            ", ".join(f"{name} ({count(number, unit)})" for name, number in list(names.items())[:8])
            for unit, names in self._earlier.items()
        ]
        if parts and finished:
            log.info(
                "From the cache: %s. A run with `fresh=True` computes everything again.",
                "; ".join(parts),
            )
        for file, owner in self._unfinished.items():
            if finished or owner in self._failed:
                with suppress(OSError):
                    file.unlink()
