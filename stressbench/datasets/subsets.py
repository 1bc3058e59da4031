"""Parts of a dataset: some of its people, or some of its stressors."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace

from pydantic import PositiveInt

from stressbench.common.errors import StressbenchError, unknown
from stressbench.datasets.readers.text import identifier
from stressbench.datasets.schema import UNLABELLED, Dataset

LISTS = ("include", "exclude", "stressors")
OPTIONS = (*LISTS, "sample")


def _matching(typed: str, known: Sequence[str], what: str) -> set[str]:
    """Return the names that ``a+b`` stands for, in any letter case."""
    if not typed:
        raise StressbenchError(f"The list names no {what}. Name one, or leave the option out.")
    names = {identifier(name): name for name in known}
    found = set()
    for part in typed.split("+"):
        if part not in known and identifier(part) not in names:
            raise unknown(what, part, known if len(known) <= 60 else [*known[:60], "..."])
        found.add(part if part in known else names[identifier(part)])
    return found


def _with_stressors(dataset: Dataset, typed: str) -> Dataset:
    present = sorted({s.stressor for r in dataset for s in r.segments if s.stressor})
    kept = _matching(typed, present, f"stressor of '{dataset.name}'")
    recordings = []
    for recording in dataset:
        if segments := tuple(s for s in recording.segments if s.stressor in (None, *kept)):
            recordings.append(replace(recording, segments=segments))
    card = replace(dataset.card, stressors=tuple(sorted(kept)))
    return replace(dataset, card=card, recordings=tuple(recordings))


def _sample(dataset: Dataset, people: set[str], size: int) -> set[str]:
    """Draw people by their ids alone, so that a larger sample holds a smaller one."""
    if size > len(people):
        raise StressbenchError(
            f"sample={size} is too many: '{dataset.name}' has {len(people)} people."
        )
    classes = {
        (r.subject, s.state == "stress")
        for r in dataset
        for s in r.segments
        if s.state != UNLABELLED
    }

    def place(person: str) -> tuple[bool, str]:
        lacks_a_class = not {(person, True), (person, False)} <= classes  # these are drawn last
        return lacks_a_class, hashlib.sha256(f"sample {person}".encode()).hexdigest()

    return set(sorted(people, key=place)[:size])


def select(
    dataset: Dataset,
    include: str | None = None,
    exclude: str | None = None,
    stressors: str | None = None,
    sample: PositiveInt | None = None,
) -> Dataset:
    """Keep a part of a dataset. The spans of other stressors are dropped, and not relabelled."""
    everyone, what = dataset.subjects, f"subject of '{dataset.name}'"
    people = set(everyone) if include is None else _matching(include, everyone, what)
    if exclude:
        # Someone who is left out already, wholly or not, is no unknown name.
        gone = [re.split(r"[:/]|_c?\d$", name)[0] for name, _ in dataset.exclusions]
        people -= _matching(exclude, [*dict.fromkeys([*everyone, *gone])], what)
    if stressors is not None:
        dataset = _with_stressors(dataset, stressors)
    people &= set(dataset.subjects)
    if not people:
        raise StressbenchError(f"These options leave nobody of '{dataset.name}'.")
    if sample is not None:
        people = _sample(dataset, people, sample)
    recordings = tuple(r for r in dataset if r.subject in people)
    attributes = {who: values for who, values in dataset.attributes.items() if who in people}
    return replace(dataset, recordings=recordings, attributes=attributes)
