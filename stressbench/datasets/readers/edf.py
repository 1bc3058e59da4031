"""EDF, EDF+ and BDF.

Read here and not by edfio, which refuses slightly invalid headers and does not give the record
times of a discontinuous file. The tests check this reader against edfio.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers.channels import Hints, Source, assemble, check_samples
from stressbench.datasets.readers.text import decode, parse_number
from stressbench.datasets.schema import Signals

MAX_SIGNALS = 1024
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")
_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filter": 80,
    "samples": 8,
}


def _text(data: bytes) -> str:
    return data.replace(b"\xc2\xb5", b"u").decode("latin-1").replace("\0", " ").strip()


def _number(text: str, field: str) -> float:
    try:
        return parse_number(text.replace(",", "."), ".")
    except StressbenchError:
        raise StressbenchError(f"Not a valid EDF header: its {field} is {text!r}.") from None


@dataclass(frozen=True)
class _File:
    path: Path
    signals: list[dict[str, str]]
    edges: np.ndarray  # of each signal within a record, in bytes
    width: int  # bytes a sample
    records: int
    seconds: float  # a record

    def raw(self, index: int, records: int | None = None) -> np.ndarray:
        shape = (records or self.records, int(self.edges[-1]))
        data = np.memmap(self.path, np.uint8, "r", 256 * (len(self.signals) + 1), shape)
        return np.array(data[:, self.edges[index] : self.edges[index + 1]])

    def rate(self, index: int) -> float:
        return (self.edges[index + 1] - self.edges[index]) / self.width / self.seconds

    def physical(self, index: int, onsets: np.ndarray | None) -> np.ndarray:
        check_samples(self.rate(index) * self.seconds * self.records)
        low, high, floor, ceiling = (
            _number(self.signals[index][field], field) for field in list(_FIELDS)[3:7]
        )
        if ceiling == floor or high == low:
            raise StressbenchError(f"Channel '{self.signals[index]['label']}' has a range of zero.")
        raw = self.raw(index)
        if self.width == 2:
            digital = raw.view("<i2")
        else:
            padded = np.zeros((raw.size // 3, 4), np.uint8)
            padded[:, 1:] = raw.reshape(-1, 3)
            digital = (padded.view("<i4") >> 8).reshape(self.records, -1)
        gain = (high - low) / (ceiling - floor)
        values = np.empty(digital.shape, np.float32)
        step = max(1, 2**18 * self.records // digital.size)
        for start in range(0, self.records, step):
            values[start : start + step] = (digital[start : start + step] - floor) * gain + low
        if onsets is None:
            return values.ravel()
        check_samples(onsets[-1] * self.rate(index))
        starts = np.rint(onsets * self.rate(index)).astype(int)
        spread = np.full(starts[-1] + values[0].size, np.nan, np.float32)
        for start, record in zip(starts, values, strict=True):
            spread[start : start + len(record)] = record
        return spread


def _open(path: Path) -> tuple[_File, bytes]:
    with path.open("rb") as file:
        head = file.read(256)
        if len(head) < 256:
            raise StressbenchError("Truncated: shorter than an EDF header.")
        count = int(_number(_text(head[252:256]), "number of signals"))
        if not 0 < count <= MAX_SIGNALS:
            raise StressbenchError(f"It claims {count} signals; the limit is {MAX_SIGNALS}.")
        body = file.read(256 * count)
    if len(body) < 256 * count:
        raise StressbenchError("Truncated inside its header. Copy or download it again.")
    signals: list[dict[str, str]] = [{} for _ in range(count)]
    position = 0
    for field, size in _FIELDS.items():
        for signal in signals:
            signal[field] = _text(body[position : position + size])
            position += size

    width = 3 if head[:1] == b"\xff" else 2
    samples = [_number(signal["samples"], "samples in a record") for signal in signals]
    seconds = _number(_text(head[244:252]), "record duration")
    if min(samples) < 1 or seconds <= 0:
        raise StressbenchError("Not a valid EDF header: its records hold no signal.")
    check_samples(max(samples))
    edges = np.r_[0, np.cumsum(np.array(samples, np.int64))] * width
    present = (path.stat().st_size - 256 * (count + 1)) // int(edges[-1])
    stated = int(_number(_text(head[236:244]) or "-1", "number of records"))
    if present < max(stated, 1):
        raise StressbenchError(
            f"Truncated: the header promises {stated:,} data records and the file holds "
            f"{present:,}. Copy or download it again."
        )
    return _File(path, signals, edges, width, stated if stated > 0 else present, seconds), head


def _clock(head: bytes) -> datetime | None:
    try:
        day, month, year, hour, minute, second = (
            int(part)
            for field in (head[168:176], head[176:184])
            for part in re.findall(rb"\d+", field)
        )
        return datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    except ValueError:
        return None


def _annotation_signals(file: _File) -> list[int]:
    return [i for i, s in enumerate(file.signals) if s["label"].lower().endswith("df annotations")]


def _onsets(file: _File, index: int, records: int | None) -> np.ndarray:
    rows = file.raw(index, records)
    stamps = [re.match(rb"[+-]\d+\.?\d*(?=\x14)", row.tobytes()) for row in rows]
    return np.array([float(stamp[0]) if stamp else np.nan for stamp in stamps])


def read_edf(path: Path, hints: Hints) -> Signals:
    """Read the ECG and respiration. Pauses in a discontinuous file become NaN."""
    file, head = _open(path)
    notes = _annotation_signals(file)
    discontinuous = head[192:197].upper() in (b"EDF+D", b"BDF+D")
    times = _onsets(file, notes[0], None if discontinuous else 1) if notes else np.array([np.nan])
    onsets = times - times[0] if discontinuous else None
    if discontinuous and not (times[0] >= 0 and (np.diff(times) > file.seconds - 1e-3).all()):
        raise StressbenchError("Discontinuous, but its record times are missing or overlap.")
    clock = _clock(head)
    if clock and 0 < times[0] < 1e7:
        clock += timedelta(seconds=float(times[0]))
    sources = [
        Source(signal["label"], partial(file.physical, i, onsets), file.rate(i), signal["unit"])
        for i, signal in enumerate(file.signals)
        if i not in notes
    ]
    return assemble(sources, hints, clock)


def is_edf(path: Path) -> bool:
    """Tell by its ending whether a file is EDF or BDF."""
    return path.suffix.lower() in (".edf", ".bdf")


def first_rate(path: Path) -> float:
    """Return the rate of a file's first signal in Hz, from its header."""
    return _open(path)[0].rate(0)


def read_annotations(path: Path) -> list[tuple[float, float | None, str]]:
    """Return each EDF+ annotation's onset and duration, in seconds of the signal, and its text."""
    file, _ = _open(path)
    found, first_record = [], None
    for index in _annotation_signals(file):
        for onset, duration, texts in _ANNOTATION.findall(file.raw(index).tobytes()):
            first_record = float(onset) if first_record is None else first_record
            for text in filter(bytes.strip, texts.split(b"\x14")):
                length = float(duration) if duration else None
                found.append((float(onset) - first_record, length, decode(text)))
    return found
