"""Make the baseline entries in ``leaderboards/``: ``python scripts/baselines.py``.

It runs the built-in models on the official boards of eegmat, gudb-beats and e4-stress, and
replaces their entries. It resumes from the cache if stopped.
"""

import argparse
import logging
import shutil
from pathlib import Path

from stressbench.api import run_official
from stressbench.leaderboards.submit import submit
from stressbench.models.catalog import BUILT_IN, CLASSICAL

DATASETS = ("eegmat", "gudb-beats", "e4-stress")
# Of these datasets only eegmat has raw ECG, and under LOSO only resnet1d is cheap enough.
PLAN = (
    (CLASSICAL, None),
    (("mlp", "rr-lstm"), None),
    (("resnet1d",), "strict"),
)


def main() -> None:
    """Run the plan and submit its results."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--to", type=Path, default=Path(__file__).parents[1] / "leaderboards")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    for models, access in PLAN:
        results = run_official(
            list(models), DATASETS, access=access, jobs=arguments.jobs, device="cpu"
        )
        if results.failures:
            raise SystemExit("\n".join(results.failures))
        for result in results:
            shutil.rmtree(
                arguments.to / "entries" / result.board.id / result.model, ignore_errors=True
            )
            submit(
                [result],
                arguments.to,
                authors=["stressbench baselines"],
                description=f"Built in: {BUILT_IN[result.model].about}.",
                code="stressbench/models/catalog.py",
                tuning_budget="none: the defaults were set without looking at a board's scores",
            )


if __name__ == "__main__":
    main()
