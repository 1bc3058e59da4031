"""What the TOML files of a run and of a suite share."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers.text import check_code_page, read_text
from stressbench.datasets.registry import DatasetSpec

_MAX_BYTES = 2**20
_PLURALS = {"datasets": "dataset", "models": "model", "boards": "board", "baseline": "baselines"}


def read_toml(path: Path) -> dict[str, Any]:
    """Read a file, with its keys in their plain spelling."""
    try:
        content = read_text(path, _MAX_BYTES)
        check_code_page(path, re.sub(r"#.*", "", content))
        return plain_keys(tomllib.loads(content))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise StressbenchError(
            f"not valid TOML: {error}. Text needs straight quotes, and a Windows path single ones."
        ) from None


def plain_keys(table: dict[str, Any]) -> dict[str, Any]:
    """Accept ``Test-Dataset`` for ``test_dataset``, and ``datasets`` for ``dataset``."""
    found = {}
    for typed, value in table.items():
        key = _PLURALS.get(typed.lower(), typed.lower().replace("-", "_"))
        if key in found:
            raise StressbenchError(f"'{key}' is given twice, in two spellings. Keep one.")
        found[key] = value
    return found


def path_near(folder: Path, typed: object) -> Path:
    """Take a path as relative to ``folder``."""
    return folder / Path(str(typed).replace("\\", "/")).expanduser()


def code_near(folder: Path, text: Any) -> Any:
    """Do the same for each ``file.py:name`` in the text of a model."""
    if not isinstance(text, str):
        return text
    pattern = r"(^|(?<=features=))([^,=]+\.py)(?=:)"
    return re.sub(pattern, lambda found: str(path_near(folder, found[2])), text)


def dataset_near(folder: Path, text: str) -> str:
    """Do the same for the paths in the text of a dataset."""
    spec = DatasetSpec.parse(text)
    path = spec.path and path_near(folder, spec.path).absolute()
    return str(replace(spec, name=code_near(folder, spec.name), path=path))
