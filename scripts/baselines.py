"""Make the baseline entries in ``leaderboards/``: ``python scripts/baselines.py [PART...]``.

It needs the six open datasets, the extras ``all`` and ``minirocket``, and about four hours of one
core. Each entry is written as it finishes, replacing the one before. If it is stopped, it resumes
from the cache.
"""

import argparse
import logging
import shutil
from pathlib import Path
from typing import NamedTuple

from stressbench.bench.data.board_data import prepare_board
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.methods import Method, make_method
from stressbench.bench.runner import Runner
from stressbench.execution.workers import Workers
from stressbench.leaderboards import official
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.submission.submit import Submission, submit
from stressbench.leaderboards.suites import suite_file
from stressbench.models.catalog import BUILT_IN, CLASSICAL

WAVEFORM = [f"{m},features=ecg-waveform,name={m}-waveform" for m in ("logistic", "xgboost")]
ON_BEATS = [name for name in CLASSICAL if name != "artefacts"]
MAIN = ["chance", "heart-rate", "logistic", "xgboost", "hrv-robust"]
OBJECTIVES = ["erm", "group-dro", "dann", "deep-coral"]
RAW = ["ecg-fusion", "resnet1d", "deep-ecgnet"]

_DEFAULTS = "one design was scored on this board; its defaults were set without seeing its scores"
BUDGETS = {
    "artefacts": "two designs: the first was scored on eegmat LOSO, and changed because a test "
    "showed that uneven beats reached its measure of wander",
    "hrv-robust": "two designs were scored on the strict suites; the second was made after seeing "
    "the first's score on transfer. With three or more training datasets, it chooses three of six "
    "candidates by leaving out each of those datasets",
    "inception-time": "one design was scored on this board. Its size was chosen by its speed",
    "ecg-emotion-cnn": "one design was scored on this board. It was chosen among seven by its "
    "training loss on one fold of eegmat",
}


class Part(NamedTuple):
    """Models to run on boards."""

    boards: list[Board]
    models: list[str]
    seeds: int = 1


def plan() -> dict[str, list[Part]]:
    """Return the work, by the name of its part."""

    def of(suite: str, access: str = "strict") -> list[Board]:
        return list(suite_file.find(suite, access).boards)

    six = set(suite_file.find("within").datasets)
    present = [board for board in official.boards() if set(board.datasets) <= six]
    pairs = [b for b in present if b.protocol == "cross-dataset" and len(b.train) == 1]
    stressors = [b for b in present if b.protocol == "leave-one-stressor-out"]
    eegmat = [board for board in of("within") if board.test == ("eegmat",)]
    calibrated = of("within", "calibrated")
    tiers = of("transfer", "transductive") + of("within", "transductive") + calibrated
    everywhere = of("transfer") + of("ecg") + of("within")
    return {
        "transfer": [Part(of("transfer"), ON_BEATS)],
        "ecg": [Part(of("ecg"), ON_BEATS), Part(of("ecg") + eegmat, ["artefacts", *WAVEFORM])],
        "within": [Part(of("within"), ON_BEATS)],
        "tiers": [
            Part(tiers, MAIN),
            Part([b for b in calibrated if b.test == ("eegmat",)], [*ON_BEATS, "mlp"]),
        ],
        "calibrated-transfer": [Part(of("transfer", "calibrated"), MAIN)],
        "stressor": [Part(of("stressor"), [*ON_BEATS, "mlp", "rr-lstm"])],
        "map": [Part(pairs, ["heart-rate", "logistic", "xgboost"]), Part(stressors, MAIN)],
        "small-networks": [Part(everywhere, ["mlp", "rr-lstm"])],
        "raw-networks": [Part(of("ecg"), RAW, seeds=3), Part(eegmat, RAW)],
        "generalization": [Part(of("transfer"), OBJECTIVES, seeds=3)],
        "chronos": [Part(everywhere + of("stressor"), ["chronos"])],
        "minirocket": [Part(of("ecg"), ["minirocket"])],
        "self-supervised": [Part(of("ecg"), ["ssl-resnet"], seeds=3)],
        "inception": [Part(of("ecg"), ["inception-time"], seeds=3)],
        "cnn": [Part(of("ecg"), ["ecg-emotion-cnn"])],
    }


def enter(result: Result, method: Method, to: Path) -> None:
    """Replace a baseline's entry."""
    model = method.pipeline.model
    about = BUILT_IN[model.estimator].about
    if result.model not in BUILT_IN:
        about += f" on {model.features}"
    shutil.rmtree(to / "entries" / result.board.id / result.model, ignore_errors=True)
    card = {
        "authors": ["stressbench baselines"],
        "description": f"Built in: {about}.",
        "code": "stressbench/models/catalog.py",
        "tuning_budget": BUDGETS.get(result.model, _DEFAULTS),
    }
    submit([Submission(result, card)], to)


def main() -> None:
    """Run the chosen parts."""
    parts = plan()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--to", type=Path, default=Path(__file__).parents[1] / "leaderboards")
    parser.add_argument("--model", action="append", help="only these entries")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    with Workers(arguments.jobs) as workers:
        runner = Runner(workers, device="cpu")
        cohorts = {name: open_cohort(name, workers) for name in suite_file.find("within").datasets}
        for part in (part for name in arguments.parts or parts for part in parts[name]):
            for board in part.boards:
                board_data = prepare_board(board, cohorts)
                for model in part.models:
                    method = make_method(model, board.tier, part.seeds)
                    if arguments.model and method.name not in arguments.model:
                        continue
                    enter(runner.results([(board_data, method)])[0], method, arguments.to)
                    logging.info("Entered %s on %s", method.name, board.id)
                runner.forget()


if __name__ == "__main__":
    main()
