"""Spectra of the interval series, in ms². Definitions: docs/features.md."""

import numpy as np
from scipy import fft

from stressbench.featurizers import batch as b

BANDS = {
    "ulf": (0.0, 0.003),
    "vlf": (0.003, 0.04),
    "lf": (0.04, 0.15),
    "hf": (0.15, 0.4),
    "vhf": (0.4, 0.5),
    "uhf": (0.5, 1.0),
}
_WELCH_RATE, _SEGMENT, _POINTS = 4.0, 512, 1024  # Hz; 128 s; bins 0.004 Hz apart
_FFT_RATE = 8.0


def _by_band(frequencies: np.ndarray, density: np.ndarray) -> b.Columns:
    edges = np.searchsorted(frequencies, list(BANDS.values()))
    return {name: density[:, low:high] for name, (low, high) in zip(BANDS, edges, strict=True)}


def welch(batch: b.Batch) -> b.Columns:
    """Return band powers and the shape of the density in the three highest bands."""
    series = batch.tachogram(_WELCH_RATE)
    size = min(series.shape[1], _SEGMENT)
    count = 1 + int(np.ceil((series.shape[1] - size) / (size / 2)))
    taper = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(size) / size)  # Hann
    density = np.zeros((len(series), _POINTS // 2 + 1))
    for start in np.linspace(0, series.shape[1] - size, count).round().astype(int):
        density += (
            np.abs(fft.rfft(b.centred(series[:, start : start + size]) * taper, _POINTS)) ** 2
        )
    density *= 2 / (count * _WELCH_RATE * (taper**2).sum())
    density[:, 0] /= 2

    bands = _by_band(fft.rfftfreq(_POINTS, 1 / _WELCH_RATE), density)
    power = {name: band.sum(axis=1) * _WELCH_RATE / _POINTS for name, band in bands.items()}
    total = power["ulf"] + power["vlf"] + power["lf"] + power["hf"]
    columns = {f"{name}_power": value for name, value in power.items()}
    columns |= {
        "total_power": total,
        "lf_hf": b.ratio(power["lf"], power["hf"]),
        "lf_norm": b.ratio(power["lf"], total),
        "hf_norm": b.ratio(power["hf"], total),
    }
    for name in ("hf", "vhf", "uhf"):
        band = bands[name]
        columns |= {
            f"{name}_share": b.ratio(power[name], power["hf"] + power["vhf"] + power["uhf"]),
            f"{name}_min": band.min(axis=1),
            f"{name}_max": band.max(axis=1),
            f"{name}_mean": b.mean(band),
            f"{name}_median": b.quantile(band, 0.5),
            f"{name}_sd": b.sd(band, ddof=0),
            f"{name}_entropy": b.entropy(band),
        }
    return columns


def fourier(batch: b.Batch) -> b.Columns:
    """Return the band powers and spectral shape of Benchekroun et al. 2023: one FFT at 8 Hz."""
    series = batch.tachogram(_FFT_RATE)
    length = series.shape[1]
    frequencies = fft.rfftfreq(length, 1 / _FFT_RATE)
    magnitude = np.abs(fft.rfft(b.centred(series)))
    squared = magnitude**2
    bands = _by_band(frequencies, 2 * squared / length**2)
    vlf, lf, hf = (bands[name].sum(axis=1) for name in ("vlf", "lf", "hf"))

    weight = b.ratio(magnitude, magnitude.sum(axis=1, keepdims=True))
    centroid = (weight * frequencies).sum(axis=1)
    away = frequencies - centroid[:, None]
    spread = np.sqrt((weight * away**2).sum(axis=1))
    cumulative = magnitude.cumsum(axis=1)
    low, high = magnitude[:, :-1], magnitude[:, 1:]
    inner = magnitude[:, 1:-1]
    is_peak = (inner > low[:, :-1]) & (inner >= high[:, 1:])
    is_peak &= inner >= 0.3 * magnitude.max(axis=1, keepdims=True)
    norms = np.linalg.norm(low, axis=1) * np.linalg.norm(high, axis=1)
    decrease = ((high - magnitude[:, :1]) / np.arange(1, len(frequencies))).sum(axis=1)
    human = squared[:, (frequencies >= 0.6) & (frequencies < 2.5)].sum(axis=1)

    def reaching(weights: np.ndarray, share: float) -> np.ndarray:
        total = weights.cumsum(axis=1)
        found = frequencies[(total >= share * total[:, -1:]).argmax(axis=1)]
        return np.where(total[:, -1] > 0, found, np.nan)

    return {
        "fft_total": vlf + lf + hf,
        "fft_vlf": vlf,
        "fft_lf": lf,
        "fft_hf": hf,
        "fft_lf_hf": b.ratio(lf, hf),
        "fft_lf_norm": 100 * b.ratio(lf, lf + hf),
        "fft_hf_norm": 100 * b.ratio(hf, lf + hf),
        "spectral_bandwidth": reaching(squared, 0.95) - reaching(squared, 0.05),
        "spectral_entropy": b.entropy(squared) / np.log2(len(frequencies)),
        "spectral_decrease": b.ratio(decrease, high.sum(axis=1)),
        "spectral_distance": cumulative[:, -1] * len(frequencies) / 2 - cumulative.sum(axis=1),
        "spectral_kurtosis": b.ratio((weight * away**4).sum(axis=1), spread**4),
        "spectral_skewness": b.ratio((weight * away**3).sum(axis=1), spread**3),
        "spectral_roll_off": reaching(magnitude, 0.95),
        "spectral_variation": 1 - b.ratio((low * high).sum(axis=1), norms),
        "spectral_centroid": centroid,
        "median_frequency": reaching(magnitude, 0.5),
        "spectral_energy": 2 * squared.sum(axis=1) / length**2,
        "human_range_energy": b.ratio(human, squared.sum(axis=1)),
        "fundamental_frequency": np.where(
            is_peak.any(axis=1), frequencies[1 + is_peak.argmax(axis=1)], np.nan
        ),
        "area_under_curve": np.trapezoid(series, dx=1 / _FFT_RATE, axis=1),
    }
