"""Finding and verifying the results in a folder."""

from collections.abc import Collection
from pathlib import Path

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import track
from stressbench.leaderboards import identity, official, published
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.results import storage
from stressbench.leaderboards.results.entry import Entry
from stressbench.leaderboards.results.result import RESULT_FILE, Metadata, Result, result_folders
from stressbench.leaderboards.submission.verify import verify


def _elsewhere(folder: Path, boards: Collection[Board]) -> bool:
    try:
        return storage.read_json(folder / RESULT_FILE, Metadata).board not in boards
    except StressbenchError:
        return False  # verification will name the fault


def folders_on(root: Path, boards: Collection[Board] | None) -> list[Path]:
    """Return the results below ``root``, on any board or only on some."""
    return [f for f in result_folders(root) if boards is None or not _elsewhere(f, boards)]


def collect(
    root: Path | None, boards: Collection[Board] | None = None
) -> tuple[dict[Result, Entry], list[str]]:
    """Verify the results below ``root``. Return what passed, and a message for each that did not.

    Without a ``root``, they are the entries that travel with the package.
    """
    if root is None:
        return published.entries(boards or official.boards()), []
    folders = folders_on(root, boards)
    entries, faults = {}, []
    for folder in track(folders, "Verifying", len(folders)):
        try:
            entry = verify(folder, simulated_ok=True)[0]
        except StressbenchError as error:
            faults.append(str(error))
        else:
            entries[entry.result] = entry
    return entries, faults


def with_published(found: dict[Result, Entry]) -> dict[Result, Entry]:
    """Add the published entries of the official boards that some results are on."""

    def key(result: Result) -> tuple:
        return result.board, result.model, identity.method_digest(result.record)

    on_official = [result for result in found if identity.is_official(result)]
    known = published.entries(dict.fromkeys(result.board for result in on_official))
    present = set(map(key, on_official))
    return {result: entry for result, entry in known.items() if key(result) not in present} | found
