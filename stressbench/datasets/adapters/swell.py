"""SWELL-KW (Koldijk et al. 2014), from its Poly5 recordings."""

import re
from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from stressbench.common.errors import StressbenchError, located
from stressbench.common.files import find_files
from stressbench.common.progress import log, track
from stressbench.common.references import citation
from stressbench.datasets.readers import text
from stressbench.datasets.readers.channels import Hints, NotAnEcg, assemble, named
from stressbench.datasets.readers.names import unit_key
from stressbench.datasets.readers.poly5 import poly5_sources
from stressbench.datasets.readers.table import read_table
from stressbench.datasets.schema import Card, Dataset, Recording, Segment, Signals
from stressbench.datasets.summary import summarise
from stressbench.datasets.untidy import NOBODY, Exclusions, Skip, Stated

CARD = Card(
    title="Office work under time pressure and interruptions, 25 people",
    citation=citation("koldijk2014"),
    licence="CC BY-NC-SA 4.0",
    access="Fetch it (7.5 GB) with: stressbench download swell",
    device="TMSi Mobi ECG, 2,048 Hz",
    sensor="ECG",
    ordered=True,
    stressors=("time pressure", "interruptions"),
    kinds={"time pressure": "workload", "interruptions": "workload"},
    faults=(
        "Neutral work always comes first, and heart rate is lower under the stressors, so "
        "transfer below chance can be right.",
        "Which channel holds the raw ECG is not documented; 5 is assumed.",
        "Participants 8, 11 and 23 have no usable ECG, and many files stop early.",
    ),
)
_NAME = r"pp(\d+)_.*[-_]c([123])(_cont)?\.s00"
_EXCLUDED = {8: "no valid heart rate", 11: "no valid heart rate", 23: "short and split files"}
_PRESSURE_FIRST = {1, 3, 5, 7, 9, 11, 13, 15, 17, 20, 22, 24}
_LETTERS = {
    "R": ("relaxation", "rest"),
    "N": ("neutral", "work"),
    "T": ("time pressure", "stress"),
    "I": ("interruptions", "stress"),
}
_CLOCK_SLACK = 180.0  # seconds from the file's start to the first minute of relaxation

Spans = list[tuple[float, float, str]]


def _read(file: Path, channel: str) -> Signals:
    with located(file):
        sources, clock, notes = poly5_sources(file)
        source = named(sources, channel)
        unit = None if unit_key(source.unit) else "uV"
        try:
            signals = assemble(sources, Hints(unit=unit), clock, source)
        except NotAnEcg:
            raise StressbenchError(
                f"Channel {channel} holds no QRS complexes. If no file has any, choose another "
                "with ',channel=N'."
            ) from None
    assert signals.ecg is not None
    stored = ", ".join(s.name for s in sources)
    notes += (f"channel {channel}, '{source.name}', is taken as the ECG (stored: {stored})",)
    if not np.fmin.reduce(signals.ecg.samples) < 0:
        notes += (
            f"in {file.name}, channel {channel} is never negative, so it may be no raw ECG; if "
            "that holds for most files, set ',channel=N'",
        )
    return replace(signals, respiration=None, notes=notes)


def read_minutes(
    file: Path, exclusions: Exclusions | None = None
) -> dict[tuple[int, int], list[tuple[datetime, str]]]:
    """Return the start and condition letter of each official minute, by participant and block."""
    minutes, exclusions = defaultdict(list), exclusions or Exclusions()
    for row in read_table(file, ("pp", "c", "condition", "timestamp"), leave_out=exclusions.add):
        with exclusions.if_faulty(f"row {row.number} of the table of minutes"):
            person, letter = re.sub(r"\D", "", row.text("pp")), row.text("condition").upper()
            if not person or letter not in _LETTERS or not row.text("c").isdecimal():
                raise StressbenchError("Expected a participant, a block, and R, N, T or I.")
            stamp = re.sub(r"(?i)(T\d{6})\d{3}$", r"\1", row.text("timestamp"))
            moment = next(iter(text.date_readings(stamp).values()))
            minutes[int(person), int(row.text("c"))].append((moment, letter))
    return minutes


def _official_spans(minutes: list[tuple[datetime, str]], clock: datetime) -> Spans | None:
    spans: Spans = []
    for moment, letter in sorted(minutes):
        start = (moment - clock).total_seconds()
        if spans and spans[-1][2] == letter and start <= spans[-1][1]:
            spans[-1] = (spans[-1][0], start + 60, letter)
        else:
            spans.append((start, start + 60, letter))
    relaxation = [start for start, _, letter in spans if letter == "R"]
    if not relaxation or abs(relaxation[0]) > _CLOCK_SLACK:
        return None
    return [span for span in spans if span[0] >= relaxation[0]]  # one stray row comes earlier


def _usual_spans(person: int, block: int, duration: float) -> Spans:
    task = "N" if block == 1 else "T" if (block == 2) == (person in _PRESSURE_FIRST) else "I"
    return [(120.0, 360.0, "R"), (900.0, duration - 180, task)]


def _segments(
    name: str, spans: Spans, duration: float, relaxation: str, exclusions: Exclusions
) -> tuple[Segment, ...]:
    stated = []
    for start, stop, letter in spans:
        condition, state = _LETTERS[letter]
        start, stop = max(start, 0.0), min(stop, duration)  # the card says that many stop early
        if start < stop:
            stated.append(Stated(start, stop, condition, relaxation if letter == "R" else state))
    if all(span.condition == "relaxation" for span in stated):
        exclusions.add(f"{name} task", "the file stops before the task")
    return exclusions.fit(name, stated, duration)


def load(
    path: Path,
    channel: int = 5,
    relaxation: Literal["rest", "relax"] = "rest",
    _skip: Skip = NOBODY,
) -> Dataset:
    """Read every block, labelled by the official table of minutes where it is present.

    ``channel`` counts from 0. ``relaxation`` is the state of the film that opens each block.
    """
    tables = find_files(path, r"D - Physiology features.*\.(csv|tab)")
    minutes, exclusions = {}, Exclusions()
    with exclusions.if_faulty("the table of minutes"):
        minutes = read_minutes(tables[0], exclusions) if tables else {}
    packed = [path] if path.is_file() else find_files(path, r".*swell.*\.zip")
    if packed and not find_files(path, _NAME):
        raise StressbenchError(
            f"{packed[0]}: its recordings are read unpacked. Unpack them, and name the folder: "
            f"7z x {packed[0].name} -r '*.S00' '*Physiology features*.csv'"
        )
    blocks = []
    for file in find_files(path, _NAME):
        match = re.fullmatch(_NAME, file.name, re.IGNORECASE)
        assert match is not None
        blocks.append((int(match[1]), int(match[2]), bool(match[3]), file))
    recordings: dict[str, Recording] = {}
    assumed = []
    for person, block, continued, file in track(sorted(blocks), "Reading swell", len(blocks)):
        subject, name = f"pp{person}", f"pp{person}_c{block}"
        if person in _EXCLUDED or continued:
            exclusions.add(subject, _EXCLUDED.get(person, f"{file.name} is a continuation"))
            continue
        with exclusions.if_faulty(name):
            _skip.check(subject)
            if name in recordings:
                raise StressbenchError(f"{file} is a second file of this block.")
            read = partial(_read, file, str(channel))
            summary, spans = summarise(read, [file]), None
            if summary.clock and (person, block) in minutes:
                spans = _official_spans(
                    minutes[person, block], datetime.fromisoformat(summary.clock)
                )
            if spans is None:
                spans = _usual_spans(person, block, summary.duration)
                assumed.append(name)
            segments = _segments(name, spans, summary.duration, relaxation, exclusions)
            if segments:
                recordings[name] = Recording("swell", subject, name, segments, read, (file,))
    if assumed:
        cause = "its clock and the table of minutes disagree" if tables else "no table of minutes"
        log.warning(
            "swell: %d files (%s, ...) are labelled by the usual timing: %s.",
            len(assumed),
            assumed[0],
            cause,
        )
    return Dataset("swell", CARD, tuple(recordings.values()), tuple(exclusions))
