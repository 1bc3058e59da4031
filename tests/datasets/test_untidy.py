"""One bad file or stamp does not stop a cohort, and nothing is lost without a word."""

import csv
import io
import re
import shutil
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import writers
from builders import beat_times
from hypothesis import given
from hypothesis import strategies as st

from stressbench import StressbenchError, load_dataset, read_signals, run, windows
from stressbench.datasets.untidy import Exclusions, Stated


def times(recording):
    return [(s.condition, s.start, s.stop) for s in recording.segments]


@pytest.mark.parametrize(
    ("old", "new", "kept", "says"),
    [
        ("10:06:38", "10:06:44", ("treadmill2", 352, 400), "4 s of 'treadmill2'.*overruns"),
        ("10:00:48", "10:00:53", ("ta", 53, 98), "1 s of 'sitting'.*overlaps 'ta'"),
        ("10:00:48", "10:00:02", ("ta", 52, 98), "'sitting'.*does not stop after it starts"),
        ("2018-03-04 10:00:48", "NA", ("ta", 52, 98), "'sitting' in row 2"),
        ("10:00:48", "11:00:00", ("ta", 52, 98), "'sitting'.*holds all of 'ta'"),
    ],
)
def test_a_faulty_stamp_of_the_lab_cohort_costs_only_its_span(tmp_path, old, new, kept, says):
    writers.write_lab_cohort(tmp_path, ["30100", "30101"])
    table = tmp_path / "TimeStamps_Merged.txt"
    table.write_text(table.read_text().replace(old, new, 1))
    dataset = load_dataset(f"lab-cohort={tmp_path}")
    assert kept in times(dataset.recordings[0]) and len(dataset.recordings[1].segments) == 7
    assert any(re.search(f"^30100: {says}", " ".join(pair)) for pair in dataset.exclusions)


def test_the_lab_cohorts_originals_are_read_wherever_they_lie(tmp_path):
    writers.write_lab_cohort(tmp_path, ["30100", "30101"])
    for file in list(tmp_path.rglob("*.edf")):
        writers.write_edf(tmp_path / "125" / file.name, writers.session(125, [70], 400, 0), 125)
        file.rename(tmp_path / file.name)
    (tmp_path / "30101_LAB_Conditions_ECG.edf").write_bytes(b"0" * 300)
    dataset = load_dataset(f"lab-cohort={tmp_path}")
    assert [(r.subject, r.load().ecg.rate) for r in dataset] == [("30100", 250)]
    assert "30101" in dict(dataset.exclusions)
    assert load_dataset(f"lab-cohort={tmp_path},exclude=30101").subjects == ["30100"]


def test_a_block_of_swell_that_is_pure_artefact_is_left_out(tmp_path):
    writers.write_swell(tmp_path, minutes=3)
    (block,) = tmp_path.rglob("pp10_*c2.S00")
    writers.write_poly5(block, np.tile(900 * np.sin(np.arange(20_000) / 17), (8, 1)), 128)
    dataset = load_dataset(f"swell={tmp_path}")
    assert len(dataset.recordings) == 8 and "no QRS" in dict(dataset.exclusions)["pp10_c2"]
    assert "exclude" in dict(load_dataset(f"swell={tmp_path},exclude=pp10").exclusions)["pp10_c2"]


def test_damaged_and_doubled_files_leave_the_official_board(data, tmp_path, cli):
    folder = shutil.copytree(data / "gudb", tmp_path / "gudb", copy_function=shutil.copyfile)
    first, second, third, *_ = sorted(folder.rglob("maths/annotation_cs.tsv"))
    first.write_text("not a number")
    third.write_bytes(second.read_bytes())
    said = cli(f"inspect gudb-beats={folder}").stdout
    assert "subject_00/maths" in said and "Duplicate recording" in said
    (result,) = run(f"gudb-beats={folder}", "holdout", "heart-rate")
    assert "data=" in result.board.options
    cli(f"run --official --dataset gudb-beats={folder} --model chance", fails="not the official")


STATES = st.sampled_from(["rest", "stress", "unlabelled"])


@given(st.lists(st.tuples(st.integers(-20, 120), st.integers(-20, 120), STATES), max_size=7))
def test_fitted_spans_never_overlap_nor_claim_time_that_was_not_theirs(spans):
    stated = [Stated(a, b, str(number), state) for number, (a, b, state) in enumerate(spans)]
    exclusions = Exclusions()
    found = exclusions.fit("r", stated, 100)
    assert all(one.stop <= other.start for one, other in pairwise(found))
    for segment in found:
        source = stated[int(segment.condition)]
        assert max(source.start, 0) <= segment.start < segment.stop <= min(source.stop, 100)
    is_whole = sorted((s.start, s.stop) for s in found) == sorted(span[:2] for span in spans)
    assert is_whole == (not list(exclusions))


def write_beats(path, bpm=70, seed=0):
    path.write_text(
        "rr_ms\n" + "\n".join(f"{x:.0f}" for x in 1000 * np.diff(beat_times(100, bpm, seed)))
    )


def test_all_the_faults_of_a_manifest_are_reported_at_once(tmp_path):
    for seed in range(3):
        write_beats(tmp_path / f"{seed}.csv", seed=seed)
    rows = [
        "0,0.csv,rest,0,40",
        "0,0.csv,stress,30,90",
        "1,1.csv,rest,0,400",
        "1,1.csv,stres,50,90",
    ]
    rows += ["3,gone.csv,calmly,0,40", "2,2.csv,rest,0,40"]
    (file := tmp_path / "m.csv").write_text("\n".join(["subject,file,state,start,stop", *rows]))
    with pytest.raises(StressbenchError, match="has 5 faults") as raised:
        load_dataset(file)
    for says in (
        "3: .*overlaps row 2",
        "4: .*outside",
        "5: .*'stres'",
        "6: .*no such",
        "6: .*calmly",
    ):
        assert re.search(f"- row {says}", str(raised.value))
    assert load_dataset(f"{file},exclude=0+1+3").subjects == ["2"]


def test_spans_with_no_window_and_unusable_windows_are_counted_with_their_reason(tmp_path, cli):
    rows = ["subject,file,state,start,stop"]
    for person, bpm in enumerate([70, 75, 80, 35]):
        write_beats(tmp_path / f"{person}.csv", bpm, person)
        spans = ["rest,0,30", "stress,30,60", "stress,60,89.99"]
        rows += [f"{person},{person}.csv,{span}" for span in spans]
    (tmp_path / "m.csv").write_text("\n".join(rows))
    for command in ("inspect m.csv", "run --dataset m.csv --protocol loso --model logistic --full"):
        said = cli(command).output
        assert said.count("4 labelled spans left out: too short for a window of 30 s") == 1
        assert "29.99 s). A shorter --window" in said
        assert said.count("2 of 8: 2 with a heart rate under 40") == 1
    assert "Not counted: 4 labelled spans" in " ".join(said.split())


@pytest.mark.parametrize("header", ["Person {}", "beats_{}", "rr_{}", "time_{}"])
@pytest.mark.parametrize("longest", [0, 2])
def test_a_column_for_each_person_is_asked_for_and_read_to_its_end(tmp_path, header, longest):
    columns = {}
    for person in range(3):
        beats = beat_times(200 if person == longest else 60, 60 + 9 * person, person).round(3)
        columns[header.format(person)] = pd.Series(np.diff(beats) if "rr" in header else beats)
    pd.DataFrame(columns).to_csv(file := tmp_path / "all.csv", index=False)
    with pytest.raises(StressbenchError, match="`channel`"):
        read_signals(file)
    for name, values in columns.items():
        found = read_signals(file, channel=name)
        assert len(found.beats.times) == len(values) + ("rr" in header) and not found.notes


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("header", [True, False])
def test_short_rows_and_no_header_mix_no_people(tmp_path, delimiter, header):
    columns = [np.diff(beat_times(seconds, 70, seconds)) for seconds in (200, 80, 40)]
    rows = [
        [f"{1000 * c[row]:.0f}" for c in columns if row < len(c)] for row in range(len(columns[0]))
    ]
    rows = [["anna", "ben", "cy"], *rows] if header else rows
    (file := tmp_path / "rr.txt").write_text("\n".join(map(delimiter.join, rows)))
    with pytest.raises(StressbenchError, match="`channel`"):
        read_signals(file)
    for place, values in enumerate(columns):
        assert len(read_signals(file, channel=place).beats.times) == len(values) + 1


@pytest.mark.parametrize("header", ["", "RR\n", "t;RR\n"])
@pytest.mark.parametrize("per_second", [1, 1000])
def test_a_whole_last_value_does_not_turn_decimal_commas_into_columns(tmp_path, header, per_second):
    intervals = [*np.diff(beat_times()), 1.0]
    cells = [f"{per_second * value:.4f}".removesuffix(".0000") for value in intervals]
    if ";" in header:
        cells = [f"{at:.4f};{cell}" for at, cell in zip(np.cumsum(intervals), cells, strict=True)]
    (file := tmp_path / "rr.csv").write_text(header + "\n".join(cells).replace(".", ","))
    found = np.diff(read_signals(file).beats.times)
    assert found == pytest.approx(intervals, abs=1e-3)


@pytest.mark.parametrize("blank", ["", "NA"])
@pytest.mark.parametrize("rows", [1, 4])
def test_empty_first_intervals_keep_the_header(tmp_path, blank, rows):
    beats = beat_times().round(3)
    stamps = pd.Timestamp("2024-03-14 10:15") + pd.to_timedelta(beats, "s")
    table = pd.DataFrame({"phase": "rest", "at": stamps, "rr": np.diff(beats, prepend=0).round(3)})
    table.loc[: rows - 1, "rr"] = np.nan
    table.to_csv(tmp_path / "rr.csv", index=False, na_rep=blank)
    assert len(read_signals(tmp_path / "rr.csv", channel="rr").beats.times) == len(beats) - rows + 1


def test_every_case_from_a_study(data, cli):
    folder = data / "study-cases"
    cases = list(csv.DictReader((folder / "cases.csv").read_text().splitlines()))
    for case in (case for case in cases if case["beats"]):
        found = pd.read_csv(
            io.StringIO(cli(f"beats {case['options']}", folder / case["file"]).stdout)
        )
        assert len(found) == int(case["beats"]), case
        assert np.ptp(found["time_s"]) == pytest.approx(float(case["seconds"]), rel=0.01), case
    cli("beats", folder / "beat-times-column-per-person.csv", fails="--channel")
    for options in ("", "--channel ECGAmplitude"):
        cli(f"beats {options}", folder / "summary-with-a-timer.csv", fails="heart rate")
    said = cli("inspect", folder / "inspect-annotated.edf").stdout
    assert "baseline (1) and stress (1)" in said and "stressbench manifest" in said
    assert windows(folder / "manifest-bids-onsets.csv", "loso")["start"].min() == 60


@pytest.mark.parametrize(("old", "new"), [("10:00:48", "10:00:48\tredo"), ("\tTA", '\t"TA')])
def test_a_row_of_the_lab_cohort_that_cannot_be_split_costs_only_itself(tmp_path, old, new):
    writers.write_lab_cohort(tmp_path, ["30100", "30101"])
    table = tmp_path / "TimeStamps_Merged.txt"
    assert old in table.read_text()
    table.write_text(table.read_text().replace(old, new, 1))
    dataset = load_dataset(f"lab-cohort={tmp_path}")
    assert [len(recording.segments) for recording in dataset] == [6, 7]


def test_zeros_under_a_shorter_column_of_beat_times_are_padding(tmp_path):
    short, long = beat_times(60, 70, 1).round(3), beat_times(200, 80, 2).round(3)
    table = pd.DataFrame({"a": pd.Series(short), "b": pd.Series(long)}).fillna(0)
    table.to_csv(file := tmp_path / "all.csv", index=False)
    with pytest.raises(StressbenchError, match="`channel`"):
        read_signals(file)
    assert len(read_signals(file, channel="a").beats.times) == len(short)


def test_a_summary_of_each_second_is_no_list_of_beats_even_at_60_a_minute(tmp_path):
    rate = np.random.default_rng(0).integers(59, 62, 200)
    table = pd.DataFrame({"time": range(200), "HR": rate, "mean RR": (60_000 / rate).round()})
    table.to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(StressbenchError, match="log of the heart rate"):
        read_signals(tmp_path / "log.csv")
