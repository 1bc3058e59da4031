"""Store what the site shows of the open datasets: ``python scripts/store_site_data.py``.

The site is built without data, so the generalization study and each dataset's conditions are kept
in ``leaderboards/site-data/``. This needs the six open datasets.
"""

import json
from pathlib import Path

import pandas as pd

import stressbench
from stressbench.leaderboards import official
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.suites import suite_file
from stressbench.reports.document import Report
from stressbench.reports.site import stored
from stressbench.reports.tables import to_csv

FOLDER = Path(__file__).parents[1] / "leaderboards" / "site-data"
MODELS = ("logistic", "xgboost")
QUESTIONS = ("matrix", "kinds", "curve", "shift", "confounds")  # in the study's order


def conditions(board: Board) -> pd.DataFrame:
    """List the conditions of a board's dataset, with their people, length and scored windows."""
    dataset, keys = stressbench.load_dataset(board.test[0]), ["condition", "state", "stressor"]
    spans = pd.DataFrame(
        [
            (span.condition, span.state, span.stressor or "", r.subject, span.stop - span.start)
            for r in dataset
            for span in r.segments
        ],
        columns=[*keys, "subject", "seconds"],
    )
    by_person = spans.groupby([*keys, "subject"], sort=False)["seconds"].sum()
    table = by_person.groupby(keys, sort=False).agg(subjects="size", seconds="median")
    windows = official.fixed_grid(board, None).rows.groupby(keys).size()
    table["windows"] = windows.reindex(table.index, fill_value=0)
    return table.reset_index().assign(dataset=dataset.name)


def answers(report: Report) -> dict[str, dict]:
    """Return each question of the study, with how it was asked and what was found."""
    asked = list(report._sections.items())[1:]  # the first only counts the people
    return {
        key: {
            "question": question,
            "method": next(text for kind, text in blocks if kind == "lead"),
            "findings": [text for kind, text in blocks if kind in ("finding", "warning")],
        }
        for key, (question, blocks) in zip(QUESTIONS, asked, strict=True)
    }


def main() -> None:
    """Run the study, or take it from the cache, and write the files."""
    report = stressbench.study("generalization", model=list(MODELS), jobs=-1)
    if report.failures or report.not_run:
        raise SystemExit(f"The study is not whole: {report.failures or report.not_run}")
    tables = {name: report.tables[name] for name in stored.STUDY_TABLES}
    tables["conditions"] = pd.concat(map(conditions, suite_file.find("within").boards))
    FOLDER.mkdir(exist_ok=True)
    for name, table in tables.items():
        (FOLDER / f"{name}.csv").write_bytes(to_csv(table.round(6)).encode())
    study = {
        "command": f"stressbench study generalization --model {' --model '.join(MODELS)}",
        "version": stressbench.__version__,
        "models": MODELS,
        "answers": answers(report),
    }
    (FOLDER / "study.json").write_bytes(f"{json.dumps(study, indent=1)}\n".encode())


if __name__ == "__main__":
    main()
