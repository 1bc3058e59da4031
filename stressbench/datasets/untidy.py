"""Going on past faulty files and spans, and keeping a list of what was left out."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers.text import identifier
from stressbench.datasets.schema import UNLABELLED, Segment

_ROUNDING = 0.5  # seconds that may be cut from a span without a word


@dataclass(frozen=True)
class Skip:
    """The people whom ``,exclude=`` names. A loader that takes ``_skip`` does not read them."""

    names: frozenset[str] = frozenset()

    def __contains__(self, subject: str) -> bool:
        return identifier(subject) in map(identifier, self.names)

    def check(self, subject: str) -> None:
        """Raise the reason why someone is left out, if they are."""
        if subject in self:
            raise StressbenchError(SKIPPED)


NOBODY, SKIPPED = Skip(), "named in ',exclude='"


@dataclass(frozen=True)
class Stated:
    """A span as a table states it. Unlike a ``Segment``, it may be empty or start before 0."""

    start: float
    stop: float
    condition: str
    state: str
    stressor: str | None = None

    def __str__(self) -> str:
        return f"'{self.condition}' at {self.start:.0f} s"

    def without(self, start: float, stop: float) -> list["Stated"]:
        """Return what remains when some seconds are cut out."""
        if stop <= self.start or self.stop <= start:
            return [self]
        parts = replace(self, stop=start), replace(self, start=stop)
        return [part for part in parts if part.start < part.stop]


def _overlapping(spans: list[Stated]) -> Iterator[tuple[int, int]]:
    """Yield the places of each two spans that overlap. The spans are in the order of time."""
    for first, one in enumerate(spans):
        for second in range(first + 1, len(spans)):
            if spans[second].start >= one.stop:
                break
            yield first, second


class Exclusions:
    """What was left out of a dataset, and why."""

    def __init__(self) -> None:
        self._found: list[tuple[str, str]] = []

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._found)

    def add(self, what: str, why: str) -> None:
        """List something as left out."""
        self._found.append((what, why))

    @contextmanager
    def if_faulty(self, what: str) -> Iterator[None]:
        """Leave something out if the block raises a user's error, and go on after the block."""
        try:
            yield
        except StressbenchError as error:
            self.add(what, str(error).removesuffix("."))

    def fit(self, name: str, spans: Iterable[Stated], duration: float) -> tuple[Segment, ...]:
        """Clip spans to the recording ``name``, which lasts ``duration`` s, and part them."""
        inside = []
        for span in sorted(spans, key=lambda span: (span.start, -span.stop)):
            clipped = replace(span, start=max(span.start, 0.0), stop=min(span.stop, duration))
            cut = (span.stop - span.start) - (clipped.stop - clipped.start)
            if span.stop <= span.start:
                self.add(f"{name}: {span}", "it does not stop after it starts")
            elif clipped.stop <= clipped.start:
                self.add(f"{name}: {span}", f"it lies outside the recording of {duration:.0f} s")
            else:
                inside.append(clipped)
                if cut > _ROUNDING:
                    self.add(f"{name}: {cut:.0f} s of {span}", "it overruns the recording")
        parts = sorted(self._parted(name, inside), key=lambda part: part.start)
        return tuple(Segment(p.start, p.stop, p.condition, p.state, p.stressor) for p in parts)

    def _parted(self, name: str, spans: list[Stated]) -> list[Stated]:
        """Remove overlaps. Time that two states claim belongs to neither.

        A span that holds a whole span of another state is left out, since one of its ends is
        probably wrong. Otherwise a labelled span wins over an unlabelled one, and then the longer.
        """
        pairs = list(_overlapping(spans))
        parts = {place: [span] for place, span in enumerate(spans)}

        def disagree(one: Stated, other: Stated) -> bool:
            return one.state != other.state and UNLABELLED not in (one.state, other.state)

        for outer, inner in (pair for both in pairs for pair in (both, both[::-1])):
            one, other = spans[outer], spans[inner]
            holds = one.start <= other.start and other.stop <= one.stop
            if holds and disagree(one, other) and outer in parts:
                del parts[outer]
                self.add(f"{name}: {one}", f"it holds all of {other}, which has another state")
        for pair in (pair for pair in pairs if pair[0] in parts and pair[1] in parts):
            one, other = (spans[place] for place in pair)
            start, stop = other.start, min(one.stop, other.stop)
            weaker = min(
                pair[::-1],
                key=lambda i: (spans[i].state != UNLABELLED, spans[i].stop - spans[i].start),
            )
            for place in pair if disagree(one, other) else [weaker]:
                parts[place] = [new for part in parts[place] for new in part.without(start, stop)]
                if stop - start > _ROUNDING:
                    rival = spans[sum(pair) - place]
                    self.add(
                        f"{name}: {stop - start:.0f} s of {spans[place]}", f"it overlaps {rival}"
                    )
        return [part for own in parts.values() for part in own]
