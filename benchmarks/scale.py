"""Whole commands on simulated EDF files: time and memory as the data grows."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import edfio
import numpy as np
import psutil
from joblib import Parallel, delayed

from stressbench import Recording, load_dataset, load_result
from stressbench.leaderboards.submission.submit import Submission, submit

Row = tuple[str, str]
COMMAND = (sys.executable, "-m", "stressbench")
# Extraction alone, through the runner's own path; it prints its seconds.
_EXTRACT = """
import sys, time
from stressbench.execution.workers import Workers
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.data.board_data import prepare
from stressbench.featurizers.featurizer import Featurizer
from stressbench.bench.inputs.building import build_inputs
with Workers(int(sys.argv[2])) as workers:
    board = prepare([open_cohort(sys.argv[1], workers)], None, "holdout")
    for mains in (60, 50):  # the first pass only starts the workers
        few = board.on(board.windows[board.windows.subject < "sim007"]) if mains == 60 else board
        start = time.perf_counter()
        build_inputs(few, Featurizer.of("hrv55", {"mains": mains}), workers)
print(time.perf_counter() - start)
"""


class Cost(NamedTuple):
    """Seconds; peak GB of all processes together, and of the largest worker; standard output."""

    seconds: float
    memory: float
    worker: float
    output: str


def measure(folder: Path, *command: object) -> Cost:
    """Run a command with its cache in ``folder``, sampling its resident memory."""
    environment = os.environ | {"STRESSBENCH_CACHE": str(folder / "cache")}
    with tempfile.TemporaryFile("w+") as output:
        start, peak, worker = time.perf_counter(), 0, 0
        process = subprocess.Popen(list(map(str, command)), env=environment, stdout=output)
        while True:
            try:
                family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
                sizes = [member.memory_info().rss for member in family]
                peak, worker = max(peak, sum(sizes)), max([worker, *sizes[1:]])
                process.wait(0.1)
                break
            except (subprocess.TimeoutExpired, psutil.Error):
                if process.poll() is not None:
                    break
        if process.returncode:
            raise SystemExit(f"failed: {command}")
        output.seek(0)
        return Cost(time.perf_counter() - start, peak / 1e9, worker / 1e9, output.read())


def _write_edf(path: Path, samples: np.ndarray) -> None:
    edfio.Edf([edfio.EdfSignal(samples, 1000, label="ECG", physical_dimension="mV")]).write(path)


def _write(folder: Path, recording: Recording) -> list[str]:
    _write_edf(folder / f"{recording.subject}.edf", recording.load().ecg.samples.astype(float))
    return [
        f"{recording.subject},{recording.subject}.edf,{s.state},{s.condition},{s.start},{s.stop}"
        for s in recording.segments
    ]


def _manifest(folder: Path, rows: list[list[str]]) -> Path:
    path = folder / f"cohort{len(rows)}.csv"
    path.write_text(
        "\n".join(["subject,file,state,condition,start,stop", *(r for part in rows for r in part)])
    )
    return path


def _cold(folder: Path, *command: object) -> Cost:
    shutil.rmtree(folder / "cache", ignore_errors=True)
    return measure(folder, *command)


def cohort(folder: Path, subjects: int, growth: int) -> Iterator[Row]:
    """From EDF files of 50 minutes at 1,000 Hz to a ranked board."""
    people = load_dataset("synthetic", subjects=subjects * growth, scale=50 / 48)
    rows = Parallel(-1)(delayed(_write)(folder, recording) for recording in people)
    small, large = _manifest(folder, rows[:subjects]), _manifest(folder, rows)
    models = ("--protocol", "holdout", "--model", "logistic", "--model", "xgboost", "--jobs", 2)
    run = (*COMMAND, "run", *models, "--out", folder / "results", "--dataset")

    cold, memory, *_ = _cold(folder, *run, small)
    yield f"{subjects} people to a ranked board, cold cache", f"{cold:.0f} s, {memory:.2f} GB"
    yield "The same again", f"{measure(folder, *run, small)[0]:.1f} s"
    alone, pair = (_cold(folder, sys.executable, "-c", _EXTRACT, small, jobs) for jobs in (1, 2))
    one, two = float(alone.output), float(pair.output)
    yield (
        "Extraction, two workers against one",
        f"{one / two:.2f}× ({two:.1f} s against {one:.1f} s)",
    )
    if growth > 1:
        # Extraction first, so that its memory is seen apart; the run then finds it cached.
        many = _cold(folder, sys.executable, "-c", _EXTRACT, large, 2)
        rest = measure(folder, *run, large)
        longer, most = many.seconds + rest.seconds, rest.memory
        yield (
            f"{growth} times the people",
            f"{longer / cold:.1f}× the time ({longer:.0f} s), {most:.2f} GB",
        )
        yield (
            "An extraction worker's peak, with that many and with few",
            f"{many.worker:.2f} GB, {pair.worker:.2f} GB",
        )


def suite(folder: Path) -> Iterator[Row]:
    """The suite ``transfer`` on the real data: a first feature model, and then a second."""
    run = (*COMMAND, "run", "--suite", "transfer", "--jobs", 2, "--out", folder / "out", "--model")
    first, second = _cold(folder, *run, "logistic"), measure(folder, *run, "naive-bayes")
    yield "logistic on transfer, cold cache", f"{first.seconds:.0f} s, {first.memory:.2f} GB"
    yield "A second feature model", f"{second.seconds:.1f} s"


def compiling(folder: Path) -> Iterator[Row]:
    """What a first run spends on compiling."""
    board = ("--dataset", "eegmat", "--protocol", "loso", "--model", "logistic", "--jobs", 2)
    with patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "numba")):
        first, later = (
            _cold(folder, *COMMAND, "run", *board, "--out", folder / "out") for _ in "12"
        )
    yield "A first run on eegmat, and one already compiled", f"{first[0]:.1f} s, {later[0]:.1f} s"


def day(folder: Path) -> Iterator[Row]:
    """The features of a 24-hour recording against those of its first tenth."""
    samples = np.tile(load_dataset("synthetic", subjects=1).recordings[0].load().ecg.samples, 30)
    found = []
    for name, part in (("tenth", samples[: len(samples) // 10]), ("day", samples)):
        _write_edf(folder / f"{name}.edf", part.astype(float))
        found.append(_cold(folder, *COMMAND, "features", folder / f"{name}.edf"))
    (short, *_), (long, memory, *_) = found
    yield (
        "24 hours against 2.4 hours",
        f"{long / short:.1f}× the time ({long:.0f} s), {memory:.2f} GB",
    )


def wesad(folder: Path) -> Iterator[Row]:
    """Opening a pickle of WESAD's size, and opening it again."""
    count = 700 * 6000
    rng = np.random.default_rng(0)
    chest = {
        "ECG": rng.normal(size=(count, 1)),
        "Resp": np.zeros((count, 1)),
        "ACC": np.zeros((count, 24)),
    }
    with (folder / "S2.pkl").open("wb") as file:
        pickle.dump({"label": np.ones(count, "i4"), "signal": {"chest": chest}}, file, 3)
    time.sleep(2.1)  # a file's digest is remembered only once the file has settled
    code = (
        "import sys, stressbench; stressbench.load_dataset('wesad=' + "
        "sys.argv[1]).recordings[0].load()"
    )
    first, again = (run(folder, sys.executable, "-c", code, folder) for run in (_cold, measure))
    size = (folder / "S2.pkl").stat().st_size / 1e6
    yield (
        f"A WESAD pickle of {size:.0f} MB, then from the cache",
        f"{first[0]:.1f} s, {first[1]:.2f} GB; {again[0]:.1f} s, {again[1]:.2f} GB",
    )


def site(folder: Path, entries: int, growth: int) -> Iterator[Row]:
    """Verifying copies of our entries and building their site; then `growth` times as many."""
    ours = sorted((Path(__file__).parents[1] / "leaderboards" / "entries").glob("*/*"))
    results = [load_result(path) for path in ours[:: max(1, len(ours) // entries)][:entries]]
    build = (*COMMAND, "leaderboard", folder / "board", "--site", folder / "site")
    for copy in range(growth):
        for number, result in enumerate(results):
            submit([Submission(result, {}, f"model {number}, copy {copy}")], folder / "board")
        if copy in (0, growth - 1):
            cost = measure(folder, *build)
            yield (
                f"The site, with {len(results) * (copy + 1):,} entries",
                f"{cost.seconds:.0f} s, {cost.memory:.2f} GB",
            )


def start_up(_folder: Path) -> Iterator[Row]:
    """The time to ``--help``."""
    times = []
    for _ in range(7):
        start = time.perf_counter()
        subprocess.run([*COMMAND, "--help"], check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    yield "stressbench --help", f"{np.median(times):.2f} s"
