"""Collecting a manifest's faults, so that they can all be mended at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stressbench.common.errors import StressbenchError, located
from stressbench.datasets.readers.table import Row

_MOST_LISTED = 100


class Faults:
    """The faults that have been found so far, each with the number of its row."""

    def __init__(self) -> None:
        self.found: list[tuple[int, str]] = []
        self.kinds: set[type[StressbenchError]] = set()  # of the errors that `of` caught

    def add(self, row: Row, fault: str) -> None:
        """Note a fault. Its text names its place."""
        self.found.append((row.number, fault))

    @contextmanager
    def of(self, row: Row) -> Iterator[None]:
        """Note a user's error in the block as a fault of this row, and go on after the block."""
        try:
            with located(row.place):
                yield
        except StressbenchError as error:
            self.add(row, str(error))
            self.kinds.add(type(error))

    def raise_all(self, path: Path) -> None:
        """Raise one error that lists them, if there are any. Rows with one fault share a line."""
        if len(self.found) == 1:
            raise StressbenchError(self.found[0][1])
        rows: dict[str, list[str]] = {}
        for number, fault in sorted(self.found):
            rows.setdefault(fault.removeprefix(f"{path}, row {number}: "), []).append(str(number))
        lines = [f"\n- row {', row '.join(numbers)}: {fault}" for fault, numbers in rows.items()]
        if len(lines) > _MOST_LISTED:
            lines[_MOST_LISTED:] = [f"\n- and {len(lines) - _MOST_LISTED:,} more"]
        if lines:
            raise StressbenchError(f"{path} has {len(self.found):,} faults:{''.join(lines)}")
