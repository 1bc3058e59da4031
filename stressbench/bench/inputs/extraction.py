"""Running a featurizer over recordings, one task each, through the cache."""

import time
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from stressbench.bench.data.board_data import WindowedData
from stressbench.common import cache
from stressbench.common.errors import located
from stressbench.common.hashing import code_version, digest
from stressbench.datasets.schema import Recording
from stressbench.execution.isolation import listening, running
from stressbench.execution.isolation.child import Context
from stressbench.execution.plugins import Plugin
from stressbench.execution.reuse import CachedWork
from stressbench.execution.workers import Workers
from stressbench.featurizers import custom
from stressbench.featurizers.catalog import FEATURE_SETS, RAW_ECG, RR_SERIES
from stressbench.featurizers.featurizer import Featurizer, Tachogram
from stressbench.featurizers.options import FEATURE_VERSION
from stressbench.protocols.grid import Person

if TYPE_CHECKING:
    from stressbench.featurizers.extract import Extractor


def _own_features(cutter: custom.Cutter, plugin: Plugin, audit: bool) -> cache.Arrays:
    _ = plugin.target  # running its file is no part of its time
    started = time.perf_counter()
    values, usable, columns = custom.table(cutter, plugin, audit)
    found = {"values": values, "usable": usable, "columns": cache.pack(columns)}
    return found | {"seconds": since(started), "reads": cache.pack(listening.reads())}


def since(started: float) -> np.ndarray:
    """Return the seconds since a reading of ``time.perf_counter``, for a cache entry."""
    return np.array(time.perf_counter() - started)


def _faults(extractor: "Extractor", unusable: np.ndarray) -> cache.Arrays:
    """Return why some windows are unusable, and what was noticed if beats were looked for."""
    reasons = extractor.why_unusable(unusable) if len(unusable) else {}
    heart = vars(extractor).get("heart")
    return {"unusable": cache.pack(reasons), "notes": cache.pack(heart.notes if heart else ())}


def _extract(
    recording: Recording,
    featurizer: Featurizer,
    windows: np.ndarray,
    scale: float,
    key: str,
    audit: bool,
    context: Context | None,
) -> cache.Arrays:
    from stressbench.featurizers import raw
    from stressbench.featurizers.extract import Extractor

    source, options = featurizer.source, featurizer.options
    columns: list[str] = []
    with located(recording.origin):
        extractor = Extractor(recording.load(), options, scale)
        started = time.perf_counter()
        if source == RAW_ECG:
            assert extractor.signals.ecg is not None
            heart = Extractor(extractor.signals, options.model_copy(update={"rate": None})).heart
            assert heart is not None
            trace = raw.prepare(extractor.signals.ecg, heart, options)
            return {
                "usable": heart.usable_share(windows) >= 0.5,
                "beats": heart.beats.times,
                "seconds": since(started),
                "notes": cache.pack(heart.notes),
                "checksum": np.array(cache.store_tensor(key, trace)),
            }
        if source == RR_SERIES:
            values, usable = extractor.series(windows)
        elif isinstance(source, Tachogram):
            values, usable = extractor.tachograms(windows, source.rate)
        elif isinstance(source, Plugin):
            task = partial(_own_features, custom.Cutter.of(extractor, windows), source, audit)
            ours = since(started)
            entry = running.run(running.pack(task), context) if context else task()
            entry["seconds"] = np.array(ours + entry["seconds"])
            return entry | _faults(extractor, windows[~entry["usable"]])
        else:
            columns = list(FEATURE_SETS[str(source)])
            values, usable = extractor.table(windows, columns)
    found = {"values": values, "usable": usable, "columns": cache.pack(columns)}
    return found | {"seconds": since(started)} | _faults(extractor, windows[~usable])


def extract_all(
    data: WindowedData,
    featurizer: Featurizer,
    wanted: dict[Recording, np.ndarray],
    workers: Workers,
    scales: dict[Person, float] | None = None,
) -> Iterator[tuple[Recording, str, cache.Arrays]]:
    """Yield each recording's cache key and entry for its ``wanted`` spans, in any order.

    A user's featurizer gets a new process for each recording. Outside the transductive tier, it is
    checked for memory on the longest recordings and on the last.
    """
    source = featurizer.source
    unscaled = featurizer.options.model_copy(update={"baseline": None, "scaling": "crop"})
    code = [
        code_version("featurizers", "numpy", "scipy", "neurokit2", "sleepecg"),
        code_version("bench/inputs/extraction.py"),
    ]
    owner, audited, name = None, [], source if isinstance(source, str) else "intervals"
    if isinstance(source, Plugin):
        owner, name = digest(source), "your features"
        if not data.tier.uses_test_windows:
            audited = sorted(wanted, key=lambda r: len(wanted[r]))[-2:] + list(wanted)[-1:]
    common = digest(source, bool(audited), unscaled, FEATURE_VERSION, code)
    context = None if workers.debug else running.context(workers.started, alone=True)
    tasks, pending = [], []
    for recording, windows in wanted.items():
        scale = (scales or {}).get((recording.dataset, recording.subject), 1.0)
        key = digest(common, data.summaries[recording].content, windows, scale)
        cached = CachedWork("features", key, owner)
        entry = workers.cache_use.load(cached, "recording", name)
        if entry and (
            "checksum" not in entry or cache.tensor_is_whole(key, int(entry["checksum"]))
        ):
            yield recording, key, entry
        else:
            work = partial(
                _extract, recording, featurizer, windows, scale, key, recording in audited, context
            )
            tasks.append(partial(cached.fill, work))
            pending.append((recording, key))
    for position, entry in workers.map(tasks, f"Extracting {name}"):
        yield *pending[position], entry
