"""A frozen encoder over recordings. It is loaded once in a process, and its features are cached."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stressbench.bench.cost import size_of
from stressbench.bench.data.board_data import WindowedData
from stressbench.bench.inputs.crops import Crops
from stressbench.bench.inputs.extraction import extract_all, since
from stressbench.bench.inputs.frozen import Frozen
from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import code_version, digest
from stressbench.datasets.schema import Recording
from stressbench.execution.isolation import listening
from stressbench.execution.plugins import Plugin, describe
from stressbench.execution.reuse import CachedWork
from stressbench.execution.workers import Workers
from stressbench.featurizers.catalog import RAW_ECG
from stressbench.featurizers.custom import column_names
from stressbench.featurizers.featurizer import Featurizer, Tachogram
from stressbench.featurizers.unusable import NO_FEATURES
from stressbench.models.deep import gpus
from stressbench.protocols.grid import Person

_LIBRARIES = ("torch", "transformers", "chronos-forecasting")


@dataclass(frozen=True, eq=False)
class _Part:
    """One recording's usable crops. ``index[w]`` lists window ``w``'s, with -1 for any other.

    ``seconds`` is the time that it took to prepare them.
    """

    work: CachedWork
    crops: Any
    index: np.ndarray
    seconds: float

    def features(self, frozen: Frozen) -> cache.Arrays:
        """Return the mean over each window's crops."""
        started = time.perf_counter() - self.seconds
        found = frozen.embed(self.crops)
        found[np.isinf(found)] = np.nan
        counts = (self.index >= 0).sum(axis=1, keepdims=True)
        sums = np.vstack([found, np.zeros(found.shape[1])])[self.index].sum(axis=1)
        values = (sums / np.where(counts, counts, np.nan)).astype(np.float32)
        columns = cache.pack(column_names(values.shape[1]))
        entry = {"values": values, "usable": ~np.isnan(values).all(axis=1), "columns": columns}
        failed = int(np.sum(~entry["usable"] & (counts[:, 0] > 0)))
        return entry | {"seconds": since(started), "unusable": cache.pack({NO_FEATURES: failed})}


def _embed(
    plugin: Plugin, parts: list[_Part], device: str, may_use_batch: bool
) -> StressbenchError | None:
    """Cache the features of some recordings. Return the encoder's failure, if it fails."""
    try:
        frozen = Frozen(plugin.target, device)
        frozen.check(parts[0].crops, may_use_batch)
        about = {
            "reads": cache.pack(listening.reads()),
            "size": cache.pack(size_of(frozen.function)),
        }
        for part in parts:
            part.work.fill(lambda part=part: part.features(frozen) | about)  # type: ignore[misc]
    except StressbenchError as error:
        return error
    except (Exception, SystemExit) as error:
        return StressbenchError(f"The encoder failed: {describe(error)}")
    return None


def _crops(
    data: WindowedData,
    featurizer: Featurizer,
    wanted: dict[Recording, np.ndarray],
    workers: Workers,
    scales: dict[Person, float] | None,
    code: str,
) -> Iterator[tuple[Recording, _Part]]:
    """Yield the crops of each recording that has usable ones. ``code`` identifies the encoder."""
    from stressbench.featurizers import raw

    encoder, options = featurizer.encoder, featurizer.options
    assert encoder
    rate, seconds = encoder.input_rate, encoder.crop_seconds(data.grid.window)
    spans, slots = {}, {}
    for recording, windows in wanted.items():
        if windows[0, 1] - windows[0, 0] > seconds - 1e-6:  # a short rest may hold no crop
            each = raw.crop_spans(windows, seconds)
            spans[recording], slots[recording] = raw.distinct_crops(each)
    signal = Featurizer(Tachogram(rate), options)
    if encoder.signal == "ecg":
        signal = Featurizer(RAW_ECG, options.model_copy(update={"rate": rate}))
    for recording, key, entry in extract_all(data, signal, spans, workers, scales):
        usable = entry["usable"]
        crops: Any
        if encoder.signal == "ecg":
            starts = np.rint(spans[recording][usable, 0] * rate).astype(np.int64)
            table = np.column_stack([np.zeros_like(starts), starts])
            scaled = options.scaling == "crop"
            crops = Crops(cache.root(), ((key, 0, 1),), table, round(seconds * rate), rate, scaled)
        else:
            crops = entry["values"][usable]
        index = np.where(usable, np.cumsum(usable) - 1, -1)[slots[recording]]
        work = CachedWork("features", digest(code, key, options.scaling, index))
        if usable.any():
            yield recording, _Part(work, crops, index, float(entry["seconds"]))


def embed_all(
    data: WindowedData,
    featurizer: Featurizer,
    wanted: dict[Recording, np.ndarray],
    workers: Workers,
    scales: dict[Person, float] | None = None,
) -> Iterator[tuple[Recording, str, cache.Arrays]]:
    """Yield each recording's cache key and features for its ``wanted`` spans, as ``extract_all``.

    The key has only the code that the encoder can reach, so other edits to its file keep the cache.
    An entry holds as long as the files that the encoder read are unchanged.
    """
    source, may_use_batch = featurizer.source, data.tier.uses_test_windows
    plugin = source if isinstance(source, Plugin) else Plugin(featurizer.encoder)
    code = digest(plugin.reachable_code(), may_use_batch, code_version("bench/inputs", *_LIBRARIES))
    done, waiting = set(), {}
    for recording, part in _crops(data, featurizer, wanted, workers, scales, code):
        done.add(recording)
        if entry := workers.cache_use.load(part.work, "recording", "embeddings"):
            yield recording, part.work.key, entry
        else:
            waiting[recording] = part
    _run(plugin, list(waiting.values()), workers, may_use_batch)
    for recording, part in waiting.items():
        if not (entry := part.work.load()):
            raise StressbenchError("A file that the encoder reads changed while it ran.")
        yield recording, part.work.key, entry
    for recording in wanted.keys() - done:
        empty = np.empty((len(wanted[recording]), 0))
        yield (
            recording,
            "",
            {"values": empty, "usable": np.zeros(len(empty), bool), "columns": cache.pack([])},
        )


def _run(plugin: Plugin, parts: list[_Part], workers: Workers, may_use_batch: bool) -> None:
    """Give each worker one task, with an equal part of the recordings."""
    parts = sorted(parts, key=lambda part: -len(part.crops))
    with workers.at_most(gpus.most_processes(workers.device) if parts else None):
        tasks = [
            partial(_embed, plugin, parts[first :: workers.jobs], workers.device, may_use_batch)
            for first in range(min(workers.jobs, len(parts)))
        ]
        family = None if workers.debug else "own code"
        for _, failure in workers.map(tasks, f"Embedding {len(parts)} recordings", family):
            if failure:
                raise failure
