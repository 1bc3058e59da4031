"""Commands that verify and rank stored results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from stressbench.cli import options as o
from stressbench.cli.finding import find_results, find_suite
from stressbench.cli.output import FORMATS, print_table, say
from stressbench.common.errors import StressbenchError, located, require, unknown
from stressbench.common.progress import log
from stressbench.common.wording import estimate_text

if TYPE_CHECKING:
    import pandas as pd

    from stressbench.leaderboards.results.entry import Entry
    from stressbench.leaderboards.results.result import Result


def _check_machine(jobs: int | None, device: str) -> None:
    """Refuse a wrong option at once, so that no result is blamed for it."""
    from stressbench.bench.options import RunOptions
    from stressbench.execution.workers import Workers

    Workers(RunOptions(jobs=o.workers(jobs), device=device).jobs)
    if device not in ("auto", "cpu"):
        require("torch", "deep", f"`device='{device}'`")
        from stressbench.models.deep.devices import check_device

        check_device(device)


def verify(
    path: Annotated[Path, Argument(help="An entry, a result, or a folder of them.")],
    rerun: Annotated[
        bool, Option("--rerun", help="Also retrain and compare; this needs the data.")
    ] = False,
    suite: o.Suite = None,
    access: o.Tier = None,
    allow_code: o.AllowCode = False,
    dataset: o.Elsewhere = None,
    jobs: o.Jobs = None,
    device: o.Device = None,
) -> None:
    """Check that results are whole and that their scores are right.

    It compares the windows, labels and folds with the board's, and computes every score again.
    """
    from stressbench.leaderboards import published
    from stressbench.leaderboards.ranking import Ranking
    from stressbench.leaderboards.stats.resampling import estimate
    from stressbench.leaderboards.submission.verify import verify as check
    from stressbench.reports import caveats

    if rerun:
        _check_machine(jobs, device or "auto")
    chosen, passed = find_suite(suite, access), []
    folders = find_results(path, chosen)
    for folder in folders:
        try:
            (entry, official), how = check(folder), "recomputed"
            if rerun:
                from stressbench.bench import reproduce
                from stressbench.execution.workers import Workers

                with located(folder), Workers(o.workers(jobs)) as workers:
                    found = reproduce.rerun(
                        entry.result, workers, dataset or [], allow_code, device or "auto"
                    )
                entry.record_rerun(found)
                how = found.mark
        except StressbenchError as error:
            log.error("%s", error)
            continue
        auroc = estimate_text(estimate(entry.result.jackknife_auroc))
        if older := caveats.older_scores(entry.result):
            auroc += f" ({older})"
        where = "" if official else "; checked against its own grid, not an official one"
        trust = entry.result.record.marks
        say(f"{how}  {folder}  AUROC {auroc}{trust}{where}")
        passed.append(entry.result)
    say(f"{len(passed)} verified, {len(folders) - len(passed)} rejected")
    if chosen:
        # A local baseline rightly lacks the boards where it is published.
        is_mixed = not all(published.has(board, "chance") for board in chosen.boards)
        ranking = Ranking.of(chosen, passed, published.entries(chosen.boards) if is_mixed else ())
        for fault in ranking.incomplete():
            log.warning("%s.", fault)
        if not ranking.ranked:
            raise StressbenchError(f"No method here has every board of '{chosen.name}'.")
        say(
            f"With every board of '{chosen.name}': "
            f"{', '.join(method.name for method in ranking.ranked)}"
        )
    if len(passed) < len(folders):
        raise Exit(1)


def _board_tables(entries: "dict[Result, Entry]", form: str) -> "list[pd.DataFrame]":
    from stressbench.leaderboards.columns import with_check
    from stressbench.leaderboards.ranking import Ranking
    from stressbench.reports import caveats, rankings
    from stressbench.reports.verdicts import verdict

    found = []
    for ranking in Ranking.per_board(list(entries)):
        marks = [entries[result].mark for result in ranking.results]
        found.append(with_check(ranking.board_table, marks))
        shown = rankings.board_table(ranking).assign(
            Input=ranking.board_table["input"], Check=marks
        )
        if ranking.heart_rate is not None:
            shown.insert(3, "Versus heart-rate", rankings.versus_heart_rate(ranking))
        footnote = rankings.board_footnote(ranking)
        if low := [r.model for r in ranking.results if caveats.BELOW_CHANCE in caveats.notes(r)]:
            footnote += f" Note ({', '.join(low)}): {caveats.BELOW_CHANCE}"
        legend = f"{rankings.PLACES} {rankings.ANSWERED}"
        print_table(
            shown, rankings.title(ranking), footnote, form, legend, verdict(ranking).sentences
        )
    return found


def leaderboard(
    path: Annotated[
        Path | None,
        Argument(
            help="Entries or results. [default: leaderboards, else results, else the published]"
        ),
    ] = None,
    suite: o.Suite = None,
    access: o.Tier = None,
    site: Annotated[Path | None, Option(metavar="DIR", help="Write the static site here.")] = None,
    form: o.Format = "table",
    board: Annotated[
        str, Option(metavar="TEXT", help="Only the boards whose id holds this text.")
    ] = "",
    full: Annotated[bool, Option("--full", hidden=True)] = False,  # it always prints every row
    repository: Annotated[
        str | None,
        Option(metavar="URL", help="With --site, link to the code and the manual at this address."),
    ] = None,
) -> None:
    """Show rankings, as tables or as a website."""
    import pandas as pd

    from stressbench.bench.stored import rank_suite, with_floors
    from stressbench.common import safe_csv
    from stressbench.leaderboards import published
    from stressbench.leaderboards.ranking import Ranking
    from stressbench.leaderboards.submission import collecting
    from stressbench.leaderboards.suites.suite_file import official_suites
    from stressbench.reports import links, rankings, tables
    from stressbench.reports.site.website import build_site
    from stressbench.reports.verdicts import verdict

    if form not in FORMATS:
        raise unknown("format", form, FORMATS)
    if repository is not None:
        if not site:
            raise StressbenchError("--repository is for the site's links, so it needs --site.")
        repository = links.repository_address(repository)
    chosen = find_suite(suite, access)
    if chosen and board:
        raise StressbenchError("Give --suite or --board, not both.")
    usual = ("results",) if chosen and chosen.file else ("leaderboards", "results")
    path = path or next((p for p in map(Path, usual) if p.is_dir()), None)
    if path and not chosen:
        find_results(path)
    entries, faults = collecting.collect(path, chosen.boards if chosen else None)
    for fault in faults:
        log.error("Left out: %s", fault)
    entries = {
        result: entry
        for result, entry in entries.items()
        if board in result.board.id or board in result.board.long_id
    }
    if path and not chosen:
        entries = with_floors(collecting.with_published(entries))
    if chosen:
        overview, entries = rank_suite(chosen, entries, o.workers(None))
        overviews, numbers = [overview], [overview.table]
    elif not entries:
        where = f" is on a board matching {board!r}" if board else ""
        raise StressbenchError(f"{path or 'The package'}: no verified result{where}.")
    else:
        tier = [] if board else [s for s in official_suites() if s.access == (access or "strict")]
        overviews = [Ranking.of(one, entries) for one in tier]
        numbers = _board_tables(entries, form) if path or board or form == "csv" else []
    for overview in overviews:
        if overview.ranked:
            print_table(
                rankings.suite_table(overview),
                rankings.title(overview),
                rankings.suite_footnote(overview),
                form,
                f"{rankings.RULE} {rankings.PLACES}",
                verdict(overview).sentences,
            )
            for title, table in rankings.beside_ranking(overview).items() if chosen else ():
                print_table(table, title, "", form)
    legend = f"{rankings.RULE} {rankings.PLACES}"
    if numbers and not chosen:
        legend += f"\n{rankings.AUROC} {rankings.ANSWERED}"
    if form == "csv":
        print(safe_csv.to_csv(pd.concat(numbers)), end="")
    elif form != "latex":
        say(legend if form == "table" else tables.markdown_text(legend))
    if site:
        log.info(
            "Site: %s", build_site(entries, path or published.root(), site, chosen, repository)
        )
    if faults:
        raise Exit(1)
