"""The VU Amsterdam laboratory cohort (van der Mee et al.; Uendes et al. 2026)."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

from stressbench.common.errors import StressbenchError
from stressbench.common.files import find_files
from stressbench.common.progress import log, track
from stressbench.common.references import citation
from stressbench.common.wording import listed
from stressbench.datasets.readers.dispatch import read_signals
from stressbench.datasets.readers.edf import first_rate
from stressbench.datasets.readers.table import Row, read_table
from stressbench.datasets.readers.text import offset_in_recording
from stressbench.datasets.schema import Card, Dataset, Recording, Segment
from stressbench.datasets.summary import Summary, summarise
from stressbench.datasets.untidy import NOBODY, Exclusions, Skip, Stated

CARD = Card(
    title="Four stressors amid everyday activity, 127 people",
    citation=citation("uendes2026"),
    licence="a data access agreement with Vrije Universiteit Amsterdam",
    access="Ask the authors for a data access agreement, then put the EDF files (in any "
    "subfolders) and TimeStamps_Merged.txt in one folder.",
    device="ambulatory ECG, 1,000 Hz",
    sensor="ECG",
    stressors=("tone avoidance", "pasat", "ssst", "raven"),
    kinds={
        "tone avoidance": "avoidance",
        "pasat": "arithmetic",
        "ssst": "speech",
        "raven": "reasoning",
    },
    faults=(
        "The order of conditions is fixed.",
        "Recovery may hold arousal from the task before.",
        "A label ends at its own end stamp. The authors' code runs it on to the next start.",
    ),
    restricted=True,
)
# pattern of the category: (state, stressor)
_CATEGORIES = {
    r"sitting": ("rest", None),
    r"recov[1-6]": ("recovery", None),
    r"ta(_repeat)?": ("stress", "tone avoidance"),
    r"pasat(_repeat)?": ("stress", "pasat"),
    r"ssst_sing_countdown": ("stress", "ssst"),
    r"raven": ("stress", "raven"),
    r"standing|recov_standing": ("light_activity", None),
    r"walking_own_pace|dishes|vacuum": ("moderate_activity", None),
    r"treadmill[1-4]|walking_fast_pace|cycling|stairs_up_and_down": ("vigorous_activity", None),
}
_TABLE = r"TimeStamps_Merged\.(txt|tsv|csv|xlsx)"
_ALIASES = {"label_start": "labelstart", "label_end": "labelend"}


def _category(row: Row) -> str:
    return re.sub(r"\s+", "_", row.text("category").lower())


def _meaning(category: str) -> tuple[str, str | None] | None:
    return next((m for p, m in _CATEGORIES.items() if re.fullmatch(p, category)), None)


def _segments(
    subject: str, rows: list[Row], summary: Summary, exclusions: Exclusions
) -> tuple[Segment, ...]:
    if summary.clock is None:
        raise StressbenchError("Its EDF header has no valid start time.")
    clock, spans = datetime.fromisoformat(summary.clock), []
    for row in rows:
        if meaning := _meaning(_category(row)):
            with exclusions.if_faulty(f"{subject}: '{_category(row)}' in row {row.number}"):
                start, stop = (
                    offset_in_recording(row.cells.get(column, ""), clock, summary.duration)
                    for column in ("labelstart", "labelend")
                )
                spans.append(Stated(start, stop, _category(row), *meaning))
    return exclusions.fit(subject, spans, summary.duration)


def _rate(file: Path) -> int:
    """Return the rate of a file's ECG in Hz, or 0 if its header is damaged."""
    with suppress(StressbenchError, OSError):
        return round(first_rate(file))
    return 0


def _one_each(files: list[Path], root: Path, rate: int | None) -> dict[str, Path]:
    """Choose each subject's file. The authors keep copies at several rates, in folders."""
    rates = {file: _rate(file) for file in files}
    suitable = [file for file in files if rate in (None, rates[file])]
    if files and not suitable:
        found = listed([str(one) for one in sorted(set(rates.values()))])
        raise StressbenchError(f"{root}: its EDF files are at {found} Hz, and none is at {rate}.")
    # A damaged header may be that of the best copy, and then a worse one must not stand in.
    best_first = sorted(suitable, key=lambda file: (rates[file] > 0, -rates[file]))
    chosen = {file.name[:5]: file for file in reversed(best_first)}
    if len(chosen) < len(files):
        used = listed([str(one) for one in sorted({rates[f] for f in chosen.values()} - {0})])
        log.info("lab-cohort: reading the copies at %s Hz; ',rate=N' chooses others.", used)
    return dict(sorted(chosen.items()))


def load(path: Path, rate: int | None = None, _skip: Skip = NOBODY) -> Dataset:
    """Read ``<id>_LAB_Conditions_ECG.edf`` and ``TimeStamps_Merged.txt``.

    Of copies at several rates, the highest is read unless ``rate`` (Hz) names another.
    """
    tables = find_files(path, _TABLE)
    if not tables and path.name.isdecimal():  # one rate's folder was named
        tables = find_files(path.parent, _TABLE)
    if not tables:
        raise StressbenchError(f"{path}: TimeStamps_Merged.txt is missing. {CARD.access}")
    rows, exclusions = defaultdict(list), Exclusions()
    columns = ("category", "labelstart", "labelend")
    for row in read_table(tables[0], columns, aliases=_ALIASES, leave_out=exclusions.add):
        # The header of the id column is not known; it is the first with a name.
        column = next((c for c in row.cells if re.search(r"subj|partic|(^|_)id$", c)), None)
        identity = row.cells[column or next(c for c in row.cells if c)]
        rows[re.sub(r"[.,]0+$", "", identity).zfill(5) if identity else "(no id)"].append(row)

    files = _one_each(find_files(path, r"\d{5}_LAB_Conditions_ECG\.edf"), path, rate)
    recordings = []
    for subject, file in track(files.items(), "Reading lab-cohort", len(files)):
        with exclusions.if_faulty(subject):
            _skip.check(subject)
            read = partial(read_signals, file, channel="0")
            segments = _segments(
                subject, rows.get(subject, []), summarise(read, [file]), exclusions
            )
            if not segments:
                raise StressbenchError("no labelled time stamps")
            recordings.append(Recording("lab-cohort", subject, subject, segments, read, (file,)))
    for subject in (subject for subject in rows if subject not in files):
        exclusions.add(subject, "no EDF file")
    categories = Counter(_category(row) for subject in files for row in rows.get(subject, []))
    for category, number in sorted(categories.items()):
        if not _meaning(category):
            exclusions.add(f"{number} spans of '{category}'", "unlabelled")
    return Dataset("lab-cohort", CARD, tuple(recordings), tuple(exclusions))
