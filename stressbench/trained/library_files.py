"""The files of what has no plain form: safetensors for weights, and skops for the rest.

Format 1 kept every model in these, with xgboost's JSON for its trees. Neither runs code on opening.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.common.files import open_zip
from stressbench.models.catalog import BUILT_IN
from stressbench.models.classical.estimators import load_class
from stressbench.models.classical.minirocket import MiniRocketClassifier
from stressbench.models.classical.steps import Preprocessor
from stressbench.models.fitting import FittedPipeline
from stressbench.models.pipeline import resolve
from stressbench.models.spec import Model
from stressbench.trained import plain
from stressbench.trained.to_plain import to_plain

PIPELINE, WEIGHTS = "pipeline.skops", "weights.safetensors"
MAX_BYTES = 2**30
# Format 1 does not store these settings of hrv-robust: its clipping, and which members see only the
# leading columns.
_FORMAT_1_LIMIT = 3.0
_FORMAT_1_WIDTHS = {"heart rate": 1, "logistic, portable": 11, "depth 2, portable": 11}
# What our models hold beyond the types that skops trusts by itself.
_TRUSTED = [
    "numpy.dtype",
    "sklearn.tree._tree.Tree",
    "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.metrics._dist_metrics.EuclideanDistance64",
]


def save_weights(network: Any, folder: Path) -> None:
    """Write a trained network's weights."""
    from safetensors.torch import save

    weights = {name: part.cpu().clone() for name, part in network.module_.state_dict().items()}
    (folder / WEIGHTS).write_bytes(save(weights))


def load_network(described: plain.Network, folder: Path) -> Any:
    """Build a built-in network on the CPU, and give it the weights in a folder."""
    if described.name not in BUILT_IN or not BUILT_IN[described.name].is_network:
        raise ValueError("it names no network of ours")
    network = resolve(Model(described.name, params=described.arguments)).build({}, 0, np.empty(0))
    from safetensors.torch import load

    network.shape_, network.counts_ = tuple(described.shape), described.counts
    network.module_ = network.make(network.shape_, *described.counts).eval()
    network.module_.load_state_dict(load((folder / WEIGHTS).read_bytes()))
    network.device_ = sys.modules["torch"].device("cpu")
    return network


def _pack(estimator: Any, folder: Path) -> Any:
    """Write what has a format of its own, and return what stands for it in the pipeline."""
    kind = f"{type(estimator).__module__}.{type(estimator).__name__}"
    if kind == "xgboost.sklearn.XGBClassifier":
        name = f"trees-{len(list(folder.glob('trees-*')))}.json"
        estimator.save_model(folder / name)
        return {"kind": "xgboost", "file": name}
    if kind == "stressbench.models.classical.robust.RobustClassifier":
        members = [_pack(member, folder) for member in estimator.members_]
        return {"kind": "robust", "chosen": estimator.chosen_, "members": members}
    if isinstance(estimator, MiniRocketClassifier):
        return {"kind": "minirocket", **estimator.learnt()}
    if described := plain.Network.of(estimator):
        save_weights(estimator, folder)
        return described.model_dump()
    return estimator


def _unpack(packed: Any, folder: Path) -> Any:
    if not isinstance(packed, dict):
        return packed
    if packed["kind"] == "xgboost":
        trees = load_class("xgboost:XGBClassifier")(n_jobs=1)
        trees.load_model(bytearray((folder / Path(packed["file"]).name).read_bytes()))
        return trees
    if packed["kind"] == "minirocket":
        return MiniRocketClassifier.restored(packed)
    if packed["kind"] == "robust":
        from stressbench.models.classical.robust import RobustClassifier

        robust = RobustClassifier()
        robust.chosen_ = packed["chosen"]
        robust.limit_ = _FORMAT_1_LIMIT
        robust.widths_ = [_FORMAT_1_WIDTHS.get(name) for name in robust.chosen_]
        robust.members_ = [_unpack(member, folder) for member in packed["members"]]
        return robust
    return load_network(plain.Network(**packed), folder)


def save(fitted: FittedPipeline, folder: Path) -> bool:
    """Write a pipeline into an existing folder. Return False if only a pickle can restore it."""
    from skops import io

    parts = {
        "steps": fitted.preprocessor.fitted,
        "columns": fitted.preprocessor.columns,
        "selected": fitted.selected,
        "estimator": _pack(fitted.estimator, folder),
        "calibrator": fitted.calibrator,
    }
    try:
        content = io.dumps(parts, compression=8)  # deflated
    except Exception:
        return False
    if not set(io.get_untrusted_types(data=content)) <= set(_TRUSTED):
        return False
    (folder / PIPELINE).write_bytes(content)
    return True


def _trees(value: Any, seen: set[int]) -> Iterator[Any]:
    if id(value) in seen or isinstance(value, type):
        return
    seen.add(id(value))
    if hasattr(value, "tree_"):
        yield value
    if isinstance(value, np.ndarray):
        inside = list(value.ravel()) if value.dtype == object else []
    elif isinstance(value, list | tuple):
        inside = list(value)
    else:
        inside = list(
            (value if isinstance(value, dict) else getattr(value, "__dict__", {})).values()
        )
    for item in inside:
        yield from _trees(item, seen)


def _check_trees(parts: Any) -> None:
    """scikit-learn follows a tree's indices unchecked, so a damaged one could read any memory."""
    for owner in _trees(parts, set()):
        tree = owner.tree_
        inner = np.flatnonzero(tree.children_left != -1)
        children = np.array([tree.children_left[inner], tree.children_right[inner]])
        sound = (children > inner) & (children < tree.node_count)
        sound &= (tree.feature[inner] >= 0) & (tree.feature[inner] < owner.n_features_in_)
        if not (tree.node_count and sound.all()):
            raise ValueError("a tree points outside itself")


def load(folder: Path) -> FittedPipeline:
    """Read what ``save`` wrote. No code in the files is run.

    What has a plain form is put into it at once, so that a library never has to run an object
    that another of its versions made.
    """
    from skops import io

    with open_zip(folder / PIPELINE, MAX_BYTES), warnings.catch_warnings(action="ignore"):
        parts = io.load(folder / PIPELINE, trusted=_TRUSTED)
        _check_trees(parts)
        estimator = _unpack(parts["estimator"], folder)
    steps = Preprocessor((), parts["columns"], parts["steps"])
    return to_plain(FittedPipeline(steps, estimator, parts["selected"], parts["calibrator"]))
