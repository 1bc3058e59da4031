"""Turning results into entries, all of them or none."""

import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stressbench.common.errors import StressbenchError, located, validating
from stressbench.common.files import atomic_folder, slug
from stressbench.common.progress import log
from stressbench.leaderboards import official
from stressbench.leaderboards.results import storage
from stressbench.leaderboards.results.entry import ENTRY_FILE, EntryCard
from stressbench.leaderboards.results.result import Metadata, Result, write_result
from stressbench.leaderboards.submission.verify import check_name, check_result

_FOLDERS = re.compile(r"[^+]*[/\\]")


def without_folders(value: Any) -> Any:
    """Reduce ``/home/me/my.py:net`` to ``my.py:net``, and any declared files to their names."""
    if isinstance(value, dict):
        found = {key: without_folders(v) if isinstance(v, str) else v for key, v in value.items()}
        for key in filter(value.get, ("files", "pretrain_data")):
            found[key] = [_FOLDERS.sub("", path) for path in value[key]]
        return found
    if not isinstance(value, str):
        return value
    value = re.sub(
        r"(?:(?<=,files=)|(?<=,pretrain_data=))[^,]*",
        lambda paths: _FOLDERS.sub("", paths[0]),
        value,
    )
    return re.sub(r"(^|=)[^=]*[/\\]([^/\\]+\.py:)", r"\1\2", value)


def _public(result: Result, name: str | None, training_data: str) -> Result:
    """Take the submitter's own paths out of a result, and put in a statement of pretraining."""
    record = result.record
    for dataset, spec in record.datasets.items():
        if (spec or "").partition("=")[0] != dataset:
            raise StressbenchError(
                f"'{dataset}' was not read by its built-in adapter, as a board requires."
            )
    changes: dict[str, Any] = {
        "model": name or record.model,
        "datasets": {dataset: dataset for dataset in record.datasets},
        "model_argument": without_folders(record.model_argument),
        "parameters": without_folders(record.parameters),
    }
    # Nearly every entry describes its training data, so that cannot excuse a leak that was seen.
    if (
        training_data
        and record.checks
        and not (record.checks.pretrained_on or record.checks.passed_on)
    ):
        checks = record.checks.model_copy(update={"pretrained_on": [training_data]})
        changes |= {"checks": checks, "flags": checks.flags}
    return replace(result, record=Metadata.model_validate(record.model_dump() | changes))


def _tuning_budget(record: Metadata) -> str:
    searches = [fold["tuning"] for fold in record.folds if isinstance(fold.get("tuning"), dict)]
    if not searches:
        return "no search inside the run"
    return (
        f"{searches[0].get('trials')} trials a fold ({searches[0].get('sampler')}), on training "
        "subjects"
    )


def _training_data(record: Metadata) -> str:
    text = record.board.training_data
    stated = record.checks.pretrained_on if record.checks else []
    stated = [*stated, *(without_folders(record.parameters).get("pretrain_data") or [])]
    return f"{text}; pretrained on {', '.join(stated)}" if stated else text


def _check_pretraining(record: Metadata, training_data: str) -> None:
    """A result of format 3 can carry no flag, so it must state what is behind its files."""
    read = [name for name in record.files if not name.endswith(".py")]
    if read and not training_data and "flags" in record.format.absent_fields:
        raise StressbenchError(
            f"it read {', '.join(read[:5])}, so it may have been pretrained. Say with "
            "--training-data what data is behind those files, or that none is."
        )


@dataclass(frozen=True)
class Submission:
    """A result, the fields of its card, and its name on the board if that is another."""

    result: Result
    card: dict[str, Any]
    name: str | None = None


def submit(submissions: Sequence[Submission], root: Path) -> list[Path]:
    """Verify results and write them under ``root``; return the new folders.

    The first entry of an open board also fixes that board's grid.
    """
    written: list[Path] = []
    warnings: dict[str, None] = {}
    new_folders = [
        p for p in (root / "entries", root / "boards", root, *root.parents) if not p.exists()
    ]
    try:
        for submission in submissions:
            result, card, name = submission.result, submission.card, submission.name
            with located(result.path or result.model):
                has_grid = check_result(result, root, public=True)
                official.check_official(result.board)
                stated = (card.get("training_data") or "").strip()
                _check_pretraining(result.record, stated)
                with validating():
                    public = _public(result, name, stated)
                    check_name(public.record)
                    defaults = {
                        "training_data": _training_data(result.record),
                        "tuning_budget": _tuning_budget(result.record),
                    }
                    about = EntryCard.model_validate(
                        defaults | {k: v for k, v in card.items() if v}
                    )
            folder = result.board.folder_in(root / "entries") / slug(public.model).lower()
            if folder.exists():
                raise StressbenchError(
                    f"{folder} already exists, and is kept. Choose another --name."
                )
            if not folder.parent.exists():
                new_folders.insert(0, folder.parent)
            if not has_grid:
                with atomic_folder(root / "boards" / result.board.id) as draft:
                    official.write_grid(public, draft)
                written.append(root / "boards" / result.board.id)
            with atomic_folder(folder) as draft:
                write_result(public, draft)
                storage.write_json(draft / ENTRY_FILE, about)
            written.append(folder)
            warnings |= {
                f"{public.model} is entered with the flag {w}": None for w in public.record.warnings
            }
    except BaseException:
        for folder in written:
            shutil.rmtree(folder, ignore_errors=True)
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()
        raise
    for warning in warnings:
        log.warning("%s", warning)
    return written
