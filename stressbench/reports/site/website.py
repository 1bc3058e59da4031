"""The leaderboard's site: which pages there are, and what each one says."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from stressbench.common.files import slug
from stressbench.common.safe_csv import to_csv
from stressbench.common.wording import ends, signed
from stressbench.leaderboards import identity, official
from stressbench.leaderboards.columns import with_check
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.entry import Entry
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import breakdown
from stressbench.leaderboards.submission import collecting
from stressbench.leaderboards.suites import suite_file
from stressbench.leaderboards.suites.suite import Suite
from stressbench.reports import caveats, links, rankings, verdicts
from stressbench.reports.diagnostics import confounds
from stressbench.reports.site import charts, commands, missing, networks, stored
from stressbench.reports.site.dataset_pages import dataset_pages, source_of
from stressbench.reports.site.entry_pages import entry_page
from stressbench.reports.site.method_pages import input_of, method_facts, trained_on
from stressbench.reports.site.pages import Pages, Site, new_site

_FOR_TEMPLATES = {
    "CONFOUNDS": confounds.TITLES,
    "caveats": caveats,
    "commands": commands,
    "ends": ends,
    "input_of": input_of,
    "signed": signed,
    "source_of": source_of,
    "trained_on": trained_on,
    "verdict": verdicts.verdict,
    "words": rankings,
}


def _suite_section(site: Site, ranking: Ranking) -> dict[str, Any]:
    """Write a suite's downloads, and return what its part of a page shows."""
    suite, scores = ranking.suite, charts.by_dataset(ranking)
    names = [f"{c.label}: {c.part}" if c.part else c.label for c in scores]
    by_dataset = pd.DataFrame(zip(*scores.values(), strict=True), columns=names)
    by_dataset = pd.concat([ranking.table[["model", "auroc", "enforced"]], by_dataset], axis=1)
    by_dataset = pd.concat([by_dataset, ranking.table["flags"]], axis=1)
    files = {}
    for name, table in (("ranking", ranking.table), ("by-dataset", by_dataset)):
        if ranking.simulated:
            table = pd.concat([table, pd.Series(True, table.index, name="simulated")], axis=1)
        files[name] = site.text(f"downloads/{suite.id}-{name}.csv", to_csv(table))
    chart = charts.suite_chart(ranking)
    return {"ranking": ranking, "chart": chart, "scores": scores, "files": files}


def _write_board(site: Site, page: str, ranking: Ranking, marks: list[str]) -> None:
    results = ranking.results
    table = to_csv(with_check(ranking.board_table, marks))
    site.page(
        page,
        "board.html",
        ranking=ranking,
        rows=list(zip(ranking.ranked, ranking.board_table.to_dict("records"), marks, strict=True)),
        inputs=[input_of(method) for method in ranking.ranked],
        below_chance=any(caveats.BELOW_CHANCE in caveats.notes(result) for result in results),
        download=site.text(f"downloads/{Path(page).stem}.csv", table),
    )


def _write_study(site: Site, name: str) -> None:
    for pattern, folder in (("*.csv", "downloads"), ("*.svg", "studies")):
        for file in (stored.folder() / name).glob(pattern):
            site.text(f"{folder}/{name}-{file.name}", file.read_text("utf-8"))
    site.page(f"studies/{name}.html", "study.html", name=name, study=stored.study(name))


def _held_out_tables(boards: list[Ranking]) -> list[tuple]:
    return [
        (ranking, [(r, breakdown.by_held_out(r.predictions)) for r in ranking.results])
        for ranking in boards
        if ranking.board.protocol in ("leave-one-kind-out", "leave-one-stressor-out")
    ]


def _reported(suites: list[Ranking], datasets: list[dict]) -> list[official.Reported]:
    """Return the papers' figures for some suites, unless a dataset only shares a name with ours."""
    ours = {dataset["source"].adapter for dataset in datasets}
    return [row for s in suites for row in s.suite.reported if {row.train, row.test} <= ours]


def _loso_first(ranking: Ranking) -> tuple:
    protocol = ranking.board.protocol
    return protocol != "loso", protocol, rankings.title(ranking)


def _claim_methods(suites: list[Ranking], pages: Pages) -> dict[Any, list[dict[str, Any]]]:
    """Give each method one page, and return its part for each suite that it is ranked in."""
    methods: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for suite in suites:
        for index, method in enumerate(suite.ranked):
            key = (method.name, identity.method_digest(method.first.record, across_tiers=True))
            if key not in methods:
                pages.claim(key, f"methods/{slug(method.name)}")
            pages[method] = pages[key]
            about = {"method": method, "index": index}
            methods[key].append(charts.method_chart(suite, index) | about)
    return methods


def build_site(
    entries: dict[Result, Entry],
    root: Path,
    out: Path,
    chosen: Suite | None = None,
    repository: str | None = None,
) -> Path:
    """Write the site for verified entries found under ``root``; return its front page.

    It shows the ``chosen`` suite, or else every one of ours that has entries. With the address
    of a ``repository``, it links to the code and the manual there.
    """
    if repository is not None:
        repository = links.repository_address(repository)
    shown = [chosen] if chosen else suite_file.official_suites()
    suites = [found for suite in shown if (found := Ranking.of(suite, entries)).ranked]
    if chosen:  # a board's page also needs the published entries that lack the suite's other boards
        entries = collecting.with_published(entries)
    boards = sorted(Ranking.per_board(list(entries)), key=_loso_first)
    submitted = any(entry.card for entry in entries.values()) or (root / "boards").is_dir()
    public = submitted and not chosen  # then it also shows what has no entry yet
    open_boards = missing.open_boards(boards) if public else []
    datasets = dataset_pages(boards, sorted({name for b in open_boards for name in b.datasets}))
    has_open_data = any(dataset["source"].is_open for dataset in datasets)
    study = stored.study("generalization") if has_open_data else None

    pages = Pages()
    for dataset in datasets:
        pages.claim(dataset["source"], f"datasets/{slug(dataset['source'].label)}")
    for ranking in boards:
        pages.claim(ranking, f"boards/{ranking.board.id}")
        for result in ranking.results:
            pages.claim(result, f"entries/{result.board.id}_{slug(result.model)}")
    methods = _claim_methods(suites, pages)
    # The front page has the strictest tier. A suite in another tier has a page of its own.
    other_tiers = [s for s in suites if s.suite.access != suites[0].suite.access]
    for suite in other_tiers:
        pages.claim(suite, f"suites/{suite.suite.id}")

    shared: dict[str, Any] = {"pages": pages, "study": study, "repository": repository}
    shared["unlike_the_boards"] = stored.unlike_the_boards(boards) if study else []
    shared["empty_suites"] = missing.empty_suites(suites)
    strictest = [suite for suite in suites if suite not in other_tiers]
    compared = networks.compare(strictest)
    with new_site(out, **_FOR_TEMPLATES, **shared) as site:
        site.page(
            "index.html",
            "index.html",
            suites=[_suite_section(site, s) for s in strictest],
            hidden_suites=missing.hidden_suites(suites),
            chosen=chosen,
            networks=compared,
            networks_answer=networks.answer(compared),
            other_tiers=other_tiers,
            tiers=charts.tiers(suites),
            datasets=datasets,
            boards=boards,
            heat=charts.heat_map(boards),
            stressors=_held_out_tables(boards),
            open_boards=open_boards,
            reported=official.reported() if public else _reported(suites, datasets),
        )
        site.page("submit.html", "submit.html")
        if study:
            _write_study(site, "generalization")
            _write_study(site, "robustness")
        for suite in other_tiers:
            site.page(pages[suite], "suite.html", section=_suite_section(site, suite))
        for dataset in datasets:
            site.page(pages[dataset["source"]], "dataset.html", **dataset)
        for key, parts in methods.items():
            own = [entries[result] for part in parts for result in part["method"].results.values()]
            facts = method_facts(own)
            site.page(pages[key], "method.html", method=parts[0]["method"], parts=parts, **facts)
        for ranking in boards:
            marks = [entries[result].mark for result in ranking.results]
            _write_board(site, pages[ranking], ranking, marks)
            for result, mark in zip(ranking.results, marks, strict=True):
                about = entry_page(entries[result])
                site.page(pages[result], "entry.html", ranking=ranking, mark=mark, **about)
    return out / "index.html"
