"""From each layout of a study's folder to the manifest that a person would have typed."""

import gzip
import json

import edfio
import numpy as np
import pandas as pd
import pytest
import writers
from builders import beat_times

from stressbench import StressbenchError, load_dataset, manifest, read_signals, run

RATE, STATES = 500, {"rest": "rest", "maths": "stress"}
EVENTS = {"pattern": "{subject}/ecg.csv", "events": "{subject}/events.csv"}


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def as_text(samples, **more):
    return pd.DataFrame({"ecg_mV": samples, **more}).to_csv(index=False, float_format="%.4f")


def by_names(root, person, ecg):
    for condition, part in zip(STATES, np.split(ecg, 2), strict=True):
        write(root / person / f"{condition}.csv", as_text(part))
    return {"pattern": "{subject}/{condition}.csv", "rate": RATE}


def by_annotations(root, person, ecg):
    epochs = [edfio.EdfAnnotation(t, 10, ["rest", "Maths"][t >= 50]) for t in range(0, 100, 10)]
    notes = [*epochs, edfio.EdfAnnotation(33, None, "cough")]
    writers.write_edf(root / f"{person}.edf", ecg, RATE, annotations=notes)
    return {"pattern": "{subject}.edf"}


def by_marker(root, person, ecg):
    phase = np.repeat(list(STATES), len(ecg) // 2)
    write(root / f"{person}.csv", as_text(ecg, time=np.arange(len(ecg)) / RATE, phase=phase))
    return {"pattern": "{subject}.csv", "marker": "phase"}


def by_events(root, person, ecg):
    write(root / person / "ecg.csv", as_text(ecg))
    write(root / person / "events.csv", "onset,label\n0,rest\n50,maths\n")
    return EVENTS | {"rate": RATE}


def by_bids(root, person, ecg):
    stem = root / f"sub-{person}" / "beh" / f"sub-{person}_task-lab"
    write(
        stem.with_name(f"{stem.name}_events.tsv"),
        "onset\tduration\ttrial_type\n-20\t50\trest\n30\t50\tmaths\n",
    )
    about = {
        "SamplingFrequency": RATE,
        "StartTime": -20,
        "Columns": ["ecg"],
        "ecg": {"Units": "mV"},
    }
    write(root / "task-lab_physio.json", json.dumps(about))
    samples = as_text(ecg).partition("\n")[2].encode()
    stem.with_name(f"{stem.name}_physio.tsv.gz").write_bytes(gzip.compress(samples, 1))
    return {}


@pytest.mark.parametrize("layout", [by_names, by_annotations, by_marker, by_events, by_bids])
def test_each_layout_gives_the_ranking_of_a_typed_manifest(data, tmp_path, layout):
    rows = ["subject,file,condition,state,start,stop"]
    for person in ("00", "01", "03", "05", "06"):
        files = [data / "eegmat" / f"Subject{person}_{part}.edf" for part in (1, 2)]
        ecg = np.concatenate([read_signals(file).ecg.samples[: 50 * RATE] for file in files])
        options = layout(tmp_path / "study", person, ecg)
        rows += [f"{person},{files[0]},rest,rest,0,50", f"{person},{files[1]},maths,stress,0,50"]
    write(tmp_path / "typed.csv", "\n".join(rows))
    manifest(tmp_path / "study", tmp_path / "drafted.csv", states=STATES, **options)
    typed, drafted = (
        run(tmp_path / f"{name}.csv", "loso", "logistic,features=hrv22")
        for name in ("typed", "drafted")
    )
    assert drafted[0].record.windows == typed[0].record.windows == 30
    scores = [results.table.set_index("model")["auroc"] for results in (typed, drafted)]
    assert scores[1].to_dict() == pytest.approx(scores[0].to_dict(), abs=0.03)


BEATS = beat_times(200)


def intervals(**more):
    table = pd.DataFrame({"rr_ms": np.rint(1000 * np.diff(BEATS)), **more})
    return table.to_csv(index=False)


def drafted(folder, states=STATES, **options):
    table = manifest(folder, folder / "manifest.csv", states=states, overwrite=True, **options)
    found = [s for recording in load_dataset(folder) for s in recording.segments]
    assert len(found) == len(table)
    return [(s.condition, round(s.start), round(s.stop)) for s in found]


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,trial_type\n10,60,rest\n70,90,maths\n100,0,press",
        "\ufeffEvents of s1\r\n\r\nLabel ; Start ; End\r\nREST;10,0;70,0\r\n maths ;70,0;160,0\r\n",
        "time_ms\tevent\n10000\trest\n70000\tmaths\n160000\tn/a",
        "Start (min),Duration (s),phase\n0.1667,60,rest\n1.1667,90,maths",
        "from,to,task\n1:10,2:40,maths\n0:10,1:10,rest",
        "start,end,what\n10,39,rest\n40,70,rest\n70,160,maths",
        "time,event\n0,start\n10,rest\n70,maths\n160,",
        "time,event\n10,Rest start\n70,Rest end\n70,maths\n99,cough\n160,end of maths",
        "time,task,type\n10,rest,on\n70,rest,off\n70,maths,on\n160,maths,off",
        "onset,duration,label\n0,190,session\n10,0.002,rest\n70,0.002,maths\n160,0.002,",
        "participant,onset,duration,condition\nS1,10,60,rest\ns2,0,9,rest\nS1,70,90,maths",
    ],
)
def test_tables_of_events_as_people_save_them(tmp_path, text):
    write(tmp_path / "s1" / "ecg.csv", intervals())
    (tmp_path / "s1" / "events.csv").write_bytes(text.encode())
    found = [span for span in drafted(tmp_path, **EVENTS) if span[0] != "start"]
    assert found == [("rest", 10, 70), ("maths", 70, 160)]


@pytest.mark.parametrize(
    ("column", "ids"),
    [("VP", ("1", "1", "2", "2")), ("who", ("p01", "", "P02", "")), ("n", "1122")],
)
def test_a_shared_table_gives_each_person_their_own_rows(tmp_path, column, ids):
    for number, name in enumerate(("P01", "P02")):
        write(tmp_path / f"{name}.txt", intervals() + "700\n" * number)
    events = zip(ids, ("0,rest", "70,maths", "5,rest", "90,maths"), strict=True)
    write(tmp_path / "log.csv", "\n".join([f"{column},onset,label", *map(",".join, events)]))
    options = {"pattern": "{subject}.txt", "events": "log.csv"}
    if column == "n":
        with pytest.raises(StressbenchError, match="several people"):
            drafted(tmp_path, **options)
    else:
        assert [start for _, start, _ in drafted(tmp_path, **options)] == [0, 70, 5, 90]


def test_one_log_of_clock_times_serves_a_recording_in_two_parts(tmp_path):
    for part, minutes in (("a", 0), ("b", 60)):
        start = writers.START + pd.Timedelta(minutes=minutes)
        writers.write_edf(
            tmp_path / f"s1_{part}.edf", writers.session(125, [70], 60, minutes), 125, start=start
        )
    write(tmp_path / "s1.csv", "time,event\n10:00:10,rest\n10:50:00,maths\n11:00:40,done")
    found = drafted(tmp_path, pattern="{subject}_*.edf", events="{subject}.csv")
    assert found == [("rest", 10, 60), ("maths", 0, 40), ("done", 40, 60)]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("onset,label\n0,rest\n70000,maths", r"onset \(ms\)"),
        ("onset,duraton,label\n0,9,rest\n70,9,maths", "meant to be 'duration'"),
        ("onset,ended,label\n0,9,rest\n70,80,maths", "may say when events end"),
        ("onset,label\nn/a,rest\n70,maths", "row 2: Its onset is not known"),
        ("onset,a,b\n0,rest,x\n70,maths,y", "which column names the conditions"),
        ("0,rest\n70,maths", "no header row"),
        ("onset,label\n0,rest\n70,math", "Unknown condition 'maths'"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, text, says):
    write(tmp_path / "s1" / "ecg.csv", intervals())
    write(tmp_path / "s1" / "events.csv", text)
    with pytest.raises(StressbenchError, match=says):
        drafted(tmp_path, **EVENTS)
    assert not (tmp_path / "manifest.csv").exists()


@pytest.mark.parametrize("idle", ["", 0])
@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("codes", [("rest", "maths"), (1, 2)])
@pytest.mark.parametrize("kind", ["ecg with a gap", "intervals"])
def test_markers_held_or_at_onsets(tmp_path, idle, held, codes, kind):
    clock = BEATS[:-1] - BEATS[0] if kind == "intervals" else np.arange(200 * 125) / 125
    marks = np.full(len(clock), idle, object)
    for onset, code in zip((10, 70), codes, strict=True):
        first = np.abs(clock - onset).argmin()
        marks[first : None if held else first + 1] = code
    if kind == "intervals":
        text = intervals(mark=marks)
    else:
        kept = (clock < 30) | (clock > 45)
        text = as_text(writers.session(125, [70], 200, 0)[kept], t=clock[kept], mark=marks[kept])
    write(tmp_path / "s1.csv", text)
    found = drafted(tmp_path, {codes[1]: "stress"}, pattern="{subject}.csv", marker="mark")
    end = 200 if kind != "intervals" else round(np.ptp(BEATS))
    assert found[-2:] == [(str(codes[0]), 10, 70), (str(codes[1]), 70, end)]


def test_a_trigger_channel_and_presses_of_one_button(tmp_path):
    trigger = np.zeros(200 * 25)
    trigger[[250, 251, 253, 1750, 1751]] = 5
    channel = edfio.EdfSignal(trigger, 25, label="Trigger", physical_range=(-100, 100))
    writers.write_edf(tmp_path / "s1.edf", writers.session(125, [70], 200, 0), 125, extra=[channel])
    found = drafted(tmp_path, {"5-2": "stress"}, pattern="{subject}.edf", marker="trigger")
    assert found == [("5-1", 10, 70), ("5-2", 70, 200)]


def test_the_command_says_what_it_did_and_overwrites_nothing(tmp_path, cli):
    for number, name in enumerate(["s1/rest", "s1/maths", "s2/maths", "s2/=1+1", "s2/old/rest"]):
        write(tmp_path / "my lab" / f"{name}.csv", intervals() + "700\n" * number)
    write(tmp_path / "my lab" / "s2" / "rest.csv", "empty")
    command = "manifest 'my lab' --out 'my lab/m.csv' --pattern {subject}/{condition}.csv"
    said = cli(f"{command} --state Maths=stress --state rest=rest")
    assert "Subject maths (stress) rest (rest) =1+1 (unlabelled)" in " ".join(said.stdout.split())
    assert "s2 3.3 - 3.3" in " ".join(said.stdout.split())
    assert "Next: stressbench inspect 'my lab/m.csv'" in said.stdout
    for lost in ("s2/old/rest.csv", "- s2/rest.csv: ", "No state is given for '=1+1'"):
        assert lost in said.stderr
    before = (tmp_path / "my lab" / "m.csv").read_text()
    assert ",=1+1" not in before and ",unlabelled" in before
    cli(command, fails="--overwrite")
    assert (tmp_path / "my lab" / "m.csv").read_text() == before
    assert "A ranking needs stress" in cli(f"{command} --overwrite").stdout


def test_one_table_for_two_recordings_is_a_question(tmp_path):
    for name in ("a", "b"):
        write(tmp_path / "s1" / f"{name}.txt", intervals())
    write(tmp_path / "s1" / "events.csv", "onset,label\n0,rest\n70,maths")
    with pytest.raises(StressbenchError, match=r"could be of s1/a\.txt or of s1/b\.txt"):
        drafted(tmp_path, pattern="{subject}/*.txt", events="{subject}/events.csv")


def two_people(folder):
    for number, name in enumerate(("P01", "P02")):
        write(folder / f"{name}.txt", intervals() + "700\n" * number)
    return {"pattern": "{subject}.txt", "events": "log.xlsx"}


def write_sheets(file, titles):
    with pd.ExcelWriter(file) as book:
        for title, onsets in zip(titles, ([0, 70], [5, 90]), strict=True):
            table = pd.DataFrame({"onset": onsets, "label": list(STATES)})
            table.to_excel(book, sheet_name=title, index=False)


@pytest.mark.parametrize("titles", [("P01", "p02"), ("1", "2")])
def test_a_sheet_for_each_person_gives_each_their_own_rows(tmp_path, titles):
    options = two_people(tmp_path)
    write_sheets(tmp_path / "log.xlsx", titles)
    assert [start for _, start, _ in drafted(tmp_path, **options)] == [0, 70, 5, 90]


def test_sheets_of_events_that_name_nobody_are_asked_about(tmp_path):
    options = two_people(tmp_path)
    write_sheets(tmp_path / "log.xlsx", ("Sheet1", "Sheet2"))
    with pytest.raises(StressbenchError, match="Several sheets hold events"):
        drafted(tmp_path, **options)


@pytest.mark.parametrize("note", ["cough", "maths"])
def test_brief_notes_in_a_held_marker_erase_no_condition(tmp_path, note):
    ecg = writers.session(125, [70], 200, 0)
    phase = np.where(np.arange(len(ecg)) < 150 * 125, "rest", "maths").astype(object)
    phase[[1000, 5000, 9000]] = note
    write(tmp_path / "s1.csv", as_text(ecg, phase=phase))
    found = drafted(tmp_path, pattern="{subject}.csv", marker="phase", rate=125)
    assert found == [("rest", 0, 150), ("maths", 150, 200)]


def test_the_events_of_another_day_label_nothing(tmp_path):
    writers.write_edf(tmp_path / "s1.edf", writers.session(125, [70], 200, 0), 125)
    events = [(0, 0, "rest"), (0, 100, "maths"), (7, 30, "maths"), (7, 60, "rest")]
    lines = [
        f"{writers.START + pd.Timedelta(days=days, seconds=at):%Y-%m-%d,%H:%M:%S},{label}"
        for days, at, label in events
    ]
    write(tmp_path / "s1.csv", "\n".join(["date,time,event", *lines]))
    found = drafted(tmp_path, pattern="{subject}.edf", events="{subject}.csv")
    assert found == [("rest", 0, 100), ("maths", 100, 200)]


def test_a_duration_without_the_onsets_unit_is_asked_about(tmp_path):
    write(tmp_path / "s1" / "ecg.csv", intervals())
    write(tmp_path / "s1" / "events.csv", "onset (min),duration,label\n0,1,rest\n1,2,maths")
    with pytest.raises(StressbenchError, match="'duration' has none"):
        drafted(tmp_path, **EVENTS)


@pytest.mark.parametrize(
    ("name", "is_found"),
    [
        ("eeg/sub-1_task-lab_events.tsv", True),
        ("beh/sub-01_task-lab_events.tsv", True),
        ("beh/sub-1_task-lab_acq-eeg_events.tsv", False),
    ],
)
def test_bids_events_are_found_or_named_and_never_passed_over(tmp_path, name, is_found):
    by_bids(tmp_path, "1", writers.session(RATE, [70], 100, 0))
    (table,) = tmp_path.rglob("*events.tsv")
    write(tmp_path / "sub-1" / name, table.read_text())
    table.unlink()
    if is_found:
        assert [condition for condition, *_ in drafted(tmp_path)] == list(STATES)
    else:
        with pytest.raises(StressbenchError, match="may hold its events"):
            drafted(tmp_path)
