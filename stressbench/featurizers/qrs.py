"""The default QRS detector.

Peaks of the slope energy are candidates. Each earns a reward from its height against the
local QRS level and from its likeness to neighbouring beats. Dynamic programming then picks
the sequence with the most reward less a penalty for leaving the local rhythm. Nothing depends
on the signal's sign, unit or offset. A rhythm that skips every other beat is steady too, so
the intervals are then searched for a second beat.
"""

import numpy as np
from scipy import ndimage, signal

from stressbench.featurizers.cleaning import butterworth, zero_phase
from stressbench.featurizers.compiling import compiled

REFRACTORY = 0.2  # seconds
_BAND = (6.0, 28.0)  # Hz
_EVEN_ODDS = 0.3  # the share of the local QRS level at which a candidate earns nothing
_EARLY_COST, _LATE_COST, _LIKENESS_REWARD = 1.8, 1.6, 1.0
_AFTER_T_WAVE = 0.42  # seconds after a beat from which a steep wave is no longer its T wave


def slope_energy(ecg: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the QRS band of an ECG, and the RMS of its slope over 0.1 s."""
    band = zero_phase(butterworth(2, *_BAND, rate), ecg, rate)
    energy = ndimage.uniform_filter1d(np.gradient(band) ** 2, round(0.05 * rate) * 2 + 1)
    return band, np.sqrt(np.maximum(energy, 0.0, out=energy), out=energy)


def snippets(samples: np.ndarray, centres: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Cut one row around each centre, repeating the edge samples where it overhangs."""
    return samples.take(centres[:, None] + offsets, mode="clip")


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Centre rows and scale them to length 1, so that their dot products are correlations."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def detect(
    band: np.ndarray, energy: np.ndarray, rate: float, dead: np.ndarray
) -> tuple[np.ndarray, int]:
    """Return a sample index inside each QRS complex, and a count of waves that may be beats too."""
    peaks = signal.find_peaks(energy, distance=max(1, round(0.12 * rate)))[0]
    peaks = peaks[~dead[peaks]]
    if len(peaks) < 3:
        return peaks[:0], 0
    height = energy[peaks] / _local_level(energy, rate, dead, peaks)
    peaks, height = peaks[height > 0.08], height[height > 0.08]
    times = peaks / rate
    reward = np.log(np.minimum(height, 1.3) / _EVEN_ODDS)

    # First pass: clear beats only, with no idea of the rhythm yet.
    chosen = _best_path(times, reward - 0.25, np.full(len(peaks), 0.5), _EARLY_COST, 0.0)
    for _ in range(2):
        if len(chosen) < 4:
            return peaks[chosen], 0
        intervals = ndimage.median_filter(np.diff(times[chosen]), 15, mode="mirror")
        rhythm = np.interp(times, times[chosen][1:], np.clip(intervals, 0.25, 2.0))
        likeness = _likeness(band, rate, peaks, chosen)
        total = reward + _LIKENESS_REWARD * (likeness - 0.7)
        chosen = _best_path(times, total, rhythm, _EARLY_COST, _LATE_COST)
    skipped, doubtful = _between_beats(times, height, likeness, chosen)
    return peaks[np.union1d(chosen, skipped)], len(doubtful)


def _between_beats(
    times: np.ndarray, height: np.ndarray, likeness: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidates that are skipped beats, and those that may be beats or tall T waves.

    A skipped beat has the shape of the others, as in a very fast heart or where heights alternate.
    Or it is steep and comes too late for a T wave, as in bigeminy. Noise can do either once, so
    most of the nearby intervals must hold one.
    """
    beats = np.pad(times[chosen], 1, "reflect", reflect_type="odd")  # one more at each end
    interval = np.clip(np.searchsorted(beats, times) - 1, 0, len(beats) - 2)
    since, until = times - beats[interval], beats[interval + 1] - times
    clear = np.minimum(since, until) >= REFRACTORY
    midway = np.abs(since - until) < 0.3 * (since + until)
    placed = clear & midway & (height >= 0.15)
    alike, nearly_alike = placed & (likeness >= 0.93), placed & (likeness >= 0.85)
    early = clear & (until > 0.8 * since)  # a pause follows an ectopic beat
    steep, late = height >= 0.35, since >= _AFTER_T_WAVE

    def recurring(found: np.ndarray, of_nine: int = 7) -> np.ndarray:
        once = np.bincount(interval[found], minlength=len(beats) - 1) == 1
        nearby = ndimage.convolve1d(once.astype(int), np.ones(9, int), mode="mirror")
        return found & (once & (nearby >= of_nine))[interval]

    skipped = recurring(alike | (early & steep & late))
    fast = alike & (height > 0.7) & (since + until < 0.65)  # here the path skips only now and then
    skipped |= recurring(fast, 4) | (fast & (likeness >= 0.98))
    large = (steep & (since > 0.28)) | (late & (height >= 0.2))
    doubtful = recurring((early & large & (until > 0.8)) | nearly_alike) & ~skipped
    return np.flatnonzero(skipped), np.flatnonzero(doubtful)


def _local_level(energy: np.ndarray, rate: float, dead: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The running median of the largest energy in each 2 s, which nearly always holds a beat."""
    starts = np.arange(0, len(energy), round(2 * rate))
    tops = np.maximum.reduceat(energy, starts)
    alive = ~np.logical_and.reduceat(dead, starts)
    level = ndimage.median_filter(tops[alive], 5, mode="mirror")
    # During a pause the level must not sink to that of the P waves.
    level = np.maximum(level, 0.3 * ndimage.median_filter(tops[alive], 31, mode="mirror"))
    return np.maximum(np.interp(at, starts[alive] + rate, level), 1e-300)


def _likeness(band: np.ndarray, rate: float, peaks: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Each candidate's best correlation with the median of the 64 beats around it."""
    step = max(1, round(rate / 125))
    half, slack = round(0.08 * rate / step), round(0.03 * rate / step) + 1
    wide = snippets(band, peaks, step * np.arange(-half - slack, half + slack + 1))
    block = np.minimum(np.searchsorted(chosen, np.arange(len(peaks))), len(chosen) - 1) // 64
    size = min(64, len(chosen))
    firsts = np.minimum(np.arange(0, len(chosen), 64), len(chosen) - size)
    ordered = np.sort(wide[chosen[firsts[:, None] + np.arange(size)]], axis=1)
    templates = (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2
    return _best_correlation(wide, unit_rows(templates[:, slack:-slack]), block)


@compiled
def _best_correlation(wide: np.ndarray, templates: np.ndarray, block: np.ndarray) -> np.ndarray:
    width = templates.shape[1]
    best = np.zeros(len(wide))
    for row in range(len(wide)):
        for shift in range(wide.shape[1] - width + 1):
            dot = power = 0.0
            for k in range(width):
                dot += wide[row, shift + k] * templates[block[row], k]
                power += wide[row, shift + k] ** 2
            if power > 0:
                best[row] = max(best[row], dot / np.sqrt(power))
    return best


def _best_path(
    times: np.ndarray, reward: np.ndarray, rhythm: np.ndarray, early: float, late: float
) -> np.ndarray:
    return np.flatnonzero(_search(times, reward, rhythm, early, late))


@compiled
def _search(
    times: np.ndarray, reward: np.ndarray, rhythm: np.ndarray, early: float, late: float
) -> np.ndarray:
    """Choose the candidates whose rewards, less the costs of their intervals, sum highest."""
    count = len(times)
    score, previous, taken = np.zeros(count), np.zeros(count), np.zeros(count)
    pause_cost = late * 0.5  # no interval costs more, so a real pause is not filled
    settled, settled_score, settled_at = 0, 0.0, -1
    for i in range(count):
        while times[i] - times[settled] > 4.5:
            if score[settled] > settled_score:
                settled_score, settled_at = score[settled], settled
            settled += 1
        best, source = settled_score - pause_cost, settled_at
        if settled_at < 0 and times[i] < 1.5 * rhythm[i]:
            best = 0.0
        for j in range(i - 1, settled - 1, -1):  # latest first: the rest can seldom do better
            interval = times[i] - times[j]
            if interval < REFRACTORY or score[j] <= best:
                continue
            stray = np.log(interval / rhythm[i])
            cost = early * stray**2 if stray < 0 else min(late * stray**2, pause_cost)
            if score[j] - cost > best:
                best, source = score[j] - cost, j
        score[i], previous[i] = best + reward[i], source
    last, top = -1, 0.0
    for i in range(count):
        if score[i] > top:
            last, top = i, score[i]
    while last >= 0:
        taken[last] = True
        last = int(previous[last])
    return taken


def polarity(ecg: np.ndarray, rate: float, peaks: np.ndarray) -> int:
    """Return -1 if the QRS complexes point mainly down, else 1."""
    if len(peaks):
        reach = round(0.07 * rate)
        rows = snippets(ecg, peaks[:: 1 + len(peaks) // 2000], np.arange(-reach, reach + 1))
        level = (rows[:, 0] + rows[:, -1]) / 2
        lean = np.median((rows.max(axis=1) - level) - (level - rows.min(axis=1)))
        if lean != 0:
            return -1 if lean < 0 else 1
    # Any rule that flips with the signal will do for a tie.
    return -1 if len(ecg) and ecg[np.abs(ecg).argmax()] < 0 else 1


def refine(ecg: np.ndarray, band: np.ndarray, rate: float, peaks: np.ndarray) -> np.ndarray:
    """Move each detection to its R peak in an upright ECG; return fractional sample indices."""
    reach = round(0.06 * rate)
    lobes = snippets(band, peaks, np.arange(-reach, reach + 1))
    # A beat that points clearly the other way, as ventricular beats may, is timed on its trough.
    sign = np.where(-lobes.min(axis=1) > 2 * lobes.max(axis=1), -1.0, 1.0)[:, None]
    peaks = peaks + (sign * lobes).argmax(axis=1) - reach
    reach = max(1, round(0.012 * rate))
    peaks = peaks + (sign * snippets(ecg, peaks, np.arange(-reach, reach + 1))).argmax(axis=1)
    peaks = np.clip(peaks - reach, 0, len(ecg) - 1)
    before, top, after = (sign * snippets(ecg, peaks, np.arange(-1, 2))).T
    curve = before - 2 * top + after
    shift = np.divide(before - after, 2 * curve, out=np.zeros(len(peaks)), where=curve < 0)
    return np.clip(peaks + np.clip(shift, -0.5, 0.5), 0, len(ecg) - 1)
