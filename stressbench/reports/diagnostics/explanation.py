"""Explaining a result on held-out windows: each fold's model on its own test subjects."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stressbench.bench.folds import FoldTask
from stressbench.bench.reproduce import rebuild
from stressbench.bench.runner import Runner
from stressbench.common import plotting
from stressbench.common.errors import StressbenchError, UnsupportedError, require
from stressbench.common.files import atomic_folder
from stressbench.common.safe_csv import to_csv
from stressbench.execution.workers import Workers
from stressbench.leaderboards.results.result import Result
from stressbench.models import attribution

_MARKER = ".stressbench-explain"
_ROWS, _SLOW_ROWS = 1500, 160  # explained in all: by an exact method, and by a costly one
_AROUND_BEAT = (-0.3, 0.5)  # seconds


def _explain_fold(task: FoldTask, folds: int) -> dict[str, Any] | None:
    fitted = task.fit()
    rows, windows, subjects = task.test_rows()
    if fitted is None or not len(rows):
        return None
    tabular = bool(task.inputs.columns)
    budget = _ROWS if tabular and attribution.is_quick(fitted) else _SLOW_ROWS
    picked = np.sort(np.random.RandomState(0).permutation(len(rows))[: max(4, budget // folds)])
    values = task.inputs.values[rows[picked]]
    if subjects is None:
        probability = fitted.predict(values)
    else:
        probability = fitted.predict(task.inputs.values[rows], subjects)[picked]
    found: dict[str, Any] = {"windows": windows[picked], "probability": probability}
    if not tabular:
        return found | {
            "values": np.asarray(values),
            "attribution": attribution.integrated_gradients(fitted, values),
        }
    weights = attribution.coefficients(fitted)
    known = task.training().rows
    seen = fitted.inputs(task.inputs.values[rows], subjects)[picked]
    return found | {
        "values": pd.DataFrame(seen, columns=fitted.columns),
        "attribution": pd.DataFrame(
            attribution.shap_values(fitted, fitted.inputs(known.values, known.subjects), seen),
            columns=fitted.columns,
        ),
        "coefficients": None if weights is None else pd.Series(weights, fitted.columns),
    }


def explain_folds(tasks: Sequence[FoldTask], workers: Workers) -> list[dict[str, Any]]:
    """Refit each fold (a network loads its checkpoint) and attribute its held-out answers."""
    work = [partial(_explain_fold, task, len(tasks)) for task in tasks]
    done = dict(workers.map(work, "Explaining", tasks[0].pipeline.family))
    for outcome in done.values():
        if isinstance(outcome, StressbenchError):
            raise outcome
    found = [done[index] for index in sorted(done) if done[index]]
    if not found:
        raise UnsupportedError("No fold has a trained model and usable test windows.")
    return found


def importance(folds: list[dict[str, Any]]) -> pd.DataFrame:
    """Return each feature's mean absolute SHAP value, and a linear model's coefficients."""
    table = (
        pd.concat(fold["attribution"] for fold in folds)
        .fillna(0)
        .abs()
        .mean()
        .to_frame("mean_abs_shap")
    )
    if folds[0]["coefficients"] is not None:
        weights = pd.DataFrame([fold["coefficients"] for fold in folds])
        table = table.assign(coefficient=weights.mean(), coefficient_sd=weights.std(ddof=0))
    return table.sort_values("mean_abs_shap", ascending=False).rename_axis("feature").reset_index()


@plotting.style()
def shap_summary(folds: list[dict[str, Any]], title: str, count: int = 12) -> Any:
    """Draw a dot for each held-out window and leading feature, coloured by the feature's value."""
    shap, values = (pd.concat(fold[key] for fold in folds) for key in ("attribution", "values"))
    names = list(importance(folds)["feature"][:count])
    figure, axes = plotting.new(7.5, 1.6 + 0.32 * len(names))
    rng = np.random.default_rng(0)
    # One artefact can give a linear model a value that would squeeze all others into a line.
    reach = 3 * np.nanquantile(shap[names].abs(), 0.99) or np.inf
    beyond = int((shap[names].abs() > reach).to_numpy().sum())
    for row, name in enumerate(names):
        heights = row + np.clip(rng.normal(0, 0.13, len(shap)), -0.35, 0.35)
        dots = axes.scatter(
            shap[name].clip(-reach, reach),
            heights,
            c=values[name].rank(pct=True),
            cmap="coolwarm",
            s=8,
            vmin=0,
            vmax=1,
            linewidths=0,
        )
    axes.axvline(0, color="grey", linewidth=0.8)
    axes.set(
        yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5), title=title
    )
    clipped = f"; {beyond} beyond ±{reach:.2g} drawn at the edge" if beyond else ""
    axes.set_xlabel(f"SHAP value (right: toward stress){clipped}")
    figure.colorbar(dots, ticks=[0, 1], label="Feature value", aspect=40).set_ticklabels(
        ["low", "high"]
    )
    return figure


@plotting.style()
def _traces(
    values: np.ndarray, weights: np.ndarray, rate: float, titles: list[str], label: str
) -> Any:
    figure, axes = plotting.new(11, 1 + 1.7 * len(values), len(values), squeeze=False, sharex=True)
    limit = float(np.percentile(np.abs(weights), 99.5)) or 1.0
    for ax, trace, weight, title in zip(axes[:, 0], values, weights, titles, strict=True):
        ax.plot(np.arange(len(trace)) / rate, trace, color="#1b262c", linewidth=0.8)
        extent = (0, len(trace) / rate, *ax.get_ylim())
        image = ax.imshow(
            weight[None], cmap="RdBu_r", vmin=-limit, vmax=limit, extent=extent, aspect="auto"
        )
        ax.set_title(title, fontsize=9, loc="left")
        ax.set_ylabel(label)
    axes[-1, 0].set_xlabel("Seconds")
    figure.colorbar(image, ax=axes, label="Integrated gradients (red: toward stress)", aspect=40)
    return figure


def beat_average(
    values: np.ndarray, weights: np.ndarray, labels: np.ndarray, rate: float
) -> pd.DataFrame:
    """Average crops and their attributions around every R peak, for each true class."""
    from stressbench.featurizers import qrs

    offsets = np.arange(*(round(seconds * rate) for seconds in _AROUND_BEAT))
    beats: dict[str, list] = {}
    for trace, weight, label in zip(values.astype(float), weights, labels, strict=True):
        band, energy = qrs.slope_energy(trace, rate)
        found, _ = qrs.detect(band, energy, rate, np.zeros(len(trace), bool))
        peaks = np.rint(qrs.refine(trace, band, rate, found)).astype(int)
        peaks = peaks[(peaks + offsets[0] >= 0) & (peaks + offsets[-1] < len(trace))]
        cut = [qrs.snippets(row, peaks, offsets) for row in (trace, weight)]
        beats.setdefault("stress" if label else "no stress", []).append(cut)
    tables = []
    for name, cuts in sorted(beats.items()):
        ecg, mean = np.concatenate(cuts, axis=1).mean(axis=1)
        tables.append(
            pd.DataFrame({"class": name, "time_s": offsets / rate, "ecg": ecg, "attribution": mean})
        )
    return pd.concat(tables, ignore_index=True)


@plotting.style()
def _beat_figure(average: pd.DataFrame) -> Any:
    figure, (top, bottom) = plotting.new(7.5, 5, 2, sharex=True)
    for name, rows in average.groupby("class"):
        top.plot(rows["time_s"], rows["ecg"], label=name)
        bottom.plot(rows["time_s"], rows["attribution"])
    top.set(ylabel="ECG as the network sees it", title="Averaged over held-out beats")
    top.legend()
    bottom.axhline(0, color="grey", linewidth=0.8)
    bottom.set(xlabel="Seconds from the R peak", ylabel="Attribution (up: stress)")
    return figure


def _network_outputs(
    folds: list[dict[str, Any]], windows: pd.DataFrame, rate: float | None
) -> dict[str, Any]:
    joined = {key: np.concatenate([fold[key] for fold in folds]) for key in folds[0]}
    values, weights = joined["values"][:, 0], joined["attribution"].sum(axis=1)
    shown = np.argsort(joined["probability"])[[-1, -2, 1, 0] if len(values) > 3 else [0]]
    about = windows.iloc[joined["windows"][shown]].itertuples()
    titles = [
        f"{w.subject}, {w.condition}: probability of stress {p:.2f}"
        for w, p in zip(about, joined["probability"][shown], strict=True)
    ]
    if rate is None:
        from stressbench.featurizers.extract import SERIES_RATE

        return {
            "attributions.png": _traces(
                values[shown], weights[shown], SERIES_RATE, titles, "Scaled RR"
            )
        }
    average = beat_average(values, weights, windows["label"].to_numpy()[joined["windows"]], rate)
    return {
        "attributions.png": _traces(values[shown], weights[shown], rate, titles, "ECG"),
        "beat_average.png": _beat_figure(average),
        "beat_average.csv": average,
    }


def explain(
    result: Result,
    out: Path,
    workers: Workers,
    datasets: Sequence[str] = (),
    allow_code: bool = False,
    folds: int | None = None,
) -> dict[str, Any]:
    """Write plots and tables into ``out``; return them by file name. ``folds`` limits the work."""
    if result.record.input == "none":
        raise StressbenchError(
            f"'{result.model}' looks at nothing, so there is nothing to explain."
        )
    tabular = result.record.input in ("features", "encoder")
    require("shap" if tabular else "captum", "explain", "explain")
    board_data, method = rebuild(result, workers, datasets, allow_code)
    if not tabular and not method.pipeline.is_network:
        raise StressbenchError("Integrated gradients need a network, and this model is not one.")
    tasks = Runner(workers, result.record.seed).tasks(board_data, replace(method, seeds=1))
    chosen = np.unique(
        np.linspace(0, len(tasks) - 1, min(folds or len(tasks), len(tasks))).round().astype(int)
    )
    found = explain_folds([tasks[index] for index in chosen], workers)
    if tabular:
        about = board_data.windows.iloc[np.concatenate([fold["windows"] for fold in found]), :6]
        shap = pd.concat((fold["attribution"] for fold in found), ignore_index=True)
        outputs = {
            "shap_summary.png": shap_summary(found, f"{result.model} on {result.board.data}"),
            "importance.csv": importance(found),
            "shap_values.csv": pd.concat([about.reset_index(drop=True), shap], axis=1),
        }
    else:
        outputs = _network_outputs(
            found, board_data.windows, getattr(tasks[0].inputs.values, "rate", None)
        )
    with atomic_folder(out, _MARKER) as draft:
        (draft / _MARKER).touch()
        for name, output in outputs.items():
            if isinstance(output, pd.DataFrame):
                (draft / name).write_text(to_csv(output, result.record.simulated), encoding="utf-8")
            else:
                plotting.save(output, draft / name, result.record.simulated)
    return outputs
