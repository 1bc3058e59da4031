"""Events, and the spans that they make."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

OPENING = "start|starts|started|begin|begins|onset|on"
CLOSING = "end|ends|ended|stop|stops|stopped|finish|finished|offset|off"
_ADJACENT = 1.001  # seconds; epochs may be written as 0-9, 10-19
_MOMENT = 0.1  # seconds; a marker may be given the length of one sample


@dataclass(frozen=True)
class Event:
    """A label at ``start`` seconds. Without a ``stop``, it runs until the next event."""

    start: float
    stop: float | None
    label: str

    @property
    def is_moment(self) -> bool:
        """Whether it has no length of its own."""
        return self.stop is None or 0 <= self.stop - self.start < _MOMENT

    @property
    def end(self) -> float:
        """Its stop, or its start if it has none."""
        return self.start if self.stop is None else self.stop


def without_word(label: str, words: str) -> str | None:
    """Return a label such as 'stroop_end' or 'end of stroop' without that word, if it has one."""
    after = r"(?:[\W_]+|(?=start$|end$))"  # 'stroopend' was 'StroopEnd'
    match = re.fullmatch(rf"(?:{words})[\W_]+(?:of )?(.+)|(.+?){after}(?:{words})", label)
    return match and (match[1] or match[2])


def paired(events: Sequence[Event]) -> list[Event]:
    """Make one event 'stroop' of 'stroop start', or of 'stroop', and a later 'stroop end'."""
    ended = {without_word(event.label, CLOSING) for event in events if event.is_moment} - {None}
    found: list[Event] = []
    opened: dict[str | None, int] = {}  # where each event that awaits its end is in `found`
    for event in sorted(events, key=lambda event: event.start):
        closes = without_word(event.label, CLOSING)
        name = without_word(event.label, OPENING) or event.label
        if event.is_moment and closes in opened:
            place = opened.pop(closes)
            found[place] = replace(found[place], stop=event.start)
        elif event.is_moment and name in ended:
            opened[name] = len(found)
            found.append(replace(event, label=name))
        else:
            found.append(event)
    return found


def to_spans(
    events: Sequence[Event], duration: float, has_state: Callable[[str], bool]
) -> list[Event]:
    """Give each event its stop, and join adjacent ones that have one label.

    A moment inside an event that has a length, such as a key press, starts no span, unless it alone
    has a state. An event without a label only ends the one before it.
    """
    timed = [event for event in events if not event.is_moment]

    def is_hidden(moment: Event) -> bool:
        around = [event for event in timed if event.start <= moment.start < event.end]
        return any(has_state(event.label) or not has_state(moment.label) for event in around)

    moments = [event for event in events if event.is_moment]
    leading = [moment for moment in moments if has_state(moment.label) and not is_hidden(moment)]
    # Within a long event without a state, such as a whole session, every moment counts.
    frames = [e for e in timed if any(e.start <= m.start < e.end for m in leading)]
    timed = [event for event in timed if event not in frames]
    ordered = sorted([*timed, *(m for m in moments if not is_hidden(m))], key=lambda e: e.start)
    found: list[Event] = []
    latest: dict[str, int] = {}  # where each label's last span is in `found`
    for place, event in enumerate(ordered):
        stop = event.end
        if event.is_moment:
            later = (other.start for other in ordered[place + 1 :] if other.start > event.start)
            stop = next(later, duration)
            if stop <= event.start:  # such as a marker for the end of the recording
                continue
        before = found[latest[event.label]] if event.label in latest else None
        if before and stop > event.start and event.start - before.end <= _ADJACENT:
            found[latest[event.label]] = replace(before, stop=max(stop, before.end))
        elif event.label:
            latest[event.label] = len(found)
            found.append(replace(event, stop=stop))
    return found
