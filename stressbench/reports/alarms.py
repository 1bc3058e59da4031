"""How often a method would raise a false alarm, and how much stress it would find."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stressbench.common.wording import count, interval, listed, percent
from stressbench.leaderboards.columns import spread
from stressbench.leaderboards.methods import MethodResults
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.stats import alarms
from stressbench.reports import briefs, rankings

_MOSTLY_ON = 0.5  # of calm time
_NEARLY_ALL = 0.99  # of windows


def _row(method: MethodResults, smoothing: int) -> dict[str, Any]:
    scores, totals = [], []
    for board, result in method.results.items():
        events = alarms.events(result.predictions, smoothing, board.step)
        scores.append(alarms.resampled(events, board.by_group))
        totals.append(alarms.totals(events))
    row: dict[str, Any] = {"model": method.name, "smoothing": smoothing}
    ends: dict[str, float] = {}
    for name in alarms.MEASURES:
        score = alarms.mean_over_boards([board[name] for board in scores])
        row[name] = score.value
        ends |= spread(name, alarms.estimate(name, score), "low", "high")
    soonest = min(board.window for board in method.results)  # no answer comes before a window ends
    ends["seconds_to_detect_low"] = np.maximum(ends["seconds_to_detect_low"], soonest)
    counts = pd.DataFrame(totals).sum().to_dict()
    counts["spans"] = round(counts["spans"])
    abstained = np.mean([r.predictions["abstained"].mean() for r in method.results.values()])
    return row | ends | counts | {"answered": 1 - abstained, "flags": " ".join(method.flags)}


def _text(row: dict[str, Any], name: str, scale: float = 1, digits: int = 0) -> str:
    value, low, high = (scale * row[name + end] for end in ("", "_low", "_high"))
    return interval(value, low, high, digits=digits)


def _cells(label: str, row: dict[str, Any]) -> dict[str, str]:
    return {
        "Model": label,
        "Smoothing": f"{row['smoothing']} s" if row["smoothing"] else "none",
        "False alarms an hour": _text(row, "false_alarms_per_hour", digits=1),
        "Calm time alarmed, %": _text(row, "calm_time_alarmed", 100),
        "Stress spans found, %": _text(row, "spans_detected", 100),
        "Seconds to find": _text(row, "seconds_to_detect"),
    }


def _answer(label: str, row: dict[str, Any]) -> str:
    if pd.isna(row["calm_time_alarmed"]) or pd.isna(row["spans_detected"]):
        return f"{label} was tested on one class alone."
    text = (
        f"{label} raises {row['false_alarms_per_hour']:.1f} false alarms an hour, is on for "
        f"{row['calm_time_alarmed']:.0%} of calm time, and finds {row['spans_detected']:.0%} of "
        "the stress spans."
    )
    if row["calm_time_alarmed"] > _MOSTLY_ON:
        text += " It is on most of the time, so its count of alarms says little."
    if row["answered"] < _NEARLY_ALL:
        text += f" It answers {percent(row['answered'])} of the windows."
    return text


def _notes(ranking: Ranking, method: MethodResults, row: dict[str, Any]) -> list[str]:
    notes = [
        "An alarm is a run of windows that are called stress. It is false if it starts in calm "
        "time. Smoothing averages a recording's latest answers. The seconds to find a span count "
        "only the spans that were found."
    ]
    if len(ranking.suite.boards) > 1:
        notes.append(f"Each figure is a mean over {len(ranking.suite.boards)} boards.")
    elif ranking.board.by_group:
        notes.append("Each figure is a mean over the held-out groups.")
    else:
        spans = count(row["spans"], "span")
        notes.append(f"The figures rest on {row['calm_hours']:.2f} calm hours and {spans}.")
    apart = [n for r in method.results.values() for n in alarms.in_separate_files(r.predictions)]
    if apart:
        notes.append(
            f"In {listed(list(dict.fromkeys(apart)))}, stress and calm are in separate files, or "
            "were cut apart on loading. That flatters smoothing, which never has to follow a "
            "change between them."
        )
    return notes


def brief(ranking: Ranking, own: Sequence[int]) -> briefs.Brief:
    """Count the alarms of some methods and of heart rate, at each length of smoothing."""
    step = min(board.step for board in ranking.suite.boards)
    smoothings = [seconds for seconds in alarms.SMOOTHINGS if not 0 < seconds < step]
    rows = {
        method: [_row(method, seconds) for seconds in smoothings]
        for method in briefs.tabled_methods(ranking, own)
    }
    shown = briefs.shown_methods(ranking, own)
    answer = [_answer(method.label, rows[method][0]) for method in shown]
    answer[0] = f"Without smoothing, {answer[0]}"
    notes = _notes(ranking, shown[0], rows[shown[0]][0])
    lows = (row[f"{name}_low"] for m in shown for row in rows[m] for name in alarms.MEASURES)
    if any(map(pd.isna, lows)):
        notes.append(
            "A figure without brackets varied too little for an interval. It is not certain."
        )
    return briefs.Brief(
        f"Alarms on {rankings.title(ranking)}",
        answer,
        pd.DataFrame(_cells(method.label, row) for method in shown for row in rows[method]),
        notes,
        pd.DataFrame(row for found in rows.values() for row in found),
    )
