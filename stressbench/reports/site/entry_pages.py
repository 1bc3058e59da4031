"""What the page of one result shows."""

import json
from typing import Any

from stressbench.leaderboards.results.entry import Entry
from stressbench.leaderboards.stats import breakdown, comparisons, metrics
from stressbench.reports import caveats
from stressbench.reports.site import charts, commands


def entry_page(entry: Entry) -> dict[str, Any]:
    """Return its scores, curves, breakdowns and commands."""
    result, record, board = entry.result, entry.result.record, entry.result.board
    table = result.predictions[: record.windows]  # the first seed's
    roc, precision_recall = breakdown.curves(table)
    calibration = comparisons.calibration_curve(table)[["probability", "observed"]]
    learning = charts.learning_curves(record)
    parts = charts.parts(result) if len(board.test) > 1 else {}
    parameters = commands.hide_folders(record.parameters)
    return {
        "entry": entry,
        "record": record,
        "notes": [commands.hide_folders_in_text(note) for note in caveats.notes(result)],
        "files": [(commands.hide_folders(name), sha) for name, sha in record.files.items()],
        "scores": metrics.estimates(result.jackknife_scores),
        "by_seed": result.jackknife_auroc.by_seed.tolist(),
        "groups": breakdown.by_held_out(result.predictions) if board.by_group else {},
        "parts": {column: breakdown.auroc(rows) for column, rows in parts.items()},
        "roc": roc.tolist(),
        "precision_recall": precision_recall.tolist(),
        "prevalence": float(table["label"].mean()),
        "calibration": calibration.to_numpy().tolist(),
        "learning": learning,
        "epochs": max((len(points) for _, points in learning), default=0),
        "subjects": breakdown.by_subject(result.predictions, board.by_group).to_dict("records"),
        "conditions": breakdown.by_condition(table).to_dict("records"),
        "run_command": commands.run(record),
        "rerun_command": commands.rerun(entry),
        "parameters": json.dumps(parameters, indent=1, ensure_ascii=False),
    }
