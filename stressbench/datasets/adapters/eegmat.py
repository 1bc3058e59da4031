"""EEG During Mental Arithmetic Tasks (Zyma et al. 2019), which also holds an ECG."""

from functools import partial
from pathlib import Path

from stressbench.common.errors import StressbenchError
from stressbench.common.files import find_files
from stressbench.common.progress import log
from stressbench.common.references import citation
from stressbench.datasets.readers.dispatch import read_signals
from stressbench.datasets.readers.table import read_table
from stressbench.datasets.schema import Attributes, Card, Dataset, Recording, Segment
from stressbench.datasets.summary import summarise
from stressbench.datasets.untidy import Exclusions

CARD = Card(
    title="Rest and mental arithmetic, 36 people",
    citation=f"{citation('zyma2019')}. From PhysioNet",
    licence="ODC-By 1.0",
    access="Fetch it with: stressbench download eegmat",
    device="laboratory ECG, 500 Hz",
    sensor="ECG",
    ordered=True,
    stressors=("arithmetic",),
    kinds={"arithmetic": "arithmetic"},
    faults=(
        "Rest always comes first, so order and condition are confounded.",
        "There is no stress rating, and one task minute a subject.",
        "Four subjects have a file without a heartbeat and are left out.",
        "The last 2 s of every file are a pulse and a flat line and are left unlabelled.",
    ),
)
_NO_HEARTBEAT = {"02": 1, "13": 1, "20": 2, "35": 2}
_PARTS = {"1": ("rest", "rest"), "2": ("arithmetic", "stress")}
_TRIM = 2.0  # seconds


def load(path: Path) -> Dataset:
    """Read the flat folder of ``SubjectNN_1.edf`` and ``SubjectNN_2.edf``."""
    recordings, exclusions = [], Exclusions()
    for file in find_files(path, r"Subject\d\d_[12]\.edf"):
        number, part = file.stem[7:9], file.stem[-1]
        subject = f"Subject{number}"
        if number in _NO_HEARTBEAT:
            exclusions.add(subject, f"file {_NO_HEARTBEAT[number]} holds no heartbeat")
            continue
        with exclusions.if_faulty(f"{subject}_{part}"):
            read = partial(read_signals, file)
            segment = Segment(0.0, summarise(read, [file]).duration - _TRIM, *_PARTS[part])
            recordings.append(
                Recording("eegmat", subject, f"{subject}_{part}", (segment,), read, (file,))
            )
    present = {recording.id for recording in recordings} | dict(exclusions).keys()
    expected = [f"{r.subject}_{part}" for r in recordings for part in _PARTS]
    for name in (name for name in expected if name not in present):
        exclusions.add(name, "the file is missing")
    attributes = _attributes(path, {recording.subject for recording in recordings})
    return Dataset("eegmat", CARD, tuple(recordings), tuple(exclusions), attributes)


def _attributes(path: Path, subjects: set[str]) -> Attributes:
    """Read sex and age from ``subject-info.csv``. The boards do not need that file."""
    found: dict[str, dict[str, str | float]] = {}
    try:
        for file in find_files(path, r"subject-info\.csv")[:1]:
            columns = ("subject", "gender", "age")
            for row in read_table(file, columns, columns):
                values = {"sex": row.text("gender") or None, "age": row.value("age")}
                found[row.text("subject")] = {k: v for k, v in values.items() if v is not None}
    except StressbenchError as error:
        log.warning("eegmat is opened without sex and age. %s", error)
        return {}
    return {subject: values for subject, values in found.items() if subject in subjects}
