"""Labels from self-report scores."""

from collections import defaultdict
from dataclasses import replace
from typing import Literal

from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.datasets.schema import UNLABELLED, Dataset, Segment

OPTIONS = ("labels", "threshold")


def relabel(
    dataset: Dataset, labels: Literal["extremes"] | None = None, threshold: float | None = None
) -> Dataset:
    """Label spans by their scores.

    With ``threshold``, a score above it is stress and spans without a score keep their state.
    With ``labels="extremes"``, only each subject's lowest and highest rated spans remain.
    """
    if labels and threshold is not None:
        raise StressbenchError("Give either labels=extremes or a threshold, not both.")
    rated: dict[str, list[float]] = defaultdict(list)
    for recording in dataset:
        rated[recording.subject] += [s.score for s in recording.segments if s.score is not None]
    if not any(rated.values()):
        raise UnsupportedError(f"'{dataset.name}' has no self-report scores to take labels from.")
    flat = [subject for subject, found in rated.items() if labels and len(set(found)) < 2]

    def label(segment: Segment, subject: str) -> Segment | None:
        if threshold is not None:
            if segment.score is None:
                return segment
            stressed = segment.score > threshold
        elif subject in flat or segment.score not in (min(rated[subject]), max(rated[subject])):
            return None
        else:
            stressed = segment.score == max(rated[subject])
        calm = "work" if segment.state in ("stress", UNLABELLED) else segment.state
        return replace(segment, state="stress" if stressed else calm)

    recordings = [
        replace(recording, segments=segments)
        for recording in dataset
        if (
            segments := tuple(
                filter(None, (label(s, recording.subject) for s in recording.segments))
            )
        )
    ]
    dropped = tuple((subject, "no two different scores") for subject in flat)
    return replace(dataset, recordings=tuple(recordings), exclusions=dataset.exclusions + dropped)
