"""Signal files, as devices write them and as people save them."""

import io
import os
import pickle
import re
import struct
import zipfile
from contextlib import suppress
from datetime import datetime

import edfio
import numpy as np
import pytest
import scipy.io
import wfdb
from builders import beat_times, ecg
from hypothesis import given
from hypothesis import strategies as st
from writers import SAVED_AS, START, e4_text, python2_pickle, write_edf, write_poly5

from stressbench import StressbenchError, read_signals
from stressbench.datasets.adapters.swell import read_minutes
from stressbench.datasets.manifest.spans import parse_clock_time
from stressbench.datasets.readers import safe_pickle, text
from stressbench.featurizers.heart import analyse

TRUTH = beat_times(20)
ECG = np.round(ecg(TRUTH, 250, 20), 4)
RR = np.rint(1000 * np.diff(beat_times(90, 60)))


def read(tmp_path, content, name="signal.csv", **hints):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_signals(tmp_path / name, **hints)


def lines(header, *columns):
    return (
        "\n".join(
            [
                *filter(None, [header]),
                *(",".join(f"{v:.9g}" for v in row) for row in zip(*columns, strict=True)),
            ]
        )
        + "\n"
    )


def intervals(signals):
    return 1000 * np.diff(signals.beats.times)[~signals.beats.gaps]


ECG_FILES = {
    "one column": (lines("ecg [mV]", ECG), {"rate": 250}),
    "no header": (lines(None, ECG), {"rate": 250, "unit": "mV"}),
    "microvolts": (lines("EKG (µV)", 1000 * ECG), {"rate": 250}),
    "time column": (lines("time,resp,ecg_mv", np.arange(5000) / 250, ECG * 0 + 1, ECG), {}),
}
RR_FILES = {
    "ms": lines(None, RR),
    "s": lines(None, RR / 1000),
    "named": lines("RR (ms)", RR),
    "timed": lines("time_s,rr_ms", RR.cumsum() / 1000, RR),
}


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("kind", ECG_FILES)
def test_ecg_text_however_it_is_saved(tmp_path, kind, way):
    content, hints = ECG_FILES[kind]
    channel = read(tmp_path, SAVED_AS[way](content), **hints).ecg
    assert channel.rate == 250
    np.testing.assert_allclose(channel.samples, ECG, atol=1e-6)


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("kind", RR_FILES)
def test_rr_lists_however_they_are_saved(tmp_path, kind, way):
    np.testing.assert_allclose(intervals(read(tmp_path, SAVED_AS[way](RR_FILES[kind]))), RR)


@pytest.mark.parametrize("mark", [",", ".", " "])
def test_thousands_separators(tmp_path, mark):
    content = "\n".join(f"{value:,.0f}".replace(",", mark) for value in RR)
    np.testing.assert_allclose(intervals(read(tmp_path, content)), RR)


def test_intervals_that_only_grow_are_not_beat_times(tmp_path):
    ramp = np.arange(700.0, 1000, 5)
    for content in (lines(None, ramp), lines(None, ramp / 1000), lines("rr", ramp)):
        np.testing.assert_allclose(intervals(read(tmp_path, content)), ramp)


def test_beat_times_in_seconds_ms_and_samples(tmp_path):
    times = RR.cumsum()
    for content, hints in (
        (times / 1000, {}),
        (times, {"unit": "ms"}),
        (times * 2, {"rate": 2000}),
    ):
        np.testing.assert_allclose(
            read(tmp_path, lines(None, content), **hints).beats.times, times / 1000
        )


@pytest.mark.parametrize(
    ("content", "hints", "cause"),
    [
        (lines(None, RR.cumsum()), {}, "ms or sample numbers"),
        (lines(None, RR / 10), {}, "neither ms nor s"),
        (lines(None, np.r_[RR, RR[:9] / 1000]), {}, "mixes ms and s"),
        (lines("rr [s]", RR), {}, "Correct the unit"),
        (lines("rr", RR) + "oops\n", {}, f"line {len(RR) + 2}: 'oops' is not a number"),
        (lines(None, ECG), {}, "rate=HZ"),
        (lines(None, np.rint(ECG * 200 + 512)), {}, "rate=HZ"),
        (lines("a,b", ECG, ECG), {"rate": 250}, "`channel`"),
        (lines("a,b", ECG, ECG), {"rate": 250, "channel": "c"}, "no channel 'c'"),
        (lines("ecg", ECG), {"rate": 0}, "impossible"),
        (lines("ecg", ECG), {"rate": 10}, "too low"),
        (lines("ecg [uV]", ECG), {"rate": 250, "unit": "ms"}, "is for intervals"),
        ("", {}, "empty"),
        ("just words\n", {}, "no rows of numbers"),
        (bytes(range(256)), {}, "not a text file"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_doubt_gets_a_message_with_the_file_and_cause(tmp_path, content, hints, cause):
    with pytest.raises(StressbenchError, match=f"signal.csv: .*{cause}"):
        read(tmp_path, content, **hints)


def test_empty_cells_and_lost_rows_stay_gaps(tmp_path):
    keep = np.r_[0:2000, 2500:5000]
    samples = read(tmp_path, lines("time [ms],ecg", keep * 4, ECG[keep])).ecg.samples
    assert np.isnan(samples[2000:2500]).all()
    np.testing.assert_allclose(samples[keep], ECG[keep], atol=1e-6)
    holed = read(tmp_path, 'ecg\n1.5\n""\nNaN\n2.5\n', rate=250).ecg.samples
    assert np.isnan(holed).tolist() == [False, True, True, False]


def test_polar_sensor_logger(tmp_path):
    samples = np.rint(1000 * ecg(TRUTH, 130, 20))
    rows = [
        f"2024-03-01T10:00:{i / 130:06.3f};{6 * 10**17 + i * 7692308};{i / 0.13:.5f};{v:.0f}"
        for i, v in enumerate(samples)
    ]
    signals = read(
        tmp_path,
        "\r\n".join(["Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]", *rows]),
    )
    assert (signals.ecg.rate, signals.clock) == (130, datetime(2024, 3, 1, 10))
    np.testing.assert_allclose(signals.ecg.samples, samples / 1000, atol=1e-6)

    arrivals = np.ceil(RR.cumsum() / 1000) + 20 * (np.arange(len(RR)) >= 40)  # 20 s were lost
    rows = [
        f"10:{at // 60:02.0f}:{at % 60:06.3f};{value:.0f}"
        for at, value in zip(arrivals, RR, strict=True)
    ]
    signals = read(tmp_path, "\r\n".join(["Phone timestamp;RR-interval [ms]", *rows]))
    np.testing.assert_allclose(intervals(signals), RR)
    assert np.flatnonzero(signals.beats.gaps).tolist() == [40]


def test_e4_gaps_stay_gaps_and_a_second_header_restarts_time(tmp_path):
    content = e4_text(1_600_000_000, [1, 2, 3, 10, 11]) + e4_text(1_600_000_100, [1, 2])
    signals = read(tmp_path, content, "IBI.csv")
    assert signals.beats.times.tolist() == [1, 2, 3, 10, 11, 101, 102]
    assert np.flatnonzero(signals.beats.gaps).tolist() == [2, 4]
    assert signals.clock.timestamp() == 1_600_000_000
    with pytest.raises(StressbenchError, match="line 7: Time runs backwards"):
        read(tmp_path, content + "1.5,0.8\n", "IBI.csv")


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize(
    "header", ["1600000000.000000, IBI", "2013-02-20 17:55:19,2013-02-20 17:55:19"]
)
def test_e4_however_it_is_saved(tmp_path, header, way):
    signals = read(tmp_path, SAVED_AS[way](f"{header}\n5.5,0.75\n6.25,0.75\n"), "IBI.csv")
    assert signals.beats.times.tolist() == [4.75, 5.5, 6.25]


def test_a_row_of_units_under_the_header(tmp_path):
    for units in ("ms,uV", "[ms],[uV]"):
        channel = read(tmp_path, lines(f"time,ecg\n{units}", np.arange(5000) * 4, 1000 * ECG)).ecg
        assert channel.rate == 250
        np.testing.assert_allclose(channel.samples, ECG, atol=1e-6)


def test_edf_and_bdf_against_edfio(tmp_path):
    others = [
        edfio.EdfSignal(np.sin(np.arange(20 * rate) / 9), rate, label=name)
        for name, rate in (("EEG Fp1", 100), ("Resp chest", 25))
    ]
    path = write_edf(
        tmp_path / "a.edf", 1000 * ECG, 250, "ECG II", "uV", extra=others, annotations=[]
    )
    signals, theirs = read_signals(path), edfio.read_edf(path)
    assert (signals.ecg.rate, signals.respiration.rate, signals.clock) == (250, 25, START)
    np.testing.assert_allclose(
        signals.ecg.samples, theirs.get_signal("ECG II").data / 1000, atol=1e-6
    )
    np.testing.assert_allclose(
        signals.respiration.samples, theirs.get_signal("Resp chest").data, atol=1e-6
    )
    edfio.Bdf([edfio.BdfSignal(ECG, 250, label="ECG", physical_dimension="mV")]).write(
        tmp_path / "a.bdf"
    )
    np.testing.assert_allclose(read_signals(tmp_path / "a.bdf").ecg.samples, ECG, atol=1e-6)


def test_a_slightly_invalid_edf_header_is_read(tmp_path):
    data = bytearray(write_edf(tmp_path / "a.edf", ECG, 250).read_bytes())
    data[8:14], data[168:176], data[236:244] = b"M\xfcller", b"4:3:18  ", b"-1\0\0\0\0\0\0"
    data[360:376] = data[360:376].replace(b".", b",")
    signals = read(tmp_path, bytes(data), "b.EDF")
    assert signals.clock == START
    np.testing.assert_allclose(signals.ecg.samples, ECG, atol=1e-4)


def test_a_pause_in_discontinuous_edf_stays_a_gap(tmp_path):
    data = (
        write_edf(tmp_path / "a.edf", ECG, 250, annotations=[])
        .read_bytes()
        .replace(b"EDF+C", b"EDF+D")
    )
    for second in range(19, 9, -1):
        data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 30))
    channel = read(tmp_path, data, "d.edf").ecg
    assert channel.duration == 50
    assert np.isnan(channel.samples[2500:10_000]).all()
    np.testing.assert_allclose(channel.samples[10_000:], ECG[2500:], atol=1e-4)
    assert analyse(channel).beats.gaps.sum() == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:-700], "Truncated"),
        (lambda data: data[:300], "Truncated"),
        (lambda data: data[:252] + b"9999" + data[256:], "the limit is 1024"),
    ],
)
def test_damaged_edf(tmp_path, change, cause):
    with pytest.raises(StressbenchError, match=f"b.edf: .*{cause}"):
        read(tmp_path, change(write_edf(tmp_path / "a.edf", ECG, 250).read_bytes()), "b.edf")


def test_multirate_wfdb_keeps_the_ecg_rate(tmp_path):
    wfdb.wrsamp(
        "r",
        25,
        ["mV", "mV"],
        ["RESP", "ECG"],
        e_p_signal=[ECG[::10].copy(), ECG],
        samps_per_frame=[1, 10],
        fmt=["16"] * 2,
        write_dir=str(tmp_path),
    )
    for name in ("r", "r.hea", "r.dat"):
        signals = read_signals(tmp_path / name)
        assert (signals.ecg.rate, signals.respiration.rate) == (250, 25)
        np.testing.assert_allclose(signals.ecg.samples, ECG, atol=1e-4)
    (tmp_path / "r.dat").write_bytes(b"\0" * 100)
    with pytest.raises(StressbenchError, match=r"r\.dat is truncated"):
        read_signals(tmp_path / "r.hea")


def test_numpy_and_matlab(tmp_path):
    np.save(tmp_path / "a.npy", ECG[:, None])
    np.savez(tmp_path / "a.npz", ecg=1000 * ECG, fs=250, unit="uV", other=ECG[:9])
    scipy.io.savemat(tmp_path / "a.mat", {"data": {"ECG": ECG, "Fs": 250}})
    for name, rate in (("a.npy", 250), ("a.npz", None), ("a.mat", None)):
        channel = read_signals(tmp_path / name, rate).ecg
        assert channel.rate == 250
        np.testing.assert_allclose(channel.samples, ECG, atol=1e-6)
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    with pytest.raises(StressbenchError, match="Python objects"):
        read_signals(tmp_path / "objects.npy", 250)


@given(st.sampled_from([203, 204]), st.integers(1, 8), st.integers(40, 300), st.integers(1, 32))
def test_poly5_round_trip(tmp_path, version, count, total, per_block):
    channels = np.random.default_rng(total).normal(0, 500, (count, total))
    signals = read_signals(
        write_poly5(tmp_path / "a.S00", channels, 2048, version, per_block=per_block),
        channel=str(count - 1),
    )
    assert (signals.ecg.rate, signals.clock) == (2048, START)
    np.testing.assert_allclose(signals.ecg.samples, channels[-1] / 1000, atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_poly5_units_in_either_encoding(tmp_path, encoding):
    data = write_poly5(tmp_path / "a.S00", 1000 * ECG[None], 250).read_bytes()
    unit = "µV".encode(encoding)
    data = re.sub(rb"\x02[u\xb5]V\0", lambda _: (bytes([len(unit)]) + unit + b"\0")[:4], data)
    assert unit in data[:600]
    np.testing.assert_allclose(read(tmp_path, data, "b.S00").ecg.samples, ECG, atol=1e-6)


def test_poly5_lost_blocks_short_files_and_absurd_headers(tmp_path):
    data = write_poly5(tmp_path / "a.S00", 1000 * ECG[None], 250).read_bytes()
    first, block = 218 + 2 * 136, 86 + 64
    holed = read(
        tmp_path, data[: first + 10 * block] + data[first + 12 * block :], "b.S00"
    ).ecg.samples
    assert np.flatnonzero(np.isnan(holed)).tolist() == list(range(160, 192))
    short = read(tmp_path, data[: first + 100 * block + 86 + 8], "b.S00")
    assert len(short.ecg.samples) == 1602
    assert "truncated" in short.notes[0]
    with pytest.raises(StressbenchError, match="past the limit"):
        read(tmp_path, data[:122] + struct.pack("<i", 2**31 - 1) + data[126:], "b.S00")


@pytest.mark.parametrize(
    "dump", [python2_pickle, *(lambda v, p=p: pickle.dumps(v, p) for p in (0, 2, 4, 5))]
)
def test_pickles_of_arrays_load(dump):
    stored = dump({"signal": {"ECG": ECG[:, None]}})
    assert pickle.loads(stored, encoding="latin1")["signal"]["ECG"].shape == (5000, 1)
    np.testing.assert_array_equal(
        safe_pickle.array_at(safe_pickle.load_pickle(io.BytesIO(stored)), "signal", "ecg"), ECG
    )


def test_a_pickle_that_calls_anything_else_is_refused(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    for value in (Trap(), np.array([Trap()], object), {"a": [np.load]}):
        with pytest.raises(StressbenchError, match="Refused"):
            safe_pickle.load_pickle(io.BytesIO(pickle.dumps(value)))
    assert not (tmp_path / "ran").exists()


def test_an_archive_that_claims_too_much_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("ecg.npy", b"x")
        archive.filelist[0].file_size = 2**32 - 9
    with pytest.raises(StressbenchError, match="oversized"):
        read_signals(tmp_path / "a.npz")


@given(
    st.sampled_from(["a.edf", "a.S00", "a.csv", "IBI.csv", "a.pkl"]),
    st.lists(st.tuples(st.integers(0, 600), st.integers(0, 255)), max_size=6),
    st.integers(0, 9000),
)
def test_damage_gives_signals_or_a_message_and_nothing_else(tmp_path, name, edits, length):
    data = bytearray(
        {
            "a.edf": lambda: write_edf(
                tmp_path / name, ECG[:1000], 250, annotations=[]
            ).read_bytes(),
            "a.S00": lambda: write_poly5(tmp_path / name, ECG[None, :1000], 250).read_bytes(),
            "a.csv": lambda: ECG_FILES["time column"][0].encode(),
            "IBI.csv": lambda: e4_text(1.6e9, beat_times(60)).encode(),
            "a.pkl": lambda: python2_pickle({"label": ECG[:80]}),
        }[name]()
    )
    for place, byte in edits:
        data[place] = byte
    with suppress(StressbenchError):
        if name == "a.pkl":
            safe_pickle.array_at(safe_pickle.load_pickle(io.BytesIO(data[:length])), "label")
        else:
            assert read(tmp_path, bytes(data[:length]), name).duration >= 0


@given(st.text('0123456789.,;:-+eE \n\t"rRcg/T', max_size=60))
def test_any_text_gives_a_value_or_a_message(tmp_path, content):
    for parse in (
        text.parse_number,
        parse_clock_time,
        text.date_readings,
        lambda t: read(tmp_path, t, rate=250),
        lambda t: read(tmp_path, t),
    ):
        with suppress(StressbenchError):
            parse(content)


@given(st.floats(-1e7, 1e7), st.sampled_from([(",", "."), (".", ","), ("", ","), (" ", ",")]))
def test_numbers_round_trip(value, marks):
    written = f"{value:,.2f}".translate(str.maketrans({",": marks[0], ".": marks[1]}))
    assert text.parse_number(written) == round(value, 2)


@given(
    st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S",
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%y %I:%M:%S %p",
            "%d.%m.%Y %H:%M:%S",
            "%d %b %Y %H:%M:%S",
            "%d-%m-%y/%H:%M:%S",
            "%Y%m%dT%H%M%S",
        ]
    ),
)
def test_the_true_date_is_always_among_the_readings(moment, spelling):
    assert moment.replace(microsecond=0) in text.date_readings(moment.strftime(spelling)).values()


@pytest.mark.parametrize(
    ("name", "rate", "breathing", "bpm"),
    [
        ("wfdb-multirate/drive17a.hea", 480, True, (60, 90)),
        ("biopac/nojournal-5.0.1.acq", 1000, True, (50, 100)),
        ("opensignals/SampleECG.txt", 1000, False, (65, 90)),
        ("rr/rest_rri.txt", None, False, (50, 62)),
    ],
)
def test_real_samples(data, name, rate, breathing, bpm):
    signals = read_signals(data / "samples" / name)
    assert (signals.ecg and signals.ecg.rate, signals.respiration is not None) == (rate, breathing)
    beats = signals.beats or analyse(signals.ecg).beats
    assert bpm[0] < 60 / np.median(np.diff(beats.times)) < bpm[1]
    assert beats.covered(np.array([[0, signals.duration]]))[0] > 0.9 * signals.duration


def test_the_real_table_of_swell_minutes(data):
    minutes = read_minutes(next((data / "samples" / "swell").glob("*.csv")))
    letters = [letter for block in minutes.values() for _, letter in block]
    assert [letters.count(letter) for letter in "RNIT"] == [451, 1029, 996, 664]
    assert minutes[1, 1][0] == (datetime(2012, 9, 18, 13, 16), "R")
