"""Files that invite a wrong guess are read rightly, or refused with the true cause."""

import csv
import io
import json
import re
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest
import scipy.io
import writers
from builders import beat_times, ecg
from hypothesis import given, settings
from hypothesis import strategies as st
from test_layouts import (
    CLOCKS,
    ECG,
    RATE,
    RR,
    START,
    assert_ecg,
    assert_rr,
    at,
    intervals,
    pulse,
    table,
    write,
)
from typer.testing import CliRunner

import stressbench
from stressbench import StressbenchError, read_signals
from stressbench.cli.app import app

GUIDE = (Path(__file__).parents[2] / "docs" / "your-data.md").read_text("utf-8")
TIMES = np.arange(len(ECG)) / RATE
ENDS = RR.cumsum() / 1000
PULSE = pulse(RATE, 1)[: len(ECG)]
OTHER_PERSON = ecg(beat_times(24, 85, seed=1, jitter=0.2), RATE, 24, noise=0.12)
SECOND = CLOCKS["Recorded"]  # stamps in whole seconds
separators = st.sampled_from(",;\t")


def saved(folder, **columns):
    pd.DataFrame(columns).to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


def refused(path, cause, **hints):
    with pytest.raises(StressbenchError, match=cause):
        read_signals(path, **hints)


@pytest.mark.parametrize(("rate", "noise"), [(64, 2), (125, 0), (500, 10)])
@pytest.mark.parametrize("name", ["value", "ecg"])
def test_a_pulse_wave_is_refused_by_its_shape(tmp_path, name, rate, noise):
    refused(saved(tmp_path, **{name: pulse(rate, noise)}), "pulse wave.*smooth", rate=rate)


def test_steps_and_glitches_do_not_make_a_pulse_wave_an_ecg(tmp_path):
    held = np.repeat(PULSE[::10], 10)
    glitchy = PULSE + 3 * np.ptp(PULSE) * (np.arange(len(PULSE)) % 700 == 400)
    for samples in (held, glitchy):
        refused(saved(tmp_path, time=TIMES, signal=samples), "pulse wave.*smooth")


def test_a_pulse_wave_is_refused_by_its_name(tmp_path):
    for name in ("PPG100C", "photoplethysmography", "Blood pressure"):
        refused(saved(tmp_path, time=TIMES, **{name: ECG}), "pulse wave")
    refused(saved(tmp_path, time=TIMES, ppg=PULSE), "pulse wave", channel="ppg")
    about = {"SamplingFrequency": RATE, "Columns": ["cardiac"], "cardiac": {"Description": "Pulse"}}
    write(tmp_path / "sub-1_physio.json", json.dumps(about))
    refused(write(tmp_path / "sub-1_physio.tsv", *ECG), "pulse wave")


def test_the_user_and_the_name_together_outweigh_the_shape(tmp_path):
    signals = read_signals(saved(tmp_path, time=TIMES, ecg=PULSE), channel="ecg")
    assert "may be a pulse wave" in signals.notes[0]


def test_a_loose_lead_is_no_pulse_wave(tmp_path):
    for samples in (np.sin(TIMES / 3), np.sin(100 * np.pi * TIMES), 0 * TIMES):
        assert read_signals(saved(tmp_path, time=TIMES, ecg=samples)).duration == 24


def test_two_unnamed_people_are_asked_about_by_the_numbers_that_channel_takes(tmp_path):
    path = saved(tmp_path, time=TIMES, left=OTHER_PERSON, right=ECG)
    refused(path, "among: 1 'left', 2 'right'")
    assert_ecg(read_signals(path, channel=2))
    refused(saved(tmp_path, time=TIMES, **{"0": ECG, "1": ECG}), "among: '0', 2 '1'")


def test_an_unnamed_ecg_is_found_if_nothing_else_could_be_one(tmp_path):
    noise = np.random.default_rng(0).normal(size=len(ECG))
    others = {"a": np.sin(TIMES), "b": TIMES // 8, "c": noise, "d": PULSE}
    assert_ecg(read_signals(saved(tmp_path, time=TIMES, **others, e=ECG)))


def test_a_stated_unit_that_cannot_be_true_is_not_used(tmp_path):
    path = saved(tmp_path, time=TIMES, ecg_mV=1000 * ECG)
    signals = read_signals(path)
    assert not signals.ecg.in_units
    assert "if its unit is mV, the ECG spans 1.2" in signals.notes[0]
    np.testing.assert_allclose(read_signals(path, unit="uV").ecg.samples, ECG, atol=1e-6)


@settings(max_examples=20)
@given(st.sampled_from([1, 25, 100, 400, 500]), separators, st.booleans())
def test_a_table_that_merges_two_rates(tmp_path, other_rate, separator, ecg_first):
    ticks = np.round(np.arange(12 * other_rate) / other_rate + 0.002 * (other_rate < 400), 4)
    parts = {"ecg_mV": pd.Series(ECG[:3000], TIMES[:3000].round(4)), "acc": pd.Series(9.8, ticks)}
    merged = pd.DataFrame(parts if ecg_first else dict(reversed(parts.items())))
    merged.to_csv(tmp_path / "a.csv", sep=separator, index_label="time")
    channel = read_signals(tmp_path / "a.csv").ecg
    assert channel.rate == RATE
    np.testing.assert_allclose(channel.samples, ECG[:3000], atol=1e-6)


def test_merged_rates_without_a_clock_are_refused(tmp_path):
    spread = np.column_stack([ECG, np.nan * ECG]).ravel()
    refused(saved(tmp_path, ecg=spread, acc=9.8), "merged two rates", rate=RATE)


def test_peaks_as_zeros_and_ones(tmp_path):
    rows = np.rint(ENDS[:40] * 100).astype(int)
    marks = np.isin(np.arange(rows[-1] + 9), rows).astype(int)
    refused(saved(tmp_path, R_Peaks=marks), "only 0 and 1")
    np.testing.assert_allclose(read_signals(tmp_path / "a.csv", rate=100).beats.times, rows / 100)
    for cells in (marks, marks.astype(bool)):
        timed = saved(tmp_path, time=np.arange(len(marks)) / 100, beat=cells)
        np.testing.assert_allclose(read_signals(timed).beats.times, rows / 100)


@settings(max_examples=40)
@given(
    kind=st.sampled_from(
        ["1/1024 s", "running sum", "set back", "set back for a while", "dropouts"]
    ),
    clock=st.sampled_from(["timestamp", "datetime", "Date", "Clock", "Recorded"]),
    separator=separators,
    run=st.integers(12, 60),
)
def test_intervals_with_a_second_piece_of_evidence(tmp_path, kind, clock, separator, run):
    row, columns = np.arange(300), {"rr": RR}
    lost = {"running sum": 60 * (row >= 2 * run), "dropouts": 9 * (row // run)}.get(kind, 0 * row)
    wrong = {"set back": row >= 2 * run, "set back for a while": row // run == 2}.get(kind, 0)
    stamps = ENDS + lost - 6 * wrong
    if kind == "1/1024 s":
        columns = {"rr": RR * 1.024, "rr_ms": RR}
    elif kind == "running sum":
        columns["since start"] = RR.cumsum()
    cells = {name: [f"{value:.0f}" for value in values] for name, values in columns.items()}
    path = table(tmp_path / "a.csv", {clock: map(CLOCKS[clock], stamps)} | cells, separator)
    signals = read_signals(path)
    assert_rr(signals, ENDS[-1] + lost[-1], within=1 if clock == "Recorded" else 0.01)
    assert signals.beats.gaps.sum() == np.count_nonzero(np.diff(lost))


def test_many_short_dropouts_under_whole_second_stamps(tmp_path):
    kept = np.arange(300) % 15 < 11
    signals = read_signals(saved(tmp_path, date=list(map(SECOND, ENDS[kept])), rr=RR[kept]))
    np.testing.assert_allclose(intervals(signals), RR[kept])
    assert np.flatnonzero(signals.beats.gaps).tolist() == list(range(11, 12 * 19, 12))


@settings(max_examples=30)
@given(share=st.floats(0.02, 0.6), seed=st.integers(0, 99), stamped_at_start=st.booleans())
def test_single_beats_lost_under_whole_second_stamps(tmp_path, share, seed, stamped_at_start):
    kept = np.random.default_rng(seed).random(300) > share
    stamps = ENDS - stamped_at_start * RR / 1000
    signals = read_signals(saved(tmp_path, date=list(map(SECOND, stamps[kept])), rr=RR[kept]))
    np.testing.assert_allclose(intervals(signals), RR[kept])
    ends = signals.beats.times[1:][~signals.beats.gaps]
    assert np.ptp(ends - ENDS[kept]) < 2.1  # no beat is much over a second from its place
    assert signals.beats.gaps.sum() <= np.count_nonzero(np.diff(np.flatnonzero(kept)) > 1)


def test_stamps_that_a_spreadsheet_cut_to_the_minute(tmp_path):
    minutes = np.array([at("%Y-%m-%d %H:%M")(end) for end in ENDS])
    signals = read_signals(saved(tmp_path, date=minutes, rr=RR))
    assert_rr(signals, ENDS[-1])
    assert abs((signals.clock - START).total_seconds()) < 1
    kept = np.r_[0:100, 130:300]
    refused(saved(tmp_path, date=minutes[kept], rr=RR[kept]), "too coarse")


def test_even_a_short_step_back_is_reported(tmp_path):
    signals = read_signals(saved(tmp_path, time=ENDS - 2 * (np.arange(300) > 99), rr=RR))
    assert_rr(signals, ENDS[-1])
    assert "steps back" in signals.notes[0]


def test_intervals_that_fill_few_rows_of_a_merged_table(tmp_path):
    parts = {"ecg": pd.Series(ECG, TIMES), "rr": pd.Series(RR[:28], ENDS[:28])}
    pd.DataFrame(parts).sort_index().to_csv(tmp_path / "a.csv", index_label="time")
    np.testing.assert_allclose(intervals(read_signals(tmp_path / "a.csv", channel="rr")), RR[:28])


def test_the_numbers_that_pandas_gives_to_unnamed_columns_are_no_samples(tmp_path):
    pd.DataFrame(np.c_[PULSE, ECG, ECG]).to_csv(tmp_path / "a.csv", index=False)
    assert len(read_signals(tmp_path / "a.csv", rate=RATE, channel=1).ecg.samples) == len(ECG)
    pd.DataFrame(RR).to_csv(tmp_path / "a.csv")
    assert read_signals(tmp_path / "a.csv").notes == ()
    pd.DataFrame(np.c_[100 + TIMES, ECG]).to_csv(tmp_path / "a.csv", index=False)
    assert_ecg(read_signals(tmp_path / "a.csv"))
    pd.DataFrame(np.c_[ECG, OTHER_PERSON]).to_csv(tmp_path / "a.csv")
    assert_ecg(read_signals(tmp_path / "a.csv", rate=RATE, channel=1))


@pytest.mark.parametrize("clocks", [("acc_time", "ecg_time"), ("Time1", "Time2"), ("X[s]", "X[s]")])
def test_an_ecg_does_not_take_the_clock_of_another_signal(tmp_path, clocks):
    def side_by_side(other_times):
        columns = [clocks[0], "acc", clocks[1], "ecg"]
        frame = pd.DataFrame(np.c_[other_times, PULSE, TIMES, ECG], columns=columns)
        frame.to_csv(tmp_path / "a.csv", index=False)
        return tmp_path / "a.csv"

    refused(side_by_side(2.5 * TIMES), "its own time column")
    assert_ecg(read_signals(side_by_side(TIMES)))


def test_an_ecg_does_not_take_the_rate_of_another_signal(tmp_path):
    for above in (
        ["EDA sample rate,128", "ECG sample rate,250"],
        ["Sampling rate (EEG): 500", "Sampling rate (ECG): 250"],
        ["Sample rate: 250", "ACC sample rate: 50"],
    ):
        assert read_signals(write(tmp_path / "a.csv", *above, "ECG", *ECG)).ecg.rate == RATE
    above = ["Original sample rate: 500", "Export sample rate: 250"]
    refused(write(tmp_path / "a.csv", *above, "ECG", *ECG), "one sampling rate")


def test_a_short_row_under_the_header_is_passed_over(tmp_path):
    rows = (f"{time},{value}" for time, value in zip(TIMES, ECG, strict=True))
    assert_ecg(read_signals(write(tmp_path / "a.csv", "time,ecg", len(ECG), *rows)))


@pytest.mark.parametrize("bpm", [60, 110, 130, 170])
def test_late_or_drifting_whole_seconds_change_no_interval_and_make_no_gap(tmp_path, bpm):
    rr = np.rint(np.tile(RR, 3) * 75 / bpm)
    ends = rr.cumsum() / 1000
    for stamps, unit in ((2 * np.ceil(ends / 2), 1), (ends * 1.002, 1), (ends, 1.024)):
        signals = read_signals(saved(tmp_path, date=list(map(SECOND, stamps)), rr=rr * unit))
        np.testing.assert_allclose(intervals(signals), rr)
        assert not signals.beats.gaps.any()


def test_a_damaged_cell_is_named_by_its_line(tmp_path):
    refused(saved(tmp_path, time=TIMES, ecg=["abc", *ECG[1:]]), "line 2: 'abc' is not a number")
    refused(saved(tmp_path, time=["#DIV/0!", *TIMES[1:]], ecg=ECG), "line 2: '#DIV/0!'")
    assert_rr(read_signals(saved(tmp_path, hr=["ca. 72", *[72] * 299], rr=RR, n=1)), ENDS[-1])
    refused(saved(tmp_path, time=TIMES, ecg=[f"{abs(x)}-" for x in ECG]), "line 2: .*not a number")


def test_bluetooths_unit_is_reported_as_such(tmp_path):
    signals = read_signals(saved(tmp_path, **{"RR (1/1024 s)": RR * 1.024}))
    assert_rr(signals, ENDS[-1])
    assert signals.reading.endswith("intervals in 1/1024 s")


def test_repeated_rows_are_not_taken_for_a_clock_set_back(tmp_path):
    rows = np.r_[0:100, 92:300]
    refused(saved(tmp_path, time=ENDS[rows], rr=RR[rows]), "runs backwards at row 101")


def test_a_date_shows_that_a_running_sum_repeats_intervals(tmp_path):
    seconds = np.arange(1, 230)
    latest = RR[np.searchsorted(ENDS, seconds) - 1]
    dates = [SECOND(int(second)) for second in seconds]
    refused(saved(tmp_path, date=dates, rr=latest, elapsed=latest.cumsum()), "steady 1 Hz")


@pytest.mark.parametrize("label", ["X", "+", "~", "noise"])
def test_rows_labelled_as_no_beat_are_left_out(tmp_path, label):
    rows = [(t, "V" if i == 7 else "N") for i, t in enumerate(np.r_[0, ENDS] + 20)]
    rows = sorted(rows + [(t, label) for t in (4, 12, 20, 50.001)])
    signals = read_signals(write(tmp_path / "a.txt", *(f"{t:.3f} {code}" for t, code in rows)))
    assert_rr(signals, ENDS[-1])
    assert signals.notes == ("4 rows are labelled as no beat, and are left out",)
    signals = read_signals(saved(tmp_path, rr=RR, type=np.where(np.arange(300) == 9, label, "N")))
    np.testing.assert_allclose(intervals(signals), np.delete(RR, [9, 10]))


@pytest.mark.parametrize("timed", [True, False])
def test_biopac_text(tmp_path, timed):
    head = ["a.acq", "4 msec/sample", "2 channels", "RSP100C", "Volts", "ECG100C", "mV"]
    head += ["min\t" * timed + "CH1\tCH2\t", "\t" * timed + "6000\t6000\t"]
    rows = (f"{t / 60:g}\t" * timed + f"0.5\t{x}\t" for t, x in zip(TIMES, ECG, strict=True))
    signals = read_signals(write(tmp_path / "a.txt", *head, *rows))
    np.testing.assert_allclose(signals.ecg.samples, ECG, atol=1e-6)
    assert (signals.ecg.rate, signals.respiration.duration) == (RATE, 24)


def test_parquet(tmp_path):
    path, elapsed = tmp_path / "a.parquet", pd.to_timedelta(np.arange(len(ECG)) * 4, "ms")
    for index in (pd.Index(TIMES, name="time"), elapsed, pd.Timestamp("2025-03-14") + elapsed):
        pd.DataFrame({"ecg": ECG.astype("float32")}, index).to_parquet(path)
        assert_ecg(read_signals(path))
    pd.DataFrame({"rr": RR}).to_parquet(path)
    assert_rr(read_signals(path), ENDS[-1])
    path.write_bytes(path.read_bytes()[:-20])
    refused(path, "Parquet file is truncated")


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("HDF5", b"\x89HDF\r\n\x1a\n" + bytes(99)),
        ("FIT", b"\x0e\x10\n\x08\0\0\0\0.FIT" + bytes(99)),
        ("XDF", b"XDF:" + bytes(99)),
        ("ISHNE", b"ISHNE1.0" + bytes(99)),
        ("JSON", json.dumps({"rr": RR.tolist()}).encode()),
        ("JSON", json.dumps([{"rr": value} for value in RR], indent=1).encode()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named_and_point_to_the_recipe(tmp_path, kind, content):
    (tmp_path / "a.ecg").write_bytes(content)
    refused(tmp_path / "a.ecg", f'the {kind} format.*"Other formats"')


def test_refusals_name_the_true_cause(tmp_path):
    second = np.arange(300)
    log = {"time": second, "HR (bpm)": 120 + second % 9, "speed": 8 + second % 4 / 10}
    refused(saved(tmp_path, **log), "log of the heart rate")
    refused(saved(tmp_path, **log, power=200 + second % 7), "log of the heart rate")
    refused(saved(tmp_path, **log, RR="500 ms"), "'RR' holds text, such as '500 ms'")
    refused(saved(tmp_path, **log, RR=np.nan), "intervals are empty")
    refused(saved(tmp_path, time=ENDS[::-1], rr=RR[::-1]), "runs backwards")
    refused(saved(tmp_path, time=np.r_[0, 1.7e9 + ENDS[1:]], rr=RR), "leaps years at row 2")
    refused(saved(tmp_path, time=TIMES, ecg=np.nan), "'ecg' is empty")
    kinds = np.where(second % 3, "IBI", "HEART_RATE")
    refused(saved(tmp_path, time=ENDS, kind=kinds, value=RR), "mix several measures")
    cut = {"data": np.r_[ECG, ECG], "datastart": [1, 6001], "dataend": [6000, 12_000]}
    scipy.io.savemat(tmp_path / "a.mat", cut)
    refused(tmp_path / "a.mat", "end to end", rate=RATE)
    edfio.Edf([edfio.EdfSignal(RR, 5, label="HRV", physical_dimension="ms")]).write(
        tmp_path / "a.edf"
    )
    refused(tmp_path / "a.edf", "'HRV' holds intervals", unit="ms")


def test_an_unnamed_index_column_is_given_a_name(tmp_path):
    pd.DataFrame({"ecg": ECG}).to_csv(tmp_path / "a.csv")
    assert read_signals(tmp_path / "a.csv", rate=RATE).reading.endswith("by 'unnamed column 0'")


def test_a_time_that_is_not_known_does_not_become_the_edge_of_the_file(tmp_path):
    def spans(*cells):
        rows = (f"1,a.txt,rest,{row}" for row in cells)
        path = write(tmp_path / "m.csv", "subject,file,state,start,stop,duration", *rows)
        return [(s.start, s.stop) for s in stressbench.load_dataset(path).recordings[0].segments]

    write(tmp_path / "a.txt", *RR)
    assert spans("n/a,90,60", "100,n/a,60") == [(30, 90), (100, 160)]
    assert spans("NA,NA,NA") == [(0, pytest.approx(ENDS[-1]))]
    for cells in (["n/a,90,"], ["30,n/a,"], ["n/a,n/a,", "100,160,"]):
        with pytest.raises(StressbenchError, match=r"row 2: '\w+' is 'n/a'"):
            spans(*cells)


def test_one_person_is_not_split_in_two_by_a_subject_cell(tmp_path):
    def subjects(second):
        rows = (
            "subject,file,state,start,stop",
            "1,a.txt,rest,0,60",
            f"{second},a.txt,stress,60,90",
        )
        (tmp_path / "m.csv").write_text("\n".join(rows), "utf-8")
        return stressbench.load_dataset(tmp_path / "m.csv").subjects

    write(tmp_path / "a.txt", *RR)
    assert subjects("\uff11") == ["1"]  # a full-width digit
    with pytest.raises(StressbenchError, match="row 3: 'subject' is 'n/a'"):
        subjects("n/a")


def test_a_first_row_without_a_time_does_not_change_the_rate(tmp_path):
    assert read_signals(saved(tmp_path, time=np.r_[np.nan, TIMES[1:]], ecg=ECG)).ecg.rate == RATE


def test_inspect_without_labelled_time(cli, tmp_path):
    write(
        tmp_path / "bare.py",
        "from stressbench import *",
        "def load(folder):",
        "    read = lambda: Signals(beats=Beats.from_times(range(61)))",
        "    recording = Recording('bare', 'a', 'r', [], read, kind='beats')",
        "    return Dataset('bare', Card('Bare'), [recording])",
    )
    shown = cli("inspect bare.py:load=.").stdout
    assert "no time is labelled" in shown
    assert "nan" not in shown


def test_the_guides_recipe_runs(cli, tmp_path):
    section = GUIDE.partition("\n## Other formats\n")[2]
    code, command = (
        re.search(rf"```{k}\n(.*?)```", section, re.DOTALL)[1] for k in ("python", "sh")
    )
    write(tmp_path / "my_lab.py", code)
    (tmp_path / "recordings").mkdir()
    for person in range(3):
        samples = writers.session(125, [65, 90], 120, person).round(3).tolist()
        write(
            tmp_path / "recordings" / f"p{person}.json", json.dumps({"ecg": samples, "rate": 125})
        )
    cli(command.removeprefix("stressbench "))
    assert stressbench.load_result(tmp_path / "results").metrics.loc["auroc", "value"] > 0.9


@pytest.mark.parametrize("folder", ["cases", "more-cases"])
def test_every_reading_case(data, folder):
    for case in csv.DictReader((data / folder / "cases.csv").read_text().splitlines()):
        path, refusal = str(data / folder / case["file"]), None
        if case["windows"]:
            try:
                grid = stressbench.windows(path, protocol="loso").query("role == 'test'")
                found = {"windows": len(grid), "subjects": grid["subject"].nunique()}
            except StressbenchError as error:
                refusal = str(error)
        else:
            command = ["beats", path, *case["options"].split()]
            result = CliRunner().invoke(app, command, catch_exceptions=False)
            if result.exit_code:
                refusal = result.stderr
            else:
                times = pd.read_csv(io.StringIO(result.stdout))["time_s"].to_numpy()
                found = {"beats": len(times), "seconds": np.ptp(times)}
        if refusal is None:
            assert all(case[key] for key in found), case
            assert found == pytest.approx({key: float(case[key]) for key in found}, rel=0.01), case
        else:
            assert case["may_refuse"] == "yes", (case, refusal)
            assert re.search(case.get("says", ""), refusal.replace(path, "")), (case, refusal)


def test_a_running_sum_or_a_label_of_quality_does_not_mislead(tmp_path):
    rr = np.random.default_rng(0).integers(750, 900, 200)
    frame = pd.DataFrame({"Cumulative RR (ms)": rr.cumsum(), "RR (ms)": rr})
    frame.to_csv(tmp_path / "sum.csv", index=False)
    assert "'RR (ms)'" in read_signals(tmp_path / "sum.csv").reading
    quality = np.where(np.arange(200) % 20 == 10, "noise", "ok")
    pd.DataFrame({"time": rr.cumsum() / 1000, "quality": quality}).to_csv(
        tmp_path / "quality.csv", index=False
    )
    assert len(read_signals(tmp_path / "quality.csv").beats.times) == 190


def test_a_heart_rate_that_came_from_an_ecg_is_no_ecg(tmp_path):
    rates = np.random.default_rng(0).integers(55, 70, 220)
    pd.DataFrame({"time": range(220), "ECG HR": rates}).to_csv(tmp_path / "hr.csv", index=False)
    with pytest.raises(StressbenchError, match="heart rate"):
        read_signals(tmp_path / "hr.csv", rate=250)


def test_single_beats_lost_under_a_coarse_clock_get_a_note(tmp_path):
    rr = np.random.default_rng(0).integers(750, 900, 400)
    frame = pd.DataFrame({"timestamp": 1_700_000_000 + rr.cumsum() // 1000, "rr": rr})
    for rows, noted in ((frame, False), (frame[frame.index % 20 != 7], True)):
        rows.to_csv(tmp_path / "wrist.csv", index=False)
        assert ("roughly where" in " ".join(read_signals(tmp_path / "wrist.csv").notes)) == noted
