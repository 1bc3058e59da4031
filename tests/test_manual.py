"""The tutorial and the guides: their commands run, and give the output that they show."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from builders import needs_torch

import stressbench

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r'(<!-- not run[^>]*>\n)?```(\w+)(?: title="(.+?)")?\n(.*?)```', re.DOTALL)
NUMBER = re.compile(r"[-+]?\d+\.\d+")


def shows(output, line):
    """Tell whether some output holds a line, with its decimals right to within 0.005."""
    words = [re.sub(r"(\\ )+", r"\\s+", re.escape(part)) for part in NUMBER.split(line)]
    expected = [float(number) for number in NUMBER.findall(line)]
    matches = re.finditer(f"({NUMBER.pattern})".join(words), output)
    return any([*map(float, m.groups())] == pytest.approx(expected, abs=0.005) for m in matches)


@pytest.mark.parametrize(
    "page",
    [
        "tutorial",
        "guides/compare",
        "guides/cohort",
        "guides/generalization",
        "guides/submit",
        "guides/wearable",
        pytest.param("guides/fine-tune", marks=needs_torch),
    ],
)
def test_a_page_works_as_it_is_written(page, cli, data):
    if page == "guides/cohort":
        skipped = shutil.ignore_patterns("manifest.csv")
        shutil.copytree(data / "polar-cohort", "lab", ignore=skipped)
        Path("lab").chmod(0o755)
    output, commands = "", 0
    for skipped, language, file, text in BLOCK.findall((DOCS / f"{page}.md").read_text("utf-8")):
        if file:
            Path(file).write_text(text)
        elif language == "sh" and not skipped:
            for command in text.replace("\\\n", " ").splitlines():
                program, _, arguments = command.partition(" ")
                commands += 1
                if program == "python":
                    subprocess.run([sys.executable, *shlex.split(arguments)], check=True)
                else:
                    output = cli(arguments).stdout
        elif language == "text":
            for line in set(text.splitlines()) - {"..."}:
                assert shows(output, line), f"{line!r} is not in:\n{output}"
    assert commands


def test_a_wrong_figure_would_be_noticed():
    assert shows("a  0.771 b", "a 0.774 b") and not shows("a 0.79 b", "a 0.774 b")


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"(?m)^::: stressbench\.(\w+)$", (DOCS / "api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(stressbench.__all__)
