"""From a name, ``NAME=PATH`` or a manifest's path to a ``Dataset``."""

import inspect
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import platformdirs
from pydantic import TypeAdapter

from stressbench.common.arguments import as_list, is_list, join_settings, split_settings
from stressbench.common.checking import checked
from stressbench.common.errors import StressbenchError, unknown, validating
from stressbench.common.progress import log
from stressbench.common.wording import OPEN
from stressbench.datasets import scores, subsets
from stressbench.datasets.schema import Card, Dataset, Recording
from stressbench.datasets.untidy import Skip
from stressbench.execution import plugins
from stressbench.execution.isolation import listening

if TYPE_CHECKING:
    from stressbench.datasets.inventory import Holding

# name: (module, adapter, card)
BUILT_IN = {
    "eegmat": ("eegmat", "load", "CARD"),
    "gudb": ("gudb", "load_ecg", "CARD"),
    "gudb-beats": ("gudb", "load_beats", "BEATS_CARD"),
    "e4-stress": ("e4_stress", "load", "CARD"),
    "pilots": ("pilots", "load", "CARD"),
    "mouse-tasks": ("mouse_tasks", "load", "CARD"),
    "office-tasks": ("office_tasks", "load", "CARD"),
    "drivedb": ("drivedb", "load", "CARD"),
    "wesad": ("wesad", "load", "CARD"),
    "swell": ("swell", "load", "CARD"),
    "lab-cohort": ("lab_cohort", "load", "CARD"),
    "e4-daily": ("e4_daily", "load", "CARD"),
    "synthetic": ("synthetic", "load_lab", "LAB_CARD"),
    "synthetic-office": ("synthetic", "load_office", "OFFICE_CARD"),
}
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True)
class DatasetSpec:
    """A parsed ``NAME[=PATH][,option=value...]``. ``name`` is '' for a bare manifest."""

    name: str
    path: Path | None = None
    options: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, spec: str | Path) -> "DatasetSpec":
        """Split what the user typed."""
        text, options = split_settings(str(spec), _exists)
        if re.search(rf",\s*({'|'.join(subsets.LISTS)})=", text) and not _exists(text):
            raise StressbenchError(f"{spec}: join several names with +, and not with commas.")
        options = _as_text(options)
        name, _, path = text.partition("=")
        if plugins.split_file_spec(name):
            return cls(name, Path(path).expanduser() if path else None, options)
        if path and re.fullmatch(r"[\w.-]+", name) and not _exists(text):
            return cls(name.lower(), Path(path).expanduser(), options)
        is_path = text.lower().endswith(_TABLES) or "/" in text or "\\" in text
        is_path |= "." in text and _exists(text)
        return (
            cls("", Path(text).expanduser(), options)
            if is_path
            else cls(text.lower(), None, options)
        )

    def absolute(self) -> "DatasetSpec":
        """Return the same, with paths that hold in any folder."""
        code = plugins.split_file_spec(self.name)
        name = f"{code[0].absolute()}:{code[1]}" if code else self.name
        return replace(self, name=name, path=self.path and self.path.absolute())

    def __str__(self) -> str:
        head = "=".join(str(part) for part in (self.name, self.path) if part)
        return join_settings(head, self.options)


# For each recording that ``load_dataset`` made: what was asked, and its dataset's card and size.
_origins: WeakKeyDictionary[Recording, tuple[DatasetSpec, Card, int]] = WeakKeyDictionary()


def _as_text(options: dict[str, Any]) -> dict[str, str]:
    """Write options in one way, since they name a board."""
    found = {}
    for key, value in sorted(options.items()):
        if key in subsets.LISTS:
            parts = value if is_list(value) or isinstance(value, set) else str(value).split("+")
            value = "+".join(sorted({str(part).strip() for part in parts}))
        found[key] = str(value)
    return found


def expand(sources: Any, without: Any = None) -> list:
    """List one or more datasets, with ``open`` spelled out. ``without`` is the one to test on."""
    tested = None
    if isinstance(without, str | Path | Dataset):
        tested = without.name if isinstance(without, Dataset) else DatasetSpec.parse(without).name
    found = []
    for source in as_list(sources):
        spec = DatasetSpec.parse(source) if isinstance(source, str) else None
        if spec and spec.name == "open" and not spec.path:
            others = [name for name in OPEN if tested not in (name, name.removesuffix("-beats"))]
            found += [str(replace(spec, name=name)) for name in others]
        else:
            found.append(source)
    return found


def name_of(spec: DatasetSpec) -> str:
    """Return the name that a dataset has on boards. Only a user's own adapter is run for that."""
    if spec.name.startswith("synthetic") or is_plugin(spec.name):
        return load_dataset(str(spec)).name
    if spec.name:
        if not (spec.path or spec.name in BUILT_IN or find(spec.name)):
            raise unknown("dataset", spec.name, ["open", *BUILT_IN])
        return spec.options.get("name", spec.name)
    from stressbench.datasets.manifest import loading

    assert spec.path
    is_file = spec.path.is_file() or spec.path.suffix.lower() in _TABLES
    return loading.default_name(spec.path if is_file else spec.path / "manifest.csv")


def is_plugin(name: str) -> bool:
    """Tell whether a dataset's name stands for an adapter that is not ours."""
    if name in BUILT_IN:
        return False
    return bool(plugins.split_file_spec(name)) or name in plugins.entry_points("datasets")


def lone_recording(spec: DatasetSpec) -> Path | None:
    """Return the file that was given as a dataset, if it is no manifest and so may be a signal."""
    from stressbench.datasets.manifest import loading

    path = None if spec.name else spec.path
    return path if path and path.is_file() and not loading.may_be_manifest(path) else None


def spec_of(dataset: Dataset) -> DatasetSpec | None:
    """Return what opens a dataset again, if ``load_dataset`` made it and it is still whole."""
    origins = [_origins.get(recording) for recording in dataset]
    if origins and (first := origins[0]) and all(origin is first for origin in origins):
        spec, card, size = first
        return spec if (card, size) == (dataset.card, len(origins)) else None
    return None


def _exists(text: str) -> bool:
    return os.path.isfile(text)  # noqa: PTH113 (unlike Path, it takes any text without raising)


def built_in(name: str) -> tuple[Callable[..., Dataset], Card]:
    """Return the adapter and card of a built-in dataset."""
    if name not in BUILT_IN:
        raise unknown("dataset", name, BUILT_IN)
    module_name, adapter, card = BUILT_IN[name]
    module = import_module(f"stressbench.datasets.adapters.{module_name}")
    return getattr(module, adapter), getattr(module, card)


def search_paths(name: str) -> list[Path]:
    """Return where a bare name is looked for, in order."""
    roots = [os.environ.get("STRESSBENCH_DATA"), platformdirs.user_data_path("stressbench")]
    return [Path(root).expanduser() / name.removesuffix("-beats") for root in roots if root]


def holdings(name: str) -> list["Holding"]:
    """Return each folder or zip that holds some of a bare name's data, the usable ones first."""
    from stressbench.datasets.inventory import holding

    found = [
        holding(name, path)
        for place in search_paths(name)
        for path in sorted(place.parent.glob("*"))
        if path.name.lower() in (place.name, f"{place.name}.zip")
    ]
    return sorted(filter(None, found), key=lambda held: not held.usable)


def find(name: str) -> Path | None:
    """Return the folder or zip that a bare name stands for, if it is there.

    An unfinished download does not count, and a warning says how to finish it.
    """
    found = holdings(name)
    if found and not found[0].usable:
        log.warning("%s", found[0].advice())
        return None
    return found[0].path if found else None


@checked
def load_dataset(spec: str | Path, **options: Any) -> Dataset:
    """Open a dataset. Signals are read later, by each recording's ``load``.

    Parameters
    ----------
    spec : str or Path
        A name such as ``"eegmat"``, ``"NAME=PATH"``, the path of a manifest, or your own adapter
        as ``"file.py:name=PATH"``. A bare name is looked for in ``$STRESSBENCH_DATA``, then in
        your data folder.
    **options
        The dataset's options (docs/datasets.md). They may also follow ``spec`` as ``",key=value"``.
        Any dataset takes ``include``, ``exclude`` and ``stressors``, each a list of names, and
        ``sample``, a number of people.

    Returns
    -------
    Dataset

    Raises
    ------
    StressbenchError
        If the dataset is unknown, missing or damaged, or an option is wrong.

    Examples
    --------
    >>> import stressbench
    >>> len(stressbench.load_dataset("synthetic", subjects=3).subjects)
    3
    """
    parsed = DatasetSpec.parse(spec)
    if parsed.name == "open" and not parsed.path:
        raise StressbenchError(
            f"'open' is six datasets, and one is needed here: {', '.join(OPEN)}."
        )
    given = parsed.options | options
    given |= _as_text({key: value for key, value in given.items() if key in subsets.LISTS})
    options = dict(given)
    rule = _checked(scores.relabel, {k: options.pop(k) for k in scores.OPTIONS if k in options})
    name, path = parsed.name, parsed.path
    if path is not None and not path.exists():
        typed, _, rest = str(path).partition("=")
        if rest and not name:
            raise StressbenchError(
                f"'{Path(typed).name}' cannot name a dataset. Use only letters, digits, _, . and -."
            )
        raise StressbenchError(f"{path}: no such file or folder. Check the path.")
    adapter: Callable[..., Dataset]
    if name in BUILT_IN:
        adapter, card = built_in(name)
        if card.simulated and path:
            raise StressbenchError(f"'{name}' is simulated and has no files. Leave out the path.")
        path = None if card.simulated else path or _locate(name, card.access)
    elif is_plugin(name):
        adapter = plugins.load_plugin(name, "datasets", []).target
        path = path or _locate(name.rpartition(":")[2], "")
    else:
        from stressbench.datasets.manifest import loading

        path = loading.locate(path or find(name) or Path(name))
        if path is None:
            if parsed.path and not name:
                raise StressbenchError(
                    f"{parsed.path}: holds no manifest.csv. For a known dataset, write NAME=PATH."
                )
            raise unknown("dataset", name, [*BUILT_IN, *plugins.entry_points("datasets")])
        if not (path.suffix.lower() in _TABLES or loading.may_be_manifest(path)):
            raise StressbenchError(
                f"{path} is no manifest. If it is one recording of a study, draft a manifest for "
                "them all with 'stressbench manifest'."
            )
        adapter = loading.load
        options |= {"name": name or None, "scored": bool(rule)}
    filters = set(subsets.OPTIONS) - set(inspect.signature(adapter).parameters)
    part = _checked(subsets.select, {k: options.pop(k) for k in filters if k in options})
    arguments = () if path is None else (path.absolute(),)
    options = _checked(adapter, options, skip=len(arguments))
    if part.get("exclude") and "_skip" in inspect.signature(adapter).parameters:
        options["_skip"] = Skip(frozenset(part["exclude"].split("+")))
    dataset = adapter(*arguments, **options)
    if not isinstance(dataset, Dataset):
        raise StressbenchError(f"The adapter '{name}' must return a stressbench.Dataset.")
    dataset = scores.relabel(dataset, **rule) if rule else dataset
    if not dataset.recordings:
        reasons = "".join(f" {what}: {why}." for what, why in dataset.exclusions[:3])
        raise StressbenchError(
            f"{path}: found no recordings of '{dataset.name}' here.{reasons} "
            f"{dataset.card.access}".strip()
        )
    dataset = subsets.select(dataset, **part) if part else dataset
    people = ((recording.dataset, recording.subject) for recording in dataset)
    listening.loaded(people, (file for recording in dataset for file in recording.files))
    if all(isinstance(value, str | int | float) for value in given.values()):
        origin = replace(parsed, options=_as_text(given)).absolute()
        _origins.update(dict.fromkeys(dataset, (origin, dataset.card, len(dataset.recordings))))
    return replace(dataset, exclusions=tuple(dict.fromkeys(dataset.exclusions)))


def _locate(name: str, access: str) -> Path:
    if found := holdings(name):
        held = found[0]
        if not held.usable:
            raise StressbenchError(
                f"{held.advice()}. To use only the files that are there, write {name}={held.path}"
            )
        if held.missing:
            log.warning("%s", held.advice())
        return held.path
    raise StressbenchError(
        f"Dataset '{name}' is not in {' or '.join(map(str, search_paths(name)))}. "
        "Give its folder as "
        f"{name}=PATH, or set STRESSBENCH_DATA to the folder above it. {access}".strip()
    )


def _checked(function: Callable, options: dict[str, Any], skip: int = 1) -> dict[str, Any]:
    """Check option names against a function, and convert text to the types that it declares."""
    known = dict(list(inspect.signature(function, eval_str=True).parameters.items())[skip:])
    known.pop("_skip", None)
    checked = {}
    for key, value in options.items():
        if key not in known:
            raise unknown(
                "dataset option", key, dict.fromkeys([*known, *scores.OPTIONS, *subsets.OPTIONS])
            )
        kind = known[key].annotation
        with validating(f"Dataset option {key}={value}: "):
            plain = kind is inspect.Parameter.empty
            checked[key] = value if plain else TypeAdapter(kind).validate_python(value)
    return checked
