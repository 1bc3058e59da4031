"""What each format of results states, so that all of them still open, verify and rerun.

``Format`` is the current one. Each older format overrides what differs from the one after it.

To add format 5:

1. Add ``Format4(Format)`` with the new fields as its ``absent_fields``, and derive ``Format3``
   from it. If a rule changes, change it in ``Format`` and keep the old one in ``Format4``.
2. Add it to ``FORMATS``, raise ``storage.FORMAT_VERSION``, and allow 5 as the ``format_version``
   of ``Metadata`` and of the grid in ``official.py``.
3. Give the new fields of ``Metadata`` empty defaults, and store a fixture of the new format.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit

from stressbench.common.auroc import ranking_scores
from stressbench.leaderboards.stats import metrics, resampling
from stressbench.leaderboards.stats.resampling import Estimate, Resampled, number_subjects

StatedScores = tuple[dict[str, Estimate], list[float]]  # the metrics, and each seed's AUROC
_RESAMPLES = 2000


class Format:
    """The current format."""

    absent_fields: frozenset[str] = frozenset()
    # The field of a current result that holds this format's data fingerprint.
    data_fingerprint_field = "data_fingerprint"
    digests_objects = True  # of the Python objects among a model's settings
    reserves_names = True  # of the built-in models

    def stated_scores(self, table: pd.DataFrame, by_group: bool) -> StatedScores:
        """Recompute the metrics, and each seed's AUROC, as ``result.json`` must state them."""
        scores = metrics.resampled_scores(table, by_group)
        return metrics.estimates(scores), list(scores["auroc"].by_seed)

    def model_settings(
        self, parameters: dict[str, Any], input_kind: str, access: str
    ) -> dict[str, Any]:
        """Return the arguments of ``Model`` that make the same model today."""
        return {key: value for key, value in parameters.items() if value is not None}


class Format3(Format):
    """It has no controls, and its ``files`` are all that a method read, and not only its own.

    Its stated intervals come from a jackknife of logits.
    """

    absent_fields = frozenset(
        {
            "checks",
            "flags",
            "cost",
            "encoder_input",
            "spans_without_window",
            "test_data_fingerprint",
        }
    )

    def stated_scores(self, table: pd.DataFrame, by_group: bool) -> StatedScores:
        """Return today's scores with those intervals. Rankings do not use them."""
        scores = metrics.resampled_scores(table, by_group)
        return metrics.estimates(scores, _older_estimate), list(scores["auroc"].by_seed)


class Format2(Format3):
    """It lists neither the files that a method read nor the windows left off the grid.

    Its stated scores differ from format 3's in two ways. An abstention is ranked as an answer of
    0.5. And where groups are held out, only AUROC is their mean: every other metric is pooled.
    """

    absent_fields = Format3.absent_fields | {"files", "window_counts"}

    def stated_scores(self, table: pd.DataFrame, by_group: bool) -> StatedScores:
        """Return the scores by the definitions above. Rankings do not use them."""
        score = partial(_older_scores, by_group=by_group)
        scores = resampling.over_seeds(table, score)
        return metrics.estimates(scores, _older_estimate), list(scores["auroc"].by_seed)


class Format1(Format2):
    """Unlike format 2, it has one seed, another digest of the signals, and bootstrap intervals."""

    absent_fields = Format2.absent_fields | {
        "format_1_data_fingerprint",
        "seeds",
        "auroc_by_seed",
        "processor",
    }
    data_fingerprint_field = "format_1_data_fingerprint"
    digests_objects = False
    reserves_names = False

    def stated_scores(self, table: pd.DataFrame, by_group: bool) -> StatedScores:
        """Return percentiles of 2,000 bootstraps of subjects. Rankings do not use them."""
        found = {}
        subjects, people = number_subjects(table)
        for name, scores in _older_scores(table, subjects, _bootstrap_weights(len(people))).items():
            drawn = scores[1:][~np.isnan(scores[1:])]
            value, low, high = None if np.isnan(scores[0]) else float(scores[0]), None, None
            if value is not None and len(people) > 1 and len(drawn) >= 0.8 * _RESAMPLES:
                low, high = np.quantile(drawn, [0.025, 0.975]).tolist()
            found[name] = {"value": value, "low": low, "high": high}
        return found, []

    def model_settings(
        self, parameters: dict[str, Any], input_kind: str, access: str
    ) -> dict[str, Any]:
        """Spell out the one default that has changed since."""
        settings = super().model_settings(parameters, input_kind, access)
        if (input_kind, access) == ("raw-ecg", "calibrated"):
            settings["extraction"] = {"baseline": "minmax"} | settings["extraction"]
        return settings


FORMATS = {1: Format1(), 2: Format2(), 3: Format3(), 4: Format()}


def _older_estimate(score: Resampled, limits: tuple[float, float], why: str) -> Estimate:
    """Return a score with its 95% interval, as formats 2 and 3 define it."""
    lowest, width = limits[0], limits[1] - limits[0]
    share = (score.value - lowest) / width
    if not 1e-12 < share < 1 - 1e-12:  # undefined, or the same at its limit in every subject
        error = resampling.standard_error(score.without, score.people, [(0.0, 1)])[0]
        return resampling.with_ends(score.value, np.full(2, score.value + error), why)

    def stretch(values: np.ndarray) -> np.ndarray:
        shares = (values - lowest) / width
        if ((shares > 1e-12) & (shares < 1 - 1e-12)).all():
            return logit(shares)
        return shares / (share * (1 - share))  # the logit's tangent, where it would be infinite

    seeds = [resampling.seed_variance(stretch(score.by_seed))]
    error, freedom = resampling.standard_error(stretch(score.without), score.people, seeds)
    ends = expit(logit(share) + stdtrit(freedom, 0.975) * error * np.array([-1, 1]))
    return resampling.with_ends(score.value, lowest + width * ends, why)


def _older_scores(
    table: pd.DataFrame, subjects: np.ndarray, weights: np.ndarray, by_group: bool = False
) -> dict[str, np.ndarray]:
    """Return every metric as formats 1 and 2 define it, under each column of subject weights."""
    probability, labels = table["probability"].to_numpy(), table["label"].to_numpy()
    auroc, auprc = ranking_scores(probability, labels, subjects, weights)
    within = ranking_scores(probability, labels, subjects, np.eye(len(weights)))[0]
    scores = {"auroc": auroc, "subject_auroc": metrics.subject_mean(within, weights)}
    scores |= {"auprc": auprc, **metrics.decision_scores(table, subjects, weights)}
    if by_group:
        groups = [
            ranking_scores(probability[rows], labels[rows], subjects[rows], weights)[0]
            for rows in table.groupby("held_out").indices.values()
        ]
        scores |= {"auroc": metrics.mean_where_defined(groups), metrics.POOLED_AUROC: auroc}
    return scores


def _bootstrap_weights(subjects: int) -> np.ndarray:
    # The legacy generator, because its stream is frozen.
    draws = np.random.RandomState(0).randint(subjects, size=(_RESAMPLES, subjects), dtype=np.int64)
    counts = [np.ones(subjects), *(np.bincount(row, minlength=subjects) for row in draws)]
    return np.array(counts, float).T
