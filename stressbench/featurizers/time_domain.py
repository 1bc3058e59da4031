"""Heart rate, interval statistics and Poincaré measures. Definitions: docs/features.md."""

import numpy as np

from stressbench.featurizers import batch as b

_BIN = 1000 / 128  # ms (Task Force 1996)


def statistics(batch: b.Batch) -> b.Columns:
    """Return the usual time-domain and Poincaré features."""
    nn, steps = batch.values, batch.differences
    rate = 60_000 / nn
    mean_nn, sdnn, rmssd = b.mean(nn), b.sd(nn), np.sqrt(b.mean(steps**2))
    median, sdsd, pairs = b.quantile(nn, 0.5), b.sd(steps), b.count(steps)
    sd1 = sdsd / np.sqrt(2)
    sd2 = b.sd(2 * nn[:, :-1] + steps) / np.sqrt(2)
    angle = np.abs(np.pi / 4 - np.arctan2(nn[:, :-1] + steps, nn[:, :-1])) * (steps != 0)
    sector = angle * (nn[:, :-1] ** 2 + nn[:, 1:] ** 2)
    columns = {
        "hr_mean": b.mean(rate),
        "hr_sd": b.sd(rate),
        "hr_min": b.lowest(rate),
        "hr_max": b.highest(rate),
        "mean_nn": mean_nn,
        "median_nn": median,
        "sdnn": sdnn,
        "rmssd": rmssd,
        "sdsd": sdsd,
        "sdnn_rmssd": b.ratio(sdnn, rmssd),
        "cvnn": sdnn / mean_nn,
        "cvsd": rmssd / mean_nn,
        "iqr_nn": b.quantile(nn, 0.75) - b.quantile(nn, 0.25),
        "mad_nn": 1.4826 * b.quantile(np.abs(nn - median[:, None]), 0.5),
        "sd1": sd1,
        "sd2": sd2,
        "sd1_sd2": b.ratio(sd1, sd2),
        "sd2_sd1": b.ratio(sd2, sd1),
        "ellipse_area": np.pi * sd1 * sd2,
        "area_index": 100 * b.ratio(np.nansum(sector * (steps > 0), 1), np.nansum(sector, 1)),
    }
    for limit in (20, 50):
        larger = np.where(pairs > 0, np.count_nonzero(np.abs(steps) > limit, axis=1), np.nan)
        columns[f"nn{limit}"] = larger
        columns[f"pnn{limit}"] = 100 * larger / (pairs + 1)
    return columns


def triangle(batch: b.Batch) -> b.Columns:
    """Return the triangular index, and the base of the triangle that best fits the histogram."""
    out = np.empty((len(batch.values), 3))
    for row, nn in zip(out, batch.values, strict=True):
        bins = (nn[~np.isnan(nn)] // _BIN).astype(int)
        counts = np.bincount(bins - bins.min())
        top = counts.argmax()
        left, right = (_foot(counts[top::-1]), _foot(counts[top:])) if len(counts) > 1 else (0, 0)
        apex = (bins.min() + top + 0.5) * _BIN
        row[:] = len(bins) / counts[top], apex - left * _BIN, apex + right * _BIN
    return {
        "hti": out[:, 0],
        "tinn_n": out[:, 1],
        "tinn_m": out[:, 2],
        "tinn": out[:, 2] - out[:, 1],
    }


def _foot(slope: np.ndarray) -> int:
    """The bins from the apex, ``slope[0]``, at which the least-squares side reaches zero."""
    counts = np.r_[slope, np.zeros(len(slope))]
    distance = np.arange(len(counts))
    sides = slope[0] * np.maximum(0, 1 - distance / (distance[:, None] + 1))
    return int(((sides - counts) ** 2).sum(axis=1).argmin()) + 1


def distribution(batch: b.Batch) -> b.Columns:
    """Return the further statistics that Benchekroun et al. 2023 take from pyHRV and TSFEL."""
    nn, steps = batch.values, batch.differences
    size, spread, deviation = b.count(nn), b.sd(nn, ddof=0), b.centred(nn)
    beat = b.centred(np.where(np.isnan(nn), np.nan, np.arange(nn.shape[1])))
    filled = np.nan_to_num(deviation)
    spectrum = np.abs(np.fft.rfft(filled, 2 * filled.shape[1])) ** 2
    covariance = np.fft.irfft(spectrum)[:, : filled.shape[1] + 1]
    decayed = (covariance < covariance[:, :1] / np.e).argmax(axis=1)
    repeats = [np.unique(np.rint(row[~np.isnan(row)]), return_counts=True)[1] for row in nn]
    bits = np.array([b.entropy(counts[None])[0] for counts in repeats])
    return {
        "nn_count": size.astype(float),
        "max_nn": b.highest(nn),
        "min_abs_diff": b.lowest(np.abs(steps)),
        "max_abs_diff": b.highest(np.abs(steps)),
        "mean_abs_diff": b.mean(np.abs(steps)),
        "median_abs_diff": b.quantile(np.abs(steps), 0.5),
        "mean_diff": b.mean(steps),
        "median_diff": b.quantile(steps, 0.5),
        "min_nn": b.lowest(nn),
        "abs_energy": np.nansum(nn**2, axis=1),
        "autocorrelation": np.where(spread > 0, decayed, np.nan),
        "std_nn": spread,
        "value_entropy": b.ratio(bits, np.log2(size)),
        "mean_abs_dev": b.mean(np.abs(deviation)),
        "kurtosis": b.ratio(b.mean(deviation**4), spread**4) - 3,
        "skewness": b.ratio(b.mean(deviation**3), spread**3),
        "slope": b.ratio(b.mean(beat * deviation), b.mean(beat**2)),
    }
