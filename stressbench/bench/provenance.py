"""What a user's method brings from outside the run, and the test data that it may not touch."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from stressbench.bench.data.board_data import BoardData
from stressbench.bench.methods import Method
from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import digest
from stressbench.common.wording import OPEN
from stressbench.execution.fitted import datasets_given
from stressbench.execution.isolation import weights
from stressbench.execution.isolation.listening import Reads

_MOST_FILES = 100


def _cohort(name: str) -> str:
    """Write a dataset's name so that all spellings of it, and its beats alone, are the same."""
    return re.sub(r"[\W_]+", "", name.casefold()).removesuffix("beats").replace("swellkw", "swell")


def refuse_stated(pretrained_on: Iterable[str], tested: Iterable[str]) -> None:
    """Refuse a method that says that it was pretrained on a dataset that it is tested on."""
    named = {_cohort(name) for name in pretrained_on}
    named |= set(map(_cohort, OPEN)) if "open" in named else set()
    for name in tested:
        if _cohort(name) in named:
            raise StressbenchError(
                f"It was pretrained on '{name}', and cannot be tested on those people.",
                fix="Test it on other data.",
            )


def refuse_loaded(reads: Iterable[Reads], data: BoardData) -> None:
    """Refuse code that has loaded people whom a board tests, by their names or their files."""
    people, files = set[tuple[str, str]](), set[str]()
    for one in reads:
        people |= {(_cohort(dataset), subject) for dataset, subject in one["people"]}
        files |= one["files"].keys()
    for recording in data.rows if people or files else ():
        is_loaded = (_cohort(recording.dataset), recording.subject) in people
        is_read = not files.isdisjoint(map(os.path.realpath, recording.files))
        if recording.dataset in data.board.test and (is_loaded or is_read):
            raise StressbenchError(
                f"Its own code loads '{recording.dataset}', which it is tested on.",
                fix="Learn only from the X and y that fit is given, or from other datasets. Put "
                "any exploring under if __name__ == '__main__'.",
            )


def refuse_held(method: Method, data: BoardData) -> None:
    """Refuse a method whose code can reach the labels of people whom a board tests."""
    held = {*method.pipeline.people, *(p for one in method.plugins for p in one.contents.people)}
    for recording in data.rows if held else ():
        if recording.dataset in data.board.test and (recording.dataset, recording.subject) in held:
            raise StressbenchError(
                f"Its code uses the labels that get_data gave for '{recording.dataset}', which it "
                "is tested on.",
                fix="Learn only from the X and y that fit is given, or from other datasets.",
            )


def passed_on(
    fits: Sequence[Reads], controls: Sequence[Reads], since: int, repeats: bool
) -> list[str]:
    """Name the weights that one fold wrote, and that most others and both controls then used.

    A cache of one fold's own work is used by that fold alone, and so does not count. Nor does a
    file that changes from fit to fit, such as a log, if the model ``repeats`` all the same.
    """
    names = set()
    for path, users in Counter(path for one in fits for path in one["found"]).items():
        is_shared = all(path in one["found"] for one in controls) and users >= max(2, len(fits) / 2)
        if not (controls and is_shared):
            continue
        is_new = all(one["found"][path] > since for one in controls)
        if content := controls[-1]["files"].get(path):  # the last fit left it as it was
            is_passed_on = _was_written_by_a_fold(content, is_new)
        else:
            is_passed_on = is_new and not repeats
        if is_passed_on:
            names.add(Path(path).name)
    return sorted(names)[:20]


def _was_written_by_a_fold(content: str, is_new: bool) -> bool:
    """Remember the digests of such weights, since a second run finds them already there."""
    mark = cache.path_of("written", content, "")
    if is_new:
        mark.parent.mkdir(parents=True, exist_ok=True)
        mark.touch()
    return mark.exists()


def load_reads(method: Method) -> list[Reads]:
    """Return what its files read when they were first run."""
    files = [method.pipeline.file, *(plugin.file for plugin in method.plugins)]
    return [file.reads for file in files if file and file.reads]


def describe(
    method: Method, tested: set[str], *stages: Sequence[Reads]
) -> tuple[dict[str, str], dict[str, Any]]:
    """Return a method's files by name, and the fields of ``Checks`` that need no controls.

    Each of ``stages`` has what every fit, or every call of a featurizer, read. A method's own files
    are those that all of a stage read; others, such as a cache's, depend on the data.
    """
    files, learnt = {}, set[str]()
    for reads in filter(None, stages):
        for path in set.intersection(*(set(one["of_method"]) for one in reads)):
            files[path] = reads[0]["files"][path]
            learnt |= {path} & set(reads[0]["weights"])
    source, model = method.featurizer.source, method.pipeline.model
    fitted = [*method.pipeline.fitted, *getattr(getattr(source, "contents", None), "fitted", ())]
    brought = [
        *_by_name({path: files[path] for path in learnt}),
        *(f"a fitted {n}" for n in fitted),
    ]
    if (rows := method.pipeline.labelled_rows) and tested & datasets_given():
        brought.append(f"{rows:,} labelled rows")  # perhaps a part of what get_data gave
    return _by_name(files), {
        "brought": list(dict.fromkeys(brought))[:20],
        "read_own_output": any(one["newest"] > method.since for reads in stages for one in reads),
        "pretrained_on": model.pretrained_on or [],
        "repeatable": model.repeatable is not False,
    }


def _by_name(files: dict[str, str]) -> dict[str, str]:
    """Keep the digest of each file under its name alone, since its folder is the user's affair."""
    found = sorted(
        {(weights.hub_name(path) or Path(path).name, sha) for path, sha in files.items()}
    )
    if len(found) > _MOST_FILES:
        return {f"{len(found)} files": digest(sorted(sha for _, sha in found))}
    names = [name for name, _ in found]
    return {name if names.count(name) == 1 else f"{sha[:6]} {name}": sha for name, sha in found}
