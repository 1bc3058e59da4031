"""The commands, as a user types them."""

import importlib.util
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from builders import SMALL, beat_times, ecg
from writers import SAVED_AS, write_rr_cohort

import stressbench
from stressbench import load_result

RUN = "run --model logistic --dataset"


def table(result):
    return pd.read_csv(io.StringIO(result.stdout))


def test_demo(cli, tmp_path):
    output = cli("demo --out shown").stdout
    for words in (
        "SIMULATED",
        "loso",
        "cross-dataset",
        "leave-one-stressor-out",
        "--dataset eegmat",
    ):
        assert words in output
    results = [load_result(file) for file in tmp_path.rglob("result.json")]
    assert all(result.record.simulated for result in results)
    assert all(
        0.6 < r.record.metrics["auroc"].value < 0.95 for r in results if r.model == "logistic"
    )
    assert ("rr-lstm" in output) == bool(importlib.util.find_spec("lightning"))


def test_help_imports_no_heavy_library():
    code = "import sys, stressbench.cli.app; print({'numpy', 'pandas', 'torch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_public_api_loads():
    assert all(getattr(stressbench, name).__doc__ for name in stressbench.__all__)


def test_without_the_extras_classical_models_work_and_the_rest_name_the_install(cli, monkeypatch):
    real = importlib.util.find_spec
    absent = ("torch", "lightning", "shap", "distributed")
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *more: None if name in absent else real(name, *more),
    )
    cli(f"{RUN} {SMALL} --protocol holdout")
    cli(
        f"{RUN} {SMALL} --protocol holdout --model resnet1d",
        fails="pip install 'stressbench[deep]'",
    )
    cli(f"{RUN} {SMALL} --protocol holdout --scheduler local", fails="stressbench[cluster]")
    cli("explain results", fails="stressbench[explain]")


def test_a_classical_run_imports_no_extra():
    code = f"import sys, stressbench; stressbench.run({SMALL!r}, 'holdout', 'xgboost'); "
    code += "print({'torch', 'lightning', 'shap', 'distributed'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_beats_and_features(cli, tmp_path):
    truth = beat_times()
    np.savetxt(tmp_path / "e.csv", 1000 * ecg(truth, 130), "%.0f", header="ecg [uV]", comments="")
    np.testing.assert_allclose(table(cli("beats e.csv --rate 130"))["time_s"], truth, atol=0.002)
    found = table(cli("features e.csv --rate 130"))
    assert (found.shape, list(found["stop"])) == ((4, 57), [30, 40, 50, 60])
    assert found["mean_nn"][0] == pytest.approx(1000 * np.diff(truth[truth <= 30]).mean(), abs=0.1)
    assert table(cli("features e.csv --rate 130 --set hrv22 --window 60")).shape == (1, 24)
    cli("beats e.csv --rate 1000", fails="e.csv: The sampling rate looks wrong")
    cli("features e.csv --rate 130 --set yaghoubi-resp", fails="need respiration")

    (tmp_path / "flat.csv").write_text("ecg\n" + "0\n" * 5000)
    result = cli("features flat.csv --rate 130")
    assert result.stdout.splitlines()[1] == "0,30" + "," * 55
    assert "unusable" in result.stderr


def test_run_writes_the_documented_files(cli, tmp_path):
    output = cli(f"{RUN} {SMALL} --protocol loso --out here").stdout
    assert all(
        word in output
        for word in ("SIMULATED", "AUROC [95%]", "On this dataset", "chance", "heart-rate")
    )
    (file,) = tmp_path.glob("here/*/logistic/result.json")
    record = json.loads(file.read_text())
    assert (
        record["metrics"]["auroc"]["low"]
        < record["metrics"]["auroc"]["value"]
        < record["metrics"]["auroc"]["high"]
    )
    assert {
        "format_version",
        "board",
        "grid_fingerprint",
        "data_fingerprint",
        "model",
        "parameters",
        "seed",
        "versions",
        "time",
    } <= set(record)
    columns = {
        "dataset",
        "subject",
        "recording",
        "start",
        "stop",
        "condition",
        "label",
        "fold",
        "probability",
        "abstained",
    }
    assert columns <= set(pd.read_parquet(file.with_name("predictions.parquet")))


@pytest.mark.parametrize("way", ["bom", "utf-16 without a mark", "code page", "old mac"])
def test_toml_gives_what_flags_give_with_paths_from_the_file(cli, tmp_path, way):
    manifest = write_rr_cohort(tmp_path / "project" / "cohort")
    settings = (
        "# café\ndataset = 'cohort\\manifest.csv'\nprotocol = 'loso'\nmodel = "
        "['logistic']\nwindow = 20\nout = 'out'\n"
    )
    (tmp_path / "project" / "run.toml").write_bytes(SAVED_AS[way](settings))
    cli("run project/run.toml")
    cli("run --protocol loso --model logistic --window 20 --dataset", manifest)
    assert load_result(tmp_path / "project" / "out").predictions.equals(
        load_result(tmp_path / "results").predictions
    )


def test_sweeps_and_analyses(cli, tmp_path):
    names = [
        "stressor",
        "activity",
        "differences",
        "agreement",
        "calibration",
        "friedman",
        "reactivity",
    ]
    models = "--model naive-bayes,rate=100+125 --model heart-rate"
    cli(
        f"run --dataset {SMALL} --protocol group-kfold {models} --task seated --task everyday "
        "--window 15 --window 30",
        *(f"--analysis={n}" for n in names),
    )
    assert len(list(tmp_path.rglob("result.json"))) == 12
    assert len(list(tmp_path.rglob("*.csv"))) == 4 * len(names)
    assert (pd.read_csv(next(tmp_path.rglob("reactivity.csv")))["t"] < 0).mean() > 0.8


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{RUN} eegmat --protocol loso", "stressbench download eegmat"),
        (f"{RUN} eegmat=nowhere --protocol loso", "nowhere: no such file or folder"),
        (f"{RUN} eegmat=cohort --protocol loso", "found no recordings"),
        (f"{RUN} egmat --protocol loso", "Did you mean 'eegmat'"),
        (f"{RUN} synthetic,people=3 --protocol loso", "Unknown dataset option 'people'"),
        (f"{RUN} synthetic,rate=fast --protocol loso", "rate=fast"),
        (f"{RUN} {SMALL} --protocol losso", "Did you mean 'loso'"),
        (f"{RUN} {SMALL} --protocol window-kfold", "Unknown protocol"),
        (f"{RUN} {SMALL} --protocol loso --model xgbost", "Did you mean 'xgboost'"),
        (f"{RUN} {SMALL} --protocol loso --model gone.py:m", "gone.py: no such file"),
        (f"{RUN} {SMALL} --protocol loso --model svm,colour=red", "colour"),
        (f"{RUN} {SMALL} --protocol loso --model svm,steps=smoot", "Did you mean 'smote'"),
        (f"{RUN} {SMALL} --protocol loso --model svm,name=chance", "belongs to a floor"),
        (f"{RUN} {SMALL} --protocol loso --model svm,name=XGBoost", "belongs to a built-in"),
        (f"{RUN} {SMALL} --protocol loso --model svm,filter=none", "'filter' does not apply"),
        (f"{RUN} {SMALL} --protocol loso --seeds 0", "impossible"),
        ("run --suite transfr --model svm", "Did you mean 'transfer'"),
        ("run --suite transfer --model svm --window 60", "--suite takes no window"),
        ("run --suite ecg --model svm --access calibrated", "has no tier"),
        ("run --suite transfer --model svm", "Add --yes"),
        (f"{RUN} {SMALL} --protocol loso --task relax", "one class"),
        (f"{RUN} {SMALL} --protocol loso --window 600", "Shorten --window"),
        (f"{RUN} {SMALL} --protocol loso --step 0", "impossible"),
        (f"{RUN} {SMALL} --protocol loso --out cohort/r0.txt", "is a file"),
        (f"{RUN} {SMALL} --protocol cross-dataset", "needs --test-dataset"),
        (f"{RUN} {SMALL} --protocol cross-dataset --test-dataset {SMALL}", "both sides"),
        (f"{RUN} a=cohort --protocol cross-dataset --test-dataset b=cohort", "same signal"),
        (f"{RUN} {SMALL} --protocol pooled-loso", "two or more datasets"),
        (f"{RUN} synthetic,subjects=1,scale=0.2 --protocol loso", "only 1 subject"),
        (f"{RUN} cohort/manifest.csv --protocol leave-one-stressor-out", "two or more stressors"),
        ("run --protocol loso", "No dataset"),
        ("run gone.toml", "gone.toml: no such file"),
        ("run cohort/r0.txt", "not valid TOML"),
        ("beats gone.edf", "gone.edf: no such file"),
        ("list model", "Did you mean 'models'"),
        ("study uendes --dataset synthetic", "Did you mean 'uendes2026'"),
        ("explain cohort", "not a result folder"),
        ("verify cohort", "no results"),
        (f"export {SMALL} --out cohort", "already exists"),
    ],
)
def test_a_mistake_gets_one_message(cli, tmp_path, command, message):
    write_rr_cohort(tmp_path / "cohort", 2)
    cli(command, fails=message)


def test_inspect(cli, tmp_path):
    output = cli(f"inspect {SMALL} --plot p.png --recording sim002").stdout
    assert all(
        words in output
        for words in ("6 subjects", "tone avoidance", "12.0", "Signal quality", "SIMULATED")
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_inspect_counts_real_files_without_a_heartbeat(data, cli, tmp_path):
    rows = [f"{name[:2]},{data / 'eegmat'}/Subject{name}.edf,rest" for name in ("02_1", "06_2")]
    (tmp_path / "m.csv").write_text("\n".join(["subject,file,state", *rows]))
    assert "under 80% usable: 1" in cli("inspect m.csv").stdout


@pytest.mark.parametrize(
    ("name", "column", "size"),
    [("hrv22", "rmssd", 1), ("raw-ecg", "ecg", 30 * 256), ("rr-series", "rr", 60)],
)
def test_export_loads_offline_with_the_boards_folds(cli, tmp_path, name, column, size):
    datasets = pytest.importorskip("datasets", reason="needs the 'hub' extra")
    cli(f"export {SMALL} --set {name} --out hub")
    loaded = datasets.load_dataset(str(tmp_path / "hub"), split="windows")
    assert np.size(loaded[0][column]) == size
    board = stressbench.run(SMALL, "loso", "chance")[0].predictions
    for key in ("subject", "start", "label", "fold"):
        assert list(loaded[key]) == list(board[key])
