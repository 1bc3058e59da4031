"""The commands that the site tells a visitor to type. None holds the author's own folders."""

import re
import shlex
from pathlib import Path
from typing import Any

from stressbench.common.wording import OPEN, printable
from stressbench.leaderboards import published
from stressbench.leaderboards.results.entry import Entry
from stressbench.leaderboards.results.result import Metadata
from stressbench.leaderboards.suites.suite import Suite

_DEFAULTS = {"task": "everyday", "window": 30.0, "step": 10.0}
_ROOT = r"(?:[A-Za-z]:|~|\.\.)?[/\\]"
# A setting such as `wesad=/home/me/my data/WESAD` may have spaces in a path. A sentence may not.
_FOLDERS_IN_SETTING = re.compile(rf"(?<![^=,+]){_ROOT}(?:[^=,+]*[/\\])?")
_FOLDERS_IN_SENTENCE = re.compile(rf"(?<![^\s='\"(]){_ROOT}\S*[/\\]")
_AUTHOR = '--author "Your name"'


def hide_folders(setting: Any) -> Any:
    """Cut every absolute path in a setting, however nested, to its last name."""
    if isinstance(setting, dict):
        return {key: hide_folders(value) for key, value in setting.items()}
    if isinstance(setting, list):
        return [hide_folders(value) for value in setting]
    return _FOLDERS_IN_SETTING.sub("", setting) if isinstance(setting, str) else setting


def hide_folders_in_text(text: str) -> str:
    """Do the same in a sentence."""
    return _FOLDERS_IN_SENTENCE.sub("", text)


def _typed(*words: str) -> str:
    return shlex.join(map(printable, ["stressbench", *words]))


def run(record: Metadata) -> str | None:
    """Return the command that makes a result, if its model can be typed on one."""
    board = record.board
    if record.model_argument is None or None in record.datasets.values():
        return None
    words = ["run"]
    for name in board.train:
        words += ["--dataset", record.datasets.get(name) or name]
    if board.protocol == "cross-dataset":
        words += ["--test-dataset", record.datasets.get(board.test[0]) or board.test[0]]
    words += ["--protocol", board.protocol, "--model", record.model_argument]
    for option, default in _DEFAULTS.items():
        if (value := getattr(board, option)) != default:
            words += [f"--{option}", str(value)]
    words += board.tier.flags
    if record.seed:
        words += ["--seed", str(record.seed)]
    if len(record.seeds) > 1:
        words += ["--seeds", str(len(record.seeds))]
    return _typed(*hide_folders(words))


def _place(entry: Entry) -> str:
    """Return an entry's path from the folder that holds the leaderboard or the results."""
    whole = entry.path.resolve()
    if whole.is_relative_to(published.root().resolve()):
        return f"leaderboards/entries/{entry.result.board.id}/{whole.name}"
    if entry.root:
        return Path("leaderboards", *whole.parts[-3:]).as_posix()
    return f"results/{entry.result.board.id}/{whole.name}"


def rerun(entry: Entry) -> str:
    """Return the command that trains an entry again and checks it."""
    own_code = ["--allow-code"] if entry.result.record.code_digest else []
    return _typed("verify", _place(entry), "--rerun", *own_code)


def add_yours(suite: Suite) -> str:
    """Return the command that ranks a visitor's model on a suite."""
    name = suite.file.name if suite.file else suite.name
    return _typed("run", "--suite", name, *suite.tier.flags, "--model", "my.py:mine")


def closed_datasets(suite: Suite) -> list[str]:
    """Return the datasets of a suite that are not among the six open ones."""
    names = dict.fromkeys(name for board in suite.boards for name in board.datasets)
    return [name for name in names if name not in OPEN]


def fill_suite(suite: Suite) -> list[str]:
    """Return the commands that make a suite's first entries."""
    copies = [f"{name}=/data/{name}" for name in closed_datasets(suite)]
    datasets = " ".join(f"--dataset {copy}" for copy in copies)
    return [
        *(f"stressbench inspect {copy}" for copy in copies),
        f"stressbench run --suite {suite.name} {datasets} --out results",
        f"stressbench submit results --suite {suite.name} --baselines {_AUTHOR}",
    ]


def fill_dataset(name: str) -> list[str]:
    """Return the commands that make the first entries on a dataset that is in no suite."""
    copy = f"{name}=/data/{name}"
    models = "--model chance --model heart-rate --model logistic"
    return [
        f"stressbench inspect {copy}",
        f"stressbench run --dataset {copy} --protocol loso {models} --out results",
        f"stressbench submit results --baselines {_AUTHOR}",
    ]
