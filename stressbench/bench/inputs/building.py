"""Model inputs for a whole board, computed one recording at a time and cached."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stressbench.bench.cost import Size, typical
from stressbench.bench.data.board_data import WindowedData
from stressbench.bench.data.cohorts import Cohort
from stressbench.bench.inputs.crops import Crops
from stressbench.bench.inputs.embedding import embed_all
from stressbench.bench.inputs.extraction import extract_all
from stressbench.common import cache
from stressbench.common.errors import UnsupportedError, require, unknown
from stressbench.common.hashing import digest
from stressbench.common.wording import listed
from stressbench.datasets.schema import Recording
from stressbench.execution.isolation.listening import Reads
from stressbench.execution.workers import Workers
from stressbench.featurizers import unusable
from stressbench.featurizers.catalog import (
    CHRONOS,
    ECG_AND_RR,
    FEATURE_SETS,
    RAW_ECG,
    RESPIRATION_COLUMNS,
    RR_SERIES,
)
from stressbench.featurizers.featurizer import Featurizer
from stressbench.protocols.grid import Person, tile
from stressbench.protocols.tiers import Tier

_NOMINAL_RR = 1000.0  # ms; what a subject's mean baseline interval becomes under baseline="rr"


@dataclass(frozen=True, eq=False)
class Inputs:
    """``values`` has a row a window, or a row a crop. ``index[w]`` lists window ``w``'s rows,
    with -1 for any that is unusable. ``key`` digests the content. ``reads`` has what a user's
    featurizer read for each recording. ``milliseconds`` is the typical time to make a window's
    input, and ``size`` that of an encoder. ``reasons`` counts the unusable windows whose cause is
    not a lack of beats. ``signal_notes`` names the recordings in which each fault was noticed.
    """

    values: Any
    index: np.ndarray
    key: str
    columns: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reads: list[Reads] = field(default_factory=list)
    milliseconds: float | None = None
    size: Size = field(default_factory=Size)
    reasons: Counter[str] = field(default_factory=Counter)
    signal_notes: dict[str, list[str]] = field(default_factory=dict)

    @property
    def usable(self) -> np.ndarray:
        """Which windows a model can answer."""
        return self.index.max(axis=1) >= 0

    def why_unusable(self) -> str:
        """Count the unusable windows by their reasons, and say what to do."""
        others = int(np.sum(~self.usable)) - self.reasons.total()
        return unusable.explain(self.reasons + Counter({unusable.FEW_BEATS: others}))

    def require_usable(self, dataset: str) -> None:
        """Refuse data of which no window can be answered."""
        if not self.usable.any():
            raise UnsupportedError(f"No window of '{dataset}' is usable: {self.why_unusable()}")

    def warnings(self) -> list[str]:
        """Say what was wrong with the signals, and with how many windows."""
        found = [f"{listed(names, 3)}: {note}." for note, names in self.signal_notes.items()]
        found = [re.sub(r"`(mains=\d+)`", r"the model ',\1'", text) for text in found]
        if lost := int(np.sum(~self.usable)):
            found.append(
                f"Unusable windows, {lost:,} of {len(self.usable):,}: {self.why_unusable()}"
            )
        return found

    def only(self, columns: list[str] | None) -> "Inputs":
        """Keep some columns of a feature table."""
        if columns is None:
            return self
        if missing := [name for name in columns if name not in self.columns]:
            raise unknown("feature", missing[0], self.columns)
        values = self.values[:, [self.columns.index(name) for name in columns]]
        return replace(
            self, values=values, key=digest(self.key, columns), columns=columns, notes=[]
        )


def _milliseconds(data: WindowedData, entries: Mapping[Recording, cache.Arrays]) -> float | None:
    timed = [(entries[r].get("seconds"), len(rows)) for r, rows in data.rows.items()]
    return typical(1000 * float(seconds) / count for seconds, count in timed if seconds)


def _signal_notes(entries: Mapping[Recording, cache.Arrays]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for recording, entry in sorted(entries.items(), key=lambda pair: pair[0].origin):
        for note in cache.unpack(entry["notes"]) if "notes" in entry else ():
            found.setdefault(note, []).append(f"{recording.dataset} {recording.id}")
    return found


def _extractor(featurizer: Featurizer) -> Callable[..., Iterator[tuple[Recording, str, Any]]]:
    return embed_all if featurizer.encoder else extract_all


def _baseline_rows(
    data: WindowedData, featurizer: Featurizer, workers: Workers
) -> dict[Person, dict[str, np.ndarray]]:
    """Return each subject's features, by name, on windows inside the calibration span."""
    wanted = {}
    for span in data.grid.calibration.values():
        length = min(data.grid.window, span.stop - span.start)
        wanted[span.recording] = tile(span.start, span.stop, length, min(data.grid.step, 10.0))
    return {
        (recording.dataset, recording.subject): dict(
            zip(cache.unpack(entry["columns"]), entry["values"][entry["usable"]].T, strict=True)
        )
        for recording, _, entry in _extractor(featurizer)(data, featurizer, wanted, workers)
        if entry["usable"].any()
    }


def _tabular(data: WindowedData, featurizer: Featurizer, workers: Workers) -> Inputs:
    baseline = featurizer.baseline(data.tier.uses_rest)
    times = data.windows[["start", "stop"]].to_numpy()
    rest: dict[Person, dict[str, np.ndarray]] = {}
    scales = None
    if baseline == "rr":
        rest = _baseline_rows(data, Featurizer("hrv22", featurizer.options), workers)
        nominal = 800.0 if featurizer.kind == RR_SERIES else _NOMINAL_RR  # the series' own zero
        scales = {person: nominal / float(rows["mean_nn"].mean()) for person, rows in rest.items()}
    elif baseline != "none":
        rest = _baseline_rows(data, featurizer, workers)
    wanted = {recording: times[rows] for recording, rows in data.rows.items()}
    found = _extractor(featurizer)(data, featurizer, wanted, workers, scales)
    entries = {recording: entry for recording, _, entry in found}
    names = {recording: cache.unpack(entries[recording]["columns"]) for recording in wanted}
    reads = [
        cache.unpack(e["reads"]) for e in entries.values() if "reads" in e and e["usable"].any()
    ]
    milliseconds, signal_notes = _milliseconds(data, entries), _signal_notes(entries)
    reasons: Counter[str] = Counter()
    size = next((Size(*cache.unpack(e["size"])) for e in entries.values() if "size" in e), Size())
    columns = list(dict.fromkeys(name for found in names.values() for name in found))
    place = {name: number for number, name in enumerate(columns)}
    shape = (
        next(iter(entries.values()))["values"].shape[1:]
        if featurizer.kind == RR_SERIES
        else (len(columns),)
    )
    values = np.full((len(times), *shape), np.nan, np.float32 if len(shape) > 1 else float)
    usable = np.zeros(len(times), bool)
    for recording, rows in data.rows.items():
        entry, person = entries.pop(recording), (recording.dataset, recording.subject)
        block = entry["values"]
        if baseline in ("center", "minmax") and person in rest:
            block = _against_baseline(
                block, [rest[person].get(n) for n in names[recording]], baseline
            )
        if len(shape) > 1:
            values[rows] = block
        else:
            places = np.array([place[name] for name in names[recording]], int)
            values[rows[:, None], places] = block
        usable[rows] = entry["usable"] & (baseline == "none" or person in rest)
        reasons.update(cache.unpack(entry["unusable"]) if "unusable" in entry else {})
        reasons[unusable.NO_BASELINE] += int(entry["usable"].sum() - usable[rows].sum())
    notes = []
    if featurizer.source == "hrv55" and any(cohort.rate is None for cohort in data.cohorts):
        values, columns = np.ascontiguousarray(values[:, :-1]), columns[:-1]
        notes.append("hrv55 has only 54 features here, because T-wave alternans needs an ECG.")
    index = np.where(usable, np.arange(len(times)), -1)[:, None]
    key = digest(values, usable, columns)
    return Inputs(
        values, index, key, columns, notes, reads, milliseconds, size, reasons, signal_notes
    )


def _against_baseline(block: np.ndarray, rest: list[np.ndarray | None], method: str) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a feature that is undefined at rest
        stats = [
            (np.nan,) * 3 if r is None else (np.nanmean(r), np.nanmin(r), np.nanmax(r))
            for r in rest
        ]
    mean, low, high = np.reshape(stats, (-1, 3)).T
    if method == "center":
        return block - mean
    # A feature that never varied at rest is measured against its own level.
    return (block - low) / np.where(high > low, high - low, np.maximum(np.abs(low), 1.0))


def _raw(data: WindowedData, featurizer: Featurizer, workers: Workers) -> Inputs:
    from stressbench.featurizers import raw

    options, baseline = featurizer.options, featurizer.baseline(data.tier.uses_rest)
    rate = raw.trace_rate(options)
    spans = raw.crop_spans(data.windows[["start", "stop"]].to_numpy(), options.crop)
    wanted, slots = {}, {}
    for recording, rows in data.rows.items():
        # Overlapping windows share crops; each is stored and trained on once.
        wanted[recording], slots[recording] = raw.distinct_crops(spans[rows])
    rests = data.grid.calibration if baseline != "none" else {}
    for span in rests.values():
        wanted.setdefault(span.recording, np.array([[span.start, span.stop]]))
    found = {r: (key, entry) for r, key, entry in extract_all(data, featurizer, wanted, workers)}

    levels = {}
    for person, span in rests.items():
        key, entry = found[span.recording]
        rest = Crops.trace(cache.path_of("tensors", key, ".npy"))[
            round(span.start * rate) : round(span.stop * rate)
        ]
        if np.count_nonzero((entry["beats"] >= span.start) & (entry["beats"] <= span.stop)) >= 5:
            levels[person] = (
                (rest.min(), np.ptp(rest)) if baseline == "minmax" else (rest.mean(), rest.std())
            )
    index, table, sources, stored = np.full(spans.shape[:2], -1), [], [], 0
    for number, (recording, rows) in enumerate(data.rows.items()):
        (key, entry), person = found[recording], (recording.dataset, recording.subject)
        usable = entry["usable"] & (baseline == "none" or person in levels)
        positions = np.where(usable, stored + np.cumsum(usable) - 1, -1)
        index[rows] = positions[slots[recording]]
        starts = np.rint(wanted[recording][usable, 0] * rate).astype(np.int64)
        stored += len(starts)
        table.append(np.column_stack([np.full(len(starts), number), starts]))
        sources.append((key, *map(float, levels.get(person, (0.0, 1.0)))))
    length = round((spans[0, 0, 1] - spans[0, 0, 0]) * rate)
    standardise = baseline == "none" and options.scaling == "crop"
    crops = Crops(cache.root(), tuple(sources), np.concatenate(table), length, rate, standardise)
    key = digest(sources, crops.table, length, standardise, index)
    entries = {recording: entry for recording, (_, entry) in found.items()}
    milliseconds, signal_notes = _milliseconds(data, entries), _signal_notes(entries)
    return Inputs(crops, index, key, milliseconds=milliseconds, signal_notes=signal_notes)


def _ecg_and_rr(data: WindowedData, featurizer: Featurizer, workers: Workers) -> Inputs:
    """Give each whole window's ECG its interval series as three more channels."""
    baseline, options = featurizer.baseline(data.tier.uses_rest), featurizer.options
    whole = options.model_copy(update={"crop": data.grid.window, "baseline": baseline})
    ecg = _raw(data, Featurizer(RAW_ECG, whole), workers)
    plain = {"rate": None, "filter": "standard", "baseline": "none" if baseline == "none" else "rr"}
    series = _tabular(data, Featurizer(RR_SERIES, options.model_copy(update=plain)), workers)
    usable = np.flatnonzero(ecg.usable & series.usable)
    table = np.column_stack([ecg.values.table[ecg.index[usable, 0]], usable])
    index = np.full_like(series.index, -1)
    index[usable, 0] = np.arange(len(usable))
    crops = replace(ecg.values, table=table, series=series.values)
    milliseconds = (ecg.milliseconds or 0) + (series.milliseconds or 0)
    key = digest(ecg.key, series.key)
    return replace(series, values=crops, index=index, key=key, milliseconds=milliseconds)


def check_input_available(featurizer: Featurizer, cohorts: Sequence[Cohort], tier: Tier) -> None:
    """Refuse data, or a tier, that cannot give this input. Nothing is extracted."""
    if featurizer.source is not None:
        featurizer.baseline(tier.uses_rest)
    if featurizer.source == CHRONOS:
        require("chronos", "pretrained", "Chronos")
    breathing = set(RESPIRATION_COLUMNS) & set(FEATURE_SETS.get(str(featurizer.source), ()))
    for cohort in cohorts:
        if featurizer.needs_ecg and cohort.rate is None:
            raise UnsupportedError(
                f"It needs raw ECG, and '{cohort.name}' holds beat times only. Use rr-lstm or an "
                "HRV model there."
            )
        if breathing and not cohort.has_respiration:
            raise UnsupportedError(f"It needs respiration, and '{cohort.name}' has none.")


def build_inputs(data: WindowedData, featurizer: Featurizer, workers: Workers) -> Inputs:
    """Return the inputs of every window."""
    count = len(data.windows)
    if featurizer.source is None:
        return Inputs(np.zeros((count, 1)), np.arange(count)[:, None], f"none {count}")
    check_input_available(featurizer, data.cohorts, data.tier)
    build = {RAW_ECG: _raw, ECG_AND_RR: _ecg_and_rr}.get(featurizer.kind, _tabular)
    return build(data, featurizer, workers)
