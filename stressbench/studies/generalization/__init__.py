"""Where models transfer between datasets, and what may explain where they do not."""

from typing import Literal

import pandas as pd
from pydantic import BaseModel, Field

from stressbench.bench.data.board_data import BoardData, prepare
from stressbench.common.errors import StressbenchError, unknown
from stressbench.common.wording import count, listed
from stressbench.featurizers.catalog import FEATURE_SETS
from stressbench.reports.caveats import size_warning
from stressbench.reports.diagnostics import confounds
from stressbench.studies.context import Study
from stressbench.studies.generalization import curve, drawing, kinds, matrix, shift, training


class Settings(BaseModel):
    """docs/studies/generalization.md describes each."""

    task: str = "everyday"
    within: Literal["auto", "loso", "group-kfold"] = "auto"
    draws: int = Field(5, ge=0, le=100)
    features: str = "hrv-beats"


QUICK = {"within": "group-kfold", "draws": 2}


def _confounds(study: Study, pools: list[training.Pool], board: dict) -> None:
    report, rows = study.report, []
    for cohort in sorted(study.all_cohorts, key=lambda cohort: cohort.name):
        rows.append(confounds.measure(prepare([cohort], **board), study.runner))
    report.data("confounds", pd.DataFrame(rows))
    warned = []
    for row in rows:
        home = {
            name: matrix.cell(pool, name, row["dataset"], row["dataset"]).value
            for pool in pools
            for name in pool.judged
            if row["dataset"] in pool.datasets
        }
        for warning in confounds.warnings(row, home):
            report.finding(warning, warning=True)
            warned.append(row["dataset"])
    if warned:
        names = listed(list(dict.fromkeys(warned)))
        report.summarise(f"Something other than stress may explain the scores on {names}.")
    else:
        report.finding("Heart rate rises under stress, and no measured confound rivals a model.")
        report.summarise("No measured confound rivals a model.")
    report.figure(
        drawing.confounds(rows),
        "The AUROC of each thing alone, with 95% intervals.",
        "figures/confounds",
    )
    report.show(confounds.as_text(rows))


def _sizes(study: Study, everything: BoardData) -> None:
    """Say who was really used."""
    rows = []
    for cohort in everything.cohorts:
        windows = everything.windows[everything.windows["dataset"] == cohort.name]
        people = windows["subject"].nunique()
        options = ", ".join(f"{key}={value}" for key, value in cohort.options.items())
        rows.append((cohort.name, people, len(windows), int(windows["label"].sum()), options))
        if size_warning(people):
            study.report.finding(
                f"{cohort.name} has only {count(people, 'subject')}.{size_warning(people)}",
                warning=True,
            )
    columns = ["Dataset", "Subjects", "Windows", "Of stress", "Options"]
    study.report.show(pd.DataFrame(rows, columns=columns))


def run(study: Study, settings: Settings) -> None:
    """Train everything together, and then answer the five questions."""
    if len(study.all_cohorts) < 2:
        raise StressbenchError("This study needs two or more datasets. Give each with `dataset`.")
    if settings.features not in FEATURE_SETS:
        raise unknown("feature set", settings.features, FEATURE_SETS)
    board = {"task": settings.task, **study.lengths(30.0, 10.0)}
    everything = prepare(study.all_cohorts, None, "leave-one-dataset-out", **board)
    pools = training.pools(study, everything, board)
    seed = study.runner.seed
    for pool in pools:
        has_network = any(method.pipeline.is_network for method in pool.methods)
        pool.within = settings.within.replace("auto", "group-kfold" if has_network else "loso")
        pool.plans = {
            "matrix": matrix.plan(pool),
            "kinds": kinds.plan(pool),
            "curve": curve.plan(pool, settings.draws, seed),
        }
    training.train(study, pools)
    study.report.settings["models"] = ", ".join(method.name for method in study.methods)
    study.report.section("Who was studied")
    _sizes(study, everything)
    with study.analysis("Where does it transfer?", matrix.METHOD):
        matrix.answer(study.report, pools)
    with study.analysis("Does the kind of stressor govern it?", kinds.METHOD):
        kinds.answer(study.report, pools)
    with study.analysis("Would more people help?", curve.METHOD):
        curve.answer(study.report, pools)
    with study.analysis("What shifts?", shift.METHOD):
        shift.answer(study, everything, settings.features)
    with study.analysis("What else predicts the label?", confounds.METHOD):
        _confounds(study, pools, board)
