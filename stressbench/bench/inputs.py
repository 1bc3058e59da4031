"""Model inputs for a whole board, computed one recording at a time and cached."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from stressbench.bench.crops import Crops
from stressbench.bench.executor import Executor
from stressbench.bench.experiment import Experiment
from stressbench.common import cache
from stressbench.common.errors import StressbenchError, UnsupportedError, located, unknown
from stressbench.common.hashing import code_version, digest
from stressbench.common.plugins import Plugin, load_plugin
from stressbench.datasets.schema import Recording
from stressbench.featurizers.catalog import FEATURE_SETS, RAW_ECG, RESPIRATION_COLUMNS, RR_SERIES
from stressbench.featurizers.options import FEATURE_VERSION, Extraction
from stressbench.protocols.grid import Person, tile

_NOMINAL_RR = 1000.0  # ms; what a subject's mean baseline interval becomes under baseline="rr"


@dataclass(frozen=True)
class Featurizer:
    """A built-in name, a user's function, or None for a model that looks at nothing."""

    source: str | Plugin | None
    options: Extraction

    @classmethod
    def of(cls, features: Any, settings: dict[str, Any], code: str | None = None) -> "Featurizer":
        """Resolve a model's ``features``. ``code`` digests the file that defined a function."""
        known = [*FEATURE_SETS, RAW_ECG, RR_SERIES]
        if isinstance(features, str) and features not in known:
            features = load_plugin(features, "featurizers", known)
        elif callable(features):
            features = Plugin(features, code and f"{code} features")
        if not isinstance(features, str | None) and not callable(getattr(features, "target", None)):
            raise StressbenchError("A featurizer is a name, or a function from a window to a dict.")
        return cls(features, Extraction.parse(settings))

    @property
    def kind(self) -> str:
        """The kind of input: none, features, raw-ecg or rr-series."""
        if self.source is None:
            return "none"
        return str(self.source) if self.source in (RAW_ECG, RR_SERIES) else "features"

    def baseline(self, access: str) -> str:
        """How the calibration span is used on a board of this tier."""
        chosen = self.options.baseline
        if access == "strict" and chosen not in (None, "none"):
            raise UnsupportedError(
                f"baseline='{chosen}' uses the test subject's rest. Add --access calibrated."
            )
        allowed = {RAW_ECG: ("minmax", "center"), RR_SERIES: ("rr",)}.get(
            self.kind, ("center", "minmax", "rr")
        )
        if chosen not in (None, "none", *allowed):
            raise unknown(f"baseline for {self.kind}", chosen, allowed)
        return "none" if access == "strict" else chosen or allowed[0]


@dataclass(frozen=True, eq=False)
class Inputs:
    """``values`` has a row a window, or a row a crop. ``index[w]`` lists window ``w``'s rows,
    with -1 for any that is unusable. ``key`` digests the content."""

    values: Any
    index: np.ndarray
    key: str
    columns: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def usable(self) -> np.ndarray:
        """Which windows a model can answer."""
        return self.index.max(axis=1) >= 0

    def only(self, columns: list[str] | None) -> "Inputs":
        """Keep some columns of a feature table."""
        if columns is None:
            return self
        if lacking := [name for name in columns if name not in self.columns]:
            raise unknown("feature", lacking[0], self.columns)
        values = self.values[:, [self.columns.index(name) for name in columns]]
        return Inputs(values, self.index, digest(self.key, columns), columns)


def _extract(
    recording: Recording, featurizer: Featurizer, windows: np.ndarray, scale: float, key: str
) -> cache.Arrays:
    from stressbench.featurizers import raw
    from stressbench.featurizers.extract import Extractor

    source, options = featurizer.source, featurizer.options
    columns: list[str] = []
    with located(recording.origin):
        extractor = Extractor(recording.load(), options, scale)
        if source == RAW_ECG:
            assert extractor.signals.ecg is not None
            heart = Extractor(extractor.signals, options.model_copy(update={"rate": None})).heart
            assert heart is not None
            trace = raw.prepare(extractor.signals.ecg, heart, options)
            entry = {
                "usable": heart.usable_share(windows) >= 0.5,
                "beats": heart.beats.times,
                "checksum": np.array(cache.store_tensor(key, trace)),
            }
            return cache.store("features", key, entry)
        if source == RR_SERIES:
            values, usable = extractor.series(windows)
        elif isinstance(source, Plugin):
            values, usable, columns = extractor.custom(windows, source.target)
        else:
            columns = list(FEATURE_SETS[str(source)])
            values, usable = extractor.table(windows, columns)
    return cache.store(
        "features", key, {"values": values, "usable": usable, "columns": cache.pack(columns)}
    )


def _extract_all(
    experiment: Experiment,
    featurizer: Featurizer,
    wanted: dict[Recording, np.ndarray],
    executor: Executor,
    scales: dict[Person, float] | None = None,
) -> Iterator[tuple[Recording, str, cache.Arrays]]:
    """Yield each recording's cache key and entry for its ``wanted`` spans, in any order."""
    unscaled = featurizer.options.model_copy(update={"baseline": None, "scaling": "crop"})
    code = code_version("featurizers", "numpy", "scipy", "neurokit2", "sleepecg")
    common = digest(featurizer.source, unscaled, FEATURE_VERSION, code)
    tasks, pending = [], []
    for recording, windows in wanted.items():
        scale = (scales or {}).get((recording.dataset, recording.subject), 1.0)
        key = digest(common, experiment.summaries[recording].content, windows, scale)
        entry = cache.load("features", key)
        if entry and (
            "checksum" not in entry or cache.tensor_is_whole(key, int(entry["checksum"]))
        ):
            yield recording, key, entry
        else:
            tasks.append(partial(_extract, recording, featurizer, windows, scale, key))
            pending.append((recording, key))
    name = featurizer.source if isinstance(featurizer.source, str) else "features"
    for position, entry in executor.map(tasks, f"Extracting {name}"):
        yield *pending[position], entry


def _baseline_rows(
    experiment: Experiment, featurizer: Featurizer, executor: Executor
) -> dict[Person, dict[str, np.ndarray]]:
    """Return each subject's features, by name, on windows inside the calibration span."""
    wanted = {}
    for span in experiment.grid.calibration.values():
        length = min(experiment.board.window, span.stop - span.start)
        wanted[span.recording] = tile(
            span.start, span.stop, length, min(experiment.board.step, 10.0)
        )
    return {
        (recording.dataset, recording.subject): dict(
            zip(cache.unpack(entry["columns"]), entry["values"][entry["usable"]].T, strict=True)
        )
        for recording, _, entry in _extract_all(experiment, featurizer, wanted, executor)
        if entry["usable"].any()
    }


def _tabular(experiment: Experiment, featurizer: Featurizer, executor: Executor) -> Inputs:
    baseline = featurizer.baseline(experiment.board.access)
    times = experiment.windows[["start", "stop"]].to_numpy()
    rest: dict[Person, dict[str, np.ndarray]] = {}
    scales = None
    if baseline == "rr":
        rest = _baseline_rows(experiment, Featurizer("hrv22", featurizer.options), executor)
        nominal = 800.0 if featurizer.kind == RR_SERIES else _NOMINAL_RR  # the series' own zero
        scales = {person: nominal / float(rows["mean_nn"].mean()) for person, rows in rest.items()}
    elif baseline != "none":
        rest = _baseline_rows(experiment, featurizer, executor)
    wanted = {recording: times[rows] for recording, rows in experiment.rows.items()}
    entries = {
        r: entry for r, _, entry in _extract_all(experiment, featurizer, wanted, executor, scales)
    }
    names = {recording: cache.unpack(entries[recording]["columns"]) for recording in wanted}
    columns = list(dict.fromkeys(name for found in names.values() for name in found))
    shape = (
        next(iter(entries.values()))["values"].shape[1:]
        if featurizer.kind == RR_SERIES
        else (len(columns),)
    )
    values = np.full((len(times), *shape), np.nan, np.float32 if len(shape) > 1 else float)
    usable = np.zeros(len(times), bool)
    for recording, rows in experiment.rows.items():
        entry, person = entries.pop(recording), (recording.dataset, recording.subject)
        block = entry["values"]
        if baseline in ("center", "minmax") and person in rest:
            block = _against_baseline(
                block, [rest[person].get(n) for n in names[recording]], baseline
            )
        if len(shape) > 1:
            values[rows] = block
        else:
            values[rows[:, None], [columns.index(name) for name in names[recording]]] = block
        usable[rows] = entry["usable"] & (baseline == "none" or person in rest)
    notes = []
    if featurizer.source == "hrv55" and any(cohort.rate is None for cohort in experiment.cohorts):
        values, columns = np.ascontiguousarray(values[:, :-1]), columns[:-1]
        notes.append("Beat-only data has no T-wave alternans, so hrv55 has 54 columns here.")
    index = np.where(usable, np.arange(len(times)), -1)[:, None]
    return Inputs(values, index, digest(values, usable, columns), columns, notes)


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


def _raw(experiment: Experiment, featurizer: Featurizer, executor: Executor) -> Inputs:
    from stressbench.featurizers import raw

    options, baseline = featurizer.options, featurizer.baseline(experiment.board.access)
    rate = raw.trace_rate(options)
    spans = raw.crop_spans(experiment.windows[["start", "stop"]].to_numpy(), options.crop)
    wanted, slots = {}, {}
    for recording, rows in experiment.rows.items():
        # Overlapping windows share crops; each is stored and trained on once.
        wanted[recording], slots[recording] = np.unique(
            spans[rows].reshape(-1, 2).round(6), axis=0, return_inverse=True
        )
    rests = experiment.grid.calibration if baseline != "none" else {}
    for span in rests.values():
        wanted.setdefault(span.recording, np.array([[span.start, span.stop]]))
    found = {
        r: (key, entry) for r, key, entry in _extract_all(experiment, featurizer, wanted, executor)
    }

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
    for number, (recording, rows) in enumerate(experiment.rows.items()):
        (key, entry), person = found[recording], (recording.dataset, recording.subject)
        usable = entry["usable"] & (baseline == "none" or person in levels)
        places = np.where(usable, stored + np.cumsum(usable) - 1, -1)
        index[rows] = places[slots[recording].reshape(len(rows), -1)]
        starts = np.rint(wanted[recording][usable, 0] * rate).astype(np.int64)
        stored += len(starts)
        table.append(np.column_stack([np.full(len(starts), number), starts]))
        sources.append((key, *map(float, levels.get(person, (0.0, 1.0)))))
    length = round((spans[0, 0, 1] - spans[0, 0, 0]) * rate)
    standardise = baseline == "none" and options.scaling == "crop"
    crops = Crops(cache.root(), tuple(sources), np.concatenate(table), length, rate, standardise)
    return Inputs(crops, index, digest(sources, crops.table, length, standardise, index))


def build_inputs(experiment: Experiment, featurizer: Featurizer, executor: Executor) -> Inputs:
    """Return the inputs of every window on the board."""
    count = len(experiment.windows)
    if featurizer.source is None:
        return Inputs(np.zeros((count, 1)), np.arange(count)[:, None], f"none {count}")
    breathing = set(RESPIRATION_COLUMNS) & set(FEATURE_SETS.get(str(featurizer.source), ()))
    for cohort in experiment.cohorts:
        if featurizer.source == RAW_ECG and cohort.rate is None:
            raise UnsupportedError(
                f"It needs raw ECG, and '{cohort.name}' holds beat times only. Use rr-lstm or a "
                "feature model there."
            )
        if breathing and not cohort.has_respiration:
            raise UnsupportedError(f"It needs respiration, and '{cohort.name}' has none.")
    return (_raw if featurizer.source == RAW_ECG else _tabular)(experiment, featurizer, executor)
