"""The part of a method that is trained: it makes a fresh estimator for each fold."""

import inspect
import sys
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from stressbench.common.errors import StressbenchError, UnsupportedError, require, unknown
from stressbench.common.files import find_files
from stressbench.execution import plugins
from stressbench.execution.code import Contents, contents
from stressbench.models.catalog import BUILT_IN, PAPER_RECIPE, PRETRAINING, SCALED
from stressbench.models.classical.estimators import load_class, make_classifier
from stressbench.models.classical.steps import SUBJECT_ZSCORE, parse_step
from stressbench.models.deep.shapes import shape_arguments
from stressbench.models.spec import STATEMENTS, Model
from stressbench.protocols.tiers import STRICT, Tier


class Pipeline:
    """``model`` has every setting filled in. ``plugin`` holds a user's estimator, and ``pretrain``
    their function for pretraining.

    ``file`` is the user's file that defined the model, if one did. ``fitted`` names the trained
    models that each fold's estimator would start with, and ``people`` those whose labels it holds.
    """

    def __init__(
        self,
        model: Model,
        plugin: plugins.Plugin | None,
        is_network: bool,
        file: plugins.SourceFile | None,
        held: Contents | None = None,
        pretrain: plugins.Plugin | None = None,
    ) -> None:
        self.model, self.plugin, self.is_network, self.file = model, plugin, is_network, file
        self.name = str(model.name)
        self.built_in: str | None = None if plugin else model.estimator
        apart = {"estimator", "name", "features", "extraction", "files", *STATEMENTS}
        apart |= {"pretrain_data", "pretrain"} if pretrain else {"pretrain_data"}
        self.pretrain = pretrain
        settings = {key: value for key, value in model if key not in apart}
        settings["tune"] = model.tune and model.tune.model_dump()
        self.settings = plugins.Plugin(settings)  # parameters may hold a user's objects too
        parts = [
            part for part in (held, self.settings.contents, pretrain and pretrain.contents) if part
        ]
        self.fitted = tuple(name for part in parts for name in part.fitted)
        self.people = {person for part in parts for person in part.people}
        self.labelled_rows = max(part.labelled_rows for part in parts)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "model"}

    @cached_property
    def model(self) -> Model:
        """In another process, the settings of training are put together again."""
        return Model(self.built_in or self.name, **self.settings.target)

    @property
    def has_users_code(self) -> bool:
        """Whether each fold needs a process of its own."""
        return bool(self.plugin or self.pretrain) or not self.is_self_contained

    @property
    def is_self_contained(self) -> bool:
        """Whether its answers depend on nothing but its inputs and what ``cache_identity`` has."""
        parts = (self.plugin, self.pretrain, self.settings)
        return all(part.contents.self_contained for part in parts if part)

    @property
    def family(self) -> str:
        """Which processes it may train in; ``Workers.map`` gives the reasons."""
        if self.has_users_code:
            return "own code"
        return "networks" if self.is_network else "classical"

    def cache_identity(self) -> Any:
        """Return all that decides the predictions for given inputs."""
        return self.plugin or self.built_in, self.settings, self.pretrain

    @property
    def pretrain_identity(self) -> Any:
        """All that decides what is pretrained on given crops. The rest of a file does not."""
        return self.pretrain.reachable_code() if self.pretrain else self.model.pretrain

    def load_pretrain(self) -> Any:
        """Return the function that pretrains."""
        return (
            self.pretrain.target if self.pretrain else load_class(PRETRAINING[self.model.pretrain])
        )

    def load(self) -> Any:
        """Return the estimator's class, function or object. A user's file may be run for that."""
        if self.plugin:
            return self.plugin.target
        known = BUILT_IN[str(self.built_in)]
        if known.needs:
            require(*known.needs, f"'{self.built_in}'")
        return load_class(known.path)

    def build(
        self, params: dict[str, Any], seed: int, labels: np.ndarray, encoder: Any = None
    ) -> Any:
        """Return an unfitted estimator, with ``params`` over the pipeline's own.

        ``encoder`` is the module that was pretrained for it.
        """
        source, params = self.load(), {**self.model.params, **params}
        if self.is_network:
            from stressbench.models.deep.freezing import starting_from
            from stressbench.models.deep.trainer import NetworkClassifier

            if encoder is not None or self.model.freeze:
                source = starting_from(source, encoder, bool(self.model.freeze))
            return NetworkClassifier(source, params, seed)
        if self.built_in == "xgboost" and params.pop("class_weight", None) == "balanced":
            params.setdefault("scale_pos_weight", float((labels == 0).sum() / labels.sum()))
        if self.built_in == "knn" and isinstance(params["n_neighbors"], int):
            # An inner fold of a small cohort can hold fewer rows than that.
            params["n_neighbors"] = min(params["n_neighbors"], len(labels))
        return make_classifier(source, params, seed)


def _is_module(value: Any) -> bool:
    torch = sys.modules.get("torch")
    kind = value if inspect.isclass(value) else type(value)
    return torch is not None and issubclass(kind, torch.nn.Module)


def _example(target: Any, params: dict[str, Any], features: Any) -> Any:
    """Return the estimator, calling ``target`` first if it is a function that makes one."""
    if (
        inspect.isclass(target)
        or hasattr(target, "fit")
        or _is_module(target)
        or not callable(target)
    ):
        return target
    accepted = inspect.signature(target).parameters
    shape = (3, 60) if features == "rr-series" else (1, 2560)
    with suppress(Exception):  # call a copy, so that the user's own objects stay as they are
        target = cloudpickle.loads(cloudpickle.dumps(target))
    try:
        return target(
            **shape_arguments(target, shape), **{k: params[k] for k in params if k in accepted}
        )
    except (Exception, SystemExit) as error:
        raise StressbenchError(f"Making the model failed: {plugins.describe(error)}") from error


def _held(example: Any, target: Any) -> Contents:
    """Describe what an estimator holds or can reach when its ``fit`` begins."""
    if example is target and hasattr(target, "get_params") and not inspect.isclass(target):
        from sklearn.base import clone

        with suppress(Exception):  # as ``make_classifier`` does, which forgets most training
            return contents(clone(target))
    return contents([example, target])


def _find_files(declared: list[str], file: plugins.SourceFile | None) -> list[str]:
    """Look for each file here, then beside the model's own file. A folder stands for its files."""
    found = []
    for name in declared:
        folders = [Path.cwd(), *([file.path.parent] if file else [])]
        paths = [folder / Path(name).expanduser() for folder in folders]
        path = next((path for path in paths if path.exists()), None)
        if path is None:
            raise StressbenchError(f"The model's 'files' lists {name}, and there is no such file.")
        found += [str(one) for one in (find_files(path, ".*") if path.is_dir() else [path])]
    return found


def resolve(model: Model, tier: Tier = STRICT) -> Pipeline:
    """Load a model's code, fill in its defaults and check its settings."""
    settings = {key: getattr(model, key) for key in model.model_fields_set}
    target, file, attribute = model.estimator, None, None
    if isinstance(target, str):
        parts = plugins.split_file_spec(target)
        name = target
        if parts:
            name = parts[0].stem if parts[1] in ("model", "Model") else parts[1]
        elif ":" in target:
            module, _, name = target.partition(":")
            name = module.rpartition(".")[2] if name in ("model", "Model") else name
        if target not in BUILT_IN:
            plugin = plugins.load_plugin(target, "models", list(BUILT_IN))
            target, file = plugin.target, plugin.file
    else:
        name = getattr(target, "__name__", type(target).__name__).strip("<>")
    if isinstance(target, Model):
        inner = {key: getattr(target, key) for key in target.model_fields_set}
        merged = {k: inner.get(k, {}) | settings.get(k, {}) for k in ("params", "extraction")}
        settings, target, attribute = inner | settings | merged, target.estimator, "estimator"
    settings = {key: value for key, value in settings.items() if value is not None}

    if "files" in settings:
        settings["files"] = _find_files(settings["files"], file)

    params, held = dict(settings.get("params", {})), None
    if isinstance(target, str):
        if target not in BUILT_IN:
            raise unknown("model", target, BUILT_IN)
        known, own = BUILT_IN[target], None
        is_network, space = known.is_network, known.space
        defaults: dict[str, Any] = {"features": known.features, "columns": known.columns}
        defaults |= {"steps": known.steps, "params": known.params, "extraction": known.extraction}
        if tier.uses_test_windows and known.steps:
            defaults["steps"] = (SUBJECT_ZSCORE, *known.steps)
        if is_network:
            require("torch", "deep", f"The network '{target}'")
        if known.pretrain:
            defaults["pretrain"] = known.pretrain
        elif "pretrain" in settings:
            raise StressbenchError(
                f"'{target}' cannot start from a pretrained module. With 'pretrain', give a "
                "function that takes that module and returns the network."
            )
    else:
        own, space = plugins.Plugin(target, file, attribute, settings.get("files")), {}
        with plugins.importing_beside(file):
            is_network, held = _examine(target, name, settings)
        features = settings.get("features", "raw-ecg" if is_network else "hrv55")
        defaults = {"features": features, "params": {}, "extraction": {}}
        defaults["steps"] = () if features in ("raw-ecg", "rr-series", "ecg-and-rr") else SCALED
    if is_network and (preset := params.pop("preset", None)):
        if preset != "paper":
            raise unknown("preset", preset, ["paper"])
        params = PAPER_RECIPE | params
    settings = defaults | settings
    settings["params"] = defaults["params"] | params
    settings["extraction"] = defaults["extraction"] | settings["extraction"]
    settings |= {"estimator": target, "name": settings.get("name", name)}
    if (tune := settings.get("tune")) and tune.space is None:
        if not space:
            raise StressbenchError(f"'{name}' has no default search space. Give tune.space.")
        settings["tune"] = tune.model_copy(update={"space": space})
    for step in settings["steps"]:
        parse_step(step)
    if SUBJECT_ZSCORE in settings["steps"] and not tier.uses_test_windows:
        raise UnsupportedError(
            f"The step '{SUBJECT_ZSCORE}' uses a test subject's other windows.",
            fix="Add `access='transductive'`.",
        )
    pretrain = _pretrain(settings, is_network, file if model.pretrain is None else None)
    return Pipeline(Model(**settings), own, is_network, file, held, pretrain)


def _examine(target: Any, name: str, settings: dict[str, Any]) -> tuple[bool, Contents]:
    """Tell whether a user's estimator is a network, and what it holds. Refuse what is no model."""
    if "pretrain" in settings:  # it cannot be built before then
        require("torch", "deep", "Pretraining")
        is_made = _is_module(target) and not inspect.isclass(target)
        if is_made or not callable(target) or not inspect.signature(target).parameters:
            raise StressbenchError(
                f"With 'pretrain', '{name}' must be a function or class that takes the pretrained "
                "module, as in build(encoder), and returns the network."
            )
        return True, contents(target)
    example = _example(target, settings.get("params", {}), settings.get("features"))
    if not _is_module(example) and not (hasattr(example, "fit") and _scores(example)):
        raise StressbenchError(
            f"'{name}' is not a model. Give a classifier (with fit, and "
            "predict_proba or decision_function), a torch module, or a stressbench.Model."
        )
    return _is_module(example), _held(example, target)


def _pretrain(
    settings: dict[str, Any], is_network: bool, file: plugins.SourceFile | None
) -> plugins.Plugin | None:
    """Check the settings of pretraining, and return the user's code for it, if there is any."""
    given, declared = settings.get("pretrain"), settings.get("files")
    if settings.get("freeze") and not is_network:
        raise StressbenchError("'freeze' is for networks. An Encoder is always frozen.")
    if given is None and settings.get("pretrain_data"):
        raise StressbenchError("'pretrain_data' needs 'pretrain', a function that learns from it.")
    if given is None or (isinstance(given, str) and given in PRETRAINING):
        return None
    if isinstance(given, str):
        found = plugins.load_plugin(given, "pretraining tasks", list(PRETRAINING))
        found.declared = declared
    else:
        found = plugins.Plugin(given, file, "pretrain", declared)
    if not callable(found.target):
        raise StressbenchError("'pretrain' is a function from unlabelled crops to a torch module.")
    return found


def _scores(estimator: Any) -> bool:
    return any(hasattr(estimator, m) for m in ("predict_proba", "decision_function", "predict"))
