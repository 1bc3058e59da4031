"""Installs and scripts as users really have them."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
COMPILE = """
import numba.core.caching as caching, numpy as np
# As on a read-only install without a home: only a folder that is named can be written to.
caching.CacheImpl._locator_classes = caching.CacheImpl._locator_classes[:1]
from stressbench.featurizers.batch import _moments
print(_moments(np.array([[1.0, 3.0]]))[1, 0], sum(_moments.stats.cache_misses.values()))
"""


def python(tmp_path, source, **environment):
    (tmp_path / "script.py").write_text(source)
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=environment, **pipes)


def test_a_read_only_install_compiles_once(tmp_path):
    for compilations in ("1", "0"):
        process = python(tmp_path, COMPILE, STRESSBENCH_CACHE=str(tmp_path / "cache"))
        assert process.communicate(timeout=120)[0].split() == ["2.0", compilations]


def test_it_runs_where_nothing_can_be_kept(tmp_path):
    (tmp_path / "file").touch()
    process = python(tmp_path, COMPILE, STRESSBENCH_CACHE=str(tmp_path / "file" / "cache"))
    assert process.communicate(timeout=120)[0].split() == ["2.0", "1"]


def test_a_local_cluster_needs_no_main_guard(tmp_path):
    pytest.importorskip("distributed")
    source = """
from stressbench.execution.workers import Workers
print("top")
with Workers(1, "local") as workers:
    print(dict(workers.map([lambda: 7], "")), __file__[-9:])
"""
    assert python(tmp_path, source).communicate(timeout=120)[0] == "top\n{0: 7} script.py\n"


def test_the_plain_install_neither_pulls_torch_nor_overwrites_xgboost():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert not [name for name in needed if name.startswith(("torch", "lightning", "xgboost-"))]
