"""What a reader should know before trusting a score."""

from collections.abc import Sequence

import numpy as np

from stressbench.common.wording import count, estimate_text, percent
from stressbench.leaderboards import coverage
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.result import CLASSES, Result
from stressbench.leaderboards.results.storage import FORMAT_VERSION
from stressbench.leaderboards.stats import metrics, resampling
from stressbench.leaderboards.stats.metrics import TITLES
from stressbench.models.catalog import BUILT_IN

EXTERNAL = "These predictions were made elsewhere, so their tier could not be enforced."
BELOW_CHANCE = (
    "Pooled AUROC is well below 0.5. That need not mean an inverted signal: each fold's model "
    "leans away from the subjects that it lacks, which pooling turns into a low score for a model "
    "with no signal. Subject AUROC is free of this."
)
SWAPPED_COLUMNS = (
    "Its AUROC is far under 0.5. Are the probability columns swapped? The second column, or the "
    "only one, must be the probability of stress."
)
_FOLDS_OF_SUBJECTS = ("loso", "pooled-loso", "group-kfold")
_FAR_BELOW_CHANCE, _INVERTED = 0.45, 0.4
_FEW_SUBJECTS = 10
NEAR_MODEL = 0.02  # the AUROC by which a confound may trail a model, and still rival it


def notes(result: Result) -> list[str]:
    """Return what a reader should know of a result before trusting its score."""
    record, auroc = result.record, resampling.estimate(result.jackknife_auroc)
    found = [] if record.enforced else [EXTERNAL]
    scores = [score.value for score in result.jackknife_aurocs.values()]
    is_built_in = str(record.parameters.get("estimator")) in BUILT_IN
    is_own = (record.code_digest and not is_built_in) or not record.enforced
    if is_own and np.nanmax([*scores, 0]) < _INVERTED and auroc["value"] is not None:
        found.append(SWAPPED_COLUMNS)
    elif record.board.protocol in _FOLDS_OF_SUBJECTS and auroc["value"] is not None:
        surely_below = auroc["high"] is not None and auroc["high"] < 0.5 - 1e-9
        if auroc["value"] < _FAR_BELOW_CHANCE or surely_below:
            found.append(BELOW_CHANCE)
    return list(dict.fromkeys([*record.warnings, *found, *record.notes]))


def older_scores(result: Result) -> str:
    """Explain why ``result.json`` states other figures than are shown, if it does."""
    record = result.record
    if record.format_version == FORMAT_VERSION:
        return ""
    differing = []
    for name, shown in metrics.estimates(result.jackknife_scores).items():
        if name in record.metrics:
            stated = estimate_text(record.metrics[name].model_dump())
            if stated != estimate_text(shown):
                differing.append(f"{TITLES.get(name, 'Pooled AUROC')} {stated}")
    if not differing:
        return ""
    more = f" and {count(len(differing) - 1, 'other figure')}" if len(differing) > 1 else ""
    return (
        f"result.json states {differing[0]}{more} by the older definitions of format "
        f"{record.format_version}"
    )


def on_grid(results: Sequence[Result]) -> str:
    """Say how many of a board's windows are on its grid, by class."""
    counts = coverage.window_counts(results)
    if not counts:
        return "On the grid: not recorded in results of this format."
    stress, other = (counts[name] for name in CLASSES)
    text = (
        f"On the grid: {percent(stress.share)} of stress and {percent(other.share)} of no-stress "
        "windows"
    )
    if stress.left_off or other.left_off:
        text += f"; {stress.left_off:,} and {other.left_off:,} were left off for lack of beats"
    if spans := results[0].record.spans_without_window:
        text += f". Not counted: {count(spans, 'labelled span')} too short for a window"
    return f"{text}."


def size_warning(subjects: int) -> str:
    """Return a sentence to append where there are too few subjects to trust an interval."""
    return " With so few subjects the intervals are rough." if subjects < _FEW_SUBJECTS else ""


def left_off(ranking: Ranking) -> str:
    """Name the boards of a suite that leave windows off the grid, if any do."""
    boards = []
    for board in ranking.suite.boards:
        shares = coverage.on_grid([ranking.ranked[0].results[board]]).values()
        if any(share is not None and share < 1 for share in shares):
            stress, other = (percent(None if s is None else 1 - s) for s in shares)
            where = ranking.suite.label(board) if len(board.test) == 1 else "the pooled datasets"
            boards.append(f"{stress} of stress and {other} of other windows in {where}")
    if not boards:
        return ""
    return f"Left off the grid for lack of beats: {'; '.join(boards)}."


def notes_by_model(results: Sequence[Result], said: Sequence[str] = ()) -> list[str]:
    """Give each note once, with its models, and its boards if not all. Skip those ``said``."""
    about: dict[str, list[Result]] = {}
    for result in results:
        for note in notes(result):
            if note not in said:
                about.setdefault(note, []).append(result)
    lines = []
    for note, concerned in about.items():
        who = ", ".join(dict.fromkeys(result.model for result in concerned))
        boards = dict.fromkeys(result.board.short_data for result in concerned)
        if any(result.board.short_data not in boards for result in results):
            who += f"; on {', '.join(boards)}"
        lines.append(f"Note ({who}): {note}")
    return lines


def noise_warning(ranking: Ranking, indices: Sequence[int]) -> list[str]:
    """Warn if noise alone surely predicts the label, and scores about as high as some methods."""
    lowest = min(ranking.scores[index].value for index in indices)
    for method, score in zip(ranking.ranked, ranking.scores, strict=True):
        is_close = method.floor == "artefacts" and score.value >= lowest - NEAR_MODEL
        if is_close and (resampling.estimate(score)["low"] or 0) > 0.5:
            return [
                f"Warning: the noise in the ECG alone (artefacts) scores {score.value:.3f} here. "
                "That is a confound: a model may be detecting movement rather than stress."
            ]
    return []
