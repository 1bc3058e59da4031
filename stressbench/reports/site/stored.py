"""What the site knows of the open datasets without their data.

``scripts/store_site_data.py`` writes these files.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from stressbench.leaderboards import identity, published
from stressbench.leaderboards.ranking import Ranking
from stressbench.protocols.tiers import STRICT

_VISIBLE = 0.005  # a gap in AUROC that shows at two decimals


def folder() -> Path:
    """Return the folder with ``conditions.csv``, and with a folder for each study."""
    return published.root() / "site-data"


def table(name: str) -> pd.DataFrame:
    """Return ``conditions``, or a study's table, such as ``generalization/matrix``."""
    return pd.read_csv(folder() / f"{name}.csv")


def study(name: str) -> dict[str, Any]:
    """Return what a study's page says, and the ``models`` that it studied."""
    return json.loads((folder() / name / "study.json").read_bytes())


def unlike_the_boards(boards: Sequence[Ranking]) -> list[dict[str, Any]]:
    """Return the study's scores at home that differ visibly from those of the datasets' boards."""
    matrix = table("generalization/matrix").query("train == test")
    at_home = matrix.set_index(["model", "test"])["auroc"].to_dict()
    found = []
    for ranking in boards:
        if ranking.board.protocol != "loso" or ranking.board.tier != STRICT:
            continue
        for result in filter(identity.is_official, ranking.results):
            model, dataset, score = result.model, result.board.test[0], result.jackknife_auroc.value
            if abs(at_home.get((model, dataset), score) - score) >= _VISIBLE:
                row = {"model": model, "dataset": dataset, "ranking": ranking}
                found.append(row | {"study": at_home[model, dataset], "board": score})
    return found
