"""A seeded model of a person's ECG and breathing. It is a test bed, not evidence about people."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from stressbench.datasets.schema import Channel, Segment, Signals

_CONTROL_RATE = 4.0  # Hz
RESPIRATION_RATE = 25.0  # Hz
# Changes from rest in: heart rate (bpm), log vagal tone, breaths a minute, motion noise.
_STATES = {
    "rest": (0, 0.0, 0, 0.0),
    "recovery": (1, -0.05, 0, 0.0),
    "relax": (-3, 0.5, -7, 0.0),
    "amusement": (2, 0.0, 1, 0.2),
    "work": (2, -0.1, 1, 0.1),
    "light_activity": (9, -0.45, 0.5, 0.3),
    "moderate_activity": (18, -0.6, 4, 1.0),
    "vigorous_activity": (55, -1.6, 12, 2.0),
    "stress": (9, -0.3, 4, 0.1),
}
# How strongly each stressor drives the first three of those.
STRESSORS = {
    "tone avoidance": (1.2, 1.3, 1.4),
    "ssst": (1.4, 0.2, -0.3),
    "pasat": (1.0, 0.9, 1.0),
    "raven": (0.4, 0.5, 0.7),
    "speech": (1.5, 0.7, 0.3),
    "deadline": (0.7, 1.2, 1.1),
}


@dataclass(frozen=True)
class Device:
    """Rates in Hz; noise and hum in mV. ``waves`` are the heights of P, Q, R, S and T."""

    rate: float
    noise: float
    mains: float
    hum: float
    waves: tuple[float, ...]
    inverted_share: float


def _drift(rng: np.random.Generator, count: int, seconds: float) -> np.ndarray:
    """Noise of unit variance that stays correlated for about ``seconds``."""
    keep = np.exp(-1 / (seconds * _CONTROL_RATE))
    noise = rng.normal(size=count) * np.sqrt(1 - keep**2)
    return signal.lfilter([1], [1, -keep], noise, zi=[keep * rng.normal()])[0]


def _drives(
    rng: np.random.Generator, segments: tuple[Segment, ...], times: np.ndarray, effect: float
) -> np.ndarray:
    """The person's response to each segment, which follows it with a lag of 8 s."""
    target = np.zeros((len(times), 4))
    to_stress, to_motion = rng.normal(1, 0.45, 4), rng.lognormal(0, 0.25)
    for segment in segments:
        change = np.array(_STATES[segment.state], float)
        if segment.stressor:
            change *= to_stress * (*STRESSORS[segment.stressor], 1)
        elif segment.state.endswith("activity"):
            change *= to_motion
        inside = (times >= segment.start) & (times < segment.stop)
        target[inside] = effect * change * rng.normal(1, 0.2)
    keep = np.exp(-1 / (8 * _CONTROL_RATE))
    return signal.lfilter([1 - keep], [1, -keep], target, axis=0).T


def simulate(
    seed: tuple[int, ...], segments: tuple[Segment, ...], device: Device, effect: float = 1.0
) -> tuple[Signals, np.ndarray]:
    """Return one person's signals and true R-peak times (s). ``effect`` 0 leaves no state."""
    rng = np.random.default_rng(seed)
    duration = segments[-1].stop
    times = np.arange(0, duration + 2, 1 / _CONTROL_RATE)
    count = len(times)
    heart, vagal, pace, motion = _drives(rng, segments, times, effect)
    heart += np.clip(rng.normal(70, 8), 54, 92) + 2.5 * _drift(rng, count, 60)
    vagal += rng.normal(0, 0.35) + 0.2 * _drift(rng, count, 40)
    pace = np.clip(pace + rng.normal(14.5, 2) + 1.5 * _drift(rng, count, 15), 5, 45)
    phase = 2 * np.pi * np.cumsum(pace / 60) / _CONTROL_RATE
    mayer = np.sin(2 * np.pi * np.cumsum(0.1 + 0.02 * _drift(rng, count, 10)) / _CONTROL_RATE)
    swing = 0.03 * np.exp(vagal) * (np.sin(phase) + 0.5 * _drift(rng, count, 0.5)) + 0.02 * mayer
    cycles = (
        np.cumsum(np.clip(heart, 45, 195) / 60 * (1 + np.clip(swing, -0.2, 0.2))) / _CONTROL_RATE
    )
    beats = np.interp(np.arange(1, int(cycles[-1])), cycles, times)
    early = rng.random(len(beats)) < 0.001  # premature beats
    beats[1:] -= early[1:] * 0.3 * np.diff(beats)
    beats = beats[beats < duration - 0.1]

    clock = np.arange(round(duration * device.rate)) / device.rate
    flatten = 1 - 0.008 * np.interp(beats, times, heart - heart.mean())
    ecg = _draw_beats(
        rng, beats, 1 + 0.06 * np.sin(np.interp(beats, times, phase)), flatten, len(clock), device
    )
    shake = np.interp(clock, times, np.abs(motion))
    ecg += device.noise * rng.lognormal(0, 0.3) * (1 + shake) * rng.standard_normal(len(clock))
    ecg += np.interp(
        clock, times, 0.08 * np.sin(phase) + 0.1 * (1 + motion) * _drift(rng, count, 5)
    )
    ecg += device.hum * np.sin(2 * np.pi * device.mains * clock)
    ecg *= -1 if rng.random() < device.inverted_share else 1

    clock = np.arange(round(duration * RESPIRATION_RATE)) / RESPIRATION_RATE
    depth = rng.lognormal(0, 0.25) * np.sqrt(14.5 / pace) * (1 + 0.3 * motion)
    angle = np.interp(clock, times, phase)
    breath = np.interp(clock, times, depth) * np.sin(angle + 0.3 * np.sin(angle))
    breath += rng.normal(0, 0.05, len(clock))
    return Signals(Channel(ecg, device.rate), Channel(breath, RESPIRATION_RATE)), beats


def simulate_faults(seconds: float, device: Device) -> tuple[np.ndarray, np.ndarray]:
    """Return an ECG that is hard to read, and the times (s) of the beats that show in it.

    Some beats are early and some are faint, by every degree, and the noise grows with time.
    """
    rng, count = np.random.default_rng(0), int(seconds / 0.82)
    beats = np.cumsum(0.8 + 0.03 * np.sin(1.3 * np.arange(count)) + rng.normal(0, 0.015, count))
    beats -= (rng.random(count) < 0.06) * rng.uniform(0.05, 0.35, count)
    gain = np.where(rng.random(count) < 0.06, rng.uniform(0, 0.8, count), 1)
    length = round(seconds * device.rate)
    noise = signal.lfilter(np.hanning(9) / 2, 1, rng.standard_normal(length))
    ecg = _draw_beats(rng, beats, gain, gain, length, device)
    return ecg + np.linspace(0.01, 0.14, length) * noise, beats[gain > 0.3]


def _draw_beats(
    rng: np.random.Generator,
    beats: np.ndarray,
    gain: np.ndarray,
    t_gain: np.ndarray,
    length: int,
    device: Device,
) -> np.ndarray:
    """Sum five Gaussian waves a beat, with this person's heights and widths."""
    root = np.sqrt(np.gradient(beats))
    heights = np.array(device.waves) * rng.lognormal(0, 0.2, 5) * rng.lognormal(0, 0.2)
    widths = np.array([0.022, 0.008, 0.010, 0.009, 0.045]) * rng.lognormal(0, 0.08)
    delays = (-0.17 * root, -0.028, 0.0, 0.028, 0.28 * root)
    ecg = np.zeros(length)
    for height, width, delay, scale in zip(
        heights, widths, delays, (np.ones(len(beats)), gain, gain, gain, t_gain), strict=True
    ):
        centre = (beats + delay) * device.rate
        reach = int(4 * width * device.rate) + 1
        index = np.rint(centre).astype(int)[:, None] + np.arange(-reach, reach + 1)
        wave = np.exp(-0.5 * ((index - centre[:, None]) / (width * device.rate)) ** 2)
        wave *= height * scale[:, None]
        inside = (index >= 0) & (index < length)
        ecg += np.bincount(index[inside], wave[inside], length)
    return ecg
