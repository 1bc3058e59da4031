"""Store what the site shows of the open datasets: ``python scripts/store_site_data.py``.

The site is built without data, so each study, with its figures, and each dataset's conditions are
kept in ``leaderboards/site-data/``. This needs the six open datasets.
"""

import argparse
import json
import shutil
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd

import stressbench
from stressbench.common import plotting
from stressbench.common.safe_csv import to_csv
from stressbench.leaderboards import official
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.suites import suite_file
from stressbench.reports.document import Report
from stressbench.studies.robustness import answers

FOLDER = Path(__file__).parents[1] / "leaderboards" / "site-data"
# `sections` has an anchor on the page for each section of the report that is shown.
STUDIES: dict[str, dict[str, Any]] = {
    "generalization": {
        "models": ["logistic", "xgboost"],
        "manual": "studies/generalization.md",
        "title": "Why do models fail elsewhere?",
        "lead": "A model generalizes if it still works on data unlike its training data. This "
        "study asks five questions about that, on the six open datasets. A model is “at home” when "
        "it is tested on new people from the dataset that it was trained on.",
        "sections": {
            "matrix": "Where does it transfer?",
            "kinds": "Does the kind of stressor govern it?",
            "curve": "Would more people help?",
            "shift": "What shifts?",
            "confounds": "What else predicts the label?",
        },
    },
    "robustness": {
        "models": ["logistic", "xgboost", "resnet1d"],
        "manual": "guides/wearable.md",
        "title": "Would a model work on a wearable?",
        "lead": "A wearable gives a worse signal than a laboratory does. This study trains on "
        "clean signals, and tests new people under damage, on the six open datasets. Noise, lower "
        "rates and resnet1d need an ECG, which only eegmat and pilots have.",
        "sections": {"breaks": answers.OVERVIEW, **answers.SECTIONS, "shortcut": answers.SHORTCUT},
    },
}
# Text stays text, which names one font to keep the file small. The salt makes the file repeatable.
SVG = {"svg.fonttype": "none", "font.sans-serif": ["DejaVu Sans"], "svg.hashsalt": "stressbench"}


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


def store_table(table: pd.DataFrame, file: Path) -> None:
    """Write a table as the site offers it for download."""
    file.write_bytes(to_csv(table.round(6)).encode())


def store_figure(report: Report, block: tuple, folder: Path) -> dict[str, Any]:
    """Write a figure named ``TABLE`` or ``TABLE-...``, and that table. Return its description."""
    caption, _, _, name, figure = block
    file = folder / f"{Path(name).name}.svg"
    with plotting.style(), matplotlib.rc_context(SVG):
        figure.savefig(file, metadata={"Date": None, "Creator": None})
    table = file.stem if file.stem in report.tables else file.stem.partition("-")[0]
    store_table(report.tables[table], folder / f"{table}.csv")
    return {
        "file": file.name,
        "inches": round(figure.get_figwidth(), 2),
        "alt": figure.get_label() or caption,
        "caption": caption,
        "table": table,
    }


def store_answer(report: Report, question: str, folder: Path) -> dict[str, Any]:
    """Write a section's figures. Return how its question was asked, and what was found."""
    blocks = report._sections[question]
    shown = [block for kind, block in blocks if kind == "table"]
    return {
        "question": question,
        "summary": report.summary.get(question, ""),
        "method": next(text for kind, text in blocks if kind == "lead"),
        "findings": [text for kind, text in blocks if kind in ("finding", "warning")],
        "figures": [
            store_figure(report, block, folder) for kind, block in blocks if kind == "figure"
        ],
        "tables": [
            {"title": title, "columns": list(table), "rows": table.to_numpy().tolist()}
            for title, table in shown
        ],
    }


def store_study(name: str, report: Report, folder: Path) -> None:
    """Replace a study's folder."""
    page = STUDIES[name]
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    study = {
        "title": page["title"],
        "lead": page["lead"],
        "command": f"stressbench study {name} --model {' --model '.join(page['models'])}",
        "manual": page["manual"],
        "version": stressbench.__version__,
        "models": page["models"],
        "answers": {
            anchor: store_answer(report, question, folder)
            for anchor, question in page["sections"].items()
        },
    }
    (folder / "study.json").write_bytes(f"{json.dumps(study, indent=1)}\n".encode())


def main() -> None:
    """Run each study, or take it from the cache, and write the files."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1, help="workers; -1 uses every core")
    parser.add_argument("--study", action="append", choices=STUDIES, help="default: all")
    arguments = parser.parse_args()
    for name in arguments.study or STUDIES:
        report = stressbench.study(name, model=STUDIES[name]["models"], jobs=arguments.jobs)
        left_out = [s for s in STUDIES[name]["sections"].values() if s not in report._sections]
        if report.failures or left_out:
            raise SystemExit(f"The study {name} is not whole: {report.failures or left_out}")
        store_study(name, report, FOLDER / name)
    table = pd.concat(map(conditions, suite_file.find("within").boards))
    store_table(table, FOLDER / "conditions.csv")


if __name__ == "__main__":
    main()
