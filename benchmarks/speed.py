"""Ratios to a peer, measured in one process. Only the text reader uses more than one core."""

import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from typer.testing import CliRunner

from stressbench import Beats, Channel, Result, Signals, load_result, read_signals
from stressbench.cli.app import app
from stressbench.common.auroc import ranking_scores
from stressbench.datasets import registry
from stressbench.featurizers.catalog import FEATURE_SETS
from stressbench.featurizers.cleaning import resample
from stressbench.featurizers.extract import Extractor
from stressbench.featurizers.options import Extraction
from stressbench.leaderboards import published
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.stats import resampling
from stressbench.leaderboards.suites import suite_file
from stressbench.protocols.grid import tile
from stressbench.reports import rankings
from stressbench.reports.verdicts import verdict

Row = tuple[str, str]
RATE = 1000
_RECORDINGS = ("Subject00_1", "Subject01_1", "Subject03_1")


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the median time of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def _ratio(peer: float, ours: float, count: int, unit: str) -> str:
    return (
        f"{peer / ours:,.0f}× ({1000 * ours / count:.3g} ms against {1000 * peer / count:,.1f} ms "
        f"{unit})"
    )


def features(scratch: Path) -> Iterator[Row]:
    """hrv55 against NeuroKit2, on real ECG resampled to 1,000 Hz."""
    import neurokit2 as nk

    signals = [read_signals(registry.find("eegmat") / f"{name}.edf").ecg for name in _RECORDINGS]
    traces = [resample(ecg.samples[: 180 * 500], ecg.rate, RATE)[0] for ecg in signals if ecg]
    windows, columns = tile(0, 180, 30, 10), FEATURE_SETS["hrv55"]

    def hrv(peaks: np.ndarray) -> None:
        for call in (nk.hrv_time, nk.hrv_frequency, nk.hrv_nonlinear, nk.hrv_rqa):
            call(peaks, sampling_rate=RATE)

    def inside(peaks: np.ndarray, start: int, stop: int) -> np.ndarray:
        return peaks[(peaks >= start) & (peaks < stop)] - start

    def detect(trace: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        clean = nk.ecg_clean(trace, sampling_rate=RATE)
        return clean, nk.ecg_peaks(clean, sampling_rate=RATE)[1]["ECG_R_Peaks"]

    def peer_from_ecg(traces: list[np.ndarray], spans: np.ndarray) -> None:
        for clean, peaks in map(detect, traces):
            for start, stop in spans:
                hrv(inside(peaks, start, stop))
                nk.ecg_delineate(clean[start:stop], inside(peaks, start, stop), sampling_rate=RATE)

    def ours(recordings: list[Signals], names: tuple[str, ...]) -> None:
        for recording in recordings:
            assert Extractor(recording, Extraction()).table(windows, names)[1].all()

    spans, count = (windows * RATE).astype(int), len(windows) * len(traces)
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        given = [detect(trace)[1] for trace in traces]
        raw = [Signals(Channel(trace, RATE)) for trace in traces]
        beats = [Signals(beats=Beats.from_times(peaks / RATE)) for peaks in given]
        peer_from_ecg(traces[:1], spans[:1])  # warm both sides
        ours(raw, columns)
        peer, mine = (
            seconds(lambda: peer_from_ecg(traces, spans)),
            seconds(lambda: ours(raw, columns), 9),
        )
        yield "hrv55 from 1,000 Hz ECG, against NeuroKit2", _ratio(peer, mine, count, "a window")
        np.save(file := scratch / "six-hours.npy", np.tile(np.concatenate(traces, dtype=float), 40))
        command = partial(CliRunner().invoke, app, ["features", str(file), "--rate", str(RATE)])
        rows = command().stdout.count("\n") - 1
        whole = _ratio(peer / count * rows, seconds(command, 5), rows, "a window")
        yield "The command `features` on six hours of .npy, against the same", whole
        mine = seconds(lambda: ours(raw, FEATURE_SETS["ecg-waveform"]), 9)
        yield "ecg-waveform, against the same", _ratio(peer, mine, count, "a window")
        peer = seconds(lambda: [hrv(inside(peaks, *span)) for peaks in given for span in spans])
        mine = seconds(lambda: ours(beats, columns[:-1]), 9)
        yield "hrv55 from given beats, against NeuroKit2", _ratio(peer, mine, count, "a window")


def jackknife(_scratch: Path) -> Iterator[Row]:
    """AUROC and AUPRC without each of 200 subjects, on 8,000 windows, against scikit-learn."""
    from sklearn.metrics import average_precision_score, roc_auc_score

    rng = np.random.default_rng(0)
    subjects, labels = np.repeat(np.arange(200), 40), rng.integers(0, 2, 8000)
    scores = labels + rng.normal(size=8000)

    def ours() -> np.ndarray:
        return np.array(ranking_scores(scores, labels, subjects, resampling.leave_one_out(200))).T

    def peer() -> list:
        return [
            [f(labels[rows], scores[rows]) for f in (roc_auc_score, average_precision_score)]
            for rows in subjects != np.arange(200)[:, None]
        ]

    np.testing.assert_allclose(ours()[1:], peer())
    with threadpool_limits(1):
        ratio = _ratio(seconds(peer), seconds(ours, 9), 1, "in all")
    yield "A jackknife of AUROC and AUPRC, against scikit-learn", ratio


def ranking(_scratch: Path) -> Iterator[Row]:
    """The table and verdict of `transfer` for 18 methods and for 180, once each has its scores."""
    suite = suite_file.find("transfer")
    entries = [load_result(result.path) for result in published.entries(suite.boards)]
    names = list(dict.fromkeys(result.model for result in entries))
    rng = np.random.default_rng(0)
    results = [result for result in entries if result.model == "heart-rate"]
    for number in range(179):
        for result in (r for r in entries if r.model == names[number % len(names)]):
            update = {"model": f"copy-{number}", "code_digest": f"{number:032}"}
            table = result.predictions
            table = table.assign(probability=table["probability"] + rng.random(len(table)) / 9)
            results.append(Result(result.record.model_copy(update=update), table))

    def rank(methods: int) -> float:
        start = time.process_time()
        ranked = Ranking.of(suite, results[: methods * len(suite.boards)])
        rankings.suite_table(ranked)
        verdict(ranked)
        return time.process_time() - start

    with threadpool_limits(1):
        rank(180)  # scores each result, which then keeps its scores
        few, many = np.median([(rank(18), rank(180)) for _ in range(7)], axis=0)
    yield "Ranking 18 methods, and 180", f"{few:.3f} s and {many:.3f} s: {many / few:.1f}×"


def _peak(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def reader(scratch: Path) -> Iterator[Row]:
    """A real text ECG, with its channel named, against pandas, and the same file ten times over."""
    small, large = scratch / "small.csv", scratch / "large.csv"
    source = next(registry.find("pilots").rglob("P02Sc1MRF_mV.csv"))
    small.write_bytes(source.read_bytes())
    table = pd.concat([pd.read_csv(small, sep=";")] * 10, ignore_index=True)
    table.assign(Time=table.index * table["Time"][1]).to_csv(large, sep=";", index=False)
    once, tenfold = (partial(read_signals, file, channel="Value") for file in (small, large))
    once()
    pairs = [(seconds(partial(pd.read_csv, small, sep=";")), seconds(once)) for _ in range(41)]
    peer, mine = np.median(pairs, axis=0)
    yield (
        "Reading a text ECG, time over pandas.read_csv's",
        f"{mine / peer:.2f}× ({1000 * mine:.0f} ms against {1000 * peer:.0f} ms)",
    )
    longer, larger = seconds(tenfold, 3) / mine, _peak(tenfold) / _peak(once)
    yield "Ten times the rows", f"{longer:.1f}× the time, {larger:.1f}× the memory"


def networks(_scratch: Path) -> Iterator[Row]:
    """Our trainer from memory-mapped crops, against a bare loop of the plain layers in memory."""
    import torch

    from stressbench.bench.data.board_data import prepare
    from stressbench.bench.data.cohorts import open_cohort
    from stressbench.bench.methods import make_method
    from stressbench.bench.runner import Runner
    from stressbench.execution.workers import Workers
    from stressbench.models.deep import networks as ours
    from stressbench.models.deep.trainer import NetworkClassifier

    workers, recipe = Workers(), {"optimizer": "adadelta", "epochs": 1, "patience": 0}
    board_data = prepare([open_cohort("synthetic,subjects=3,rate=256", workers)])
    rows = Runner(workers).tasks(board_data, make_method("deep-ecgnet"))[0].training().rows
    rows = rows.take(np.linspace(0, len(rows.labels) - 1, 256).astype(int))
    inputs, targets = torch.from_numpy(np.asarray(rows.values)), torch.from_numpy(rows.labels)
    torch.set_num_threads(1)

    def bare(kind: type) -> None:
        network = kind()
        optimizer = torch.optim.Adadelta(network.parameters(), 1.0, rho=0.95, eps=1e-7)
        with patch.object(ours, "_on_plain_cpu", lambda _: False):  # torch's own layers
            for batch in torch.randperm(len(targets)).split(32):
                optimizer.zero_grad()
                torch.nn.functional.cross_entropy(
                    network(inputs[batch]), targets[batch].long()
                ).backward()
                optimizer.step()

    for name, kind in (("deep-ecgnet", ours.DeepEcgNet), ("ecg-emotion-cnn", ours.EcgEmotionCnn)):
        fit = partial(NetworkClassifier(kind, recipe, 0).fit, rows, device="cpu")
        pairs = [(seconds(partial(bare, kind)), seconds(fit)) for _ in range(3)]
        peer, mine = np.mean(pairs[1:], axis=0)
        yield (
            f"An epoch of {name}, against a bare PyTorch loop",
            f"{peer / mine:.2f}× ({mine:.2f} s against {peer:.2f} s)",
        )


def scoring(_scratch: Path) -> Iterator[Row]:
    """``score`` on a real board, and the share of a run that enforcing the tier takes."""
    from sklearn.linear_model import LogisticRegression

    from stressbench import run, score, windows
    from stressbench.models import independence

    table = windows("gudb-beats", "loso").query("role == 'test'")
    table = table.assign(probability=np.random.default_rng(0).random(len(table)))
    taken = seconds(partial(score, table, "gudb-beats", "loso", name="mine"), 5)
    yield f"score on {len(table):,} windows", f"{taken:.2f} s"

    class Mine(LogisticRegression):
        """Users' models are the ones that are checked."""

    checks, check = [], independence.check
    whole = partial(run, "gudb-beats", "loso", Mine(max_iter=1000))
    whole()
    with patch.object(
        independence, "check", lambda *given: checks.append(seconds(partial(check, *given)))
    ):
        total = seconds(whole)
    assert checks
    yield "Enforcing the tier, as a share of a run", f"{sum(checks) / total:.1%}"
