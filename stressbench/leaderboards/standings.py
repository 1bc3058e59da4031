"""A folder of entries or results, verified and ranked."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import track
from stressbench.common.wording import count
from stressbench.leaderboards import metrics, ranking
from stressbench.leaderboards.entry import Entry
from stressbench.leaderboards.result import Result, result_folders
from stressbench.leaderboards.verify import verify

FEW_SUBJECTS = 10
SIMULATED = "SIMULATED DATA: not evidence about people"


def size_caution(subjects: int) -> str:
    """Return a sentence to append where resampling that many subjects understates the error."""
    return " With so few subjects the intervals are too narrow." if subjects < FEW_SUBJECTS else ""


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
        return (
            f"{count(record.subjects, 'subject')}, {record.windows:,} windows, "
            f"grid {record.grid_fingerprint}.{size_caution(record.subjects)}"
        )

    def display(self) -> pd.DataFrame:
        """Return the ranking as text for people."""
        rows = []
        for result, row in zip(self.results, self.table.to_dict("records"), strict=True):
            scores = result.record.metrics
            shares = (row["coverage_stress"], row["coverage_no_stress"])
            rows.append(
                {
                    "Rank": f"{row['rank']}*" if row["tied"] else str(row["rank"]),
                    "Model": result.model,
                    "AUROC [95%]": metrics.show(scores["auroc"].model_dump()),
                    **{
                        metrics.TITLES[name]: "n/a"
                        if scores[name].value is None
                        else f"{scores[name].value:.3f}"
                        for name in ranking.HEADLINE[1:]
                    },
                    "Coverage": " / ".join(map(percent, shares)),
                }
            )
        return pd.DataFrame(rows)


def percent(share: float | None) -> str:
    """Write a share; anything short of all is never shown as 100%."""
    if share is None or pd.isna(share):
        return "n/a"
    return f"{share:.0%}" if share == 1 else f"{min(share, 0.999):.1%}"


LEGEND = (
    "* cannot be told from the leader (paired, Holm-corrected p of 0.05 or more). "
    "Coverage: windows answered, stress / no stress."
)


def collect(root: Path) -> tuple[dict[Result, Entry], list[str]]:
    """Verify everything below ``root``. Return what passed, and a message for each that did not."""
    folders = result_folders(root)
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
    return "rerun" if entry.rerun else "recomputed"
