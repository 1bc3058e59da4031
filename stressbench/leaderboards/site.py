"""A static site that works from a file, with no network."""

import json
import re
import shlex
import shutil
from collections import defaultdict
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from stressbench.common.files import atomic_folder, slug
from stressbench.leaderboards import (
    breakdown,
    front_page,
    identity,
    metrics,
    official,
    resampling,
    standings,
    statistics,
)
from stressbench.leaderboards.cautions import BELOW_CHANCE, cautions
from stressbench.leaderboards.entry import Entry
from stressbench.leaderboards.overview import SuiteStanding
from stressbench.leaderboards.result import Metadata, Result, headline, resampled
from stressbench.leaderboards.standings import Standing
from stressbench.leaderboards.suites import SUITES
from stressbench.leaderboards.tables import printable

TEMPLATES = Path(__file__).with_name("templates")
_MARKER = ".stressbench-site"
_PLAIN_PARAMETERS = {"task": "everyday", "access": "strict", "window": 30.0, "step": 10.0}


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
    if record.seed:
        words += ["--seed", str(record.seed)]
    if len(record.seeds) > 1:
        words += ["--seeds", str(len(record.seeds))]
    return shlex.join(map(printable, words))


def _number(value: Any, digits: int = 3) -> str:
    return (
        f"{value:.{digits}f}" if isinstance(value, int | float) and not np.isnan(value) else "n/a"
    )


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": _number,
        "percent": standings.percent,
        "estimate": metrics.show,
    }
    environment.tests["web_address"] = lambda text: bool(
        re.fullmatch(r"https?://[^\s<>\"']+", text)
    )
    environment.globals |= {
        "TITLES": metrics.TITLES,
        "SIMULATED": standings.SIMULATED,
        "interval_text": standings.interval,
        "seed_spread": standings.seed_spread,
    }
    return environment


def _learning_curves(record: Metadata) -> list[tuple[str, list[tuple[float, float]]]]:
    """Loss by epoch in up to eight folds, as shares of the axes; folds are free-form data."""
    curves = [
        (phase, losses)
        for fold in record.folds[:8]
        for phase in ("train", "validation")
        if isinstance(losses := fold.get(f"{phase}_loss"), list)
        and all(isinstance(x, float) for x in losses)
    ]
    longest = max((len(losses) for _, losses in curves), default=1)
    return [
        (phase, [(n / longest, min(max(loss / 1.5, 0), 1)) for n, loss in enumerate(losses, 1)])
        for phase, losses in curves
        if losses
    ]


def _entry_context(entry: Entry, root: Path) -> dict[str, Any]:
    record, table = entry.result.record, entry.result.predictions
    table = table[: record.windows]  # the first seed's
    roc, precision_recall = breakdown.curves(table)
    base = (entry.root or root.resolve()).parent
    place = printable(
        entry.path.resolve().relative_to(base)
        if entry.path.resolve().is_relative_to(base)
        else entry.path
    )
    rerun = ["stressbench", "verify", f"./{place}" if place.startswith("-") else place, "--rerun"]
    return {
        "entry": entry,
        "record": record,
        "cautions": cautions(entry.result),
        "scores": metrics.estimates(resampled(entry.result)),
        "mark": standings.mark(entry),
        "roc": roc.tolist(),
        "precision_recall": precision_recall.tolist(),
        "prevalence": float(table["label"].mean()),
        "calibration": statistics.calibration_curve(table)[["probability", "observed"]]
        .to_numpy()
        .tolist(),
        "learning": _learning_curves(record),
        "epochs": max(
            (
                len(f["train_loss"])
                for f in record.folds[:8]
                if isinstance(f.get("train_loss"), list)
            ),
            default=0,
        ),
        "subjects": breakdown.by_subject(entry.result.predictions).to_dict("records"),
        "conditions": breakdown.by_condition(table).to_dict("records"),
        "run_command": run_command(record),
        "rerun_command": shlex.join([*rerun, "--allow-code"] if record.code_digest else rerun),
        "parameters": json.dumps(record.parameters, indent=1, ensure_ascii=False),
    }


def _method_part(standing: SuiteStanding, index: int) -> dict[str, Any]:
    """One suite on a method's page: its verdict, and its score on each board beside the floors."""
    method = standing.ranked[index]
    boards: list[dict[str, Any]] = []
    for board in standing.suite.boards:
        floors = {m.floor: headline(m.results[board]).value for m in standing.ranked if m.floor}
        result = method.results[board]
        score = resampling.estimate(headline(result))
        boards.append(
            {
                "label": standing.suite.label(board),
                "result": result,
                "score": score,
                "floors": {"chance": 0.5} | floors,
            }
        )
    ends = [
        found
        for b in boards
        for found in (b["score"]["low"], b["score"]["high"], *b["floors"].values())
    ]
    return {
        "standing": standing,
        "verdict": standing.verdict(index),
        "boards": boards,
        "chart": front_page.axis(ends),
    }


class _Pages(dict):
    """The file of each board, entry and method."""

    def claim(self, owner: Any, stem: str) -> None:
        taken = {page.lower() for page in self.values()}
        self[owner] = (
            f"{stem}-{len(self)}.html" if f"{stem}.html".lower() in taken else f"{stem}.html"
        )


def build_site(entries: dict[Result, Entry], root: Path, out: Path) -> Path:
    """Write the site for verified entries found under ``root``; return its front page."""
    boards = Standing.all_of(list(entries))
    boards.sort(
        key=lambda s: (s.results[0].board.protocol != "loso", s.results[0].board.protocol, s.title)
    )
    suites = [found for suite in SUITES if (found := SuiteStanding.of(suite, entries)).ranked]
    pages = _Pages()
    for standing in boards:
        pages.claim(standing, f"boards/{standing.results[0].board.id}")
        for result in standing.results:
            pages.claim(result, f"entries/{result.board.id}_{slug(result.model)}")
    methods: dict[tuple[str, str], list[tuple[SuiteStanding, int]]] = defaultdict(list)
    for suite in suites:
        for index, method in enumerate(suite.ranked):
            key = (method.name, identity.method_digest(method.first.record, across_tiers=True))
            if key not in methods:
                pages.claim(key, f"methods/{slug(method.name)}")
            methods[key].append((suite, index))
            pages[method] = pages[key]
    environment = _environment()
    public = any(entry.card for entry in entries.values()) or (root / "boards").is_dir()
    filled = {standing.results[0].board for standing in boards}
    stressors = [
        (
            standing,
            [(result, breakdown.by_stressor(result.predictions)) for result in standing.results],
        )
        for standing in boards
        if standing.results[0].board.protocol == "leave-one-stressor-out"
    ]
    with atomic_folder(out, marker=_MARKER) as draft:

        def write(page: str, template: str, **context: Any) -> None:
            html = environment.get_template(template).render(
                up="../" * page.count("/"), pages=pages, **context
            )
            (draft / page).write_text(html, encoding="utf-8", errors="replace")

        (draft / _MARKER).touch()
        for folder in ("boards", "entries", "methods"):
            (draft / folder).mkdir()
        for asset in ("site.css", "site.js"):
            shutil.copyfile(TEMPLATES / asset, draft / asset)
        write(
            "index.html",
            "index.html",
            suites=[
                (s, front_page.chart(s), front_page.summary(s))
                for s in suites
                if s.suite.access == "strict"
            ],
            tiers=front_page.tiers(suites),
            boards=boards,
            heat=front_page.heat_map(boards),
            stressors=stressors,
            open_boards=[board for board in official.boards() if public and board not in filled],
            reported=official.reported() if public else [],
        )
        for key, places in methods.items():
            first = places[0][0].ranked[places[0][1]]
            parts = [_method_part(*place) for place in places]
            write(
                pages[key],
                "method.html",
                name=first.name,
                digest=first.digest,
                entry=entries[first.first],
                parts=parts,
            )
        for standing in boards:
            marks = [standings.mark(entries[result]) for result in standing.results]
            rows = list(
                zip(standing.results, standing.table.to_dict("records"), marks, strict=True)
            )
            low = any(BELOW_CHANCE in cautions(result) for result in standing.results)
            write(
                pages[standing],
                "board.html",
                standing=standing,
                rows=rows,
                caution=low and BELOW_CHANCE,
            )
            for result in standing.results:
                write(
                    pages[result],
                    "entry.html",
                    standing=standing,
                    **_entry_context(entries[result], root),
                )
    return out / "index.html"
