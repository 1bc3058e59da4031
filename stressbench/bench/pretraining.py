"""Pretraining inside a fold. Models with the same code and crops share one result."""

import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.bench.inputs.unlabelled import FoldCrops
from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import code_version, digest
from stressbench.common.seeding import seed_everything
from stressbench.execution.code import contents, snapshot
from stressbench.execution.isolation import listening
from stressbench.execution.reuse import CachedWork
from stressbench.models.calling import asked_for
from stressbench.models.pipeline import Pipeline
from stressbench.models.rows import codes

_CODE = ("models/deep", "bench/pretraining.py", "bench/inputs/crops.py")
_CROPS_AT_A_TIME = 256


@contextmanager
def _on_disk(crops: FoldCrops) -> Iterator[np.ndarray]:
    """Yield crops as an array that is read from a file as needed. Writing to it changes no file."""
    values, place = crops.inputs.values, cache.root() / "unfinished"
    place.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=place, ignore_cleanup_errors=True) as folder:
        path = Path(folder, "crops")
        with path.open("wb") as file:
            for start in range(0, len(crops.rows), _CROPS_AT_A_TIME):
                rows = crops.rows[start : start + _CROPS_AT_A_TIME]
                file.write(np.asarray(values[rows], np.float32).tobytes())
        yield np.memmap(path, np.float32, "c", shape=(len(crops.rows), *values.shape[1:]))


def _pretrain(pipeline: Pipeline, crops: FoldCrops, seed: int, device: str) -> cache.Arrays:
    from stressbench.models.deep.devices import pick_device, repeatable

    function, place = pipeline.load_pretrain(), pick_device(device)
    extras = asked_for(function, {"groups": codes(crops.subjects), "device": place})
    with _on_disk(crops) as values, repeatable(place):
        seed_everything(seed)
        module = function(values, **extras)
    if not isinstance(module, sys.modules["torch"].nn.Module):
        raise StressbenchError(
            f"Its pretrain returned {type(module).__name__}. It must return the torch module that "
            "it trained."
        )
    module.cpu().eval().zero_grad()
    if not all(weight.isfinite().all() for weight in module.parameters()):
        raise StressbenchError(
            "Its pretrain returned weights that are NaN. Lower the learning rate inside pretrain."
        )
    content = np.frombuffer(snapshot(module, contents(module).modules), np.uint8)
    return {"module": content, "reads": cache.pack(listening.reads())}


def cached_work(
    pipeline: Pipeline, crops: FoldCrops, seed: int, device: str, is_control: bool = False
) -> CachedWork:
    """Return where a pretrained module is kept.

    The controls share a second pretraining, since a leak may lie in this step too.
    """
    code = [code_version(part, "torch") for part in _CODE]
    key = digest(pipeline.pretrain_identity, crops.key, seed, device, is_control, code)
    return CachedWork("pretrained", key)


def pretrained(
    pipeline: Pipeline, crops: FoldCrops, seed: int, device: str, is_control: bool
) -> Any:
    """Return the module that a pipeline's ``pretrain`` makes of some crops."""
    work = cached_work(pipeline, crops, seed, device, is_control)
    with cache.lock("pretraining", work.key):
        if entry := work.load():
            listening.hear_again(cache.unpack(entry["reads"]))
            pipeline.load_pretrain()  # its module may be of a class that this imports
        else:
            entry = work.fill(lambda: _pretrain(pipeline, crops, seed, device))
    return pickle.loads(entry["module"].tobytes())
