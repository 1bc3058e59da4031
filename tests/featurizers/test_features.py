"""Every feature against NeuroKit2, scipy or a worked value."""

import warnings
from pathlib import Path

import neurokit2 as nk
import numpy as np
import pytest
from builders import beat_times, ecg
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from scipy.interpolate import CubicSpline

from stressbench import Beats, Channel, Signals, read_signals
from stressbench.featurizers import intervals
from stressbench.featurizers.alternans import modified_moving_average
from stressbench.featurizers.batch import Batch
from stressbench.featurizers.catalog import FEATURE_SETS, RESPIRATION_COLUMNS
from stressbench.featurizers.cleaning import butterworth, zero_phase
from stressbench.featurizers.extract import Extractor
from stressbench.featurizers.options import Extraction
from stressbench.featurizers.respiration import respiration, turning_points
from stressbench.protocols.grid import tile

EVERY = list(dict.fromkeys(c for s in FEATURE_SETS.values() for c in s))
ON_ECG = {*FEATURE_SETS["ecg-waveform"], *FEATURE_SETS["artefacts"]} - {*FEATURE_SETS["hrv55"]}
HRV = [name for name in EVERY if name not in (*RESPIRATION_COLUMNS, *ON_ECG)]


def beats_of(rr):
    return Beats.from_times(np.r_[0, np.cumsum(rr)] / 1000)


def features(rr, correction="none", window=None):
    beats = rr if isinstance(rr, Beats) else beats_of(rr)
    extractor = Extractor(Signals(beats=beats), Extraction(correction=correction))
    values, _ = extractor.table(np.array([[0, window or beats.times[-1]]]), HRV)
    return dict(zip(HRV, values[0], strict=True))


def varied(count, seed):
    rng = np.random.default_rng(seed)
    return np.rint(800 + 40 * np.sin(np.arange(count) * 1.1) + rng.normal(0, 25, count))


def sinusoid(frequency, seconds, amplitude=50, mean=600):
    times = [0.0]
    while times[-1] < seconds + 1:
        times.append(
            times[-1] + (mean + amplitude * np.sin(2 * np.pi * frequency * times[-1])) / 1000
        )
    return np.diff(times) * 1000


NEUROKIT = dict(
    pair.split(":")
    for pair in """mean_nn:MeanNN sdnn:SDNN rmssd:RMSSD sdsd:SDSD cvnn:CVNN cvsd:CVSD
    median_nn:MedianNN
    mad_nn:MadNN iqr_nn:IQRNN sdnn_rmssd:SDRMSSD pnn50:pNN50 pnn20:pNN20 min_nn:MinNN max_nn:MaxNN
    hti:HTI sd1:SD1 sd2:SD2 sd1_sd2:SD1SD2 ellipse_area:S sd2_sd1:CSI area_index:AI apen:ApEn
    fuzzy_en:FuzzyEn dfa_alpha1:DFA_alpha1 rqa_w:W rqa_wmax:WMax rqa_wen:WEn""".split()  # noqa: SIM905
)


@pytest.mark.parametrize(("count", "seed"), [(36, 0), (45, 1), (110, 2)])
def test_against_neurokit(count, seed):
    rr = varied(count, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        given = {"RRI": rr, "RRI_Time": np.cumsum(rr) / 1000}
        theirs = {
            name.removeprefix("HRV_"): value
            for call in (nk.hrv_time, nk.hrv_nonlinear, nk.hrv_rqa)
            for name, value in call(given).iloc[0].items()
        }
    ours = features(rr)
    assert {k: ours[k] for k in NEUROKIT} == pytest.approx(
        {k: theirs[v] for k, v in NEUROKIT.items()}, rel=1e-6
    )


def test_plain_statistics_against_numpy_and_scipy():
    rr = varied(60, 3)
    rate, steps, centred = 60_000 / rr, np.diff(rr), rr - rr.mean()
    correlation = np.correlate(centred, centred, "full")[59:] / np.dot(centred, centred)
    expected = {
        "hr_mean": rate.mean(),
        "hr_sd": rate.std(ddof=1),
        "hr_min": rate.min(),
        "hr_max": rate.max(),
        "nn20": np.sum(abs(steps) > 20),
        "nn50": np.sum(abs(steps) > 50),
        "nn_count": 60,
        "min_abs_diff": abs(steps).min(),
        "max_abs_diff": abs(steps).max(),
        "mean_abs_diff": abs(steps).mean(),
        "median_abs_diff": np.median(abs(steps)),
        "mean_diff": steps.mean(),
        "median_diff": np.median(steps),
        "abs_energy": np.dot(rr, rr),
        "autocorrelation": np.argmax(correlation < 1 / np.e),
        "std_nn": rr.std(),
        "value_entropy": stats.entropy(np.unique(rr, return_counts=True)[1], base=60),
        "mean_abs_dev": abs(centred).mean(),
        "kurtosis": stats.kurtosis(rr),
        "skewness": stats.skew(rr),
        "slope": np.polyfit(np.arange(60), rr, 1)[0],
    }
    ours = features(rr)
    assert {name: ours[name] for name in expected} == pytest.approx(expected)


def test_fragmentation_as_costa_defines_it():
    # Runs of the 13 steps: +++ - + - + ---- 0 +. Products of neighbours: 7 are zero or negative.
    steps = [10, 10, 10, -10, 10, -10, 10, -10, -10, -10, -10, 0, 10]
    ours = features(800 + np.r_[0, np.cumsum(steps)])
    assert ours["pip"] == pytest.approx(100 * 7 / 14)
    assert ours["ials"] == pytest.approx(7 / 12)  # 7 segments hold the 12 steps that move
    assert ours["pss"] == pytest.approx(100 * 6 / 13)  # 3 + 4 lie in segments of three or more
    assert ours["pas"] == pytest.approx(100 * 6 / 13)  # steps 3 to 8 alternate


def test_tinn_is_the_base_of_a_triangular_histogram():
    width = 1000 / 128
    ours = features(np.repeat((np.arange(100, 107) + 0.5) * width, [2, 4, 6, 8, 6, 4, 2]))
    assert (ours["tinn_n"], ours["tinn_m"]) == pytest.approx((99.5 * width, 107.5 * width))
    assert (ours["tinn"], ours["hti"]) == pytest.approx((8 * width, 32 / 8))


@pytest.mark.parametrize(
    ("frequency", "seconds", "name"),
    [
        (0.25, 30, "hf_power"),
        (0.25, 300, "hf_power"),
        (0.45, 120, "vhf_power"),
        (0.1, 120, "lf_power"),
        (0.022, 600, "vlf_power"),
        (0.1, 300, "total_power"),
        (0.02, 300, "fft_vlf"),
        (0.1, 300, "fft_lf"),
        (0.25, 300, "fft_hf"),
        (0.25, 300, "fft_total"),
        (0.25, 300, "spectral_energy"),
    ],
)
def test_a_50_ms_sinusoid_carries_1250_ms2(frequency, seconds, name):
    assert features(sinusoid(frequency, seconds), window=seconds)[name] == pytest.approx(
        1250, rel=0.05
    )


def _tachogram(rr, rate, seconds):
    return Batch(intervals.Intervals.of(beats_of(rr)), np.array([[0.0, seconds]])).tachogram(rate)[
        0
    ]


def test_the_spline_and_the_filter_are_scipys():
    nn = intervals.Intervals.of(beats_of(varied(80, 7)))
    times = np.linspace(nn.ends[0], nn.ends[-1], 500)
    np.testing.assert_allclose(
        nn.tachogram(times), CubicSpline(nn.ends, nn.values, bc_type="natural")(times)
    )
    noise, sos = np.random.default_rng(0).normal(size=600_000), butterworth(5, 0.5, None, 250)
    expected = signal.sosfiltfilt(sos, noise, padtype="even", padlen=750)
    np.testing.assert_allclose(zero_phase(sos, noise, 250), expected, atol=1e-9)


@pytest.mark.parametrize("seconds", [30, 256])
def test_band_features_against_scipy_welch(seconds):
    rr = varied(400, 4)
    frequencies, density = signal.welch(
        _tachogram(rr, 4, seconds), 4, nperseg=min(512, 4 * seconds), nfft=1024
    )
    edges = {
        "ulf": (0, 0.003),
        "vlf": (0.003, 0.04),
        "lf": (0.04, 0.15),
        "hf": (0.15, 0.4),
        "vhf": (0.4, 0.5),
        "uhf": (0.5, 1),
    }
    bands = {
        name: density[(frequencies >= low) & (frequencies < high)]
        for name, (low, high) in edges.items()
    }
    power = {name: band.sum() / 256 for name, band in bands.items()}
    total = sum(list(power.values())[:4])
    expected = {f"{name}_power": value for name, value in power.items()}
    expected |= {
        "lf_hf": power["lf"] / power["hf"],
        "lf_norm": power["lf"] / total,
        "hf_norm": power["hf"] / total,
    }
    for name in ("hf", "vhf", "uhf"):
        calls = {"min": np.min, "max": np.max, "mean": np.mean, "median": np.median, "sd": np.std}
        expected |= {f"{name}_{part}": call(bands[name]) for part, call in calls.items()}
        expected[f"{name}_entropy"] = stats.entropy(bands[name], base=2)
        expected[f"{name}_share"] = power[name] / sum(list(power.values())[3:])
    ours = features(rr, window=seconds)
    assert len(bands["vhf"]) > 5
    assert {name: ours[name] for name in expected} == pytest.approx(expected)


def test_spectral_shape_of_two_tones(monkeypatch):
    clock = np.arange(800) / 8
    tones = 800 + 30 * np.sin(2 * np.pi * 0.1 * clock) + 10 * np.sin(2 * np.pi * 0.3 * clock)
    monkeypatch.setattr(Batch, "tachogram", lambda self, rate: tones[None, :: round(8 / rate)])
    # Magnitudes are 12,000 in bin 10 and 4,000 in bin 30 of 401: weights of 3/4 and 1/4.
    expected = {
        "fft_lf_hf": 9,
        "fft_lf_norm": 90,
        "fft_hf_norm": 10,
        "spectral_centroid": 0.15,
        "spectral_skewness": 2 / np.sqrt(3),
        "spectral_kurtosis": 7 / 3,
        "median_frequency": 0.1,
        "fundamental_frequency": 0.1,
        "spectral_roll_off": 0.3,
        "spectral_bandwidth": 0.2,
        "spectral_entropy": stats.entropy([0.9, 0.1], base=401),
        "spectral_decrease": 0.75 / 10 + 0.25 / 30,
        "spectral_distance": 16_000 * 401 / 2 - 12_000 * 391 - 4_000 * 371,
        "spectral_variation": 1,
        "human_range_energy": 0,
        "area_under_curve": (800 * 800 - (tones[0] + tones[-1]) / 2) / 8,
    }
    ours = features(varied(130, 0), window=100)
    assert {name: ours[name] for name in expected} == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_modified_moving_average_steps():
    # Even beats start at their median, 80: -10, +32 (held), -2.75 (an eighth). Odd ones stay at 0.
    waves = np.array([[0.0], [0], [1000], [0], [80], [0]])
    ends = np.array([4, 6])
    found = modified_moving_average(waves, np.arange(6) % 2, ends * 0, ends)
    np.testing.assert_array_equal(found, [np.nan, 80 - 10 + 32 - 2.75])


@pytest.mark.parametrize("microvolts", [0, 40, 120])
def test_planted_alternans_is_measured_in_microvolts(microvolts):
    samples = ecg(beat_times(60, 90), 500, alternans=microvolts / 1000, noise=0.002)
    extractor = Extractor(Signals(Channel(samples, 500)), Extraction())
    assert extractor.table(np.array([[15.0, 45.0]]), ["twa"])[0][0, 0] == pytest.approx(
        microvolts, abs=8
    )


def test_identical_intervals_have_no_dispersion_and_no_infinity():
    ours = features([812.3] * 60, "drop")
    zero = (
        "sdnn rmssd sdsd hr_sd iqr_nn mad_nn cvnn cvsd pnn20 sd1 sd2 tinn hf_power hf_sd fft_total"
    )
    assert {ours[name] for name in zero.split()} == {0}
    assert np.isnan(
        [ours[name] for name in ("sd1_sd2", "lf_hf", "dfa_alpha1", "hf_share", "apen")]
    ).all()
    assert not np.isinf(list(ours.values())).any()


def test_too_few_beats_or_an_implausible_rate_is_unusable():
    assert np.isnan(list(features([1000] * 10, window=30).values())).all()
    assert features([1000] * 11, window=30)["mean_nn"] == 1000
    assert np.isnan(features([1600] * 30)["mean_nn"])
    assert np.isnan(features([260] * 200)["mean_nn"])


def test_no_difference_is_taken_across_a_gap():
    times = np.r_[np.arange(20) * 0.7, 20 + np.arange(20) * 1.0]
    ours = features(Beats.from_times(times))
    assert ours["sdnn"] > 100
    assert (ours["rmssd"], ours["nn20"], ours["sd1"]) == (0, 0, 0)


@pytest.mark.parametrize("fault", [[1600], [300, 500], [500, 1100], [700, 100]])
def test_a_missed_extra_or_premature_beat_is_removed_with_its_differences(fault):
    ours = features([790] * 20 + fault + [810] * 20, "drop")
    assert (ours["nn_count"], ours["rmssd"], ours["mean_nn"]) == (40, 0, 800)


def test_deep_breathing_is_not_an_artefact():
    rr = sinusoid(0.1, 120, amplitude=220, mean=900)
    assert features(rr, "drop")["nn_count"] == len(rr)


def test_lipponen_restores_a_missed_beat():
    rr = varied(120, 5)
    merged = np.r_[rr[:60], rr[60] + rr[61], rr[62:]]
    assert features(merged, "lipponen")["nn_count"] == 120
    assert features(merged, "lipponen")["sdnn"] == pytest.approx(rr.std(ddof=1), rel=0.03)


def test_missing_share_and_pchip_filling():
    times = np.r_[np.arange(21) * 0.8, 20 + np.arange(21) * 1.0]  # nothing from 16 s to 20 s
    nn = intervals.correct(Beats.from_times(times), "pchip")
    # Algorithm 1: 5 s between two stamps, over a mean of 0.8 s, is 6 intervals.
    assert intervals.missing_share(nn, np.array([[0.0, 40.0], [0, 16]])).tolist() == [6 / 46, 0]
    filled = intervals.fill_gaps(nn)
    assert len(filled.values) == 45
    assert filled.linked[1:].all()
    assert (np.diff(filled.values[19:26]) > 0).all()
    sparse = Beats.from_times(np.r_[np.arange(20) * 0.8, 40 + np.arange(20) * 0.8, 80, 80.8])
    assert np.isnan(features(sparse, "pchip")["mean_nn"])


def test_a_window_does_not_depend_on_the_others():
    extractor = Extractor(Signals(beats=beats_of(varied(400, 6))), Extraction())
    windows = tile(0, 300, 30, 10)
    together = extractor.table(windows, HRV)[0]
    np.testing.assert_allclose(extractor.table(windows[7:8], HRV)[0][0], together[7], rtol=1e-9)


@given(
    st.lists(st.floats(150, 3500), min_size=1, max_size=90),
    st.sampled_from(["drop", "pchip", "none", "lipponen"]),
    st.sampled_from([5, 30]),
)
def test_any_intervals_give_fixed_columns_without_infinity(rr, correction, window):
    assert not np.isinf(list(features(rr, correction, window).values())).any()


def test_respiration_of_a_sinusoid():
    clock = np.arange(3000) / 25
    found = respiration(
        Channel(1 + 2 * np.sin(2 * np.pi * 0.2 * clock + 0.3), 25), np.array([[40.0, 80.0]])
    )
    expected = [0, 0, np.sqrt(2), np.sqrt(3), 2.5, 2.5, 0, 0, 1, 0.2, 2]
    assert found[0] == pytest.approx(expected, abs=0.02)


def test_respiration_of_uneven_breaths(monkeypatch):
    turns = (np.array([2.0, 6, 11, 15]), np.array([0.5, 4, 8, 13.5]))
    monkeypatch.setattr("stressbench.featurizers.respiration.turning_points", lambda *_: turns)
    found = respiration(Channel(np.sin(np.arange(200) / 7), 10), np.array([[0.0, 20.0]]))[0]
    pace, inhale, exhale = [15, 12, 15], [1.5, 2, 3, 1.5], [2, 2, 2.5]
    assert found[:2] == pytest.approx([np.std(pace), 3])
    assert found[4:9] == pytest.approx([2, 6.5 / 3, np.std(inhale), np.std(exhale), 6 / 6.5])


def test_real_breaths_against_neurokit(data):
    breath = read_signals(data / "samples/wfdb-multirate/drive17a.hea").respiration
    rest = breath.samples[60 * 30 : 900 * 30].astype(float)
    theirs = (
        nk.rsp_peaks(nk.rsp_clean(rest, sampling_rate=30), sampling_rate=30)[1]["RSP_Peaks"] / 30
    )
    ours = turning_points(rest, 30)[0]
    assert np.median(np.diff(ours)) == pytest.approx(np.median(np.diff(theirs)), rel=0.1)


def test_sets_have_their_sizes_and_every_feature_is_documented():
    sizes = [len(set(columns)) for columns in FEATURE_SETS.values()]
    assert sizes == [55, 75, 11, 64, 5, 22, 60, 13, 9, 11, 20]
    page = (Path(__file__).parents[2] / "docs" / "features.md").read_text(encoding="utf-8")
    assert [name for name in EVERY if f"`{name}`" not in page] == []


def first_window(name, samples, rate=250):
    extractor = Extractor(Signals(Channel(samples, rate)), Extraction())
    values, _ = extractor.table(np.array([[10.0, 40.0]]), FEATURE_SETS[name])
    return dict(zip(FEATURE_SETS[name], values[0], strict=True))


@pytest.mark.parametrize("beat", [0, 1, 15, -2])
def test_an_artefact_on_one_t_wave_is_no_alternans(beat):
    times = beat_times(60)
    clean = ecg(times, 250)
    centre = times[(times > 10) & (times < 40)][beat] + 0.26
    bump = 0.5 * np.exp(-0.5 * ((np.arange(len(clean)) / 250 - centre) / 0.04) ** 2)
    assert first_window("hrv55", clean + bump)["twa"] < first_window("hrv55", clean)["twa"] + 35


def test_beat_shape_finds_what_was_drawn():
    times = beat_times(60, 60)
    low, high = (first_window("ecg-waveform", ecg(times, 250, t_height=h)) for h in (0.2, 0.4))
    assert high["t_height"] - low["t_height"] == pytest.approx(0.2 / high["qrs_height"], abs=0.02)
    assert high["pr_peaks"] == pytest.approx(170, abs=8)
    assert high["t_peak_to_end"] == pytest.approx(80, abs=12)  # two widths of a Gaussian
    assert high["qt"] - high["qrs_width"] / 2 == pytest.approx(280 + 80, abs=15)
    scaled = first_window("ecg-waveform", -3 * ecg(times, 250, t_height=0.4))
    assert scaled["t_height"] == pytest.approx(high["t_height"], abs=1e-4)


@pytest.mark.parametrize("breaths", [10, 20])
def test_derived_respiration_finds_the_breathing(breaths):
    swing = 1 + 0.1 * np.sin(2 * np.pi * breaths / 60 * np.arange(15_000) / 250)
    found = first_window("ecg-waveform", swing * ecg(beat_times(60, 80), 250))
    assert found["edr_rate"] == pytest.approx(breaths, abs=0.6)
    assert found["edr_depth"] == pytest.approx(100 * 0.1 / np.sqrt(2), rel=0.25)
    assert found["edr_regularity"] > 0.8


def test_artefacts_see_noise_wander_and_clipping_but_not_the_rhythm():
    def measured(bpm=60, jitter=0.02, noise=0.01, change=lambda x: x):
        return np.array(
            list(
                first_window(
                    "artefacts", change(ecg(beat_times(60, bpm, jitter=jitter), 250, noise=noise))
                ).values()
            )
        )

    calm = measured()
    np.testing.assert_allclose(measured(110, 0.06), calm, atol=0.1)
    assert (measured(noise=0.03) - calm)[:2] == pytest.approx([np.log(3)] * 2, abs=0.1)
    assert (measured(change=lambda x: x + 0.3 * np.sin(np.arange(len(x)) / 250)) - calm)[2] > 2
    assert measured(change=lambda x: np.where(np.arange(len(x)) // 2500 == 2, 5.0, x))[
        4
    ] == pytest.approx(1 / 3, abs=0.02)
