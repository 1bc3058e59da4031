"""WFDB records, with each channel at its own rate."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.common.errors import StressbenchError, reported_as
from stressbench.common.files import check_size
from stressbench.datasets.readers.channels import Hints, Source, assemble, check_samples
from stressbench.datasets.readers.intervals import from_beat_times
from stressbench.datasets.schema import Signals

_BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
_ANNOTATORS = (".atr", ".qrs", ".qrsc", ".wqrs", ".gqrs", ".sqrs", ".xqrs", ".ecg", ".ari", ".ann")
_BYTES = {"8": 1, "80": 1, "212": 1.5, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4}


def _stem(path: Path) -> str:
    return str(path.absolute().with_suffix(""))


def _header(path: Path, with_signals: bool = True) -> Any:
    import wfdb

    check_size(path, path.stat().st_size, 2**20)
    with reported_as(f"{path}: not a valid WFDB header ({{}})."):
        header = wfdb.rdheader(_stem(path))
    if with_signals and not getattr(header, "file_name", None):
        raise StressbenchError(f"{path}: lists no signals. If it has segments, name one of them.")
    return header


def record_files(path: Path) -> tuple[Path, ...]:
    """Return a header and the signal files that it names."""
    return (path, *(path.with_name(name) for name in dict.fromkeys(_header(path).file_name)))


def _samples(path: Path, header: Any, index: int) -> np.ndarray:
    import wfdb

    name, frames = header.file_name[index], header.sig_len or 0
    check_samples(frames * header.samps_per_frame[index])
    if not path.with_name(name).is_file():
        raise StressbenchError(f"Its signal file {name} is missing from the folder.")
    frame = sum(
        n for n, f in zip(header.samps_per_frame, header.file_name, strict=True) if f == name
    )
    if path.with_name(name).stat().st_size < int(frames * frame * _BYTES.get(header.fmt[index], 0)):
        raise StressbenchError(f"Its signal file {name} is truncated. Copy or download it again.")
    with reported_as(f"Its signal file {name} cannot be read ({{}})."):
        # Left to itself, wfdb would average a multi-rate ECG down to the frame rate.
        return wfdb.rdrecord(_stem(path), channels=[index], smooth_frames=False).e_p_signal[0]


def wfdb_sources(path: Path) -> list[Source]:
    """List the channels of the record whose header is ``path``."""
    header = _header(path)
    return [
        Source(name or str(i), partial(_samples, path, header, i), header.fs * per_frame, unit)
        for i, (name, per_frame, unit) in enumerate(
            zip(header.sig_name, header.samps_per_frame, header.units, strict=True)
        )
    ]


def read_wfdb(path: Path, hints: Hints) -> Signals:
    """Read the ECG and respiration of the record whose header is ``path``."""
    return assemble(wfdb_sources(path), hints, _header(path).base_datetime)


def is_annotation(path: Path) -> bool:
    """Tell whether a file holds WFDB annotations: by its name, and since it ends in two zeros."""
    if path.suffix.lower() not in _ANNOTATORS or path.stat().st_size < 4:
        return False
    with path.open("rb") as file:
        file.seek(-2, 2)
        return file.read() == b"\0\0"


def annotations_for(path: Path) -> Path | None:
    """Return the annotations of a header whose record has no signal file at hand."""
    names = getattr(_header(path, with_signals=False), "file_name", None) or []
    if any(path.with_name(name).is_file() for name in names):
        return None
    found = (path.with_suffix(suffix) for suffix in _ANNOTATORS)
    return next((file for file in found if file.is_file() and is_annotation(file)), None)


def read_annotations(path: Path, hints: Hints) -> Signals:
    """Read the beats of an annotation file. The rate is its own, or its header's."""
    import wfdb

    check_size(path, path.stat().st_size, 2**25)
    with reported_as("Not a WFDB annotation file ({})."):
        marks = wfdb.rdann(_stem(path), path.suffix[1:])
    positions = np.unique(marks.sample[np.isin(marks.symbol, _BEAT_SYMBOLS)])
    signals = from_beat_times(positions.astype(float), "samples", hints.rate or marks.fs)
    header = path.with_suffix(".hea")
    clock = _header(header, with_signals=False).base_datetime if header.is_file() else None
    differs = hints.rate and marks.fs and abs(hints.rate / marks.fs - 1) > 0.02
    notes = (f"the rate given is used, though the file says {marks.fs} Hz",) if differs else ()
    return replace(signals, clock=clock, notes=notes, reading=f"annotated {signals.reading}")
