"""WESAD (Schmidt et al. 2018), from the official folder or zip."""

import re
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from stressbench.common import cache
from stressbench.common.errors import StressbenchError, located
from stressbench.common.files import check_size, find_files, is_litter, open_zip
from stressbench.common.hashing import digest
from stressbench.common.progress import track
from stressbench.common.references import citation
from stressbench.datasets.readers.safe_pickle import MAX_PICKLE_BYTES, array_at, load_pickle
from stressbench.datasets.schema import Card, Channel, Dataset, Recording, Segment, Signals
from stressbench.datasets.untidy import NOBODY, Exclusions, Skip

CARD = Card(
    title="Baseline, Trier Social Stress Test, amusement and meditation, 15 people",
    citation=citation("schmidt2018"),
    licence="scientific, non-commercial use with credit; no grant to redistribute",
    access="Fetch it (2.2 GB) with: stressbench download wesad",
    device="RespiBAN chest ECG and respiration, 700 Hz",
    sensor="ECG",
    stressors=("tsst",),
    kinds={"tsst": "speech"},
    faults=(
        "The baseline always comes first.",
        "The stress test is spoken and the baseline is not.",
        "The ECG clips at 1.5 mV. The notes on S6 and S15 suggest weak stress.",
    ),
    restricted=True,
)
_RATE = 700.0
_CODES = {
    1: ("baseline", "rest"),
    2: ("tsst", "stress"),
    3: ("amusement", "amusement"),
    4: ("meditation", "relax"),
}
_SUBJECTS = [f"S{number}" for number in range(2, 18) if number != 12]
_PICKLE = r"S\d+\.pkl"
_DECODED_VERSION = 1  # not the code version: decoding is too slow to repeat at every upgrade


def _decode(file: Path, member: str | None) -> cache.Arrays:
    with located(f"{file}, member {member}" if member else file):
        if member:
            with open_zip(file, MAX_PICKLE_BYTES) as archive, archive.open(member) as stream:
                tree = load_pickle(stream)
        else:
            check_size(file, file.stat().st_size, MAX_PICKLE_BYTES)
            with file.open("rb") as stream:
                tree = load_pickle(stream)
        label = array_at(tree, "label")
        ecg, breath = (array_at(tree, "signal", "chest", key) for key in ("ECG", "Resp"))
        if not len(label) == len(ecg) == len(breath) > 0:
            raise StressbenchError(
                f"{len(label):,} labels for {len(ecg):,} samples; it is damaged."
            )
    edges = np.r_[0, np.flatnonzero(np.diff(label)) + 1, len(label)]
    return {
        "ecg": ecg.astype(np.float32),
        "respiration": breath.astype(np.float32),
        "edges": edges,
        "codes": label[edges[:-1]],
    }


def _decoded(file: Path, member: str | None) -> cache.Arrays:
    key = digest(file, member, _DECODED_VERSION)
    return cache.remember("signals", key, partial(_decode, file, member))


def _read(file: Path, member: str | None) -> Signals:
    arrays = _decoded(file, member)
    return Signals(Channel(arrays["ecg"], _RATE), Channel(arrays["respiration"], _RATE))


def load(path: Path, _skip: Skip = NOBODY) -> Dataset:
    """Read each subject's pickle. It is decoded once, and then served from the cache."""
    sources: list[tuple[Path, str | None]] = [(file, None) for file in find_files(path, _PICKLE)]
    if not sources:
        for file in [path] if path.is_file() else find_files(path, r"WESAD.*\.zip"):
            with open_zip(file, MAX_PICKLE_BYTES) as archive:
                names = [name for name in archive.namelist() if not is_litter(name)]
            sources += [(file, n) for n in names if re.fullmatch(_PICKLE, Path(n).name, re.I)]
    recordings, exclusions = [], Exclusions()
    for file, member in track(sources, "Reading wesad", len(sources)):
        subject = Path(member or file).stem.upper()
        with exclusions.if_faulty(subject):
            _skip.check(subject)
            arrays = _decoded(file, member)
            segments = tuple(
                Segment(start / _RATE, stop / _RATE, *_CODES[code])
                for (start, stop), code in zip(
                    pairwise(arrays["edges"].tolist()), arrays["codes"], strict=True
                )
                if code in _CODES
            )
            read, origin = partial(_read, file, member), f"{file} {member or ''}".strip()
            recordings.append(
                Recording("wesad", subject, subject, segments, read, (file,), origin=origin)
            )
    found = {Path(member or file).stem.upper() for file, member in sources}
    for subject in (subject for subject in _SUBJECTS if found and subject not in found):
        exclusions.add(subject, "its pickle is missing")
    recordings.sort(key=lambda recording: int(recording.id[1:]))
    return Dataset("wesad", CARD, tuple(recordings), tuple(exclusions))
