"""Stress Recognition in Automobile Drivers (Healey and Picard 2005)."""

from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from stressbench.common.errors import StressbenchError, located
from stressbench.common.files import find_files
from stressbench.common.references import citation
from stressbench.datasets.readers.dispatch import files_of, read_signals
from stressbench.datasets.readers.physionet import wfdb_sources
from stressbench.datasets.schema import Card, Dataset, Recording, Segment
from stressbench.datasets.untidy import Exclusions

CARD = Card(
    title="Rest, city and highway driving",
    citation=f"{citation('healey2005')}. From PhysioNet",
    licence="ODC-By 1.0",
    access="Fetch it with: stressbench download drivedb",
    device="ECG at 356-496 Hz, respiration",
    sensor="ECG",
    stressors=("city", "highway"),
    kinds={"city": "workload", "highway": "workload"},
    faults=(
        "The records hold no labels. Segment lengths are from a third-party table and are "
        "assumed to count from the first marker.",
        "Some people drove more than once under other numbers, so LOSO leaves out a drive and "
        "not always a person.",
        "drive13 and drive14 are one recording. Neither has segment lengths.",
    ),
)
_PHASES = ("rest", "city", "highway", "city", "highway", "city", "rest")
_MINUTES = {
    "drive05": (15.13, 16.00, 7.74, 6.06, 7.56, 14.96, 15.75),
    "drive06": (15.05, 14.49, 7.32, 6.53, 7.64, 12.29, 15.05),
    "drive07": (15.04, 16.23, 10.96, 9.83, 7.64, 10.15, 15.03),
    "drive08": (15.00, 12.31, 7.23, 9.51, 7.64, 13.43, 15.07),
    "drive09": (15.66, 19.21, 8.47, 5.20, 7.06, 13.21),
    "drive10": (15.04, 15.30, 8.66, 5.27, 7.04, 12.06, 14.79),
    "drive11": (15.02, 15.81, 7.43, 7.15, 6.96, 11.72, 14.99),
    "drive12": (15.01, 13.41, 7.56, 6.50, 8.06, 11.68, 15.01),
    "drive15": (15.00, 12.54, 7.24, 5.99, 6.82, 12.12, 15.00),
    "drive16": (15.01, 16.12, 7.14, 5.12, 6.81, 13.91),
}
_LEAST_PRESS = 2.5  # the trace wanders by up to 1, and the smallest known press is 5.7
_LATEST_START = 420.0  # seconds; records are at most 6 min longer than their segments


def marker_presses(header: Path) -> tuple[np.ndarray, float]:
    """Return the times of spikes on the marker channel, and the record's length, in seconds."""
    from scipy import ndimage

    source = next((s for s in wfdb_sources(header) if s.name.lower() == "marker"), None)
    if source is None or not source.rate:
        return np.empty(0), 0.0
    with located(header):
        trace = np.nan_to_num(source.read())
    height = np.abs(trace - ndimage.median_filter(trace, round(20 * source.rate), mode="mirror"))
    # Presses differ tenfold in height, so each is judged against the noise and not the tallest.
    least = max(_LEAST_PRESS, 10 * np.percentile(height, 90))
    times = np.flatnonzero(height > least) / source.rate
    return times[np.diff(times, prepend=-np.inf) > 10], len(trace) / source.rate


def _recording(header: Path, origin: str) -> Recording:
    drive = header.stem.lower()
    if drive not in _MINUTES:
        raise StressbenchError("its segment lengths are not known")
    presses, duration = marker_presses(header)
    if not duration:
        raise StressbenchError("it has no marker channel")
    early = presses[presses < _LATEST_START]
    if origin == "marker" and not len(early):
        raise StressbenchError(
            "no marker press in its first 7 minutes; ',origin=start' counts from sample 0"
        )
    first = float(early[0]) if origin == "marker" else 0.0
    edges = accumulate((60 * minutes for minutes in _MINUTES[drive]), initial=first)
    segments = tuple(
        Segment(start, min(stop, duration), phase, "rest" if phase == "rest" else "stress")
        for phase, (start, stop) in zip(_PHASES, pairwise(edges), strict=False)
        if start < duration
    )
    read = partial(read_signals, header)
    return Recording("drivedb", drive, drive, segments, read, files_of(header))


def load(path: Path, origin: Literal["marker", "start"] = "marker") -> Dataset:
    """Read the drives that have segment lengths, counted from ``origin``."""
    recordings, exclusions = [], Exclusions()
    for header in find_files(path, r"drive\d\d[ab]?\.hea"):
        with exclusions.if_faulty(header.stem.lower()):
            recordings.append(_recording(header, origin))
    return Dataset("drivedb", CARD, tuple(recordings), tuple(exclusions))
