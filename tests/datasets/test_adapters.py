"""Each adapter on its download's layout: the same samples and labels must come back."""

import shutil
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
import wfdb
import writers
from builders import SMALL, beat_times
from writers import SAVED_AS

from stressbench import StressbenchError, load_dataset, load_result, run
from stressbench.datasets import registry
from stressbench.datasets.adapters import synthetic, wesad
from stressbench.datasets.adapters.drivedb import marker_presses
from stressbench.featurizers.detectors import match_beats
from stressbench.featurizers.heart import analyse
from stressbench.testing import check_dataset


def spans(recording):
    return [(s.start, s.stop, s.state, s.stressor) for s in recording.segments]


def assert_samples(dataset, written, tolerance=1e-6):
    assert dataset.recordings
    for recording in dataset:
        np.testing.assert_allclose(
            recording.load().ecg.samples, written[recording.id], atol=tolerance
        )


def write_eegmat(root):
    written = {
        f"Subject{n:02}_{k}": writers.session(500, [60 + 10 * k], 42, n * 2 + k)
        for n in (0, 1, 2)
        for k in (1, 2)
    }
    for name, samples in written.items():
        writers.write_edf(root / f"{name}.edf", samples, 500, "ECG ECG")
    return written


def write_gudb(root):
    written = {}
    for number, name in enumerate(
        f"subject_0{n}/{task}" for n in (0, 1) for task in ("sitting", "maths", "jogging")
    ):
        folder = root / "experiment_data" / name
        folder.mkdir(parents=True)
        written[name] = writers.session(250, [70], 120, number) + 25  # DC-coupled
        np.savetxt(
            folder / "ECG.tsv",
            np.outer(written[name] / 1000, [1, 0, 0, 0, 0, 0]),
            "%.8e",
            "\t "[number % 2],
        )
        if number < 5:
            np.savetxt(
                folder / "annotation_cs.tsv", np.rint(250 * beat_times(120, seed=number)), "%d"
            )
    return written


def write_drivedb(root, presses=(17.7, 18.9, 76.4)):
    written = {}
    for number in (9, 13, 14):
        samples, marker = (
            writers.session(124, [70] * 3, 600 if number == 9 else 10, min(number, 13)),
            None,
        )
        marker = np.full(len(samples) // 8, 12.0)
        marker[[100, 310, 312, -9]] = 13, *presses
        wfdb.wrsamp(
            f"drive{number:02}",
            15.5,
            ["mV", "mV"],
            ["ECG", "marker"],
            e_p_signal=[samples, marker],
            samps_per_frame=[8, 1],
            fmt=["16"] * 2,
            write_dir=str(root),
        )
        written[f"drive{number:02}"] = samples
    return written


def write_e4_stress(root):
    for seed, (name, tags) in enumerate(
        {
            "STRESS/S01": 13,
            "STRESS/S02": 13,
            "STRESS/f14_a": 0,
            "STRESS/f14_b": 9,
            "AEROBIC/S01": 3,
        }.items()
    ):
        folder = root / "Wearable_Dataset" / name
        folder.mkdir(parents=True)
        rows = writers.e4_text(0, beat_times(800, seed=seed)).partition("\n")[2]
        (folder / "IBI.csv").write_text("2013-02-20 17:00:00,2013-02-20 17:00:00\n" + rows)
        (folder / "tags.csv").write_text(
            "".join(f"2013-02-20 17:{k + 1:02}:00\n" for k in range(tags))
        )
    (root / "Stress_Level_v1.csv").write_text(",Baseline,Stroop,TMCT\nS01,3.00,4.50,4.00\n")


REPORTS = (
    "subject,time,score\nann,2023-03-14 08:10,3\nann,2023-03-14 08:20,8.5\nbo,2023-03-14 "
    "08:15,7\ncy,2023-03-14 09:00,1\n"
)


def write_e4_daily(root):
    start = datetime(2023, 3, 14, 12, tzinfo=UTC).timestamp()  # 08:00 in Toronto
    for seed, subject in enumerate(("ann", "bo")):
        (root / subject / "day1").mkdir(parents=True)
        (root / subject / "day1" / "IBI.csv").write_text(
            writers.e4_text(start, beat_times(1500, seed=seed))
        )
    shutil.make_archive(root / "bo" / "day1", "zip", root / "bo" / "day1")
    shutil.rmtree(root / "bo" / "day1")
    (root / "ann" / "day2").mkdir()
    (root / "ann" / "day2" / "IBI.csv").touch()
    (root / "reports.csv").write_text(REPORTS)


LAYOUTS = {
    "eegmat": write_eegmat,
    "gudb": write_gudb,
    "gudb-beats": write_gudb,
    "e4-stress": write_e4_stress,
    "drivedb": write_drivedb,
    "wesad": writers.write_wesad,
    "swell": writers.write_swell,
    "lab-cohort": writers.write_lab_cohort,
    "e4-daily": write_e4_daily,
}


PINNED = ("pilots", "mouse-tasks", "office-tasks")  # only their true files are accepted


@pytest.fixture(scope="module")
def layout(tmp_path_factory):
    made = {}

    def get(name):
        if name not in made:
            root = tmp_path_factory.mktemp(name)
            made[name] = root, LAYOUTS[name](root)
        return made[name]

    return get


@pytest.mark.parametrize("name", [*(n for n in registry.BUILT_IN if n not in PINNED), "manifest"])
def test_contract(name, layout, tmp_path):
    if name == "manifest":
        spec = writers.write_rr_cohort(tmp_path)
    elif name.startswith("synthetic"):
        spec = f"{name},subjects=2,scale=0.1"
    else:
        zone = ",timezone=America/Toronto" if name == "e4-daily" else ""
        spec = f"{name}={layout(name)[0]}{zone}"
    check_dataset(spec)


@pytest.mark.parametrize("name", ["eegmat", "gudb-beats", "e4-stress", "polar-cohort", *PINNED])
def test_contract_on_real_data(data, name):
    check_dataset(name)


def test_eegmat(layout):
    root, written = layout("eegmat")
    dataset = load_dataset(f"eegmat={root}")
    assert_samples(dataset, written, 1e-4)
    assert [spans(r) for r in dataset][:2] == [
        [(0, 40, "rest", None)],
        [(0, 40, "stress", "arithmetic")],
    ]
    assert [what for what, _ in dataset.exclusions] == ["Subject02"]


def test_gudb(layout):
    root, written = layout("gudb")
    assert_samples(load_dataset(f"gudb={root}"), written, 1e-5)
    beats = load_dataset(f"gudb-beats={root}")
    assert [r.segments[0].state for r in beats][:3] == ["rest", "stress", "vigorous_activity"]
    np.testing.assert_allclose(beats.recordings[0].load().beats.times, beat_times(120), atol=0.0021)
    assert ("subject_01/jogging", "no annotation_cs.tsv") in beats.exclusions
    with pytest.raises(StressbenchError, match="the same people"):
        run(f"gudb={root}", "cross-dataset", "chance", test_dataset=f"gudb-beats={root}")


def test_drivedb(layout):
    root, written = layout("drivedb")
    dataset = load_dataset(f"drivedb={root}")
    assert_samples(dataset, written, 1e-4)
    assert spans(dataset.recordings[0]) == [
        (20, pytest.approx(959.6), "rest", None),
        (pytest.approx(959.6), 1800, "stress", "city"),
    ]
    assert [what for what, _ in dataset.exclusions] == ["drive13", "drive14"]


def test_a_drive_without_an_early_press_is_left_out_with_the_reason(tmp_path):
    write_drivedb(tmp_path, presses=(12, 12, 12))
    with pytest.raises(StressbenchError, match="drive09: no marker press"):
        load_dataset(f"drivedb={tmp_path}")
    assert spans(load_dataset(f"drivedb={tmp_path},origin=start").recordings[0])[0][0] == 0


def test_the_presses_of_a_real_drive(data):
    presses, _ = marker_presses(data / "samples" / "wfdb-multirate" / "drive17a.hea")
    assert (presses[0], presses[-1]) == pytest.approx((23, 955), abs=3)


def test_lab_cohort_takes_the_highest_rate_and_a_span_that_overruns(tmp_path):
    writers.write_lab_cohort(tmp_path, ["30100"])
    lower = tmp_path / "125" / "30100_LAB_Conditions_ECG.edf"
    writers.write_edf(lower, writers.session(125, [70], 397, 0), 125)
    for spec, rate, end in (
        (tmp_path, 250, 398),
        (f"{tmp_path},rate=125", 125, 397),
        (lower.parent, 125, 397),
    ):
        (recording,) = load_dataset(f"lab-cohort={spec}")
        assert (recording.load().ecg.rate, recording.segments[-1].stop) == (rate, end)


def test_swell_in_its_zip_says_what_to_unpack(tmp_path):
    (tmp_path / "0_SWELL.zip").write_bytes(b"PK")
    with pytest.raises(StressbenchError, match=r"7z x 0_SWELL.zip -r '\*.S00'"):
        load_dataset(f"swell={tmp_path}")


def test_e4_stress(layout):
    dataset = load_dataset(f"e4-stress={layout('e4-stress')[0]}")
    first, second, exercise = dataset
    assert spans(first)[:2] == [(60, 120, "rest", None), (180, 240, "stress", "stroop")]
    assert [s.stressor for s in first.segments][-3:] == ["opinion", "opinion", "subtraction"]
    assert first.segments[1].score == 4.5
    assert (second.subject, spans(second)[0]) == ("f14", (120, 180, "stress", "tmct"))
    assert spans(exercise) == [(60, 180, "vigorous_activity", None)]
    assert [what for what, _ in dataset.exclusions] == ["STRESS/S02", "STRESS/f14_a"]


def test_wesad_folder_and_zip(layout, tmp_path):
    root, written = layout("wesad")
    for place in (root, shutil.make_archive(tmp_path / "WESAD", "zip", root)):
        dataset = load_dataset(f"wesad={place}")
        assert_samples(dataset, written)
        assert [r.subject for r in dataset] == ["S2", "S3", "S10"]
        assert [s[::2] for s in spans(dataset.recordings[0])] == [
            (40, "rest"),
            (80, "stress"),
            (160, "amusement"),
            (200, "relax"),
            (280, "relax"),
        ]
        assert dataset.recordings[0].load().respiration.rate == 700
        assert ("S4", "its pickle is missing") in dataset.exclusions


def test_a_wesad_pickle_is_decoded_once(layout, empty_cache, monkeypatch):
    calls, real = [], wesad.load_pickle
    monkeypatch.setattr(wesad, "load_pickle", lambda file: calls.append(file) or real(file))
    for window in (30, 20):
        run(f"wesad={layout('wesad')[0]}", "loso", "heart-rate", window=window)
    assert len(calls) == 3


def test_swell_by_the_official_minutes(layout):
    root, written = layout("swell")
    dataset = load_dataset(f"swell={root}")
    assert_samples(dataset, written)
    assert spans(dataset.recordings[0]) == [(40, 100, "rest", None), (160, 300, "work", None)]
    second = {r.subject: r.segments[1].stressor for r in dataset if r.id.endswith("c2")}
    assert second == {"pp1": "time pressure", "pp10": "interruptions", "pp19": "interruptions"}
    assert [what for what, _ in dataset.exclusions] == ["pp23"]
    assert (
        "never negative" in load_dataset(f"swell={root},channel=7").recordings[0].load().notes[-1]
    )


def test_swell_without_the_table(tmp_path):
    for person in (17, 19, 20):
        writers.write_poly5(tmp_path / f"PP{person}_1-10-2012_C2.s00", np.ones((8, 64 * 1200)), 64)
    dataset = load_dataset(f"swell={tmp_path}")
    assert spans(dataset.recordings[0]) == [
        (120, 360, "rest", None),
        (900, 1020, "stress", "time pressure"),
    ]
    assert [r.segments[1].stressor for r in dataset] == [
        "time pressure",
        "interruptions",
        "time pressure",
    ]


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S,000", "%m/%d/%y %I:%M:%S %p", "%d-%m-%y/%H:%M:%S"],
)
def test_lab_cohort_in_any_date_spelling(tmp_path, spelling):
    written = writers.write_lab_cohort(tmp_path, ["30100"], spelling=spelling)
    dataset = load_dataset(f"lab-cohort={tmp_path}")
    assert_samples(dataset, written, 1e-4)
    found = spans(dataset.recordings[0])
    assert found[:2] == [(2, 48, "rest", None), (52, 98, "stress", "tone avoidance")]
    assert [s[3] or s[2] for s in found[2:]] == [
        "recovery",
        "pasat",
        "moderate_activity",
        "tone avoidance",
        "vigorous_activity",
    ]
    assert dataset.exclusions == (("1 spans of 'lying_supine'", "unlabelled"),)


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize(
    ("name", "table"), [("lab-cohort", "TimeStamps_Merged.txt"), ("e4-daily", "reports.csv")]
)
def test_time_stamps_and_reports_however_they_are_saved(layout, tmp_path, name, table, way):
    root, copy = layout(name)[0], tmp_path / "copy"
    shutil.copytree(root, copy)
    (copy / table).write_bytes(SAVED_AS[way]((root / table).read_text().replace("\t", ",")))
    (copy / f"._{table}").write_bytes(b"\x00\x05")
    options = {"timezone": "America/Toronto"} if name == "e4-daily" else {}
    clean, saved = (load_dataset(f"{name}={place}", **options) for place in (root, copy))
    assert [r.segments for r in saved] == [r.segments for r in clean]


def test_daily_life(tmp_path):
    write_e4_daily(tmp_path)
    spec = f"e4-daily={tmp_path},timezone=America/Toronto"
    ann, bo = dataset = load_dataset(spec)
    assert spans(ann) == [(0, 600, "work", None), (600, 1200, "stress", "daily life")]
    assert spans(bo) == [(0, 900, "work", None)]
    assert dict(dataset.exclusions) == {
        "ann/day2": "no intervals",
        "cy": "has reports but no session",
    }
    assert spans(load_dataset(spec + ",cutoff=6,lookback=0.1").recordings[1]) == [
        (540, 900, "stress", "daily life")
    ]
    with pytest.raises(StressbenchError, match=r"row 2: .*no time zone"):
        load_dataset(f"e4-daily={tmp_path}")
    (tmp_path / "reports.csv").write_text(REPORTS.replace("2023-03-14", "03/04/2023"))
    with pytest.raises(StressbenchError, match=r"row 2: .*day or month first"):
        load_dataset(spec)
    (tmp_path / "reports.csv").write_text(REPORTS.replace("2023-03-14", "14/03/2023"))
    assert spans(load_dataset(spec).recordings[0]) == spans(ann)


def test_the_studies_datasets_run_from_the_command_line(layout, cli, tmp_path):
    lab, first, second = (f"{name}={layout(name)[0]}" for name in ("lab-cohort", "wesad", "swell"))
    cli("run --protocol leave-one-stressor-out --model heart-rate --out a --dataset", lab)
    cli(
        "run --protocol cross-dataset --model heart-rate --out b --dataset",
        first,
        "--test-dataset",
        second,
    )
    for folder in "ab":
        assert load_result(tmp_path / folder).metrics.loc["auroc", "value"] > 0.95
    assert set(load_result(tmp_path / "a").predictions["held_out"]) == {"pasat", "tone avoidance"}


def test_the_simulator_is_seeded_and_follows_the_lab_protocol():
    one, same, other = (load_dataset(SMALL + seed).recordings[0] for seed in ("", "", ",seed=1"))
    np.testing.assert_array_equal(one.load().ecg.samples, same.load().ecg.samples)
    assert not np.array_equal(one.load().ecg.samples, other.load().ecg.samples)
    hits, extra, missed = match_beats(
        analyse(one.load().ecg).beats.times, synthetic.true_beats(one), 0.01
    )
    assert extra + missed < 0.005 * hits
    full = pd.DataFrame(spans(load_dataset("synthetic").recordings[0]))
    minutes = ((full[1] - full[0]) / 60).groupby(full[2]).sum().to_dict()
    assert minutes == {
        "light_activity": 5,
        "moderate_activity": 6,
        "recovery": 13,
        "rest": 3,
        "stress": 21,
    }
