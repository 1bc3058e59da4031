"""The examples, run by the commands in their own docstrings."""

import re
import runpy
import shutil
from pathlib import Path

import pytest
from builders import SMALL, needs_torch

from stressbench import load_result

EXAMPLES = Path(__file__).parents[2] / "examples"
OFFICE = "synthetic-office,scale=0.3,subjects=4"
SIMULATED = (
    f"--protocol cross-dataset --dataset {SMALL} --dataset {OFFICE} --test-dataset {OFFICE},seed=1"
)
REAL = "--protocol cross-dataset --dataset gudb-beats --dataset office-tasks --test-dataset eegmat"


@pytest.fixture
def real(request):
    """The real recordings if they are at hand. Without them, the examples get simulated people."""
    try:
        return request.getfixturevalue("data")
    except pytest.skip.Exception:
        return None


@pytest.mark.parametrize(
    "name",
    [pytest.param("adversarial", marks=needs_torch), "balanced_boosting", "coral", "elsewhere"],
)
def test_an_example_runs_and_finds_stress(cli, tmp_path, name, real):
    source = Path(shutil.copy(EXAMPLES / f"{name}.py", tmp_path)).read_text("utf-8")
    for program, line in re.findall(r"(?m)^(stressbench|python) (.*)", source):
        line = line.replace("--suite transfer", REAL if real else SIMULATED)
        command, _, target = (line if real else line.replace("eegmat", SMALL)).partition(" > ")
        if program == "python":
            runpy.run_path(command)
        elif target:
            (tmp_path / target).write_text(cli(command).stdout)
        else:
            cli(command)
    record = load_result(tmp_path / "results").record
    assert record.metrics["auroc"].value > 0.55
    assert not record.flags
