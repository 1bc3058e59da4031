"""Commands for a method that is trained elsewhere, or used outside a board."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stressbench.cli import options as o
from stressbench.cli.output import say, show_screen
from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log

Protocol = Annotated[str, Option(metavar="NAME", help="See 'stressbench list protocols'.")]

Saved = Annotated[
    str,
    Argument(
        metavar="SAVED",
        help="A folder from 'fit', or a shipped model: heart-rate, logistic or hrv-robust.",
    ),
]
AllowSavedCode = Annotated[
    bool, Option("--allow-code", help="Run the code that the saved model holds.")
]


def windows(
    protocol: Protocol,
    dataset: o.Datasets = None,
    test_dataset: o.TestDataset = None,
    task: o.Task = "everyday",
    access: o.Access = "strict",
    window: o.Window = 30.0,
    step: o.Step = 10.0,
) -> None:
    """Print the training and test windows, to train elsewhere.

    The output is CSV, with one row for each fold and window. Give your answers to 'score'.
    """
    from stressbench.api import external
    from stressbench.common.safe_csv import to_csv

    table = external.windows(
        dataset or [],
        protocol,
        test_dataset=test_dataset,
        task=task,
        access=access,
        window=window,
        step=step,
    )
    sys.stdout.write(to_csv(table))


def score(
    predictions: Annotated[
        Path,
        Argument(help="CSV or Parquet: the test rows of 'windows', with a probability."),
    ],
    protocol: Protocol,
    name: Annotated[str, Option(help="The model's name.")],
    dataset: o.Datasets = None,
    test_dataset: o.TestDataset = None,
    task: o.Task = "everyday",
    access: o.Access = "strict",
    window: o.Window = 30.0,
    step: o.Step = 10.0,
    out: o.Out = Path("results"),
) -> None:
    """Score predictions that you made in another program."""
    from stressbench.api import external
    from stressbench.bench.stored import missing_floors
    from stressbench.leaderboards import identity, published
    from stressbench.leaderboards.ranking import Ranking
    from stressbench.models.catalog import FLOORS

    result = external.score(
        predictions,
        dataset or [],
        protocol,
        name=name,
        test_dataset=test_dataset,
        task=task,
        access=access,
        window=window,
        step=step,
        out=out,
    )
    known = published.entries([result.board])
    floors = [r for r in known if r.model in FLOORS and identity.comparable(r, result)]
    floors += missing_floors([result, *floors])
    show_screen(Ranking.of_board([result, *floors]), [result])
    say(f"\nResults:\n  {result.path}")


def fit(
    model: Annotated[str, Option("--model", metavar="MODEL", help="A name or file.py:name.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to save it in.")],
    more: Annotated[list[str] | None, Argument(metavar="DATASET", help="More datasets.")] = None,
    dataset: o.Datasets = None,
    task: o.Task = "everyday",
    window: o.Window = 30.0,
    step: o.Step = 10.0,
    seed: Annotated[int, Option(metavar="N", help="Seeds the model.")] = 0,
    jobs: o.Jobs = None,
    device: o.Device = None,
) -> None:
    """Train a model on everyone, and save it for later use."""
    from stressbench.api import models

    card = models.fit(
        [*(dataset or []), *(more or [])],
        model,
        task=task,
        window=window,
        step=step,
        seed=seed,
        jobs=o.workers(jobs),
        device=device or "auto",
        out=out,
    ).card
    for note in card.notes:
        log.info("%s", note)
    people = sum(data.subjects for data in card.trained_on)
    kind = "SIMULATED people" if any(data.simulated for data in card.trained_on) else "people"
    say(
        f"Trained {card.name} on {card.windows:,} windows of {people} {kind}, and saved it in {out}"
    )
    if card.needs_code:
        say("It is saved as a pickle, which can run code, so 'predict' will need --allow-code.")


def predict(
    saved: Saved,
    file: o.File,
    rate: o.Rate = None,
    channel: o.Channel = None,
    unit: o.Unit = None,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the probability above the heart rate.")
    ] = None,
    allow_code: AllowSavedCode = False,
) -> None:
    """Estimate stress in one recording. This is no diagnosis.

    The output is CSV, with a probability for each window.
    """
    from stressbench.api import models

    table = models.predict(
        saved, file, rate=rate, channel=channel, unit=unit, allow_code=allow_code, plot=plot
    )
    table.to_csv(sys.stdout, index=False, lineterminator="\n")


def evaluate(
    saved: Saved,
    dataset: Annotated[
        list[str] | None, Option("--dataset", metavar="DATASET", help=o.DATASET_HELP)
    ] = None,
    task: Annotated[
        str | None,
        Option(metavar="NAME", help="everyday, seated, no-recovery or relax. [default: its own]"),
    ] = None,
    allow_code: AllowSavedCode = False,
    jobs: o.Jobs = None,
    out: o.Out = Path("results"),
) -> None:
    """Test a trained model on a labelled dataset."""
    from stressbench.api import evaluation
    from stressbench.leaderboards.ranking import Ranking

    if not dataset or len(dataset) > 1:
        raise StressbenchError("Give one `dataset`, such as a manifest of your own recordings.")
    found = evaluation.evaluate(
        saved, dataset[0], task=task, allow_code=allow_code, jobs=o.workers(jobs), out=out
    )
    results = found.results + found.floors
    show_screen(Ranking.of_board(results), found)
    say("\nResults:\n" + "\n".join(f"  {result.path}" for result in results))
