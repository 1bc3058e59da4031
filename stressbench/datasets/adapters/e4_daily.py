"""Daily life, as in the UWS cohort: Empatica E4 sessions and a table of self-reports."""

import math
from collections import defaultdict
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Literal

from pydantic import PositiveFloat

from stressbench.common.errors import StressbenchError, located
from stressbench.common.files import find_files, is_litter, open_zip, resolve_typed_path
from stressbench.common.references import citation
from stressbench.datasets.readers import text
from stressbench.datasets.readers.e4 import read_e4
from stressbench.datasets.readers.table import MAX_TABLE_BYTES, Row, read_table
from stressbench.datasets.schema import Card, Dataset, Recording, Segment, Signals
from stressbench.datasets.summary import summarise
from stressbench.datasets.untidy import Exclusions

CARD = Card(
    title="Your own daily-life study: E4 sessions labelled by self-reports",
    citation=f"The method follows {citation('benchekroun2023')}",
    access="Put each subject's sessions (folders or zips) in a folder named after the subject, "
    "beside reports.csv with the columns subject, time and score.",
    device="Empatica E4 wrist pulse intervals, not ECG",
    sensor="wrist",
    ordered=True,
    stressors=("daily life",),
    kinds={"daily life": "daily life"},
    faults=("One report labels hours of data, so the labels are weak.",),
    restricted=True,
)
_MAX_MEMBER_BYTES = 2**30
_ALIASES = {
    **dict.fromkeys(("participant", "subject_id"), "subject"),
    **dict.fromkeys(("timestamp", "datetime", "date_time"), "time"),
    **dict.fromkeys(("stress", "stress_score", "dass"), "score"),
}
_EPOCH = datetime.fromtimestamp(0, UTC)


def _read_session(file: Path) -> Signals:
    with located(file):
        if file.suffix.lower() != ".zip":
            return read_e4(text.read_text(file, MAX_TABLE_BYTES))
        with open_zip(file, _MAX_MEMBER_BYTES) as archive:
            names = [n for n in archive.namelist() if Path(n).name.lower() == "ibi.csv"]
            names = [name for name in names if not is_litter(name)]
            if len(names) > 1:
                raise StressbenchError("It holds several sessions. Unpack it first.")
            return read_e4(text.decode(archive.read(names[0])) if names else "")


def _readings(row: Row) -> dict[str, datetime]:
    return text.date_readings(f"{row.text('date')} {row.text('time')}".strip())


def _sound_reports(rows: list[Row], exclusions: Exclusions) -> list[Row]:
    """Keep the reports that have a subject, a score and a time."""
    sound = []
    for row in rows:
        with exclusions.if_faulty(f"report in row {row.number}"):
            if row.value("score") is None or not row.text("subject"):
                raise StressbenchError("no score" if row.text("subject") else "no subject")
            _readings(row)
            sound.append(row)
    return sound


def _moments(rows: list[Row], order: str | None) -> list[datetime]:
    """Read the times of reports, using the whole column to tell day from month."""
    readings = [_readings(row) for row in rows]
    orders = {order} if order else {"dmy", "mdy", "ymd"}
    for row, options in zip(rows, readings, strict=True):
        orders = orders if "any" in options else orders & set(options)
        if not orders:
            raise StressbenchError(f"{row.place}: day and month are not in the order used so far.")
    moments = []
    for row, options in zip(rows, readings, strict=True):
        possible = {moment for key, moment in options.items() if key == "any" or key in orders}
        if len(possible) > 1:
            raise StressbenchError(
                f"{row.place}: the date is ambiguous: day or month first? Add ',dates=dmy' or "
                "',dates=mdy' to the dataset, or write YYYY-MM-DD."
            )
        moments.append(possible.pop())
    return moments


def load(
    path: Path,
    reports: str | None = None,
    cutoff: float = 7.0,
    lookback: PositiveFloat = 3.0,
    timezone: str | None = None,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Dataset:
    """Label the ``lookback`` hours before each report: stress if its score is above ``cutoff``.

    A report does not reach back past the one before it.
    """
    if path.is_file():
        path, reports = path.parent, path.name
    tables = (
        [resolve_typed_path(path, reports)]
        if reports
        else find_files(path, r".*reports?\.(csv|xlsx)")
    )
    if len(tables) != 1 or not tables[0].is_file():
        raise StressbenchError(
            f"{path}: expected one table of self-reports, such as reports.csv. Name it with "
            "',reports=FILE'."
        )
    rows = read_table(tables[0], ("subject", "time", "score"), aliases=_ALIASES)
    exclusions = Exclusions()
    rows = _sound_reports(rows, exclusions)
    zone = text.parse_zone(timezone) if timezone else None
    answers: dict[str, dict[float, float]] = defaultdict(dict)
    for row, moment in zip(rows, _moments(rows, dates), strict=True):
        with located(row.place):
            mine, when = (
                answers[row.text("subject").casefold()],
                text.seconds_after(_EPOCH, moment, zone),
            )
        if when in mine:
            exclusions.add(f"report in row {row.number}", "a duplicate of an earlier report")
        mine.setdefault(when, row.value("score") or 0.0)

    recordings, seen = [], set()
    for file in find_files(path, r"IBI\.csv|.*\.zip"):
        session = file.with_suffix("") if file.suffix.lower() == ".zip" else file.parent
        if session == path:
            continue
        name = session.relative_to(path).as_posix()
        subject = name.partition("/")[0]
        seen.add(subject.casefold())
        if file.suffix.lower() == ".zip" and (session / "IBI.csv").is_file():
            continue  # it has been unpacked beside itself
        read = partial(_read_session, file)
        try:
            summary = summarise(read, [file])
        except StressbenchError as error:
            exclusions.add(name, str(error))
            continue
        segments = []
        if summary.clock:
            began = datetime.fromisoformat(summary.clock)
            origin = (began if began.tzinfo else began.replace(tzinfo=UTC)).timestamp()
            previous = -math.inf
            for when, score in sorted(answers.get(subject.casefold(), {}).items()):
                start = max(when - 3600 * lookback - origin, previous - origin, 0.0)
                stop, previous = min(when - origin, summary.duration), when
                if start < stop:
                    state = "stress" if score > cutoff else "work"
                    segments.append(
                        Segment(start, stop, f"daily {state}", state, "daily life", score)
                    )
        if segments:
            recording = Recording(
                "e4-daily", subject, name, tuple(segments), read, (file,), "beats"
            )
            recordings.append((summary.clock, recording))
        else:
            exclusions.add(name, "no report covers it" if summary.duration else "no intervals")
    for subject in (subject for subject in answers if subject not in seen):
        exclusions.add(subject, "has reports but no session")
    recordings.sort(key=lambda pair: (pair[1].subject, pair[0]))
    return Dataset("e4-daily", CARD, tuple(r for _, r in recordings), tuple(exclusions))
