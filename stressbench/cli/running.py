"""Commands that train."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option, confirm

from stressbench.cli import options as o
from stressbench.cli.output import say, show, show_brief, show_screen
from stressbench.common.arguments import as_settings, with_flags
from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.common.wording import SIMULATED

if TYPE_CHECKING:
    from stressbench.api.results import Results

_DEMO_LAB = "synthetic,subjects=12,rate=250,scale=0.5"
_DEMO_OFFICE = "synthetic-office,subjects=8,scale=0.4"
_DEMO_NETWORK = "rr-lstm"
_DEMO_QUESTIONS = ("New person", "New laboratory", "New stressor")


def _show_demo(runs: "dict[str, Results]") -> None:
    """Print one verdict for each question, and one table for all of them."""
    import pandas as pd

    from stressbench.leaderboards.ranking import Ranking
    from stressbench.reports import rankings
    from stressbench.reports.verdicts import verdict

    scores = {}
    say()
    for question, results in runs.items():
        ranking = Ranking.of_board(results.results + results.floors)
        answer = " ".join(verdict(ranking, ranking.indices(results)).lead)
        say(f"{question} ({ranking.board.protocol}). {answer}")
        names = [method.name for method in ranking.ranked]
        scores[question] = pd.Series(list(rankings.board_table(ranking)["AUROC [95%]"]), names)
    say()
    table = pd.DataFrame(scores).sort_values(_DEMO_QUESTIONS[1], ascending=False).fillna("")
    show(table.reset_index(names="Model"), f"AUROC with 95% intervals ({SIMULATED})")
    say(rankings.AUROC)


def demo(
    out: Annotated[Path | None, Option(metavar="DIR", help="Keep the results here.")] = None,
    jobs: o.Jobs = None,
) -> None:
    """Try stressbench on simulated people. It needs no data."""
    from importlib.util import find_spec

    from stressbench.api.boards import run as run_board

    say("This demo uses SIMULATED people, to show how stressbench works.")
    models = ["chance", "heart-rate", "logistic", "xgboost"]
    deep = all(find_spec(library) for library in ("torch", "lightning"))
    shared: dict[str, Any] = {"jobs": o.workers(jobs), "out": out}
    runs = [
        run_board(_DEMO_LAB, "loso", models, **shared),
        run_board(
            _DEMO_LAB,
            "cross-dataset",
            [*models, _DEMO_NETWORK] if deep else models,
            test_dataset=_DEMO_OFFICE,
            **shared,
        ),
        run_board(_DEMO_LAB, "leave-one-stressor-out", models, **shared),
    ]
    _show_demo(dict(zip(_DEMO_QUESTIONS, runs, strict=True)))
    if not deep:
        say(
            "\nTo add the networks, in a checkout: pip install '.[deep]'. Without a GPU, first:\n"
            "  pip install torch --index-url https://download.pytorch.org/whl/cpu"
        )
    if out:
        say(f"\nResults are in {out}")
    say(
        "\nFor real data:\n  stressbench run --suite transfer --model logistic\n"
        "or, on one small board:\n  stressbench download eegmat\n"
        "  stressbench run --dataset eegmat --protocol loso --model logistic"
    )
    if any(results.failures for results in runs):
        raise Exit(1)


def run(
    config: Annotated[
        Path | None, Argument(help="A TOML file with these settings; flags override it.")
    ] = None,
    suite: o.Suite = None,
    dataset: o.Datasets = None,
    test_dataset: o.TestDataset = None,
    protocol: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help=(
                "How people are split into training and test, such as loso (leave one subject "
                "out). See 'stressbench list protocols'."
            ),
        ),
    ] = None,
    model: Annotated[
        list[str] | None,
        Option(
            metavar="MODEL",
            help="A name or file.py:name; settings follow as ,key=value. Can be repeated.",
        ),
    ] = None,
    task: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help=(
                "What counts as no stress: everyday (default), seated, no-recovery or relax. Can "
                "be repeated."
            ),
        ),
    ] = None,
    access: Annotated[
        str | None,
        Option(
            metavar="TIER",
            help=(
                "What a model may know of a test person: strict (nothing; the default), "
                "calibrated (their first rest) or transductive (their windows, without labels)."
            ),
        ),
    ] = None,
    window: Annotated[
        list[float] | None,
        Option(
            metavar="S", help="The length of a window in seconds. Can be repeated. [default: 30]"
        ),
    ] = None,
    step: Annotated[
        list[float] | None,
        Option(
            metavar="S",
            help=(
                "Seconds from one window to the next. Give one, or one for each --window. "
                "[default: 10]"
            ),
        ),
    ] = None,
    analyses: Annotated[
        list[str] | None,
        Option(
            "--analysis",
            metavar="NAME",
            help=(
                "An extra table: stressor, activity, differences, agreement, calibration, "
                "friedman, reactivity, optimism, alarms or subgroups. docs/running.md explains "
                "each. Can be repeated."
            ),
        ),
    ] = None,
    seed: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Fixes what is random in training. The folds do not change. [default: 0]",
        ),
    ] = None,
    seeds: Annotated[
        int | None, Option(metavar="N", help="Train each model under this many seeds. [default: 1]")
    ] = None,
    fresh: Annotated[
        bool | None, Option("--fresh", help="Compute everything again, and use no earlier work.")
    ] = None,
    controls: o.Controls = None,
    debug: Annotated[
        bool | None,
        Option("--debug", help="Train one fold in this process, for breakpoint(). Store nothing."),
    ] = None,
    yes: Annotated[
        bool,
        Option("--yes", "--download", "-y", help="Fetch a suite's missing data without asking."),
    ] = False,
    official: Annotated[
        bool, Option("--official", help="Run every official board whose data is present.")
    ] = False,
    full: o.Full = False,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    device: o.Device = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where results go. [default: results]")
    ] = None,
) -> None:
    """Train and test models, and rank them among baselines.

    Give a suite, which is a ready-made list of tests: --suite transfer --model my.py:mine

    Or give one dataset and a way to split it: --dataset eegmat --protocol loso --model logistic
    """
    flags = {
        key: value
        for key, value in locals().items()
        if value not in (None, []) and key not in ("config", "official", "yes", "full")
    }
    from stressbench.cli.config import read_config

    settings: dict[str, Any] = (
        {"out": Path("results")} | (read_config(config) if config else {}) | flags
    )
    settings["jobs"] = o.workers(settings.get("jobs"))
    mode = "--suite" if "suite" in settings else "--official" if official else ""
    required = {"--suite": (), "--official": ("model",), "": ("dataset", "protocol", "model")}
    for key in required[mode]:
        if not settings.get(key):
            raise StressbenchError(
                f"No {key} is given. For example: stressbench run --suite transfer --model "
                "logistic, or stressbench run --dataset eegmat --protocol loso --model logistic"
            )
    fixed = {"test_dataset", "task", "window", "step"} if mode else set()
    if mode == "--official":
        fixed |= {"debug", "analyses"}
    if mode == "--suite":
        fixed |= {"protocol", "official"}
    for key in sorted(fixed & {*settings, *(["official"] if official else [])}):
        raise StressbenchError(f"{mode} takes no {key.replace('_', ' ')}. Leave it out.")
    if mode == "--suite":
        failures = _run_suite(settings, yes, full)
    else:
        failures = _run_boards(settings, official, full)
    if failures:
        raise Exit(1)


def _show_analyses(results: "Results") -> None:
    from stressbench.reports.analyses import ANALYSES
    from stressbench.reports.tables import readable

    for name in (name for name in results.analyses if name in ANALYSES):
        for board, rows in results.analyses[name].groupby("board", sort=False):
            say()
            show(readable(rows.drop(columns="board").dropna(axis=1, how="all")), f"{name}: {board}")
    for brief in results.briefs:
        show_brief(brief)


def _run_suite(settings: dict[str, Any], yes: bool, full: bool) -> list[str]:
    from stressbench.api.suites import run_suite
    from stressbench.leaderboards.submission.collecting import folders_on

    def ask(question: str) -> bool:
        return yes or (sys.stdin.isatty() and confirm(f"{question} Fetch them?", err=True))

    results = run_suite(**settings, download=ask)
    if settings.get("debug"):
        return []
    show_screen(results.ranking, results, full)
    _show_analyses(results)
    if results.results or results.floors or results.analyses:
        say(f"\nResults are in {settings['out']}")
    suite = results.ranking.suite
    ranked = {method.name for method in results.ranking.ranked}
    stored = (
        folders_on(Path(settings["out"]), suite.boards) if Path(settings["out"]).is_dir() else []
    )
    folders = {b.result_folder(Path(settings["out"]), n) for b in suite.boards for n in ranked}
    if set(stored) - folders:
        given = [str(settings["out"]), "--suite", str(suite.file or suite.name), *suite.tier.flags]
        say(f"To rank your earlier results too: stressbench leaderboard {shlex.join(given)}")
    if results.floors and not suite.file:
        say(
            "To fill these boards for everyone: stressbench submit "
            f"{shlex.quote(str(settings['out']))} --suite {suite.name} --baselines"
        )
    return results.failures


def _run_boards(settings: dict[str, Any], official: bool, full: bool) -> list[str]:
    from stressbench.api import boards
    from stressbench.leaderboards.ranking import Ranking

    if settings.get("protocol") == "leave-one-stressor-out" and not official:
        settings["analyses"] = list(dict.fromkeys(["stressor", *settings.get("analyses", [])]))
    results = (boards.run_official if official else boards.run)(**settings)
    if settings.get("debug"):
        return []
    for ranking in Ranking.per_board(results.results + results.floors):
        show_screen(ranking, results, full)
    _show_analyses(results)
    say("\nResults:\n" + "\n".join(f"  {result.path}" for result in results))
    return results.failures


def study(
    name: Annotated[str, Argument(help="See 'stressbench list studies'.")],
    dataset: o.Datasets = None,
    model: Annotated[
        list[str] | None,
        Option(
            metavar="MODEL",
            help="For generalization and robustness: a name or file.py:name. Can be repeated.",
        ),
    ] = None,
    test_dataset: o.TestDataset = None,
    quick: Annotated[bool, Option("--quick", help="Train less, for a first look.")] = False,
    window: Annotated[float | None, Option(metavar="S", help="Replace the paper's window.")] = None,
    step: Annotated[float | None, Option(metavar="S", help="Replace the paper's step.")] = None,
    setting: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="A setting from the study's page. Can be repeated."
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Seeds the models.")] = 0,
    fresh: Annotated[bool, Option("--fresh", help="Take nothing from the cache.")] = False,
    controls: o.Controls = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    device: o.Device = None,
    out: Annotated[Path, Option(metavar="DIR", help="The report goes in DIR/NAME.")] = Path(
        "studies"
    ),
) -> None:
    """Find out where a model fails, or repeat a paper's method.

    It writes a report. For example: stressbench study generalization --model logistic
    """
    from stressbench.reports.tables import readable
    from stressbench.studies.catalog import study as run_study

    report = run_study(
        name,
        dataset or [],
        model=model or [],
        test_dataset=test_dataset,
        quick=quick,
        window=window,
        step=step,
        settings=as_settings(pair.partition("=")[::2] for pair in setting or []),
        seed=seed,
        jobs=o.workers(jobs),
        scheduler=scheduler,
        device=device or "auto",
        out=out,
        controls=controls is not False,
        fresh=fresh,
    )
    for warning in report.warnings:
        say(warning)
    for finding in report.findings:
        say(f"- {finding}")
    for title, table in [] if report.findings else list(report.tables.items())[:1]:
        show(readable(table), title)
    for title, reason in report.not_run.items():
        say(f"Not run: {title}: {with_flags(reason)}")
    say(f"Report: {report.path}")
    if report.failures:
        raise Exit(1)


def explain(
    result_dir: Annotated[Path, Argument(help="A result folder.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="[default: RESULT_DIR/explain]")] = None,
    folds: Annotated[int | None, Option(min=1, help="Explain only this many folds.")] = None,
    dataset: o.Elsewhere = None,
    allow_code: o.AllowCode = False,
    jobs: o.Jobs = None,
) -> None:
    """Show which features or parts of the ECG a model relied on.

    It uses SHAP for features, and integrated gradients for networks.
    """
    from stressbench.execution.workers import Workers
    from stressbench.leaderboards.results.entry import ENTRY_FILE
    from stressbench.leaderboards.results.result import load_result
    from stressbench.reports.diagnostics.explanation import explain as write
    from stressbench.reports.tables import readable

    result = load_result(result_dir)
    folder = result.path or result_dir
    out = out or (Path() if (folder / ENTRY_FILE).exists() else folder) / "explain"
    with Workers(o.workers(jobs)) as workers:
        outputs = write(result, out, workers, dataset or [], allow_code, folds)
    if result.record.simulated:
        say(SIMULATED)
    if "importance.csv" in outputs:
        show(readable(outputs["importance.csv"].head(10)), f"What {result.model} relies on most")
    say("\n".join(f"Wrote {out / name}" for name in outputs))


def cache(
    clear: Annotated[bool, Option("--clear", help="Delete every cached entry.")] = False,
) -> None:
    """Show where finished work is kept, or delete it."""
    from stressbench.common import cache as store

    usage = store.usage()
    total = sum(size for _, size in usage.values()) / 1e6
    if clear:
        store.clear()
        if any(count for count, _ in store.usage().values()):
            log.warning(
                "Some entries remain: another run may be writing them, or they are read-only."
            )
        say(f"Cleared {total:,.1f} MB from {store.root()}")
        return
    say(f"{store.root()}: {total:,.1f} MB")
    for kind, (count, size) in usage.items():
        if count:
            say(f"  {kind:<12}{count:>8,} files{size / 1e6:>10,.1f} MB")
