"""The leaderboard's site: which pages there are, and what each one says."""

import json
import shlex
from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from stressbench.common.files import slug
from stressbench.common.wording import ends, printable
from stressbench.leaderboards import identity, official, published
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.entry import Entry
from stressbench.leaderboards.results.result import Metadata, Result
from stressbench.leaderboards.stats import breakdown, comparisons, metrics
from stressbench.leaderboards.submission import collecting
from stressbench.leaderboards.suites import suite_file
from stressbench.leaderboards.suites.suite import Suite
from stressbench.reports import caveats, rankings, verdicts
from stressbench.reports.diagnostics import confounds
from stressbench.reports.site import charts, stored
from stressbench.reports.site.dataset_pages import dataset_pages, source_of
from stressbench.reports.site.pages import Pages, Site, new_site
from stressbench.reports.tables import to_csv

_PLAIN_PARAMETERS = {"task": "everyday", "window": 30.0, "step": 10.0}


def run_command(record: Metadata) -> str | None:
    """Return the command that makes a result, if its model can be typed on one."""
    board = record.board
    if record.model_argument is None or None in record.datasets.values():
        return None
    words = ["stressbench", "run"]
    for name in board.train:
        words += ["--dataset", record.datasets.get(name) or name]
    if board.protocol == "cross-dataset":
        words += ["--test-dataset", record.datasets.get(board.test[0]) or board.test[0]]
    words += ["--protocol", board.protocol, "--model", record.model_argument]
    for option, default in _PLAIN_PARAMETERS.items():
        if (value := getattr(board, option)) != default:
            words += [f"--{option}", str(value)]
    words += board.tier.flags
    if record.seed:
        words += ["--seed", str(record.seed)]
    if len(record.seeds) > 1:
        words += ["--seeds", str(len(record.seeds))]
    return shlex.join(map(printable, words))


def _place(entry: Entry, root: Path) -> str:
    """Return an entry's path as a reader would type it. A published one is in a checkout."""
    whole = entry.path.resolve()
    if whole.is_relative_to(published.root().resolve()):
        return printable(f"leaderboards/entries/{entry.result.board.id}/{whole.name}")
    base = (entry.root or root.resolve()).parent
    return printable(whole.relative_to(base) if whole.is_relative_to(base) else entry.path)


def _entry_page(entry: Entry, root: Path) -> dict[str, Any]:
    record, by_group = entry.result.record, entry.result.board.by_group
    table = entry.result.predictions[: record.windows]  # the first seed's
    roc, precision_recall = breakdown.curves(table)
    calibration = comparisons.calibration_curve(table)[["probability", "observed"]]
    place = _place(entry, root)
    rerun = ["stressbench", "verify", f"./{place}" if place.startswith("-") else place, "--rerun"]
    learning = charts.learning_curves(record)
    return {
        "entry": entry,
        "record": record,
        "notes": caveats.notes(entry.result),
        "scores": metrics.estimates(entry.result.jackknife_scores),
        "by_seed": entry.result.jackknife_auroc.by_seed.tolist(),
        "groups": breakdown.by_held_out(entry.result.predictions) if by_group else {},
        "roc": roc.tolist(),
        "precision_recall": precision_recall.tolist(),
        "prevalence": float(table["label"].mean()),
        "calibration": calibration.to_numpy().tolist(),
        "learning": learning,
        "epochs": max((len(points) for _, points in learning), default=0),
        "subjects": breakdown.by_subject(entry.result.predictions, by_group).to_dict("records"),
        "conditions": breakdown.by_condition(table).to_dict("records"),
        "run_command": run_command(record),
        "rerun_command": shlex.join([*rerun, "--allow-code"] if record.code_digest else rerun),
        "parameters": json.dumps(record.parameters, indent=1, ensure_ascii=False),
    }


def _suite_section(site: Site, ranking: Ranking) -> dict[str, Any]:
    """Write a suite's downloads, and return what its part of a page shows."""
    suite, scores = ranking.suite, charts.by_dataset(ranking)
    names = [f"{c.label}: {c.part}" if c.part else c.label for c in scores]
    by_dataset = pd.DataFrame(zip(*scores.values(), strict=True), columns=names)
    by_dataset = pd.concat([ranking.table[["model", "auroc", "enforced"]], by_dataset], axis=1)
    files = {}
    for name, table in (("ranking", ranking.table), ("by-dataset", by_dataset)):
        if ranking.simulated:
            table = pd.concat([table, pd.Series(True, table.index, name="simulated")], axis=1)
        files[name] = site.text(f"downloads/{suite.id}-{name}.csv", to_csv(table))
    run = ["stressbench", "run", "--suite", suite.file.name if suite.file else suite.name]
    run += suite.tier.flags
    return {
        "ranking": ranking,
        "chart": charts.suite_chart(ranking),
        "scores": scores,
        "files": files,
        "command": shlex.join(map(printable, [*run, "--model", "my.py:mine"])),
    }


def _write_board(site: Site, page: str, ranking: Ranking, marks: list[str]) -> None:
    results = ranking.results
    table = to_csv(ranking.board_table.assign(check=marks))
    site.page(
        page,
        "board.html",
        ranking=ranking,
        rows=list(zip(results, ranking.board_table.to_dict("records"), marks, strict=True)),
        below_chance=any(caveats.BELOW_CHANCE in caveats.notes(result) for result in results),
        has_floor=any(method.floor == "heart-rate" for method in ranking.ranked),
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


def _open_boards(boards: list[Ranking]) -> list[Board]:
    """Return the official boards that nobody has run. Others may have entries that are not here."""
    filled = {ranking.board for ranking in boards}
    return [b for b in official.boards() if b not in filled and not official.fixed_grid(b, None)]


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
    entries: dict[Result, Entry], root: Path, out: Path, chosen: Suite | None = None
) -> Path:
    """Write the site for verified entries found under ``root``; return its front page.

    It shows the ``chosen`` suite, or else every one of ours that has entries.
    """
    shown = [chosen] if chosen else suite_file.official_suites()
    suites = [found for suite in shown if (found := Ranking.of(suite, entries)).ranked]
    if chosen:  # a board's page also needs the published entries that lack the suite's other boards
        entries = collecting.with_published(entries)
    boards = sorted(Ranking.per_board(list(entries)), key=_loso_first)
    submitted = any(entry.card for entry in entries.values()) or (root / "boards").is_dir()
    public = submitted and not chosen  # then it also shows what has no entry yet
    open_boards = _open_boards(boards) if public else []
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

    shared: dict[str, Any] = {"pages": pages, "study": study, "source_of": source_of}
    shared |= {"words": rankings, "caveats": caveats, "verdict": verdicts.verdict, "ends": ends}
    with new_site(out, CONFOUNDS=confounds.TITLES, **shared) as site:
        site.page(
            "index.html",
            "index.html",
            suites=[_suite_section(site, s) for s in suites if s not in other_tiers],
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
        for suite in other_tiers:
            site.page(pages[suite], "suite.html", section=_suite_section(site, suite))
        for dataset in datasets:
            site.page(pages[dataset["source"]], "dataset.html", **dataset)
        for key, parts in methods.items():
            method = parts[0]["method"]
            entry = entries[method.first]
            site.page(pages[key], "method.html", method=method, entry=entry, parts=parts)
        for ranking in boards:
            marks = [entries[result].mark for result in ranking.results]
            _write_board(site, pages[ranking], ranking, marks)
            for result, mark in zip(ranking.results, marks, strict=True):
                about = _entry_page(entries[result], root)
                site.page(pages[result], "entry.html", ranking=ranking, mark=mark, **about)
    return out / "index.html"
