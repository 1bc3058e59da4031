"""Commands that compare methods, and report on them."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stressbench.cli import options as o
from stressbench.cli.finding import find_suite
from stressbench.cli.output import FORMATS, print_table, say
from stressbench.common.errors import StressbenchError, unknown
from stressbench.common.progress import log
from stressbench.common.wording import SIMULATED, sentences


def compare(
    result_dirs: Annotated[list[Path] | None, Argument(help="Results, or folders of them.")] = None,
    suite: o.Suite = None,
    model: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="A method to compare: yours, or a published one. Can be repeated."
        ),
    ] = None,
    access: o.Tier = None,
    metric: Annotated[str, Option(help="auroc, subject_auroc, auprc, macro_f1, ...")] = "auroc",
    form: o.Format = "table",
    plot: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Where to draw one board's scores by subject. [default: compare.png]",
        ),
    ] = None,
) -> None:
    """Test whether one method is better than another."""
    from stressbench.api import comparing
    from stressbench.bench.stored import rank_suite
    from stressbench.common import plotting, safe_csv
    from stressbench.leaderboards.ranking import Ranking
    from stressbench.reports import caveats, rankings
    from stressbench.reports.figures import estimates

    if form not in FORMATS:
        raise unknown("format", form, FORMATS)
    comparing.check_metric(metric)
    chosen = find_suite(suite, access)
    found = comparing.gather(result_dirs or [], chosen)
    if chosen:
        if plot:
            raise StressbenchError("--plot draws one board. For a suite, use 'stressbench report'.")
        ranking = rank_suite(chosen, found, o.workers(None))[0]
        for fault in ranking.incomplete():
            log.warning("%s.", fault)
        pairs = comparing.suite_pairs(ranking, comparing.own_indices(ranking, found), model or ())
        table, title = ranking.differences(pairs, metric), rankings.title(ranking)
        footnote, flagged = rankings.size(ranking), [m.name for m in ranking.ranked if m.flags]
    else:
        results, pairs = comparing.board_pairs(found, model or ())
        table = comparing.on_board(results, pairs, metric)
        first, *differently_trained = Ranking.per_board(results)
        title = rankings.title(first)
        if differently_trained:
            title = f"on {' + '.join(results[0].board.test)}, after different training"
            title += f" ({SIMULATED})" if any(r.record.simulated for r in results) else ""
        footnote = rankings.board_footnote(first)
        flagged = [result.model for result in results if result.record.flags]
    if form == "csv":
        print(safe_csv.to_csv(table), end="")
    else:
        shown = rankings.differences_table(table, flagged)
        footnote = sentences(footnote, rankings.RULE, rankings.after_correction(table))
        print_table(shown, f"{metric}, first minus second: {title}", footnote, form)
    if not chosen and (plot or form == "table"):
        simulated = any(result.record.simulated for result in results)
        file = plotting.save(estimates.by_subject(results), plot or Path("compare.png"), simulated)
        if form == "table":
            for note in caveats.notes_by_model(results):
                say(note)
            say(f"Scores by subject: {file}")


def report(
    result_dirs: Annotated[list[Path], Argument(help="Results, or folders of them.")],
    out: Annotated[Path, Option(metavar="DIR", help="Write the report here.")] = Path("report"),
    suite: o.Suite = None,
    model: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A method to compare and draw. Can be repeated. [default: your own]",
        ),
    ] = None,
    access: o.Tier = None,
) -> None:
    """Make the tables, figures and methods text for a paper."""
    from stressbench.api.reporting import report as write

    made = write(result_dirs, out, suite=suite, model=model or (), access=access)
    for line in [*made.warnings, *made.findings]:
        say(line)
    say(f"Report: {made.path}\nIts tables, figures, methods.md and references.bib are beside it.")
