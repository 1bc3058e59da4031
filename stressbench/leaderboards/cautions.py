"""What a reader should know of a result before trusting its score."""

from stressbench.leaderboards.result import Result

_FOLDS_OF_SUBJECTS = ("loso", "pooled-loso", "group-kfold")
_FAR_BELOW_CHANCE = 0.45
EXTERNAL = "These predictions were made elsewhere, so their tier could not be enforced."
BELOW_CHANCE = (
    "Pooled AUROC is well below 0.5. That need not mean an inverted signal: each fold's model "
    "leans away from the subjects that it lacks, which pooling turns into a low score for a model "
    "with no signal. Subject AUROC is free of this."
)


def cautions(result: Result) -> list[str]:
    """Return a result's notes, with those that follow from its scores."""
    record, found = result.record, []
    if not record.enforced:
        found.append(EXTERNAL)
    auroc = record.metrics["auroc"]
    if record.board.protocol in _FOLDS_OF_SUBJECTS and auroc.value is not None:
        surely_below = auroc.high is not None and auroc.high < 0.5 - 1e-9
        if auroc.value < _FAR_BELOW_CHANCE or surely_below:
            found.append(BELOW_CHANCE)
    return list(dict.fromkeys([*found, *record.notes]))
