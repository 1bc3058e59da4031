"""Alarms, subgroups and cost, as a user meets them; and where people's attributes may go."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import Spy, beat_times, cohort
from sklearn.linear_model import LogisticRegression
from stored import EEGMAT, FIXTURES

import stressbench
from stressbench import Model, StressbenchError, get_data, load_dataset, load_result, report, run

PEOPLE = 12
SECRET = "Quokkaville"
COLUMNS = {
    "Sex": ["M", "F", "m ", "f ", "male", " Female"] * 2,
    "Age (years)": [*range(20, 30), "unknown", ""],
    "medication": ["none"] * 6 + ["=1+1"] * 5 + ["<b>x</b>"],
    "town": [SECRET] * 6 + ["Elsewhere"] * 6,
    "room": ["B12"] * PEOPLE,
}
ALARMS = "model smoothing false_alarms_per_hour calm_time_alarmed spans_detected seconds_to_detect"
SUBGROUPS = "model attribute group subjects auroc low high"


def write_lab(folder, columns=COLUMNS):
    """A manifest in which stress raises the heart rate of the women alone."""
    folder.mkdir(exist_ok=True)
    rows = []
    for person in range(PEOPLE):
        rest = beat_times(100, 65, seed=person)
        task = 100 + beat_times(103, 65 + 20 * (person % 2), seed=50 + person)
        intervals = 1000 * np.diff(np.r_[rest, task])
        np.savetxt(folder / f"{person}.csv", intervals, "%.0f", header="rr_ms", comments="")
        about = {name: values[person] for name, values in columns.items()}
        for start, state, score in ((0, "rest", 1), (100, "stress", 7)):
            span = {"state": state, "start": start, "stop": start + 100, "score": score}
            rows.append({"subject": f"p{person:02}", "file": f"{person}.csv", **span, **about})
    pd.DataFrame(rows).to_csv(folder / "manifest.csv", index=False)
    return folder / "manifest.csv"


@pytest.fixture
def lab(tmp_path):
    return write_lab(tmp_path / "lab")


def test_untidy_attributes_are_kept_and_every_column_is_accounted_for(lab, caplog):
    with caplog.at_level("INFO", "stressbench"):
        people = load_dataset(lab).attributes
    assert [values["sex"] for values in people.values()] == ["M", "F"] * 6
    assert people["p00"] == {"sex": "M", "age": 20, "medication": "none", "town": SECRET}
    assert "age" not in people["p10"] and "age" not in people["p11"]
    assert "subgroups: 'Sex', 'Age (years)', 'medication', 'town'." in caplog.text
    assert "count as not given: 'unknown'" in caplog.text
    assert "not used: 'room'" in caplog.text
    assert list(load_dataset(lab, include="p00+p01").attributes) == ["p00", "p01"]


def test_one_cell_is_enough_and_a_contradiction_is_reported(lab, caplog):
    table = pd.read_csv(lab, dtype=str, keep_default_na=False)
    table.loc[1, ["Sex", "Age (years)"]] = "", "45"
    table.to_csv(lab, index=False)
    first = load_dataset(lab).attributes["p00"]
    assert first["sex"] == "M" and "age" not in first
    assert "'Age (years)' differs between the rows of subject p00" in caplog.text


def test_attributes_of_the_wrong_shape_are_refused():
    for wrong in ({"p00": "F"}, {"p00": {"age": [20, 21]}}):
        with pytest.raises(StressbenchError, match="`attributes` takes"):
            replace(cohort(subjects=2), attributes=wrong)


def test_meta_has_the_attributes_and_the_self_report(tmp_path):
    lab = write_lab(tmp_path / "lab", COLUMNS | {"usable": ["yes", "no"] * 6})
    _, y, meta = get_data(lab)
    assert meta["score"].tolist() == np.where(y, 7, 1).tolist()
    people = meta.groupby("subject").first()
    assert people["sex"].tolist() == ["M", "F"] * 6
    assert people["age"].tolist()[:10] == list(range(20, 30)) and people["age"][10:].isna().all()
    assert meta["usable"].all() and set(meta["person_usable"]) == {"yes", "no"}
    assert get_data(cohort(subjects=2))[2]["score"].isna().all()


class Listener(LogisticRegression):
    def __init__(self, spy=None):
        super().__init__()
        self.spy = spy

    def fit(self, X, y, groups=None, domains=None):
        self.spy.append((X, groups, domains))
        return super().fit(X, y)


def test_attributes_reach_no_model_result_or_fingerprint(tmp_path, empty_cache):
    def run_with(columns, name):
        lab, spy = write_lab(tmp_path / "lab", columns), Spy(str(tmp_path / f"{name}.spy"))
        models = ["logistic", Model(Listener(spy), name="listener")]
        options = {"out": tmp_path / name, "fresh": True, "controls": False}
        return run(lab, "group-kfold", models, **options)[0], spy.read()

    (bare, seen_bare), (described, seen) = run_with({}, "bare"), run_with(COLUMNS, "described")
    np.testing.assert_equal(seen, seen_bare)
    timed = {"time", "cost"}
    assert described.record.model_dump(exclude=timed) == bare.record.model_dump(exclude=timed)
    assert described.predictions.equals(bare.predictions)
    written = [*(tmp_path / "described").rglob("*"), *empty_cache.rglob("*")]
    files = [file for file in written if file.is_file()]
    assert len(files) > PEOPLE and not any(SECRET.encode() in f.read_bytes() for f in files)


def test_a_run_writes_both_tables_and_finds_the_planted_gap(lab, cli):
    command = f"run --dataset {lab} --protocol loso --model logistic"
    said = cli(command, "--analysis", "alarms", "--analysis", "subgroups").stdout
    assert "logistic scores differently between subgroups. The clearest gap is by sex, 'F'" in said
    assert "false alarms an hour" in said and "separate files" not in said
    (board,) = Path("results").iterdir()
    alarms, groups = (pd.read_csv(board / f"{name}.csv") for name in ("alarms", "subgroups"))
    assert list(alarms)[:6] == ALARMS.split() and list(groups)[:7] == SUBGROUPS.split()
    assert alarms["smoothing"].tolist() == [0, 30, 60, 120] * 2
    groups = groups[groups["model"] == "logistic"].set_index("group")
    assert groups.loc["F", "auroc"] > 0.95 and groups.loc["M", "auroc"] < 0.75
    assert groups.loc["<b>x</b>", ["auroc", "low", "high"]].isna().all()
    assert groups.loc["'=1+1", "subjects"] == 5
    assert (groups.groupby("attribute")["subjects"].sum() == PEOPLE).all()

    assert cli("report results --out paper").stderr.count("are not used") == 1
    page = Path("paper/report.html").read_text("utf-8")
    assert all(f">{title}</h2>" in page for title in ("Alarms", "Subgroups", "Cost"))
    assert "&lt;b&gt;x" in page and "<b>x" not in page
    for name in ("alarms.csv", "subgroups.csv"):
        assert Path("paper", name).read_text() == (board / name).read_text()

    shutil.rmtree(lab.parent)
    assert "cannot be opened here" in report("results").not_run["Subgroups"]


def test_a_suite_has_one_table_of_each_and_its_report_has_them_too(lab, tmp_path):
    other = write_lab(tmp_path / "other", {})
    suite = tmp_path / "mine.toml"
    suite.write_text(
        f'name = "mine"\nbaselines = []\n[[boards]]\ndataset = "{lab.as_posix()}"\n'
        'protocol = "loso"\n[[boards]]\n'
        f'dataset = "{other.as_posix()},include=p00+p01+p02+p03"\nprotocol = "loso"\n'
    )
    names = ["alarms", "subgroups", "activity"]
    done = stressbench.run_suite(suite, "logistic", analyses=names, out=tmp_path / "out")
    assert set(done.analyses) == set(names) and len(done.analyses["alarms"]) == 8
    assert set(done.analyses["subgroups"]["dataset"]) == {"lab"}
    assert {f.name for f in (tmp_path / "out" / "mine-strict").iterdir()} == {
        "alarms.csv",
        "subgroups.csv",
    }
    rates = [
        run(data, "loso", "logistic", analyses="alarms").analyses["alarms"]
        for data in (lab, f"{other},include=p00+p01+p02+p03")
    ]
    tables = report(done).tables
    assert tables["alarms"]["false_alarms_per_hour"].tolist() == pytest.approx(
        np.mean([table["false_alarms_per_hour"] for table in rates], axis=0)
    )
    assert len(tables["subgroups"]) == len(done.analyses["subgroups"])
    assert tables["cost"]["model_ms"][0] == max(result.record.cost.model_ms for result in done)


def test_without_attributes_the_run_goes_on_and_says_why(caplog):
    done = run(cohort(subjects=3), "loso", "logistic", analyses=["subgroups", "alarms"])
    assert list(done.analyses) == ["alarms"]
    assert "Nothing such as sex or age is known of the people in made." in caplog.text


def test_published_entries_get_alarms_without_any_data(cli):
    cli("report", EEGMAT, "--out", "paper")
    table = pd.read_csv("paper/alarms.csv").set_index(["model", "smoothing"])
    assert table.loc[("logistic", 0), "false_alarms_per_hour"] == pytest.approx(30.7, abs=0.05)
    assert table.loc[("heart-rate", 0), "false_alarms_per_hour"] == pytest.approx(9.0, abs=0.05)
    assert Path("paper/report.html").read_text("utf-8").count("flatters smoothing") == 1


def test_eegmat_has_sex_and_age(data):
    assert load_dataset("eegmat").attributes["Subject00"] == {"sex": "F", "age": 21}
    table = report(EEGMAT, model="logistic").tables["subgroups"]
    by_sex = table[(table["model"] == "logistic") & (table["attribute"] == "sex")]
    assert dict(zip(by_sex["group"], by_sex["subjects"], strict=True)) == {"F": 24, "M": 8}


def test_cost_is_stored_and_reported(tmp_path):
    done = run(cohort(subjects=4), "loso", ["logistic", "random-forest"], out=tmp_path / "out")
    small, large = (load_result(result.path).record.cost for result in done)
    assert 0 < small.megabytes < large.megabytes / 10 and small.parameters is None
    assert small.input_ms > 0 and small.model_ms > 0
    made = report(done, tmp_path / "paper")
    table = made.tables["cost"].set_index("model")
    assert table.loc["random-forest", "megabytes"] == large.megabytes
    assert table.loc["logistic", "model_ms"] == small.model_ms
    assert "logistic takes " in made.path.read_text("utf-8")


@pytest.mark.parametrize("version", [1, 4])
def test_a_result_without_a_cost_is_still_reported(version):
    result = load_result(FIXTURES / f"entry-v{version}")
    made = report(result)
    assert result.record.cost is None and "alarms" in made.tables
    said = made.not_run.get("Cost", "")
    assert "No cost is recorded" in said or result.model not in made.tables["cost"]["model"].values


def test_words_for_sex_and_an_open_top_age_are_read(tmp_path):
    columns = {
        "sex": ["F", "woman", "W", "M", "man", "male"] * 2,
        "age": [*range(10), "65+", ">89"],
    }
    people = load_dataset(write_lab(tmp_path, columns)).attributes.values()
    assert [person["sex"] for person in people] == list("FFFMMM" * 2)
    assert [person["age"] for person in people][-2:] == [65, 89]


def test_no_span_is_found_before_its_first_window_ends():
    table = run(cohort(subjects=3, effect=4), "loso", "logistic", analyses="alarms").analyses
    assert table["alarms"]["seconds_to_detect_low"].min() == 30
