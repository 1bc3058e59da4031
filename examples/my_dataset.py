"""An adapter for a folder of files named SUBJECT_rest.edf and SUBJECT_maths.edf.

stressbench inspect my_dataset.py:load=FOLDER
"""

from functools import partial
from pathlib import Path

from stressbench import Card, Dataset, Recording, Segment, read_signals

CARD = Card("Rest and mental arithmetic", licence="ours", stressors=("maths",))
STATES = {"rest": "rest", "maths": "stress"}


def load(path: Path) -> Dataset:
    """Label each file as a whole, by its name."""
    recordings = []
    for file in sorted(path.glob("[!.]*_*.edf")):
        subject, condition = file.stem.split("_")
        read = partial(read_signals, file)
        segment = Segment(0, read().duration, condition, STATES[condition])
        recordings.append(Recording("my-study", subject, file.name, (segment,), read, (file,)))
    return Dataset("my-study", CARD, tuple(recordings))
