"""Commands about stored results and leaderboards."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, confirm

from stressbench.cli import options as o
from stressbench.cli.output import say, show
from stressbench.common.errors import StressbenchError, located, unknown
from stressbench.common.progress import log

_FORMATS = ("table", "markdown", "csv", "latex")


def _folders(path: Path) -> list[Path]:
    from stressbench.leaderboards.result import result_folders

    folders = result_folders(path.parent if path.is_file() else path)
    if not folders:
        raise StressbenchError(
            f"{path}: there are no results or entries here. Make some with 'stressbench run'."
        )
    return folders


def compare(
    result_dirs: Annotated[
        list[Path], Argument(help="Results on one board, or a folder of them.", show_default=False)
    ],
    metric: Annotated[str, Option(help="auroc, subject_auroc, auprc, macro_f1, ...")] = "auroc",
    plot: Annotated[
        Path, Option(metavar="FILE", help="Where to draw the scores by subject.")
    ] = Path("compare.png"),
) -> None:
    """Compare results in pairs, with intervals and corrected p-values."""
    from stressbench.leaderboards import ranking
    from stressbench.leaderboards.standings import Standing
    from stressbench.leaderboards.verify import verify as check
    from stressbench.reports import figures

    results = [
        check(folder, simulated_ok=True)[0].result
        for path in result_dirs
        for folder in _folders(path)
    ]
    table = ranking.compare(*results, metric=metric).astype(
        dict.fromkeys(("difference", "low", "high"), float)
    )
    for column in ("p", "p_corrected"):
        table[column] = table[column].map("{:.3g}".format)
    (standing,) = Standing.all_of(results)
    show(
        table.round(3).astype(object).fillna("n/a").replace("nan", "n/a"),
        f"{metric}, first minus second: {standing.title}",
    )
    say(f"{standing.footnote} Intervals are 95% and paired; p_corrected is by Holm's method.")
    say(
        "Scores by subject: "
        f"{figures.save(figures.by_subject(results), plot, results[0].record.simulated)}"
    )


def submit(
    result_dir: Annotated[
        Path, Argument(help="A result, or a folder of results.", show_default=False)
    ],
    to: Annotated[Path, Option(metavar="DIR", help="The leaderboard folder.")] = Path(
        "leaderboards"
    ),
    name: Annotated[str | None, Option(help="The model's name on the board.")] = None,
    author: Annotated[list[str] | None, Option(metavar="NAME", help="Repeats.")] = None,
    description: Annotated[str, Option(help="What the model is.")] = "",
    code: Annotated[str, Option(metavar="URL", help="Where its code is.")] = "",
    training_data: Annotated[
        str, Option(help="All that it learned from, pretraining included.")
    ] = "",
    tuning_budget: Annotated[str, Option(help="What you tried, and on which data.")] = "",
    yes: Annotated[
        bool, Option("--yes", help="Include predictions for restricted data without asking.")
    ] = False,
) -> None:
    """Turn results into leaderboard entries, ready for a pull request."""
    from stressbench.leaderboards.result import load_result
    from stressbench.leaderboards.submit import submit as write
    from stressbench.leaderboards.verify import check_result

    results = [load_result(folder) for folder in _folders(result_dir)]
    for result in results:
        with located(result.path):
            check_result(result, to, public=True)
    if restricted := sorted({r.board.data for r in results if r.record.restricted}):
        log.warning(
            "%s: restricted data. An entry holds no signals, but it does hold subject ids, window "
            "times, labels and predictions. Check that your agreement lets you publish them.",
            ", ".join(restricted),
        )
        if not (yes or (sys.stdin.isatty() and confirm("Include them?", err=True))):
            raise StressbenchError("Nothing was written. Add --yes to include them.")
    if not author:
        log.warning("No --author is given; you can still add authors to entry.json.")
    card = {"authors": author, "description": description, "code": code}
    written = write(
        results, to, name, training_data=training_data, tuning_budget=tuning_budget, **card
    )
    say("\n".join(f"Wrote {folder}" for folder in written))
    say("Check it with 'stressbench verify', then commit these folders and open a pull request.")


def verify(
    path: Annotated[
        Path, Argument(help="An entry, a result, or a folder of them.", show_default=False)
    ],
    rerun: Annotated[
        bool, Option("--rerun", help="Also retrain and compare; this needs the data.")
    ] = False,
    allow_code: o.AllowCode = False,
    dataset: o.Elsewhere = None,
    jobs: o.Jobs = None,
) -> None:
    """Check windows, labels and folds against the board, and recompute every score."""
    from stressbench.leaderboards import metrics
    from stressbench.leaderboards.verify import verify as check

    folders, rejected = _folders(path), 0
    for folder in folders:
        try:
            entry, official = check(folder)
            if rerun:
                from stressbench.bench import reproduce
                from stressbench.bench.executor import Executor

                with located(folder), Executor(o.workers(jobs)) as executor:
                    entry.record_rerun(
                        reproduce.rerun(entry.result, executor, dataset or [], allow_code)
                    )
        except StressbenchError as error:
            rejected += 1
            log.error("%s", error)
            continue
        auroc = metrics.show(entry.result.record.metrics["auroc"].model_dump())
        where = "" if official else "; checked against its own grid, not an official one"
        say(f"{'rerun' if rerun else 'recomputed'}  {folder}  AUROC {auroc}{where}")
    say(f"{len(folders) - rejected} verified, {rejected} rejected")
    if rejected:
        raise Exit(1)


def leaderboard(
    path: Annotated[
        Path | None, Argument(help="Entries or results. [default: leaderboards, else results]")
    ] = None,
    site: Annotated[Path | None, Option(metavar="DIR", help="Write the static site here.")] = None,
    form: Annotated[str, Option("--format", help="table, markdown, csv or latex.")] = "table",
    board: Annotated[
        str, Option(metavar="TEXT", help="Only the boards whose id holds this text.")
    ] = "",
) -> None:
    """Rank verified entries or results, as tables or as a site."""
    import pandas as pd

    from stressbench.leaderboards import standings, tables
    from stressbench.leaderboards.site import build_site

    if form not in _FORMATS:
        raise unknown("format", form, _FORMATS)
    path = path or next(
        (p for p in map(Path, ("leaderboards", "results")) if p.is_dir()), Path("leaderboards")
    )
    _folders(path)
    entries, faults = standings.collect(path)
    for fault in faults:
        log.error("Left out: %s", fault)
    entries = {result: entry for result, entry in entries.items() if board in result.board.id}
    if not entries:
        raise StressbenchError(
            f"{path}: no verified result{f' is on a board matching {board!r}' if board else ''}."
        )
    rankings = []
    for standing in standings.Standing.all_of(list(entries)):
        marks = [standings.mark(entries[result]) for result in standing.results]
        rankings.append(standing.table.assign(check=marks))
        table = standing.display().assign(Input=standing.table["input"], Check=marks)
        if form == "table":
            show(table, standing.title)
            say(f"{standing.footnote}\n")
        elif form == "markdown":
            say(
                "### "
                f"{tables.markdown_text(standing.title)}\n\n{tables.to_markdown(table)}\n{standing.footnote}\n"
            )
        elif form == "latex":
            say(tables.to_latex(table, f"{standing.title}. {standing.footnote} {standings.LEGEND}"))
    if form == "csv":
        print(tables.to_csv(pd.concat(rankings)), end="")
    elif form != "latex":
        say(standings.LEGEND if form == "table" else tables.markdown_text(standings.LEGEND))
    if site:
        log.info("Site: %s", build_site(entries, path, site))
    if faults:
        raise Exit(1)
