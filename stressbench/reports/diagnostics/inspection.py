"""What a dataset holds, how good its signals are, and a picture of one recording."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stressbench.bench.data.board_data import WindowedData, prepare
from stressbench.bench.data.cohorts import Cohort
from stressbench.bench.inputs.building import build_inputs
from stressbench.bench.runner import Runner
from stressbench.common.errors import UnsupportedError, located, unknown
from stressbench.common.progress import quiet
from stressbench.datasets import schema
from stressbench.datasets.kinds import kinds_of
from stressbench.datasets.schema import ALL_STATES, UNLABELLED, Recording
from stressbench.execution.workers import Workers
from stressbench.featurizers.extract import Extractor
from stressbench.featurizers.featurizer import Featurizer
from stressbench.featurizers.heart import Heart
from stressbench.featurizers.options import Extraction
from stressbench.protocols.grid import build_grid, empty_spans
from stressbench.protocols.tasks import NEGATIVE_STATES
from stressbench.protocols.tiers import STRICT
from stressbench.reports.diagnostics import confounds

_DETAIL_SECONDS = 10.0
# Places in plotting.COLOURS, in the order of ALL_STATES.
_STATE_COLOURS = (0, 7, 3, 6, 5, 2, 1, 8, 4, 7)


def minutes(cohort: Cohort) -> pd.DataFrame:
    """Return the subjects and minutes of each state and stressor, with its kind."""
    table = schema.minutes(cohort.dataset)
    kinds = {stressor: kind or "none known" for stressor, kind in kinds_of(cohort.dataset).items()}
    table.insert(2, "Kind", table["Stressor"].map(kinds).fillna(""))
    return table


def _quality(recording: Recording) -> dict[str, Any]:
    with located(recording.origin):
        extractor = Extractor(recording.load(), Extraction())
        beats, nn = extractor.beats, extractor.nn
    spans = np.array([(s.start, s.stop) for s in recording.segments]).reshape(-1, 2)
    seconds = float(np.diff(spans).sum())
    return {
        "subject": recording.subject,
        "recording": recording.id,
        "minutes": seconds / 60,
        "usable": float(beats.covered(spans).sum()) / seconds if seconds else np.nan,
        "corrected": 1 - len(nn.values) / max(int((~beats.gaps).sum()), 1)
        if len(nn.values)
        else np.nan,
        "bpm": 60_000 / float(np.median(nn.values)) if len(nn.values) else np.nan,
        "inverted": bool(extractor.heart and extractor.heart.polarity < 0 and len(beats.times)),
    }


def quality(cohort: Cohort, workers: Workers) -> pd.DataFrame:
    """Return, for each recording, the share of its spans' time that lies between trusted beats."""
    tasks = [partial(_quality, recording) for recording in cohort.dataset]
    done = dict(workers.map(tasks, "Checking signals"))
    return pd.DataFrame([done[index] for index in sorted(done)])


def windows(cohort: Cohort, workers: Workers) -> list[str]:
    """Count a dataset's usual windows, the spans that give none, and those that are unusable."""
    beats = {recording: found.beats for recording, found in cohort.summaries.items()}
    grid = build_grid(beats, NEGATIVE_STATES["everyday"], 30.0, 10.0, beats_of=beats.get)
    labels = grid.windows["label"]
    found = [
        f"Windows of 30 s, every 10 s: {labels.sum():,} of stress, {(labels == 0).sum():,} others."
    ]
    if left_off := grid.left_off.total():
        found.append(f"{left_off:,} more are left off, since beats cover under half of them.")
    found.append(empty_spans(grid, cohort.name))
    if len(labels):
        data = WindowedData((cohort,), grid, STRICT)
        found += build_inputs(data, Featurizer.of("hrv55", {}), workers).warnings()
    return list(filter(None, found))


def confounds_of(cohort: Cohort, workers: Workers) -> confounds.Row | str:
    """Measure a dataset's confounds on the usual windows, or say why that cannot be done."""
    try:
        with quiet():  # `windows` has said what there is to say
            return confounds.measure(prepare([cohort]), Runner(workers))
    except UnsupportedError as error:
        return error.cause


def find_recording(cohort: Cohort, name: str | None) -> Recording:
    """Return the recording with this id, or this subject's first, or the first of all."""
    for recording in cohort.dataset:
        if name is None or name.lower() in (
            recording.id.lower(),
            f"{recording.subject}/{recording.id}".lower(),
        ):
            return recording
    mine = [r for r in cohort.dataset if name and r.subject.lower() == name.lower()]
    if not mine:
        raise unknown(
            "recording or subject",
            name,
            [r.id for r in cohort.dataset][:12] + cohort.dataset.subjects[:12],
        )
    return mine[0]


def _draw_heart_rate(axes: Any, recording: Recording, extractor: Extractor) -> None:
    from stressbench.common.plotting import COLOURS

    nn, beats = extractor.nn, extractor.beats
    full_height = {"transform": axes.get_xaxis_transform()}
    for state in dict.fromkeys(segment.state for segment in recording.segments):
        spans = [(s.start, s.stop - s.start) for s in recording.segments if s.state == state]
        colour = COLOURS[_STATE_COLOURS[ALL_STATES.index(state)]]
        look = {"facecolor": colour, "edgecolor": "white", "alpha": 0.2}
        if state == UNLABELLED:  # it shares its grey with recovery
            look |= {"hatch": "//", "edgecolor": "black"}
        axes.broken_barh(spans, (0, 1), label=state, **look, **full_height)
    for segment in recording.segments[:40]:
        name = f" {segment.condition[:30]}"
        axes.text(segment.start, 0.99, name, va="top", rotation=90, fontsize=7, **full_height)
    axes.plot(nn.ends, 60_000 / nn.values, ".", color="#1b262c", markersize=2.5)
    dropped = ~beats.gaps & ~np.isin(beats.times[1:], nn.ends)
    times, rates = beats.times[1:][dropped], np.clip(60 / np.diff(beats.times)[dropped], 30, 200)
    axes.plot(times, rates, "x", color="#dd7a33", markersize=4, label="rejected interval")
    if extractor.heart:
        spans = [(start, stop - start) for start, stop in extractor.heart.unusable]
        axes.broken_barh(spans, (0, 0.04), color="#1b262c", label="unusable signal", **full_height)
    title = f"{recording.dataset}: subject {recording.subject}, {recording.id}"
    axes.set(xlabel="Seconds", ylabel="Heart rate (bpm)", title=title)


def _draw_ecg(axes: Any, heart: Heart, at: float | None) -> None:
    length, beats = len(heart.ecg) / heart.rate, heart.beats.times
    start = float(np.clip(length / 2 if at is None else at, 0, max(length - _DETAIL_SECONDS, 0)))
    stop = min(start + _DETAIL_SECONDS, length)
    index = np.arange(round(start * heart.rate), round(stop * heart.rate))
    times = index / heart.rate + heart.offset
    inside = beats[(beats >= times[0]) & (beats <= times[-1])]
    axes.plot(times, heart.ecg[index], linewidth=0.9)
    axes.plot(inside, np.interp(inside, times, heart.ecg[index]), "o", fillstyle="none")
    title = "Cleaned ECG and beats" + (" (flipped upright)" if heart.polarity < 0 else "")
    axes.set(xlabel="Seconds", ylabel="ECG (mV)", title=title)


def draw(recording: Recording, at: float | None = None) -> Any:
    """Draw the heart rate under the segments and, for ECG, ten seconds from ``at`` with beats."""
    from stressbench.common import plotting

    extractor = Extractor(recording.load(), Extraction())
    heart = extractor.heart
    with plotting.style():
        figure, axes = plotting.new(12, 7 if heart else 4, 2 if heart else 1, squeeze=False)
        _draw_heart_rate(axes[0, 0], recording, extractor)
        if heart:
            _draw_ecg(axes[1, 0], heart, at)
        figure.legend(loc="outside upper center", ncols=6, fontsize=9)
    return figure
