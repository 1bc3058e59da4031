"""Pickles of earlier releases name our modules by the paths that they had then."""

import io
import pkgutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import beat_times

import stressbench
from stressbench import Beats, Signals, predict
from stressbench.trained.pickles import NEW_PLACES, Unpickler

FORMAT_2 = Path(__file__).parents[1] / "fixtures" / "model-v2"
# Where the releases that wrote formats 1 and 2 defined their public names.
PUBLIC_NAMES = {
    "api.arrays": "get_data splits",
    "api.boards": "run",
    "api.comparing": "compare",
    "api.evaluation": "evaluate",
    "api.external": "score windows",
    "api.models": "fit predict",
    "api.reporting": "report",
    "api.results": "Results",
    "api.suites": "leaderboard run_suite",
    "bench.runner": "Results",
    "common.errors": "StressbenchError",
    "datasets.readers.dispatch": "read_signals",
    "datasets.registry": "load_dataset",
    "datasets.schema": "Beats Card Channel Dataset Recording Segment Signals",
    "leaderboards.ranking": "compare",
    "leaderboards.result": "Result load_result",
    "leaderboards.results.result": "Result load_result",
    "models.spec": "Model",
    "studies.catalog": "study",
}


@pytest.mark.parametrize("place", NEW_PLACES.values())
def test_every_new_place_exists(place):
    assert pkgutil.resolve_name(f"stressbench.{place}")


@pytest.mark.parametrize("module", PUBLIC_NAMES)
def test_public_names_are_found_where_they_were(module):
    for name in PUBLIC_NAMES[module].split():
        found = Unpickler(io.BytesIO()).find_class(f"stressbench.{module}", name)
        assert found is getattr(stressbench, name)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="code is saved for one Python")
def test_model_format_2_with_a_users_code_stays_readable():
    """Its featurizer calls a memoised function, and holds ``Beats`` and ``common.plugins``."""
    content = (FORMAT_2 / "own-code" / "code.pkl").read_bytes()
    for module in (b"models.plain", b"common.code", b"common.plugins"):
        assert b"stressbench." + module in content
    signals = Signals(beats=Beats.from_times(np.r_[beat_times(60, 62), 60 + beat_times(60, 95)]))
    found = predict(FORMAT_2 / "own-code", signals, allow_code=True)
    pd.testing.assert_frame_equal(found, pd.read_csv(FORMAT_2 / "own-code.csv"))
