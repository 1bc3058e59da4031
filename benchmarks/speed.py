"""Ratios to a peer, measured in one process on one core."""

import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from stressbench import Beats, Channel, Signals, read_signals
from stressbench.datasets import registry
from stressbench.featurizers.catalog import FEATURE_SETS
from stressbench.featurizers.cleaning import resample
from stressbench.featurizers.extract import Extractor
from stressbench.featurizers.options import Extraction
from stressbench.leaderboards import metrics
from stressbench.protocols.grid import tile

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


def features(_scratch: Path) -> Iterator[Row]:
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
        peer = seconds(lambda: [hrv(inside(peaks, *span)) for peaks in given for span in spans])
        mine = seconds(lambda: ours(beats, columns[:-1]), 9)
        yield "hrv55 from given beats, against NeuroKit2", _ratio(peer, mine, count, "a window")


def bootstrap(_scratch: Path) -> Iterator[Row]:
    """2,000 subject bootstraps of AUROC and AUPRC on 6,400 windows, against scikit-learn."""
    from sklearn.metrics import average_precision_score, roc_auc_score

    rng = np.random.default_rng(0)
    subjects, labels = np.repeat(np.arange(32), 200), rng.integers(0, 2, 6400)
    scores = labels + rng.normal(size=6400)
    found = {}

    def ours() -> None:
        metrics.resamples.cache_clear()
        found["ours"] = np.array(
            metrics.ranking_scores(scores, labels, subjects, metrics.resamples(32))
        ).T[1:]

    def peer() -> None:
        draws = (
            np.repeat(np.arange(6400), counts[subjects])
            for counts in metrics.resamples(32).T[1:].astype(int)
        )
        found["peer"] = [
            [f(labels[rows], scores[rows]) for f in (roc_auc_score, average_precision_score)]
            for rows in draws
        ]

    ours()
    with threadpool_limits(1):
        ratio = _ratio(seconds(peer), seconds(ours, 9), 1, "in all")
    np.testing.assert_allclose(found["ours"], found["peer"])
    yield "2,000 bootstraps of AUROC and AUPRC, against scikit-learn", ratio


def trainer(_scratch: Path) -> Iterator[Row]:
    """deep-ecgnet through our trainer from memory-mapped crops, against a bare loop in memory."""
    import torch

    from stressbench.bench.cohorts import open_cohort
    from stressbench.bench.evaluation import Evaluator
    from stressbench.bench.executor import Executor
    from stressbench.bench.experiment import prepare
    from stressbench.bench.methods import make_method
    from stressbench.models.deep.networks import DeepEcgNet

    epochs, executor = 2, Executor()
    method = make_method(f"deep-ecgnet,preset=paper,epochs={epochs}")
    experiment = prepare([open_cohort("synthetic,subjects=3,rate=256", executor)])
    data = Evaluator(executor).tasks(experiment, method)[0].training()
    crops, labels, subjects = data.values[np.arange(512)], data.labels[:512], data.subjects[:512]
    inputs, targets = torch.from_numpy(np.asarray(crops)), torch.from_numpy(labels)
    weights = len(targets) / (2 * targets.bincount())
    torch.set_num_threads(1)

    def bare() -> None:
        network = DeepEcgNet()
        optimizer = torch.optim.Adadelta(network.parameters(), 1.0, rho=0.95, eps=1e-7)
        for _ in range(epochs):
            for rows in torch.randperm(len(targets)).split(128):
                optimizer.zero_grad()
                torch.nn.functional.cross_entropy(
                    network(inputs[rows]), targets[rows], weights
                ).backward()
                optimizer.step()

    def ours() -> None:
        method.learner.build({}, 0, labels).fit(crops, labels, subjects, device="cpu")

    peer, mine = np.median([(seconds(bare), seconds(ours)) for _ in range(4)][1:], axis=0) / epochs
    yield (
        "A deep-ecgnet epoch, time over a bare PyTorch loop's",
        f"{mine / peer:.2f}× ({mine:.2f} s against {peer:.2f} s)",
    )
