"""Signals and cohorts with known answers."""

import importlib.util
import os
import pickle
import subprocess
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

from stressbench import Beats, Card, Channel, Dataset, Recording, Segment, Signals
from stressbench.featurizers.catalog import CHRONOS_WEIGHTS
from stressbench.models.catalog import BUILT_IN

SMALL = "synthetic,subjects=6,rate=125,scale=0.25"
needs_torch = pytest.mark.skipif(
    not importlib.util.find_spec("lightning"), reason="needs the 'deep' extra"
)


def beat_times(seconds=60, bpm=70, seed=0, jitter=0.02):
    rng = np.random.default_rng(seed)
    steps = 60 / bpm * (1 + jitter * rng.standard_normal(int(seconds * 4)))
    times = 0.6 + np.cumsum(steps * (1 + 0.03 * np.sin(np.arange(len(steps)) * 1.3)))
    return times[times < seconds - 0.6]


def ecg(times, rate, seconds=60, t_height=0.3, alternans=0.0, noise=0.01, seed=0):
    """A PQRST wave at each time, in mV."""
    clock = np.arange(round(seconds * rate)) / rate
    signal = np.random.default_rng(seed).normal(0, noise, len(clock))
    root = np.sqrt(np.median(np.diff(times)))
    for number, time in enumerate(times):
        near = slice(max(0, int((time - 0.4) * rate)), int((time + 0.6) * rate))
        t_wave = (0.28 * root, 0.04, t_height + alternans * (number % 2))
        waves = (
            (-0.17 * root, 0.02, 0.12),
            (-0.03, 0.008, -0.1),
            (0, 0.011, 1.0),
            (0.03, 0.008, -0.2),
            t_wave,
        )
        for delay, width, height in waves:
            signal[near] += height * np.exp(-0.5 * ((clock[near] - time - delay) / width) ** 2)
    return signal


def _signals(person, rates, seconds, raw, t_heights):
    parts = [
        k * seconds + beat_times(seconds, bpm, 100 * person + k) for k, bpm in enumerate(rates)
    ]
    if not raw:
        return Signals(beats=Beats.from_times(np.concatenate(parts)))
    pieces = [
        ecg(times - k * seconds, 128, seconds, height, seed=person)
        for k, (times, height) in enumerate(zip(parts, t_heights, strict=True))
    ]
    return Signals(Channel(np.concatenate(pieces), 128))


def cohort(name="made", subjects=8, effect=15, seconds=100, raw=False, first=0, t_effect=0.0):
    """Rest and two stressors, which raise the heart rate by ``effect`` bpm."""
    recordings = []
    for person in range(first, first + subjects):
        base = np.random.default_rng(person).normal(68, 4)
        segments = (
            Segment(0, seconds, "sitting", "rest"),
            Segment(seconds, 2 * seconds, "maths", "stress"),
            Segment(2 * seconds, 3 * seconds, "speech", "stress"),
        )
        heights = (0.3, 0.3 + t_effect, 0.3 + t_effect)
        load = partial(
            _signals, person, (base, base + effect, base + effect), seconds, raw, heights
        )
        recordings.append(
            Recording(name, f"p{person:02}", "r", segments, load, kind="ecg" if raw else "beats")
        )
    return Dataset(name, Card("Simulated for a test", simulated=True), recordings)


def subject_noise(subjects=40, seconds=120):
    """People who differ from each other and never within themselves, labelled by person."""
    recordings = []
    for person in range(subjects):
        bpm = np.random.default_rng(person).uniform(55, 100)
        segment = Segment(0, seconds, *(("task", "stress") if person % 2 else ("rest", "rest")))
        load = partial(_signals, person, (bpm,), seconds, False, ())
        recordings.append(Recording("noise", f"p{person:02}", "r", (segment,), load, kind="beats"))
    return Dataset("noise", Card("Simulated for a test", simulated=True), recordings)


class Spy:
    """A list that a model can append to from the process of any fold."""

    def __init__(self, path=None):
        self.path = path

    def append(self, value):
        with Path(self.path).open("ab") as file:
            pickle.dump(value, file)

    def read(self):
        found = []
        with Path(self.path).open("rb") as file:
            while file.peek():
                found.append(pickle.load(file))
        return found


def skip_without_extra(model):
    """Skip a test of a built-in model whose library or weights are not here."""
    if needs := getattr(BUILT_IN.get(model), "needs", None):
        pytest.importorskip(needs[0], reason=f"needs the '{needs[1]}' extra")
    if model == "chronos":
        from_the_hub(CHRONOS_WEIGHTS)


@cache
def from_the_hub(name):
    """Fetch a model into the tests' own folder, or skip. The tests themselves run offline."""
    pytest.importorskip("chronos", reason="needs the 'pretrained' extra")
    fetch = f"from huggingface_hub import snapshot_download as get; get({name!r})"
    online = os.environ | {"HF_HUB_OFFLINE": "0"}
    try:
        subprocess.run([sys.executable, "-c", fetch], env=online, check=True, timeout=90)
    except subprocess.SubprocessError:
        pytest.skip(f"{name} cannot be had from Hugging Face")
