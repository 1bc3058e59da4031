"""Recordings without labels."""

import openpyxl
import pandas as pd
import pytest
import writers

from stressbench import StressbenchError, load_dataset, run
from stressbench.protocols.grid import tile
from stressbench.protocols.tasks import NEGATIVE_STATES


@pytest.fixture
def manifest(tmp_path):
    return writers.write_rr_cohort(tmp_path / "cohort")


@pytest.fixture
def bare(manifest):
    path = manifest.with_name("bare.csv")
    path.write_text("subject,file\na,r0.txt\nb,r1.txt\n")
    return path


def test_subject_and_file_alone_give_whole_recordings(bare, cli):
    for recording in load_dataset(bare):
        (whole,) = recording.segments
        assert (whole.state, whole.start) == ("unlabelled", 0)
        assert whole.stop == recording.load().duration
    assert "unlabelled" in cli("inspect --plot one.png", bare).stdout
    cli("run --protocol loso --model logistic --dataset", bare, fails="'bare' has no labels")


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("stat", "rest", "meant to be 'state'"),
        ("staet", "2", "'staet' seems to hold labels"),
        ("Status", "", "'Status' seems"),
        ("stress_label", "1", "'stress_label' seems"),
        ("phase", "Baseline", "'phase' seems"),
        ("condition", "stress", "'condition' seems"),
        ("state", "", "'state' is empty"),
        ("state", "n/a", "'state' is empty"),
    ],
)
def test_labels_are_never_lost_in_silence(bare, column, cell, cause):
    bare.write_text(f"subject,file,{column}\na,r0.txt,{cell}\n")
    with pytest.raises(StressbenchError, match=cause):
        load_dataset(bare)


def test_a_sheet_with_states_goes_before_one_without(manifest):
    book = openpyxl.Workbook()
    labelled = book.create_sheet()
    for row in (["subject", "file", "state"], ["a", "r0.txt", "rest"]):
        book.active.append(row[:2])
        labelled.append(row)
    book.save(path := manifest.with_name("two.xlsx"))
    assert load_dataset(path).recordings[0].segments[0].state == "rest"


def test_scores_label_the_rows_that_have_them(bare):
    bare.write_text("subject,file,score\na,r0.txt,9\nb,r1.txt,1\nc,r2.txt,\n")
    states = [r.segments[0].state for r in load_dataset(bare, threshold=5)]
    assert states == ["stress", "work", "unlabelled"]


def test_unlabelled_spans_change_no_board(bare):
    assert not any("unlabelled" in states for states in NEGATIVE_STATES.values())
    rows = [f"{n},r{n}.txt,{span}" for n in range(3) for span in ("rest,0,60", "stress,105,195")]
    found = []
    for more in ([], ["0,r0.txt,unlabelled,60,105", "3,r3.txt,Unlabeled,,"]):
        bare.write_text("\n".join(["subject,file,state,start,stop", *rows, *more]))
        record = run(bare, "loso", "chance")[0].record
        found.append((record.training_fingerprint, record.data_fingerprint))
    assert found[0] == found[1]


@pytest.mark.parametrize("name", ["hrv22", "rr-series"])
def test_whole_recordings_are_exported(manifest, bare, cli, tmp_path, name):
    for out, source, flag in (("a", bare, ""), ("b", manifest, "--unlabelled")):
        cli(f"export --set {name} --out {out} {flag}", source)
        table = pd.read_parquet(tmp_path / out / "data")
        windows = [tile(0, r.load().duration, 30, 10) for r in load_dataset(source)]
        assert len(table) == sum(map(len, windows))
        assert table["usable"].all()
        assert {"label", "fold"}.isdisjoint(table)
