"""The window grid. It follows from labels and durations, never from our beat detector."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stressbench.common.errors import StressbenchError
from stressbench.common.wording import count
from stressbench.datasets.schema import UNLABELLED, Beats, Recording

CALIBRATION_SECONDS = 300.0
MAX_WINDOWS = 5_000_000
_COLUMNS = ["dataset", "subject", "recording", "start", "stop", "condition", "state", "stressor"]
_SPAN = ["dataset", "subject", "recording", "condition"]

TOO_SHORT, CALIBRATION, FEW_BEATS, OTHER_STATE = "short", "calibration", "beats", "state"
Person = tuple[str, str]  # dataset and subject


@dataclass(frozen=True)
class Span:
    """The part of a subject's first rest that a calibrated model may use, in seconds."""

    recording: Recording
    start: float
    stop: float


@dataclass(frozen=True, eq=False)
class Grid:
    """Windows of ``window`` s every ``step`` s, and the subjects who have none, with the reason.

    ``kept`` and ``left_off`` count, by dataset and label, the windows that were laid and those
    that were not, because the dataset's own beats cover under half of them. ``empty`` lists
    the seconds of each labelled span that gave no window, by dataset and reason.
    """

    windows: pd.DataFrame
    window: float
    step: float
    calibration: dict[Person, Span] = field(default_factory=dict)
    left_out: dict[Person, str] = field(default_factory=dict)
    kept: Counter[tuple[str, int]] = field(default_factory=Counter)
    left_off: Counter[tuple[str, int]] = field(default_factory=Counter)
    empty: dict[tuple[str, str], list[float]] = field(default_factory=dict)

    def window_counts(self, datasets: Collection[str]) -> dict[str, dict[str, int]]:
        """Count each class's windows in some datasets: ``on_grid`` and ``left_off``."""
        return {
            name: {
                "on_grid": sum(self.kept[dataset, label] for dataset in datasets),
                "left_off": sum(self.left_off[dataset, label] for dataset in datasets),
            }
            for name, label in (("stress", 1), ("no_stress", 0))
        }


def empty_spans(grid: Grid, dataset: str, of_every_state: bool = True) -> str:
    """Say how many of a dataset's labelled spans gave no window, why, and what to do."""
    found = []
    for (name, reason), lengths in grid.empty.items():
        if name != dataset or (reason == OTHER_STATE and not of_every_state):
            continue
        longest = math.floor(100 * max(lengths) + 1e-6) / 100
        why = {
            TOO_SHORT: f"too short for a window of {grid.window:g} s (the longest lasts "
            f"{longest:g} s). A shorter `window` would keep more",
            CALIBRATION: "used for calibration. A longer rest would keep more",
            FEW_BEATS: "beats cover under half of every window. Plot it with 'stressbench inspect'",
            OTHER_STATE: "a state that is not scored. Another `task` may score it",
        }[reason]
        found.append(f"{count(len(lengths), 'labelled span')} left out: {why}.")
    return " ".join(found)


def check_window(window: float, step: float) -> None:
    """Refuse lengths, in seconds, that no featurizer can use."""
    if not (2 <= window <= 86_400 and 0.1 <= step <= 86_400):
        raise StressbenchError(
            f"A window of {window:g} s with a step of {step:g} s is impossible. `window` must be "
            "2 s to a day, and `step` 0.1 s to a day."
        )


def tile(start: float, stop: float, window: float, step: float) -> np.ndarray:
    """Return the (start, stop) seconds of every whole window in a span."""
    number = max(0, math.floor((stop - start - window) / step + 1e-6) + 1)
    starts = np.round(start + step * np.arange(number), 6)
    return np.column_stack([starts, np.round(starts + window, 6)])


def calibration_spans(recordings: Iterable[Recording]) -> dict[Person, Span]:
    """Return the start of each subject's first rest: 5 min, or half of it if that is shorter."""
    spans: dict[Person, Span] = {}
    for recording in recordings:
        for segment in recording.segments:
            if segment.state == "rest":
                length = min(CALIBRATION_SECONDS, (segment.stop - segment.start) / 2)
                span = Span(recording, segment.start, segment.start + length)
                spans.setdefault((recording.dataset, recording.subject), span)
    return spans


def build_grid(
    recordings: Collection[Recording],
    negative_states: Collection[str],
    window: float,
    step: float,
    calibrated: bool = False,
    beats_of: Callable[[Recording], Beats | None] = lambda recording: recording.load().beats,
) -> Grid:
    """Lay windows inside every segment that is stress or one of ``negative_states``."""
    check_window(window, step)
    spans = calibration_spans(recordings) if calibrated else {}
    rows: list[tuple] = []
    left_out = {}
    kept: Counter[tuple[str, int]] = Counter()
    left_off: Counter[tuple[str, int]] = Counter()
    empty: dict[tuple[str, str], list[float]] = defaultdict(list)
    for recording in recordings:
        person = (recording.dataset, recording.subject)
        if calibrated and person not in spans:
            left_out[person] = "no rest to calibrate on"
            continue
        left_out[person] = "none of their recordings has a whole window in a state that is scored"
        segments = [s for s in recording.segments if s.state in ("stress", *negative_states)]
        beats = beats_of(recording) if segments and recording.kind == "beats" else None
        for segment in recording.segments:
            if segment.state not in ("stress", *negative_states, UNLABELLED):
                empty[recording.dataset, OTHER_STATE].append(segment.stop - segment.start)
        for segment in segments:
            windows = tile(segment.start, segment.stop, window, step)
            reason = CALIBRATION if len(windows) else TOO_SHORT  # in case none remains
            if (span := spans.get(person)) and span.recording is recording:
                apart = (windows[:, 0] >= span.stop - 1e-6) | (windows[:, 1] <= span.start + 1e-6)
                windows = windows[apart]
            key = (recording.dataset, int(segment.state == "stress"))
            if beats is not None:
                reason = FEW_BEATS if len(windows) else reason
                enough = beats.covered(windows) >= window / 2 - 1e-6
                left_off[key] += int((~enough).sum())
                windows = windows[enough]
            kept[key] += len(windows)
            if not len(windows):
                empty[recording.dataset, reason].append(segment.stop - segment.start)
            if len(rows) + len(windows) > MAX_WINDOWS:
                raise StressbenchError(f"Over {MAX_WINDOWS:,} windows. Choose a longer step.")
            labels = (segment.condition, segment.state, segment.stressor or "")
            rows += [(*person, recording.id, *times, *labels) for times in windows.tolist()]
    rows.sort()
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    frame["label"] = (frame["state"] == "stress").astype(np.int8)
    present = {row[:2] for row in rows}
    absent = {person: why for person, why in left_out.items() if person not in present}
    return Grid(frame, window, step, spans, absent, kept, left_off, dict(empty))


def whole_grid(
    durations: Mapping[Recording, float],
    window: float,
    step: float,
    negative_states: Collection[str] = (),
    calibrated: bool = False,
) -> Grid:
    """Lay windows over whole recordings, given their lengths in seconds.

    A window that no segment holds is unlabelled. One that is not scored has label -1.
    """
    check_window(window, step)
    if sum(durations.values()) / step > MAX_WINDOWS:
        raise StressbenchError(f"Over {MAX_WINDOWS:,} windows. Choose a longer step.")
    rows: list[tuple] = []
    for recording, seconds in durations.items():
        windows = tile(0.0, seconds, window, step)
        labels = np.tile(np.array(["", UNLABELLED, ""], object), (len(windows), 1))
        for segment in recording.segments:
            inside = (windows[:, 0] > segment.start - 1e-6) & (windows[:, 1] < segment.stop + 1e-6)
            labels[inside] = segment.condition, segment.state, segment.stressor or ""
        name = recording.dataset, recording.subject, recording.id
        rows += [(*name, *t, *own) for t, own in zip(windows.tolist(), labels, strict=True)]
    frame = pd.DataFrame(sorted(rows), columns=_COLUMNS)
    classes = [frame["state"] == "stress", frame["state"].isin(negative_states)]
    frame["label"] = np.select(classes, [1, 0], -1).astype(np.int8)
    return Grid(frame, window, step, calibration_spans(durations) if calibrated else {})


def spaced(windows: pd.DataFrame, step: float) -> pd.DataFrame:
    """Thin a grid so that each span's windows start ``step`` seconds or more apart."""
    keep = []
    for rows in windows.groupby(_SPAN).indices.values():
        last = -math.inf
        for row, start in zip(rows, windows["start"].to_numpy()[rows], strict=True):
            if start >= last + step - 1e-6:
                keep.append(row)
                last = start
    return windows.iloc[sorted(keep)]


def middle(windows: pd.DataFrame) -> pd.DataFrame:
    """Keep the middle window of each span."""
    groups = windows.groupby(_SPAN).indices.values()
    return windows.iloc[sorted(rows[len(rows) // 2] for rows in groups)]
