"""A run described in TOML (docs/running.md)."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from stressbench.common.errors import StressbenchError, invalid_fields, located
from stressbench.datasets.readers.text import check_code_page, read_text
from stressbench.datasets.registry import DatasetSpec
from stressbench.models.spec import Model

_MAX_BYTES = 2**20
_ALIASES = {"datasets": "dataset", "models": "model"}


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
    jobs: int | None = None
    scheduler: str | None = None
    device: str | None = None
    out: str | None = None


def read_config(path: Path) -> dict[str, Any]:
    """Return the arguments of ``run`` that a file sets. Its paths are relative to it."""
    if not path.is_file():
        raise StressbenchError(
            f"{path}: no such file. Name a TOML file, or use --dataset and the other flags."
        )
    with located(path):
        try:
            content = read_text(path, _MAX_BYTES)
            check_code_page(path, re.sub(r"#.*", "", content))
            data = tomllib.loads(content)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise StressbenchError(
                f"not valid TOML: {error}. Text needs straight quotes, and a Windows path single "
                "ones."
            ) from None
        data = {
            _ALIASES.get(key.lower(), key.lower().replace("-", "_")): v for key, v in data.items()
        }
        for key in {"dataset", "model", "task", "window", "step", "analyses"} & set(data):
            data[key] = data[key] if isinstance(data[key], list) else [data[key]]
        try:
            settings = _Config(**data).model_dump(exclude_none=True)
        except ValidationError as error:
            raise StressbenchError(f"{invalid_fields(error)}.") from None

        def near(typed: object) -> Path:
            return path.parent / Path(str(typed).replace("\\", "/")).expanduser()

        def code(text: Any) -> Any:
            pattern = r"(^|(?<=features=))([^,=]+\.py)(?=:)"
            return (
                re.sub(pattern, lambda m: str(near(m[2])), text) if isinstance(text, str) else text
            )

        def dataset(text: str) -> str:
            spec = DatasetSpec.parse(text)
            return str(
                replace(spec, name=code(spec.name), path=spec.path and near(spec.path).absolute())
            )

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
            "task": lambda items: [item.strip().lower() for item in items],
        }
        for key in {"protocol", "access"} & set(settings):
            settings[key] = settings[key].strip().lower()
        return {key: converters[key](v) if key in converters else v for key, v in settings.items()}
