"""A run described in TOML (docs/running.md)."""

from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from stressbench.common.errors import StressbenchError, located, validating
from stressbench.leaderboards.suites import suite_file
from stressbench.leaderboards.suites.toml_files import code_near, dataset_near, path_near, read_toml
from stressbench.models.spec import Model


class _Config(BaseModel):
    model_config = ConfigDict(extra="forbid")

    dataset: list[str] | None = None
    model: list[str | dict[str, Any]] | None = None
    protocol: str | None = None
    test_dataset: str | None = None
    task: list[str] | None = None
    access: str | None = None
    window: list[float] | None = None
    step: list[float] | None = None
    analyses: list[str] | None = None
    seed: int | None = None
    seeds: int | None = None
    suite: str | None = None
    fresh: bool | None = None
    controls: bool | None = None
    jobs: int | None = None
    scheduler: str | None = None
    device: str | None = None
    out: str | None = None


def read_config(path: Path) -> dict[str, Any]:
    """Return the arguments of ``run`` that a file sets. Its paths are relative to it.

    A suite's file stands for itself.
    """
    if not path.is_file():
        raise StressbenchError(
            f"{path}: no such file. Name a TOML file, or use --dataset and the other flags."
        )
    with located(path):
        data = read_toml(path)
        if "board" in data:
            return {"suite": path}
        for key in {"dataset", "model", "task", "window", "step", "analyses"} & set(data):
            data[key] = data[key] if isinstance(data[key], list) else [data[key]]
        with validating():
            settings = _Config(**data).model_dump(exclude_none=True)

        near, code = partial(path_near, path.parent), partial(code_near, path.parent)
        dataset = partial(dataset_near, path.parent)

        def model(given: str | dict[str, Any]) -> str | Model:
            if isinstance(given, str):
                return code(given)
            fields = {"estimator": given.get("name"), **given}
            return Model(
                **{k: code(v) if k in ("estimator", "features") else v for k, v in fields.items()}
            )

        converters: dict[str, Any] = {
            "dataset": lambda items: [dataset(item) for item in items],
            "model": lambda items: [model(item) for item in items],
            "test_dataset": dataset,
            "out": near,
            "suite": lambda text: near(text) if suite_file.is_path(text) else text,
            "task": lambda items: [item.strip().lower() for item in items],
        }
        for key in {"protocol", "access"} & set(settings):
            settings[key] = settings[key].strip().lower()
        return {key: converters[key](v) if key in converters else v for key, v in settings.items()}
