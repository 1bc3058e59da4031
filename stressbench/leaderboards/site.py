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
from stressbench.leaderboards import breakdown, metrics, official, ranking, standings, statistics
from stressbench.leaderboards.entry import Entry
from stressbench.leaderboards.result import Metadata, Result
from stressbench.leaderboards.standings import Standing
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
    environment.globals |= {"TITLES": metrics.TITLES, "SIMULATED": standings.SIMULATED}
    return environment


def _heat_map(boards: list[Standing], pages: dict[Standing, str]) -> dict[str, Any]:
    """Each model's AUROC by training and test dataset, with LOSO on the diagonal."""
    cells: dict[str, dict[tuple[str, str], Any]] = defaultdict(dict)
    names: set[str] = set()
    # Where a pair has several boards, the one with the default settings is drawn.
    for standing in sorted(boards, key=lambda s: s.results[0].board in official.boards()):
        board, record = standing.results[0].board, standing.results[0].record
        if (
            board.access == "strict"
            and board.protocol in ("loso", "cross-dataset")
            and len(board.train) == 1
        ):
            mark = " (simulated)" if record.simulated else ""
            pair = (board.train[0] + mark, board.test[0] + mark)
            names |= set(pair)
            for result in standing.results:
                value = result.record.metrics["auroc"].value or 0.5
                cells[result.model][pair] = {
                    "value": value,
                    "page": pages[standing],
                    "title": board.title,
                }
    return {"datasets": sorted(names), "cells": dict(cells)}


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
        "subjects": breakdown.by_subject(table).to_dict("records"),
        "conditions": breakdown.by_condition(table).to_dict("records"),
        "run_command": run_command(record),
        "rerun_command": shlex.join([*rerun, "--allow-code"] if record.code_digest else rerun),
        "parameters": json.dumps(record.parameters, indent=1, ensure_ascii=False),
    }


def build_site(entries: dict[Result, Entry], root: Path, out: Path) -> Path:
    """Write the site for verified entries found under ``root``; return its front page."""
    boards = Standing.all_of(list(entries))
    boards.sort(
        key=lambda s: (s.results[0].board.protocol != "loso", s.results[0].board.protocol, s.title)
    )
    pages: dict[Any, str] = {}

    def claim(owner: Any, stem: str) -> None:
        taken, name = {page.lower() for page in pages.values()}, f"{stem}.html"
        pages[owner] = f"{stem}-{len(pages)}.html" if name.lower() in taken else name

    for standing in boards:
        claim(standing, f"boards/{standing.results[0].board.id}")
        for result in standing.results:
            claim(result, f"entries/{result.board.id}_{slug(result.model)}")
    environment = _environment()
    public = any(entry.card for entry in entries.values()) or (root / "boards").is_dir()
    filled = {standing.results[0].board for standing in boards}
    transfer, shared, lacking = ranking.transfer_ranking([standing.results for standing in boards])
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
        for folder in ("boards", "entries"):
            (draft / folder).mkdir()
        for asset in ("site.css", "site.js"):
            shutil.copyfile(TEMPLATES / asset, draft / asset)
        write(
            "index.html",
            "index.html",
            boards=boards,
            transfer=transfer.to_dict("records"),
            shared=[s for s in boards if s.results[0].board.id in shared],
            lacking=lacking,
            heat=_heat_map(boards, pages),
            stressors=stressors,
            open_boards=[board for board in official.boards() if public and board not in filled],
            reported=official.reported() if public else [],
        )
        for standing in boards:
            marks = [standings.mark(entries[result]) for result in standing.results]
            rows = list(
                zip(standing.results, standing.table.to_dict("records"), marks, strict=True)
            )
            write(pages[standing], "board.html", standing=standing, rows=rows)
            for result in standing.results:
                write(
                    pages[result],
                    "entry.html",
                    standing=standing,
                    **_entry_context(entries[result], root),
                )
    return out / "index.html"
