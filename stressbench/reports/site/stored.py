"""What the site knows of the open datasets without their data.

``scripts/store_site_data.py`` writes these files.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from stressbench.leaderboards import published


def folder() -> Path:
    """Return the folder with ``conditions.csv``, and with a folder for each study."""
    return published.root() / "site-data"


def table(name: str) -> pd.DataFrame:
    """Return ``conditions``, or a study's table, such as ``generalization/matrix``."""
    return pd.read_csv(folder() / f"{name}.csv")


def study(name: str) -> dict[str, Any]:
    """Return what a study's page says, and the ``models`` that it studied."""
    return json.loads((folder() / name / "study.json").read_bytes())
