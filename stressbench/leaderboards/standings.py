"""A folder of entries or results, verified and ranked."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import track
from stressbench.common.wording import count
from stressbench.leaderboards import metrics, official, published, ranking, storage
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.entry import Entry
from stressbench.leaderboards.result import RESULT_FILE, Metadata, Result, result_folders
from stressbench.leaderboards.verify import verify

FEW_SUBJECTS = 10
UNENFORCED = "(tier not enforced)"
SIMULATED = "SIMULATED DATA: not evidence about people"


def size_caution(subjects: int) -> str:
    """Return a sentence to append where there are too few subjects to trust an interval."""
    return " With so few subjects the intervals are rough." if subjects < FEW_SUBJECTS else ""


@dataclass(frozen=True, eq=False)
class Standing:
    """One board's results, best first, with their ranking."""

    results: list[Result]
    table: pd.DataFrame

    @classmethod
    def all_of(cls, results: list[Result]) -> list["Standing"]:
        """Rank results on each of their boards."""
        return [cls(group, ranking.rank(group)) for group in ranking.by_board(results)]

    @property
    def title(self) -> str:
        """The board, marked if it is simulated."""
        first = self.results[0]
        return first.board.title + (f" ({SIMULATED})" if first.record.simulated else "")

    @property
    def footnote(self) -> str:
        """The board's size, and a caution where it is small."""
        record = self.results[0].record
        mean = " AUROC is the mean over the held-out groups." if record.board.by_group else ""
        return (
            f"{count(record.subjects, 'subject')}, {record.windows:,} windows, "
            f"grid {record.grid_fingerprint}.{mean}{size_caution(record.subjects)}"
        )

    def display(self) -> pd.DataFrame:
        """Return the ranking as text for people."""
        rows = []
        for result, row in zip(self.results, self.table.to_dict("records"), strict=True):
            shares = (row["coverage_stress"], row["coverage_no_stress"])
            cells = {
                "Rank": f"{row['rank']}*" if row["tied"] else str(row["rank"]),
                "Model": result.model if row["enforced"] else f"{result.model} {UNENFORCED}",
                "AUROC [95%]": interval(row["auroc"], row["auroc_low"], row["auroc_high"]),
            }
            if (self.table["seeds"] > 1).any():
                cells["Seeds"] = seed_spread(row)
            cells |= {metrics.TITLES[name]: interval(row[name]) for name in ranking.HEADLINE[1:]}
            rows.append(cells | {"Coverage": " / ".join(map(percent, shares))})
        return pd.DataFrame(rows)


def interval(
    value: float, low: float | None = None, high: float | None = None, sign: str = ""
) -> str:
    """Write ``0.741 [0.701, 0.783]`` from cells of a table, in which NaN stands for none."""
    if pd.isna(value):
        return "n/a"
    ends = "" if pd.isna(low) else f" [{low:{sign}.3f}, {high:{sign}.3f}]"
    return f"{value:{sign}.3f}{ends}"


def seed_spread(row: dict) -> str:
    """Write how many seeds a row has, and the range of their scores."""
    if row["seeds"] == 1:
        return "1"
    return f"{row['seeds']}: {row['worst_seed']:.3f}-{row['best_seed']:.3f}"


def percent(share: float | None) -> str:
    """Write a share; anything short of all is never shown as 100%."""
    if share is None or pd.isna(share):
        return "n/a"
    return f"{share:.0%}" if share == 1 else f"{min(share, 0.999):.1%}"


TIED = "* cannot be told from the leader (paired p of 0.05 or more, Holm-corrected over all pairs)."
LEGEND = f"{TIED} Coverage: windows answered, stress / no stress."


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


def mark(entry: Entry) -> str:
    """Say how far an entry has been checked."""
    if not (rerun := entry.rerun):
        return "recomputed"
    return "rerun" if rerun.exact else "rerun within seed spread"
