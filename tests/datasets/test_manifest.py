"""A user's own cohort."""

import datetime
import re
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import writers
from writers import SAVED_AS

from stressbench import StressbenchError, load_dataset, load_result


@pytest.fixture
def manifest(tmp_path):
    return writers.write_rr_cohort(tmp_path / "cohort")


def labels(path, **options):
    return [(r.subject, r.id, r.segments) for r in load_dataset(path, **options)]


def edit(path, old, new, count=1):
    assert old in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace(old, new, count), "utf-8")


def test_columns_and_defaults(manifest):
    dataset = load_dataset(manifest.parent)
    assert (dataset.name, dataset.subjects) == ("cohort", ["00", "01", "02", "03"])
    stress = dataset.recordings[0].segments[1]
    assert (stress.start, stress.stop, stress.stressor, stress.score) == (105, 195, "épreuve", 7.5)
    manifest.write_text("subject,file,state\n7,r0.txt,Light activity\n")
    (recording,) = load_dataset(f"mine={manifest}")
    (whole,) = recording.segments
    assert (recording.dataset, whole.condition, whole.stop) == (
        "mine",
        "light_activity",
        recording.load().duration,
    )


@pytest.mark.parametrize("way", SAVED_AS)
def test_however_it_is_saved(manifest, way):
    clean = labels(manifest)
    manifest.write_bytes(SAVED_AS[way](manifest.read_text("utf-8")))
    (manifest.parent / "._r0.txt").write_bytes(b"\x00\x05")
    assert labels(manifest) == clean


def test_windows_paths_and_one_subject_in_two_cases(manifest):
    (manifest.parent / "Raw").mkdir()
    shutil.move(manifest.parent / "r0.txt", manifest.parent / "Raw")
    manifest.write_text("subject,file,state\nS1,.\\raw\\R0.TXT,rest\ns1,r1.txt,stress\n")
    assert [(subject, name) for subject, name, _ in labels(manifest)] == [
        ("S1", "Raw/r0.txt"),
        ("S1", "r1.txt"),
    ]


def test_xlsx(manifest):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    sheet = book.create_sheet()
    sheet.append(["Subject", "File", "State", "Condition", "Start", "Stop", "Score"])
    for person in range(4):
        sheet.append([person, f"r{person}.txt", "rest", "repos", 0, 90.5, 2])
        sheet.append(
            [
                person,
                f"r{person}.txt",
                "stress",
                "épreuve",
                datetime.time(1, 45),
                datetime.time(0, 3, 15),
                7.5,
            ]
        )
        sheet.cell(sheet.max_row, 5).number_format = "h:mm"  # what typing 1:45 gives
    for cell in sheet["A"][1:]:
        cell.number_format = "00"
    book.save(manifest.with_suffix(".xlsx"))
    assert labels(manifest.with_suffix(".xlsx")) == labels(manifest)


def test_dates_on_the_files_clock(tmp_path):
    writers.write_edf(tmp_path / "a.edf", writers.session(125, [70], 60, 0), 125)
    for start, stop in (
        ("2018-03-04 10:00:10", "04/03/2018 10:00:50"),
        ("4 March 2018 10:00:10", "3/4/2018 10:00:50 AM"),
    ):
        (tmp_path / "m.csv").write_text(
            f"subject,file,state,start,stop\na,a.edf,rest,{start},{stop}\n"
        )
        (segment,) = labels(tmp_path / "m.csv")[0][2]
        assert (segment.start, segment.stop) == (10, 50)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1:45", "80", r"row 3: the span 80-195 s of r0.txt overlaps row 2"),
        ("3:15", "9:15", r"row 3: .*outside the recording r0.txt"),
        ("3:15", "1:15", r"row 3: .*stop after it starts"),
        ("stress", "stres", r"row 3: Unknown state 'stres'. Did you mean 'stress'"),
        ("stress", "", r"row 3: 'state' is empty"),
        ("00,r0", "#REF!,r0", r"row 2: 'subject' holds a spreadsheet's error"),
        ("00,r0", ",r0", r"row 2: 'subject' is empty"),
        ("r1.txt", "gone.txt", r"row 4: .*gone.txt: no such file"),
        ("r1.txt", "C:\\data\\r1.txt", r"row 4: .*another computer"),
        ("01,r1.txt", "01,r0.txt", r"Duplicate recording: .*row 2.*row 4"),
        ("1:45", "soon", r"row 3: column 'start' takes seconds"),
        ("1:45", "2024-03-01 10:00", r"row 3: .*has no clock"),
        ("90.5,2", "90,5,2", r"row 2: 8 cells under 7 headers"),
        ("state", "label", r"no column 'state', but 'label' seems"),
        ("stop", "stopp", r"row 1: is the column 'stopp' meant to be 'stop'"),
    ],
)
def test_faults_name_the_file_and_row(manifest, old, new, message):
    edit(manifest, old, new)
    with pytest.raises(StressbenchError, match=message) as raised:
        load_dataset(manifest)
    assert "manifest.csv" in str(raised.value)


def test_a_code_page_that_cannot_be_known_is_named(manifest):
    table = "subject,file,state\n\u0418\u0432\u0430\u043d,r0.txt,rest\n"
    manifest.write_bytes(table.encode("utf-16"))
    assert labels(manifest)[0][0] == "\u0418\u0432\u0430\u043d"
    manifest.write_bytes(table.encode("cp1251"))
    with pytest.raises(StressbenchError, match=r"row 2: .*legacy code page"):
        load_dataset(manifest)


def test_an_ambiguous_number_is_not_guessed(manifest):
    manifest.write_text('subject,file,state,stop\na,r0.txt,rest,"1,000"\n')
    with pytest.raises(StressbenchError, match=r"row 2: .*'1,000' is ambiguous"):
        load_dataset(manifest)


def test_the_same_signal_in_another_format_is_a_duplicate(tmp_path):
    samples = np.round(writers.session(125, [70], 40, 0), 3)
    np.save(tmp_path / "a.npy", samples)
    np.savetxt(tmp_path / "b.csv", samples, "%.3f")
    (tmp_path / "m.csv").write_text(
        "subject,file,state,rate\n13,a.npy,rest,125\n14,b.csv,rest,125\n"
    )
    with pytest.raises(StressbenchError, match="hold the same signal"):
        load_dataset(tmp_path / "m.csv")


def test_labels_from_scores(manifest):
    rows = [
        "a,r0.txt,0,50,3",
        "a,r0.txt,50,100,9",
        "a,r0.txt,100,150,5",
        "b,r1.txt,0,50,6",
        "b,r1.txt,50,99,6",
    ]
    manifest.write_text("\n".join(["subject,file,start,stop,score", *rows]))
    above = [[s.state for s in segments] for _, _, segments in labels(manifest, threshold=5)]
    assert above == [["work", "stress", "work"], ["stress", "stress"]]
    extremes = load_dataset(f"{manifest},labels=extremes")
    assert [(s.score, s.state) for r in extremes for s in r.segments] == [
        (3, "work"),
        (9, "stress"),
    ]
    assert extremes.exclusions == (("b", "no two different scores"),)


def test_the_guides_example_runs(cli, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "your-data.md").read_text("utf-8")
    table, commands = (
        re.search(rf"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("csv", "sh")
    )
    (tmp_path / "mmsd").mkdir()
    (tmp_path / "mmsd" / "manifest.csv").write_text(table)
    for seed, name in enumerate(sorted(set(re.findall(r"\w+\.edf", table)))):
        writers.write_edf(
            tmp_path / "mmsd" / name,
            writers.session(125, [65] * 3 + [85] * 4 + [68] * 2, 300, seed),
            125,
        )
    for command in commands.splitlines():
        cli(command.removeprefix("stressbench "))
    assert load_result(tmp_path / "results").metrics.loc["auroc", "value"] > 0.9


def spans_of(path, header, *cells, file="r0.txt", **options):
    rows = [f"a,{file},rest,{row}" for row in cells]
    (path / "m.csv").write_text("\n".join([f"subject,file,state,{header}", *rows]))
    return [(round(s.start), round(s.stop)) for s in labels(path / "m.csv", **options)[0][2]]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("start_sec,end_sec", "60,180"),
        ("onset,duration", "60,120"),
        ("Onset (ms),Duration (min)", "60000,2"),
        ("Start (mins),Stop (mins)", "1,3"),
        ("StartTime,EndTime", "1 min,3:00"),
        ("t_start_ms,t_end_ms", "60000,180000"),
        ("from,to", "60s,0.05 h"),
        ("begin [minutes],length", "1,2:00"),
    ],
)
def test_the_usual_spellings_and_units_of_a_span(manifest, header, cells):
    assert spans_of(manifest.parent, header, cells) == [(60, 180)]


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("anfang,ende", "60,180", "'anfang', 'ende' may hold times"),
        ("start,ende", "60,180", "'ende' may hold times"),
        ("debut", "1:00", "'debut' may hold times"),
        ("window_secs", "60", "'window_secs' may hold times"),
        ("start (days),stop", "0,180", "unit of column"),
        ("start_sample,stop_sample", "60,180", "unit of column"),
        ("start,stop,duration", "60,180,100", "against a duration"),
    ],
)
def test_times_that_would_be_dropped_are_refused(manifest, header, cells, cause):
    with pytest.raises(StressbenchError, match=cause):
        spans_of(manifest.parent, header, cells)


def test_what_was_left_out_or_renamed_is_said(manifest, caplog):
    manifest.write_text(
        "subject,file,state,Age,weight,Notes\n"
        "01,r0.txt,No Stress,25,70,x\n1.0,r1.txt,Stressed,25,70,\n2,r2.txt,baseline,31,80,\n"
    )
    with caplog.at_level("INFO", "stressbench"):
        found = [(subject, segments[0].state) for subject, _, segments in labels(manifest)]
    assert found == [("01", "rest"), ("01", "stress"), ("2", "rest")]
    for said in ("'Age', 'weight', 'Notes'", "'1.0' is '01'", "'No Stress' as rest", "in ms"):
        assert said in caplog.text
    manifest.write_text("subject,file,state\na,r0.txt,1\na,r1.txt,2\n")
    with pytest.raises(StressbenchError, match="Unknown state '1'"):
        labels(manifest)


def timed(path, stamp, minutes=10):
    rr = np.random.default_rng(0).integers(750, 850, 75 * minutes)
    rows = (f"{stamp(end / 1000)},{value}" for end, value in zip(rr.cumsum(), rr, strict=True))
    (path / "t.csv").write_text("\n".join(["time,rr", *rows]))
    return {"file": "t.csv"}


def test_times_of_day(tmp_path):
    start = datetime.datetime(2025, 3, 14, 23, 58)
    file = timed(tmp_path, lambda s: start + datetime.timedelta(seconds=s))
    for cells in ("23:59:00,00:01:00", "11:59 PM,12:01 AM"):
        assert spans_of(tmp_path, "start,stop", cells, **file) == [(60, 180)]
    file = timed(tmp_path, lambda s: (start + datetime.timedelta(seconds=s)).time())
    assert spans_of(tmp_path, "start,stop", "23:59:00,00:01:00", **file) == [(60, 180)]
    file = timed(tmp_path, lambda s: f"{1741944600 + s:.3f}")  # 09:30 UTC
    with pytest.raises(StressbenchError, match="time zone"):
        spans_of(tmp_path, "start,stop", "10:31:00,10:33:00", **file)
    paris = {"timezone": "Europe/Paris", **file}
    assert spans_of(tmp_path, "start,stop", "10:31:00,10:33:00", **paris) == [(60, 180)]
    with pytest.raises(StressbenchError, match="times=clock"):
        spans_of(tmp_path, "start,stop", "9:31,9:33", timezone="UTC", **file)


def test_seconds_count_from_the_start_unless_only_the_time_column_fits(tmp_path, caplog):
    file = timed(tmp_path, lambda s: f"{100 + s:.3f}")
    assert spans_of(tmp_path, "start,stop", "0,60", **file) == [(0, 60)]
    assert spans_of(tmp_path, "start,stop", "600,690", **file) == [(500, 590)]
    assert "times=column" not in caplog.text
    assert spans_of(tmp_path, "start,stop", "160,280", **file) == [(160, 280)]
    assert "times=column" in caplog.text
    assert spans_of(tmp_path, "start,stop", "160,280", times="column", **file) == [(60, 180)]
