"""Stress and exercise sessions recorded by an Empatica E4 (Hongn et al. 2025)."""

from functools import partial
from pathlib import Path

from stressbench.common.errors import StressbenchError, located
from stressbench.common.files import find_files
from stressbench.common.references import citation
from stressbench.datasets.readers import text
from stressbench.datasets.readers.dispatch import read_signals
from stressbench.datasets.readers.table import MAX_TABLE_BYTES, read_table
from stressbench.datasets.schema import Card, Dataset, Recording, Segment
from stressbench.datasets.untidy import Exclusions

CARD = Card(
    title="Four stressors and two kinds of exercise, 36 people",
    citation=f"{citation('hongn2025')}. From PhysioNet",
    licence="ODC-By 1.0",
    access="Fetch it with: stressbench download e4-stress",
    device="Empatica E4 wrist pulse intervals, not ECG",
    sensor="wrist",
    stressors=("stroop", "tmct", "opinion", "subtraction"),
    kinds={
        "stroop": "interference",
        "tmct": "arithmetic",
        "opinion": "speech",
        "subtraction": "arithmetic",
    },
    faults=(
        "The spoken tasks have few beats, so missing data itself predicts the label.",
        "Only Stroop and TMCT are long enough for 60 s windows.",
        "The baseline and rest spans are inferred from the order of the tags.",
        "The second protocol's baseline has no certain place and is left unlabelled.",
    ),
)
# condition: (first tag, last tag, stressor), with tags counted from 1
_FIRST_PROTOCOL = {
    "baseline": (1, 2, None),
    "stroop": (3, 4, "stroop"),
    "first_rest": (4, 5, None),
    "tmct": (5, 6, "tmct"),
    "second_rest": (6, 7, None),
    "real_opinion": (7, 8, "opinion"),
    "opposite_opinion": (9, 10, "opinion"),
    "subtract": (11, 12, "subtraction"),
}
_SECOND_PROTOCOL = {
    "tmct": (2, 3, "tmct"),
    "first_rest": (3, 4, None),
    "real_opinion": (4, 5, "opinion"),
    "opposite_opinion": (6, 7, "opinion"),
    "second_rest": (7, 8, None),
    "subtract": (8, 9, "subtraction"),
}
_FAULTY = {"STRESS/S02": "its signals are duplicated", "STRESS/f07": "the pulse sensor was covered"}
_SESSIONS = ("STRESS", "AEROBIC", "ANAEROBIC")

Ratings = dict[tuple[str, str], float | None]  # by subject and condition


def _ratings(path: Path) -> Ratings:
    ratings: Ratings = {}
    for file in find_files(path, r"Stress_Level_v[12]\.csv"):
        for row in read_table(file, ("", "baseline", "tmct")):
            with located(row.place):
                ratings |= {(row.cells[""].lower(), c): row.value(c) for c in row.cells if c}
    return ratings


def _tags(file: Path) -> list[float]:
    """Return the button presses in seconds from the start of the session."""
    tag_file = file.with_name("tags.csv")
    if not file.stat().st_size or not tag_file.is_file():
        return []
    with located(file), file.open("rb") as lines:
        header = text.decode(lines.read(200)).strip().replace(";", ",").partition(",")[0]
        (start,) = text.date_readings(header).values()
    with located(tag_file):
        stamps = filter(str.strip, text.read_text(tag_file, MAX_TABLE_BYTES).splitlines())
        return [text.offset_in_recording(stamp, start, 86_400) for stamp in stamps]


def _segments(
    session: str, subject: str, tags: list[float], ratings: Ratings, exclusions: Exclusions
) -> list[Segment]:
    if session != "STRESS":
        return [Segment(max(tags[0], 0), tags[-1], session.lower(), "vigorous_activity")]
    phases = _FIRST_PROTOCOL if subject.upper().startswith("S") else _SECOND_PROTOCOL
    if len(tags) < (needed := phases["subtract"][1]):  # nothing shows which of them is missing
        raise StressbenchError(f"Truncated: {len(tags)} tags of {needed} or more.")
    segments = []
    for phase, (first, last, stressor) in phases.items():
        with exclusions.if_faulty(f"{session}/{subject}: '{phase}'"):
            labels = phase, "stress" if stressor else "rest", stressor
            score = ratings.get((subject.lower(), phase))
            segments.append(Segment(tags[first - 1], tags[last - 1], *labels, score))
    return segments


def load(path: Path) -> Dataset:
    """Read ``Wearable_Dataset/{STRESS,AEROBIC,ANAEROBIC}/<id>/IBI.csv`` and ``tags.csv``."""
    recordings, exclusions, ratings = [], Exclusions(), {}
    with exclusions.if_faulty("the ratings"):
        ratings = _ratings(path)
    files = [f for f in find_files(path, r"IBI\.csv") if f.parents[1].name.upper() in _SESSIONS]
    for file in sorted(files, key=lambda f: _SESSIONS.index(f.parents[1].name.upper())):
        session, subject = file.parents[1].name.upper(), file.parent.name.partition("_")[0]
        name = f"{session}/{file.parent.name}"
        with exclusions.if_faulty(name):
            tags = [] if name in _FAULTY else _tags(file)
            if len(tags) < 2:
                raise StressbenchError(_FAULTY.get(name, "no intervals, or fewer than two tags"))
            with located(file.with_name("tags.csv")):
                segments = tuple(_segments(session, subject, tags, ratings, exclusions))
            read = partial(read_signals, file)
            recordings.append(
                Recording("e4-stress", subject, name, segments, read, (file,), "beats")
            )
    return Dataset("e4-stress", CARD, tuple(recordings), tuple(exclusions))
