"""Workers, kills, shared and damaged caches, and full disks."""

import errno
import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from builders import SMALL, needs_torch

from stressbench import StressbenchError, load_result, run
from stressbench.common import cache
from stressbench.execution.workers import Workers
from stressbench.leaderboards.results import storage

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
# Notes each fit; while the file "hold" exists, the third fit and later ones wait.
GATED = """
import os, pathlib, time
from sklearn.linear_model import LogisticRegression
HERE = pathlib.Path({folder!r})

class Gated(LogisticRegression):
    def fit(self, X, y):
        with (HERE / "fits").open("a") as log:
            log.write(f"{{os.getpid():20}}\\n")
        deadline = time.time() + 100
        while (HERE / "hold").exists() and (HERE / "fits").stat().st_size > 2 * 21:
            assert time.time() < deadline
            time.sleep(0.02)
        return super().fit(X, y)
"""


@pytest.fixture
def gated(tmp_path, empty_cache):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "gated.py").write_text(GATED.format(folder=str(tmp_path)))
    (tmp_path / "hold").touch()
    return f"{tmp_path / 'code' / 'gated.py'}:Gated"


@pytest.fixture
def start(tmp_path):
    """Start ``python -m ...`` in its own process group, and end whatever is left of it."""
    started = []

    def call(*arguments):
        command = [sys.executable, "-m", *map(str, arguments)]
        started.append(
            subprocess.Popen(
                command,
                cwd=tmp_path,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
            )
        )
        return started[-1]

    yield call
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def command(model, *more):
    return ("stressbench", "run", "--dataset", SMALL, "--protocol", "loso", "--model", model, *more)


def until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def fits(folder):
    return (
        [int(pid) for pid in (folder / "fits").read_text().split()]
        if (folder / "fits").exists()
        else []
    )


def reference(tmp_path, model):
    with cache.using(tmp_path / "other-cache"):
        return run(SMALL, "loso", model)[0].predictions


@needs_torch
def test_serial_parallel_and_dask_runs_give_the_same_predictions(tmp_path):
    pytest.importorskip("distributed", reason="needs the 'cluster' extra")
    models = ["xgboost", "logistic,tune=grid", "rr-lstm,epochs=1"]
    found = []
    for number, how in enumerate(({}, {"jobs": 2}, {"jobs": 2, "scheduler": "local"})):
        with cache.using(tmp_path / str(number)):
            found.append(
                [result.predictions for result in run(SMALL, "group-kfold", models, **how)]
            )
    for serial, *others in zip(*found, strict=True):
        assert all(serial.equals(other) for other in others)


def test_on_macos_classical_models_and_networks_get_separate_processes(monkeypatch):
    from stressbench.execution import workers

    monkeypatch.setattr(workers, "_FAMILIES_APART", True)
    with workers.Workers() as pool:
        one, other = (
            dict(pool.map([os.getpid], "", family))[0] for family in ("classical", "networks")
        )
    assert len({one, other, os.getpid()}) == 3


@posix
def test_a_killed_run_resumes_from_its_finished_folds(tmp_path, gated, start):
    process = start(*command(gated, "--jobs", 1))
    until(lambda: len(fits(tmp_path)) == 3)
    process.kill()
    process.wait()
    (tmp_path / "hold").unlink()
    resumed = run(SMALL, "loso", gated)[0].predictions
    assert len(fits(tmp_path)) == 3 + 4 + 2  # the last two are the controls
    assert resumed.equals(reference(tmp_path, gated))


@posix
def test_a_run_killed_in_any_phase_gives_the_same_result(tmp_path, empty_cache, start):
    for kind in ("summaries", "features", "folds"):
        process = start(*command("xgboost", "--jobs", 1))
        until(lambda kind=kind: any((empty_cache / kind).glob("*/*.arrays")))
        process.kill()
        process.wait()
    finished = {file: file.stat().st_mtime_ns for file in empty_cache.rglob("*.arrays")}
    assert run(SMALL, "loso", "xgboost")[0].predictions.equals(reference(tmp_path, "xgboost"))
    assert finished == {file: file.stat().st_mtime_ns for file in finished}


@posix
@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_gives_a_message_and_leaves_no_result_or_worker(tmp_path, gated, start, jobs):
    process = start(*command(gated, "--jobs", jobs))
    until(lambda: len(fits(tmp_path)) >= 3)
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Interrupted" in errors
    assert "Traceback" not in errors
    assert not (tmp_path / "results").exists()
    until(
        lambda: (
            not any(
                psutil.pid_exists(pid) and psutil.Process(pid).status() != "zombie"
                for pid in fits(tmp_path)
            )
        )
    )


@posix
def test_a_dask_worker_killed_mid_run_costs_no_result(tmp_path, gated, start):
    distributed = pytest.importorskip("distributed", reason="needs the 'cluster' extra")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        options = (
            "--nthreads",
            1,
            "--no-nanny",
            "--host",
            "127.0.0.1",
            "--dashboard-address",
            "127.0.0.1:0",
        )
        workers = [
            start("distributed.cli.dask_worker", cluster.scheduler_address, *options)
            for _ in range(2)
        ]
        cluster.wait_for_workers(2, timeout=100)
        process = start(*command(gated, "--scheduler", cluster.scheduler_address))
        until(lambda: len(fits(tmp_path)) >= 3)
        held = psutil.Process(fits(tmp_path)[2])
        (owner,) = {parent.pid for parent in held.parents()} & {worker.pid for worker in workers}
        os.kill(owner, signal.SIGKILL)
        (tmp_path / "hold").unlink()
        errors = process.communicate(timeout=100)[1]
        assert process.returncode == 0, errors
    assert load_result(tmp_path / "results").predictions.equals(reference(tmp_path, gated))


@posix
def test_two_runs_share_a_cache_and_an_output_folder(tmp_path, empty_cache, start):
    processes = [start(*command("xgboost", "--jobs", 1)) for _ in range(2)]
    assert [process.communicate(timeout=100)[1] for process in processes if process.wait()] == []
    assert load_result(tmp_path / "results").predictions.equals(reference(tmp_path, "xgboost"))


@pytest.mark.parametrize("damage", ["cut", "flip", "empty"])
def test_damaged_cache_entries_are_rebuilt(empty_cache, damage):
    models = ["logistic", "logistic,features=raw-ecg,steps=,rate=50,crop=2"]
    before = run(SMALL, "holdout", models)
    chooser = random.Random(0)
    for file in sorted(empty_cache.rglob("*.np?")):
        data = bytearray(file.read_bytes())
        data[chooser.randrange(len(data))] ^= 0x55
        file.unlink()
        file.write_bytes({"cut": data[: len(data) // 2], "flip": data, "empty": b""}[damage])
    for one, other in zip(before, run(SMALL, "holdout", models), strict=True):
        assert one.predictions.equals(other.predictions)


def test_changed_data_is_never_served_from_the_cache(tmp_path):
    from writers import write_rr_cohort

    manifest = write_rr_cohort(tmp_path)
    before = run(manifest, "loso", "logistic")[0]
    file, stat = tmp_path / "r0.txt", (tmp_path / "r0.txt").stat()
    file.write_text("\n".join(reversed(file.read_text().split())))
    os.utime(file, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    after = run(manifest, "loso", "logistic")[0]
    assert after.record.data_fingerprint != before.record.data_fingerprint
    assert after.record.metrics["auroc"].value < before.record.metrics["auroc"].value


def _full(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_full_disk_gives_a_message_and_keeps_the_earlier_result(
    cli, tmp_path, empty_cache, monkeypatch
):
    line = f"run --dataset {SMALL} --protocol holdout --model logistic"
    cli(line)
    before = {
        file: file.read_bytes() for file in (tmp_path / "results").rglob("*") if file.is_file()
    }
    monkeypatch.setattr(storage.pq, "write_table", _full)
    cli(f"{line} --seed 1", fails="No space left on device")
    monkeypatch.setattr(np, "savez", _full)
    cli(f"{line} --seed 2", fails="No space left on device")
    assert before == {
        file: file.read_bytes() for file in (tmp_path / "results").rglob("*") if file.is_file()
    }
    assert not list(tmp_path.rglob(".draft*"))


def test_an_unreachable_scheduler_gets_a_message():
    pytest.importorskip("distributed", reason="needs the 'cluster' extra")
    with pytest.raises(StressbenchError, match="Cannot reach a Dask scheduler"):
        run(SMALL, "loso", "chance", scheduler="nonsense://127.0.0.1")


def test_the_cache_command_shows_and_clears_only_what_is_ours(cli, empty_cache):
    run(SMALL, "holdout", "logistic")
    (empty_cache / "features" / "thesis.txt").write_text("mine")
    assert all(word in cli("cache").stdout for word in (str(empty_cache), "MB", "features"))
    cli("cache --clear")
    assert [file.name for file in empty_cache.rglob("*") if file.is_file()] == ["thesis.txt"]


def test_every_worker_task_uses_the_cache_in_force(tmp_path):
    with cache.using(tmp_path), Workers(2) as workers:
        roots = [root for _, root in workers.map([cache.root] * 40, "Asking")]
    assert roots == [tmp_path] * 40
