"""Kinds of stressor, and leaving one out."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from builders import cohort
from sklearn.metrics import roc_auc_score
from writers import write_rr_cohort

from stressbench import StressbenchError, load_dataset, run, windows
from stressbench.datasets import registry
from stressbench.datasets.kinds import KINDS, kinds_of
from stressbench.leaderboards.submission.verify import check_result


def meeting(name, stressor, subjects=10, first=0, effect=6):
    dataset = cohort(name, subjects, effect, first=first)
    recordings = [
        replace(r, segments=[replace(s, stressor=stressor) for s in r.segments]) for r in dataset
    ]
    return replace(dataset, recordings=recordings)


DATASETS = [
    meeting("a", "maths"),
    meeting("b", "pasat", 12, 20, effect=1),
    meeting("c", "tsst", first=40),
    meeting("few", "stroop", 9, 60),
]
KIND = {"a": "arithmetic", "b": "arithmetic", "c": "speech", "few": "interference"}


@pytest.mark.parametrize("name", registry.BUILT_IN)
def test_every_card_gives_each_stressor_a_kind(name):
    card = registry.built_in(name)[1]
    assert set(card.kinds) == set(card.stressors) and set(card.kinds.values()) <= set(KINDS)


def test_training_has_neither_the_kind_nor_the_people():
    rows = windows(DATASETS, "leave-one-kind-out").assign(kind=lambda t: t["dataset"].map(KIND))
    assert rows["fold"].nunique() == 10
    for _, fold in rows.groupby("fold"):
        train, test = fold.query("role == 'train'"), fold.query("role == 'test'")
        (kind,) = set(test["kind"])
        assert set(train.query("label == 1")["kind"]) == set(KIND.values()) - {kind}
        assert train.merge(test, on=["dataset", "subject"]).empty
    assert set(rows.query("role == 'test'")["dataset"]) == {"a", "b", "c"}  # 'few' has nine people


def test_the_score_is_the_mean_over_kinds_of_the_mean_over_their_cells():
    result = run(DATASETS, "leave-one-kind-out", "heart-rate")[0]
    cells = result.predictions.groupby("dataset")
    auroc = {name: roc_auc_score(rows["label"], rows["probability"]) for name, rows in cells}
    expected = np.mean([np.mean([auroc["a"], auroc["b"]]), auroc["c"]])
    assert result.metrics.loc["auroc", "value"] == pytest.approx(expected)
    assert expected != pytest.approx(np.mean(list(auroc.values())), abs=1e-4)
    check_result(result, simulated_ok=True)


def test_a_kind_is_never_guessed_from_a_part_of_a_name():
    with pytest.raises(StressbenchError, match="none is known for 'stroop aloud' in d"):
        run([*DATASETS, meeting("d", "stroop aloud", first=80)], "leave-one-kind-out", "chance")


@pytest.mark.parametrize(
    ("cells", "kind", "warning"),
    [
        (["", " Speech"], "speech", None),
        (["", "cold"], "cold", "new kind"),
        (["", "speech", "", "workload"], "", "has the kinds speech and workload"),
        (["speech", ""], "", "not used on rows"),
    ],
)
def test_a_manifest_gives_kinds(tmp_path, caplog, cells, kind, warning):
    file = write_rr_cohort(tmp_path, subjects=2)
    lines = zip(file.read_text().splitlines(), ["kind", *cells, "", ""], strict=False)
    file.write_text("\n".join(f"{line},{cell}" for line, cell in lines))
    with caplog.at_level(logging.WARNING):
        assert kinds_of(load_dataset(file)) == {"épreuve": kind}
    assert warning in caplog.text if warning else "kind" not in caplog.text
