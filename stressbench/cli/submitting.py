"""The command that turns results into entries."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, confirm

from stressbench.cli import options as o
from stressbench.cli.finding import find_results, find_suite
from stressbench.cli.output import say
from stressbench.common.errors import StressbenchError, located
from stressbench.common.progress import log
from stressbench.common.wording import count


def submit(
    result_dir: Annotated[Path, Argument(help="A result, or a folder of results.")],
    to: Annotated[Path, Option(metavar="DIR", help="The leaderboard folder.")] = Path(
        "leaderboards"
    ),
    model: Annotated[
        str | None, Option(metavar="NAME", help="Which method, if the folder holds several.")
    ] = None,
    baselines: Annotated[
        bool, Option("--baselines", help="Submit only the baselines that the boards lack.")
    ] = False,
    name: Annotated[str | None, Option(help="The model's name on the board.")] = None,
    author: Annotated[
        list[str] | None, Option(metavar="NAME", help="An author. Can be repeated.")
    ] = None,
    description: Annotated[str, Option(help="What the model is.")] = "",
    code: Annotated[str, Option(metavar="URL", help="Where its code is.")] = "",
    training_data: Annotated[
        str, Option(help="All that it learned from, pretraining included.")
    ] = "",
    tuning_budget: Annotated[str, Option(help="What you tried, and on which data.")] = "",
    suite: Annotated[
        str | None, Option(metavar="NAME", help="Submit this suite alone, and only if it is whole.")
    ] = None,
    access: o.Tier = None,
    yes: Annotated[
        bool, Option("--yes", help="Include predictions for restricted data without asking.")
    ] = False,
) -> None:
    """Turn results into entries for the leaderboard."""
    from stressbench.leaderboards.results.result import load_result
    from stressbench.leaderboards.submission.choosing import choose
    from stressbench.leaderboards.submission.submit import submit as write
    from stressbench.leaderboards.submission.verify import check_result

    if baselines and (model or name):
        raise StressbenchError("--baselines takes no --model and no --name. Leave them out.")
    chosen = find_suite(suite, access)
    found = [load_result(folder) for folder in find_results(result_dir, chosen)]
    card = {"authors": author, "description": description, "code": code}
    card |= {"training_data": training_data, "tuning_budget": tuning_budget}
    submissions = choose(found, to, chosen, model, name, card, baselines)
    results = [submission.result for submission in submissions]
    first_entries = {}
    for result in results:
        with located(result.path):
            if not check_result(result, to, public=True):
                first_entries[result.board] = count(result.record.subjects, "test subject")
    for board, people in first_entries.items():
        log.warning(
            "The board '%s' has no entry yet, so yours fixes its windows for everyone. It has "
            "%s. Send it only if your copy of the data is whole.",
            board.title,
            people,
        )
    if restricted := sorted({r.board.short_data for r in results if r.record.restricted}):
        log.warning(
            "There is restricted data on %s. An entry holds no signals, but it does hold subject "
            "ids, window times, labels and predictions. Check that your agreement lets you publish "
            "them.",
            " and ".join(f"the board '{name}'" for name in restricted),
        )
        if not (yes or (sys.stdin.isatty() and confirm("Include them?", err=True))):
            raise StressbenchError("Nothing was written. Add --yes to include them.")
    if not author:
        log.warning("No --author is given; you can still add authors to entry.json.")
    for one in dict.fromkeys(r.model for r in results if r.record.was_object):
        log.warning(
            "%s was passed as a Python object, so nobody can rerun this entry, and it can never "
            "earn the mark 'rerun'. To allow that, put the model in a file, run it as "
            "file.py:name, and submit that result instead.",
            one,
        )
    written = write(submissions, to)
    say("\n".join(f"Wrote {folder}" for folder in written))
    say("Check it with 'stressbench verify', then commit these folders and open a pull request.")
