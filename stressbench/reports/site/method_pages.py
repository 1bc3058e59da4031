"""What the site says of a method as a whole. Each of its entries speaks only of one board."""

from collections.abc import Iterable, Sequence
from typing import Any

from stressbench.featurizers.catalog import FEATURE_SETS
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.methods import MethodResults
from stressbench.leaderboards.results.entry import Entry

_INPUTS = {
    "none": "nothing",
    "external": "not known",
    "encoder": "encoder",
    "raw-ecg": "raw ECG",
    "rr-series": "beat intervals",
}
_FEATURES = {"ecg-and-rr": "ECG, intervals", "ecg-waveform": "ECG shape", "artefacts": "ECG noise"}
HRV = "HRV features"


def input_of(method: MethodResults) -> str:
    """Say what a method reads, in a word or two."""
    record = method.first.record
    features = str(record.parameters.get("features"))
    if method.floor == "heart-rate":
        return "heart rate"
    if features in _FEATURES:
        return _FEATURES[features]
    if record.input != "features":
        return _INPUTS.get(record.input, record.input)
    return HRV if features in FEATURE_SETS and features.startswith("hrv") else "other features"


def trained_on(board: Board) -> str:
    """Say what a board trains on, as seen from its test data."""
    if board.train == board.test:
        return "other people"
    return board.train[0] if len(board.train) == 1 else f"{len(board.train)} other datasets"


def _distinct(texts: Iterable[str]) -> list[str]:
    return [text for text in dict.fromkeys(texts) if text]


def _further_training_data(entry: Entry) -> str:
    """Return what an entry states beyond its own board's windows."""
    if entry.card is None:
        checks = entry.result.record.checks
        stated = checks.pretrained_on if checks else []
        return f"pretrained on {', '.join(stated)}" if stated else ""
    return entry.card.training_data.removeprefix(entry.result.board.training_data).lstrip("; ")


def method_facts(entries: Sequence[Entry]) -> dict[str, Any]:
    """Gather what all the entries of a method state."""
    cards = [entry.card for entry in entries if entry.card]
    return {
        "card": cards[0] if cards else None,
        "flags": _distinct(flag for entry in entries for flag in entry.result.record.flags),
        "training_data": _distinct(map(_further_training_data, entries)),
        "tuning_budgets": _distinct(card.tuning_budget for card in cards),
    }
