import os
import shlex
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from own_code import HEAD
from stored import EEGMAT
from typer.testing import CliRunner

from stressbench.cli.app import app

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=60,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

REAL_DATA = os.environ.get("STRESSBENCH_DATA") and Path(os.environ["STRESSBENCH_DATA"]).resolve()


@pytest.fixture(scope="session", autouse=True)
def _private_folders(tmp_path_factory):
    """Keep the user's own cache and datasets out of every test."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STRESSBENCH_CACHE", str(home / "cache"))
        patch.setenv("XDG_DATA_HOME", str(home / "data"))
        patch.setenv("HF_HOME", str(home / "hf"))
        patch.setenv("STRESSBENCH_DEVICE", "cpu")  # a GPU would give other figures
        patch.setenv("HF_HUB_OFFLINE", "1")
        patch.delenv("STRESSBENCH_DATA", raising=False)
        patch.delenv("STRESSBENCH_MIRROR", raising=False)
        yield


@pytest.fixture
def data(monkeypatch):
    """The folder of real recordings."""
    if not REAL_DATA:
        pytest.skip("needs real recordings: set STRESSBENCH_DATA")
    monkeypatch.setenv("STRESSBENCH_DATA", str(REAL_DATA))
    return REAL_DATA


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("STRESSBENCH_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in a scratch folder; with ``fails``, expect one error holding that text."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("stressbench.cli.options.DEFAULT_JOBS", 1)

    def call(command, *more, fails=None):
        result = CliRunner().invoke(
            app, [*shlex.split(command), *map(str, more)], catch_exceptions=False
        )
        if fails is None:
            assert result.exit_code == 0, result.output
        else:
            assert result.exit_code == 1, result.output
            assert f"\n{result.stderr}".count("\nError: ") == 1, result.stderr
            assert fails in result.stderr
        return result

    return call


@pytest.fixture
def entry(tmp_path):
    """A copy of a published entry."""
    return Path(shutil.copytree(EEGMAT / "logistic", tmp_path / "entry"))


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a model's file in one folder, and work in another."""
    for name in ("code", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")

    def call(text, name="my"):
        (tmp_path / "code" / f"{name}.py").write_text(f"{HEAD}\n{text}\n")
        return f"{tmp_path / 'code' / name}.py:Mine"

    return call
