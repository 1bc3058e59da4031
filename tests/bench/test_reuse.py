"""The cache never answers for code or data that has changed."""

import importlib
import logging
import os
import sys
from dataclasses import replace

import numpy as np
import pytest
from builders import SMALL, cohort
from sklearn.linear_model import LogisticRegression

from stressbench import Model, run
from stressbench.bench import folds
from stressbench.execution.code import contents

PEOPLE = cohort(subjects=4)


def auroc(model, dataset=PEOPLE, **settings):
    return run(dataset, "loso", model, **settings)[0].record.metrics["auroc"].value


@pytest.fixture
def fits(monkeypatch, empty_cache):
    """The name of the model in each fit."""
    names, real = [], folds.fit
    monkeypatch.setattr(
        folds, "fit", lambda pipeline, *more: names.append(pipeline.name) or real(pipeline, *more)
    )
    return names


def test_an_edited_helper_behind_a_function_is_seen(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "own_features.py").write_text(
        "import own_helper\ndef f(w): return {'x': own_helper.level(w.rr)}"
    )
    found = []
    for body in ("rr.mean()", "1.0"):
        (tmp_path / "own_helper.py").write_text(f"def level(rr): return {body}")
        importlib.invalidate_caches()
        importlib.reload(importlib.import_module("own_helper"))
        found.append(
            run(
                PEOPLE,
                "loso",
                Model("logistic", features=importlib.import_module("own_features").f),
            )[0].record
        )
    assert (found[0].metrics["auroc"].value > 0.9, found[1].metrics["auroc"].value) == (True, 0.5)
    assert found[0].code_digest not in (None, found[1].code_digest)


def test_an_edited_file_or_variable_that_the_code_reads_is_seen(tmp_path, monkeypatch):
    weights = tmp_path / "w.npy"

    def features(window):
        return {"x": np.load(weights)[0] * float(os.environ["GAIN"]) * window.rr.mean()}

    found = []
    for weight, gain in ((1, 1), (0, 1), (1, 1), (1, 0)):
        np.save(weights, [weight])
        monkeypatch.setenv("GAIN", str(gain))
        found.append(auroc(Model("logistic", features=features)) > 0.9)
    assert found == [True, False, True, False]


def test_changed_data_behind_an_adapter_without_files_is_seen():
    source = {}
    recordings = [
        replace(r, load=lambda n=n: source["now"].recordings[n].load())
        for n, r in enumerate(PEOPLE)
    ]
    found = []
    for source["now"] in (PEOPLE, cohort(subjects=4, effect=0)):
        found.append(auroc("heart-rate", replace(PEOPLE, recordings=recordings)))
    assert found[0] > 0.9 > 0.6 > found[1]


def test_what_is_known_to_be_unchanged_is_reused_and_said_so_unless_fresh(fits, caplog):
    def count(**settings):
        fits.clear()
        caplog.clear()
        run(PEOPLE, "loso", ["svm", LogisticRegression(C=settings.pop("C", 1))], **settings)
        said = "".join(line for line in caplog.messages if "From the cache" in line)
        return fits.count("svm"), "svm" in said, "LogisticRegression" in said

    caplog.set_level(logging.INFO, "stressbench")
    assert [count(), count(), count(C=2), count(fresh=True)] == [
        (4, False, False),
        (0, True, True),
        (0, True, False),
        (4, False, False),
    ]


def test_fresh_reaches_workers_and_the_command_line(cli, empty_cache):
    line = f"run --dataset {SMALL} --protocol holdout --model logistic --jobs 2"
    cli(line)
    assert "From the cache" in cli(line).stderr
    before = {file: file.stat().st_mtime_ns for file in empty_cache.rglob("*.arrays")}
    assert "From the cache" not in cli(f"{line} --fresh").stderr
    assert all(file.stat().st_mtime_ns != then for file, then in before.items())


def test_a_digest_follows_content_and_not_identity():
    def make(weight):
        table = np.array([weight])
        return lambda window: {"x": table[0]}

    assert contents(make(1)).digest == contents(make(1)).digest != contents(make(2)).digest
    assert (contents(make(1)).self_contained, contents(LogisticRegression()).self_contained) == (
        False,
        True,
    )
