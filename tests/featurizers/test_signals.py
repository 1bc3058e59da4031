"""Beat detection, and the faults that real signals have."""

import numpy as np
import pytest
from builders import beat_times, ecg

from stressbench import Channel, Signals, StressbenchError, read_signals
from stressbench.featurizers import raw
from stressbench.featurizers.catalog import FEATURE_SETS
from stressbench.featurizers.detectors import PUBLISHED, match_beats
from stressbench.featurizers.extract import Extractor
from stressbench.featurizers.heart import analyse
from stressbench.featurizers.options import Extraction

TRUTH = beat_times(120)
CLEAN = ecg(TRUTH, 250, 120)


def found(samples, rate=250, **options):
    return analyse(Channel(samples, rate), **options).beats.times


def outside(times, start, stop):
    return times[(times < start) | (times > stop)]


@pytest.mark.parametrize("rate", [125, 130, 250, 360, 700, 1000, 2048])
@pytest.mark.parametrize("bpm", [45, 70, 120, 185])
def test_beats_are_found_and_timed_between_samples(rate, bpm):
    truth = beat_times(60, bpm)
    times = found(ecg(truth, rate), rate)
    assert len(times) == len(truth)
    assert np.abs(times - truth).max() < 0.002
    assert (
        np.std(np.diff(times) - np.diff(truth)) < 0.0006
    )  # whole samples would give 3 ms at 130 Hz


def test_a_signal_and_its_negative_give_the_same_beats_and_tensors():
    channels = [Channel(sign * CLEAN, 250) for sign in (1, -1)]
    hearts = [analyse(channel) for channel in channels]
    assert [heart.polarity for heart in hearts] == [1, -1]
    np.testing.assert_array_equal(*(heart.beats.times for heart in hearts))
    for name in ("standard", "qrs", "none"):
        traces = [
            raw.prepare(c, h, Extraction(filter=name))
            for c, h in zip(channels, hearts, strict=True)
        ]
        np.testing.assert_array_equal(*traces)


@pytest.mark.parametrize("rate", [130, 500])
@pytest.mark.parametrize("height", [1.0, 1.5, 2.0, -1.5])
def test_a_tall_t_wave_doubles_no_beat(rate, height):
    truth = beat_times()
    times = found(ecg(truth, rate, t_height=height), rate)
    assert match_beats(times, truth, 0.005) == (len(truth), 0, 0)


@pytest.mark.parametrize(
    "change",
    [lambda x: x / 1000, lambda x: x * 1000, lambda x: x + 300, lambda x: np.rint(x * 400 + 32768)],
)
def test_unit_and_offset_change_no_beat(change):
    np.testing.assert_allclose(found(change(CLEAN)), found(CLEAN), atol=2e-4)


def _spoil(kind, part):
    clock = np.arange(len(part)) / 250
    return {
        "nan": np.nan,
        "infinite": np.inf,
        "flat": 0.0,
        "saturated": 20.0,
        "clipped": np.clip(part * 60, -3, 3),
        "mains": part + 8 * np.sin(2 * np.pi * 60 * clock),
        "mains alone": np.sin(2 * np.pi * 60 * clock),
        "noise": np.random.default_rng(1).normal(0, 0.5, len(part)),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["nan", "infinite", "flat", "saturated", "clipped", "mains", "mains alone", "noise"]
)
@pytest.mark.parametrize("span", [(0, 12), (40, 80)])
def test_a_bad_span_is_unusable_and_spoils_nothing_else(kind, span):
    samples, where = CLEAN.copy(), slice(span[0] * 250, span[1] * 250)
    samples[where] = _spoil(kind, CLEAN[where])
    heart = analyse(Channel(samples, 250))
    wide = (span[0] - 1.5, span[1] + 1.5)
    np.testing.assert_allclose(
        outside(heart.beats.times, *wide), outside(found(CLEAN), *wide), atol=1e-3
    )
    assert heart.usable_share(np.array([[span[0] + 1.0, span[1] - 1.0]]))[0] == 0


def test_a_few_missing_samples_cost_at_most_the_beat_beside_them():
    samples = CLEAN.copy()
    samples[[5000, 5001, 20_000]] = np.nan
    _, extra, missed = match_beats(found(samples), TRUTH, 0.002)
    assert extra == 0
    assert missed <= 2


def bump(clock, times, width):
    return np.exp(-0.5 * ((clock[:, None] - times) / width) ** 2).sum(axis=1)


@pytest.mark.parametrize("rate", [130, 250, 1000])
@pytest.mark.parametrize("bpm", [195, 205, 218, 235])
def test_a_very_fast_heart_is_not_halved(rate, bpm):
    truth = beat_times(40, bpm, jitter=0.005)
    _, extra, missed = match_beats(found(ecg(truth, rate, 40), rate), truth, 0.01)
    assert extra == 0 and missed <= 1


@pytest.mark.parametrize("bpm", [55, 95, 150])
@pytest.mark.parametrize("share", [0.2, 0.35, 0.5])
def test_beats_of_alternating_height_are_all_found(bpm, share):
    truth = beat_times(60, bpm)
    nearest = np.abs(np.arange(60 * 250)[:, None] / 250 - 0.1 - truth).argmin(axis=1)
    samples = ecg(truth, 250, noise=0) * np.where(nearest % 2, share, 1)
    samples += np.random.default_rng(0).normal(0, 0.005, len(samples))
    assert match_beats(found(samples), truth, 0.01) == (len(truth), 0, 0)


@pytest.mark.parametrize(
    ("coupling", "height"), [(0.36, 1.4), (0.45, 0.9), (0.45, -1.4), (0.55, 0.9), (0.55, 1.4)]
)
def test_bigeminy_is_found_or_named(coupling, height):
    normal, clock = np.arange(1, 58, 1.6), np.arange(60 * 250) / 250
    samples = ecg(np.arange(1, 60, 0.8), 250) * (bump(clock, normal + 0.05, 0.2) > 0.2)
    samples += height * (
        bump(clock, normal + coupling, 0.028) - 0.4 * bump(clock, normal + coupling + 0.2, 0.06)
    )
    heart = analyse(Channel(samples, 250))
    assert len(heart.beats.times) == 2 * len(normal) or "bigeminy" in heart.notes[0]


@pytest.mark.parametrize("rate", [250, 360, 500, 2048])
@pytest.mark.parametrize(("lead", "height", "every"), [(0.2, 5, 1), (0.16, -8, 3), (0.05, 20, 2)])
def test_pacing_spikes_are_not_beats(rate, lead, height, every):
    truth = beat_times()
    samples = ecg(truth, rate)
    for start in np.rint((truth[::every] - lead) * rate).astype(int):
        samples[start : start + max(1, round(0.003 * rate))] += height
    heart = analyse(Channel(samples, rate))
    assert match_beats(heart.beats.times, truth, 0.005) == (len(truth), 0, 0)
    assert "spikes" in heart.notes[0]


@pytest.mark.parametrize("rate", [250, 1000])
@pytest.mark.parametrize(("mains", "other"), [(50, 60), (60, 50)])
@pytest.mark.parametrize("height", [3, 20])
def test_strong_hum_is_removed_or_its_frequency_is_named(rate, mains, other, height):
    truth = beat_times()
    samples = ecg(truth, rate) + height * np.sin(2 * np.pi * mains * np.arange(60 * rate) / rate)
    assert match_beats(found(samples, rate, mains=mains), truth, 0.005) == (len(truth), 0, 0)
    assert f"`mains={mains}`" in analyse(Channel(samples, rate), mains=other).notes[0]


def test_moderate_hum_and_a_noiseless_signal_are_usable():
    hum = 0.5 * np.sin(2 * np.pi * 60 * np.arange(len(CLEAN)) / 250)
    for samples in (CLEAN + hum, np.round(ecg(TRUTH, 250, 120, noise=0), 3)):
        assert match_beats(found(samples), TRUTH, 0.003) == (len(TRUTH), 0, 0)


@pytest.mark.parametrize("rate", [130, 500])
@pytest.mark.parametrize("seed", range(4))
def test_noise_has_no_heartbeat_at_any_scale(rate, seed):
    white = np.random.default_rng(seed).normal(0, 10.0**seed, 300 * rate)
    for samples in (
        white,
        np.cumsum(white),
        np.sin(np.arange(len(white)) * 7.0 / rate) + white / white.std() / 100,
    ):
        assert len(found(samples, rate)) == 0


@pytest.mark.parametrize("samples", [np.zeros(5000), np.full(5000, np.nan), CLEAN[:3], CLEAN[:300]])
def test_blank_and_tiny_signals_give_empty_features(samples):
    extractor = Extractor(Signals(Channel(samples, 250)), Extraction())
    values, usable = extractor.table(np.array([[0.0, 30.0]]), FEATURE_SETS["hrv55"])
    assert not usable.any()
    assert np.isnan(values).all()


@pytest.mark.parametrize(
    ("true", "typed"), [(130, 500), (130, 1000), (250, 1000), (1000, 130), (500, 130), (1000, 250)]
)
def test_a_wrong_typed_rate_is_refused(true, typed):
    samples = ecg(TRUTH, true, 120)
    assert len(analyse(Channel(samples, true, rate_typed=True)).beats.times) == len(TRUTH)
    with pytest.raises(StressbenchError, match="sampling rate looks wrong"):
        analyse(Channel(samples, typed, rate_typed=True))


@pytest.mark.parametrize("detector", PUBLISHED)
def test_published_detectors_find_the_beats_of_an_inverted_lead(detector):
    hits, extra, missed = match_beats(found(-CLEAN, detector=detector), TRUTH, 0.01)
    assert missed <= 2
    # The online rule knows no scale, so it also fires on small waves.
    assert extra <= (hits if detector == "online" else 2)


def test_the_online_detector_takes_its_threshold():
    loose, strict = (len(found(CLEAN, detector="online", online_h=h)) for h in (1.5, 3.0))
    assert strict < 0.1 * len(TRUTH) < 0.9 * len(TRUTH) < loose


def test_mitdb_pooled_f1(data):
    counts = sum(
        np.array(
            match_beats(
                analyse(read_signals(header).ecg).beats.times,
                read_signals(header.with_suffix(".atr")).beats.times,
            )
        )
        for header in (data / "mitdb").glob("*.hea")
    )
    assert counts[0] > 20_000
    assert 2 * counts[0] / (2 * counts[0] + counts[1] + counts[2]) >= 0.985


def test_eegmat_polarity_and_files_without_a_heartbeat(data):
    hearts = {f.stem[7:]: analyse(read_signals(f).ecg) for f in (data / "eegmat").glob("*.edf")}
    share = {name: heart.usable_share(np.array([[0.0, 60.0]]))[0] for name, heart in hearts.items()}
    assert {name for name in share if share[name] < 0.9} == {"02_1", "13_1", "20_2", "35_2"}
    assert all(len(hearts[name].beats.times) == 0 for name in share if share[name] < 0.9)
    inverted = {name[:2] for name, heart in hearts.items() if heart.polarity < 0 and share[name]}
    assert inverted == {"04", "07", "10", "16", "24", "27", "33"}


def test_real_tall_t_waves_double_no_beat(data):
    for file in (data / "polar-cohort" / "s2").glob("*.csv"):
        beats = analyse(read_signals(file, 130).ecg).beats
        intervals = np.diff(beats.times)[~beats.gaps]
        assert intervals.sum() > 0.95 * beats.times[-1]
        assert np.mean(intervals < 0.6 * np.median(intervals)) < 0.01
