"""From what a user names as a model to something that can be trained."""

import json
import re
import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from stressbench.common.arguments import as_list, join_settings, split_settings
from stressbench.common.errors import StressbenchError
from stressbench.common.files import slug
from stressbench.common.hashing import digest
from stressbench.datasets.registry import spec_of
from stressbench.datasets.schema import Dataset
from stressbench.execution.isolation import processes
from stressbench.execution.plugins import OBJECT, Plugin, split_file_spec
from stressbench.featurizers.catalog import TENSORS
from stressbench.featurizers.encoder import Encoder
from stressbench.featurizers.featurizer import Featurizer
from stressbench.featurizers.options import Extraction
from stressbench.models.catalog import BUILT_IN, FLOORS
from stressbench.models.pipeline import Pipeline, resolve
from stressbench.models.spec import LATER_SETTINGS, STATEMENTS, Model
from stressbench.protocols.tiers import STRICT, Tier

_USUAL_MODULES = ("stressbench.bench.folds", "stressbench.models.classical.estimators:warm_up")
_NETWORK_MODULES = ("stressbench.models.deep.trainer", "torch._dynamo")


@dataclass(frozen=True, eq=False)
class Method:
    """What is ranked: the featurizer and pipeline that a ``Model`` names. ``typed`` is its text.

    ``since`` is when its code was first run, in ns.
    """

    given: Model
    pipeline: Pipeline
    featurizer: Featurizer
    typed: str | None
    seeds: int = 1
    since: int = 0

    @property
    def name(self) -> str:
        """The name in tables and folders."""
        return self.pipeline.name

    @property
    def plugins(self) -> list[Plugin]:
        """The user's code in its estimator, its featurizer and its pretraining."""
        parts = (self.pipeline.plugin, self.featurizer.source, self.pipeline.pretrain)
        return [part for part in parts if isinstance(part, Plugin)]

    @property
    def brings_data(self) -> bool:
        """Whether it learns from more than its folds, which its results must then record."""
        return bool(self.featurizer.encoder or self.pipeline.model.pretrain_data)

    @property
    def owners(self) -> set[str]:
        """The hashes under which its unfinished work is cached; see ``CachedWork``."""
        return {digest(self.pipeline), digest(self.featurizer.source)}

    @cached_property
    def code_digest(self) -> str | None:
        """Digests the user's code in the model, its featurizer and its parameters."""
        parts = self.plugins
        if OBJECT in json.dumps(self.parameters["params"]):
            parts.append(self.pipeline.settings)
        sources = [part.code_digest for part in parts]
        return digest(sources) if sources else None

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """Every setting as JSON data, from which ``Model(**parameters)`` makes the model again."""
        settings = dict(self.pipeline.model) | {"estimator": self.given.estimator}
        settings["tune"] = self.pipeline.model.tune and self.pipeline.model.tune.model_dump()
        for key in ("features", "pretrain"):
            if not isinstance(settings[key], str) and getattr(self.given, key) is None:
                settings[key] = None  # the model's own file supplies it
        settings["freeze"] = settings["freeze"] or None
        for key in (key for key in LATER_SETTINGS if settings[key] is None):
            del settings[key]
        for key in ("estimator", "features", "pretrain"):
            if code := split_file_spec(settings.get(key)):
                settings[key] = f"{code[0].absolute()}:{code[1]}"
        return json.loads(json.dumps(settings, default=_describe), parse_constant=str)


def _describe(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Encoder):
        return f"{OBJECT}Encoder({_describe(value.load).removeprefix(OBJECT)})"
    if isinstance(value, Dataset):
        return str(spec_of(value) or OBJECT + value.name)
    return OBJECT + " ".join(str(getattr(value, "__qualname__", value)).split())[:2000]


def parse_model(text: str) -> Model:
    """Read ``MODEL[,setting=value...]``; a list is written ``a+b``."""
    head, settings = split_settings(text)
    fields: dict[str, Any] = {"params": {}, "extraction": {}}
    for key, typed in settings.items():
        try:
            value = json.loads({"none": "null"}.get(typed.lower(), typed.lower()))
        except ValueError:
            value = typed
        if key in ("steps", "columns", "files", "pretrain_data"):
            fields[key] = [part for part in typed.split("+") if part]
        elif key in Model.model_fields and key not in fields:
            fields[key] = typed if key in ("name", "pretrained_on") else value
        elif key in Extraction.model_fields:
            fields["extraction"][key] = typed if value is None else value
        else:
            fields["params"][key] = value
    head = head.lower() if head.lower() in BUILT_IN else head
    settings = {key: typed for key, typed in settings.items() if key not in STATEMENTS}
    if settings and "name" not in fields:
        base = head.rpartition(":")[2]
        shown = [(k, re.split(r"[/\\]", v)[-1]) for k, v in settings.items()]
        fields["name"] = f"{base}({', '.join(f'{k}={v}' for k, v in shown)})"[:200]
    return Model(head, **fields)


def sweep(text: str) -> list[str]:
    """Expand numbers joined by ``+``: ``svm,rate=125+250`` is a model for each rate."""
    head, settings = split_settings(text)
    for key, typed in settings.items():
        if re.fullmatch(r"[\d.]+(\+[\d.]+)+", typed):
            each = [join_settings(head, settings | {key: value}) for value in typed.split("+")]
            return [one for model in each for one in sweep(model)]
    return [text]


def make_method(model: Any, tier: Tier = STRICT, seeds: int = 1) -> Method:
    """Resolve a name, ``file.py:name``, a ``Model``, a classifier or a torch module."""
    typed, since = model if isinstance(model, str) else None, time.time_ns()
    if not isinstance(model, Model):
        model = parse_model(model) if isinstance(model, str) else Model(model)
    if not (isinstance(model.estimator, str) and model.estimator in BUILT_IN):
        processes.preload(_USUAL_MODULES)  # while we load the user's code and the data
    pipeline = resolve(model, tier)
    if pipeline.plugin and pipeline.is_network:
        processes.preload(_NETWORK_MODULES)
    settings = pipeline.model
    own_file = pipeline.file if model.features is None else None
    featurizer = Featurizer.of(settings.features, settings.extraction, own_file, settings.files)
    ours = BUILT_IN.get(settings.estimator) if isinstance(settings.estimator, str) else None
    defaults = ours.extraction if ours else {}
    featurizer.refuse_idle({k: v for k, v in settings.extraction.items() if defaults.get(k) != v})
    if featurizer.kind not in ("features", "none") and (
        settings.steps or settings.columns or settings.select
    ):
        raise StressbenchError(
            f"'{pipeline.name}': steps, columns and select work on feature tables, not on "
            f"{featurizer.kind}. Set steps to none (',steps=')."
        )
    if settings.pretrain is not None and featurizer.kind not in TENSORS:
        raise StressbenchError(
            f"'{pipeline.name}': pretrain gets signals, and not a table of features. Choose the "
            f"features from: {', '.join(TENSORS)}."
        )
    if featurizer.encoder and (stated := featurizer.encoder.stated_data):
        names = list(dict.fromkeys([*(settings.pretrained_on or ()), *stated]))
        names = [name for name in names if name != "nothing"] or names
        pipeline.model = settings.model_copy(update={"pretrained_on": names})
    return Method(model, pipeline, featurizer, typed, seeds, since)


def make_methods(models: Any, tier: Tier = STRICT, seeds: int = 1) -> list[Method]:
    """Resolve models, whose names must differ from each other and from those of other built-ins."""
    given = [one for m in as_list(models) for one in (sweep(m) if isinstance(m, str) else [m])]
    given = [m for i, m in enumerate(given) if not (isinstance(m, str) and m in given[:i])]
    methods = [make_method(model, tier, seeds) for model in given]
    names = [slug(method.name).lower() for method in methods]
    if not methods:
        raise StressbenchError("Name at least one model, such as `model='logistic'`.")
    for method, name in zip(methods, names, strict=True):
        if names.count(name) > 1:
            raise StressbenchError(
                f"Two models are named '{method.name}'. Give one another name: ',name=...' after "
                "its text, or Model(..., name=...) around an object."
            )
        if name in FLOORS and digest(method.pipeline) != digest(make_method(name, tier).pipeline):
            raise StressbenchError(f"The name '{name}' belongs to a floor. Choose another.")
        # A built-in with other settings keeps its name in a run, but cannot be submitted under it.
        if name in BUILT_IN and method.given.name and method.pipeline.model.estimator != name:
            raise StressbenchError(
                f"The name '{name}' belongs to a built-in model. Choose another."
            )
    return methods
